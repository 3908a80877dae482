"""Moves of one set of knots, its weights and their concentration, given which values each state has.

Every move draws new weights around the change, from an approximation of their posterior on the new knots. A move
is judged on the few terms of the density that it changes, which costs far less than a call of spline_hmm.stan.
tests/models/spline/test_acceptance.py holds every kind of move to Stan's density.
"""

from dataclasses import dataclass
from math import exp, lgamma, log

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.models.spline.description import LEAST_KNOTS
from hsmm_stan.models.spline.sampler.cursor import KnotSet
from hsmm_stan.models.spline.sampler.guide import POSTERIOR, Tempering
from hsmm_stan.models.spline.sampler.problem import Problem
from hsmm_stan.samplers.log_draws import log_gamma, log_uniform, normalise

# How many neighbouring knots a move takes out, and how many it puts in. Each is as likely as its reverse.
EXCHANGES = ((0, 1), (1, 0), (0, 1), (1, 0), (1, 2), (2, 1), (2, 2))
SHIFTS = 3  # for each round of exchanges
MARGIN = 1  # weights drawn again on either side of those whose B-splines change


@dataclass
class Record:
    """This counts how many moves were tried and accepted. Jumps change the number of knots."""

    jumps: int = 0
    jumped: int = 0
    shifts: int = 0
    shifted: int = 0


def log_jacobian(problem: Problem, width: float, removed: int, added: int) -> float:
    """Return the log Jacobian of the map from uniform numbers to the knots that are put in, over that for the knots
    taken out.
    """
    return problem.log_volume(width, added) - problem.log_volume(width, removed)


def accepts(log_target_ratio: float, log_proposal_ratio: float, threshold: float) -> bool:
    """Every move ends here. The ratios are of the target's densities, and of the reverse proposal's density to the
    proposal's with any Jacobian. The threshold is the log of a uniform number."""
    return log_target_ratio + log_proposal_ratio > threshold


def move_knots(
    knot_set: KnotSet, moves: int, rng: np.random.Generator, heat: Tempering = POSTERIOR, reach: float = 0.2
) -> Record:
    """Make a reversible run of moves.

    A shift moves a knot by about ``reach`` times the distance between its neighbours.
    """
    problem, power, record = knot_set.problem, heat.power, Record()
    spacing, volumes, concentration = problem.spacing, problem.log_volumes, float(knot_set.concentration[0])
    edges = [0.0, *knot_set.positions(), 1.0]
    tilt = heat.log_tilt(edges[1:-1])
    _to_counts(knot_set, power, rng)
    for kind, place, chance, seed, *uniforms in rng.random((moves, 6)).tolist():
        count, kind = len(edges) - 2, int(kind * (len(EXCHANGES) + SHIFTS))
        shift = kind >= len(EXCHANGES)
        removed, added = (1, 1) if shift else EXCHANGES[kind]
        record.shifts += shift
        record.jumps += removed != added
        if not LEAST_KNOTS <= count + added - removed <= problem.most_knots:
            continue
        first = int(place * (count - removed + 1))  # the reverse move has as many places to choose from
        low, high = edges[first], edges[first + removed + 1]
        if shift:
            fresh = [edges[first + 1] + 2 * reach * (high - low) * (uniforms[0] - uniforms[1])]
            if not low + spacing < fresh[0] < high - spacing:
                continue
            of_prior = of_places = 0.0
        else:
            if (room := high - low - (added + 1) * spacing) <= 0:
                continue
            fresh = [low + (i + 1) * spacing + room * u for i, u in enumerate(sorted(uniforms[:added]))]
            of_prior = volumes[count] - volumes[count + added - removed]
            of_places = log_jacobian(problem, high - low, removed, added)

        knots = edges[1 : first + 1] + fresh + edges[first + removed + 1 : -1]
        window = max(first - MARGIN, 0), min(first + removed + 4 + MARGIN, count + 4)
        of_target, of_weights = knot_set.propose(knots, *window, concentration, power, int(seed * 2**53))
        new_tilt = heat.log_tilt(knots)
        if accepts(of_target + of_prior + new_tilt - tilt, of_places + of_weights, log(1 - chance)):
            knot_set.accept()
            edges, tilt = [0.0, *knots, 1.0], new_tilt
            record.shifted += shift
            record.jumped += removed != added
    normalise(knot_set.log_weight)
    return record


