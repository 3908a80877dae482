"""Tell the format from the content, and hand over to its reader. `devices.FORMATS` lists the formats."""

from hsmm_stan.io.devices import FORMATS
from hsmm_stan.io.recording import Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.table import read_table


def read_recording(source: Source) -> Recording:
    """The rows as the first format that recognises the source reads them, or else as those of a plain table."""
    for format in FORMATS:
        if format.recognise(source):
            return format.read(source, source.options, source.notes)
    return read_table(source.table, source.options, source.notes)
