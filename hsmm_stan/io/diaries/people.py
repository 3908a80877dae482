"""Find the column of a diary that says whose each row is."""

import re
from collections.abc import Iterable

import pandas as pd

from hsmm_stan.data.vocabulary import names_subject, names_wearer, words_of
from hsmm_stan.io.names import plain

_SHORTHANDS = ("subjid", "studyid", "ppt", "pp", "initials")
_FILE_ENDING = re.compile(r"(\.[a-z]\w{1,4}){1,2}$", re.IGNORECASE)


def names_person(name: str) -> bool:
    return _surely_names_person(name) or "id" in words_of(name) or plain(name) in _SHORTHANDS


def _surely_names_person(name: str) -> bool:
    """An id may also be that of a site, a study or a device."""
    return names_subject(name) or names_wearer(name)


def label_for(names: Iterable[str], labels: Iterable[str]) -> str | None:
    """The label that is one of a recording's names, or else the only one that is such a name with a file's ending."""
    names, labels = list(names), set(labels)
    if name := next((name for name in names if name in labels), None):
        return name
    files = [label for label in labels if label and _FILE_ENDING.sub("", label) in names]
    return files[0] if len(files) == 1 else None


def counts_up(labels: list[str]) -> bool:
    return labels[0].isdecimal() and labels == [str(int(labels[0]) + row) for row in range(len(labels))]


def find_id_column(body: pd.DataFrame, names: list[str], wide: bool) -> str | None:
    """A column that is named for people, or that holds one of the recording's `names` under whatever heading."""
    telling = [name for name in names if not name.isdecimal()]  # A number may as well be a site's or a rating.

    def knows_wearer(column: str) -> bool:
        return label_for(names if _surely_names_person(column) else telling, body[column]) is not None

    def doubts(column: str) -> tuple[bool, ...]:
        """The reasons not to take the column, the weightiest first."""
        cells, sure, knows = body[column], _surely_names_person(column), knows_wearer(column)
        is_of_the_study = not (sure or knows) and cells[cells != ""].nunique() == 1
        numbers_the_rows = not wide and len(cells) > 1 and counts_up(cells.tolist())
        return is_of_the_study, numbers_the_rows, not knows, not sure, not wide and cells.is_unique

    columns = [name for name in body if (names_person(name) and (body[name] != "").any()) or knows_wearer(name)]
    return min(columns, key=lambda name: (*doubts(name), not names_subject(name)), default=None)
