"""Runs of like steps, and bouts that allow short breaks as GGIR defines them (Migueles et al., 2019)."""

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array


def runs(mask: Array) -> tuple[Array, Array]:
    """Return the first step of each run of True, and the step after its last."""
    first, steps = recursion.stays(mask)
    return first[mask[first]], (first + steps)[mask[first]]


def covering(firsts: Array, ends: Array, steps: int) -> Array:
    """Return the reverse of ``runs``."""
    return (np.bincount(firsts, minlength=steps + 1) - np.bincount(ends, minlength=steps + 1)).cumsum()[:-1] > 0


def long_runs(mask: Array, shortest: float) -> Array:
    """Return the mask without its runs of fewer steps than this."""
    firsts, ends = runs(mask)
    long = ends - firsts >= shortest - 1e-6
    return covering(firsts[long], ends[long], len(mask))


def _window_sums(values: Array, width: int) -> Array:
    totals = np.concatenate([[0], np.cumsum(values)])
    return totals[width:] - totals[:-width]


def in_bouts(meets: Array, shortest: int, share: float, a_minute: int) -> Array:
    """Say whether each epoch lies in a bout, given whether it ``meets`` the intensity.

    A bout is a run of windows of ``shortest`` epochs, in each of which this ``share`` of them meet it. It begins and
    ends with such an epoch, and its breaks count as part of it. No window holds the middle of a break of over a minute,
    which is ``a_minute`` epochs. Placing that middle as GGIR does makes the two agree epoch for epoch.
    """
    padded = np.pad(meets, (a_minute // 2, a_minute - a_minute // 2))
    broken = _window_sums(padded, a_minute + 1) == 0
    if len(meets) < shortest:
        return np.zeros(len(meets), bool)
    enough = _window_sums(meets - shortest * broken, shortest) >= share * shortest - 1e-9
    begins, ends = runs(enough)
    meeting = np.flatnonzero(meets)
    lasts = np.searchsorted(meeting, ends - 1 + shortest) - 1
    firsts = np.maximum(np.searchsorted(meeting, begins), np.r_[0, lasts + 1][:-1])
    kept = firsts <= lasts
    return covering(meeting[firsts[kept]], meeting[lasts[kept]] + 1, len(meets))
