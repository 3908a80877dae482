"""A table with a row for each subject of a study."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import names_subject, words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import listed, spelled_alike
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.layout import DECORATION
from hsmm_stan.io.tables.listing import as_warned, read_cells, reporting, rows_below
from hsmm_stan.io.tables.numbers import is_missing, looks_numeric, parse_columns
from hsmm_stan.io.times.dates import parse_stamps, time_kind
from hsmm_stan.io.times.spellings import from_serial_day

CUTS = ("start", "stop")
_NEEDS = "The table needs a row of column names, and then a row for each subject."


def read_subject_table(path: Path, day_first: bool | None = None, ids: Collection[str] = ()) -> pd.DataFrame:
    """Its header names the columns, and its first column the subjects.

    Ids stay text as they were typed: in the first column, in those listed as `ids`, and in those named like ids. Any
    other column is of numbers only if every cell is one or is missing. "start" and "stop" are times. What
    was warned of is also in `attrs["doubts"]`.
    """
    with reporting(path.name) as notes:
        cells = read_cells(path, notes)
        header = 0 if cells.typed else _header(cells.grid)
        names = [name.casefold() if name.casefold() in CUTS else name for name in cells.grid.iloc[header]]
        if len(set(filter(None, names))) < len(list(filter(None, names))):
            raise DataError(f"Column names repeat: {listed(filter(None, names))}.")
        body = rows_below(cells.grid, header, notes).rename(
            columns=lambda n: n.casefold() if n.casefold() in CUTS else n
        )
        body = body[(body != "").any(axis=1)].map(lambda cell: unicodedata.normalize("NFC", cell))
        if body.empty:
            raise DataError(_NEEDS)
        subjects = body.pop(_subject_column(body))
        if (subjects == "").any():
            raise DataError(f"Row {(subjects == '').idxmax()} names no subject in column {subjects.name!r}. Add one.")

        texts = [name for name in body if name in ids or _holds_ids(body[name])]
        options = Options(decimal="." if cells.typed else None)
        measured = body.drop(columns=[*CUTS, *texts], errors="ignore")
        table = parse_columns(measured, options, notes, separator=cells.separator)
        for name, column in body.items():
            nothing = column.str.casefold() == "none"  # It is a level, as of a drug, and no missing value.
            known = column[nothing | ~column.map(is_missing).astype(bool)]
            if name in CUTS:
                table[name] = _times(known, day_first, notes)
            elif name in texts or nothing.any() or table[name].dtype != float:
                table[name] = known
                if alike := spelled_alike(known):
                    notes.repair(f"In column {name!r}, {listed(alike)} are spelled nearly alike, and were kept apart.")
    table = table[body.columns].set_axis(pd.Index(subjects.tolist(), name=subjects.name))
    table.attrs["doubts"] = [f"{path.name}: {text}" for text in as_warned(notes)]
    return table


def _header(grid: pd.DataFrame) -> int:
    """The position of the first row that is about as wide as the table, and is no title or setting."""
    cells = grid.to_numpy()
    widths = (cells != "").sum(axis=1)
    if not widths.any():
        raise DataError(_NEEDS)
    usual = int(np.quantile(widths[widths > 0], 0.75, method="higher"))
    for position in np.flatnonzero(widths >= max(usual - 1, min(usual, 2))):
        row = list(filter(None, cells[position]))
        is_remark = bool(DECORATION.match(row[0]))
        is_setting = row[0].endswith(":") or (is_remark and (len(row) < usual or not row[0][1:].strip("-=_*+")))
        # Only the first name may be left out, as R and pandas leave it, so a row that lacks another may be a title.
        is_short = len(row) < usual and cells[position, 0]
        is_title = (is_remark or is_short) and _names_all(cells[position + 1 :], usual)
        if not is_setting and not is_title:
            return int(position)
    raise DataError(_NEEDS)


def _names_all(below: np.ndarray, width: int) -> bool:
    """Whether the next full row reads as names: it is all words, where the last row has a number or a time."""

    def has_values(row: np.ndarray) -> bool:
        return any(looks_numeric(cell) or time_kind(cell) for cell in row)

    full = below[(below != "").sum(axis=1) >= width]
    return len(full) > 1 and not has_values(full[0]) and (has_values(full[-1]) or names_subject(full[0][0]))


def _subject_column(body: pd.DataFrame) -> str:
    """The first column, unless it cannot name the subjects and exactly one other is named as if it did."""
    first = body.iloc[:, 0]
    named = [
        name for name in body.columns[1:] if (names_subject(name) or "id" in words_of(name)) and body[name].is_unique
    ]
    # R and pandas write the numbers of the rows under no name.
    counts_rows = first.name == "column_1" and any(
        first.tolist() == [str(start + row) for row in range(len(body))] for start in (0, 1)
    )
    unfit = (
        counts_rows
        or first.name in CUTS
        or not (first.is_unique or names_subject(first.name) or "id" in words_of(first.name))
    )
    return named[0] if unfit and len(named) == 1 else first.name


def _holds_ids(cells: pd.Series) -> bool:
    """A column such as "patient" may as well be a 0 or a 1, so it must also be spelled as no number is."""
    padded = any(re.fullmatch(r"0\d+|\d+\.\d*[1-9]0+", cell) for cell in cells)
    return "id" in words_of(cells.name) or (names_subject(cells.name) and padded)


def _times(cells: pd.Series, day_first: bool | None, notes: Notes) -> pd.Series:
    cells = cells.map(lambda cell: from_serial_day(cell) or cell)
    return pd.Series(parse_stamps(cells, day_first, notes) if len(cells) else [], cells.index)
