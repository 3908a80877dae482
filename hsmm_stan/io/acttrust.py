"""Condor ActTrust and ActLumus text reports."""

from hsmm_stan.io.layout import Table
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.status import mask_off_wrist
from hsmm_stan.io.table import name_activity, parse_table, setting

_OFF_WRIST_STATE = 4


def read_acttrust(table: Table, options: Options, notes: Notes) -> Recording:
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
