"""A training session from Polar Flow as CSV: two rows that sum it up, then samples timed from its start."""

import re

import pandas as pd

from hsmm_stan.io.devices.declared import column_named, find_names, measurements, table_from_names, without_blanks
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.measures import offer_as
from hsmm_stan.io.times.dates import parse_clocks, parse_start, time_kind

_SUMMARY = ("sport", "date", "starttime")
_NAMES = ("time", "samplerate|hrbpm")


def recognise(source: Source) -> bool:
    if source.options.time is not None or (summary := find_names(source, _SUMMARY)) is None:
        return False
    return (find_names(source, _NAMES) or 0) > summary + 1


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table, (time, _) = table_from_names(source, _NAMES)
    names, *below = source.cells.grid.iloc[find_names(source, _SUMMARY) : find_names(source, _NAMES)].to_numpy()
    cells = next((row for row in below if any(map(time_kind, row))), below[0])
    summary = {plain(name): cell for name, cell in zip(names, cells, strict=True)}
    date = re.sub(r"[ T]0?0:00(:00)?$", "", summary.get("date", ""))  # A spreadsheet may add a midnight to it.
    start = parse_start(f"{date} {summary.get('starttime')}", options.day_first, notes, usual=True)
    body = without_blanks(table.body, [time], notes)
    table.body = body.drop(columns=time)
    pulse = column_named(body, "hrbpm")
    values = measurements(table, options, notes, numeric=[pulse] if pulse else [])
    recording = Recording("Polar CSV", values, start + pd.to_timedelta(parse_clocks(body[time]), "ns"))
    recording.metadata = {"device": "Polar", "subject": summary.get("name")}
    if pulse and "heart_rate" not in values:
        if (lost := values[pulse] == 0).any():
            values[pulse] = values[pulse].mask(lost)
            notes.add(f"The heart rate is missing in {counted(int(lost.sum()), 'row')} in which it was written as 0.")
        offer_as(recording, "heart_rate", pulse, notes)
    unread = [
        name for name, cell in zip(names, cells, strict=True) if cell and plain(name) not in ("name", *_SUMMARY[1:])
    ]
    note_unread(notes, "summaries of the session", unread)
    return recording
