"""Sizes past which a file is refused before the memory is spent."""

from hsmm_stan.errors import DataError

__all__ = ["MAX_BYTES", "MAX_CELLS", "MAX_COLUMNS", "MAX_ROWS", "MAX_STEPS", "MAX_STEPS_PER_ROW"]

MAX_BYTES = 2**30  # of a file, after decompression
MAX_ROWS = 20_000_000  # of a table
MAX_COLUMNS = 5_000
MAX_STEPS = 50_000_000  # of the regular index, gaps included
MAX_CELLS = 200_000_000  # rows or steps, times columns
MAX_STEPS_PER_ROW = 1_000  # an emptier index than this comes from a mistyped time


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"The content is larger than the limit of {MAX_BYTES:,} bytes. Split the recording.")


def check_table(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise DataError(
            f"A table of {rows:,} rows and {columns:,} columns is past the limit of {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. Split it, or export longer epochs."
        )


def grid_fits(steps: int, columns: int) -> bool:
    return steps <= MAX_STEPS and steps * columns <= MAX_CELLS
