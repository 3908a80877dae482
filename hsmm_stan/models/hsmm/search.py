"""Finding the modes of an HSMM's density, and the thresholds that suit them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.errors import DataError, SamplingError
from hsmm_stan.models.hsmm import program, thresholds
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import partitions
from hsmm_stan.samplers.modes import Mode, climb, distinct
from hsmm_stan.samplers.target import Target

CONTENDING = 8.0  # nats below the highest mode within which another may still hold more mass
ROUGH, FINE = 3e-3, 1e-5
SIGHTINGS, MOST_SEARCHES = 2, 4
AGREEING = 1.0  # nats within which two searches have done equally well


@dataclass(frozen=True)
class Found:
    structure: Structure  # with its thresholds settled
    target: Target
    modes: list[Mode]  # the heaviest first
    automatic: list[int]  # the states whose thresholds are ours to choose
    unconfirmed: float = 0.0  # nats by which the next best search fell short, if none could repeat the best

    def covering(self, raw: Array) -> "Found":
        """With automatic thresholds raised if these draws, unlike the normal approximation, reach beyond them."""
        current = self.structure.dwells.thresholds
        plausible, wanted = self.structure.layout.constrain(raw[:: 1 + len(raw) // 60]), list(current)
        for state in self.automatic:
            wanted[state] = thresholds.raised(self.structure, plausible, state)
        if wanted == current:
            return self
        structure = _rebuilt(self.structure, wanted)
        structure.layout = self.structure.layout
        return replace(self, structure=structure, target=program.target(structure))


def search(structure: Structure, rng: np.random.Generator, starts: list[Array] | None = None) -> Found:
    """Climb from guesses at the states, then from variations on the best mode. Given ``starts``, only from those.

    If few of the guesses lead to the best mode, the search begins afresh until two searches end equally high.
    """
    best, sightings = _search_once(structure, rng, starts)
    heights = [best.modes[0].log_density]
    while starts is None and sightings < SIGHTINGS and len(heights) < MOST_SEARCHES:
        other, _ = _search_once(structure, rng, None)
        heights = sorted([*heights, other.modes[0].log_density], reverse=True)
        best, other = sorted([best, other], key=lambda found: -found.modes[0].log_density)
        rivals = [other.structure.layout.constrain(mode.raw) for mode in other.modes]
        again = climb(best.target, [best.structure.layout.unconstrain(own, 1e-6) for own in rivals], known=best.modes)
        best = replace(best, modes=distinct(best.modes + again, CONTENDING))
        if heights[0] - heights[1] < AGREEING:
            return best
    return replace(best, unconfirmed=heights[0] - heights[1]) if len(heights) > 1 else best


def _search_once(structure: Structure, rng: np.random.Generator, starts: list[Array] | None) -> tuple[Found, int]:
    """With the number of the first climbs that came to the best mode."""
    automatic = [state for state, given in enumerate(structure.dwells.thresholds) if given == "auto"]
    structure = _rebuilt(structure, thresholds.initial(structure))
    target = program.target(structure)
    if starts is None:
        modes, sightings = explore(structure, target, rng)
    else:
        modes, sightings = climb(target, [structure.layout.unconstrain(values, 1e-6) for values in starts]), 0
    for attempt in range(5):
        modes = distinct(modes, CONTENDING)[:4]
        if not modes:
            raise _no_density(structure)
        wanted = _wanted_thresholds(structure, modes[0], automatic, rng)
        current = structure.dwells.thresholds
        if attempt == 4 or (all(wanted[k] <= current[k] for k in automatic) and (attempt or not automatic)):
            break
        structure = _rebuilt(
            structure, wanted if attempt == 0 else [max(a, b) for a, b in zip(wanted, current, strict=True)]
        )
        target = program.target(structure)
        modes = climb(target, [mode.raw for mode in modes], tolerance=ROUGH)
        if starts is None and any(wanted[k] > 1.5 * current[k] for k in automatic):
            varied = _vary(structure, target, modes, rng, patience=2)
            sightings *= _top(varied) < _top(modes) + AGREEING
            modes += varied

    structure.layout = structure.layout.centred_on(values_of_best := structure.layout.constrain(modes[0].raw))
    if any(coordinate.circular for coordinate in structure.layout.coordinates):
        target = program.target(structure)
        modes = [Mode(target, structure.layout.unconstrain(values_of_best), modes[0].log_density)]
    modes = distinct(climb(target, [mode.raw for mode in modes], tolerance=FINE), CONTENDING)
    return Found(structure, target, modes, automatic), sightings


def _top(modes: Sequence[Mode]) -> float:
    return max((mode.log_density for mode in modes), default=-np.inf)


def _rebuilt(structure: Structure, chosen: list[Any]) -> Structure:
    model = structure.model
    return structure.rebuilt(model._replace(dwell=with_thresholds(model.dwell, chosen)) if chosen else model)


def _no_density(structure: Structure) -> Exception:
    if structure.labels is not None:
        first, _ = recursion.stays(structure.labels, structure.data.lengths)
        for row in first[structure.data.position[first] > 0]:
            origin, goal = structure.labels[row - 1 : row + 1]
            if min(origin, goal) >= 0 and not structure.moves.allowed[origin, goal]:
                return DataError(
                    f"The labels move from {structure.states[origin]!r} to {structure.states[goal]!r} at "
                    f"{structure.data.where(row)}, which the switching prior forbids."
                )
    return SamplingError(
        "The model gives these data no finite density at any starting point. Check that the priors allow values near "
        "the data, that any labels keep to the allowed moves, and that any custom emission accepts every value."
    )


def best_path(structure: Structure, mode: Mode) -> Array:
    process = HSMMProcess(structure, structure.layout.constrain(mode.raw), structure.data)
    table = recursion.with_labels(process.log_densities(), structure.labels)
    return recursion.best_path(process.chain, table, structure.data.lengths)


def _wanted_thresholds(structure: Structure, mode: Mode, automatic: list[int], rng: np.random.Generator) -> list[Any]:
    wanted = list(structure.dwells.thresholds)
    if automatic:
        plausible = structure.layout.constrain(np.array([mode.nearby(rng) for _ in range(24)]))
        path = best_path(structure, mode)
        for state in automatic:
            wanted[state] = thresholds.needed(structure, plausible, state, path)
    return wanted


def _climb_from(structure: Structure, target: Target, guesses: list[Array], earlier: Sequence[Mode] = ()) -> list[Mode]:
    """In waves whose sizes are fixed, so that what a climb knows of the others does not depend on the cores."""
    starts, found = [structure.layout.unconstrain(values, margin=0.01) for values in guesses], list[Mode]()
    while wave := starts[len(found) : len(found) + max(len(found), 2)]:
        known = distinct([*earlier, *found], CONTENDING)
        found += climb(target, wave, tolerance=ROUGH, iterations=400, known=known)
    return found


def explore(structure: Structure, target: Target, rng: np.random.Generator) -> tuple[list[Mode], int]:
    """The modes of one density at fixed thresholds, and how many of the first climbs came to the best."""
    labels, values, states = structure.labels, structure.data.values, len(structure.states)
    if states == 1 or (labels is not None and (labels >= 0).all()):
        only = structure.guess(np.zeros(len(values), int) if labels is None else labels)
        return _climb_from(structure, target, [only]), SIGHTINGS
    guesses = []
    paths = list(islice(partitions.guesses(values, states, rng), 6 + 2 * (states // 2)))
    for path in paths + list(islice(partitions.around_ties(values, states, rng), 6)):
        if labels is not None:
            path = partitions.with_labels(path, labels, values, structure.unlabelled, rng)
        elif not structure.ordered:
            path = _matched_to_priors(structure, path, rng)
        guesses.append(structure.guess(path))
    modes = _climb_from(structure, target, guesses)
    # The more the first climbs disagree, the longer it is worth going on.
    heights = np.array([mode.log_density for mode in modes])
    modes += _vary(structure, target, modes, rng, patience=2 + int((heights < heights.max() - AGREEING).sum()))
    return modes, int((heights > _top(modes) - AGREEING).sum())


def _matched_to_priors(structure: Structure, path: Array, rng: np.random.Generator) -> Array:
    """Without an order, the clusters are dealt to the states by rank of prior mean, with ties broken at random."""
    slots, count = structure.order_slots, len(structure.states)
    if slots is None or not structure.layout.priors:
        return rng.permutation(count)[path]
    values = np.zeros(len(structure.layout))
    structure.channels.guess(structure.data, path, values)
    expected = [structure.layout.coordinates[slot].quantile(np.array(0.5)) for slot in slots]
    return np.lexsort((rng.random(count), expected))[np.argsort(np.argsort(values[slots]))][path]


def _vary(
    structure: Structure, target: Target, modes: list[Mode], rng: np.random.Generator, patience: int
) -> list[Mode]:
    """Stretches the best mode's stays and regroups its states, until ``patience`` rounds in a row gain nothing."""
    found: list[Mode] = []
    best, failures, path = max(modes, key=lambda mode: mode.log_density), 0, None
    while best.log_density > -np.inf and failures < patience and len(found) < 10 * patience:
        path = best_path(structure, best) if path is None else path
        guesses = [structure.guess(path, np.exp(rng.normal(0, 0.5, len(structure.states))))]
        if len(structure.unlabelled) > 1:
            guesses.append(
                structure.guess(partitions.regrouped(path, structure.data.values, structure.unlabelled, rng))
            )
        found += _climb_from(structure, target, guesses, modes + found)
        failures += 1
        if (highest := max(found, key=lambda mode: mode.log_density)).log_density > best.log_density + 0.1:
            best, failures, path = highest, 0, None
    return found
