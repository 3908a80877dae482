"""Find the column that says whose row it is."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import choose, plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes

_SUBJECT = re.compile(
    r"(subject|subj|participant|patient|person|user|animal|individual|series|recording|track|proband|sujet|sujeto)"
    r"(id|no|nr|number|name|code|localidentifier)?|id|pid|seqn|mesaid"
)


def find_subject_column(body: pd.DataFrame, times: pd.Index | None, options: Options) -> str | None:
    """The column named like a subject, or else the one whose labels explain why times repeat."""
    if options.subject_column is not None:
        if options.subject_column.casefold() == "none":
            return None
        return choose(options.subject_column, body.columns, "column", "subject_column")
    repeats = times is not None and times.duplicated().mean() > 0.1
    named = [name for name in body if _SUBJECT.fullmatch(plain(name)) and (body[name] != "").any()]
    named = [name for name in named if body[name].nunique() <= max(1, len(body) / 2) or repeats]  # not a row number
    varying = [name for name in named if body[name][body[name] != ""].nunique() > 1]
    if varying and not (repeats and body[varying[0]].is_unique):
        return varying[0]
    if times is not None and repeats:
        codes = pd.factorize(times)[0]
        most = np.bincount(codes).max()
        for name in body:
            labels, distinct = pd.factorize(body[name].to_numpy())
            if 1 < len(distinct) <= min(2 * most, len(body) / 3) and not _is_measurement(distinct, len(body), most):
                pairs = pd.Index(codes.astype(np.int64) * len(distinct) + labels)
                if pairs.duplicated().mean() < 0.01:
                    return name
    if times is not None and (name := _label_of_restarts(body, times)):
        return name
    return next((name for name in named if name not in varying), None)


def _label_of_restarts(body: pd.DataFrame, times: pd.Index) -> str | None:
    """The column that takes a new label wherever time goes back to near the start, and otherwise keeps it."""
    ticks = times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    back = np.flatnonzero(np.diff(ticks) < 0)
    if not 0 < len(back) < len(ticks) / 10 or ticks[back[0] + 1] - ticks[0] > (ticks[back[0]] - ticks[0]) / 2:
        return None
    for name in body:
        cells = body[name].to_numpy()
        changes = np.flatnonzero(cells[1:] != cells[:-1])
        if len(changes) < len(ticks) / 10 and np.isin(back, changes).all() and len(set(cells)) == len(changes) + 1:
            return name
    return None


def _is_measurement(cells: np.ndarray, rows: int, rows_a_time: int) -> bool:
    """A few numbers can label subjects, but in a short table they differ by chance."""
    numeric = all(re.fullmatch(r"[-+\d.,]*", cell) for cell in cells)
    return numeric and (len(cells) > rows_a_time or rows < 10 * len(cells))


def subject_labels(cells: pd.Series, notes: Notes) -> np.ndarray:
    """One label a row, as text. A label typed only on a subject's first row is carried down."""
    empty = cells == ""
    if empty.iloc[0]:
        raise DataError(
            f"Row {cells.index[0]} names no subject in column {cells.name!r}. Add one, or pass subject_column='none'."
        )
    if empty.any():
        notes.repair(f"Empty cells of column {cells.name!r} were given the subject of the row above.")
    return cells.mask(empty).ffill().to_numpy(dtype=object)
