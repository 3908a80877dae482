"""Choosing the ages at which dwell distributions give way to their geometric tails."""

from itertools import pairwise
from typing import Any

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.dwell.family import Family
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.decoding import seen_stays

PROVISIONAL = 96  # while looking for modes
LOWEST_AUTOMATIC, HIGHEST_AUTOMATIC = 10, 5000  # Lower ones save no time, and higher ones cost too much.
COVERED = 0.997  # the share of stays that an automatic threshold holds
HEADROOM = 1.1  # over the longest decoded stay, which other paths may lengthen
NEARLY_BEYOND, NEARLY_DISTORTED = 0.02, 0.0015  # the two measures of a tail, well short of where a fit warns of them
FIRST_LOOK = 128  # ages, which cover most stays at a small part of the cost of all that one could reach
STRATA = 12  # values of a dwell's parameters that stand for all the plausible ones
PLACES = 4  # steps, for each value, at which a dwell that follows covariates is looked at


def covering(family: Family, thetas: list[Array], coverage: float, limit: int, weights: Array | None = None) -> int:
    """The least age that this share of stays do not outlast, averaged over parameter values."""
    largest, size = min(max(map(family._ample_, thetas)), limit), FIRST_LOOK
    while True:
        size = min(size, largest)
        pmf = np.average([np.exp(family._log_shares_(theta, size)[:-1]) for theta in thetas], axis=0, weights=weights)
        if pmf.sum() >= coverage or size == largest:
            return min(int(np.searchsorted(np.cumsum(pmf), coverage)) + 1, size)
        size *= 4


def _stratified(family: Family, thetas: list[Array]) -> tuple[list[Array], Array]:
    """A few of the values, with weights. Those with the longest stays decide a tail, so their strata are smallest."""
    ranked = sorted(thetas, key=family._ample_, reverse=True)
    edges = np.unique(np.rint(np.geomspace(1, len(ranked) + 1, STRATA + 1)).astype(int)) - 1
    return [ranked[(first + end) // 2] for first, end in pairwise(edges)], np.diff(edges)


def _limit(structure: Structure) -> int:
    return min(max(structure.dwells.longest, 2), HIGHEST_AUTOMATIC)


def thetas_of(structure: Structure, plausible: Array, state: int) -> list[Array]:
    """A state's dwell coordinates at each of some values; with covariates, for stays that begin all over the data."""
    dwells = structure.dwells
    if not dwells.varies[state]:
        return list(plausible[:, dwells.slots[state]])
    steps = np.linspace(0, len(structure.data) - 1, PLACES * len(plausible)).astype(int).reshape(PLACES, -1).T
    rows = dwells.predictors.regressors(structure.data)[steps]
    return [
        theta
        for values, at in zip(plausible, rows, strict=True)
        for theta in dwells.predictors.theta(values, state, at)
    ]


def from_prior(structure: Structure, state: int, coverage: float = 0.9) -> int:
    """Section 5.1 of Hadj-Amar, Jewson and Fiecas. The prior is covered by a fixed Latin hypercube."""
    levels, shuffle = (np.arange(400) + 0.5) / 400, np.random.default_rng(0).permutation
    slots = structure.dwells.slots[state]
    coordinates = [structure.layout.coordinates[slot] for slot in slots]
    thetas = np.array([np.clip(c.quantile(shuffle(levels)), c.support[0] + 1e-12, 1e9) for c in coordinates]).T
    return covering(structure.dwells.families[state], list(thetas), coverage, _limit(structure))


def initial(structure: Structure) -> list[Any]:
    """Numbers for "prior", and for now for "auto"."""
    provisional = min(PROVISIONAL, max(structure.dwells.longest, 2))
    return [
        from_prior(structure, state) if given == "prior" else provisional if given == "auto" else given
        for state, given in enumerate(structure.dwells.thresholds)
    ]


def _with_room(structure: Structure, state: int, thetas: list[Array], least: int) -> int:
    family = structure.dwells.families[state]
    few, weights = _stratified(family, thetas)
    age = max(covering(family, few, COVERED, _limit(structure), weights), least)
    # The kernel works in blocks of eight ages, so this costs no more than the seven thresholds below it.
    return min(8 * ((age + 5) // 8) + 2, _limit(structure))


def needed(structure: Structure, plausible: Array, state: int, path: Array) -> int:
    """Enough for nearly all stays under some plausible values, and for the longest stay of a decoded path."""
    first, steps, _ = seen_stays(path, structure.data)
    longest = int(HEADROOM * steps[path[first] == state].max(initial=0))
    thetas, dwells = thetas_of(structure, plausible, state), structure.dwells
    # A geometric tail fits long stays so much better than a Poisson one that a threshold just above them gives the
    # approximation a false mode nearby, whose stays lie in the tail. Without covariates, more ages cost little.
    light_tailed = not dwells.varies[state] and not dwells.families[state]._dispersion_(thetas[0])
    return _with_room(structure, state, thetas, max(longest, PROVISIONAL if light_tailed else LOWEST_AUTOMATIC))


def raised(structure: Structure, plausible: Array, state: int) -> int:
    """The threshold as it is, unless under these values it comes anywhere near a warning."""
    family, threshold = structure.dwells.families[state], structure.dwells.thresholds[state]
    thetas = thetas_of(structure, plausible, state)
    beyond, distortion = mean_tail(family, thetas, threshold)
    too_low = beyond > NEARLY_BEYOND or distortion > NEARLY_DISTORTED
    return _with_room(structure, state, thetas, threshold) if too_low else threshold


def approximated(structure: Structure) -> list[int]:
    """The states for which a geometric tail stands in for something else."""
    dwells = structure.dwells
    return [
        state
        for state, (family, threshold) in enumerate(zip(dwells.families, dwells.thresholds, strict=True))
        if not isinstance(threshold, str) and (dwells.set_as_begun(state) or not family._ends_geometrically_)
    ]


def mean_tail(family: Family, thetas: list[Array], threshold: int) -> Array:
    """The two measures of ``_tail``, averaged over parameter values."""
    few, weights = _stratified(family, thetas)
    return np.average([_tail(family, theta, threshold) for theta in few], axis=0, weights=weights)


def _tail(family: Family, theta: Array, threshold: int) -> tuple[float, float]:
    """The mass beyond the threshold, and the total variation between the true distribution and the approximation."""
    size = threshold + min(family._ample_(theta), 4 * HIGHEST_AUTOMATIC)
    shares = np.exp(family._log_shares_(theta, size))
    true = shares[threshold:]
    stay = true.sum() / max(true.sum() + shares[threshold - 1], np.finfo(float).tiny)
    approximate = true.sum() * stay ** np.arange(len(true)) * np.r_[np.full(len(true) - 1, 1 - stay), 1]
    return float(true.sum()), float(np.abs(true - approximate).sum() / 2)
