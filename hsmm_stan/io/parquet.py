"""Parquet tables, through pyarrow."""

import io
from dataclasses import replace

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.layout import Table
from hsmm_stan.io.names import distinct
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.table import read_table


def read_parquet(content: bytes, options: Options, notes: Notes) -> Recording:
    """Columns go through the same rules as those of a text table, so that both give the same frame."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise DataError("Reading Parquet needs pyarrow. Run: pip install 'hsmm-stan[parquet]'") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        limits.check_table(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read(use_threads=False)
        table.validate(full=True)
        frame = table.to_pandas(use_threads=False)
        if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
        frame.columns = distinct(map(str, frame.columns))
        zones = [dtype.tz for dtype in frame.dtypes if isinstance(dtype, pd.DatetimeTZDtype)]
        body = pd.DataFrame({name: _as_text(frame[name]) for name in frame}, dtype=object)
    except DataError:
        raise
    except Exception as error:  # pyarrow passes on whatever damaged metadata cause
        raise DataError(f"The Parquet file cannot be read ({error}). Write it again.") from None
    if body.empty:
        raise DataError("The file holds no data. Write it again.")
    body.index += 1
    recording = read_table(Table(body, []), replace(options, decimal=options.decimal or "."), notes)
    if zones and isinstance(recording.times, pd.DatetimeIndex) and recording.times.tz is not None:
        recording.times = recording.times.tz_convert(zones[0])
    return recording


def _as_text(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert("UTC")
    elif column.dtype.kind == "m":
        column = (pd.Timestamp(0) + column).dt.as_unit("ns")
    return ["" if absent else str(value).strip() for value, absent in zip(column.tolist(), column.isna(), strict=True)]
