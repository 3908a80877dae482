"""Give a diary's entries their dates. Where those can be read in several ways, the recording's own days decide."""

import datetime as dt
import itertools
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan.data.time_axis import on_clock
from hsmm_stan.errors import DataError
from hsmm_stan.io.diaries.columns import Dating, Diary
from hsmm_stan.io.diaries.typed_times import with_year
from hsmm_stan.io.recording import YEARS, Notes, counted
from hsmm_stan.io.times.day_numbers import day_number
from hsmm_stan.io.times.spellings import date_readings, read_clock, split_stamp

_DAY = pd.Timedelta(days=1)
_NOON = _DAY / 2  # A bed time before noon belongs to the evening before.
_FIRST_NIGHT_ENDS = pd.Timedelta(hours=4)  # A recording that starts in the small hours starts within its first night.
_LONGEST_NIGHT = _DAY  # A longer time in bed comes from a mistyped date.
_LONGEST_BY_CLOCK = pd.Timedelta(hours=16)  # Without dates, a longer one comes from a 12-hour clock without AM and PM.
_ORDERS = ("dmy", "mdy", "ymd")
_SHOWN = 3  # A warning gives the reasons for so many entries, and counts the others.
_MEANINGS = {"evening": "the evening before", "bed": "going to bed", "morning": "the morning after"}


class _Unusable(Exception):
    """An entry cannot be placed, for the reason given."""


def place(
    diary: Diary, rows: pd.DataFrame, index: pd.DatetimeIndex, zone: dt.tzinfo | None, notes: Notes
) -> pd.DataFrame:
    """The "row", "start", "end" and "type" of the usable entries among one person's rows, on the recording's clock."""
    wall = index[[0, -1]].tz_localize(None)
    rows = rows.assign(**{name: rows[name].map(lambda cell: with_year(cell, *wall)) for name in ("date", "end_date")})
    undated = diary.date_column is None and not any(
        split_stamp(cell)[0] and split_stamp(cell)[1] for cell in [*rows["start"], *rows["end"]]
    )
    datings = diary.datings
    if undated:
        rows, datings = _dated_from(rows, (wall[0] - _FIRST_NIGHT_ENDS).normalize(), notes), ("evening",)
    readings = {
        (order, dating): _read(rows, order, dating, index, zone)
        for dating, order in itertools.product(datings, _possible_orders(diary.entries))
    }
    scores = {way: _within(entries, index) for way, (entries, _) in readings.items()}
    best = [way for way, score in scores.items() if score == max(scores.values())]
    order, dating = best[0]
    entries, faults = readings[best[0]]
    rivals = [way for way in best if not readings[way][0].equals(entries)] if max(scores.values()) > (0, 0) else []
    if ("mdy", dating) in rivals and not any(
        re.match(r"\d+\. ?\d+\.", cell) for cell in [*rows["date"], *rows["start"]]
    ):
        raise DataError("Its dates fit the recording with the day or the month first. Write them as 2024-03-01.")
    if dating != datings[0] or any(way[0] == order for way in rivals):
        notes.repair(
            f"The dates in {diary.date_column!r} were taken as those of {_MEANINGS[dating]}. To settle it, name the "
            "column 'evening date', 'bed date' or 'morning date'."
        )
    if (wrong := entries["end"] <= entries["start"]).any():
        row, start, end = entries[wrong].iloc[0][["row", "start", "end"]]
        raise DataError(
            f"The entry from {start}, in row {row}, ends at {end}, which is no later. Check the date of its end."
        )
    reasons = "; ".join(faults[:_SHOWN]) + (f"; and {len(faults) - _SHOWN} more" if len(faults) > _SHOWN else "")
    if entries.empty and faults:
        raise DataError(f"No entry can be used: {reasons}. Write dates and times such as 2024-03-01 22:30.")
    if faults:
        notes.repair(f"Skipped {len(faults)} of its entries: {reasons}.")
    return entries


def overlapping(entries: pd.DataFrame) -> np.ndarray:
    """Which entries share time with another."""
    starts, ends = entries["start"].to_numpy("M8[ns]"), entries["end"].to_numpy("M8[ns]")
    begun, over = np.searchsorted(np.sort(starts), ends), np.searchsorted(np.sort(ends), starts, "right")
    return begun - over > 1


def _within(entries: pd.DataFrame, index: pd.DatetimeIndex) -> tuple[int, int]:
    """How well a reading suits the recording: the nights that have a time in it to themselves, then all entries."""
    if entries.empty:
        return 0, 0
    inside = (entries["start"] <= index[-1]) & (entries["end"] > index[0]) & (entries["end"] > entries["start"])
    nights = entries[inside & (entries["type"] == "night")]
    return int((~overlapping(nights)).sum()), int(inside.sum())


def _possible_orders(entries: pd.DataFrame) -> list[str]:
    """The orders of day, month and year that read the most dates of the whole diary, whoever's they are."""
    cells = pd.unique(entries[["start", "end", "date", "end_date"]].to_numpy().ravel())
    dates = [date_readings(split_stamp(cell)[0]) for cell in cells]
    counts = {order: sum(order in date for date in dates) for order in _ORDERS}
    return [order for order, count in counts.items() if count == max(counts.values())]


