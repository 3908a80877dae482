"""Excel workbooks, through openpyxl. A sheet becomes the same grid of text cells as a CSV file."""

import datetime as dt
import io
import itertools
import warnings
from typing import Any

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import choose, listed
from hsmm_stan.io.numbers import looks_numeric
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes


def sheet_cells(content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    """The cells of the chosen sheet, or of the only one with a table of numbers, indexed by row number."""
    import openpyxl

    rows: list[list[str]] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs state them wrongly
            name = _choose_sheet(sheets, options.sheet)
            width = 1
            for row in sheets[name].iter_rows(values_only=True):
                rows.append([_as_text(value) for value in row])
                width = max(width, len(row))
                limits.check_table(len(rows), width)
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes
        raise DataError(f"The workbook cannot be read ({error}). Save it again as .xlsx or CSV.") from None
    if len(sheets) > 1:
        notes.add(f"Read sheet {name!r}.")
    while rows and not any(rows[-1]):
        rows.pop()
    padded = [row + [""] * (width - len(row)) for row in rows]
    return pd.DataFrame(padded, index=range(1, len(rows) + 1), columns=range(width), dtype=object)


def _choose_sheet(sheets: dict[str, Any], wanted: str | None) -> str:
    if wanted is not None:
        return choose(wanted, sheets, "sheet", "sheet")

    def numeric_rows(sheet: Any) -> int:
        rows = itertools.islice(sheet.iter_rows(values_only=True), 500)
        return sum(any(looks_numeric(_as_text(value)) for value in row) for row in rows)

    sizes = {name: numeric_rows(sheet) for name, sheet in sheets.items() if sheet.sheet_state == "visible"}
    tables = [name for name, size in sizes.items() if size >= min(5, max(sizes.values()))]
    if len(tables) != 1:
        raise DataError(f"The data could be on any of the sheets {listed(tables or sheets)}. Pass sheet= to choose.")
    return tables[0]


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):  # a fourth decimal keeps 1.234 from being mistaken for a thousand
        text = str(int(value)) if value.is_integer() else repr(value)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, dt.timedelta):
        seconds, fraction = divmod(round(value.total_seconds() * 1000), 1000)
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:03}"
    return str(value).strip()
