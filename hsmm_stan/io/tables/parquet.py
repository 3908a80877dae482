"""Parquet tables, through pyarrow."""

import io

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.cells import Cells, cells_of_frame


def recognise(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:4096]


def read_cells(content: bytes, options: Options, notes: Notes) -> Cells:
    try:
        import pyarrow.parquet
    except ImportError:
        raise DataError("Reading Parquet needs pyarrow. Run: pip install 'hsmm-stan[parquet]'") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        limits.check_table(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read(use_threads=False)
        table.validate(full=True)
        return cells_of_frame(table.to_pandas(use_threads=False))
    except DataError:
        raise
    except Exception as error:  # pyarrow passes on whatever damaged metadata cause.
        raise DataError(f"The Parquet file cannot be read ({error}). Write it again.") from None
