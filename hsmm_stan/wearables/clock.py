"""Time of day, and which states count as rest."""

from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.results.fit import Fit


def local_times(data: Recordings) -> Array:
    """What a clock on the wall showed at each step."""
    if data.step is None or not all(isinstance(index, pd.DatetimeIndex) for index in data.indexes):
        raise DataError("This needs the time of day: give the data a DatetimeIndex, as hsmm_stan.read does.")
    return np.concatenate([index.tz_localize(None).to_numpy(dtype="datetime64[us]") for index in data.indexes])


def hours_of(times: Array) -> Array:
    return (times - times.astype("datetime64[D]")) / np.timedelta64(1, "h")


def step_hours(data: Recordings) -> float:
    assert data.step is not None
    return data.step.total_seconds() / 3600


def rest_states(fit: Fit, rest: Any) -> Array:
    """By number. Unless named, rest is the state in which the first channel was lowest on average."""
    if len(fit.states) == 1:
        raise ModelError("A model with one state cannot tell rest from activity.")
    if rest is None:
        y = fit._data.values[:, 0]
        shares = fit._probabilities(fit._data, 10)[~np.isnan(y)]
        sizes = shares.sum(axis=0)
        return np.array([np.where(sizes >= 1, y[~np.isnan(y)] @ shares / np.maximum(sizes, 1), np.inf).argmin()])
    names = list(rest) if pd.api.types.is_list_like(rest) else [rest]
    if not set(names) < set(fit.states) or not names:
        raise ModelError(f"rest must name some but not all of the states {list(fit.states)}, not {rest!r}.")
    return np.array([fit.states.index(name) for name in names])
