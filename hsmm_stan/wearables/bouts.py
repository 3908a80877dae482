"""Bouts of one intensity that allow short breaks, as GGIR defines them (Migueles et al., 2019)."""

import numpy as np

from hsmm_stan._types import Array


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
    begins, ends = np.flatnonzero(np.diff(enough, prepend=False, append=False)).reshape(-1, 2).T
    meeting = np.flatnonzero(meets)
    lasts = np.searchsorted(meeting, ends - 1 + shortest) - 1
    firsts = np.maximum(np.searchsorted(meeting, begins), np.r_[0, lasts + 1][:-1])
    kept, edges = firsts <= lasts, np.zeros(len(meets) + 1, np.int8)
    edges[meeting[firsts[kept]]] += 1
    edges[meeting[lasts[kept]] + 1] -= 1
    return np.cumsum(edges[:-1]) > 0
