"""Matching a study's recordings with its table of subjects."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.subject_table import CUTS, read_subject_table
from hsmm_stan.io.times.dates import parse_stamps
from hsmm_stan.pipeline.sleep import SleepSettings
from hsmm_stan.study.subjects import gather

OCCASION = "occasion"


@dataclass(frozen=True, eq=False)
class Roster:
    """By the name of each recording: its sources, its subject, and its row of the columns that the formula reads."""

    sources: dict[str, list[object]]
    subjects: dict[str, str]
    table: pd.DataFrame
    cuts: dict[str, pd.Series]  # These are the table's columns "start" and "stop", if it has them.
    whole_table: pd.DataFrame  # This has all its other columns, whether the formula reads them or not.

    def with_cuts(self, settings: SleepSettings, day_first: bool | None) -> SleepSettings:
        """Add the table's times to the settings. A time that was given as a keyword prevails."""
        for name, column in self.cuts.items():
            if column.dtype.kind in "OM" and isinstance(given := getattr(settings, name) or {}, Mapping):
                times: dict[str, Any] = {name: _times_in(column, day_first) | dict(given)}
                settings = replace(settings, **times)
        settings.check_subjects(self.sources)
        return settings


def recordings(
    given: Any, tables: Sequence[Any], pattern: str, reading: Mapping[str, Any], output: Any
) -> dict[str, Any]:
    """Return each subject's sources. A dict may be by subject and occasion, and ``tables`` may lie among the files."""
    if isinstance(given, Mapping) and all(isinstance(key, tuple) and len(key) == 2 for key in given):
        pairs, given = given, {}
        for (subject, occasion), source in pairs.items():
            given.setdefault(subject, {})[occasion] = source
    return gather(given, pattern, reading, output, tables)


def table_of(given: Any, within: str | None, references: Any, day_first: bool | None) -> pd.DataFrame | None:
    """Return the table of subjects, with each reference as the first level of its column."""
    if isinstance(given, str | os.PathLike):
        given = read_subject_table(Path(given).expanduser(), day_first, ids=[within] if within else [])
    if given is None and not references:
        return None
    if not isinstance(given, pd.DataFrame | pd.Series):
        raise DataError("subjects must be a DataFrame with a row for each subject, indexed by name, or a file of one.")
    table = pd.DataFrame(given).rename(columns=str)
    table.attrs = dict(given.attrs)
    if not table.columns.is_unique:
        raise DataError(f"Column names repeat in the table of subjects: {list(table.columns)}.")
    if not isinstance(references or {}, Mapping):
        raise ModelError(f'reference must be a dict such as {{"group": "control"}}, not {references!r}.')
    for column, level in (references or {}).items():
        table[column] = _with_reference(table, column, level)
    return table


def _times_in(column: pd.Series, day_first: bool | None) -> dict[str, Any]:
    """Text is read as it is in a file, so that a date such as 01/03/2024 is never guessed at."""
    text = column[[isinstance(cell, str) and cell != "" for cell in column]].astype(object)
    times = dict(zip(text.index, parse_stamps(text, day_first, Notes()), strict=True)) if len(text) else {}
    return {name: time for name, time in column.items() if not isinstance(time, str)} | times


def _with_reference(table: pd.DataFrame, column: str, level: object) -> pd.Categorical:
    """Groups may be coded by numbers, so the levels are compared as text, in which 2.0 is "2"."""

    def text(value: object) -> str:
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    levels = list(map(text, pd.Categorical(table[column].dropna()).categories)) if column in table else []
    if text(level) not in levels:
        raise ModelError(
            f"The reference {column}={level} is no level of a column. The table has {levels or list(table)}."
        )
    ordered = [text(level), *(other for other in levels if other != text(level))]
    return pd.Categorical([None if pd.isna(value) else text(value) for value in table[column]], ordered)


def _several(source: object) -> list[object]:
    """A list of recordings shares one set of parameters. A list of numbers is one recording."""
    items = list(source) if isinstance(source, list | tuple) else []
    whole = all(isinstance(item, str | os.PathLike) or pd.api.types.is_list_like(item) for item in items)
    return items if items and whole else [source]


def _listed(names: Iterable[object]) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:50]) + (f" and {len(shown) - 50} more" if len(shown) > 50 else "")


def _by_name(table: pd.DataFrame) -> pd.DataFrame:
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


def match(given: Mapping[str, object], table: Any, columns: Sequence[str], within: str | None) -> Roster:
    """``given`` holds each subject's source, list of sources, or dict of those by occasion."""
    sources, subjects, occasions = {}, {}, {}
    for subject, held in given.items():
        if isinstance(held, Mapping) and not held:
            raise DataError(f"{subject} has no recordings.")
        for occasion, source in held.items() if isinstance(held, Mapping) else [(None, held)]:
            if (name := subject if occasion is None else f"{subject}/{occasion}") in sources:
                raise DataError(f"Two recordings are called {name!r}. Rename one.")
            sources[name], subjects[name], occasions[name] = _several(source), subject, occasion
    rows = pd.DataFrame(index=list(sources))
    if table is not None:
        named = _by_name(table)
        by_occasion = table.index.nlevels == 2
        wanted = list(sources if by_occasion else subjects.values())
        _require_match(wanted, named)
        rows = named.loc[wanted].set_axis(rows.index)
    if levels := list(dict.fromkeys(level for level in occasions.values() if level is not None)):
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
    cuts = {name.casefold(): rows[name] for name in rows.drop(columns=list(columns)) if name.casefold() in CUTS}
    times = [column.name for column in cuts.values() if column.dtype.kind in "OM"]
    whose = subjects if within is None else rows[within].astype(str).to_dict()
    return Roster(sources, whose, rows[list(columns)], cuts, rows.drop(columns=times))
