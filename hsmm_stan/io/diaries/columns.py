"""Find which columns of a diary say what, and list its entries as they were typed.

A row holds one night, or, as in GGIR's sleep log, all the nights of one person side by side.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io.diaries.headings import with_parts_joined, without_form_columns
from hsmm_stan.io.diaries.people import find_id_column, names_person
from hsmm_stan.io.diaries.typed_times import spelled_dates, spelled_times
from hsmm_stan.io.names import listed, plain
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.cells import Cells
from hsmm_stan.io.tables.listing import rows_below
from hsmm_stan.io.tables.numbers import is_missing
from hsmm_stan.io.tables.subjects import subject_labels
from hsmm_stan.io.tables.table import without_spacing
from hsmm_stan.io.times.spellings import split_stamp, time_kind

# A night's date is that of its evening, of the moment of going to bed, or of its morning.
Dating = Literal["evening", "bed", "morning"]

_FILLER = "(?:sleep|night|rest|in|of|bed|tib|date|time|ts|local)*"
# These are searched for in a name's letters. The best comes first: the time in bed, before the time asleep.
_STARTS = (
    r"^start$",
    r"^bedtime$",
    r"^inbed$",
    r"^bed$",
    r"^lightsoff$",
    r"^(?!.*(out|bedend|^end|end$|timeinbed$)).*(bedtime|(in|to)(to)?bed)|^bed(start|date|datetime)?$|^(time|date)bed$",
    r"lights?(off|out)|tr(y|ied|ying)(to)?(goto|fall)?a?sleep|sleep(try|attempt)|attempt(ed)?(to)?sleep|eyesclosed",
    rf"^{_FILLER}(start|begin){_FILLER}$|^from$",
    r"onset|asleep$|^sleep(time)?$|(went|go)tosleep|^timeinbed$",
)
_ENDS = (
    r"^end$",
    r"^stop$",
    r"^risetime$",
    r"^outofbed$",
    r"^rise$",
    r"^lightson$",
    r"out(of)?bed|bedout|g[eo]t(ting)?up|(?<!sun)ris(e|ing)|^up(time)?$|^timeup$",
    r"lights?on",
    rf"^{_FILLER}(end|stop){_FILLER}$|^(to|until)$",
    r"final(a?wak)",
    r"(?<!a)wak(e|ing)|woke|awakening$|^(time)?awake(time)?$|^(sleep)?offset",
)
_AMOUNT = re.compile(
    r"latency|duration|howlong|howmany|howmuch|total|minutes|mins?$|number|count|waso|afteronset|quality"
)
_OTHER_TYPES = {"nap": re.compile(r"nap"), "off_wrist": re.compile(r"non?wear|offwrist|remov|(watch|device)o(n|ff)")}
_DATE = re.compile(r"date(?!time)|datum|fecha|^(night|evening|morning)of$")
_NOT_OF_THE_NIGHT = re.compile(r"birth|dob|visit|enrol|consent|export|update")
_DAY = re.compile(r"(study|diary|week)?(night|day|evening|morning)(no|nr|num|number|ofweek)?")
_CONSENSUS = re.compile(r"finala?wak|tr(y|ied)to|^csd")
_TYPES = {"night": "night", "sleep": "night", "bed": "night", "nap": "nap"}
_TYPES |= dict.fromkeys(("nowear", "nonwear", "offwrist", "off"), "off_wrist")
_VAGUE_TYPE = re.compile(r"(event|activity|label|period|entry|interval|category|sleep)(type)?")
_SEARCHED_ROWS = 50  # No sheet has more rows of titles and instructions above its header.
_FIELDS = ["row", "person", "type", "start", "end", "date", "end_date", "day", "days_after", "beside_night"]


@dataclass(frozen=True)
class Diary:
    """The entries as text, under `_FIELDS`. Those without a date have the number or the weekday of their "day"."""

    entries: pd.DataFrame
    id_column: str | None
    date_column: str | None
    datings: tuple[Dating, ...]  # The dates could be meant in these ways, of which the usual one comes first.


def list_entries(cells: Cells, names: list[str], notes: Notes) -> Diary:
    """Everybody's entries. The `names` of one recording help to find the column of ids."""
    body = _body(cells, notes)
    starts, ends = _best(body, _STARTS), _best(body, _ENDS)
    dates = [name for name in body if _is_date_column(body[name])]
    wide = len(starts) > 1 and len(ends) > 1
    date_column, end_date_column, datings = _dating(body, dates, starts[0], ends[0], wide)
    day_column = next((name for name in body if _DAY.fullmatch(_letters(name)) and name not in dates), None)
    dated = date_column or any(time_kind(cell) == "stamp" for cell in body[starts[0]])
    empty = (body == "").all(axis=1).to_numpy()
    body = body[~empty] if dated or wide or day_column else without_spacing(body, empty, Notes())
    body = body.loc[(body != "").any(axis=1).cummax()]

    id_column = find_id_column(body.drop(columns=_type_column(body) or []), names, wide)
    people = pd.Series(subject_labels(body[id_column], notes) if id_column else "", body.index)
    if wide and id_column is None and len(body) > 1:
        raise DataError("Each row holds several nights, but no column says whose they are. Name that column 'id'.")
    shared = pd.DataFrame({"row": body.index, "person": people, "type": _types(body)}, body.index)
    periods = list(
        _side_by_side(body, starts, ends, dates)
        if wide
        else _one_to_a_row(body, starts[0], ends[0], date_column, end_date_column)
    )
    times = spelled_times(body, [name for period in periods for name in (period.start, period.end)], notes)
    days = body[day_column] if day_column else (people.groupby(people).cumcount() + 1).astype(str)
    parts = [
        shared.assign(
            type=period.type or shared["type"],
            start=times[period.start],
            end=times[period.end],
            date=spelled_dates(body[period.date]) if period.date else "",
            end_date=spelled_dates(body[period.end_date]) if period.end_date else "",
            beside_night=period.type is not None,
            day=str(period.number) if wide else days,
        )
        for period in periods
    ]
    entries = pd.concat(parts).astype(object).reset_index(drop=True)
    entries["days_after"] = 0
    if len(dates) == 1 and (wide or (day_column and _share_one_date(entries))):
        if not re.search("start|first|begin", plain(dates[0])):
            notes.repair(
                f"{dates[0]!r} was taken as the evening of the first night. To settle it, name it 'start date'."
            )
        entries["days_after"], datings = (
            entries["day"].astype(int) - min(1, entries["day"].astype(int).min()),
            ("evening",),
        )
    elif not wide and len(datings) > 1 and body.columns.get_loc(ends[0]) < body.columns.get_loc(starts[0]):
        notes.repair(
            f"In each row, {ends[0]!r} was taken to end the night that {starts[0]!r} begins, not the one before."
        )
    # A row without times is a forgotten night, but empty columns are only nights that a person did not have.
    expected = (entries["type"] == "night") & (not wide)
    entries = entries[expected | (entries["start"] != "") | (entries["end"] != "")]
    return Diary(entries[_FIELDS], id_column, date_column, datings)


