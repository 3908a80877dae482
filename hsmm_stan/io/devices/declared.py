"""Exports that are told by the names of their columns, and whose times and subjects therefore need no guessing."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import choose, plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import YEARS, Notes, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.layout import Table, find_table
from hsmm_stan.io.tables.numbers import is_missing, looks_numeric, parse_columns

_SEARCHED_ROWS = 100  # No export has more rows of settings above its names.
_MOST_DAYS = 20_000  # A larger number of days is a slip, and could carry the times past any plausible year.


def find_names(source: Source, patterns: Sequence[str]) -> int | None:
    """The position of the first row that has a cell for each pattern, in the form that `plain` gives to names."""
    rows = source.cells.grid.iloc[: 1 if source.cells.typed else _SEARCHED_ROWS].to_numpy()
    for position, row in enumerate(rows):
        line = "\n".join(row).lower()
        if re.search("[a-z]{2}", line):  # Most rows are of numbers, and may be thousands of cells wide.
            names = re.sub(r"[^\w\n]|_", "", line)
            if all(re.search(f"^(?:{pattern})$", names, re.MULTILINE) for pattern in patterns):
                return position
    return None


def column_named(body: pd.DataFrame, pattern: str) -> str | None:
    return next((name for name in body if re.fullmatch(pattern, plain(name))), None)


def table_from_names(source: Source, patterns: Sequence[str]) -> tuple[Table, list[str]]:
    """The table below the row that `find_names` gives, and the name of the column for each pattern."""
    cells, first = source.cells, find_names(source, patterns)
    if cells.typed:
        table = source.table
    else:
        table = find_table(cells.grid.iloc[first:], source.notes, cells.separator, source.options.missing)
        table.preamble[:0] = [row for row in cells.grid.iloc[:first].to_numpy().tolist() if any(row)]
    table.body = table.body[(table.body != "").any(axis=1)]
    names = [name for pattern in patterns if (name := column_named(table.body, pattern))]
    if len(names) < len(patterns) or table.body.empty:
        raise DataError("The columns are named, but no data stand below them. Export the recording again.")
    return table, names


def without_blanks(body: pd.DataFrame, names: Sequence[str], notes: Notes) -> pd.DataFrame:
    """The rows that have a cell in each of the columns."""
    for name in names:
        blank = body[name].isin([cell for cell in body[name].unique() if is_missing(cell)])
        if blank.all():
            raise DataError(f"Column {name!r} is empty. Export the recording again.")
        if blank.any():
            notes.repair(f"Left out {counted(int(blank.sum()), 'row')} without {name!r}, first row {blank.idxmax()}.")
            body = body[~blank]
    return body


def measurements(
    table: Table, options: Options, notes: Notes, *, required: Sequence[str] = (), numeric: Sequence[str] = ()
) -> pd.DataFrame:
    """The values of the rows that have the `required` numbers. The `numeric` columns must be numbers or missing."""
    body = without_blanks(table.body, required, notes)
    values = parse_columns(
        body, replace(options, decimal=options.decimal or table.decimal), notes, separator=table.separator
    )
    for name in (*required, *numeric):
        require_numbers(values, name)
    for name in required:
        values = values[values[name].notna()]  # The option missing= can leave a row without one.
    if values.empty:
        raise DataError("No row is complete. Leave out missing=, or export the recording again.")
    return values.rename(columns={"activity": "activity_2"})


def require_numbers(values: pd.DataFrame, name: str) -> None:
    column = values[name]
    wrong = np.isinf(column) if column.dtype == float else ~column.fillna("0").map(looks_numeric).astype(bool)
    if wrong.any() or column.dtype != float:
        raise DataError(
            f"Row {wrong.idxmax()} of column {name!r} holds {str(column[wrong.idxmax()])[:40]!r}, which is not a "
            "number. Correct the cell, or pass missing= if it marks a missing value."
        )


def subject_column(body: pd.DataFrame, usual: str | None, options: Options) -> str | None:
    """The column that the options name, or else the format's own."""
    if (named := options.subject_column) is None:
        return usual
    return None if named.casefold() == "none" else choose(named, body.columns, "column", "subject_column")


def minutes_from(midnight: pd.Timestamp, days: pd.Series, hours: pd.Series, minutes: pd.Series) -> pd.DatetimeIndex:
    """Times from columns that count the days since a midnight, and the hours and minutes within each."""
    wrong = ~(days.between(0, _MOST_DAYS) & hours.between(0, 24) & minutes.between(0, 60))
    if wrong.any() or midnight.year + days.max() / 365 >= YEARS.stop:
        raise DataError(f"Row {wrong.idxmax()} has an impossible day, hour or minute. Correct the row.")
    seconds = np.rint(((days * 24 + hours) * 60 + minutes).to_numpy() * 60).astype(np.int64)
    return pd.DatetimeIndex(midnight + pd.to_timedelta(seconds, "s")).as_unit("ns")
