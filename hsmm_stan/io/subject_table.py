"""A table with a row for each subject of a study."""

from pathlib import Path

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import numbers, workbook
from hsmm_stan.io.delimited import split_cells
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.source import load_bytes
from hsmm_stan.io.text import decode


def read_subject_table(path: Path) -> pd.DataFrame:
    """Its first row names the columns, and its first column the subjects, which stay text as they were typed.

    A column is of numbers only if every cell is one or is missing. Any other is of text.
    """
    content, options, notes, separator = load_bytes(path), Options(), Notes(), None
    if content.startswith(workbook.SIGNATURES):
        cells = workbook.sheet_cells(content, options, notes)
    else:
        cells, separator = split_cells(decode(content, None, notes), options)
    cells = cells.fillna("")
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any(axis=0)]
    if len(cells) < 2:
        raise DataError(f"{path.name} needs a row of column names, and then a row for each subject.")
    names, body = cells.iloc[0, 1:].tolist(), cells.iloc[1:, 1:]
    if len(set(names)) < len(names):
        raise DataError(f"Column names repeat in {path.name}: {names}.")
    table = body.set_axis(names, axis=1).map(
        lambda cell: "" if numbers.is_missing(cell) and cell.lower() != "none" else cell
    )
    for name, column in table.items():
        known = column[column != ""]
        decimal = known.str.replace(",", ".") if separator == ";" else known
        is_number = len(known) and pd.to_numeric(decimal, errors="coerce").notna().all()
        table[name] = pd.to_numeric(decimal) if is_number else known
    return table.set_axis(pd.Index(cells.iloc[1:, 0].tolist(), name=cells.iat[0, 0]))
