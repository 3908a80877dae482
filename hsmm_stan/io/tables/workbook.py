"""Workbooks: .xlsx, .xls and .ods. A sheet becomes the same grid of text cells as a CSV file."""

import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import IO, NamedTuple

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.names import choose, listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.cells import Cells
from hsmm_stan.io.tables.numbers import looks_numeric

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of a zip archive, and of an old Excel file
_Rows = Iterable[Sequence[object]]


class _Sheet(NamedTuple):
    rows: Callable[[], _Rows]
    visible: bool


def recognise(content: bytes) -> bool:
    return content.startswith(_SIGNATURES)


def read_cells(content: bytes, options: Options, notes: Notes) -> Cells:
    """The cells of the chosen sheet, or of the only one with a table of numbers, indexed by row number."""
    rows: list[list[str]] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            sheets = _open(content)
            name = _choose_sheet(sheets, options.sheet)
            width = 1
            for row in sheets[name].rows():
                rows.append([_as_text(value) for value in row])
                width = max(width, len(row))
                limits.check_table(len(rows), width)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged part can cause anything, and a panic in calamine is no Exception.
        raise DataError(
            f"The workbook cannot be read ({error}). Save it again as .xlsx or CSV, without a password."
        ) from None
    if len(sheets) > 1:
        notes.add(f"Read sheet {name!r}.")
    while rows and not any(rows[-1]):
        rows.pop()
    padded = [row + [""] * (width - len(row)) for row in rows]
    return Cells(pd.DataFrame(padded, index=range(1, len(rows) + 1), columns=range(width), dtype=object))


def _open(content: bytes) -> dict[str, _Sheet]:
    """calamine lays a whole sheet out at once, so .xlsx goes through openpyxl, which can stop at a limit."""
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return _with_openpyxl(content)
            with archive.open("content.xml") as stream:
                _check_open_document(stream)
    return _with_calamine(content)


def _with_openpyxl(content: bytes) -> dict[str, _Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
    return {
        sheet.title: _Sheet(partial(sheet.iter_rows, values_only=True), sheet.sheet_state == "visible")
        for sheet in book.worksheets
    }


def _with_calamine(content: bytes) -> dict[str, _Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> _Rows:
        sheet = book.get_sheet_by_name(name)
        if sheet.end is None:
            return []
        limits.check_table(sheet.end[0] + 1, sheet.end[1] + 1)
        return sheet.to_python(skip_empty_area=False)

    return {
        sheet.name: _Sheet(partial(rows, sheet.name), sheet.visible == SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }


def _check_open_document(stream: IO[bytes]) -> None:
    """An .ods file repeats rows and cells by a count, so a few bytes can stand for a table past the limits."""
    from defusedxml.ElementTree import iterparse

    row = column = width = 0
    filled = False
    for _, element in iterparse(stream):
        tag = element.tag.rpartition("}")[2]
        attributes = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
        if tag in ("table-cell", "covered-table-cell"):
            column += int(attributes.get("number-columns-repeated", 1))
            if "value-type" in attributes or len(element):
                filled, width = True, max(width, column)
        elif tag == "table-row":
            row += int(attributes.get("number-rows-repeated", 1))
            if filled:
                limits.check_table(row, width)
            column, filled = 0, False
            element.clear()
        elif tag == "table":
            row = width = 0


def _choose_sheet(sheets: dict[str, _Sheet], wanted: str | None) -> str:
    if wanted is not None:
        return choose(wanted, sheets, "sheet", "sheet")
    visible = [name for name, sheet in sheets.items() if sheet.visible]
    if len(visible) == 1:
        return visible[0]

    def numeric_rows(sheet: _Sheet) -> int:
        return sum(any(looks_numeric(_as_text(value)) for value in row) for row in itertools.islice(sheet.rows(), 500))

    sizes = {name: numeric_rows(sheets[name]) for name in visible}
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
    if isinstance(value, str) and (parts := re.fullmatch(r"PT(\d{1,3})H(\d\d)M([\d.]+)S", value)):
        return ":".join(parts.groups())  # a time of 24 hours or more in an .ods file
    if isinstance(value, dt.timedelta):
        seconds, fraction = divmod(round(value.total_seconds() * 1000), 1000)
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:03}"
    if type(value) is dt.date:  # calamine gives midnight as a bare date
        return f"{value} 00:00:00"
    return str(value).strip()
