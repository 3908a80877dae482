"""Files of positions, read as they are and not onto a grid, since an average of fixes is no fix."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan.data.gather import COPIES
from hsmm_stan.errors import DataError
from hsmm_stan.io.devices import movebank
from hsmm_stan.io.names import choose, without_unit
from hsmm_stan.io.options import Options, checked_options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.registry import read_recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.times.clock import settle_clock
from hsmm_stan.io.times.period import within_period

_LONGITUDE, _LATITUDE = r"(location|gps)?(lon|long|longitude|lng)", r"(location|gps)?(lat|latitude)"
_OPENING = 4096  # So many bytes hold the names of the columns, and few of the words in the rows.
_MOVEBANK = re.compile(rb"location[-_. ]long", re.IGNORECASE)
_OTHER = re.compile(rb"(?s)^.{8}\.FIT|<gpx\b|<TrainingCenterDatabase\b|(?i:\b(lon|long|longitude|lng)\b)")


def names_longitude(name: object) -> bool:
    return bool(re.fullmatch(_LONGITUDE, without_unit(str(name))))


def position_columns(table: pd.DataFrame) -> tuple[str, str] | None:
    """The columns of longitude and latitude, if there are both and they hold numbers."""
    numeric = [str(name) for name, column in table.select_dtypes("number").items() if column.count()]
    x, y = (_first(numeric, pattern) for pattern in (_LONGITUDE, _LATITUDE))
    return (x, y) if x and y else None


def _first(names: Iterable[str], pattern: str) -> str | None:
    return next((name for name in names if re.fullmatch(pattern, without_unit(name))), None)


def read_fixes(path: Path, notes: Notes, subject: str | None = None, **given: Any) -> pd.DataFrame | None:
    """The rows of a Movebank file, a sports track, or a table with longitude and latitude; None for any other file.

    The index holds any times. The column "subject" says whose each row is, if the file does.
    """
    with Source(path, Options(), notes) as source:
        head = source.head[:_OPENING]
    head = head if head[8:12] == b".FIT" else head.replace(b"\0", b"")
    if not _MOVEBANK.search(head) and not _OTHER.search(head):
        return None
    options = checked_options(**given)
    with Source(path, options, notes) as source:
        recording = read_recording(source)
    table, times = recording.values, recording.times
    axes = [_first(table, pattern) for pattern in (_LONGITUDE, _LATITUDE)]
    has_activity = "activity" in table and recording.format != movebank.FORMAT and COPIES not in recording.metadata
    if has_activity or not all(name and table[name].count() for name in axes):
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
    table.attrs = {"format": recording.format, **{key: value for key, value in recording.metadata.items() if value}}
    return table
