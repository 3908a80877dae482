"""The diary of a whole study, which is read once and handed to each recording as its own rows."""

import datetime
import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.diaries.columns import Diary, list_entries
from hsmm_stan.io.diaries.entries import diary_cells, name_of
from hsmm_stan.io.diaries.people import label_for
from hsmm_stan.io.diaries.placing import overlapping, place
from hsmm_stan.io.names import listed
from hsmm_stan.io.tables.listing import reporting


@dataclass(frozen=True, eq=False)
class Share:
    """One wearer's rows of the diary called ``name``. It has ``entries`` once they are placed in a recording's time."""

    name: str
    diary: Diary
    zone: datetime.tzinfo | None
    entries: pd.DataFrame | None = None

    def placed(self, index: pd.Index) -> tuple["Share", list[str]]:
        """Return the share with its entries, and what was doubtful about them."""
        if not isinstance(index, pd.DatetimeIndex):
            raise DataError("A diary needs a recording with dates and times.")
        with reporting(self.name) as notes:
            entries = place(self.diary, self.diary.entries, index, self.zone, notes)
        clashing = int(overlapping(entries[entries["type"] == "night"]).sum())
        doubts = [*notes.repairs, *[f"{clashing} of its nights overlap. Check their dates."] * (clashing > 0)]
        entries = entries[["start", "end", "type"]].reset_index(drop=True)
        return replace(self, entries=entries), [f"{self.name}: {doubt}" for doubt in doubts]


def _by_person(source: Any, names: list[str]) -> dict[str, Share]:
    """A diary without ids is that of one person, whose name is empty."""
    with reporting(name := name_of(source)) as notes:
        cells = diary_cells(source, notes)
        diary = list_entries(cells, names, notes)
    people = diary.entries.groupby("person", sort=False)
    return {str(person): Share(name, replace(diary, entries=rows), cells.zone) for person, rows in people}


def shares(given: Any, ids: Mapping[str, Sequence[str]]) -> tuple[dict[str, Share], list[str]]:
    """Return each recording's share of one diary with ids, or of a folder or dict of diaries, and what did not match.

    ``ids`` has the names under which a diary may know each recording, the likeliest first.
    """
    ids = {name: [unicodedata.normalize("NFC", each) for each in known] for name, known in ids.items()}
    if isinstance(given, str | os.PathLike) and (folder := Path(given).expanduser()).is_dir():
        given = {path.stem: path for path in sorted(folder.glob("[!.~]*")) if path.is_file()}
    if isinstance(given, Mapping):
        people = {}
        for key, source in given.items():
            person = unicodedata.normalize("NFC", "/".join(map(str, key)) if isinstance(key, tuple) else str(key))
            inside = _by_person(source, [person])
            if len(inside) > 1 and person not in inside:
                raise DataError(f"The diary of {person} has the ids {listed(list(inside))}, and not that one.")
            people[person] = inside.get(person) or next(iter(inside.values()))
    else:
        people = _by_person(given, [each for known in ids.values() for each in known])
        if list(people) == [""] and len(ids) > 1:
            raise DataError("The diary does not say whose each row is. Give it a column 'id' of the subjects' names.")
        people = dict.fromkeys(ids, people[""]) if list(people) == [""] else people
    labels = {name: label for name, known in ids.items() if (label := label_for(known, people))}
    if not labels:
        raise DataError(f"The diaries are of {listed(list(people))}, but the recordings are {listed(list(ids))}.")
    used = set(labels.values())
    unmatched = {
        "These recordings have no diary, and are analysed without one": [name for name in ids if name not in labels],
        "These have a diary but no recording": [person for person in people if person not in used],
    }
    doubts = [f"{words}: {listed(names)}." for words, names in unmatched.items() if names]
    return {name: people[label] for name, label in labels.items()}, doubts
