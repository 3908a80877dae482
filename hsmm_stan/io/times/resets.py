"""Clocks that were set back, by travel or by a reset. Sorting such rows would shuffle the recording."""

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.recording import Notes, spell
from hsmm_stan.io.times.dates import SECOND

_HALF_HOUR = 1800 * SECOND  # Nearly all time zones are a whole number of these apart.
_FURTHEST_ZONE = 28 * _HALF_HOUR  # A clock that goes back further has lost a date, and the time between is unknown.
_LEAST_JUMP = 600 * SECOND  # A smaller one corrects a drift, and the rows that it repeats are averaged.
_RUN = 5  # So many rows on each side must agree with a jump, or else it is one mistyped time.
_MOST_JUMPS = 5  # With more, the rows are shuffled, or sorted by something other than time.
_STEADY_SHARE = 0.7  # Below this share of usual gaps the rows are events, which exports list in any order.


def _jumps_back(ticks: np.ndarray) -> tuple[list[int], float]:
    """The positions of the rows from which a steady clock runs on at an earlier time, and its step."""
    gaps = np.diff(ticks)
    back = np.flatnonzero(gaps < -_LEAST_JUMP) + 1
    if not 0 < len(back) <= _MOST_JUMPS:
        return [], np.nan
    step = float(np.median(gaps))
    if step <= 0 or (np.abs(gaps - step) < step / 2).mean() < _STEADY_SHARE:
        return [], step
    inner = [int(row) for row in back if _RUN <= row <= len(ticks) - _RUN]
    return [row for row in inner if ticks[row - 2] > ticks[row] and ticks[row - 1] > ticks[row + 1]], step


def _repeated(earlier: np.ndarray, later: np.ndarray, step: float) -> int:
    """How many of the later times fall on a step that an earlier row has."""
    return int(
        (pd.Index(np.unique(earlier)).get_indexer(later, method="nearest", tolerance=int(0.75 * step)) >= 0).sum()
    )


def undo_travel(times: pd.DatetimeIndex, copies: np.ndarray, rows: pd.Index, notes: Notes) -> pd.DatetimeIndex:
    """Put a clock that went back by whole hours or half hours, as on a journey, on its first setting throughout.

    A single hour is left to `settle_clock`, since it may be the end of summer time. A clock that shows only
    the hours from 1 to 12 may lack its AM and PM instead.
    """
    ticks = times.asi8
    jumps, step = _jumps_back(ticks)
    if (
        times.tz is not None
        or len(jumps) != 1
        or step > 2 * _HALF_HOUR
        or 1 <= times.hour.min() <= times.hour.max() <= 12
    ):
        return times
    row, moves = jumps[0], np.diff(ticks) - step
    shift = round(-moves[row - 1] / _HALF_HOUR) * _HALF_HOUR
    replayed = (np.arange(len(ticks)) >= row) & (ticks <= ticks[row - 1])
    # Rows that start again from the first are another subject's, and exact copies are a second download.
    within = ticks[row] > ticks[0] + step and replayed.any() and not copies[replayed].all()
    fits = abs(moves[row - 1] + shift) < step / 2 and 2 * _HALF_HOUR < shift <= _FURTHEST_ZONE
    if not (within and fits and _repeated(ticks[:row], ticks[replayed], step)):
        return times
    shifts = np.where(np.arange(len(ticks)) >= row, shift, 0)
    other_way = np.flatnonzero(np.abs(moves - shift) < step / 2) + 1
    returned = ""
    if len(other_way) == 1:
        shifts[other_way[0] :] -= shift
        returned = f", and forward as far at row {rows[other_way[0]]}"
    notes.repair(
        f"The clock was set back by {spell(pd.Timedelta(shift))} at row {rows[row]} ({times[row - 1]}){returned}, "
        "as on a journey. All times were kept on the first clock, so that durations are elapsed time. For local times "
        "of day, split the file there; to ignore the clock, pass time='none'."
    )
    return pd.DatetimeIndex((ticks + shifts).view("M8[ns]"))


def check_resets(times: pd.DatetimeIndex, rows: pd.Index, notes: Notes) -> None:
    """Speak up where a clock goes back, unless sorting makes one unbroken recording of the rows."""
    ticks = times.asi8
    jumps, step = _jumps_back(ticks)
    for row, end in zip(jumps, [*jumps[1:], len(ticks)], strict=False):
        later, others = ticks[row:end], np.r_[ticks[:row], ticks[end:]]
        overlaps = _repeated(ticks[:row], later, step) > 1
        following = others[others > later[-1]]
        gap = following.min() - later[-1] if len(following) else 0
        if not overlaps and gap <= max(_LEAST_JUMP, _RUN * step):
            continue
        what = f"The clock goes back at row {rows[row]}, from {times[row - 1]} to {times[row]}, as if it was reset."
        remedy = "Split the file there, or pass time='none' and epoch= to take the rows in order."
        if overlaps:
            raise DataError(
                f"{what} Rows then fall on the same step. {remedy} For several subjects pass subject_column=. "
                "A 12-hour clock needs AM and PM."
            )
        if gap > step * len(ticks):  # Sorted, the recording would be mostly this gap.
            raise DataError(f"{what} {remedy} If the times are right, sort the rows.")
        notes.repair(f"{what} The times were trusted, and may not be right. {remedy}")
