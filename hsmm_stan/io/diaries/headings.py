"""Headings that would be misread as they stand: those that span two rows, and those that a web form adds."""

import pandas as pd

from hsmm_stan.io.names import plain

_PARTS = ("date", "time")
# Each form is told by one column of its own. It has one for when an answer was begun, and others that are no diary's.
_FORMS = {
    "responseid": ("startdate", ("enddate", "recordeddate", "responseid")),  # Qualtrics writes these.
    "completiontime": ("starttime", ("completiontime", "lastmodifiedtime", "id")),  # Microsoft Forms writes these.
}


def with_parts_joined(grid: pd.DataFrame, header: int) -> pd.DataFrame:
    """Where a heading such as "Bed" stands over "date" and "time", the two rows become one."""
    below = grid.iloc[min(header + 1, len(grid) - 1)]
    is_part = below.map(plain).isin(_PARTS)
    if header + 1 == len(grid) or is_part.sum() < 2:
        return grid
    above = grid.iloc[header]
    spanning = above.mask(above == "").ffill().fillna("")  # A merged cell has its text only in its first column.
    grid = grid.drop(grid.index[header + 1])
    grid.iloc[header] = (spanning.where(is_part, above) + " " + below).str.strip().to_numpy()
    return grid


def without_form_columns(body: pd.DataFrame) -> pd.DataFrame:
    """A form's own start and end are those of filling it in. The start is kept as "timestamp", to date the night."""
    names = {plain(name): name for name in body}
    for sign, (begun, others) in _FORMS.items():
        if sign in names and begun in names and "timestamp" not in names:
            body = body.drop(columns=[names[other] for other in others if other in names])
            # Qualtrics repeats the questions below their names, in rows that have no time.
            return body[body[names[begun]].str.contains(r"\d")].rename(columns={names[begun]: "timestamp"})
    return body