def _share_one_date(entries: pd.DataFrame) -> bool:
    """Whether each person has several numbered nights and only one date, which is then that of the first."""
    counts = entries[entries["date"] != ""].groupby("person")[["date", "day"]].nunique().max()
    return bool(counts["date"] == 1 < counts["day"] and entries["day"].str.fullmatch(r"[0-9]{1,4}").all())


def _letters(name: str) -> str:
    """A name without the numbers of its night or question: "D2_wakeup" and "wakeup_N3" are both "wakeup"."""
    words = " ".join(words_of(re.sub(r"[(\[].*?[)\]]", "", name)))
    return re.sub(r"\b(d|n|q|day|night) \d+\b|[\d ]", "", words) or re.sub(r"[\d ]", "", words)


def _ranked(names: Iterable[str], patterns: tuple[str, ...]) -> Iterator[list[str]]:
    """The names that fit each pattern in turn."""
    letters = {name: _letters(name) for name in names}
    nights = [name for name, word in letters.items() if not _AMOUNT.search(word) and _other_type(name) is None]
    return ([name for name in nights if re.search(pattern, letters[name])] for pattern in patterns)


def _other_type(name: str) -> str | None:
    return next((kind for kind, words in _OTHER_TYPES.items() if words.search(_letters(name))), None)


