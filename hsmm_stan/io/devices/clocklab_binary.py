"""ClockLab's own data files, which are refused by name since their layout is not published.

They are told by their records: one for each hour, all of one length, and each with its date spelled out.
"""

import re

import numpy as np

from hsmm_stan.errors import DataError
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.tables.containers import binary_reader

_DATE = re.compile(rb"[01]\d/[0-3]\d/(?:19|20)\d\d")
_OPENING = 2048  # So many bytes hold the first hours.
_RECORD_BYTES = range(140, 400)  # An hour has a byte of counts and a byte of light for each minute, and a heading.


def recognise(source: Source) -> bool:
    opening = source.content[:_OPENING]
    if b"\0" not in opening or binary_reader(source.content):
        return False
    lengths = set(np.diff([date.start() for date in _DATE.finditer(opening)]).tolist())
    return len(lengths) == 1 and lengths.pop() in _RECORD_BYTES


def read(source: Source, options: Options, notes: Notes) -> Recording:
    raise DataError(
        "This looks like ClockLab's binary data, which is not read. Export its counts from ClockLab as CSV."
    )
