"""Choosing the ages at which dwell distributions give way to their geometric tails, and checking the choice."""

from typing import Any

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.dwell.family import Family
from hsmm_stan.models.process import HSMMProcess
from hsmm_stan.models.structure import Structure

PROVISIONAL = 96  # while looking for modes
HIGHEST_AUTOMATIC = 5000


def _covering(family: Family, thetas: list[Array], coverage: float, limit: int) -> int:
    """The least age that this share of stays do not outlast, averaged over parameter values."""
    size = min(max(map(family._ample, thetas)), limit)
    pmf = np.mean([np.exp(family._log_shares(theta, size)[:-1]) for theta in thetas], axis=0)
    return min(int(np.searchsorted(np.cumsum(pmf), coverage)) + 1, size)


def from_prior(structure: Structure, state: int, coverage: float = 0.9) -> int:
    """Section 5.1 of Hadj-Amar, Jewson and Fiecas. The prior is covered by a fixed Latin hypercube."""
    levels, shuffle = (np.arange(400) + 0.5) / 400, np.random.default_rng(0).permutation
    slots = structure.dwells.slots[state]
    coordinates = [structure.layout.coordinates[slot] for slot in slots]
    thetas = np.array([np.clip(c.quantile(shuffle(levels)), c.support[0] + 1e-12, 1e9) for c in coordinates]).T
    limit = min(max(structure.dwells.longest, 2), HIGHEST_AUTOMATIC)
    return _covering(structure.dwells.families[state], list(thetas), coverage, limit)


def initial(structure: Structure) -> list[Any]:
    """Numbers for "prior", and for now for "auto"."""
    provisional = min(PROVISIONAL, max(structure.dwells.longest, 2))
    return [
        from_prior(structure, state) if given == "prior" else provisional if given == "auto" else given
        for state, given in enumerate(structure.dwells.thresholds)
    ]


def needed(structure: Structure, plausible: Array, state: int, path: Array) -> int:
    """Enough for 99.5% of stays under some plausible values, and for the longest stay of a decoded path."""
    thetas = [HSMMProcess(structure, values, structure.data).theta(state) for values in plausible]
    limit = min(max(structure.dwells.longest, 2), HIGHEST_AUTOMATIC)
    first, steps = recursion.stays(path, structure.data.lengths)
    longest = int(1.1 * steps[path[first] == state].max(initial=0))
    age = max(_covering(structure.dwells.families[state], thetas, 0.995, limit), longest)
    return min(8 * (age // 8) + 10, limit)  # the kernel's blocks make this as cheap as any of the seven below it


def too_low(processes: list[HSMMProcess]) -> list[str]:
    """A warning for each state whose geometric tail stands in for a real part of its dwell distribution."""
    structure, found = processes[0].structure, []
    states = [
        state
        for state, (family, a) in enumerate(zip(structure.dwells.families, structure.dwells.thresholds, strict=True))
        if not isinstance(a, str)
        and a < structure.dwells.longest
        and (structure.dwells.varies[state] or not family._ends_geometrically)
    ]
    if not states:
        return []
    rng, data = np.random.default_rng(0), structure.data
    paths = [
        recursion.sample_paths(
            p.chain, recursion.with_labels(p.log_densities(), structure.labels), data.lengths, rng=rng
        )[0]
        for p in processes
    ]
    stays = [(path[first], steps) for path in paths for first, steps in [recursion.stays(path, data.lengths)]]
    visited, steps = np.concatenate(stays, axis=1)
    for state in states:
        family, threshold = structure.dwells.families[state], structure.dwells.thresholds[state]
        thetas = [process.theta(state) for process in processes]
        beyond, distortion = np.mean([_tail(family, theta, threshold) for theta in thetas], axis=0)
        own = steps[visited == state]
        overrun = np.maximum(own - threshold, 0).sum() / max(own.sum(), 1)
        if beyond > 0.15 or distortion > 0.005 or overrun > 0.05 + 3 * beyond:
            better = max(_covering(family, thetas, 0.995, 10 * HIGHEST_AUTOMATIC), own.max(initial=0), threshold + 1)
            found.append(
                f"The dwell threshold of state {structure.states[state]!r} ({threshold}) is too low: {beyond:.1%} of "
                f"its dwell distribution and {overrun:.0%} of its decoded time lie beyond it, where a geometric tail "
                f"takes over. Raise it to at least {better}, or use threshold='exact'."
            )
    return found


def _tail(family: Family, theta: Array, threshold: int) -> tuple[float, float]:
    """The mass beyond the threshold, and the total variation between the true distribution and the approximation."""
    size = threshold + min(family._ample(theta), 4 * HIGHEST_AUTOMATIC)
    true = np.exp(family._log_shares(theta, size))[threshold:]
    stay = np.exp(family._log_hazards(theta, threshold)[1][-1])
    approximate = true.sum() * stay ** np.arange(len(true)) * np.r_[np.full(len(true) - 1, 1 - stay), 1]
    return float(true.sum()), float(np.abs(true - approximate).sum() / 2)
