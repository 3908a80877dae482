"""One file of steps or heart rate from the CSV of a Fitbit account, also after a spreadsheet has saved it again."""

import re

import numpy as np

from hsmm_stan.data.gather import COPIES
from hsmm_stan.io.devices.consumer.fitbit import DAY_FILE
from hsmm_stan.io.devices.consumer.fitbit_readings import CSV_COLUMNS, Readings, Series
from hsmm_stan.io.devices.declared import column_named, find_names, measurements, table_from_names, without_blanks
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.times.dates import parse_stamps

_NAMES = ("timestamp", "|".join(CSV_COLUMNS.values()))
_MINUTE_OF = re.compile(r"\d:(\d\d)(?::\d\d)?")
_SEARCHED_ROWS = 2000  # So many rows of steps reach past a night.


def recognise(source: Source) -> bool:
    """Anybody's table may have these columns, so something more must speak for Fitbit."""
    if source.options.time is not None or (first := find_names(source, _NAMES)) is None:
        return False
    grid = source.cells.grid.iloc[first : first + _SEARCHED_ROWS]
    rows = grid.loc[(grid != "").any(axis=1), (grid != "").any()].iloc[:, :4]
    cells = dict(zip(map(plain, rows.iloc[0]), rows.iloc[1:].to_numpy().T, strict=True))
    if cells.keys() - {"datasource"} not in [{"timestamp", name} for name in CSV_COLUMNS.values()]:
        return False
    minutes = np.array([int(match[1]) for stamp in cells["timestamp"] if (match := _MINUTE_OF.search(stamp))])
    moves = np.abs(np.diff(minutes)) % 59
    if not minutes.any() or (len(moves) > 4 and not (minutes % 5).any()):  # Daily and hourly totals are laid out alike.
        return False
    if "datasource" in cells or source.options.channel == "steps":
        return True
    in_utc = any(stamp.endswith(("Z", "+00:00", "+0000")) for stamp in cells["timestamp"])
    without_zeros = "steps" in cells and "0" not in cells["steps"] and (moves == 1).any() and (moves > 1).sum() > 1
    return in_utc and bool(without_zeros or DAY_FILE.fullmatch(source.path.name))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table, (time, name) = table_from_names(source, _NAMES)
    body = without_blanks(table.body, [time], notes)
    table.body = body[[name]]
    values = measurements(table, options, notes, numeric=[name])[name].to_numpy()
    origins = body[column].to_numpy() if (column := column_named(body, "datasource")) else None
    kind, readings = "steps" if plain(name) == "steps" else "heart", Readings()
    readings.add(Series(kind, "CSV", parse_stamps(body[time], options.day_first, notes), values, origins=origins))
    recording = readings.recording(None, options, notes)
    if kind == "heart":  # The column keeps the name that the file gives it too.
        recording.values[name], recording.metadata[COPIES] = recording.values["heart_rate"], {name: "heart_rate"}
    return recording
