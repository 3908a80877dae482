"""Condor ActTrust and ActLumus text reports."""

from hsmm_stan.io.devices.headers import has_header, table_below_header
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.status import mask_off_wrist
from hsmm_stan.io.tables.table import name_activity, parse_table, setting

_OFF_WRIST_STATE = 4


def recognise(source: Source) -> bool:
    return has_header(source, "condor instruments|actlogmodel")


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table = table_below_header(source)
    recording = parse_table(table, options, notes, device="ActTrust", day_first_as_a_rule=True)
    names = {plain(name): name for name in recording.values}
    mode = next((names[mode] for mode in ("activity", "pim", "zcm", "tat") if mode in names), None)
    name_activity(recording, mode)
    notes.add(f"Activity is the device's {mode} channel.")
    if "state" in names:
        mask_off_wrist(recording.values, recording.values[names["state"]] == _OFF_WRIST_STATE, notes)
    recording.metadata = {
        "device": setting(table, "devicemodel"),
        "serial": setting(table, "deviceid"),
        "subject": setting(table, "subjectname"),
    }
    return recording
