"""Cells that hold a bracketed list of readings beside a list of their durations, as Withings exports do."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import listed, plain
from hsmm_stan.io.recording import Notes

_LIST = re.compile(r"""[\[{]{1,2}[-+\d.,eE '"]*[\]}]{1,2}""")
_LONGEST_SECONDS = 1e6  # No reading lasts eleven days, and longer ones could overflow the times.


def open_lists(body: pd.DataFrame, times: pd.Index | None, notes: Notes) -> tuple[pd.DataFrame, pd.Index | None]:
    """A row for each item of the lists. An item starts when those before it in the row have run their duration."""
    names = [name for name in body if _holds_lists(body[name])]
    if not names:
        return body, times
    items = {name: [re.sub(r"""[][{} '"]""", "", cell).split(",") for cell in body[name]] for name in names}
    lengths = np.array([[len(row) for row in items[name]] for name in names])
    counts = lengths.max(axis=0)
    if counts.max() > 1:
        duration = next((name for name in names if plain(name).startswith("duration")), None)
        if duration is None or not isinstance(times, pd.DatetimeIndex):
            notes.repair(f"The lists in {listed(names)} have no times and were kept as text. Give each value a row.")
            return body, times
        limits.check_table(int(counts.sum()), body.shape[1])
        seconds = pd.to_numeric(pd.Series([item for row in items[duration] for item in row]), errors="coerce")
        wrong = (lengths != counts).any(axis=0)
        rows = np.repeat(np.arange(len(body)), lengths[names.index(duration)])
        wrong[rows[~seconds.between(0, _LONGEST_SECONDS).to_numpy()]] = True
        if wrong.any():
            raise DataError(f"Row {body.index[np.argmax(wrong)]} lacks a duration for each value. Correct the row.")
        times = times[rows] + pd.to_timedelta((seconds.groupby(rows).cumsum() - seconds).to_numpy(), unit="s")
        body = body.iloc[rows]
        notes.add(f"Each list was read as successive values, placed by the seconds in {duration!r}.")
    notes.add(f"Removed the brackets from the numbers in {listed(names)}.")
    opened = {name: pd.Series([item for row in items[name] for item in row], body.index, object) for name in names}
    return body.assign(**opened), times


def _holds_lists(cells: pd.Series) -> bool:
    filled = (cell for cell in cells.to_numpy() if cell)
    return bool(_LIST.fullmatch(next(filled, ""))) and all(map(_LIST.fullmatch, filled))
