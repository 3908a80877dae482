"""Actical list exports: settings, then a table whose column names run over several rows."""

from hsmm_stan.io.devices.headers import has_header, table_below_header
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import ACTIVITY_WORDS, plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.table import name_activity, parse_table, setting

_COUNTERS = ("epoch", "day", "elapsed", "elapsedseconds")
_FULL_NAMES = {"Activity_2": "Activity Intensity", "Energy": "Energy Expenditure"}


def recognise(source: Source) -> bool:
    return has_header(source, "actical", in_sections=True)


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table = table_below_header(source, in_sections=True)
    recording = parse_table(table, options, notes, device="Actical CSV")
    values = recording.values
    recording.values = values[[name for name in values if plain(name) not in _COUNTERS]].rename(columns=_FULL_NAMES)
    note_unread(notes, "columns", [name for name in values if plain(name) in _COUNTERS])
    counts = (name for name in recording.values if plain(name) in ACTIVITY_WORDS | {"activitycounts", "counts"})
    name_activity(recording, next(counts, None))
    recording.metadata = {
        "device": "Actical",
        "serial": setting(table, r".*serial.*"),
        "subject": setting(table, r"identi.*"),
    }
    return recording
