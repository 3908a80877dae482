"""TriKinetics activity monitors: 42 fields a row, the fourth being the status and the last 32 the tubes."""

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import choose, listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.layout import Table
from hsmm_stan.io.tables.numbers import looks_numeric
from hsmm_stan.io.tables.table import parse_table
from hsmm_stan.io.times.dates import time_kind

_TUBES = [f"tube_{number}" for number in range(1, 33)]
_FIELDS = ["reading", "date", "time", "status", "extras", "monitor", "tube", "type", "unused", "light", *_TUBES]
_VALID = 1
_BEAM_COUNTS = ("CT", "Ct", "0")


def recognise(source: Source) -> bool:
    table = source.table
    if table.named or table.body.shape[1] != len(_FIELDS) or table.body.empty:
        return False
    return any(
        looks_numeric(reading) and looks_numeric(status) and (time_kind(date), time_kind(clock)) == ("date", "clock")
        for reading, date, clock, status in table.body.iloc[:5, :4].to_numpy()
    )


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table = source.table
    body = table.body.set_axis(_FIELDS, axis=1)
    body = body[(body != "").any(axis=1)]
    codes = body[["status", "light"]].apply(lambda cells: pd.to_numeric(cells.str.replace(",", "."), errors="coerce"))
    valid = codes["status"] == _VALID
    if not valid.any():
        raise DataError("No reading has the status 1, so the monitor sent no data. Check that this is the right file.")
    types = body["type"].str.replace(r"^0[.,]0*$", "0", regex=True)
    wanted = valid & (types == _choose_type(list(types[valid].unique()), options.channel, notes))
    stamps = body["date"] + " " + body["time"]
    body = body[wanted | (~valid & ~stamps.isin(stamps[wanted]) & ~stamps.duplicated())]

    lit = ["light"] if (codes["light"] > 0).any() else []  # A monitor without a light sensor writes zeros.
    cells = Table(body[["date", "time", *_TUBES, *lit]], [], separator=table.separator)
    recording = parse_table(cells, options, notes, device="TriKinetics DAM", day_first_as_a_rule=True)
    failed = pd.Series(~valid, index=recording.values.index)
    if failed.any():
        recording.values = recording.values.mask(failed, axis=0)
        notes.repair(
            f"The monitor sent no valid data for {counted(int(failed.sum()), 'reading')}, which are missing; the first "
            f"is row {failed.idxmax()}, with status {body.at[failed.idxmax(), 'status']}."
        )
    return recording


def _choose_type(types: list[str], wanted: str | None, notes: Notes) -> str:
    """Monitors with several beams write a row for each kind of measurement at every time."""
    if wanted is not None:
        chosen = choose(wanted, types, "type of reading", "channel")
        note_unread(notes, "types of reading", set(types) - {chosen})
        return chosen
    usual = types if len(types) == 1 else [name for name in (*_BEAM_COUNTS, "MT") if name in types]
    if not usual:
        raise DataError(f"The monitor wrote readings of the types {listed(types)}. Pass channel= to choose one.")
    if len(types) > 1:
        notes.repair(f"Of the types of reading {listed(types)}, {usual[0]!r} was read; pass channel= for another.")
    return usual[0]
