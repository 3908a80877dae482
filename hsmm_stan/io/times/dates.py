"""From text cells to timestamps. Nothing here depends on the locale or the time zone of the machine."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.options import as_zone
from hsmm_stan.io.recording import YEARS, Notes
from hsmm_stan.io.times.spellings import SECOND, ZONE_NAME, date_readings, read_clock, split_stamp, time_kind

DateOrder = bool | Literal["year first"] | None  # True for the day first, and False for the month

DAY = 86400 * SECOND
_ISO = re.compile(r"(19|20)\d\d-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?", re.ASCII)
_EVEN_DAYS = 1.2  # Dates are evenly spaced if their gaps differ by less than this factor, as those of months do.


def parse_clocks(cells: pd.Series) -> np.ndarray:
    """Nanoseconds since midnight, for cells without a date."""
    return _parse_clocks([split_stamp(cell)[1] or "?" for cell in cells], cells)[0]


def _parse_clocks(clocks: Sequence[str], cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    codes, texts = pd.factorize(np.array(clocks, dtype=object))
    parsed = [read_clock(text) for text in texts]
    if None in parsed:
        raise _unreadable(cells, np.argmax(codes == parsed.index(None)))
    nanoseconds, offsets = zip(*parsed, strict=True)
    return np.array(nanoseconds, dtype=np.int64)[codes], np.array(offsets, dtype=float)[codes]


def _unreadable(cells: pd.Series, position: int | np.integer, why: str = "is not a date or time") -> DataError:
    return DataError(f"Row {cells.index[position]} holds {cells.iloc[position][:60]!r}, which {why}. Correct the row.")


def parse_stamps(
    cells: pd.Series,
    day_first: bool | None,
    notes: Notes,
    *,
    context: Sequence[str] = (),
    usual: DateOrder = None,
    zone: dt.tzinfo | None = None,
) -> pd.DatetimeIndex:
    """Timestamps. If the cells give offsets, they are in `zone`, the zone that they name, or at the first offset.

    Dates such as 03/04 are settled by `day_first`, the other cells, the `context` (cells elsewhere in the file), and
    last by the format's `usual` spelling.
    """
    texts = cells.to_numpy()
    if all(_ISO.fullmatch(text) for text in texts):
        quick = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not quick.hasnans:
            return quick.as_unit("ns")
    dates, clocks = zip(*map(split_stamp, texts), strict=True)
    clock, offsets = _parse_clocks(clocks, cells)
    if (clock > DAY + SECOND).any():
        raise _unreadable(cells, np.argmax(clock > DAY + SECOND))
    codes, spellings = pd.factorize(np.array(dates, dtype=object))
    readings = [date_readings(spelling) for spelling in spellings]

    orders = ["dmy", "mdy", "ymd"]
    for index, reading in enumerate(readings):
        possible = [order for order in orders if order in reading and reading[order].year in YEARS]
        if not possible:
            why = "is not a plausible date in the spelling of the rows above" if reading else "is not a date or time"
            raise _unreadable(cells, np.argmax(codes == index), why)
        orders = possible
    days = {order: np.array([reading[order] for reading in readings], "M8[ns]").view("i8")[codes] for order in orders}
    order = _settle_order({order: day + clock for order, day in days.items()}, cells, day_first, context, usual, notes)
    if any(re.match(r"00\d\d\D", spelling) or re.search(r"\D00\d\d$", spelling) for spelling in spellings):
        notes.add(f"The year is written without its century and was taken as {readings[0][order].year}.")
    return _with_offsets(days[order] + clock, offsets, cells, zone, notes)


def _settle_order(
    times: dict[str, np.ndarray],
    cells: pd.Series,
    day_first: bool | None,
    context: Sequence[str],
    usual: DateOrder,
    notes: Notes,
) -> str:
    first = next(iter(times))
    numeric = not re.search(r"[^\W\d]{3}", split_stamp(cells.iloc[0])[0])
    if day_first is not None and numeric and times.keys() != {"ymd"}:
        order = "dmy" if day_first else "mdy"
        if order not in times:
            raise DataError(f"The dates do not fit day_first={day_first}. Leave the option out.")
        return order
    if all(np.array_equal(other, times[first]) for other in times.values()):
        return first
    orders = [order for order in times if _runs_on(times[order])] or list(times)
    if usual == "year first" and "ymd" in orders:
        orders = ["ymd"]
    usual = None if usual == "year first" else usual
    if len(orders) > 1:
        orders = [order for order in orders if order != "ymd"]
    for cell in context:
        fitting = [order for order in orders if order in date_readings(split_stamp(cell)[0])]
        orders = fitting or orders
    if len(orders) > 1 and not np.array_equal(times["dmy"], times["mdy"]):
        if usual is None and re.match(r"\d+\. ?\d+\.", cells.iloc[0]):
            usual = True
        if usual is None:
            raise DataError(
                f"Dates such as {cells.iloc[0][:40]!r} could have the day or the month first, and nothing else in "
                "the file settles it. Pass day_first=True or day_first=False."
            )
        orders = ["dmy" if usual else "mdy"]
    leading = {"d": "day", "m": "month", "y": "year"}[orders[0][0]]
    notes.add(f"Dates were read with the {leading} first.")
    return orders[0]


def _runs_on(times: np.ndarray) -> bool:
    """Whether this reading gives an unbroken recording: one that runs through a midnight, or has evenly spaced days."""
    times = np.unique(times)
    gaps, new_day = np.diff(times), np.diff(times // DAY) > 0
    if new_day.all():
        return len(gaps) > 0 and gaps.max() < _EVEN_DAYS * gaps.min()
    return bool((gaps[new_day] <= DAY).any())


def named_zone(cells: pd.Series) -> dt.tzinfo | None:
    """The zone that the first stamp names, as in "2022-03-27 02:00+0100 [Europe/London]"."""
    name = re.search(rf"({ZONE_NAME})$", cells.iloc[0])
    try:
        return as_zone(name[1].strip("[]")) if name else None
    except DataError:
        return None


def _with_offsets(
    wall: np.ndarray, offsets: np.ndarray, cells: pd.Series, zone: dt.tzinfo | None, notes: Notes
) -> pd.DatetimeIndex:
    given = ~np.isnan(offsets)
    if not given.any():
        return pd.DatetimeIndex(wall.view("M8[ns]"))
    if not given.all():
        raise _unreadable(cells, np.argmin(given), "has no offset from UTC although other rows have")
    utc = wall - offsets.astype(np.int64) * 60 * SECOND
    shown = zone or named_zone(cells) or dt.timezone(dt.timedelta(minutes=offsets[np.argmin(utc)]))
    times = pd.DatetimeIndex(utc.view("M8[ns]")).tz_localize("UTC").tz_convert(shown)
    if zone is None and np.ptp(offsets) > 0 and (times.tz_localize(None).asi8 != wall).any():
        notes.repair(
            f"The offset from UTC changes within the file; all times were put on one clock, {shown}. "
            "Pass timezone= for local times of day."
        )
    return times


def parse_start(
    text: str, day_first: bool | None, notes: Notes, *, context: Sequence[str] = (), usual: DateOrder = None
) -> pd.Timestamp:
    """The start that a device header states."""
    if time_kind(text) != "stamp":
        raise DataError(f"The start {text[:60]!r} in the header is not a date and time. Correct the header.")
    cell = pd.Series([text], index=["'start' of the header"], dtype=object)
    return parse_stamps(cell, day_first, notes, context=context, usual=usual)[0]
