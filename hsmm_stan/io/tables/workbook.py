"""Workbooks: .xlsx, .xls and .ods. Only filled cells are kept, so one that lies far from the table costs nothing."""

import datetime as dt
import io
import itertools
import warnings
import zipfile
from array import array

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import choose, listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, counted
from hsmm_stan.io.tables.cells import Cells, as_text
from hsmm_stan.io.tables.numbers import looks_numeric
from hsmm_stan.io.tables.sheets import Sheet, ods_sheets, xls_sheets, xlsx_sheets
from hsmm_stan.io.times.spellings import time_kind

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAMPLED_ROWS = 500  # So many rows of each sheet show whether it holds a table.
_FEWEST_ROWS = 5  # A sheet of remarks or settings has fewer rows with a number than this.
_FAR_ROWS, _FAR_COLUMNS = 1000, 50  # Nobody leaves a wider gap within a table.
_MOST_STRAYS = 20  # More cells than this beyond such a gap may be data, and are not left out.
_MOST_EMPTY_CELLS = 2_000_000  # They are laid out in under a second. Past that, a tenth of the cells must be filled.


def recognise(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_cells(content: bytes, options: Options, notes: Notes) -> Cells:
    """The cells of the chosen sheet, or of the only one with a table of numbers or times."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            sheets = _open(content)
            name = _choose_sheet(sheets, options.sheet)
            rows, columns, texts = _filled_cells(sheets[name])
    except DataError:
        raise
    except Exception as error:  # A damaged part can cause anything.
        raise DataError(
            f"The workbook cannot be read ({error}). Save it again as .xlsx or CSV, without a password."
        ) from None
    if not len(texts):
        raise DataError(f"Sheet {name!r} holds no data. Copy or export the file again.")
    if len(sheets) > 1:
        notes.add(f"Read sheet {name!r}, and passed over {listed(other for other in sheets if other != name)}.")
    strays = _beyond_a_gap(rows, _FAR_ROWS) | _beyond_a_gap(columns, _FAR_COLUMNS)
    if strays.any() and not strays.all():
        first = _address(rows[strays][0], columns[strays][0])
        notes.repair(f"Left out {counted(int(strays.sum()), 'cell')} far from the table, the first being {first}.")
        rows, columns, texts = rows[~strays], columns[~strays], texts[~strays]
    return Cells(_grid(rows, columns, texts))


def _open(content: bytes) -> dict[str, Sheet]:
    if content.startswith(_OLD_EXCEL):
        return xls_sheets(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return xlsx_sheets(content, archive) if "[Content_Types].xml" in archive.namelist() else ods_sheets(archive)


def _choose_sheet(sheets: dict[str, Sheet], wanted: str | None) -> str:
    if wanted is not None:
        return choose(wanted, sheets, "sheet", "sheet")
    visible = [name for name, sheet in sheets.items() if sheet.visible]
    if len(visible) == 1:
        return visible[0]

    def sizes(sheet: Sheet) -> tuple[int, int]:
        """How many of its first rows hold a number or a time, and how many hold several cells."""
        top = [[_cell_text(value) for _, value in row] for _, row in itertools.islice(sheet.rows(), _SAMPLED_ROWS)]
        measured = sum(any(looks_numeric(cell) or time_kind(cell) for cell in row) for row in top)
        return measured, sum(len(row) > 1 for row in top)

    counts = np.array([sizes(sheets[name]) for name in visible]).reshape(-1, 2)
    rows = counts[:, 0] if counts[:, 0].any() else counts[:, 1]
    tables = [name for name, count in zip(visible, rows, strict=True) if count >= min(_FEWEST_ROWS, rows.max())]
    if len(tables) != 1:
        raise DataError(f"The data could be on any of the sheets {listed(tables or sheets)}. Pass sheet= to choose.")
    return tables[0]


def _filled_cells(sheet: Sheet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, from 1, the column, from 0, and the text of each."""
    rows, columns, texts = array("q"), array("q"), []
    for count, (number, row) in enumerate(sheet.rows(), 1):
        limits.check_table(count, len(row))
        for column, value in row:
            if text := _cell_text(value):
                rows.append(number)
                columns.append(column)
                texts.append(text)
    return np.array(rows), np.array(columns), np.array(texts, dtype=object)


def _beyond_a_gap(places: np.ndarray, gap: int) -> np.ndarray:
    """Which cells are among the few that lie past a wide gap, in their rows or their columns."""
    used = np.unique(places)
    for edge in used[:-1][np.diff(used) > gap]:
        if (beyond := places > edge).sum() <= min(_MOST_STRAYS, len(places) / 3):
            return beyond
    return np.zeros(len(places), bool)


def _grid(rows: np.ndarray, columns: np.ndarray, texts: np.ndarray) -> pd.DataFrame:
    """Empty rows are kept, since in a table without times they are missing steps."""
    used, first = np.union1d(columns, [0]), int(rows.min())
    height = int(rows.max()) - first + 1
    limits.check_table(height, len(used))
    if height * len(used) > max(_MOST_EMPTY_CELLS, 10 * len(texts)):
        raise DataError(
            f"The sheet is nearly empty, but reaches to cell {_address(rows[-1], columns[-1])}. Delete the rows and "
            "columns beyond the table, or save it as CSV."
        )
    grid = np.full((height, len(used)), "", dtype=object)
    grid[rows - first, np.searchsorted(used, columns)] = texts
    return pd.DataFrame(grid, index=range(first, first + height), dtype=object)


def _address(row: int, column: int) -> str:
    letters, column = "", column + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def _cell_text(value: object) -> str:
    if isinstance(value, dt.timedelta):
        seconds, fraction = divmod(round(value.total_seconds() * 1000), 1000)
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:03}"
    return as_text(value)
