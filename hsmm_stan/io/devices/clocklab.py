"""ClockLab's export of counts: the experiment, the cage and the first date, then a row for each minute of each day."""

from hsmm_stan.io.devices.declared import find_names, measurements, minutes_from, table_from_names
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import NO_DATE, Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.measures import offer_as
from hsmm_stan.io.times.dates import parse_start, time_kind

_NAMES = ("day", "hr", "min", "cntsmin|countsmin")


def recognise(source: Source) -> bool:
    return source.options.time is None and find_names(source, _NAMES) is not None


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table, (day, hour, minute, counts) = table_from_names(source, _NAMES)
    values = measurements(table, options, notes, required=(day, hour, minute), numeric=(counts,))
    above = [[cell for cell in row if cell] for row in table.preamble]
    dated = [place for place, row in enumerate(above) if time_kind(row[0]) in ("date", "stamp")]
    if dated:
        date = above[dated[-1]][0]
        start = parse_start(date if time_kind(date) == "stamp" else f"{date} 00:00", options.day_first, notes)
    else:
        start = NO_DATE
        notes.repair(f"No date stands above the counts, so the first day is shown as {NO_DATE.date()}.")
    times = minutes_from(start.normalize(), values[day] - values[day].min(), values[hour], values[minute])
    cage = above[dated[-1] - 1][0] if dated and dated[-1] else None
    recording = Recording(
        "ClockLab CSV", values, times, metadata={"subject": cage, "units": {"activity": "counts/min"}}
    )
    offer_as(recording, "activity", counts, notes)
    return recording