def _dated_from(rows: pd.DataFrame, first: pd.Timestamp, notes: Notes) -> pd.DataFrame:
    """Nights that are numbered, or named by the weekday of their evening, counted from the recording's first."""
    days = rows["day"].mask(rows["day"] == "").ffill().fillna("")
    numbers = [day_number(re.sub(r"(?i)^n(ight)?", "", day)) for day in days]
    if None in numbers:
        row, day = (column.iloc[numbers.index(None)] for column in (rows["row"], days))
        raise DataError(f"Row {row} gives its day as {day!r}. Write a date such as 2024-03-01, or the night's number.")
    offsets = np.array(numbers, int)
    if any(re.search(r"\d", day) for day in days):
        offsets -= min(1, offsets.min())
    else:
        nights = ~rows["row"].duplicated().to_numpy()
        offsets = pd.Series(np.cumsum(np.diff(offsets[nights], prepend=first.isoweekday()) % 7), rows["row"][nights])[
            rows["row"]
        ].to_numpy()
    dates = [str((first + int(offset) * _DAY).date()) for offset in offsets]
    if dates:
        notes.repair(
            f"It has no dates, so its nights were counted from the recording's first: row {rows['row'].iloc[0]} begins "
            f"on the evening of {dates[0]}. If that is wrong, add a column 'evening date'."
        )
    return rows.assign(date=dates)


def _read(
    rows: pd.DataFrame, order: str, dating: Dating, index: pd.DatetimeIndex, zone: dt.tzinfo | None
) -> tuple[pd.DataFrame, list[str]]:
    """The entries under one reading of the dates, and what is wrong with each that is left out."""
    placed, faults, nights_in_row = [], [], Counter(rows["row"][rows["type"] == "night"])
    for entry in rows.itertuples():
        try:
            times = _span(entry, order, dating)
        except _Unusable as reason:
            night = f"night {entry.day} of " if nights_in_row[entry.row] > 1 else ""
            faults.append(f"{night}row {entry.row} {reason}")
            continue
        times = tuple(time.tz_convert(zone) if zone and time.tz else time for time in times)
        placed.append((entry.row, *(on_clock(time, index, "A diary") for time in times), entry.type))
    entries = pd.DataFrame(placed, columns=["row", "start", "end", "type"])
    return entries.drop_duplicates(["start", "end", "type"]), faults


def _span(entry: Any, order: str, dating: Dating) -> tuple[pd.Timestamp, ...]:
    if not entry.type:
        raise _Unusable("has no type")
    (start_day, start, start_zone), (end_day, end, end_zone) = (
        _time(entry.start, order, "start"),
        _time(entry.end, order, "end"),
    )
    is_night, by_clock = entry.type == "night", start_day is None or end_day is None
    if end_day is None and entry.end_date:
        end_day = _day(entry.end_date, order)
    if start_day is None and (entry.date or end_day is None):
        day = _day(entry.date, order) + entry.days_after * _DAY
        if dating == "morning" and is_night and end_day is None:
            end_day = day
        elif dating == "morning" and entry.beside_night:  # A morning's form asks about the naps of the day before.
            start_day = day - _DAY
        else:
            # Beside the date of its end, one for a bed time in the small hours can only be that of the evening.
            of_evening = dating == "evening" if end_day is None else end_day > day
            start_day = day + _DAY * int(of_evening and is_night and start < _NOON)
    if start_day is None:
        assert end_day is not None
        start_day = end_day + end - (end - start) % _DAY - start
    elif end_day is None:
        end_day = start_day + start + (end - start) % _DAY - end
    length = end_day + end - start_day - start
    if is_night and length > (_LONGEST_BY_CLOCK if by_clock else _LONGEST_NIGHT):
        raise _Unusable(f"lasts {counted(round(length / pd.Timedelta(hours=1)), 'hour')}, so a date, AM or PM is wrong")
    if by_clock and length <= pd.Timedelta(0):
        raise _Unusable("ends no later than it starts")
    return (start_day + start).tz_localize(start_zone), (end_day + end).tz_localize(end_zone)


def _time(cell: str, order: str, side: str) -> tuple[pd.Timestamp | None, pd.Timedelta, dt.tzinfo | None]:
    """The day if the cell has one, the time since its midnight, and any offset from UTC."""
    if not cell:
        raise _Unusable(f"has no {side}")
    date, clock = split_stamp(cell)
    reading = read_clock(clock) if clock else None
    if reading is None or reading[0] >= 2 * _DAY.value:
        raise _Unusable(f"has the {side} {cell[:40]!r}, which is no time")
    zone = None if np.isnan(reading[1]) else dt.timezone(dt.timedelta(minutes=reading[1]))
    return _day(date, order) if date else None, pd.Timedelta(reading[0]), zone


def _day(cell: str, order: str) -> pd.Timestamp:
    day = date_readings(split_stamp(cell)[0]).get(order)
    if day is None or day.year not in YEARS:
        raise _Unusable(f"has the date {cell[:40]!r}, which cannot be read" if cell else "has no date")
    return pd.Timestamp(day)
