"""Hamiltonian Monte Carlo on the weights, point masses, transitions and knots together, with the states summed out.

Each simplex is multiplied by an auxiliary total near the number of values that inform it, which makes its entries
counts c. The coordinate is the square root of c above 1, and 1 + log(c) / 2 below. Its posterior spread is then of
order one whatever the knots are, so no metric has to be learnt for each number of them. The raw parameters of any stays
are whitened by their normal law.
"""

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.knot_ruler import MovingKnots, Ruler
from hsmm_stan.models.spline.sampler.problem import Counts, Problem
from hsmm_stan.samplers.leapfrog import leapfrog
from hsmm_stan.samplers.log_draws import log_gamma, log_uniform, normalise

LEAPS, MOST_LEAPS = 10, 28
ROOT_SD = 0.5  # The square root of a count has this spread, and the stays' coordinates are given the same.
KNOT_SD = 0.7  # Knots that move together are stiffer than each alone, so their coordinates are wider.
UNCLEAR, CLEAR = 0.5, 0.7  # the clarity of the least clear state at which a trajectory takes the most and the fewest


def clarity(probabilities: Array) -> Array:
    """Return, for each state, the chance that a step which one path gives to it is given to it by another."""
    return (probabilities**2).sum(axis=0) / (probabilities.sum(axis=0) + 1e-12)


def leaps_for(least_clarity: float, fewest: int = LEAPS) -> int:
    """The coordinates suit states that are known. One that can trade steps with another is far less certain than
    that, and short trajectories would cross its posterior by a slow random walk."""
    return round(float(np.interp(least_clarity, [UNCLEAR, CLEAR], [MOST_LEAPS, fewest])))


def sizes(problem: Problem, counts: Counts, order: Array) -> Array:
    """Return how many values inform each state's weights, its point masses and its transitions, (3, states).

    A firm prior counts as values too. ``order`` is that of ``Problem.order``.
    """
    masses = problem.mass_counts(counts)
    totals = np.array([masses[:, -1], masses.sum(axis=1), counts.moves.sum(axis=1)])
    totals = np.maximum(totals, 0.3 * totals.mean(axis=1, keepdims=True))  # a small state may grow
    totals[2, order] += problem.transitions.information
    return totals


def move(
    cursor: Cursor, scales: Array, step: float, rng: np.random.Generator, leaps: int = LEAPS, ruler: Ruler | None = None
) -> float:
    """Follow one trajectory, with ``scales`` from ``sizes``, and return its probability of acceptance.

    The knots move only if there is a ``ruler``.
    """
    point, states, stays = cursor.point, cursor.problem.states, cursor.problem.stays
    simplexes = [part for part in (point.log_weight, point.log_mass, point.log_transition) if part.size]
    simplex = np.repeat(np.arange(len(simplexes) * states), np.repeat([part.shape[1] for part in simplexes], states))
    vector, end = point.vector, len(point.vector) - len(point.raw)
    free = np.flatnonzero(np.isfinite(vector[end - len(simplex) : end]))
    simplex, free = simplex[free], free + end - len(simplex)
    shapes = scales[: len(simplexes)].ravel() + 1
    before, factor = vector.copy(), stays.factor / ROOT_SD if stays else np.empty((0, 0))

    knots, first_knot = ruler and MovingKnots(cursor.problem, point, ruler, KNOT_SD), len(free) + len(factor)

    def evaluate(whole: Array) -> tuple[float, Array]:
        position, log_jacobian = whole[: len(free)], knots.put(whole[first_knot:]) if knots else 0.0
        point.raw[:] = before[end:] + factor @ whole[len(free) : first_knot]
        root = np.maximum(position, 1)
        log_root = np.log(root)
        vector[free] = logs = 2 * (position - root + log_root)
        counts = np.exp(logs)
        totals = np.bincount(simplex, counts) + 1e-300
        value, gradient = cursor.gradient()
        slope = gradient[free] + counts * (shapes / totals - 1)[simplex]
        forces = (2 * slope - (position > 1)) / root, gradient[end:] @ factor, knots.force(gradient) if knots else ()
        return value + log_jacobian + shapes @ np.log(totals) - totals.sum() - log_root.sum(), np.concatenate(forces)

    halves = (before[free] + log_gamma(shapes, rng)[simplex]) / 2
    position = np.concatenate([np.where(halves > 0, np.exp(halves), 1 + halves), np.zeros(len(factor))])
    position = np.concatenate([position, knots.start if knots else ()])
    momentum = rng.standard_normal(len(position))
    change = leapfrog(evaluate, position, momentum, step * rng.uniform(0.6, 1.2), leaps)[2]
    if accepted := change > log_uniform(rng):
        for part in simplexes:
            normalise(part)
    if not (accepted and cursor.problem.allows(point)):
        vector[:] = before
    return float(np.exp(min(change, 0)))
