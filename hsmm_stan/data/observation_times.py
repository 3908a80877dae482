"""A recording's index as times of its own, for a model in continuous time."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan._types import Array
from hsmm_stan.data.time_axis import is_timed, on_clock, require_later
from hsmm_stan.data.vocabulary import names_time
from hsmm_stan.errors import DataError, DataWarning

HOUR = pd.Timedelta(hours=1)  # Dates have no unit of their own but their resolution, which must not change a result.


def elapsed(index: pd.Index, origin: Any) -> Array:
    """Return the time from an origin to each label: in hours for dates and durations, and else in the index's unit."""
    if is_timed(index):
        return ((index - origin) / HOUR).to_numpy(dtype=float)
    if pd.api.types.is_signed_integer_dtype(index) and isinstance(origin, int | np.integer):
        return (index.to_numpy(dtype=np.int64) - origin).astype(float)  # Ticks of a clock may outrun a float's digits.
    return index.to_numpy(dtype=float, na_value=np.nan) - float(origin)


def after(origin: Any, lengths: Array) -> pd.Index:
    """This is the reverse of ``elapsed``, for one origin or an index of them."""
    return pd.Index(origin + (pd.to_timedelta(lengths, unit="h").round("us") if _is_time(origin) else lengths))


def _is_time(origin: Any) -> bool:
    return isinstance(origin, pd.Timestamp | pd.Timedelta | pd.DatetimeIndex | pd.TimedeltaIndex)


def checked_times(index: pd.Index) -> pd.Index:
    """Return an index that holds increasing times, or say why it does not."""
    if not is_timed(index) and index.dtype.kind not in "iuf":
        raise DataError(
            f"In continuous time the index must hold numbers, dates or durations, not labels such as {index[0]!r}. "
            "Convert them, for example with pd.to_datetime or .to_timestamp()."
        )
    require_later(index, index.asi8 if is_timed(index) else index.to_numpy(dtype=float, na_value=np.nan))
    return index


def warn_of_times_left_in_columns(tables: Iterable[object], used: Collection[str | None]) -> None:
    """Warn if the first table's index may only number its rows, and a column that is not ``used`` holds times."""
    first, *others = tables
    index = getattr(first, "index", None)
    if not isinstance(index, pd.Index) or index.dtype.kind != "i" or index.name is not None:
        return
    for table in (table for table in (first, *others) if isinstance(table, pd.DataFrame)):
        for name, column in table.items():
            if name not in used and (column.dtype.kind in "mM" or names_time(name)):
                warn(
                    f"The index seems only to number the rows, but it is taken as their times. If {name!r} "
                    f"holds the times, use .set_index({name!r}).",
                    DataWarning,
                )
                return


def times_like(index: pd.Index, times: Any, what: str) -> pd.Index:
    """Return a user's time, or list of times, in a form that can be set beside a recording's index."""
    given = list(times) if pd.api.types.is_list_like(times) else [times]
    if isinstance(index, pd.DatetimeIndex) and given:
        return pd.DatetimeIndex([on_clock(time, index, what) for time in given], name=index.name)
    result = pd.Index(given, name=index.name)
    if isinstance(index, pd.TimedeltaIndex) and result.dtype.kind not in "biuf":
        result = pd.to_timedelta(result, errors="coerce")
    suits = result.dtype.kind == "m" if is_timed(index) else result.dtype.kind in "iuf" and np.isfinite(result).all()
    if not given or not suits or result.hasnans:
        raise DataError(f"{what} must be one or more times like those of the data, such as {index[-1]}, not {times!r}.")
    return result
