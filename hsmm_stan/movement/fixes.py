"""From a table to each subject's fixes, in order of time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.errors import DataError
from hsmm_stan.io.fixes import names_longitude
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.times.dates import SECOND, parse_stamps

_MOST_CLASHES = 0.2  # If a larger share of the rows repeats a time at another place, they are of several animals.


@dataclass(frozen=True)
class Fixes:
    """One subject's fixes that have a place, in order of time."""

    name: Any
    rows: Array  # These are positions in the table.
    times: Array  # These are nanoseconds, where a number counts as seconds.
    places: Array

    def take(self, which: Array) -> "Fixes":
        return replace(self, rows=self.rows[which], times=self.times[which], places=self.places[which])


def check_columns(table: object, columns: list[str | None]) -> None:
    if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
        raise DataError("The fixes must be a DataFrame with a row for each, in which no column's name repeats.")
    for name in filter(None, columns):
        if name not in table:
            raise DataError(f"The fixes have no column {name!r}. Their columns are {list(table)}.")


def places_in(table: pd.DataFrame, x: str, y: str, lonlat: bool, notes: Notes) -> Array:
    places = table[[x, y]].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    if (wrong := ~np.isfinite(places) & table[[x, y]].notna().to_numpy()).any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"Row {row} of {(x, y)[column]!r} is {table[[x, y]].iat[row, column]!r}, which is no coordinate."
        )
    beyond = (np.abs(places) > [360, 90]).any(axis=1)
    if lonlat and beyond.any():
        raise DataError(
            f"Row {beyond.argmax()} has the longitude and latitude {places[beyond.argmax()].tolist()}, which are not "
            "on the globe. Give the longitude as x, in degrees; or leave out lonlat=True for projected coordinates."
        )
    if not lonlat and not beyond.any() and names_longitude(x):
        notes.repair(f"{x!r} looks like a longitude, but was taken as a distance. If it is one, pass lonlat=True.")
    return places


def times_in(table: pd.DataFrame, time: str | None, day_first: bool | None, notes: Notes) -> pd.Index | None:
    if time is None:
        return table.index.as_unit("ns") if isinstance(table.index, pd.DatetimeIndex) else None
    column = table[time].reset_index(drop=True)
    if column.dtype.kind in "iufm":
        return pd.Index(column.dt.total_seconds() if column.dtype.kind == "m" else column, dtype=float)
    if column.dtype.kind != "M":
        known = column.dropna().astype(str).str.strip().astype(object)
        known = known[known != ""]
        column = pd.Series(parse_stamps(known, day_first, notes), known.index).reindex(column.index)
    return pd.DatetimeIndex(column, name=time).as_unit("ns")


def by_subject(
    table: pd.DataFrame, subject: str | None, places: Array, stamps: pd.Index | None, notes: Notes, errors: Array
) -> Iterator[Fixes]:
    """Of fixes at one time, the first of those with the least of the ``errors`` is kept."""
    names = pd.Series(["track"] * len(table)) if subject is None else table[subject].reset_index(drop=True)
    if names.isna().any():
        raise DataError(f"Row {names.isna().argmax()} has no {subject!r}. Fill it in, or drop the row.")
    usable: Array = np.asarray(np.isfinite(places).all(axis=1))
    if stamps is None:
        ticks = names.groupby(names, observed=True).cumcount().to_numpy() * SECOND
    else:
        if untimed := int((usable & stamps.isna()).sum()):
            notes.repair(f"Left out {counted_fixes(untimed)} without a time.")
        usable &= stamps.notna()
        dated = isinstance(stamps, pd.DatetimeIndex)
        ticks = stamps.asi8 if dated else np.rint(np.nan_to_num(stamps - stamps.min()) * SECOND).astype(np.int64)
    repeated: list[int] = []
    elsewhere = 0
    groups = names.groupby(names, observed=True).indices
    for name in names.drop_duplicates().tolist():
        rows = groups[name][usable[groups[name]]]
        rows = rows[np.lexsort((errors[rows], ticks[rows]))]
        again = np.r_[False, np.diff(ticks[rows]) == 0][: len(rows)]
        repeated += rows[again].tolist()
        elsewhere += int((places[rows] != np.roll(places[rows], 1, axis=0)).any(axis=1)[again].sum())
        yield Fixes(name, rows, ticks[rows], places[rows]).take(~again)
    if subject is None and elsewhere > _MOST_CLASHES * len(table):
        raise DataError(
            f"{counted_fixes(elsewhere)} repeat a time at another place. If there are several animals, pass subject=."
        )
    if repeated:
        notes.repair(
            f"Left out {counted_fixes(len(repeated))} with a duplicate time, {elsewhere} of them at another place than "
            f"the one that was kept. The first is row {min(repeated)}."
        )


def counted_fixes(count: int) -> str:
    return f"{count:,} fix{'' if count == 1 else 'es'}"
