"""Rows that are whole months apart. No fixed step fits them, since months differ in length."""

import numpy as np
import pandas as pd


def in_months(times: pd.DatetimeIndex) -> tuple[np.ndarray, pd.DatetimeIndex] | None:
    """The place of each sorted time on a monthly, quarterly or yearly index, and that index; None for other times."""
    if len(times) < 3 or (times[-1] - times[0]).days < 28 * (len(times) - 1):
        return None
    wall = times.tz_localize(None)
    months = (wall.year * 12 + wall.month).to_numpy(np.int64)
    gaps = np.diff(months)
    if gaps.min() < 1 or np.median(gaps) > 2 * (step := int(np.gcd.reduce(gaps))):
        return None
    offset = pd.DateOffset(months=step) if wall[0].day > 1 else pd.offsets.MonthBegin(step)
    places = (months - months[0]) // step
    index = pd.date_range(
        wall[0], periods=places[-1] + 1, freq=pd.offsets.MonthEnd(step) if wall.is_month_end.all() else offset
    ).as_unit("ns")
    if not index[places].equals(wall):
        return None
    if times.tz is not None:
        index = pd.DatetimeIndex(
            index.tz_localize(times.tz, np.ones(len(index), dtype=bool), "shift_forward"), freq="infer"
        )
    return (places, index.rename("time")) if index.freq is not None else None
