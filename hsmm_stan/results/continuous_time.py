"""What a fit in continuous time says of the time between and beyond its observations."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings, in_steps
from hsmm_stan.data.observation_times import after, elapsed, times_like
from hsmm_stan.dwell.continuous import outlasting
from hsmm_stan.errors import DataError
from hsmm_stan.results.decoding import Draws

MOST_AHEAD = 200  # A forecast over a length of time has at most so many rows, which are enough to draw.


def probabilities_at(draws: Draws, index: pd.Index, times: pd.Index) -> Array:
    """Return the probability of each state at any times from a recording's first, (times, states).

    Each becomes a step with nothing observed, under the covariates of the interval that it divides.
    """
    seen, asked = elapsed(index, index[0]), elapsed(times, index[0])
    if (asked < 0).any():
        raise DataError(
            f"The model begins at the first row, {index[0]}, so it has no states at {times[asked.argmin()]}."
        )
    merged = np.union1d(seen, asked)
    rows, shares = np.minimum(np.searchsorted(seen, merged), len(seen) - 1), []
    for process, table in draws:
        chain = process.chain
        sets = {
            name: each[rows] for name in ("dwell_set", "switching_set") if (each := getattr(chain, name)) is not None
        }
        if chain.gaps is not None:  # A lone state has none.
            chain = replace(chain, gaps=np.diff(merged, prepend=0), **sets)
        logs = np.where((seen[rows] == merged)[:, None], table[rows], 0)
        shares.append(recursion.smooth(chain, logs)[np.searchsorted(merged, asked)])
    return np.mean(shares, axis=0)


def times_ahead(past: Recordings, horizon: Any, count: int | None) -> pd.Index:
    """Return the times of a forecast: those that are listed, or else ``count`` evenly spaced ones up to a length."""
    (index,) = past.indexes
    if pd.api.types.is_list_like(horizon):
        return times_like(index, horizon, "horizon")
    length = in_steps("horizon", horizon, past.unit)
    if count is None:
        count = min(int(np.ceil(length)), MOST_AHEAD)
    return after(index[-1], length * np.arange(1, count + 1) / count).rename(index.name)


def stay_survival(draws: Draws, lengths: Array) -> Array:
    """Return the probability that the stay under way at a recording's last step lasts at least each further length."""
    curves = []
    for process, table in draws:
        phases, (plain, state_of) = process.chain.thresholds, recursion.over_phases(process.chain, len(table))
        left = np.cumsum(phases)[state_of] - np.arange(len(state_of))
        rates = (phases / process.mean_stays()[:, -1])[state_of]
        curves.append(outlasting(left, rates, lengths) @ recursion.filtered(plain, table[:, state_of])[-1])
    return np.mean(curves, axis=0)


def stays(draws: Draws, states: pd.Index) -> pd.DataFrame:
    """Tabulate the expected number of stays in each state and the time in it, with those between observations."""
    counts, times = [], []
    for process, table in draws:
        chain, data = process.chain, process.data
        expected, ends = recursion.gradient(chain, table, data.lengths)[1], np.cumsum(chain.thresholds)
        counts.append(expected["log_leave"][ends - 1] + expected["table"][np.cumsum(data.lengths) - 1].sum(axis=0))
        times.append(
            np.add.reduceat(expected["log_stay"], ends - chain.thresholds) if len(states) > 1 else [data.gaps.sum()]
        )
    result = pd.DataFrame({"stays": np.mean(counts, axis=0), "time": np.mean(times, axis=0)}, states)
    return result.assign(mean_length=result["time"] / result["stays"])
