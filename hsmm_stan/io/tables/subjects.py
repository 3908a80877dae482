"""Find the column that says whose row it is."""

import re
import unicodedata

import numpy as np
import pandas as pd

from hsmm_stan.data.identifiers import find_identifier, find_possible_identifier
from hsmm_stan.data.vocabulary import names_subject, names_wearer
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import choose, listed, plain, spelled_alike
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes

_OF_SIGNALS = re.compile(r"sat(ellite)?(id|no|\d)|prn|(cell|tower|beacon|message|msg)id")  # A receiver logs such ids.
_NO_VALUE = ("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A")


def find_subject_column(body: pd.DataFrame, times: pd.Index | None, options: Options) -> str | None:
    """The column that tells subjects apart, or else one that names the table's only subject."""
    if options.subject_column is not None:
        if options.subject_column.casefold() == "none":
            return None
        return choose(options.subject_column, body.columns, "column", "subject_column")
    if (column := find_identifier(_candidates(body, times), times)) is not None:
        return str(column)
    named = (name for name in body if names_subject(name))
    return next((name for name in named if body[name][body[name] != ""].nunique() == 1), None)


def _candidates(body: pd.DataFrame, times: pd.Index | None) -> pd.DataFrame:
    """The table, with the columns blanked that cannot be of subjects, however their labels behave.

    Times that repeat or start again need an explanation. On one clock that only runs on, a column is a reading if it
    has missing values, or if another column names the one wearer.
    """
    if times is None or not (times.is_monotonic_increasing and times.is_unique):
        return body
    has_one_wearer = any(_names_wearers(name) and body[name].nunique() == 1 and body[name].iloc[0] for name in body)
    readings = [
        name
        for name in body
        if not _names_wearers(name)
        if has_one_wearer or _OF_SIGNALS.search(plain(name)) or body[name].isin(_NO_VALUE).any()
    ]
    return body.assign(**dict.fromkeys(readings, ""))


def _names_wearers(name: str) -> bool:
    """The "id" may be joined to either end of the word, as in "idcollar"."""
    return names_subject(name) or names_wearer(name) or names_wearer(plain(name).removeprefix("id"))


def report_possible_subjects(body: pd.DataFrame, times: pd.Index | None, notes: Notes) -> None:
    if (name := find_possible_identifier(_candidates(body, times), times)) is not None:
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
