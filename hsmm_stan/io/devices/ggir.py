"""The time series that part 5 of the R package GGIR saves: acceleration in mg, with what it imputed marked invalid."""

from dataclasses import replace

from hsmm_stan.data.vocabulary import names_subject
from hsmm_stan.io.devices.declared import column_named, find_names, require_numbers, table_from_names
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.measures import offer_acceleration
from hsmm_stan.io.tables.table import parse_table

_NAMES = ("acc", "timenum|invalidepoch")


def recognise(source: Source) -> bool:
    return find_names(source, _NAMES) is not None


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table, (acceleration, _) = table_from_names(source, _NAMES)
    # GGIR's numbered windows and guiders follow one another as subjects do, so only a name can say that these are.
    whose = next((name for name in table.body if names_subject(name) or name == "filename"), "none")
    time = column_named(table.body, "timestamp") or column_named(table.body, "timenum")
    declared = replace(options, time=options.time or time, subject_column=options.subject_column or whose)
    recording = parse_table(table, declared, notes)
    recording.format, values = "GGIR time series", recording.values
    if acceleration not in values:  # The options have made it the time or the subject.
        return recording
    require_numbers(values, acceleration)
    if (flag := column_named(values, "invalidepoch")) and (invalid := values[flag].isin([1, "TRUE", "True"])).any():
        values[acceleration] = values[acceleration].mask(invalid)
        report = notes.repair if invalid.mean() > 0.5 else notes.add
        report(f"Activity is missing in {counted(int(invalid.sum()), 'epoch')} that GGIR marked invalid and imputed.")
    offer_acceleration(recording, acceleration, "mg", notes)
    if options.timezone is None and str(getattr(recording.times, "tz", None)) == "UTC":
        notes.add("GGIR saves its times in UTC. For local times of day, pass timezone=.")
    return recording
