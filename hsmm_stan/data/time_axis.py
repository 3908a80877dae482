"""A recording's index as a grid of equal steps."""

import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import MOST_STEPS, warn
from hsmm_stan._types import Array, Length
from hsmm_stan.errors import DataError, DataWarning, ModelError

JITTER = 0.2  # of a step: how far a time may lie from the grid


def is_timed(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)


def typical_step(index: pd.Index) -> pd.Timedelta | None:
    """The elapsed time from one row to the next where no row is absent."""
    if not is_timed(index) or len(index) < 2:
        return None
    if index.hasnans:
        raise DataError(f"Row {np.flatnonzero(index.isna())[0]} has no time. Drop it or give it one.")
    gaps = np.diff(index.asi8)
    if (gaps <= 0).any():
        row = np.flatnonzero(gaps <= 0)[0] + 1
        raise DataError(
            f"Row {row} ({index[row]}) is not later than the row before it. Sort the rows and drop or average "
            "repeated times (hsmm_stan.read does both), or pass separate recordings as a list or dict."
        )
    shortest = np.quantile(gaps, 0.25, method="lower")
    return pd.Timedelta(int(np.quantile(gaps[gaps < 1.5 * shortest], 0.5, method="lower")), unit=index.unit)


def on_grid(index: pd.Index, step: pd.Timedelta | None) -> tuple[pd.Index, Array]:
    """The index with its absent rows put back, and the position in it of each given row."""
    rows = np.arange(len(index))
    if len(index) < 2:
        return index, rows
    if step is not None and is_timed(index):
        ticks, size = index.asi8, step / pd.Timedelta(1, unit=index.unit)
    elif pd.api.types.is_integer_dtype(index) and index.is_monotonic_increasing and index.is_unique:
        ticks = index.to_numpy(dtype=np.int64)
        size = np.gcd.reduce(np.diff(ticks))
        if size != np.median(np.diff(ticks)):
            return index, rows  # row numbers of a selection, say, and not a clock
    else:
        return index, rows

    exact = np.diff(ticks) / size
    jumps = np.rint(exact)
    if (uneven := (np.abs(exact - jumps) > 2 * JITTER) | (jumps < 1)).any():
        row = np.flatnonzero(uneven)[0] + 1
        raise DataError(
            f"Row {row} ({index[row]}) comes {index[row] - index[row - 1]} after the one before, which is not a whole "
            f"number of steps of {step}. Put the data on a regular grid first, for example with .resample(...).mean()."
        )
    if jumps.sum() == len(jumps):
        return index, rows
    row = int(jumps.argmax()) + 1
    if jumps.sum() >= MOST_STEPS:
        raise DataError(
            f"The gap before row {row} ({index[row]}) would make more than {MOST_STEPS:,} steps. "
            "Correct that time, or pass the parts as separate recordings."
        )
    positions = np.r_[0, np.cumsum(jumps)].astype(int)
    before = np.repeat(rows, np.r_[jumps.astype(int), 1])
    offsets = np.arange(len(before)) - positions[before]
    if is_timed(index):
        return (index[before] + pd.to_timedelta(np.rint(offsets * size).astype(int), unit=index.unit)).rename(
            index.name
        ), positions
    warn(
        f"The index skips {len(before) - len(index)} numbers (most of them before {index[row]}), which are taken as "
        "missing steps. If the rows are consecutive, use .reset_index(drop=True).",
        DataWarning,
    )
    return pd.Index(ticks[before] + offsets * size, name=index.name), positions


def continued(index: pd.Index, step: pd.Timedelta | None, count: int) -> pd.Index:
    """The ``count`` labels that follow a recording's last."""
    ahead = np.arange(1, count + 1)
    if step is not None and is_timed(index):
        return pd.Index(index[-1] + ahead * step, name=index.name)
    if pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing:
        return pd.Index(index[-1] + ahead * (index[-1] - index[-2] if len(index) > 1 else 1), name=index.name)
    return pd.RangeIndex(len(index), len(index) + count)


def as_duration(name: str, value: Length) -> float | pd.Timedelta:
    """A positive number of steps, or a length of time such as "7.5h"."""
    result: float | pd.Timedelta
    try:
        if isinstance(value, str) and re.search("[A-Za-z:]", value):
            result = pd.Timedelta(re.sub(r"(?<=[\d ])d\b", "D", value))
        else:
            result = pd.Timedelta(value) if isinstance(value, timedelta | np.timedelta64) else float(value)
        positive = result > pd.Timedelta(0) if isinstance(result, pd.Timedelta) else 0 < result < np.inf
    except (TypeError, ValueError):
        positive = False
    if not positive:
        raise ModelError(f"{name} must be a positive number of steps or a duration such as '7.5h', not {value!r}.")
    return result


def in_steps(name: str, value: Length, step: pd.Timedelta | None) -> float:
    """A number of steps, or a duration such as "7.5h", as a number of steps."""
    duration = as_duration(name, value)
    if not isinstance(duration, pd.Timedelta):
        return duration
    if step is None:
        raise ModelError(f"{name} is given as {value!r}, but the data have no time index. Give it in steps.")
    return duration / step


def on_clock(time: Any, index: pd.Index, what: str) -> pd.Timestamp:
    """A time that can be compared with the index. One without a zone is read on the recording's own clock."""
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError(f"{what} needs a recording with dates and times.")
    try:
        moment = pd.NaT if isinstance(time, int | float) else pd.Timestamp(time)
    except (TypeError, ValueError):
        moment = pd.NaT
    if moment is pd.NaT:
        raise DataError(f"{what} must be a date and time such as '2024-03-01 22:30', not {time!r}.")
    if moment.tz is None:
        return moment.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
    return moment.tz_localize(None) if index.tz is None else moment.tz_convert(index.tz)


def between(index: pd.Index, start: Any, stop: Any) -> Array:
    """Which times are from ``start`` and before ``stop``."""
    kept = np.ones(len(index), bool)
    if start is not None:
        kept &= index >= on_clock(start, index, "start")
    if stop is not None:
        kept &= index < on_clock(stop, index, "stop")
    if not kept.any() and len(index):
        raise DataError(f"The recording runs from {index[0]} to {index[-1]}, so start and stop leave none of it.")
    return kept
