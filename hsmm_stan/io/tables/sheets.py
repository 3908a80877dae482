"""The filled rows of each sheet of an .xlsx, .xls or .ods file, without ever laying out the empty ones."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.unpacking import check_expansion

Row = tuple[int, list[tuple[int, object]]]  # A row has its number, from 1, and its values by column, from 0.

_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14  # No spreadsheet program opens a larger sheet.
_PIECE = 1 << 20  # XML is measured in pieces of so many bytes.
# An .ods file repeats cells by a count. Real ones stay far below so many, plus so many for each that is written out.
_FREE_REPEATS, _REPEATS_PER_CELL = 500_000, 100
# Beyond what any data account for, sheets may have so many bytes of formatted rows, which are counted and not parsed.
_FORMATTING = 1 << 25
_PADDING = 1 << 20  # Styles and shared texts are parsed whole, and so may have only this many.
_XML = re.compile(r"\.(xml|rels)$")
_ROW_NUMBER = re.compile(rb'<(?:\w+:)?row [^>]*?\br="(\d+)"')
_DURATION = re.compile(r"PT(\d+)H(\d+)M([\d.]+)S")


class Sheet(NamedTuple):
    rows: Callable[[], Iterator[Row]]
    visible: bool


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with archive.open(name) as stream:
        yield from iter(partial(stream.read, _PIECE), b"")


def _check_size(rows: int, cells: int) -> None:
    if rows > _MOST_ROWS or cells > _MOST_COLUMNS * (rows + 1):
        raise DataError(
            f"A sheet is past the limit of {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns that spreadsheets have. "
            "Export the data as CSV."
        )


def _check_padding(parts: list[zipfile.ZipInfo], allowed: int) -> None:
    size, packed = sum(part.file_size for part in parts), sum(part.compress_size for part in parts)
    check_expansion(size, packed, allowed, "Save the table as CSV.")


def xlsx_sheets(content: bytes, archive: zipfile.ZipFile) -> dict[str, Sheet]:
    import openpyxl

    sheets = [part for part in archive.infolist() if re.search(r"worksheets/[^/]+$", part.filename)]
    _check_padding([part for part in archive.infolist() if part not in sheets and _XML.search(part.filename)], _PADDING)
    ends = [_last_filled_row(archive, part.filename) for part in sheets]
    _check_padding(sheets, _FORMATTING)
    last = None if None in ends else max(filter(None, ends), default=None)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Some programs state them wrongly.
        for number, row in enumerate(sheet.iter_rows(max_row=last, values_only=True), 1):
            if number > _MOST_ROWS:
                _check_size(number, 0)
            if row and row.count(None) < len(row):
                yield number, [(column, value) for column, value in enumerate(row) if value is not None]

    return {sheet.title: Sheet(partial(rows, sheet), sheet.sheet_state == "visible") for sheet in book.worksheets}


def _last_filled_row(archive: zipfile.ZipFile, name: str) -> int | None:
    """A row number below which a sheet has only formatting, if its rows are numbered. A sheet too large is refused.

    Counting tags is a hundred times as fast as parsing them.
    """
    rows, cells, last, prefix = 0, 0, 0, None
    for piece in _pieces(archive, name):
        if prefix is None:
            prefix = root[1] if (root := re.search(rb"<(\w+:|)worksheet\b", piece)) else b""
        rows += piece.count(b"<%brow" % prefix)
        cells += piece.count(b"<%bc " % prefix) + piece.count(b"<%bc>" % prefix)
        _check_size(rows, cells)
        # The last value's row begins in this piece or the one before, and a tag that is cut in two is in neither.
        if b"v>" in piece or b"is>" in piece:
            numbers = _ROW_NUMBER.findall(piece[-_PIECE // 8 :]) or _ROW_NUMBER.findall(piece)
            last = int(numbers[-1]) + 1 if numbers and last >= 0 else -1
    return None if last < 0 else last


def xls_sheets(content: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def value(kind: int, stored: Any) -> object:
        if kind == xlrd.XL_CELL_DATE:
            return dt.timedelta(stored) if stored < 2 else xlrd.xldate_as_datetime(stored, book.datemode)
        if kind == xlrd.XL_CELL_ERROR:
            return "#N/A"
        return bool(stored) if kind == xlrd.XL_CELL_BOOLEAN else stored

    def rows(sheet: Any) -> Iterator[Row]:
        for number in range(sheet.nrows):
            cells = enumerate(zip(sheet.row_types(number), sheet.row_values(number), strict=True))
            if row := [(column, value(kind, stored)) for column, (kind, stored) in cells if stored != ""]:
                yield number + 1, row

    return {sheet.name: Sheet(partial(rows, sheet), sheet.visibility == 0) for sheet in book.sheets()}


def ods_sheets(archive: zipfile.ZipFile) -> dict[str, Sheet]:
    from defusedxml.ElementTree import iterparse

    count = 0
    for piece in _pieces(archive, "content.xml"):
        *ended, rest = piece.split(b"</table:table>")
        for part in (*ended, rest):
            _check_size(count := count + part.count(b"<table:table-row"), 0)
            count *= part is rest
    _check_padding([archive.getinfo("content.xml")], _FORMATTING)

    sheets, hidden, rows = {}, set(), list[Row]()
    number, written, repeated = 0, 0, 0
    with archive.open("content.xml") as stream:
        for _, element in iterparse(stream):
            tag = _local(element.tag)
            if tag == "table-row":
                spans, times = _filled_spans(element), int(_attributes(element).get("number-rows-repeated", 1))
                if spans:
                    width = sum(len(span) for span, _ in spans)
                    limits.check_table(len(rows) + times, width)
                    written, repeated = written + len(spans), repeated + times * width
                    if repeated > _FREE_REPEATS + _REPEATS_PER_CELL * written:
                        raise DataError(f"Row {number + 1} is repeated to fill {times * width:,} cells. Save as CSV.")
                    row = [(column, value) for span, value in spans for column in span]
                    rows += [(number + 1 + copy, row) for copy in range(times)]
                number += times
                element.clear()
            elif tag == "style" and any(_attributes(part).get("display") == "false" for part in element):
                hidden.add(_attributes(element).get("name"))
            elif tag == "table":
                attributes = _attributes(element)
                sheets[attributes["name"]] = Sheet(rows.__iter__, attributes.get("style-name", "") not in hidden)
                rows, number = [], 0
    return sheets


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _filled_spans(row: Element) -> list[tuple[range, object]]:
    """The columns that each value of a row fills."""
    spans, column = [], 0
    for cell in row:
        attributes = _attributes(cell)
        span = range(column, column := column + int(attributes.get("number-columns-repeated", 1)))
        if (value := _ods_value(cell, attributes)) != "":
            spans.append((span, value))
    return spans


def _ods_value(cell: Element, attributes: dict[str, str]) -> object:
    if "value" in attributes and attributes.get("value-type") not in ("string", "error"):
        return float(attributes["value"])
    if "date-value" in attributes:
        return dt.datetime.fromisoformat(attributes["date-value"])
    if parts := _DURATION.fullmatch(attributes.get("time-value", "")):
        return dt.timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=float(parts[3]))
    if "boolean-value" in attributes:
        return attributes["boolean-value"] == "true"
    # A comment is no paragraph of the cell's own, and so is left out.
    return "\n".join(_ods_text(part) for part in cell if _local(part.tag) == "p") or attributes.get("string-value", "")


def _ods_text(element: Element) -> str:
    inner = "".join(_ods_text(part) + (part.tail or "") for part in element)
    return " " if _local(element.tag) in ("s", "tab", "line-break") else (element.text or "") + inner
