"""Tables with intervals, which show their level beneath them and hold it in ``attrs["level"]``.

The level is not a column, because programs take these tables' columns by position and as a block of numbers.
"""

import html
import re

import pandas as pd

_BOUND = re.compile(r"(^|_)(lower|upper)$|^(hdi|eti)_?[\d.]+(%|_lb|_ub)$")


class IntervalTable(pd.DataFrame):
    """A DataFrame that prints the level of its intervals for as long as it has a column of bounds."""

    @property
    def _constructor(self) -> type["IntervalTable"]:
        return IntervalTable

    def __repr__(self) -> str:
        return "\n".join(filter(None, [super().__repr__(), level_note(self)]))

    def _repr_html_(self) -> str | None:
        shown = pd.DataFrame(self)._repr_html_()
        return shown and shown + level_paragraph(self)


def with_level(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the table, marked with the probability that each of its intervals holds."""
    marked = IntervalTable(table)
    marked.attrs = {**table.attrs, "level": float(level)}
    return marked


def level_note(table: pd.DataFrame) -> str:
    """Return the line that states a table's level, which is empty if the table has no intervals."""
    if "level" not in table.attrs or not any(_BOUND.search(str(column)) for column in table.columns):
        return ""
    return f"[{100 * table.attrs['level']:g}% intervals]"


def level_paragraph(table: pd.DataFrame) -> str:
    """Return the same line as HTML."""
    note = level_note(table)
    return note and f"<p>{html.escape(note)}</p>"
