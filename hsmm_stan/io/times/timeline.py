"""Find which columns of a table tell the time, and read them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import TIME_WORDS, choose, listed, plain, without_unit
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import NO_DATE, Notes
from hsmm_stan.io.tables.numbers import is_missing, looks_numeric, parse_columns
from hsmm_stan.io.tables.wide import FEWEST_COLUMNS
from hsmm_stan.io.times.dates import SECOND, DateOrder, parse_clocks, parse_stamps, time_kind
from hsmm_stan.io.times.day_numbers import find_days
from hsmm_stan.io.times.dotted import with_colons
from hsmm_stan.io.times.spellings import SPREADSHEET_DAYS_TO_1970, from_serial_day

_UNITS = {"ms": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "s": 1, "sec": 1, "secs": 1, "seconds": 1}
_UNITS |= {"min": 60, "mins": 60, "minutes": 60, "h": 3600, "hours": 3600}
_ELAPSED = re.compile(
    rf"(?:t|time|timestamp|elapsed|elapsedtime)({'|'.join(_UNITS)})|(seconds|secs|minutes)(?:elapsed)?"
)
_LIKE_UNIX_TIME = re.compile(r"^column1$|time|stamp|unix|posix|epoch|utc")
_COUNTERS = ("epoch", "epochnumber", "epochindex", "timestep", "year")
_PARTS = (
    (("hour", "hours", "hr", "h", "hh", "tday", "tod", "hourofday", "timeofday", "time"), 24, 3600),
    (("minute", "minutes", "min", "mm"), 60, 60),
    (("second", "seconds", "sec", "ss"), 60, 1),
)
_NO_DATES = f"The times have no dates, so the first day is shown as {NO_DATE.date()}."
_UNIX_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_UNIX_SPAN = (6e8, 4e9)  # These seconds run from 1989 to 2096, and no unit's span meets the next one's.
_COMMON_EPOCHS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
_SAMPLED_ROWS = 97  # A prime number of rows does not fall in step with the hours of a day.
_REPEATED_SHARE = 0.4  # Dates that repeat this often have several rows a day, and need a time of day.
_RISING_SHARE = 0.7  # Times rise in this share of rows even if subjects restart them, and measurements in half.
_PLAUSIBLE_SECONDS = (-2.1e9, 6.5e9)  # These run from 1903 to 2175.
_SERIAL_DAYS = (20_000, 80_000)  # A spreadsheet gives these numbers to the years from 1954 to 2119.
_SERIAL_ROUNDING = 0.02  # The decimals that it saves change a step by less than this share.
_LARGEST_COUNTER = 1e9  # A larger number is a time in some unit, and no count of steps.


@dataclass
class Timeline:
    """The time of each row that has one."""

    rows: pd.Index
    times: pd.Index
    columns: list[str]  # The times replace these columns.
    clock_only: bool = False


def find_timeline(
    body: pd.DataFrame, options: Options, notes: Notes, *, context: Sequence[str] = (), usual: DateOrder = None
) -> Timeline | None:
    """Times from timestamps, a date and a clock, or a numeric column; None if the table has no time."""
    if options.time is not None and options.time.casefold() == "none":
        return None
    body = _with_months_spelled(_with_serial_days_spelled(body, notes))
    halves = [name for name in body if all(cell.upper() in ("AM", "PM") for cell in body[name])]
    kinds = {name: _column_kind(name, body[name]) for name in body}
    chosen = None if options.time is None else choose(options.time, body.columns, "column", "time")
    body = body.copy(deep=False)
    kinds |= dict.fromkeys(with_colons(body, kinds, chosen, notes), "clock")
    stamps, dates, clocks = ([name for name in body if kinds[name] == kind] for kind in ("stamp", "date", "clock"))
    if chosen is not None:
        if kinds[chosen] is None:
            return _from_numbers(body, chosen, options, notes)
        stamps = [chosen] if chosen in stamps else []
        dates = [chosen] if chosen in dates else dates
        clocks = [chosen] if chosen in clocks else clocks
    elif dates and clocks and not any(without_unit(name) in TIME_WORDS for name in stamps):
        stamps = []
    elif len(body) > 1:
        stamps = [name for name in stamps if body[name].nunique() > 1 or without_unit(name) in TIME_WORDS]
    dates = [name for name in dates if name == chosen or not re.search("birth|dob", plain(name))]
    clocks = [name for name in clocks if name == chosen or not re.search("duration|pace|latency", plain(name))]
    for name in (stamps or clocks) if halves else []:  # AM or PM may stand in a column of its own.
        bare = body[name].str.contains(r":\d\d$").astype(bool)
        body = body.assign(**{name: body[name].mask(bare, body[name] + " " + body[halves[0]])})

    if stamps:
        used = [_one_of(stamps, notes)]
    elif dates:
        varying = [name for name in dates if body[name].nunique() > 1]
        used = _date_and_clock(varying or dates, clocks, notes)
    elif clocks:
        name = _one_of(clocks, notes)
        cells = _present(body[name])
        times = pd.DatetimeIndex(parse_clocks(cells).view("M8[ns]"))
        notes.add(_NO_DATES)
        return Timeline(cells.index, times, [name], clock_only=True)
    else:
        return _without_text_times(body, options, notes)

    cells = _present(body[used[-1]])
    if len(used) == 2:  # A date may be typed only where it changes, and a spreadsheet may add midnight to it.
        days = _present(body[used[0]]).reindex(body.index).ffill().fillna("")[cells.index]
        days = days.map({day: re.sub(r"[ T]0?0:00(:00)?$", "", day) for day in days.unique()})
        cells = days.astype(object) + " " + cells
    elif dates and not stamps and cells.duplicated().mean() > _REPEATED_SHARE:
        return _dates_and_parts(body, cells, used[0], options, notes)
    times = parse_stamps(cells, options.day_first, notes, context=context, usual=usual, zone=options.timezone)
    return Timeline(cells.index, times, used)


def _with_serial_days_spelled(body: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A column of dates that a spreadsheet saved as whole numbers of days, as text again."""
    for name in [name for name in body if without_unit(name) in ("date", "datum", "fecha")]:
        days = {cell: (from_serial_day(cell) or "").removesuffix(" 00:00:00") for cell in _present(body[name]).unique()}
        if days and all(time_kind(day) == "date" for day in days.values()):
            body = body.assign(**{name: body[name].map(days).fillna("").astype(object)})
            notes.add(f"Column {name!r} was read as a spreadsheet's days since 1899-12-30.")
    return body


