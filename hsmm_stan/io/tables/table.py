"""Tables as people save them. The readers of device tables build on this one."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan.data.vocabulary import names_identifier, names_subject
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import ACTIVITY_WORDS, plain, without_unit
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import NO_DATE, Notes, Recording, counted
from hsmm_stan.io.tables.layout import Table
from hsmm_stan.io.tables.lists import open_lists
from hsmm_stan.io.tables.measures import find_acceleration, offer_acceleration, refuse_bouts, report_omitted_zeros
from hsmm_stan.io.tables.numbers import looks_numeric, parse_columns
from hsmm_stan.io.tables.row_types import keep_main_type, refuse_diary
from hsmm_stan.io.tables.status import (
    mask_idle_samples,
    mask_off_wrist,
    report_invalid_rows,
    report_zeros_under_a_status,
)
from hsmm_stan.io.tables.subjects import find_subject_column, report_possible_subjects, subject_labels
from hsmm_stan.io.tables.wide import unfold
from hsmm_stan.io.times.dates import DateOrder
from hsmm_stan.io.times.day_numbers import find_days
from hsmm_stan.io.times.header_times import stated_times
from hsmm_stan.io.times.timeline import find_timeline
from hsmm_stan.io.times.unread_clocks import report_unread_clock, report_unread_date
from hsmm_stan.io.times.zones import stated_clock

_OFF_WRIST = re.compile(r"offwrist(status)?")
_BIOBANK = re.compile(r"acceleration.*sample ?rate", re.IGNORECASE)


def read_table(table: Table, options: Options, notes: Notes) -> Recording:
    """A table of no known device. Counts under another well-known name are also offered as `activity`."""
    recording = parse_table(table, options, notes)
    values = recording.values
    numeric = [name for name in values if values[name].dtype == float]
    mask_idle_samples(values, [name for name in numeric if re.fullmatch("accelerometer[xyz]", plain(name))], notes)
    biobank = [name for name in numeric if _BIOBANK.match(name)]
    for name in numeric:
        if plain(name) == "imputed" and (imputed := values[name] == 1).any():
            values[biobank] = values[biobank].mask(imputed, axis=0)
            outcome = "are missing" if biobank else "were kept, although they are not measurements"
            notes.repair(f"The values in {counted(int(imputed.sum()), 'row')} marked as imputed {outcome}.")
    report_invalid_rows(values, notes)
    if "activity" not in values:
        counts = [name for name in numeric if without_unit(name) in ACTIVITY_WORDS | {"axis1", "activitycounts"}]
        counts += biobank
        if len(counts) == 1:
            values.insert(0, "activity", values[counts[0]])
            notes.add(f"Column {counts[0]!r} is also given as 'activity'.")
        elif acceleration := find_acceleration(values, notes):
            offer_acceleration(recording, *acceleration, notes)
    for name in numeric:
        if _OFF_WRIST.fullmatch(plain(name)) and "activity" in values:
            mask_off_wrist(values, values[name] == 1, notes)
    report_zeros_under_a_status(values, notes)
    report_omitted_zeros(recording, notes)
    refuse_bouts(recording, options)
    return recording


def parse_table(
    table: Table, options: Options, notes: Notes, *, device: str | None = None, day_first_as_a_rule: DateOrder = None
) -> Recording:
    """The values, times and subjects of a table. A `device` writes one subject, and its own word for missing."""
    body, options = table.body, replace(options, decimal=options.decimal or table.decimal)
    if "activity" not in body:
        spelled = [name for name in body if name.casefold() == "activity"]
        body = body.rename(columns=dict.fromkeys(spelled[:1], "activity"))
    context = [cell for row in table.preamble for cell in row if cell] if device else []
    timeline = find_timeline(body, options, notes, context=context, usual=day_first_as_a_rule)
    empty = (body == "").all(axis=1)
    if timeline is None:
        body = body[~empty] if device else without_spacing(body, empty.to_numpy(), notes)
    else:
        untimed = body.index[~empty].difference(timeline.rows)
        if len(untimed) > len(body) / 2:
            raise DataError("Most rows have no time. Fill the times in, or pass time='none' to read the rows in order.")
        if len(untimed):
            notes.repair(f"Left out {counted(len(untimed), 'row')} without a time, the first being row {untimed[0]}.")
        body = body.loc[timeline.rows].drop(columns=timeline.columns, errors="ignore")
    times = timeline.times if timeline else None
    clock_only = timeline is not None and timeline.clock_only
    if table.named and "column_1" in body and len(body.columns) > 1 and _numbers_the_rows(body["column_1"]):
        body = body.drop(columns="column_1")
        notes.add("Left out the unnamed first column, which numbers the rows.")

    subjects, column = None, None
    if device is None and len(body):
        body, times = open_lists(body, times, notes)
        if options.time is None or timeline is not None:
            body, times = unfold(body, times, options, notes)
        refuse_diary(body, times)
        body, times, column = _by_subject_and_type(body, times, clock_only, options, notes)
        if column is not None:
            body, subjects = body.drop(columns=column), subject_labels(body[column], notes)
        if times is None and options.time is None and (subjects is None or len(set(subjects)) == 1):
            times = stated_times(table, len(body), options, notes)
        if times is None and options.time is None:
            report_unread_clock(body, options, notes)
        elif isinstance(times, pd.DatetimeIndex) and len(times) and times[0].year == NO_DATE.year:
            report_unread_date(table, notes)
    if body.columns.empty:
        raise DataError("The table has times but no values. If the columns were not told apart, pass separator=.")
    values = parse_columns(body, options, notes, separator=table.separator, words_are_missing=device is not None)
    step = pd.Timedelta(times.freq) if timeline is None and getattr(times, "freq", None) and times is not None else None
    clock = stated_clock(table, timeline, options, notes) if timeline else None
    if table.zone and isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        times = times.tz_convert(table.zone)
    return Recording(
        device or "table",
        values,
        times,
        step,
        subjects=subjects,
        subject_column=column,
        clock_only=clock_only,
        clock=clock,
    )


def _by_subject_and_type(
    body: pd.DataFrame, times: pd.Index | None, clock_only: bool, options: Options, notes: Notes
) -> tuple[pd.DataFrame, pd.Index | None, str | None]:
    """The rows of the main type, their times, and the name of any column of subjects."""
    rows = body if times is not None else body[(body != "").any(axis=1)]
    clues, moments = rows, times
    if clock_only and times is not None and options.subject_column is None and (days := find_days(rows)) is not None:
        clues, moments = rows.drop(columns=days.name), times + pd.to_timedelta(days.to_numpy(), "D")
    column = find_subject_column(clues, moments, options)
    if isinstance(times, pd.DatetimeIndex) and not clock_only:
        # Rows of another type can pass for another subject, unless the name or the user says otherwise.
        sure = column is not None and (
            options.subject_column is not None or names_subject(column) or names_identifier(column)
        )
        body, times = keep_main_type(rows, times, column if sure else None, notes)
        if len(body) < len(rows):
            rows, column = body, find_subject_column(body, times, options)
        elif column is not None and not sure:
            rows, times = keep_main_type(rows, times, column, notes)
        clues, moments = rows, times
    if options.subject_column is None and (column is None or rows[column].nunique() == 1):
        report_possible_subjects(clues, moments, notes)
    return body if column is None else rows, times, column


def without_spacing(body: pd.DataFrame, empty: np.ndarray, notes: Notes) -> pd.DataFrame:
    """Without times an empty row is a missing step, unless every second row is empty."""
    positions = np.flatnonzero(~empty)
    end = positions.max(initial=-1) + 1  # Spreadsheets write bare separators below the data.
    body, empty = body.iloc[:end], empty[:end]
    if not empty.any():
        return body
    if len(positions) > 3 and (np.diff(positions) == 2).all():
        notes.add("Every second row is empty and was skipped.")
        return body[~empty]
    notes.repair(
        f"Took {counted(int(empty.sum()), 'empty row')} as missing steps, since the table has no times; "
        f"the first is row {body.index[empty][0]}. Delete rows that are only spacing."
    )
    return body


def _numbers_the_rows(cells: pd.Series) -> bool:
    """Whether an unnamed first column is the row numbers that R and pandas write."""
    return cells.is_unique and all(cell.isdecimal() for cell in cells)


def name_activity(recording: Recording, column: str | None) -> None:
    """Call a device's counts `activity`, and put them first."""
    values = recording.values
    if column is None:
        raise DataError(f"This {recording.format} export has no activity counts. Export the epoch-by-epoch data.")
    if values[column].dtype != float:
        cells = values[column].dropna()
        row = next((row for row, cell in cells.items() if not looks_numeric(cell)), cells.index[0])
        raise DataError(f"Row {row} holds {cells[row][:40]!r}, which is not an activity count. Correct the row.")
    counts = values.pop(column)
    recording.values = values.rename(columns={"activity": "activity_2"})
    recording.values.insert(0, "activity", counts)


def setting(table: Table, pattern: str) -> str | None:
    """The value of the first row above the table whose label matches: "label:, value" or "label: value"."""
    for row in table.preamble:
        cells = [cell for cell in row if cell]
        label, _, value = cells[0].partition(":")
        if re.fullmatch(pattern, plain(label)) and (stated := value.strip() or "".join(cells[1:2])):
            return stated
    return None
