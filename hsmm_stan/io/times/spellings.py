"""The ways in which one cell spells a date, a time of day, or both."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache

import numpy as np

from hsmm_stan.io.names import plain
from hsmm_stan.io.recording import NO_DATE

SECOND = 10**9
SPREADSHEET_DAYS_TO_1970 = 25569
DOTTED_CLOCK = re.compile(  # 23.50.00, 23-50-00 or 23h50
    r"([01]?\d|2[0-4])(?:([.-])[0-5]\d\2[0-5]\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?|h[0-5]\d)", re.ASCII
)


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
ZONE_NAME = r"\[[\w/+-]+\]|(?<= )[A-Za-z]+/[\w/+-]+"
_CLOCK = re.compile(
    r"(\d{1,3}):([0-5]\d)(?::([0-5]\d|60)(?:[.,:](\d{1,9})\d*)?)?\s*(?:([ap])\.? ?m\.?)?"
    rf"\s*({'|'.join(_ZONE_HOURS)})?\s*(?:([+-])([01]?\d)(?::?([0-5]\d))?)?\s*(?:{ZONE_NAME})?",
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
    (re.compile(r"(.+[-/. ]\d+)[ T_-](\d\d?)([.-])(\d\d)\3(\d\d)(\D.*)?"), r"\1 \2:\4:\5\6"),  # 31.1.2024 13.45.00
    (re.compile(r"(\d+[-/.]\w+[-/.]\d+),? (?:kl\.? |klo )?(\d\d?)[.h](\d\d)"), r"\1 \2:\3"),  # 31.1.2024 13.45
    (re.compile(r"(\d\d)([A-Za-z]{3})(\d\d|\d{4})(?:[: ](\d\d?:.*))?"), r"\1-\2-\3 \4"),  # 31JAN2024:13:45:00
    (re.compile(r"(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? (\d+[-/.]\w+[-/.]\d+)"), r"\2 \1"),  # 13:45 31/01/2024
)
_ELAPSED_DAYS = re.compile(r"(\d{1,4}) days?,? (\d\d?:.*)")


def split_stamp(cell: str) -> tuple[str, str]:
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
def date_readings(text: str) -> dict[str, dt.date]:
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
    if len(match[1]) == 4 and "ymd" in result:  # The year first leaves no doubt, and may sit among other spellings.
        return dict.fromkeys(("dmy", "mdy", "ymd"), result["ymd"])
    return result


def from_serial_day(cell: str) -> str | None:
    """The date, and any time, that a spreadsheet's count of days such as 45355.5 stands for."""
    if not re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", cell, re.ASCII):  # These are the years from 1954 to 2119.
        return None
    seconds = round((float(cell.replace(",", ".")) - SPREADSHEET_DAYS_TO_1970) * 86400)
    return str(np.datetime64(seconds, "s")).replace("T", " ")


def read_clock(text: str) -> tuple[int, float] | None:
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
    date, clock = split_stamp(cell)
    if not (date or clock) or (date and not date_readings(date)) or read_clock(clock) is None:
        return None
    return "stamp" if date and clock else "date" if date else "clock"
