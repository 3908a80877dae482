"""From text cells to timestamps. Nothing here depends on the locale or the time zone of the machine."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import plain
from hsmm_stan.io.recording import NO_DATE, YEARS, Notes

SECOND = 10**9
DAY = 86400 * SECOND

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic des",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4}
_ZONE_HOURS |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(\d{1,3}):([0-5]\d)(?::([0-5]\d|60)(?:[.,:](\d{1,9})\d*)?)?\s*(?:([ap])\.? ?m\.?)?"
    rf"\s*({'|'.join(_ZONE_HOURS)})?\s*(?:([+-])([01]?\d)(?::?([0-5]\d))?)?\s*(?:\[[\w/+-]+\])?",
    re.IGNORECASE | re.ASCII,
)
_CLOCK_START = re.compile(r"(?<![\d:])\d{1,3}:\d\d")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d):?(\d\d):?(\d\d)?(.*))?")
_DATE = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )??(\d{1,4}|[^\W\d]{3,10})(?:st|nd|rd|th)?(?:[-/ 年]|\. ?)(\d{1,2}|[^\W\d]{3,10})"
    r"(?:st|nd|rd|th)?(?:[-/ 月]|[.,] ?)(\d{1,4})[.日]?"
)
_DATE_THEN_CLOCK = re.compile(r"(\d+[-/.]\d+[-/.]\d+)[ T](\d+:\d\d[ -~]*)", re.ASCII)
_RESPELLED = (
    (re.compile(r"(\S+[-/.]\d+) (\d\d?)\.(\d\d)\.(\d\d)"), r"\1 \2:\3:\4"),  # 31.1.2024 13.45.00
    (re.compile(r"(\d\d)([A-Za-z]{3})(\d\d|\d{4})(?:[: ](\d\d?:.*))?"), r"\1-\2-\3 \4"),  # 31JAN2024:13:45:00
    (re.compile(r"(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? (\d+[-/.]\w+[-/.]\d+)"), r"\2 \1"),  # 13:45 31/01/2024
)
_ELAPSED_DAYS = re.compile(r"(\d{1,4}) days?,? (\d\d?:.*)")
_ISO = re.compile(r"(19|20)\d\d-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?", re.ASCII)


def _split(cell: str) -> tuple[str, str]:
    """The date and the time of day in a cell; either may be empty."""
    if usual := _DATE_THEN_CLOCK.fullmatch(cell):
        return usual[1], usual[2]
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, rest = compact.groups()
        return f"{year}-{month}-{day}", f"{hour}:{minute}:{second or '00'}{rest}" if hour else ""
    for pattern, template in _RESPELLED:
        if match := pattern.fullmatch(cell):
            cell = match.expand(template)
    if elapsed := _ELAPSED_DAYS.fullmatch(cell):
        return str(NO_DATE.date() + dt.timedelta(days=int(elapsed[1]))), elapsed[2]
    clock = _CLOCK_START.search(cell)
    return (cell[: clock.start()].rstrip("Tt ,_-"), cell[clock.start() :]) if clock else (cell, "")


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, dt.date]:
    """The calendar dates that the text can be, by the order of its fields: "dmy", "mdy" or "ymd"."""
    match = _DATE.fullmatch(" ".join(text.split())) if len(text) < 50 else None
    if not match:
        return {}
    result = {}
    for order in ("dmy", "mdy", "ymd"):
        year, month, day = (match[1 + order.index(field)] for field in "ymd")
        if not (year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2):
            continue
        number = int(month) if month.isdecimal() else _MONTHS.get(plain(month)[:4], _MONTHS.get(plain(month)[:3], 0))
        century = 0 if int(year) >= 100 else 2000 if int(year) < 69 else 1900
        try:
            result[order] = dt.date(int(year) + century, number, int(day))
        except ValueError:
            continue
    if len(match[1]) == 4 and "ymd" in result:  # the year first leaves no doubt, and may sit among other spellings
        return dict.fromkeys(("dmy", "mdy", "ymd"), result["ymd"])
    return result


def _clock(text: str) -> tuple[int, float] | None:
    """Nanoseconds since midnight, and the offset from UTC in minutes (NaN if none is given)."""
    match = _CLOCK.fullmatch(text or "0:00")
    if not match:
        return None
    hours, minutes, seconds, fraction, half, zone, sign, offset_hours, offset_minutes = match.groups()
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half in "pP" else 0)
    offset = 60.0 * _ZONE_HOURS[zone.lower()] if zone else np.nan
    if sign:
        offset = (60 * int(offset_hours) + int(offset_minutes or 0)) * (1 if sign == "+" else -1)
    return (hour * 3600 + int(minutes) * 60 + int(seconds or 0)) * SECOND + int((fraction or "").ljust(9, "0")), offset


def time_kind(cell: str) -> str | None:
    """Whether a cell is a "date", a "clock" time, a "stamp" with both, or none of them. Bare digits are none."""
    if len(cell) > 80 or cell.isdigit():
        return None
    date, clock = _split(cell)
    if not (date or clock) or (date and not _readings(date)) or _clock(clock) is None:
        return None
    return "stamp" if date and clock else "date" if date else "clock"


def parse_clocks(cells: pd.Series) -> np.ndarray:
    """Nanoseconds since midnight, for cells without a date."""
    return _parse_clocks([_split(cell)[1] or "?" for cell in cells], cells)[0]


def _parse_clocks(clocks: Sequence[str], cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    codes, texts = pd.factorize(np.array(clocks, dtype=object))
    parsed = [_clock(text) for text in texts]
    if None in parsed:
        raise _unreadable(cells, np.argmax(codes == parsed.index(None)))
    nanoseconds, offsets = zip(*parsed, strict=True)
    return np.array(nanoseconds, dtype=np.int64)[codes], np.array(offsets, dtype=float)[codes]


def _unreadable(cells: pd.Series, position: int | np.integer, why: str = "is not a date or time") -> DataError:
    return DataError(f"Row {cells.index[position]} holds {cells.iloc[position][:60]!r}, which {why}. Correct the row.")


def parse_stamps(
    cells: pd.Series, day_first: bool | None, notes: Notes, *, context: Sequence[str] = (), usual: bool | None = None
) -> pd.DatetimeIndex:
    """Timestamps, at the first row's offset from UTC if the cells give one.

    Dates such as 03/04 are settled by `day_first`, the other cells, the `context` (cells elsewhere in the file), and
    last by whether the day comes first in the format's `usual` spelling.
    """
    texts = cells.to_numpy()
    if all(_ISO.fullmatch(text) for text in texts):
        quick = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not quick.hasnans:
            return quick.as_unit("ns")
    dates, clocks = zip(*map(_split, texts), strict=True)
    clock, offsets = _parse_clocks(clocks, cells)
    if (clock > DAY + SECOND).any():
        raise _unreadable(cells, np.argmax(clock > DAY + SECOND))
    codes, spellings = pd.factorize(np.array(dates, dtype=object))
    readings = [_readings(spelling) for spelling in spellings]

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
    return _with_offsets(days[order] + clock, offsets, cells, notes)


def _settle_order(
    times: dict[str, np.ndarray],
    cells: pd.Series,
    day_first: bool | None,
    context: Sequence[str],
    usual: bool | None,
    notes: Notes,
) -> str:
    first = next(iter(times))
    numeric = not re.search(r"[^\W\d]{3}", _split(cells.iloc[0])[0])
    if day_first is not None and numeric and times.keys() != {"ymd"}:
        order = "dmy" if day_first else "mdy"
        if order not in times:
            raise DataError(f"The dates do not fit day_first={day_first}. Leave the option out.")
        return order
    if all(np.array_equal(other, times[first]) for other in times.values()):
        return first
    orders = [order for order in times if _runs_on(times[order])] or list(times)
    if len(orders) > 1:
        orders = [order for order in orders if order != "ymd"]
    for cell in context:
        fitting = [order for order in orders if order in _readings(_split(cell)[0])]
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
        return len(gaps) > 0 and gaps.max() < 1.2 * gaps.min()
    return bool((gaps[new_day] <= DAY).any())


def _with_offsets(wall: np.ndarray, offsets: np.ndarray, cells: pd.Series, notes: Notes) -> pd.DatetimeIndex:
    given = ~np.isnan(offsets)
    if not given.any():
        return pd.DatetimeIndex(wall.view("M8[ns]"))
    if not given.all():
        raise _unreadable(cells, np.argmin(given), "has no offset from UTC although other rows have")
    utc = wall - offsets.astype(np.int64) * 60 * SECOND
    zone = dt.timezone(dt.timedelta(minutes=offsets[np.argmin(utc)]))
    if np.ptp(offsets) > 0:
        notes.repair(f"The offset from UTC changes within the file; all times were put on one clock, from {zone} on.")
    return pd.DatetimeIndex(utc.view("M8[ns]")).tz_localize("UTC").tz_convert(zone)


def parse_start(
    text: str, day_first: bool | None, notes: Notes, *, context: Sequence[str] = (), usual: bool | None = None
) -> pd.Timestamp:
    """The start that a device header states."""
    if time_kind(text) != "stamp":
        raise DataError(f"The start {text[:60]!r} in the header is not a date and time. Correct the header.")
    cell = pd.Series([text], index=["'start' of the header"], dtype=object)
    return parse_stamps(cell, day_first, notes, context=context, usual=usual)[0]
