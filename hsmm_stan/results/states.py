"""What can be said of the states of any fit: how long they last, which is lowest, and which are empty."""

import numpy as np
import pandas as pd

from hsmm_stan._types import Array, State
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.results.interface import Fitted

TIED = 3.5  # sds of their difference within which two values may be in either order
CLEAR = 0.7  # A step with this probability of a state clearly belongs to it.
FEWEST_CLEAR, FEWEST_CLEAR_SHARE = 5, 0.02  # A state needs so many clear steps, or in short data this share of all.
CLEAR_SHARE = 0.15  # If fewer of a state's own steps are clear, it cannot be told from another.


def dwell_pmfs(fit: Fitted, longest: int, draws: int) -> Array:
    """Return the probability that a stay lasts 1, ..., longest steps, (draws, longest, states)."""
    return np.array([process.dwell_pmf(longest) for process in fit._processes_(fit._data_, draws)])


def stay_lengths(data: Recordings, counts: Array) -> pd.Index:
    """Return the index of a table whose rows are so many times the data's grain."""
    if not data.continuous:
        return pd.Index(counts, name="steps")
    return pd.Index(np.round(counts * data.grain, 1 - int(np.log10(data.grain))), name="length")


def long_stay(fit: Fitted, coverage: float, draws: int) -> int:
    """Return a length that covers this share of every state's stays, within reason."""
    limit = max(10 * int(fit._data_.lengths.max()), 1000)
    for longest in (*(size for size in (256, 4096) if size < limit), min(limit, 50_000)):
        ended = dwell_pmfs(fit, longest, min(draws, 20)).mean(axis=0).cumsum(axis=0)
        covered = ended[:, ended[-1] > 0].min(axis=1, initial=ended.max()) >= coverage  # An absorbing state has none.
        if covered.any():
            return int(covered.argmax()) + 1
    return longest


def lowest_states(fit: Fitted) -> list[int]:
    """Return the state in which the first channel was lowest on average, and then any that are tied with it.

    It is taken from the data, since the states may be ordered by another channel or parameter, or not at all.
    """
    y = fit._data_.values[:, 0]
    y, shares = y[~np.isnan(y)], fit._probabilities_(fit._data_, 10)[~np.isnan(y)]
    used = np.flatnonzero(shares.sum(axis=0) >= min(1, shares.sum(axis=0).max()))
    shares, sizes = shares[:, used], shares[:, used].sum(axis=0)
    means = y @ shares / sizes
    squared_errors = ((y[:, None] - means) ** 2 * shares).sum(axis=0) / sizes**2
    order = np.argsort(means, kind="stable")
    tied = means - means[order[0]] <= TIED * np.sqrt(squared_errors + squared_errors[order[0]])
    return used[order[tied[order]]].tolist()


def empty_states(probabilities: Array, states: tuple[State, ...]) -> list[Caution]:
    """Warn of the states with next to no steps, or whose steps could all as well belong to another."""
    occupancy, clear = probabilities.sum(axis=0), (probabilities > CLEAR).sum(axis=0)
    empty = (clear < min(FEWEST_CLEAR, FEWEST_CLEAR_SHARE * len(probabilities))) | (clear < CLEAR_SHARE * occupancy)
    if not empty.any():
        return []
    return [
        Kind.EMPTY_STATES.caution(
            "Some states are empty or cannot be told from another ({states}): hardly any step clearly belongs to them, "
            "so their parameters mostly repeat the prior. Try fewer states, and compare the fits by their evidence.",
            states=", ".join(repr(state) for state, flag in zip(states, empty, strict=True) if flag),
        )
    ]
