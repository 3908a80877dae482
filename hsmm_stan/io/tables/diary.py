"""A sleep diary: a row for each time in bed, and for each time that the device was off."""

import os
from pathlib import Path

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import listed, plain

_COLUMNS = {
    "start": ("start", "bedtime", "inbed", "bed", "lightsoff"),
    "end": ("end", "stop", "risetime", "outofbed", "rise", "lightson"),
    "type": ("type", "kind"),
}
_TYPES = {"night": "night", "sleep": "night", "bed": "night", "nap": "nap"}
_TYPES |= dict.fromkeys(("nowear", "nonwear", "offwrist", "off"), "off_wrist")


def read_diary(diary: pd.DataFrame | str | os.PathLike[str]) -> pd.DataFrame:
    """The "start", "end" and "type" (night, nap or off_wrist) of each entry, from a table or its CSV file."""
    table = diary if isinstance(diary, pd.DataFrame) else _file(diary)
    names = {plain(name): name for name in table.columns}
    found = {own: next((names[word] for word in words if word in names), None) for own, words in _COLUMNS.items()}
    if found["start"] is None or found["end"] is None:
        raise DataError(f"A diary needs the columns 'start' and 'end', but has {listed(table.columns)}.")
    entries = pd.DataFrame({own: _times(table[found[own]]) for own in ("start", "end")})
    kinds = table[found["type"]] if found["type"] else pd.Series("night", table.index)
    entries["type"] = kinds.map(lambda kind: _TYPES.get(plain(kind)))
    if (strange := entries["type"].isna()).any():
        raise DataError(f"The diary has the type {kinds[strange].iloc[0]!r}. Write night, nap or nowear.")
    if (wrong := entries["end"] <= entries["start"]).any():
        start, end = entries[wrong].iloc[0][["start", "end"]]
        raise DataError(f"The diary's entry from {start} ends at {end}, which is no later. Check the date of its end.")
    return entries.reset_index(drop=True)


def _file(path: str | os.PathLike[str]) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A diary is a DataFrame or the path of a CSV file, not this {type(path).__name__}.")
    if not (file := Path(path).expanduser()).is_file():
        raise FileNotFoundError(f"There is no diary at {path}.")
    try:
        return pd.read_csv(file, sep="[,;\t]", engine="python", dtype=str, encoding="utf-8-sig").map(
            lambda cell: cell.strip(' "'), na_action="ignore"
        )
    except ValueError:
        raise DataError(f"{path} cannot be read as a diary. Save it as CSV in UTF-8.") from None


def _times(column: pd.Series) -> pd.Series:
    """Only the year first is accepted, since a day taken for a month would move a night in silence."""
    try:
        times = pd.to_datetime(column.astype(str), format="ISO8601", errors="coerce")
    except ValueError:  # The offset from UTC changes with the season.
        times = pd.to_datetime(column.astype(str), format="ISO8601", errors="coerce", utc=True)
    if (unread := times.isna()).any():
        raise DataError(
            f"The diary's {column.name!r} in entry {unread.argmax() + 1} is {column[unread].iloc[0]!r}. Write a date "
            "and time such as 2024-03-01 22:30, or take the entry out."
        )
    return times
