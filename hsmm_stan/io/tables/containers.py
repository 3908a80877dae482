"""Tell the binary files that hold a table. What the table means is for the formats and `read_table` to say."""

from collections.abc import Callable

from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables import parquet, statistics, unread, workbook
from hsmm_stan.io.tables.cells import Cells

_CONTAINERS = (parquet, workbook, statistics, unread)


def binary_reader(content: bytes) -> Callable[[bytes, Options, Notes], Cells] | None:
    return next((container.read_cells for container in _CONTAINERS if container.recognise(content)), None)
