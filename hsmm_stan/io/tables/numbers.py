"""From text cells to numbers, whichever way they are spelled."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes

_MISSING = re.compile(
    r"|n/?a|n\.a\.|-?nan|nat|<na>|null|none|missing|kz|--?|[–—.?]|#(n/?a|nv|div/0!|value!|num!|ref!|name\?|null!)",
    re.IGNORECASE,
)
_SPELLING = {
    ".": re.compile(r"[+-]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII),
    ",": re.compile(r"[+-]?(?:(?:[1-9]\d{0,2}(?:\.\d{3})+|\d+)(?:,\d*)?|,\d+)(?:[eE][+-]?\d+)?", re.ASCII),
}
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_WITH_UNIT = re.compile(r"(.*\d)(?: ?(%|°[CF]?)| ([^\W\d][^\s\d]{0,9}))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # Both 1,234 and 1.234 can be read in two ways.
_OUT_OF_RANGE = {"high", "low", "hi", "lo"}  # A glucose sensor writes these in place of a number.
_NOT_PLAIN = re.compile(r"[^0-9eE+.\n-]")
_SAMPLED_ROWS = 5000  # Other columns lend their decimal mark from so many rows, which is quick in a long table.
_MOST_LABELS = 50  # A column with more is free text, whose spellings need not agree.


def is_missing(cell: str) -> bool:
    return not cell[1:2].isdigit() and bool(_MISSING.fullmatch(cell))


def looks_numeric(cell: str) -> bool:
    with_unit = _WITH_UNIT.fullmatch(cell)
    return _is_number(_tidy(with_unit[1] if with_unit else cell))


def _is_number(cell: str) -> bool:
    return bool(_SPELLING["."].fullmatch(cell) or _SPELLING[","].fullmatch(cell) or _INFINITY.fullmatch(cell))


def _tidy(cell: str) -> str:
    """Plain digits and signs, without the spaces or apostrophes that group thousands."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if re.fullmatch(r"[+-]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?", cell):
        return re.sub(r"[ '’]", "", cell)
    negative = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell)
    return "-" + (negative[1] or negative[2]) if negative else cell


def _shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark shown by the first number that can be read only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and not _EITHER_WAY.fullmatch(cell):
            for mark, spelling in _SPELLING.items():
                if spelling.fullmatch(cell):
                    return mark
    return None


def parse_columns(
    body: pd.DataFrame, options: Options, notes: Notes, *, separator: str | None = None, words_are_missing: bool = False
) -> pd.DataFrame:
    """Floats for the columns of numbers and text for the others, with NaN for what is missing.

    `words_are_missing` is for device exports, which spell "not a number" in their own language.
    """
    marks = {_shown_mark(pd.unique(body[name].to_numpy()[:_SAMPLED_ROWS])) for name in body} - {None}
    elsewhere = marks.pop() if len(marks) == 1 else None
    columns = {}
    for name in body:
        codes, cells = pd.factorize(body[name].to_numpy())
        present = np.array([not is_missing(cell) and cell != options.missing for cell in cells], dtype=bool)
        column = _Column(name, body.index, codes, cells, present)
        numbers = column.numbers(options.decimal, elsewhere, separator, notes, words_are_missing)
        if numbers is None:
            columns[name] = column.labels(options.missing, notes)[codes]
            continue
        if options.missing is not None and _SPELLING["."].fullmatch(options.missing):
            numbers[numbers == float(options.missing.replace(",", ""))] = np.nan
        columns[name] = numbers[codes]
    return pd.DataFrame(columns, index=body.index)


