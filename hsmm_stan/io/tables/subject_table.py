"""A table with a row for each subject of a study."""

from pathlib import Path

import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.names import listed, spelled_alike
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables import numbers
from hsmm_stan.io.times.dates import parse_stamps

CUTS = ("start", "stop")


def read_subject_table(path: Path, day_first: bool | None = None) -> pd.DataFrame:
    """Its header names the columns, and its first column the subjects, which stay text as they were typed.

    A column is of numbers only if every cell is one or is missing. "start" and "stop" are times, and any other is text.
    """
    options, notes = Options(), Notes()
    with Source(path, options, notes) as source:
        cells, separator = source.cells.grid, source.cells.separator
    filled = cells.fillna("") != ""
    cells, widths = cells.fillna("").loc[filled.any(axis=1), filled.any(axis=0)], filled.sum(axis=1)
    titles = (widths[cells.index] >= max(widths.max() - 1, min(widths.max(), 2))).cumsum() == 0
    cells = cells[~titles]
    if len(cells) < 2:
        raise DataError(f"{path.name} needs a row of column names, and then a row for each subject.")
    names = [name.casefold() if name.casefold() in CUTS else name for name in cells.iloc[0, 1:]]
    if len(set(names)) < len(names):
        raise DataError(f"Column names repeat in {path.name}: {names}.")

    body = cells.iloc[1:, 1:].set_axis(names, axis=1)
    try:
        table = numbers.parse_columns(
            body.drop(columns=list(CUTS), errors="ignore"), options, notes, separator=separator
        )
        for name, column in body.items():
            nothing = column.str.casefold() == "none"  # It is a level, as of a drug, and no missing value.
            known = column[nothing | ~column.map(numbers.is_missing).astype(bool)]
            if name in CUTS:
                table[name] = pd.Series(parse_stamps(known, day_first, notes) if len(known) else [], known.index)
            elif nothing.any() or table[name].dtype != float:
                table[name] = known
                if alike := spelled_alike(known):
                    notes.repair(f"In column {name!r}, {listed(alike)} are spelled nearly alike, and were kept apart.")
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    if notes.repairs:
        warn(f"{path.name}: {' '.join(notes.repairs)}", DataWarning)
    return table[names].set_axis(pd.Index(cells.iloc[1:, 0].tolist(), name=cells.iat[0, 0]))
