"""NHANES 2003-2006 PAXRAW: a week of counts from the hip for each respondent, by the minute and without dates."""

import pandas as pd

from hsmm_stan.io.devices.declared import (
    column_named,
    find_names,
    measurements,
    minutes_from,
    subject_column,
    table_from_names,
)
from hsmm_stan.io.names import listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import NO_DATE, Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.measures import offer_as
from hsmm_stan.io.tables.subjects import subject_labels

_NAMES = ("paxinten", "paxn|paxday")
_MINUTES_A_DAY = 1440
_DOUBTS = {"paxstat": "as of doubtful reliability", "paxcal": "as from a monitor that was out of calibration"}
_DOUBTED = 2  # This is the survey's code in either of those columns.


def recognise(source: Source) -> bool:
    if source.options.time is not None:
        return False
    return any(
        find_names(source, ("paxinten", *clock)) is not None for clock in (["paxn"], ["paxday", "paxhour", "paxminut"])
    )


def read(source: Source, options: Options, notes: Notes) -> Recording:
    table, (counts, _) = table_from_names(source, _NAMES)
    number, day, hour, minute = (column_named(table.body, name) for name in ("paxn", "paxday", "paxhour", "paxminut"))
    respondent = column_named(table.body, "seqn")
    whose = subject_column(table.body, respondent, options)
    required = [name for name in (number or day, hour, minute, respondent) if name]
    values = measurements(table, options, notes, required=required, numeric=(counts,))
    subjects = pd.Series("", values.index)
    if whose:
        cells = values[whose].map("{:.0f}".format) if whose == respondent else table.body[whose][values.index]
        subjects = pd.Series(subject_labels(cells, notes), values.index)
    if number:  # The monitor starts at a midnight, and this column counts its minutes from 1.
        elapsed = values[number] - 1
        if hour and minute:
            elapsed += (60 * values[hour] + values[minute] - elapsed) % _MINUTES_A_DAY
        times = minutes_from(NO_DATE, elapsed // _MINUTES_A_DAY, elapsed % _MINUTES_A_DAY // 60, elapsed % 60)
    else:  # These are days of the week, and a recording has each at most once.
        days = (values[day] - values[day].groupby(subjects).transform("first")) % 7
        times = minutes_from(NO_DATE, days, values[hour], values[minute])
    weekday = f"; {day!r} is the real day of the week, from Sunday as 1" if day else ""
    notes.add(f"NHANES gives no dates, so the first day is shown as {NO_DATE.date()}{weekday}.")
    for pattern, doubt in _DOUBTS.items():
        if (name := column_named(values, pattern)) and (doubted := values[name] == _DOUBTED).any():
            of = f" of {listed(subjects[doubted].unique())}" if whose else ""
            notes.repair(f"Column {name!r} marks the counts{of} {doubt}. They were kept.")
    labels = subjects.to_numpy(object) if whose else None
    recording = Recording("NHANES PAXRAW", values, times, subjects=labels, subject_column=whose)
    offer_as(recording, "activity", counts, notes)
    if whose:
        recording.values = values.drop(columns=whose)
    notes.add("The monitor was worn on the hip, and taken off at night.")
    return recording