def _with_months_spelled(body: pd.DataFrame) -> pd.DataFrame:
    """A month such as 2024-03 stands for its first day."""
    for name in [name for name in body if without_unit(name) in TIME_WORDS | {"month"}]:
        if all(re.fullmatch(r"(19|20)\d\d-(0[1-9]|1[0-2])", cell) for cell in body[name]):
            body = body.assign(**{name: body[name] + "-01"})
    return body


def _present(cells: pd.Series) -> pd.Series:
    return cells[np.array([not is_missing(cell) for cell in cells.to_numpy()], dtype=bool)]


def _column_kind(name: str, cells: pd.Series) -> str | None:
    sample = _present(cells.iloc[:: max(1, len(cells) // _SAMPLED_ROWS)])
    if sample.empty:
        sample = _present(cells).iloc[:_SAMPLED_ROWS]
    if without_unit(name) in TIME_WORDS:  # 20240131 is a date only in a column that says so.
        sample = sample.str.replace(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(\d{6})?$", r"\1-\2-\3 0:00", regex=True)
    kinds = Counter(time_kind(cell) for cell in sample)
    if kinds[None] >= len(sample) / 2:
        return None
    if kinds["clock"] > len(sample) / 2:
        return "clock"
    eight_digits = cells[sample.index].str.fullmatch(r"\d{8}").all()
    midnights = all(re.search(r"[ T]00:00(:00)?$", cell) for cell in sample) and cells.duplicated().any()
    return "stamp" if kinds["stamp"] and not midnights and not eight_digits else "date"


def _one_of(names: list[str], notes: Notes) -> str:
    if len(names) == 1:
        return names[0]
    likely = [name for name in names if without_unit(name) in TIME_WORDS]
    likely = likely or [name for name in names if re.search("start|begin|local", plain(name))]
    if not likely:
        raise DataError(f"Columns {listed(names)} all hold times. Pass time= with the one to use.")
    notes.add(f"Of the columns {listed(names)}, {likely[0]!r} gave the time; pass time= for another.")
    return likely[0]


def _date_and_clock(dates: list[str], clocks: list[str], notes: Notes) -> list[str]:
    """A collar may give both in UTC and in local time. The two that are read must be of one pair."""
    if not clocks:
        return [_one_of(dates, notes)]
    stems = {name: set(words_of(name)) - TIME_WORDS for name in (*dates, *clocks)}
    pairs = {date: clock for date in dates for clock in reversed(clocks) if stems[date] == stems[clock]}
    if pairs and len(dates) + len(clocks) > 2:
        return [date := _one_of(list(pairs), notes), pairs[date]] if len(pairs) > 1 else [*next(iter(pairs.items()))]
    return [_one_of(dates, notes), _one_of(clocks, notes)]


def numbers_in(body: pd.DataFrame, name: str, options: Options) -> pd.Series | None:
    values = parse_columns(body[[name]], options, Notes())[name]
    return values if values.dtype == float and values.notna().any() and not np.isinf(values).any() else None


def _time_of_day(body: pd.DataFrame, options: Options, notes: Notes) -> pd.Series | None:
    """Nanoseconds since midnight, from numeric columns of hours, minutes and seconds."""
    total, used = None, []
    for words, limit, seconds in _PARTS:
        for name in [name for name in body if plain(name) in words]:
            values = numbers_in(body, name, options)
            if values is None or values.min() < 0:
                continue
            size = seconds
            if total is None and limit == 24 and values.max() < 1 and values.nunique() > 1:
                size = 86400  # A spreadsheet writes a time as a fraction of a day.
            if values.max() <= (1440 if total is None and limit == 60 == seconds else limit):
                total = (values * size).round(3 if seconds == 1 else 0) + (0 if total is None else total)
                used.append(name)
                break
    if total is None:
        return None
    notes.add(f"The time of day was taken from {listed(used)}.")
    return (total.dropna() * 1000).round().astype(np.int64) * 10**6


def _dates_and_parts(
    body: pd.DataFrame, cells: pd.Series, name: str, options: Options, notes: Notes
) -> Timeline | None:
    clock = _time_of_day(body.drop(columns=name, errors="ignore"), options, notes)
    if clock is None and cells.nunique() == 1 and options.time is None:
        # One date is a label, not a time.
        return _without_text_times(body.drop(columns=name), options, notes) if name else None
    if clock is not None:
        cells = cells[cells.index.isin(clock.index)]
    if cells.empty:
        raise DataError("No row has both a date and a time of day. Pass time='none' to read the rows in order.")
    times = parse_stamps(cells, options.day_first, notes)
    if clock is not None:
        times = times + pd.to_timedelta(clock[cells.index].to_numpy(), unit="ns")
    return Timeline(cells.index, times, [name])


def _without_text_times(body: pd.DataFrame, options: Options, notes: Notes) -> Timeline | None:
    names = {plain(name): name for name in body}
    if {"year", "month", "day"} <= names.keys():
        year, month, day = (body[names[part]].str.removesuffix(".0") for part in ("year", "month", "day"))
        cells = (year + "-" + month + "-" + day)[year != ""]
        return _dates_and_parts(body, cells, "", options, notes) if len(cells) else None
    parts = [bool(names.keys() & set(words[:2])) for words, _, _ in _PARTS[:2]]
    # Beside numbered days one part is enough, unless the table is wide and each row spans that hour.
    by_day = any(parts) and len(names) < FEWEST_COLUMNS and find_days(body) is not None
    abbreviated = all(names.keys() & set(words[:5]) for words, _, _ in _PARTS[:2])
    if (abbreviated or by_day) and not names.keys() & TIME_WORDS:
        clock = _time_of_day(body, options, taken := Notes())
        if clock is not None and len(clock) and (all(parts) or _rises(clock)):
            notes.add(taken.all[0])
            notes.add(_NO_DATES)
            return Timeline(clock.index, pd.DatetimeIndex(clock.to_numpy().view("M8[ns]")), [], clock_only=True)
    for name in body:
        word = without_unit(name)
        if (word in TIME_WORDS - {"data"} or _ELAPSED.fullmatch(plain(name))) and len(_present(body[name])):
            values = numbers_in(body, name, options) if name != "T" else None  # T is as often a temperature.
            if name != "T" and (word in ("time", "timestamp", "datetime", "date") or _rises(values)):
                return _from_numbers(body, name, options, notes)
    for word in _COUNTERS:
        if word in names and len(body.columns) > 1 and _rises(numbers_in(body, names[word], options)):
            return _from_numbers(body, names[word], options, notes)
    for name in filter(lambda name: _LIKE_UNIX_TIME.search(plain(name)), body):
        values = numbers_in(body, name, options)
        if (
            values is not None
            and len(values) > 1
            and unix_unit(values.min())
            and unix_unit(values.max())
            and _rises(values)
        ):
            return _from_numbers(body, name, options, notes)
    return None


def unix_unit(number: float) -> str | None:
    """The unit in which a number is a recent time since 1970, if there is one."""
    return next((word for word, scale in _UNIX_UNITS.items() if _UNIX_SPAN[0] < number / scale < _UNIX_SPAN[1]), None)


def _rises(values: pd.Series | None) -> bool:
    return values is not None and (len(values) < 2 or (values.dropna().diff().dropna() > 0).mean() > _RISING_SHARE)


def _from_numbers(body: pd.DataFrame, name: str, options: Options, notes: Notes) -> Timeline:
    """Unix times, spreadsheet serial dates, elapsed time in a named unit, or else a running number."""
    values = numbers_in(body, name, options)
    if values is None:
        cells = _present(body[name])
        odd = [f" (row {row} holds {cell[:40]!r})" for row, cell in cells.items() if not looks_numeric(cell)][:1]
        raise DataError(
            f"Column {name!r} cannot be read as times{''.join(odd)}. Write them like 2024-01-31 13:45:00, "
            "pass time= with another column, or time='none' to take the rows as consecutive steps."
        )
    rows, numbers = values.dropna().index, values.dropna().to_numpy()
    typical, gaps = np.median(numbers), np.diff(np.unique(numbers))
    step = float(np.median(gaps)) if len(gaps) else 1.0
    unit = _ELAPSED.fullmatch(plain(name))

    def stamps(seconds: np.ndarray, digits: int) -> pd.DatetimeIndex:
        wild = (seconds < _PLAUSIBLE_SECONDS[0]) | (seconds > _PLAUSIBLE_SECONDS[1])
        if wild.any():
            row = rows[np.argmax(wild)]
            raise DataError(
                f"Row {row} holds the time {body.at[row, name]!r}, which is not plausible. Correct the row."
            )
        whole = np.floor(seconds)
        fraction = np.round((seconds - whole) * 10**digits).astype(np.int64) * 10 ** (9 - digits)
        return pd.DatetimeIndex((whole.astype(np.int64) * SECOND + fraction).view("M8[ns]"))

    if word := unix_unit(typical):
        notes.add(f"Column {name!r} was read as {word} since 1970, in UTC.")
        return Timeline(rows, stamps(numbers / _UNIX_UNITS[word], 6).tz_localize("UTC"), [name])
    like_days = np.isclose(step * 86400, _COMMON_EPOCHS, rtol=_SERIAL_ROUNDING).any()
    if not unit and _SERIAL_DAYS[0] < typical < _SERIAL_DAYS[1] and (like_days or re.search("date|datum", plain(name))):
        notes.add(f"Column {name!r} was read as a spreadsheet's days since 1899-12-30.")
        seconds = (numbers - SPREADSHEET_DAYS_TO_1970) * 86400
        return Timeline(rows, stamps(seconds, 0 if step * 86400 > 0.9 else 3), [name])
    if unit:
        notes.add(
            f"Column {name!r} is elapsed time, shown as counted from {NO_DATE.date()}; times of day are not real."
        )
        return Timeline(rows, stamps(numbers * _UNITS[unit[1] or unit[2]], 6), [name])
    if np.abs(numbers).max() > _LARGEST_COUNTER:
        raise DataError(f"Column {name!r} holds times in an unknown unit. Write them like 2024-01-31 13:45:00.")
    whole = bool((numbers == np.round(numbers)).all())
    return Timeline(rows, pd.Index(numbers.astype(np.int64) if whole else numbers, name=name), [name] if whole else [])