def _body(cells: Cells, notes: Notes) -> pd.DataFrame:
    """The rows under the first that names a start and an end. A form with a column for each day is turned."""
    turned = cells.grid.T.set_axis([f"{place + 1} (a column)" for place in range(cells.grid.shape[1])])
    for grid in (cells.grid, turned):
        for header, names in enumerate(grid.iloc[:_SEARCHED_ROWS].to_numpy()):
            if any(_ranked(names, _STARTS)) and any(_ranked(names, _ENDS)) and (names != "").sum() > 1:
                body = without_form_columns(rows_below(with_parts_joined(grid, header), header, notes))
                body = body.mask(body.map(is_missing).astype(bool) & ~body.columns.map(names_person).to_numpy(bool), "")
                if not (body != "").any(axis=None) and grid is cells.grid:
                    raise DataError("There are no entries below the names of the columns.")
                body = _with_dates_joined(_with_midnights(body))
                starts, ends = _best(body, _STARTS), _best(body, _ENDS)
                if starts and ends and starts != ends:
                    return body
    widest = (
        cells.grid.iloc[int((cells.grid.iloc[:_SEARCHED_ROWS] != "").sum(axis=1).argmax())] if len(cells.grid) else []
    )
    raise DataError(
        f"A diary needs the columns 'start' and 'end', with times in them, but has {listed(filter(None, widest))}."
    )


def _with_dates_joined(body: pd.DataFrame) -> pd.DataFrame:
    """With a column of dates made from those of year, month and day, or from the moment that a web form was sent."""
    names = {plain(name): name for name in body}
    if any(_DATE.search(_letters(name)) for name in body):
        return body
    if {"year", "month", "day"} <= names.keys():
        return body.assign(date=body[names["year"]] + "-" + body[names["month"]] + "-" + body[names["day"]])
    if "timestamp" in names and not any(
        time_kind(cell) == "stamp" for name in _best(body, _STARTS) for cell in body[name]
    ):
        return body.assign(**{"morning date": [split_stamp(cell)[0] for cell in body[names["timestamp"]]]})
    return body


def _with_midnights(body: pd.DataFrame) -> pd.DataFrame:
    """pandas writes bare dates for a column whose times all fall at midnight."""
    for name in body:
        patterns = {"start": _STARTS, "end": _ENDS}.get(plain(name))
        if patterns and not _best(body, patterns):
            body = body.assign(**{name: body[name].str.replace(r"^(\d{4}-\d\d-\d\d)$", r"\1 00:00", regex=True)})
    return body


def _best(body: pd.DataFrame, patterns: tuple[str, ...]) -> list[str]:
    """The best column of times, with those that differ from it only in the number of their night."""
    timed = [name for name in body if not _is_date_column(body[name])]
    for names in _ranked(timed, patterns):
        if filled := [name for name in names if body[name].str.contains(r"\d").any()]:
            return [name for name in names if _letters(name) == _letters(filled[0])]
    return []


def _is_date_column(cells: pd.Series) -> bool:
    """Whether a column holds days, to which a spreadsheet may have added midnight, and not times."""
    word, filled = _letters(str(cells.name)), [cell for cell in cells if cell]
    if _NOT_OF_THE_NIGHT.search(word):
        return False
    # A time such as 22.10.05 passes for a date too, so a date needs a whole year, a slash or a name that says so.
    is_named = bool(_DATE.search(word) or _DAY.fullmatch(word))
    bare = [re.sub(r"[ T]0?0:00(:00)?$", "", cell) for cell in filled]
    days = [time_kind(cell) == "date" and (is_named or bool(re.search(r"\d{4}|/", cell))) for cell in bare]
    is_side = any(re.search(pattern, word) for pattern in (*_STARTS, *_ENDS))
    if not _DATE.search(word):
        return sum(days) > len(days) / 2 and not (is_side and any(":" in cell for cell in filled))
    return not is_side or sum(days) >= len(days) / 2 or not any(":" in cell or "." in cell for cell in filled)


def _dating(
    body: pd.DataFrame, dates: list[str], start: str, end: str, wide: bool
) -> tuple[str | None, str | None, tuple[Dating, ...]]:
    """The column that dates the nights, any that dates their ends apart, and what the first one's dates can mean."""
    of_start, of_end = (
        [name for name in dates if any(re.search(pattern, _DATE.sub("", _letters(name))) for pattern in patterns)]
        for patterns in (_STARTS, _ENDS)
    )
    plain_dates = [name for name in dates if name not in of_start and name not in of_end]
    plain_dates.sort(key=lambda name: not _DATE.search(_letters(name)))
    if of_start:
        return of_start[0], next(iter(of_end), None), ("bed",)
    if not plain_dates:
        return next(iter(of_end), None), None, ("morning",)
    name, order = plain_dates[0], list(body.columns)
    if re.search("morning|today", plain(name)):
        return name, None, ("morning",)
    if re.search("night|evening", _letters(name)) or (wide and order.index(end) < order.index(start)):
        return name, next(iter(of_end), None), ("evening",)
    if any(_CONSENSUS.search(_letters(other)) for other in body):  # The consensus diary is filled in on rising.
        return name, None, ("morning", "evening", "bed")
    return name, next(iter(of_end), None), ("evening", "bed", "morning")


