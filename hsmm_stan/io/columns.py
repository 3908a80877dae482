"""Choose the column to model."""

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import choose, listed

_COORDINATES = ("easting", "northing"), ("utm-easting", "utm-northing")


def pick_column(frame: pd.DataFrame, name: str | None = None) -> pd.Series:
    """Take from a recording the column that is to be modelled.

    Parameters
    ----------
    frame : pandas.DataFrame
        A recording, as `read` gives it.
    name : str, optional
        The column's name, in any letter case. By default it is "activity", or else the only numeric column.

    Returns
    -------
    pandas.Series
        That column.

    Raises
    ------
    DataError
        If there is no such column, or no name is given and the choice is unclear.
    """
    if name is not None:
        return frame[choose(name, frame.columns, "column")]
    numeric = list(frame.select_dtypes("number").columns)
    for column in numeric:
        if str(column).casefold() == "activity":
            return frame[column]
    for column in frame.select_dtypes(exclude=["number", "datetime", "datetimetz", "timedelta", "bool"]):
        cells = frame[column].dropna()
        text = pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce").isna()
        if 0 < text.sum() <= len(cells) / 3:  # This may be the column that was meant, so no other is taken instead.
            raise DataError(
                f"Column {column!r} holds {cells[text].iloc[0]!r} at {cells.index[text][0]}, which is not a number. "
                "Correct it, read the file with missing= if it marks a missing value, or name another column."
            )
    copies = frame.attrs.get("copies", {})  # A reader may give a column a second, usual name.
    numeric = [name for name in numeric if copies.get(name) not in numeric]
    if len(numeric) == 1:
        return frame[numeric[0]]
    if not numeric:
        raise DataError(f"None of the columns {listed(frame.columns)} is numeric. Check the file and its separator=.")
    if any({east, north} <= {str(column).lower() for column in numeric} for east, north in _COORDINATES):
        raise DataError(
            "These look like positions on a map. Turn them into step lengths and turning angles with "
            f"hs.movement.steps in Python, or name the column to use: one of {listed(numeric)}."
        )
    remedy = "Pass raw=False for epochs of ENMO, or name" if frame.attrs.get("format") == "ActiLife CSV" else "Name"
    raise DataError(f"There is no column 'activity'. {remedy} the column to use: one of {listed(numeric)}.")
