"""Files of positions, read as they are and not onto a grid, since an average of fixes is no fix."""

import gzip
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import choose, plain, without_unit
from hsmm_stan.io.options import Options, checked_options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.registry import read_recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.numbers import is_missing, parse_columns
from hsmm_stan.io.times.clock import settle_clock
from hsmm_stan.io.times.dates import parse_stamps
from hsmm_stan.io.times.period import within_period

_LONGITUDE, _LATITUDE = r"(location|gps)?(lon|long|longitude|lng)", r"(location|gps)?(lat|latitude)"
_MOVEBANK = re.compile(rb"location[-_. ]long", re.IGNORECASE)
_OTHER = re.compile(rb"(?s)^.{8}\.FIT|<gpx\b|<TrainingCenterDatabase\b|(?i:\b(lon|long|longitude|lng)\b)")
_WEARERS = ("individuallocalidentifier", "individualid", "taglocalidentifier", "tagid")


def names_longitude(name: object) -> bool:
    return bool(re.fullmatch(_LONGITUDE, without_unit(str(name))))


def position_columns(table: pd.DataFrame) -> tuple[str, str] | None:
    """The columns of longitude and latitude, if there are both and they hold numbers."""
    numeric = [str(name) for name, column in table.select_dtypes("number").items() if column.count()]
    x, y = (_first(numeric, pattern) for pattern in (_LONGITUDE, _LATITUDE))
    return (x, y) if x and y else None


def _first(names: Iterable[str], pattern: str) -> str | None:
    return next((name for name in names if re.fullmatch(pattern, without_unit(name))), None)


def _head(path: Path) -> bytes:
    """Whatever cannot be read here is left to the usual readers, which say why."""
    try:
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            return (gzip.GzipFile(fileobj=file) if packed else file).read(4096)
    except (OSError, EOFError, zlib.error):
        return b""


def read_fixes(path: Path, notes: Notes, subject: str | None = None, **given: Any) -> pd.DataFrame | None:
    """The rows of a Movebank file, a sports track, or a table with longitude and latitude; None for any other file.

    The index holds any times. The column "subject" says whose each row is, if the file does.
    """
    head = _head(path)
    head = head if head[8:12] == b".FIT" else head.replace(b"\0", b"")
    movebank = bool(_MOVEBANK.search(head))
    if not movebank and not _OTHER.search(head):
        return None
    options = checked_options(**given)
    with Source(path, options, notes) as source:
        recording = _read_movebank(source, options, notes) if movebank else read_recording(source)
    table, times = recording.values, recording.times
    axes = [_first(table, pattern) for pattern in (_LONGITUDE, _LATITUDE)]
    if not all(name and table[name].count() for name in axes) or ("activity" in table and not movebank):
        return None
    if position_columns(table) is None:
        raise DataError(f"{axes[0]!r} and {axes[1]!r} must be degrees, as plain numbers. {' '.join(notes.repairs)}")
    if recording.subjects is not None:
        table = table.assign(subject=recording.subjects)
    if isinstance(times, pd.DatetimeIndex) and not recording.clock_only:
        for zone in filter(None, (recording.clock, options.timezone)):
            times = settle_clock(times, table.duplicated().to_numpy(), zone, notes)
        table = table.set_axis(times.rename("time"))
    if subject is not None:
        if "subject" not in table:
            raise DataError("The file names no subjects. Leave out subject=.")
        table = table[table["subject"] == choose(subject, table["subject"].unique(), "subject", "subject")]
    if options.dates is not None:
        table = within_period(table.sort_index(kind="stable"), options.dates, notes)
    table.attrs = {"format": recording.format, **{key: own for key, own in recording.metadata.items() if own}}
    return table


def _read_movebank(source: Source, options: Options, notes: Notes) -> Recording:
    """Its times are in UTC. Rows that are not visible are outliers, and those of other sensors have no place."""
    body, separator = source.table.body, source.table.separator
    names = {plain(name): name for name in body}
    clock = choose(options.time, body.columns, "column", "time") if options.time else names.get("timestamp")
    if clock is None or "locationlat" not in names or "locationlong" not in names:
        raise DataError("A Movebank file needs the columns timestamp, location-long and location-lat.")
    wearer = next((names[name] for name in _WEARERS if name in names and body[names[name]].ne("").any()), None)
    if options.subject_column is not None:
        named = options.subject_column
        wearer = None if named.casefold() == "none" else choose(named, body.columns, "column", "subject_column")
    body = body[~body[names["locationlong"]].map(lambda cell: cell == "" or is_missing(cell)).astype(bool)]
    for column, words, why in (
        (names.get("visible"), ("false", "0"), "marked as not visible"),
        (wearer, ("",), "of no animal"),
        (clock, ("",), "without a time"),
    ):
        if column is not None and (unwanted := body[column].str.casefold().isin(words)).any():
            notes.repair(f"Left out {counted(int(unwanted.sum()), 'row')} {why}.")
            body = body[~unwanted]
    if body.empty:
        raise DataError("This Movebank file holds no fixes. Download the GPS locations.")
    times = parse_stamps(body[clock], options.day_first, notes)
    if times.tz is None and plain(clock) == "timestamp":
        times = times.tz_localize("UTC")
        if options.timezone is None:
            notes.add("Movebank's times are in UTC; pass timezone= for local times of day.")
    rest = body.drop(columns=[clock, *filter(None, [wearer])])
    values = parse_columns(rest, options, notes, separator=separator, words_are_missing=False)
    return Recording("Movebank", values, times, subjects=None if wearer is None else body[wearer].to_numpy(object))
