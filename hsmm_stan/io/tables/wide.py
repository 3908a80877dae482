"""Tables with a day or an hour to a row and a column for each of its steps, unfolded into one long series."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import ACTIVITY_WORDS, listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import NO_DATE, Notes, spell
from hsmm_stan.io.tables.subjects import find_subject_column
from hsmm_stan.io.times.clock import HOUR
from hsmm_stan.io.times.dates import DAY, SECOND, parse_clocks, time_kind

MINUTE = 60 * SECOND
FEWEST_COLUMNS = 12  # Fewer numbered columns are more often channels than steps.
_FEWEST_MINUTES = 4  # The quarters of an hour are the exception, where the rows are hours.

_UNITS = {"sec": SECOND, "second": SECOND, "min": MINUTE, "minute": MINUTE, "h": HOUR, "hr": HOUR, "hour": HOUR}
_STEP_WORDS = {"m", "t", "time", "epoch", "bin", "interval", "slot"}
_MEASURES = ACTIVITY_WORDS | {"act", "steps", "step", "count", "counts", "calories", "intensity", "mets", "value", "vm"}
_COUNTS = {DAY: (24, 48, 96, 144, 288, 720, 1440, 2880), HOUR: (4, 6, 12, 30, 60, 120, 240, 360), MINUTE: (60,)}
_NUMBERED = re.compile(r"(.*?)[ ._-]?(\d{1,2}[:.]\d\d(?::\d\d)?(?: ?[AaPp][Mm])?|\d{1,4})")

_RESPELLED = (
    (r"(\d\d?) ?([AaPp][Mm])", r"\1:00 \2"),
    (r"(\D*\d\d?[:.]\d\d) ?(?:[-–]|to) ?\d\d?[:.]\d\d", r"\1"),
    (r"([01]?\d|2[0-3])(?: ?[-–] ?\d\d? ?h?| ?h)", r"hour \1"),
    (r"(\D+?)[ ._-]?(\d{1,4})[ ._-](\D+)", r"\1 \3 \2"),
)

_TOO_MANY_CHANNELS = 288  # No device has as many channels as a day has steps of five minutes.
_SURELY_STEPS = 720  # So many columns are the steps of a day even where the rows have no dates.
# A long run of columns this near to a whole day is a day that has lost some.
_NEARLY_WHOLE, _FEWEST_FOR_NEARLY = 0.9, 48
_MOST_DAYS = 70_000  # More would run past the years that times can hold.


@dataclass
class _Fold:
    """The columns that hold one variable's steps."""

    stem: str
    columns: list[str]
    offsets: np.ndarray  # Each column lies so many nanoseconds after the start of its row.
    period: int  # A row spans so many nanoseconds.


