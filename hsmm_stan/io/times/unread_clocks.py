"""In a table that was read without times, the signs of a clock that was missed. Its gaps would close up unseen."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.layout import Table
from hsmm_stan.io.times.spellings import time_kind
from hsmm_stan.io.times.timeline import numbers_in, unix_unit

_LIKE_A_STAMP = re.compile(r"^(?=.{,60}(?<!\d)(19|20)\d\d(?!\d))\D*(\d+\D+){3,}\d")
_YEAR = re.compile(r"(19|20)\d\d")
_SAMPLED_ROWS = 20  # A column that opens with so many rising numbers or distinct stamps is worth a closer look.
_STEADY_SHARE = 0.9  # A clock has this share of equal steps, and a measurement that keeps rising has not.
_CONSECUTIVE = "so the rows were taken as consecutive steps"


def report_unread_clock(body: pd.DataFrame, options: Options, notes: Notes) -> None:
    top = body.iloc[:_SAMPLED_ROWS]
    for name in body if len(top) > 1 else ():
        if top[name].is_unique and all(map(_LIKE_A_STAMP.search, top[name])):
            notes.repair(
                f"Column {name!r} looks like times ({top[name].iloc[0][:40]!r}) that cannot be read, {_CONSECUTIVE}. "
                "Write them like 2024-01-31 13:45:00."
            )
        elif sign := _sign_of_a_clock(body, name, options):
            notes.repair(f"Column {name!r} {sign}. It was not read as the time, {_CONSECUTIVE}; pass time={name!r}.")
    hours, minutes = ([name for name in body if re.search(word, plain(name))] for word in ("hour", "minut"))
    if len(hours) == len(minutes) == 1 and hours != minutes and _counts_minutes(numbers_in(top, minutes[0], options)):
        notes.repair(
            f"Columns {hours[0]!r} and {minutes[0]!r} were not read as the time, {_CONSECUTIVE}. If they are a clock, "
            "name them 'hour' and 'minute'."
        )


def report_unread_date(table: Table, notes: Notes) -> None:
    """For times without dates. A date above the table may be that of the export, so it is named and not applied."""
    words = (word for row in table.preamble for cell in row for word in (cell, *cell.split()))
    if date := next((word for word in words if time_kind(word) in ("date", "stamp") and _YEAR.search(word)), None):
        notes.repair(
            f"The times have no dates, and {date!r} above the table was not applied to them. If the recording began "
            "then, give each row its date and time."
        )


def _sign_of_a_clock(body: pd.DataFrame, name: str, options: Options) -> str | None:
    opening = pd.to_numeric(body[name].iloc[:_SAMPLED_ROWS].str.replace(",", "."), errors="coerce")
    if len(opening) < _SAMPLED_ROWS or not (opening.diff().iloc[1:] > 0).all():
        return None
    if (values := numbers_in(body, name, options)) is None:
        return None
    if unix_unit(values.min()) and unix_unit(values.max()):
        return "rises like times since 1970"
    gaps = values.diff().iloc[1:]
    steps = gaps / gaps.median() if gaps.median() > 0 else gaps * np.nan
    if (steps.round(1) == 1).mean() >= _STEADY_SHARE and (steps.round() > 1).any():
        return f"counts up like a clock, and skips ahead at row {(steps.round() > 1).idxmax()}"
    return None


def _counts_minutes(values: pd.Series | None) -> bool:
    return values is not None and values.between(0, 59).all() and (values.diff() % 60).nunique() == 1 < values.nunique()
