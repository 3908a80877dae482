"""What a table says about the clock of times that have no offset from UTC."""

import datetime as dt
import re

import pandas as pd

from hsmm_stan.data.vocabulary import words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options, as_zone
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.layout import Table
from hsmm_stan.io.times.dates import named_zone, parse_stamps, time_kind
from hsmm_stan.io.times.timeline import Timeline

_MOVEBANK = {"locationlong", "individuallocalidentifier", "taglocalidentifier", "studylocaltimestamp"}
_SETTING = re.compile(
    r"(?:^\W*(?:time ?zone|zeitzone|tz)\b[\s:=]*|\btime(?:stamp)?s (?:are )?(?:in )?)(.*)", re.IGNORECASE
)
_ZONE_COLUMN = re.compile(r"timezone|tz|(utc|gmt|time|timezone|tz)offset")
_SAMPLED_ROWS = 200  # So many rows show whether two clocks keep one offset.
_FURTHEST_QUARTERS = 56  # No zone is more than 14 hours from UTC.


def stated_clock(table: Table, timeline: Timeline, options: Options, notes: Notes) -> dt.tzinfo | None:
    """The zone, often UTC, that times without an offset of their own are known to be in."""
    times, body = timeline.times, table.body
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or timeline.clock_only:
        return None
    names = [name for name in timeline.columns if name in body]
    labels = [*names, *(table.units.get(name, "") for name in names)]
    if names and (zone := named_zone(body.loc[timeline.rows[:1], names[-1]])):
        return zone
    clock = next(filter(None, map(_named_clock, labels)), None)
    if clock is None and names and not any(map(_is_local, names)):
        movebank = plain(names[0]) == "timestamp" and _MOVEBANK & set(map(plain, body))
        clock = dt.UTC if movebank or _beside_local(body, timeline) else _stated_apart(table, names[-1], options, notes)
    if clock is not None:
        outcome = "; pass timezone= for local times of day" if options.timezone is None else " and were converted"
        notes.add(f"The times in {names[-1]!r} are in {clock}{outcome}.")
    return clock


def _named_clock(label: str) -> dt.tzinfo | None:
    if offset := re.search(r"(?:UTC|GMT) ?([+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?)(?!\d)", label, re.IGNORECASE):
        return as_zone(offset[1])
    return dt.UTC if any(re.search(r"^(utc|gmt)|(utc|gmt)$|^z(ulu)?$", word) for word in words_of(label)) else None


def _stated_apart(table: Table, column: str, options: Options, notes: Notes) -> dt.tzinfo | None:
    """The zone that a setting above the table gives for its times, or a column beside them."""
    for row in table.preamble:
        if (setting := _SETTING.search(" ".join(row))) and (zone := _zone_in(setting[1].strip())):
            return zone
    for name in [name for name in table.body if _ZONE_COLUMN.fullmatch(plain(name))]:
        cells = sorted(set(table.body[name]) - {""})
        if cells in (["UTC"], ["GMT"]):
            return dt.UTC
        # Some apps give the wearer's zone beside local times, and others beside times in UTC.
        if cells and options.timezone is not None:
            notes.repair(
                f"Column {name!r} holds {cells[0][:40]!r}, but {column!r} was taken as the time in {options.timezone}. "
                f"If it is in UTC, name it '{column} (UTC)'."
            )
        elif cells:
            notes.add(f"The times are as written, and column {name!r} was not applied to them.")
    return None


def _zone_in(text: str) -> dt.tzinfo | None:
    """Windows' "(UTC+01:00) Berlin" and "GMT Standard Time" are none, since they leave out summer time."""
    try:
        if name := re.match(r"[A-Z][a-z]+/[\w/+-]+|[+-]\d\d:\d\d$", text):
            return as_zone(name[0])
    except DataError:
        return None
    return _named_clock(text) if re.fullmatch(r"(?i)(utc|gmt)[-+\d:. ]*", text) else None


def _is_local(name: str) -> bool:
    return bool(re.search("local|lokal|lmt", plain(name)))


def _beside_local(body: pd.DataFrame, timeline: Timeline) -> bool:
    """Whether a column of local times differs from the chosen times by what could be a zone's offset."""
    rows, times = timeline.rows[:_SAMPLED_ROWS], timeline.times[:_SAMPLED_ROWS]
    for name in filter(_is_local, body):
        cells = body.loc[rows, name]
        if all(time_kind(cell) == "stamp" for cell in cells):
            for day_first in (None, True, False):
                try:
                    local = parse_stamps(cells, day_first, Notes()).tz_localize(None)
                except DataError:
                    continue
                quarters = (local - times).total_seconds().to_numpy() / 900
                if quarters.any() and not (quarters % 1).any() and abs(quarters).max() <= _FURTHEST_QUARTERS:
                    return True
    return False
