"""Tables as people save them. The readers of device tables build on this one."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.layout import Table
from hsmm_stan.io.names import ACTIVITY_WORDS, plain, without_unit
from hsmm_stan.io.numbers import looks_numeric, parse_columns
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.subjects import find_subject_column, subject_labels
from hsmm_stan.io.timeline import find_timeline

_OFF_WRIST = re.compile(r"offwrist(status)?")


def read_table(table: Table, options: Options, notes: Notes) -> Recording:
    """A table of no known device. Counts under another well-known name are also offered as `activity`."""
    recording = parse_table(table, options, notes)
    values = recording.values
    numeric = [name for name in values if values[name].dtype == float]
    if "activity" not in values:
        counts = [name for name in numeric if without_unit(name) in ACTIVITY_WORDS | {"axis1", "activitycounts"}]
        if len(counts) == 1:
            values.insert(0, "activity", values[counts[0]])
            notes.add(f"Column {counts[0]!r} is also given as 'activity'.")
    for name in numeric:
        if _OFF_WRIST.fullmatch(plain(name)) and "activity" in values:
            mask_off_wrist(values, values[name] == 1, notes)
    return recording


def parse_table(
    table: Table, options: Options, notes: Notes, *, device: str | None = None, day_first_as_a_rule: bool | None = None
) -> Recording:
    """The values, times and subjects of a table. A `device` writes one subject, and its own word for missing."""
    body = table.body
    if "activity" not in body:
        spelled = [name for name in body if name.casefold() == "activity"]
        body = body.rename(columns=dict.fromkeys(spelled[:1], "activity"))
    context = [cell for row in table.preamble for cell in row if cell] if device else []
    timeline = find_timeline(body, options, notes, context=context, usual=day_first_as_a_rule)
    empty = (body == "").all(axis=1)
    if timeline is None:
        body = body[~empty] if device else _without_spacing(body, empty.to_numpy(), notes)
    else:
        untimed = body.index[~empty].difference(timeline.rows)
        if len(untimed) > len(body) / 2:
            raise DataError("Most rows have no time. Fill the times in, or pass time='none' to read the rows in order.")
        if len(untimed):
            notes.repair(f"Left out {counted(len(untimed), 'row')} without a time, the first being row {untimed[0]}.")
        body = body.loc[timeline.rows].drop(columns=timeline.columns, errors="ignore")
    times = timeline.times if timeline else None

    subjects = None
    if device is None and (column := find_subject_column(body, times, options)):
        if timeline is None:
            body = body[(body != "").any(axis=1)]
        subjects = subject_labels(body[column], notes)
        body = body.drop(columns=column)
    if table.named and "column_1" in body and len(body.columns) > 1 and _numbers_the_rows(body["column_1"]):
        body = body.drop(columns="column_1")
    if body.columns.empty:
        raise DataError("The table has times but no values. If the columns were not told apart, pass separator=.")
    values = parse_columns(body, options, notes, separator=table.separator, words_are_missing=device is not None)
    clock_only = timeline is not None and timeline.clock_only
    return Recording(device or "table", values, times, subjects=subjects, clock_only=clock_only)


def _without_spacing(body: pd.DataFrame, empty: np.ndarray, notes: Notes) -> pd.DataFrame:
    """Without times an empty row is a missing step, unless every second row is empty."""
    positions = np.flatnonzero(~empty)
    end = positions.max(initial=-1) + 1  # spreadsheets write bare separators below the data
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


def mask_off_wrist(values: pd.DataFrame, off: pd.Series, notes: Notes) -> None:
    if off.any():
        values["activity"] = values["activity"].mask(off)
        notes.add(f"Activity is missing in {counted(int(off.sum()), 'epoch')} that the device marked as off the wrist.")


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
        if re.fullmatch(pattern, plain(label)) and (found := value.strip() or "".join(cells[1:2])):
            return found
    return None
