"""The entries of a diary that belong to one recording: its wearer's rows, placed in time."""

import os
import unicodedata
from collections.abc import Hashable, Iterable
from pathlib import Path

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.diaries.columns import Diary, list_entries
from hsmm_stan.io.diaries.people import counts_up, label_for
from hsmm_stan.io.diaries.placing import overlapping, place
from hsmm_stan.io.names import listed
from hsmm_stan.io.recording import Notes, counted
from hsmm_stan.io.tables.cells import Cells, as_text, cells_of_frame
from hsmm_stan.io.tables.listing import read_cells, reporting


def entries_for(
    diary: pd.DataFrame | str | os.PathLike[str], index: pd.Index, names: Iterable[Hashable], *, alone: bool = True
) -> pd.DataFrame | None:
    """The "start", "end" and "type" (night, nap or off_wrist) of each entry for the recording with this index.

    `names` are those under which a column of ids may know the wearer, the likeliest first. A recording that is `alone`
    in being given this diary must be in it. Among several, one that is not draws a warning, and gives None.
    """
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError("A diary needs a recording with dates and times.")
    with reporting(name_of(diary)) as notes:
        cells = diary_cells(diary, notes)
        known = [unicodedata.normalize("NFC", as_text(name)) for name in names if name is not None]
        table = list_entries(cells, known, notes)
        rows = _rows_of(table, known, alone, notes)
        if rows is None:
            return None
        entries = place(table, rows, index, cells.zone, notes)
        _check_overlaps(entries, table, notes)
        return entries[["start", "end", "type"]].reset_index(drop=True)


def name_of(diary: object) -> str:
    """Return what messages call a diary, which must be a DataFrame or a file that exists."""
    if isinstance(diary, pd.DataFrame):
        return "The diary"
    if not isinstance(diary, str | os.PathLike):
        raise DataError(f"A diary is a DataFrame or the path of a table, not this {type(diary).__name__}.")
    if not (path := Path(diary).expanduser()).is_file():
        raise FileNotFoundError(f"There is no diary at {diary}.")
    return path.name


def diary_cells(diary: pd.DataFrame | str | os.PathLike[str], notes: Notes) -> Cells:
    if isinstance(diary, pd.DataFrame):
        return cells_of_frame(_without_durations(diary))
    return read_cells(Path(diary).expanduser(), notes)


def _without_durations(frame: pd.DataFrame) -> pd.DataFrame:
    """In a diary, a timedelta is a time of day."""
    frame = frame.copy()
    for place_, dtype in enumerate(frame.dtypes):
        if dtype.kind == "m":
            frame.isetitem(place_, (pd.Timestamp(0) + frame.iloc[:, place_]).dt.time)
    return frame


def _rows_of(diary: Diary, names: list[str], alone: bool, notes: Notes) -> pd.DataFrame | None:
    entries, column = diary.entries, diary.id_column
    people = entries["person"].unique().tolist()
    if column is None:
        return entries
    if name := label_for(names, people):
        return entries[entries["person"] == name]
    if alone and len(people) == 1:
        if names:
            notes.repair(f"Its {column!r} is {people[0]!r}, and it was used for the recording {names[0]!r}.")
        return entries
    if alone and _numbers_the_nights(entries):
        notes.repair(f"Column {column!r} was taken to number the nights of one person.")
        return entries
    holds = f"Column {column!r} holds {listed(people)}"
    if not names:
        raise DataError(
            f"{holds}, and the recording has no name to choose by. Give the recordings as a dict by id, such as "
            f"{{{people[0]!r}: data}}, or give a diary of one person."
        )
    if alone:
        raise DataError(f"{holds}, but not {names[0]!r}. Give the recording the name that the diary has for it.")
    notes.repair(f"{holds}, but not {names[0]!r}, who is fitted without a diary.")
    return None


def _numbers_the_nights(entries: pd.DataFrame) -> bool:
    """Whether the ids count the rows, each of which is of another day, as those of a database do."""
    rows = entries.drop_duplicates("row")
    days = rows["date"] + (rows["start"] + "|" + rows["end"]).str.replace(r"\d+:[^|]*", "", regex=True)
    counting = counts_up(rows["person"].tolist())
    return counting and (entries["type"] == "night").sum() <= len(rows) and days.nunique() > (len(rows) + 1) / 2


def _check_overlaps(entries: pd.DataFrame, diary: Diary, notes: Notes) -> None:
    """Nobody is in bed twice at once, so nights that mostly overlap are those of several people."""
    nights = entries[entries["type"] == "night"]
    rows = nights["row"][overlapping(nights)].tolist()
    if len(rows) > max(2, len(nights) / 2) and diary.id_column is None:
        raise DataError(
            f"{len(rows)} of its nights overlap, first in rows {rows[0]} and {rows[1]}. If they are of several people, "
            "name the column that tells them apart 'id'."
        )
    if rows:
        notes.repair(
            f"{counted(len(rows), 'night')} overlap, first in rows {rows[0]} and {rows[1]}. Check their dates."
        )
