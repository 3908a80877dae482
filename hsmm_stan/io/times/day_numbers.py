"""Tables without dates, whose times of day stand beside a column that numbers or names the days."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.numbers import is_missing
from hsmm_stan.io.times.clock import MOST_DAYS, count_midnights
from hsmm_stan.io.times.dates import DAY

_NAME = re.compile(r"(study|pax|week|julian|mess)?(day|jour|dia|giorno|dag)(no|nr|num|number|of\w+)?|do[wy]|messtag")
_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_LARGEST_NUMBER = 10_000  # A larger one is a date in some code, and no count of days.


def find_days(table: pd.DataFrame) -> pd.Series | None:
    """The first such column, as numbers. A day may be typed only on its first row."""
    for name in table:
        if _NAME.fullmatch("".join(words_of(name))):
            numbers = {cell: day_number(str(cell)) for cell in table[name].unique() if not is_missing(str(cell))}
            if numbers and None not in numbers.values():
                return table[name].map(numbers).ffill().bfill().astype(np.int64)
    return None


def day_number(cell: str) -> int | None:
    """The number in "3" or "Day 3", or that of a weekday, of which Monday is 1."""
    if (start := cell[:3].casefold()) in _WEEKDAYS:
        return _WEEKDAYS.index(start) + 1
    try:
        number = float(re.sub(r"(?i)^d(ay)?", "", cell).replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and abs(number) < _LARGEST_NUMBER else None


def with_days(times: pd.DatetimeIndex, values: pd.DataFrame, notes: Notes) -> pd.DatetimeIndex:
    """Give one subject's times of day their day. Unlike the clock alone, numbered days show which are absent."""
    days = find_days(values)
    if days is None or days.nunique() == 1 or times.asi8.max() > DAY:
        notes.add("Days without any row cannot be seen.")
        return count_midnights(times)
    numbers = days.to_numpy()
    moves = np.diff(numbers)
    if 0 <= numbers.min() <= numbers.max() <= 7:
        moves %= 7
    moves[(numbers[1:] == 1) & np.isin(numbers[:-1], (28, 29, 30, 31, 365, 366))] = 1
    if (moves < 0).any() or moves.sum() > MOST_DAYS:
        raise DataError(
            f"The days in column {days.name!r} are out of order. Sort the rows, pass subject_column= if there are "
            "several subjects, or pass time='none' to take the rows as consecutive steps."
        )
    notes.add(f"The days were counted by column {days.name!r}.")
    midnights = np.diff(count_midnights(times).asi8 - times.asi8) // DAY
    if midnights[moves == 0].any():  # The numbers change at some other time than midnight, such as noon.
        moves = midnights + np.maximum(moves - 1, 0)
    return pd.DatetimeIndex((times.asi8 + DAY * np.r_[0, np.cumsum(moves)]).view("M8[ns]"))
