"""A recording's index as a grid of equal steps."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hsmm_stan._checks import MOST_STEPS, warn
from hsmm_stan._types import Array, Length
from hsmm_stan.errors import DataError, DataWarning, ModelError

JITTER = 0.2  # A time may lie this share of a step from the grid.
SINGLE_GAP = 1.6  # A gap under this many of the shortest is one step. Quarters rounded to tenths are 1.5 times apart.
Step: TypeAlias = pd.Timedelta | float  # It is a float, in the index's own unit, where the times are floats.


def is_timed(index: pd.Index) -> bool:
    """Say whether the index holds dates or durations, so that a step has a length in seconds."""
    return isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)


def is_float_timed(index: pd.Index) -> bool:
    """Say whether the index holds times as floats, such as years, whose unit is not known."""
    return pd.api.types.is_float_dtype(index)


def require_one_kind_of_index(indexes: Iterable[pd.Index]) -> None:
    if len(set(map(is_timed, indexes))) > 1:
        raise DataError("Some recordings have a time index and others do not. Give all or none of them one.")


def _direction(index: pd.Index) -> int:
    """Floats may count down, as years before the present do."""
    return -1 if len(index) > 1 and index.is_monotonic_decreasing else 1


def _rising_floats(index: pd.Index) -> Array:
    return index.to_numpy(dtype=float, na_value=np.nan) * _direction(index)


def _single_gaps(gaps: Array) -> Array:
    return gaps[gaps < SINGLE_GAP * np.quantile(gaps, 0.25, method="lower")]


def require_later(index: pd.Index, ticks: Array) -> None:
    """Refuse an index unless each row has a time, and ``ticks``, which stand for those, increase."""
    if (unknown := index.isna() | ~np.isfinite(ticks)).any():
        raise DataError(f"Row {np.flatnonzero(unknown)[0]} has no time. Drop it or give it one.")
    if (early := np.diff(ticks) <= 0).any():
        row = np.flatnonzero(early)[0] + 1
        raise DataError(
            f"Row {row} ({index[row]}) is not later than the row before it. Sort the rows and drop or average "
            "repeated times (hsmm_stan.read does both), or pass separate recordings as a list or dict."
            + _if_not_times(index)
        )


def typical_step(index: pd.Index) -> Step | None:
    """Return the time from one row to the next where no row is absent, or None if the index holds no times."""
    if len(index) < 2 or not (is_timed(index) or is_float_timed(index)):
        return None
    ticks = index.asi8 if is_timed(index) else _rising_floats(index)
    require_later(index, ticks)
    gaps = np.diff(ticks)
    if is_float_timed(index):
        return float(_single_gaps(gaps).mean())  # Errors of rounding cancel in the mean, though not in the median.
    shortest = np.quantile(gaps, 0.25, method="lower")
    return pd.Timedelta(int(np.quantile(gaps[gaps < 1.5 * shortest], 0.5, method="lower")), unit=index.unit)


def gridded_float_step(index: pd.Index) -> float | None:
    """Return the step of a recording's own index of floats, or None if it has none.

    Saved fits may hold floats that were never put on a grid. Their rows remain consecutive steps.
    """
    if len(index) < 2 or not is_float_timed(index):
        return None
    ticks = _rising_floats(index)
    step = (ticks[-1] - ticks[0]) / (len(ticks) - 1)
    return float(step) if step > 0 and (np.abs(np.diff(ticks) / step - 1) < 1 - 2 * JITTER).all() else None


def shown_step(step: Step) -> str:
    """Write a step, or a gap, for a message."""
    return f"{step:.4g}" if isinstance(step, float | np.floating) else str(step)


def _if_not_times(index: pd.Index) -> str:
    return " If the index does not hold times, drop it with .reset_index(drop=True)." if is_float_timed(index) else ""


def _ticks_and_size(index: pd.Index, step: Step | None) -> tuple[Array, float] | None:
    """Return the index as rising numbers and the size of a step among them, or None if it is no clock."""
    if isinstance(step, pd.Timedelta) and is_timed(index):
        return index.asi8, step / pd.Timedelta(1, unit=index.unit)
    if isinstance(step, float) and is_float_timed(index):
        return _rising_floats(index), step
    counts = pd.api.types.is_integer_dtype(index) or isinstance(index, pd.PeriodIndex)
    if not counts or not index.is_monotonic_increasing or not index.is_unique:
        return None
    ticks = index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy(dtype=np.int64)
    size = np.gcd.reduce(np.diff(ticks))
    # Numbers that mostly differ by more than their divisor are, say, the rows of a selection.
    return (ticks, size) if size == np.median(np.diff(ticks)) else None


def on_grid(index: pd.Index, step: Step | None) -> tuple[pd.Index, Array]:
    """Return the index with its absent rows put back, and the position in it of each given row."""
    rows = np.arange(len(index))
    if len(index) < 2 or (clock := _ticks_and_size(index, step)) is None:
        return index, rows
    ticks, size = clock
    exact = np.diff(ticks) / size
    jumps = np.rint(exact)
    leeway = np.full(len(jumps), 2 * JITTER)
    if is_float_timed(index) and len(singles := exact[jumps == 1]):
        # The step of rounded floats is itself an estimate, whose error adds up over a long gap.
        leeway += (jumps - 1) * (singles.std() / np.sqrt(len(singles)) + abs(singles.mean() - 1))
    if (uneven := (np.abs(exact - jumps) > leeway) | (jumps < 1)).any():
        row = np.flatnonzero(uneven)[0] + 1
        raise DataError(
            f"Row {row} ({index[row]}) comes {shown_step(abs(index[row] - index[row - 1]))} after the one before, "
            f"which is not a whole number of steps of {shown_step(step)}. Put the data on a regular grid first, for "
            "example with .resample(...).mean(), or keep their times with a model in continuous time: "
            f"HSMM(..., dwell=dwell.Exponential()).{_if_not_times(index)}"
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
        grid = index[before] + pd.to_timedelta(np.rint(offsets * size).astype(int), unit=index.unit)
    elif is_float_timed(index):
        grid = pd.Index(np.interp(np.arange(len(before)), positions, index.to_numpy(dtype=float)), dtype=index.dtype)
    elif isinstance(index, pd.PeriodIndex):
        grid = pd.PeriodIndex.from_ordinals(ticks[before] + offsets * size, freq=index.freq)
    else:
        warn(
            f"The index skips {len(before) - len(index)} numbers (most of them before {index[row]}), which are taken "
            "as missing steps. If the rows are consecutive, use .reset_index(drop=True).",
            DataWarning,
        )
        grid = pd.Index(ticks[before] + offsets * size)
    return grid.rename(index.name), positions


def continued(index: pd.Index, step: pd.Timedelta | None, count: int) -> pd.Index:
    """Return the ``count`` labels that follow a recording's last."""
    ahead = np.arange(1, count + 1)
    if step is not None and is_timed(index):
        return pd.Index(index[-1] + ahead * step, name=index.name)
    if (float_step := gridded_float_step(index)) is not None:
        decimals = 9 - int(np.log10(float_step))  # This gives 0.3, and not 0.30000000000000004.
        return pd.Index(np.round(float(index[-1]) + ahead * float_step * _direction(index), decimals), name=index.name)
    if isinstance(index, pd.PeriodIndex) and index.is_monotonic_increasing:
        size = index.asi8[-1] - index.asi8[-2] if len(index) > 1 else index.freq.n
        return pd.PeriodIndex.from_ordinals(index.asi8[-1] + ahead * size, freq=index.freq, name=index.name)
    if pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing:
        return pd.Index(index[-1] + ahead * (index[-1] - index[-2] if len(index) > 1 else 1), name=index.name)
    return pd.RangeIndex(len(index), len(index) + count)


