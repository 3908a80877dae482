"""Matching a study's recordings with its table of subjects."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError

OCCASION = "occasion"


@dataclass(frozen=True, eq=False)
class Roster:
    """By the name of each recording: its sources, its subject, and its row of the columns that the formula reads."""

    sources: dict[str, list[object]]
    subjects: dict[str, str]
    table: pd.DataFrame


def nested(recordings: Any) -> Any:
    """A dict by (subject, occasion) as a dict of dicts, and anything else as it is."""
    if not isinstance(recordings, Mapping) or not all(isinstance(key, tuple) and len(key) == 2 for key in recordings):
        return recordings
    result: dict[object, dict[object, object]] = {}
    for (subject, occasion), source in recordings.items():
        result.setdefault(subject, {})[occasion] = source
    return result


def _several(source: object) -> list[object]:
    """A list of recordings shares one set of parameters. A list of numbers is one recording."""
    items = list(source) if isinstance(source, list | tuple) else []
    whole = all(isinstance(own, str | os.PathLike) or pd.api.types.is_list_like(own) for own in items)
    return items if items and whole else [source]


def _listed(names: Iterable[object]) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:50]) + (f" and {len(shown) - 50} more" if len(shown) > 50 else "")


def _by_name(given: object) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame | pd.Series):
        raise DataError("subjects must be a DataFrame with a row for each subject, indexed by the subjects' names.")
    table = pd.DataFrame(given).rename(columns=str)
    if not table.columns.is_unique:
        raise DataError(f"Column names repeat in the table of subjects: {list(table.columns)}.")
    names = pd.Index(["/".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in table.index])
    if not names.is_unique:
        raise DataError(
            f"The table of subjects has more than one row for {_listed(names[names.duplicated()].unique())}. If a "
            "subject has several recordings, index it by recording, and name the column of subjects with within=."
        )
    return table.set_axis(names)


def _require_match(wanted: Sequence[str], table: pd.DataFrame) -> None:
    known, recorded = set(table.index), set(wanted)
    faults = {
        "These have a recording but no row in the table": [name for name in dict.fromkeys(wanted) if name not in known],
        "These have a row but no recording": [name for name in table.index if name not in recorded],
    }
    if any(faults.values()):
        lists = " ".join(f"{words}: {_listed(names)}." for words, names in faults.items() if names)
        raise DataError(f"The recordings and the table of subjects do not match. {lists}")


def match(found: Mapping[str, object], table: Any, columns: Sequence[str], within: str | None) -> Roster:
    """``found`` holds each subject's source, list of sources, or dict of those by occasion."""
    sources, subjects, occasions = {}, {}, {}
    for subject, own in found.items():
        if isinstance(own, Mapping) and not own:
            raise DataError(f"{subject} has no recordings.")
        for occasion, source in own.items() if isinstance(own, Mapping) else [(None, own)]:
            if (name := subject if occasion is None else f"{subject}/{occasion}") in sources:
                raise DataError(f"Two recordings are called {name!r}. Rename one.")
            sources[name], subjects[name], occasions[name] = _several(source), subject, occasion
    rows = pd.DataFrame(index=list(sources))
    if table is not None:
        given = _by_name(table)
        by_occasion = table.index.nlevels == 2
        wanted = list(sources if by_occasion else subjects.values())
        _require_match(wanted, given)
        rows = given.loc[wanted].set_axis(rows.index)
    if levels := list(dict.fromkeys(own for own in occasions.values() if own is not None)):
        second = None if table is None or not by_occasion else table.index.names[1]
        for label in {OCCASION, str(second or OCCASION)} - set(rows):
            numbers = all(isinstance(level, int | float) for level in levels)
            rows[label] = pd.Series(occasions, dtype=float if numbers else pd.CategoricalDtype(levels))

    for column in [*columns, *[within] * (within is not None)]:
        if column not in rows:
            have = "no table was given as subjects=" if table is None else f"its columns are {list(rows)}"
            raise DataError(f"The table of subjects needs a column {column!r}, but {have}.")
        if (missing := rows[column].isna() | rows[column].isin(["", np.inf, -np.inf])).any():
            raise DataError(
                f"The table of subjects has no {column!r} for {_listed(rows.index[missing])}. Fill it in, or leave "
                "those subjects out."
            )
    return Roster(sources, subjects if within is None else rows[within].astype(str).to_dict(), rows[list(columns)])