def move_concentration(knot_set: KnotSet, rng: np.random.Generator, heat: Tempering) -> None:
    """Weights too small for the data to see would pin the concentration, as their logs go with its reciprocal. So it
    walks with those integrated out, they are stretched to match, and the little that was ignored is corrected for."""
    size, current = int(knot_set.count[0]) + 4, float(knot_set.concentration[0])
    before = knot_set.log_weight[:, :size].copy()
    ratios = before - before.max(axis=1, keepdims=True)
    visible = np.maximum(ratios, -3 - np.log1p(heat.power * knot_set.totals)[:, None])
    hidden = ratios - visible
    states, unseen = len(before), np.count_nonzero(hidden)
    log_total = float(np.log(np.exp(visible).sum(axis=1)).sum())
    slope = float(visible.sum()) - size * log_total - heat.rate

    def log_density(value: float) -> float:
        return states * (lgamma(size * value) - size * lgamma(value)) + value * slope

    def log_walked(value: float) -> float:
        """Return the log density with the Jacobians of the stretch, and of a walk in the log."""
        return log_density(value) + (1 - unseen) * log(value)

    def ignored(value: float, logs: Array) -> float:
        knot_set.log_weight[:, :size] = logs
        return heat.power * knot_set.score() + size * value * (
            log_total - float(np.log(np.exp(logs).sum(axis=1)).sum())
        )

    proposed, scale = current, 2.5 * (states * size - unseen) ** -0.5
    for step, threshold in zip(rng.standard_normal(5).tolist(), rng.standard_exponential(5).tolist(), strict=True):
        value = proposed * exp(scale * step)
        if value > knot_set.problem.least_concentration and log_walked(value) - log_walked(proposed) > -threshold:
            proposed = value
    correction = -ignored(current, ratios) + ignored(proposed, visible + hidden * (current / proposed))
    walked = log_density(proposed) - log_density(current)  # The walk is reversible, so it has paid for this part.
    if accepts(walked + correction, -walked, log_uniform(rng)):
        knot_set.concentration[0] = proposed
        normalise(knot_set.log_weight)
    else:
        knot_set.log_weight[:, :size] = before


def move_concentration_and_weights(knot_set: KnotSet, rng: np.random.Generator, heat: Tempering) -> None:
    """Where the data say little, the weights and their concentration hold each other in place unless both move."""
    current = float(knot_set.concentration[0])
    proposed = current * exp(0.5 * rng.standard_normal())
    if proposed > knot_set.problem.least_concentration:
        _to_counts(knot_set, heat.power, rng)
        knots = knot_set.positions()
        of_target, of_weights = knot_set.propose(
            knots, 0, len(knots) + 4, proposed, heat.power, int(rng.random() * 2**53)
        )
        of_prior = heat.rate * (current - proposed)
        if accepts(of_target + of_prior, of_weights + log(proposed / current), log_uniform(rng)):
            knot_set.accept()
        normalise(knot_set.log_weight)


def update(
    knot_set: KnotSet, moves: int, rng: np.random.Generator, heat: Tempering = POSTERIOR, reach: float = 0.2
) -> Record:
    """Make all of the moves above, forwards or backwards so that the whole is reversible."""
    if rng.random() < 0.5:
        move_concentration_and_weights(knot_set, rng, heat)
        move_concentration(knot_set, rng, heat)
        return move_knots(knot_set, moves, rng, heat, reach)
    record = move_knots(knot_set, moves, rng, heat, reach)
    move_concentration(knot_set, rng, heat)
    move_concentration_and_weights(knot_set, rng, heat)
    return record


def _to_counts(knot_set: KnotSet, power: float, rng: np.random.Generator) -> None:
    """Multiply each state's weights by an auxiliary total, under which they are independent but for the data."""
    prior = (knot_set.count[0] + 4) * knot_set.concentration[0]
    for logs, total in zip(knot_set.log_weight, knot_set.totals.tolist(), strict=True):
        shape = float(power * total + prior)
        logs += log(rng.standard_gamma(shape)) if shape > 1 else log_gamma(shape, rng)
