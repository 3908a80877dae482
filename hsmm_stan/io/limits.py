"""Sizes past which a file is refused with a `DataError`, before the memory is spent.

Attributes
----------
MAX_BYTES : int
    The most bytes in a file, after decompression.
MAX_ROWS : int
    The most rows in a table.
MAX_COLUMNS : int
    The most columns in a table.
MAX_STEPS : int
    The most steps in the regular time index, gaps included.
MAX_CELLS : int
    The most rows or steps multiplied by columns.
MAX_STEPS_PER_ROW : int
    The most steps of the index for each row of the file. An emptier index comes from a mistyped time.
MAX_STREAMED_BYTES : int
    The most bytes of raw acceleration or of a consumer export, after decompression.
MAX_RAW_DAYS : int
    The most days from the first sample of raw acceleration to the last.
MAX_SAMPLES : int
    The most samples that `raw=True` returns.
"""

from hsmm_stan.errors import DataError

__all__ = ["MAX_BYTES", "MAX_CELLS", "MAX_COLUMNS", "MAX_ROWS", "MAX_STEPS", "MAX_STEPS_PER_ROW"]
__all__ += ["MAX_RAW_DAYS", "MAX_SAMPLES", "MAX_STREAMED_BYTES"]

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_STEPS = 50_000_000
MAX_CELLS = 200_000_000
MAX_STEPS_PER_ROW = 1_000
MAX_STREAMED_BYTES = 2**34
MAX_RAW_DAYS = 200
MAX_SAMPLES = 130_000_000  # These are 15 days at 100 Hz.


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"The content is larger than the limit of {MAX_BYTES:,} bytes. Split the recording.")


def check_table(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise DataError(
            f"A table of {rows:,} or more rows and {columns:,} columns is past the limit of {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Split it, or export longer epochs."
        )


def grid_fits(steps: int, columns: int) -> bool:
    return steps <= MAX_STEPS and steps * columns <= MAX_CELLS


def check_streamed_bytes(size: int) -> None:
    if size > MAX_STREAMED_BYTES:
        raise DataError(f"The content is larger than the limit of {MAX_STREAMED_BYTES:,} bytes. Export a part of it.")


def check_raw_days(days: float) -> None:
    if days > MAX_RAW_DAYS:
        raise DataError(
            f"The samples span more than the limit of {MAX_RAW_DAYS} days, as they do if the device's clock was reset. "
            "Export the part that you need with the maker's program."
        )


def check_samples(count: int) -> None:
    if count > MAX_SAMPLES:
        raise DataError(f"There are more samples than the limit of {MAX_SAMPLES:,}. For epochs, leave out raw=True.")
