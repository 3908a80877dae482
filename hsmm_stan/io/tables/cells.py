"""What every kind of table file becomes: a grid of text, so that the same rules read them all."""

from dataclasses import dataclass
from datetime import tzinfo

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.names import distinct


@dataclass(frozen=True)
class Cells:
    """Trimmed text cells, indexed by the row's number in the file."""

    grid: pd.DataFrame
    separator: str | None = None  # Only delimited text has one.
    typed: bool = False  # The file declares its columns, so the first row names them and decimals have a point.
    zone: tzinfo | None = None  # The times are spelled in UTC, and the file says that they belong in this zone.

    def below_first_row(self) -> pd.DataFrame:
        return self.grid.iloc[1:].set_axis(distinct(self.grid.iloc[0]), axis=1)


def cells_of_frame(frame: pd.DataFrame) -> Cells:
    """The names in row 0 and the values below them. An index that has a name or holds times is a column too."""
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    if frame.empty:
        raise DataError("The table holds no data.")
    zones = [dtype.tz for dtype in frame.dtypes if isinstance(dtype, pd.DatetimeTZDtype)]
    columns = {place: [str(name), *_column_as_text(column)] for place, (name, column) in enumerate(frame.items())}
    return Cells(pd.DataFrame(columns, dtype=object), typed=True, zone=zones[0] if zones else None)


def _column_as_text(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert("UTC")
    elif column.dtype.kind == "m":
        column = (pd.Timestamp(0) + column).dt.as_unit("ns")
    return ["" if absent else as_text(value) for value, absent in zip(column.tolist(), column.isna(), strict=True)]


def as_text(value: object) -> str:
    """A whole number has no decimals, so that an id which a program stored as 7.0 is "7"."""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(float(value))
        # A fourth decimal keeps 1.234 from being mistaken for a thousand.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    return str(value).strip()
