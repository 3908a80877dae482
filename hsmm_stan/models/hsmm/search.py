"""Finding the modes of an HSMM's density, and the thresholds that suit them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from hsmm_stan._progress import QUIET, progress_bar
from hsmm_stan._types import Array
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.errors import DataError, SamplingError
from hsmm_stan.models.hsmm import program, thresholds
from hsmm_stan.models.hsmm.exploration import AGREEING, CONTENDING, PATIENCE, ROUGH, SIGHTINGS, Explorer, best_path, top
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.modes import Mode, climb, distinct
from hsmm_stan.samplers.target import Target

__all__ = ["CONTENDING", "ROUGH", "Found", "best_path", "explore", "search"]

FINE = 1e-5  # the gain, in nats a step, at which the last climbs end
MOST_SEARCHES = 4  # after which a best mode that only one of them found is reported as unconfirmed
MOST_MODES = 4  # that a search keeps
MOST_RAISES = 4  # of the automatic thresholds, each of which may lengthen the stays that they must cover
PLAUSIBLE = 24  # draws about a mode whose stays the automatic thresholds must cover
UNMOVED = 0.1  # nats by which new thresholds may change a mode's height without calling for newer ones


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


def search(
    structure: Structure, rng: np.random.Generator, starts: list[Array] | None = None, *, progress: bool | None = False
) -> Found:
    """Climb from guesses at the states, then from variations on the best mode. Given ``starts``, only from those.

    If few of the guesses lead to the best mode, the search begins afresh until two searches end equally high.
    """
    with progress_bar("Searching for modes", None, progress, unit=" climbs", delay=QUIET) as advance:
        best, sightings = _search_once(structure, rng, starts, advance)
        heights = [top(best.modes)]
        while starts is None and sightings < SIGHTINGS and len(heights) < MOST_SEARCHES:
            other, _ = _search_once(structure, rng, None, advance)
            heights = sorted([*heights, top(other.modes)], reverse=True)
            best = _merged(*sorted([best, other], key=lambda each: -top(each.modes)))
            if heights[0] - heights[1] < AGREEING:
                return best
    return replace(best, unconfirmed=heights[0] - heights[1]) if len(heights) > 1 else best


def _merged(best: Found, other: Found) -> Found:
    """With the other search's modes, climbed again under the best one's thresholds."""
    rivals = other.structure.layout.constrain(np.array([mode.raw for mode in other.modes]))
    again = climb(best.target, list(best.structure.layout.unconstrain(rivals, 1e-6)), known=best.modes)
    return replace(best, modes=distinct(best.modes + again, CONTENDING))


def _search_once(
    structure: Structure, rng: np.random.Generator, starts: list[Array] | None, advance: Callable[[int], None] | None
) -> tuple[Found, int]:
    """With the number of the first climbs that came to the best mode."""
    automatic = [state for state, given in enumerate(structure.dwells.thresholds) if given == "auto"]
    structure = _rebuilt(structure, thresholds.initial(structure))
    target = program.target(structure)
    if starts is None:
        modes, sightings = Explorer(structure, target, rng, advance).explore()
    else:
        modes, sightings = climb(target, [structure.layout.unconstrain(values, 1e-6) for values in starts]), 0
    modes = _contenders(structure, modes)
    for attempt in range(MOST_RAISES if automatic else 0):
        current, wanted = structure.dwells.thresholds, _wanted_thresholds(structure, modes[0], automatic, rng)
        if attempt and all(wanted[k] <= current[k] for k in automatic):
            break
        if attempt:  # Only the provisional thresholds may fall.
            wanted = [max(new, old) for new, old in zip(wanted, current, strict=True)]
        structure, before = _rebuilt(structure, wanted), modes[0]
        target = program.target(structure)
        modes = climb(target, modes, tolerance=ROUGH)
        unmoved = abs(modes[0].log_density - before.log_density) < UNMOVED
        if starts is None and any(wanted[k] > 1.5 * current[k] for k in automatic):
            varied = Explorer(structure, target, rng, advance).vary(modes, PATIENCE)
            sightings *= top(varied) < top(modes) + AGREEING
            modes += varied
        earlier, modes = modes[0], _contenders(structure, modes)
        if unmoved and earlier.contains(modes[0].raw):
            break

    structure.layout = structure.layout.centred_on(values_of_best := structure.layout.constrain(modes[0].raw))
    if any(coordinate.circular for coordinate in structure.layout.coordinates):
        target = program.target(structure)
        modes = [Mode(target, structure.layout.unconstrain(values_of_best), modes[0].log_density)]
    return Found(structure, target, distinct(climb(target, modes, tolerance=FINE), CONTENDING), automatic), sightings


def _contenders(structure: Structure, modes: list[Mode]) -> list[Mode]:
    if not (modes := distinct(modes, CONTENDING)):
        raise _no_density(structure)
    return modes[:MOST_MODES]


def _rebuilt(structure: Structure, chosen: list[Any]) -> Structure:
    model = structure.model
    return structure.rebuilt(model._replace(dwell=with_thresholds(model.dwell, chosen)) if chosen else model)


def _no_density(structure: Structure) -> Exception:
    if structure.labels is not None and (conflict := _conflict_of_labels(structure, structure.labels)):
        return DataError(conflict)
    return SamplingError(
        "The model gives these data no finite density at any starting point. Check that the priors allow values near "
        "the data, that any labels keep to the allowed moves, and that any custom emission accepts every value."
    )


def _conflict_of_labels(structure: Structure, labels: Array) -> str | None:
    """Say where the labels first begin or move in a way that the model rules out."""
    data, states, rows = structure.data, structure.states, np.flatnonzero(labels >= 0)
    if len(barred := [row for row in data.firsts if labels[row] >= 0 and not structure.start.shares[labels[row]]]):
        return f"The labels begin in {states[labels[barred[0]]]!r} at {data.where(barred[0])}, which start rules out."
    fewest = shortest_path(structure.moves.allowed, unweighted=True)[labels[rows[:-1]], labels[rows[1:]]]
    too_far = np.isinf(fewest) if data.continuous else fewest > np.diff(rows)
    for place in np.flatnonzero(too_far & (np.diff(data.recording_of[rows]) == 0)):
        origin, goal = (states[label] for label in labels[rows[place : place + 2]])
        where = data.where(rows[place + 1])
        return f"The labels move from {origin!r} to {goal!r} at {where}, which the switching prior forbids."
    return None


def _wanted_thresholds(structure: Structure, mode: Mode, automatic: list[int], rng: np.random.Generator) -> list[Any]:
    wanted, path = list(structure.dwells.thresholds), best_path(structure, mode)
    plausible = structure.layout.constrain(np.array([mode.nearby(rng, roughly=True) for _ in range(PLAUSIBLE)]))
    for state in automatic:
        wanted[state] = thresholds.needed(structure, plausible, state, path)
    return wanted


def explore(structure: Structure, target: Target, rng: np.random.Generator) -> tuple[list[Mode], int]:
    """The modes of one density at fixed thresholds, and how many of the first climbs came to the best."""
    return Explorer(structure, target, rng).explore()
