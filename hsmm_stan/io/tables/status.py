"""Rows that hold no measurement, although they hold numbers."""

import re

import pandas as pd

from hsmm_stan.data.vocabulary import words_of
from hsmm_stan.io.names import plain
from hsmm_stan.io.recording import Notes, counted

_STATUS = {"status", "error", "err", "quality", "valid", "validity", "qc"}
_INVALID = re.compile(r"(is)?(invalid|non?wear|notworn)(epoch|flag)?")
_RESTING = re.compile(r"rest|sleep|still|inactiv|sedent|lying|idle|exclu", re.IGNORECASE)
_MOST_CODES = 10  # A column with more values is a score, and no status.
_BY_CHANCE = 1e-3  # Zeros that would fall under one status this seldom by chance are the status's doing.


def mask_off_wrist(values: pd.DataFrame, off: pd.Series, notes: Notes) -> None:
    if off.any():
        values["activity"] = values["activity"].mask(off)
        notes.add(f"Activity is missing in {counted(int(off.sum()), 'epoch')} that the device marked as off the wrist.")


def mask_idle_samples(values: pd.DataFrame, axes: list[str], notes: Notes) -> None:
    """A device at rest still feels gravity, so 0,0,0 is ActiLife's filler for a sample that was not taken."""
    if len(axes) == 3 and (idle := (values[axes] == 0).all(axis=1)).any():
        values[axes] = values[axes].mask(idle, axis=0)
        notes.repair(
            f"Took {counted(int(idle.sum()), 'row')} of 0,0,0 as missing, the first being row {idle.idxmax()}: the "
            "device took no samples there, as in idle sleep mode, which it enters when it lies still."
        )


def report_invalid_rows(values: pd.DataFrame, notes: Notes) -> None:
    """Such a flag may be a label to model, and nothing says which columns it is of, so the values stay."""
    for name in [name for name in values if _INVALID.fullmatch(plain(name))]:
        marked, others = values[name].isin([1, "TRUE", "True", "true"]), values.drop(columns=name).select_dtypes(float)
        if marked.any() and others[marked].notna().all(axis=None) and not others.columns.empty:
            notes.repair(
                f"The values in {counted(int(marked.sum()), 'row')} that column {name!r} marks were kept. If they are "
                "not measurements, set them to missing."
            )


def report_zeros_under_a_status(values: pd.DataFrame, notes: Notes) -> None:
    """Only a device's manual can say what its codes mean, so the zeros stay, with a warning."""
    for name in [name for name in values if _STATUS.intersection(words_of(name))]:
        labels, numbers = values[name].value_counts(), values.drop(columns=name).select_dtypes(float)
        for label in labels.index if 1 < len(labels) <= _MOST_CODES else ():
            rows = values[name] == label
            zero, elsewhere = (numbers[rows] == 0).all(), (numbers[~rows] == 0).mean()
            unlikely = (elsewhere[zero] ** int(rows.sum())).prod() < _BY_CHANCE
            if rows.sum() > 1 and unlikely and 2 * zero.sum() >= len(zero) and not _RESTING.search(str(label)):
                notes.repair(
                    f"The {counted(int(rows.sum()), 'row')} where {name!r} is {str(label).removesuffix('.0')!r} hold "
                    f"zeros, first row {rows.idxmax()}. If that status means no data, empty those cells."
                )
