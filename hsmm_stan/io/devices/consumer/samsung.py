"""The steps of Samsung Health's personal data: a row for each minute in which a device counted any, timed in UTC."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.consumer.tally import MINUTE, MOST_STEPS, tally
from hsmm_stan.io.devices.declared import column_named, find_names, measurements, table_from_names, without_blanks
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options, as_zone
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.times.dates import DAY, SECOND, parse_stamps

_PREFIX = "(comsamsungs?healthstepcount)"
_NAMES = (f"{_PREFIX}?starttime", f"{_PREFIX}?count")
_TITLE = r"comsamsung\w*stepcount\w*"  # The first line has it, and in most versions so have the names of the columns.


def recognise(source: Source) -> bool:
    return source.options.time is None and all(find_names(source, names) is not None for names in (_NAMES, [_TITLE]))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table, (start, count) = table_from_names(source, _NAMES)
    end, offset, device = (
        column_named(table.body, f"{_PREFIX}?{name}") for name in ("endtime", "timeoffset", "deviceuuid")
    )
    unread = set(table.body) - {start, count, end, offset, device}
    note_unread(notes, "columns", [name.rpartition(".")[2] for name in unread])
    body = without_blanks(table.body, [name for name in (start, count, end) if name], notes)
    table.body = body[[count]]
    steps = pd.DataFrame({"value": measurements(table, options, notes, required=[count])[count]})
    body = body.loc[steps.index]
    steps["start"] = _instants(body[start], options, notes)
    # An end such as 10:00:59.999 stands for the next minute, and an end at the start for none at all.
    ends = (_instants(body[end], options, notes) + SECOND // 2) // SECOND * SECOND if end else steps["start"]
    steps["end"] = pd.Series(ends, steps.index).where(ends > steps["start"], steps["start"] + MINUTE.value)
    if (wrong := ~steps["value"].between(0, MOST_STEPS) | (steps["end"] - steps["start"] > DAY)).any():
        raise DataError(f"Row {wrong.idxmax()} has an impossible count of steps, or lasts over a day. Correct the row.")
    devices = body[device] if device else pd.Series("", body.index)
    # The file does not say which device is the watch, but a watch is with its wearer the most.
    steps["rank"] = devices.map({name: rank for rank, name in enumerate(devices.value_counts().index)})
    if steps["rank"].any():
        notes.add(f"Where the {devices.nunique()} devices overlap, the one with the most records is trusted.")
    zone = options.timezone or _first_offset(
        body[offset][steps["start"].sort_values().index] if offset else None, notes
    )
    epoch, pulses = options.epoch or MINUTE, steps[["start", "value"]].iloc[:0]
    steps = steps.drop_duplicates()
    return tally(
        "Samsung Health CSV", steps, pulses, epoch, zone, notes, zeros_are_written=False, combine=options.combine
    )


def _instants(cells: pd.Series, options: Options, notes: Notes) -> np.ndarray:
    """Nanoseconds in UTC. Older versions of the app write milliseconds since 1970."""
    if cells.str.fullmatch(r"[12]\d{12}", flags=re.ASCII).all():
        return cells.to_numpy().astype(np.int64) * 10**6
    return parse_stamps(cells, options.day_first, notes).as_unit("ns").asi8


def _first_offset(offsets: pd.Series | None, notes: Notes) -> dt.tzinfo:
    stated = (
        [] if offsets is None else [cell for cell in offsets.unique() if re.fullmatch(r"UTC[+-][01]\d[0-5]\d", cell)]
    )
    if not stated:
        notes.repair("Samsung exports its times in UTC, and so they stay. For local times of day, pass timezone=.")
        return dt.UTC
    report, later = (notes.repair, ", which later changes") if len(stated) > 1 else (notes.add, "")
    report(
        f"Times were converted from UTC to {stated[0]}, the offset of the first record{later}. For local times of day "
        "in every season, pass timezone=."
    )
    return as_zone(stated[0])
