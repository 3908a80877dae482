"""Exports that name their maker in the first lines, and whose table stands below a block of settings."""

import re

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.layout import Table, find_table

_SECTION = re.compile(r"-{5,} *[^\W\d]")


def has_header(source: Source, words: str, *, in_sections: bool = False) -> bool:
    """Whether the first lines match `words`, in lower case, and open a header that ends."""
    grid = source.cells.grid
    title = " ".join(" ".join(grid.iloc[:3].to_numpy().ravel()).casefold().split())
    return bool(re.search(words, title) and _end_of_header(grid, in_sections))


def table_below_header(source: Source, *, in_sections: bool = False) -> Table:
    grid, separator = source.cells.grid, source.cells.separator
    first = _end_of_header(grid, in_sections)
    table = find_table(grid.iloc[first:], source.notes, separator, source.options.missing, expect_titles=True)
    table.preamble[:0] = [row for row in grid.iloc[:first].to_numpy().tolist() if any(row)]
    headings = [cell.strip("- ") for cell in grid.iloc[:first, 0] if _SECTION.match(cell)] if in_sections else []
    note_unread(source.notes, "sections above the epochs", headings[:-1])
    return table


def _end_of_header(cells: pd.DataFrame, in_sections: bool) -> int:
    """The row after the last section heading, or after the rule that closes a header; 0 if there is none."""
    column = cells.iloc[:, 0].tolist()
    if in_sections:
        ends = [row for row, cell in enumerate(column) if _SECTION.match(cell)][-1:]
    else:
        top = ["".join(row) for row in cells.iloc[:100].to_numpy()]
        ends = [row for row, text in enumerate(top) if re.fullmatch(r"\+?-{8,}\+?", text)][:1]
    if ends and column[0] and column.count(column[0]) > 1:
        raise DataError("Several exports are joined in this file. Save each as a file of its own.")
    return ends[0] + 1 if ends else 0