def unfold(
    body: pd.DataFrame, times: pd.Index | None, options: Options, notes: Notes
) -> tuple[pd.DataFrame, pd.Index | None]:
    """A row for each step of a wide table, and their times. Any other table is returned as it is."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name in body:
        if match := _NUMBERED.fullmatch(_number_last(name)):
            groups[match[1]][name] = match[2]
    period = _row_period(times)
    folds = [
        fold
        for stem, marks in groups.items()
        if len(marks) >= (_FEWEST_MINUTES if period == HOUR else FEWEST_COLUMNS)
        if stem != "column" and (fold := _as_fold(stem, marks, period, notes))
    ]
    if not folds:
        if sum(time_kind(name) == "date" for name in body) > 1:
            notes.repair("The table has a column for each date. These were read as variables, not as one series.")
        return body, times
    first = folds[0]
    if any(not np.array_equal(fold.offsets, first.offsets) for fold in folds):
        raise _too_wide([name for fold in folds for name in fold.columns])
    rest = body.drop(columns=[name for fold in folds for name in fold.columns])
    count = len(first.offsets)
    limits.check_table(len(body) * count, rest.shape[1] + len(folds))
    if not isinstance(times, pd.DatetimeIndex):
        rest, times = _count_rows(rest, first.period, options, notes)
    long = rest.iloc[np.repeat(np.arange(len(rest)), count)].copy()
    for position, fold in enumerate(folds):
        measured = " ".join(word for word in words_of(fold.stem) if word not in _UNITS.keys() | _STEP_WORDS)
        name = fold.stem if measured == fold.stem.casefold() != "" else measured or "value"
        name = "activity" if name.casefold() == "activity" else name
        name = f"{name}_by_step" if name in long else name
        long.insert(position, name, pd.Series(body[fold.columns].to_numpy().ravel(), long.index, dtype=object))
        notes.add(
            f"The table is wide, with {spell(pd.Timedelta(first.period))} to a row. Its columns {fold.columns[0]!r} to "
            f"{fold.columns[-1]!r} were read as the steps of one series, {name!r}."
        )
    return long, times.repeat(count) + pd.to_timedelta(np.tile(first.offsets, len(body)), unit="ns")


def _number_last(name: str) -> str:
    """Headings such as "3 PM", "15:00-16:00", "15h" and "min_3_count", spelled with their time at the end."""
    for pattern, template in _RESPELLED:
        if match := re.fullmatch(pattern, name):
            return match.expand(template)
    return name


def _row_period(times: pd.Index | None) -> int | None:
    """The longest of a day, an hour and a minute that all the rows are apart by; 0 if none is; None without times."""
    if not isinstance(times, pd.DatetimeIndex):
        return None
    wall = times.tz_localize(None).as_unit("ns").asi8
    origin = wall[0] if len(np.unique(wall)) > 1 else 0
    return next((period for period in _COUNTS if not ((wall - origin) % period).any()), 0)


def _as_fold(stem: str, marks: dict[str, str], period: int | None, notes: Notes) -> _Fold | None:
    """Numbered columns may also be channels or animals, so their count must suit the time between the rows."""
    if period == 0:
        return None
    columns, count = list(marks), len(marks)
    clocks = [mark.replace(".", ":") for mark in marks.values()]
    if all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", mark) for mark in clocks) and max(clocks) >= "2300":
        clocks = [f"{mark[:2]}:{mark[2:]}" for mark in clocks]
    if all(time_kind(clock) == "clock" for clock in clocks) and period in (None, DAY):
        offsets = parse_clocks(pd.Series(clocks))
        return _Fold(stem, columns, offsets + DAY * np.r_[0, np.cumsum(np.diff(offsets) < 0)], DAY)
    if not all(map(str.isdecimal, clocks)):
        return None
    numbers = np.array([int(mark) for mark in clocks])
    columns, numbers = [columns[position] for position in np.argsort(numbers)], np.sort(numbers)
    words = set(words_of(stem))
    if count < FEWEST_COLUMNS and not np.array_equal(numbers, np.arange(count) * 60 / count):
        return None
    unit = next((size for word, size in _UNITS.items() if word in words), None)
    timed = unit is not None or bool(words & _STEP_WORDS)
    spans = [span for span, counts in _COUNTS.items() if count in counts and span <= (period or DAY)]
    spans = [span for span in spans if unit in (None, span // count, span // count // max(1, np.ptp(numbers[:2])))]
    nearly = any(
        usual >= _FEWEST_FOR_NEARLY and _NEARLY_WHOLE * usual < count <= usual + 1 for usual in _COUNTS[period or DAY]
    )
    if spans and numbers[0] <= 1 and len(set(np.diff(numbers))) == 1:
        span = spans[0]
        suits = period == span or (period is None and count >= _SURELY_STEPS)
        if (timed and (suits or unit)) or (
            suits and (count >= _TOO_MANY_CHANNELS or numbers[0] == 0 or words & _MEASURES)
        ):
            return _Fold(stem, columns, np.arange(count) * (span // count), span)
        if suits or timed or (period is None and words & _MEASURES):
            notes.repair(
                f"Columns {columns[0]!r} to {columns[-1]!r} were read as {count} variables. If the table is wide, "
                "with the steps of one series along each row, name them like 'hour0' or 'min0', or by times of day."
            )
    elif (unit is not None and ("h" not in words if period is None else period >= unit * count)) or (
        nearly and (timed or words & _MEASURES or count > _TOO_MANY_CHANNELS)
    ):
        raise _too_wide(columns)
    return None


def _too_wide(columns: list[str]) -> DataError:
    return DataError(
        f"The table is wide, but its columns {listed(columns[:2])} to {columns[-1]!r} do not span a whole day or hour "
        "alike. Save it with one row for each time, or pass time='none' to read it as it is."
    )


def _count_rows(
    rest: pd.DataFrame, period: int, options: Options, notes: Notes
) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    """The start of rows without dates, from the columns that number their days and hours, which are dropped."""
    counters = {}
    for size, words in ((DAY, {"day", "weekday", "dow"}), (HOUR, {"hour", "hr"})):
        for name in rest:
            if size >= period and words & set(words_of(name)) and rest[name].str.fullmatch(r"\d{1,4}").all():
                counters[size] = name
                break
    others = rest.drop(columns=list(counters.values()))
    # The rows are repeated so that a subject with a single row does not pass for a row number.
    unfolded = others.iloc[np.repeat(np.arange(len(rest)), 3)].assign(**{" ": ""})
    subject = find_subject_column(unfolded, None, options)
    subjects = np.zeros(len(rest)) if subject is None else rest[subject].mask(rest[subject] == "").ffill().to_numpy()
    if period in counters:
        stated = pd.Series(
            sum(rest[name].astype(np.int64).to_numpy() * (size // period) for size, name in counters.items())
        )
        moves = stated.groupby(subjects, dropna=False).diff()
        cycle = 7 * DAY // period if DAY in counters else 24  # Weekdays and hours start again.
        moves = moves.where(moves > 0, (moves - 1) % cycle + 1).fillna(stated % (DAY // period))
        basis = f"by {listed(counters.values())}"
    else:
        moves, basis = pd.Series(subjects).duplicated().astype(int), "one after the other"
    report = notes.add if period in counters else notes.repair
    report(f"The rows have no dates. They were placed {basis}, and the first day is shown as {NO_DATE.date()}.")
    elapsed = moves.groupby(subjects, dropna=False).cumsum().to_numpy(dtype=np.int64)
    if elapsed.max() * (period / DAY) > _MOST_DAYS:
        raise DataError("The rows span an implausible number of days. Check the column that numbers them.")
    return others, pd.DatetimeIndex((elapsed * period).view("M8[ns]"))
