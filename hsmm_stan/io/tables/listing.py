"""Tables that list things, such as subjects or nights. Unlike a recording, one may hold no number at all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.names import distinct
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.cells import Cells
from hsmm_stan.io.tables.layout import DECORATION, SUMMARY, is_unit_row

# The keywords of `read` describe recordings, so a sentence that offers one is of no use for a listing.
_OFFERS_AN_OPTION = re.compile(
    r"(?:,? or |; [^.;]*|)[Pp]ass (?:the right )?(separator|decimal|encoding|sheet|missing)=.*"
)
_FOOTNOTE = re.compile(r"[*†‡]+ ?\w+ \w|(notes?|source|key|nb) ?:", re.IGNORECASE)
_REMEDIES = {
    "decimal": "Write the numbers with a decimal point and without marks for thousands.",
    "encoding": "Save it as CSV in UTF-8.",
    "sheet": "Save the table in a file of its own.",
}


@contextmanager
def reporting(name: str) -> Iterator[Notes]:
    """Notes whose repairs become one warning. That, and any error, begins with the table's name."""
    notes = Notes()
    try:
        yield notes
    except DataError as error:
        raise DataError(f"{name}: {_without_options(str(error))}") from None
    if notes.repairs:
        warn(f"{name}: {' '.join(as_warned(notes))}", DataWarning)


def as_warned(notes: Notes) -> list[str]:
    return [_without_options(text) for text in dict.fromkeys(notes.repairs)]


def _without_options(message: str) -> str:
    if not (offer := _OFFERS_AN_OPTION.search(message)):
        return message
    return f"{message[: offer.start()].rstrip('. ')}. {_REMEDIES.get(offer[1], '')}".rstrip()


def read_cells(path: Path, notes: Notes) -> Cells:
    with Source(path, Options(), notes) as source:
        return source.cells


def rows_below(grid: pd.DataFrame, header: int, notes: Notes) -> pd.DataFrame:
    """The rows under the header at this position, without units, remarks, footnotes, repeated headers and totals.

    Empty rows are kept, since in a table without dates one may stand for a night.
    """
    names, body = grid.iloc[header].to_numpy(), grid.iloc[header + 1 :]
    cells = body.to_numpy()
    filled = cells != ""
    openings = [next(filter(None, row), "") for row in cells]
    unwanted = (cells == names).all(axis=1)
    unwanted |= np.array([bool(DECORATION.match(cell)) and not cell[1:2].isalnum() for cell in openings], bool)
    used = np.flatnonzero(filled.any(axis=1) & ~unwanted)
    if (
        len(used) > 1
        and is_unit_row(cells[used[0]])
        and not is_unit_row(cells[used[-1]])
        and not cells[used[0], 0].isalnum()
    ):
        unwanted[used[0]] = True
    totals = [row for row in used[::-1] if SUMMARY.fullmatch(openings[row].rstrip(":"))]
    if totals:
        notes.repair(f"Left out {counted(len(totals), 'row')} of totals, from row {body.index[totals[-1]]} on.")
        unwanted[totals] = True
    lone = filled.sum(axis=1) == 1 if (names != "").sum() > 1 else np.zeros(len(cells), bool)
    unwanted |= lone & np.array([bool(_FOOTNOTE.match(cell)) for cell in openings], bool)
    kept = (names != "") | filled[~unwanted].any(axis=0)
    return body.loc[~unwanted, kept].set_axis(distinct(names[kept]), axis=1)
