"""Find the column that says whose row it is."""

import unicodedata

import numpy as np
import pandas as pd

from hsmm_stan.data.identifiers import find_identifier, find_possible_identifier
from hsmm_stan.data.vocabulary import names_subject
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import choose, listed, spelled_alike
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes


def find_subject_column(body: pd.DataFrame, times: pd.Index | None, options: Options) -> str | None:
    """The column that tells subjects apart, or else one that names the table's only subject."""
    if options.subject_column is not None:
        if options.subject_column.casefold() == "none":
            return None
        return choose(options.subject_column, body.columns, "column", "subject_column")
    if (found := find_identifier(body, times)) is not None:
        return str(found)
    named = (name for name in body if names_subject(name))
    return next((name for name in named if body[name][body[name] != ""].nunique() == 1), None)


def report_possible_subjects(body: pd.DataFrame, times: pd.Index | None, notes: Notes) -> None:
    if (name := find_possible_identifier(body, times)) is not None:
        notes.repair(
            f"The rows of {listed(body[name][body[name] != ''].unique())} in column {name!r} were read as one "
            f"recording. If these are subjects, pass subject_column={name!r}; if not, subject_column='none'."
        )


def subject_labels(cells: pd.Series, notes: Notes) -> np.ndarray:
    """One label a row, as text. A label typed only on a subject's first row is carried down."""
    empty = cells == ""
    if empty.iloc[0]:
        raise DataError(
            f"Row {cells.index[0]} names no subject in column {cells.name!r}. Add one, or pass subject_column='none'."
        )
    if empty.any():
        notes.repair(f"Empty cells of column {cells.name!r} were given the subject of the row above.")
    names = {cell: unicodedata.normalize("NFC", cell) for cell in cells[~empty].unique()}
    if alike := spelled_alike(names.values()):
        notes.repair(f"The subjects {listed(alike)} are spelled nearly alike, and were kept apart.")
    return cells.map(names).ffill().to_numpy(dtype=object)
