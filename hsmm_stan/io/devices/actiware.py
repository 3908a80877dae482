"""Philips Actiware CSV, in any language: the last section of the export is the table of epochs."""

import re

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.device_clock import Clock
from hsmm_stan.io.devices.headers import has_header, table_below_header
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import ACTIVITY_WORDS, plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.layout import Table
from hsmm_stan.io.tables.status import mask_off_wrist
from hsmm_stan.io.tables.table import name_activity, parse_table, setting

_LINE = ("line", "zeile", "ligne", "lijn", "regel", "linea", "riga", "linha")
_DURATION = re.compile("^(dura|dauer|duree|duur)")
_OFF_WRIST = re.compile("wrist|handgelenk|poignet|pols|muneca|polso|pulso")


def _has_its_header(source: Source) -> bool:
    return has_header(source, "actiware", in_sections=True)


def _has_its_columns(table: Table) -> bool:
    """Whether a table is an Actiware export that has lost its header block."""
    names = [plain(name) for name in table.body]
    return names[0] in _LINE and any("interval" in name for name in names) and bool(ACTIVITY_WORDS & set(names))


def recognise(source: Source) -> bool:
    return _has_its_header(source) or _has_its_columns(source.table)


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table = table_below_header(source, in_sections=True) if _has_its_header(source) else source.table
    if any(_DURATION.search(plain(name)) for name in table.body):
        raise DataError("This Actiware export has only statistics. Export it again with the epoch-by-epoch data.")
    recording = parse_table(table, options, notes, device="Actiware CSV")
    values = recording.values
    if not isinstance(recording.times, pd.DatetimeIndex) and options.time is None:
        raise DataError("This Actiware export has no dated epochs. Export it again with the epoch-by-epoch data.")

    # Whatever the language, the columns run: line counters, date, time, perhaps off-wrist, activity, the rest.
    names = [name.casefold() for name in table.body]
    kept = [name.casefold() for name in values]
    last_time = max((position for position, name in enumerate(names) if name not in kept), default=-1)
    channels = [name for name in values if names.index(name.casefold()) > last_time]
    # The columns were rearranged by hand.
    if any(plain(name) in ACTIVITY_WORDS and name not in channels for name in values):
        channels = [name for name in values if plain(name) not in _LINE]
    activity = next((name for name in channels if plain(name) in ACTIVITY_WORDS), None)
    off_wrist = next((name for name in channels if _OFF_WRIST.search(plain(name))), None)
    numeric = [name for name in channels if values[name].dtype == float]
    if activity is None and len(numeric) > 1 and numeric[0] == channels[0]:
        flag_first = values[numeric[0]].dropna().isin([0, 1]).all() and (values[numeric[1]] > 1).any()
        off_wrist = off_wrist or (numeric[0] if flag_first else None)
        activity = numeric[1] if numeric[0] == off_wrist else numeric[0]
        notes.add(f"Column {activity!r} was taken as the activity counts, by its position.")

    note_unread(notes, "columns", [name for name in values if name not in channels and plain(name) not in _LINE])
    recording.values = values[channels]
    name_activity(recording, activity)
    if off_wrist is not None and off_wrist != activity:
        mask_off_wrist(recording.values, values[off_wrist] == 1, notes)
    offsets = [cell for row in table.preamble for cell in row[1:2] if re.fullmatch(r"[+-]\d\d:\d\d", cell)]
    if offsets and options.timezone is not None and isinstance(recording.times, pd.DatetimeIndex):
        Clock(offsets[0]).report_difference(recording.times[0].tz_localize(None), options.timezone, notes)
    recording.metadata = {
        "device": setting(table, r".*(typ|tipo).*actiwatch|actiwatchtype?"),
        "serial": setting(table, r".*(serial|serie).*"),
        "subject": setting(table, r"identi.*"),
    }
    return recording
