"""Movebank's CSV, which has a row for each event of each sensor of each animal, timed in UTC."""

import datetime as dt
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.declared import (
    column_named,
    find_names,
    measurements,
    subject_column,
    table_from_names,
    without_blanks,
)
from hsmm_stan.io.names import choose, listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.numbers import is_missing
from hsmm_stan.io.tables.subjects import subject_labels
from hsmm_stan.io.times.timeline import find_timeline

FORMAT = "Movebank"
SENSOR = "sensortype(id)?|sensor"  # the plain names of the column that says which sensor made a row
GPS = ("gps", "653")  # Movebank's web service gives each sensor by a number.

_TELLING_COLUMNS = (
    "locationlong|(individual|tag)localidentifier|(eobs)?accelerationsraw|(manually|algorithm)markedoutlier"
)
_NAMES = ("timestamp", _TELLING_COLUMNS)
_WEARERS = ("individuallocalidentifier", "individualid", "taglocalidentifier", "tagid")
_LARGEST_READING = 2**32  # No sensor has more bits.


def recognise(source: Source) -> bool:
    return (source.options.time or "").casefold() != "none" and find_names(source, _NAMES) is not None


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table, (stamp, _) = table_from_names(source, _NAMES)
    body = table.body
    clock = choose(options.time, body.columns, "column", "time") if options.time else stamp
    named = (column_named(body, pattern) for pattern in _WEARERS)
    wearer = subject_column(body, next((name for name in named if name and body[name].ne("").any()), None), options)
    place = column_named(body, "locationlong")
    placed = ~body[place].map(is_missing).to_numpy(bool) if place else np.zeros(len(body), bool)
    body = body[usable_rows(body, placed, notes, options.channel, "Pass channel= for another.")]
    if body.empty:
        raise DataError(" ".join(["No row of this Movebank file is left to read.", *notes.repairs]))
    body = without_blanks(body, [clock, wearer] if wearer else [clock], notes)
    timeline = find_timeline(body[[clock]], replace(options, time=clock), notes)
    if timeline is None or timeline.clock_only or not isinstance(times := timeline.times, pd.DatetimeIndex):
        raise DataError(f"Column {clock!r} does not hold dates and times. Write them like 2024-01-31 13:45:00.")
    body, in_utc = body.loc[timeline.rows], times.tz is None and clock == stamp
    if in_utc and options.timezone is None:
        notes.add("Movebank's times are in UTC; pass timezone= for local times of day.")
    table.body = body.drop(columns=[clock, wearer], errors="ignore")
    if table.body.columns.empty:
        raise DataError("The Movebank file has times but no values. Download it with its attributes.")
    values = measurements(table, options, notes)
    if (bursts := column_named(body, "(eobs)?accelerationsraw")) and body[bursts].ne("").any():
        values.insert(0, "activity", _burst_sizes(body, bursts, notes))
    subjects = None if wearer is None else subject_labels(body[wearer], notes)
    return Recording(FORMAT, values, times, subjects=subjects, subject_column=wearer, clock=dt.UTC if in_utc else None)


def as_words(column: pd.Series) -> pd.Series:
    """A column of codes in lower case, the same whether it was read as text or as numbers. A missing one is empty."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    spelled = ["" if pd.isna(cell) else str(cell).strip().casefold().removesuffix(".0") for cell in cells]
    return pd.Series(np.array(spelled, dtype=object)[codes], dtype=object)


def usable_rows(table: pd.DataFrame, placed: np.ndarray, notes: Notes, wanted: str | None, remedy: str) -> np.ndarray:
    """Which rows are of one sensor and no outliers. The table may hold text or values, and may not be Movebank's.

    The sensor is the `wanted` one, or else GPS, or else the one with the most rows that are `placed` on the map.
    """
    usable = np.ones(len(table), bool)
    table = table.rename(columns=str)
    if not column_named(table, f"{_TELLING_COLUMNS}|eventid|sensortype(id)?"):
        return usable
    if column := column_named(table, SENSOR):
        sensors = as_words(table[column])
        counts = sensors[sensors != ""].value_counts()
        located = sensors[placed & (sensors != "")].value_counts().index
        if wanted is not None:
            chosen = choose(wanted, counts.index, "sensor", "channel")
        else:
            chosen = next(iter([*located.intersection(GPS), *located, *counts.index]), "")
        if len(others := counts.drop(chosen, errors="ignore")):
            usable &= sensors.isin([chosen, ""]).to_numpy()
            # Sensors without positions could not have been taken for this one, so leaving them out repairs nothing.
            report = notes.repair if wanted is None and len(located) > 1 else notes.add
            report(
                f"Only the {column!r} {chosen!r} was kept, since sensors differ in what they measure and how well. "
                f"Left out {counted(int(others.sum()), 'row')} of {listed(others.index)}. {remedy}"
            )
    if column := column_named(table, "visible"):  # It sums up the marks below, and any that the owner has overruled.
        outliers = as_words(table[column]).isin(["false", "f", "0", "falsch", "faux", "falso"]).to_numpy()
    else:
        marks = (column_named(table, f"{whose}markedoutlier") for whose in ("manually", "algorithm", "import"))
        marked = (as_words(table[name]).isin(["true", "t", "1"]) for name in marks if name)
        outliers = np.any([~usable, *marked], axis=0)
    if count := int((usable & outliers).sum()):
        notes.repair(f"Left out {counted(count, 'row')} marked as not visible, as Movebank marks outliers.")
    return usable & ~outliers


def _burst_sizes(body: pd.DataFrame, bursts: str, notes: Notes) -> pd.Series:
    """The mean length of the dynamic acceleration in each burst, whose samples take turns by axis."""
    axes = column_named(body, "(eobs)?accelerationaxes")
    sizes = pd.Series(np.nan, body.index)
    for row, (text, names) in enumerate(zip(body[bursts], body[axes] if axes else ["XYZ"] * len(body), strict=True)):
        with suppress(ValueError):
            samples = np.array(text.split(), dtype=float).reshape(-1, len(names))
            if len(samples) > 1 and (np.abs(samples) < _LARGEST_READING).all():
                sizes.iat[row] = np.linalg.norm(samples - samples.mean(axis=0), axis=1).mean()
    if (damaged := sizes.isna() & body[bursts].ne("")).any():
        notes.repair(f"Could not read {counted(int(damaged.sum()), 'burst')}, the first being row {damaged.idxmax()}.")
    notes.add(
        f"Activity is the VeDBA of each burst in {bursts!r}: the mean distance of its samples from their mean. It is "
        "in the tag's own units, which may differ between tags."
    )
    return sizes