def _type_column(body: pd.DataFrame) -> str | None:
    """A column under a vaguer name, such as "event", may be of remarks, and so must also hold a type."""
    named = [name for name in body if plain(name) in ("type", "kind")]
    vague = [name for name in body if _VAGUE_TYPE.fullmatch(plain(name)) and body[name].map(plain).isin(_TYPES).any()]
    return next(iter(named + vague), None)


def _types(body: pd.DataFrame) -> pd.Series:
    """Each row's type, which is empty where it was left out."""
    if (column := _type_column(body)) is None:
        return pd.Series("night", body.index)
    types = body[column].map(lambda kind: _TYPES.get(plain(kind)) if kind else "")
    if (strange := types.isna()).any():
        row = strange.idxmax()
        raise DataError(f"Row {row} has the type {body.at[row, column]!r}. Write night, nap or nowear.")
    return types


@dataclass(frozen=True)
class _Period:
    """The columns that hold one entry of each row."""

    start: str
    end: str
    date: str | None
    end_date: str | None = None
    type: str | None = None  # None leaves it to the row.
    number: int = 1


def _one_to_a_row(
    body: pd.DataFrame, start: str, end: str, date: str | None, end_date: str | None
) -> Iterator[_Period]:
    yield _Period(start, end, date, end_date)
    yield from _others(body, list(body.columns), _Period(start, end, date))


def _side_by_side(body: pd.DataFrame, starts: list[str], ends: list[str], dates: list[str]) -> Iterator[_Period]:
    """GGIR's dated log gives each day its waking and then its bed time, so a night ends in the next day's columns."""
    order = list(body.columns)
    by_day = order.index(ends[0]) < order.index(starts[0]) < order.index(ends[1])
    if len(starts) - len(ends) not in ((0, -1) if by_day else (0,)) or len(dates) not in (0, 1, len(starts), len(ends)):
        raise DataError(
            f"The columns {listed([*dates, *starts, *ends])} do not give each night one start and one end, and either "
            "one date or none. Save the diary with a row for each night."
        )
    numbers = _night_numbers(starts)
    edges = [*(order.index(name) for name in (dates if len(dates) > 1 else starts)), len(order)]
    for number, start in enumerate(starts):
        night = _Period(start, "", dates[min(number, len(dates) - 1)] if dates else None, number=numbers[number])
        if number + by_day < len(ends):
            end_date = dates[number + 1] if by_day and number + 1 < len(dates) else None
            yield replace(night, end=ends[number + by_day], end_date=end_date)
        yield from _others(body, order[edges[number] : edges[number + 1]], night)


def _night_numbers(starts: list[str]) -> list[int]:
    """The number in each name. Where a name is simply repeated, the first has none and the others were numbered."""
    numbers = [int((re.findall(r"\d{1,4}", name) or ["1"])[-1]) for name in starts]
    if numbers != sorted(numbers):
        raise DataError(f"The nights in the columns {listed(starts)} are out of order. Put them in order.")
    counted_from = min(1, numbers[0])
    return (
        [number + 1 - counted_from for number in numbers]
        if len(set(numbers)) == len(numbers)
        else [*range(1, len(numbers) + 1)]
    )


def _others(body: pd.DataFrame, names: list[str], night: _Period) -> Iterator[_Period]:
    """Naps and times off the wrist, each in a pair of columns, on the day that leads to this night."""
    for kind in _OTHER_TYPES:
        named = [name for name in names if _other_type(name) == kind and not _AMOUNT.search(_letters(name))]
        # A column that only asks whether there was a nap holds no time.
        named = [name for name in named if np.any([len(cell) > 3 for cell in body[name]]) or not body[name].any()]
        for start, end in zip(named[::2], named[1::2], strict=False) if len(named) % 2 == 0 else ():
            yield replace(night, start=start, end=end, type=kind)
