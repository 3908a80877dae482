"""The formats. Each is a module with two functions, and the first in `FORMATS` that recognises a source reads it.

A format stands with those that need the same view of the source, and the cheaper views come first. So a large file is
never loaded whole to be told apart, and a view is never asked of a file that cannot have it.
"""

from typing import Protocol

from hsmm_stan.io.devices import (
    actical,
    actilife,
    activpal,
    actiware,
    acttrust,
    agd,
    awd,
    clocklab,
    clocklab_binary,
    dam,
    edf,
    empatica,
    fit,
    ggir,
    gpx,
    movebank,
    mtn,
    paxraw,
    polar,
    tcx,
)
from hsmm_stan.io.devices.consumer import apple, fitbit, fitbit_csv, samsung
from hsmm_stan.io.devices.raw import actilife_csv, cwa, geneactiv, geneactiv_csv, gt3x
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source


class Format(Protocol):
    def recognise(self, source: Source) -> bool: ...

    def read(self, source: Source, options: Options, notes: Notes) -> Recording: ...


# These look only at `head` and `files`, since they may be too large to load or may come as many files.
STREAMED: tuple[Format, ...] = (cwa, geneactiv, geneactiv_csv, actilife_csv, gt3x, apple, fitbit)
_BY_CONTENT: tuple[Format, ...] = (agd, fit, edf, clocklab_binary)
_BY_TEXT: tuple[Format, ...] = (mtn, gpx, tcx, awd)
_BY_CELLS: tuple[Format, ...] = (actical, actilife, acttrust, empatica)
_BY_NAMES: tuple[Format, ...] = (activpal, clocklab, fitbit_csv, ggir, movebank, paxraw, polar, samsung)
_BY_TABLE: tuple[Format, ...] = (actiware, dam)
FORMATS = (*STREAMED, *_BY_CONTENT, *_BY_TEXT, *_BY_CELLS, *_BY_NAMES, *_BY_TABLE)