class _Column:
    """One column as its distinct cells, so that each spelling is examined once."""

    def __init__(self, name: str, rows: pd.Index, codes: np.ndarray, cells: np.ndarray, present: np.ndarray) -> None:
        self.name, self.rows, self.codes, self.cells, self.present = name, rows, codes, cells, present

    def where(self, cell: int | np.integer) -> str:
        return f"Row {self.rows[np.argmax(self.codes == cell)]} of column {self.name!r} holds {self.cells[cell][:40]!r}"

    def numbers(
        self, decimal: str | None, elsewhere: str | None, separator: str | None, notes: Notes, words_are_missing: bool
    ) -> np.ndarray | None:
        """One float a distinct cell, or None if the column is text."""
        result = np.full(len(self.cells), np.nan)
        positions = np.flatnonzero(self.present)
        cells = list(self.cells[positions])
        if not _NOT_PLAIN.search("\n".join(cells)) and (decimal or _shown_mark(cells)) == ".":
            try:
                result[positions] = [float(cell) for cell in cells]
                return result
            except ValueError:
                pass

        if len(cells) > 1 and all(re.fullmatch(r"\([\d.,]+\)", cell) for cell in cells):
            cells = [cell[1:-1] for cell in cells]
            notes.repair(f"Every number in column {self.name!r} is in round brackets, which were not taken as a minus.")
        units = [_WITH_UNIT.fullmatch(cell) for cell in cells]
        one_unit = (
            len({match[2] or match[3] for match in units if match}) == 1 and sum(map(bool, units)) > len(units) / 2
        )
        cells = [_tidy(match[1] if match and one_unit else cell) for match, cell in zip(units, cells, strict=True)]
        valid = np.array([_is_number(cell) for cell in cells], dtype=bool)
        if not valid.all():
            words = not any(re.search(r"\d", cell) for cell, good in zip(cells, valid, strict=True) if not good)
            if self._are_out_of_range(positions[valid], positions[~valid]):
                notes.repair(
                    f"{self.where(positions[~valid][0])}. Such readings, beyond the sensor's range, are missing."
                )
            elif not (words_are_missing and words and valid.any()):
                self._report_text(positions[valid], positions[~valid], notes)
                return None
            positions, cells = positions[valid], [cell for cell, good in zip(cells, valid, strict=True) if good]
        if one_unit:
            notes.add(f"Removed the unit from the cells of column {self.name!r}.")

        mark = decimal or _shown_mark(cells) or elsewhere or self._likely_mark(cells, positions, separator)
        for position, cell in zip(positions, cells, strict=True):
            if not _SPELLING[mark].fullmatch(cell) and not _INFINITY.fullmatch(cell):
                raise DataError(
                    f"{self.where(position)}, which does not fit the decimal mark {mark!r} of the other numbers. "
                    "Correct the cell, or pass the right decimal=."
                )
            result[position] = float(cell.replace("," if mark == "." else ".", "").replace(",", "."))
        return result

    def labels(self, missing: str | None, notes: Notes) -> np.ndarray:
        """One label a distinct cell. Words such as "none" are labels here, not missing values."""
        absent = ("", "NA", "NaN", "nan", "#N/A", missing)
        labels = [
            np.nan if cell in absent else unicodedata.normalize("NFC", cell.replace("\xa0", " ")) for cell in self.cells
        ]
        spellings: dict[str, str] = {}
        for label in labels:
            if isinstance(label, str) and (other := spellings.setdefault(plain(label) or label, label)) != label:
                if len(labels) <= _MOST_LABELS and not re.search(r"\d", label):
                    notes.repair(f"Column {self.name!r} has both {other!r} and {label!r}, which stay different labels.")
                break
        return np.array(labels, dtype=object)

    def _likely_mark(self, cells: list[str], positions: np.ndarray, separator: str | None) -> str:
        """The decimal mark of a column in which every marked number has exactly three digits after the mark."""
        marked = [index for index, cell in enumerate(cells) if _EITHER_WAY.fullmatch(cell)]
        if not marked:
            return "."
        mark = cells[marked[0]][-4]
        like_counts = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells)
        if mark == ("," if separator == ";" else ".") and not like_counts:
            return mark
        raise DataError(
            f"{self.where(positions[marked[0]])}, where {mark!r} could mark decimals or thousands. "
            "Pass decimal='.' or decimal=','."
        )

    def _are_out_of_range(self, numeric: np.ndarray, other: np.ndarray) -> bool:
        glucose = re.search(r"glu[ck]|glyc|mg/dl|mmol", self.name, re.IGNORECASE)
        return bool(glucose) and len(numeric) > 0 and {cell.casefold() for cell in self.cells[other]} <= _OUT_OF_RANGE

    def _report_text(self, numeric: np.ndarray, other: np.ndarray, notes: Notes) -> None:
        """Speak up when a column is text only because of a few cells."""
        counts = np.bincount(self.codes)
        if counts[numeric].sum() < 2 * counts[other].sum():
            return
        problem = f"{self.where(other[0])}, which is not a number."
        remedy = f"Correct the cell, or pass missing={self.cells[other[0]][:40]!r} if it marks a missing value."
        if self.name.casefold() == "activity":
            raise DataError(f"{problem} {remedy}")
        notes.repair(f"{problem} The column was kept as text. {remedy}")