def steps_between(earlier: pd.Index, later: pd.Index, step: pd.Timedelta | None) -> int:
    """Count the steps that are absent between two recordings, or return 0 if their indexes cannot say."""
    if step is not None and is_timed(earlier) and later.dtype.kind == earlier.dtype.kind:
        return round((later[0] - earlier[-1]) / step) - 1
    if (float_step := gridded_float_step(earlier)) is not None and is_float_timed(later) and np.isfinite(later[0]):
        return round((float(later[0]) - float(earlier[-1])) * _direction(earlier) / float_step) - 1
    return 0


def as_duration(name: str, value: Length) -> float | pd.Timedelta:
    """Return a positive number of steps, or a length of time such as "7.5h"."""
    result: float | pd.Timedelta
    try:
        if isinstance(value, str) and re.search("[A-Za-z:]", value):
            result = pd.Timedelta(re.sub(r"(?<=[\d ])d\b", "D", value))
        else:
            result = pd.Timedelta(value) if isinstance(value, timedelta | np.timedelta64) else float(value)
        positive = result > pd.Timedelta(0) if isinstance(result, pd.Timedelta) else 0 < result < np.inf
    except (TypeError, ValueError):
        positive = False
    if not positive or isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} must be a positive number of steps or a duration such as '7.5h', not {value!r}.")
    return result


def in_steps(name: str, value: Length, step: pd.Timedelta | None) -> float:
    """Return a number of steps, or a duration such as "7.5h", as a number of steps."""
    duration = as_duration(name, value)
    if not isinstance(duration, pd.Timedelta):
        return duration
    if step is None:
        raise ModelError(f"{name} is given as {value!r}, but the data have no time index. Give it in steps.")
    return duration / step


def on_clock(time: Any, index: pd.Index, what: str) -> pd.Timestamp:
    """Return a time that can be compared with the index. One without a zone is read on the recording's own clock."""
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
    """Say which times are from ``start`` and before ``stop``."""
    kept = np.ones(len(index), bool)
    if start is not None:
        kept &= index >= on_clock(start, index, "start")
    if stop is not None:
        kept &= index < on_clock(stop, index, "stop")
    if not kept.any() and len(index):
        raise DataError(f"The recording runs from {index[0]} to {index[-1]}, so start and stop leave none of it.")
    return kept
