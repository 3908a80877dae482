"""ActiLife's CSV of raw samples as epochs of ENMO. Its first rows go through the reader of tables, which settles the
start, the rate and the spelling; the rest are streamed, since a week of them is past the limits of a table."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices import actilife
from hsmm_stan.io.devices.raw import samples as shared
from hsmm_stan.io.devices.raw.reduction import reduce_samples
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import plain
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream
from hsmm_stan.io.text import decode
from hsmm_stan.io.times.dates import SECOND
from hsmm_stan.io.times.spellings import read_clock, split_stamp, time_kind

START = re.compile(rb"(?is)[^\n]{0,40}file created by actigraph[^\n]* at (\d{1,4}) ?Hz.{,300}?period[^\n]*00:00:00")

_HEADER = re.compile(rb'(?s).*?\n"?-{8,}[^\n]*\n(?:\s*+"?[A-Za-z][^\n]*\n)?\s*')
_REMEDY = "Read the .gt3x file, or export it again."


def recognise(source: Source) -> bool:
    """Unless epochs are asked for, this format is read as the table that it is."""
    return source.options.raw is False and bool(START.match(source.head))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    stream = source.stream
    head = stream.head()
    start, header = START.match(head), _HEADER.match(head)
    if not start or not header or b"\n" not in head[header.end() :]:
        raise DataError(f"The ActiLife CSV has no samples below its header. {_REMEDY}")
    rate = int(shared.stated_number(start[1].decode(), "rate", shared.RATES))
    lines = head[header.end() : head.rindex(b"\n")].split(b"\n")[:200]
    top = Source(source.path, replace(options, epoch=None, time=None, raw=None), Notes(), header[0] + b"\n".join(lines))
    opening = actilife.read(top, top.options, top.notes)
    if not isinstance(opening.times, pd.DatetimeIndex):
        raise DataError(f"The ActiLife CSV gives no start. {_REMEDY}")
    first, row = opening.times[0].tz_localize(None).value, decode(lines[0], options.encoding, Notes())
    separator = next((mark for mark in "\t;" if mark in row), ",")
    cells = [cell.strip('" \n') for cell in row.split(separator)]
    clocks = [place for place, cell in enumerate(cells) if time_kind(cell) in ("stamp", "clock")]
    numbers = [place for place, cell in enumerate(cells) if cell and not time_kind(cell)]
    columns = sorted(zip(map(plain, opening.values), numbers, strict=False))
    axes = [place for name, place in columns if actilife.AXIS.fullmatch(name)]
    if len(axes) != 3 or len(numbers) != opening.values.shape[1]:
        raise DataError(f"The ActiLife CSV has no three columns of acceleration. {_REMEDY}")
    note_unread(notes, "columns", [name for name in opening.values if not actilife.AXIS.fullmatch(plain(name))])

    def play(remarks: Notes) -> Iterator[shared.Samples]:
        done, damaged, unsampled, held = 0, 0, 0, np.empty((0, 3), np.float32)
        for table in _tables(stream, header.end(), separator, len(cells), clocks):
            xyz = np.concatenate([held, _as_numbers(table[axes])])
            for place in clocks:
                _check_time(table[place].iloc[-1], first + (done + len(xyz) - 1) * SECOND // rate)
            whole = len(xyz) // rate * rate
            yield from _as_samples(xyz[:whole], first + done // rate * SECOND, rate)
            fresh, held, done = xyz[len(held) :], xyz[whole:], done + whole
            damaged += int(np.isnan(fresh).any(axis=1).sum())
            unsampled += int((fresh == 0).all(axis=1).sum())
        yield from _as_samples(held, first + done // rate * SECOND, rate)
        shared.report_damage(remarks, damaged, "row")
        if unsampled:
            remarks.repair(f"Took {unsampled:,} rows of 0,0,0 as missing: no samples were taken, as in idle sleep.")

    return reduce_samples(shared.Device("ActiLife CSV", rate, play, opening.metadata), options, notes)


def _tables(stream: Stream, skip: int, separator: str, width: int, clocks: list[int]) -> Iterator[pd.DataFrame]:
    """A row for every line that is not blank, since a sample's place among them gives its time."""
    for piece in stream.pieces_cut_before(b"\n", untimed=True):
        text, skip = piece[skip:], max(skip - len(piece), 0)
        if not text.strip():
            continue
        try:
            yield pd.read_csv(
                io.BytesIO(separator.encode() * (width - 1) + b"\n" + text.replace(b"\0", b"?")),
                sep=separator,
                header=None,
                dtype=dict.fromkeys(clocks, object),
                decimal="," if separator != "," and b"," in text[:1000] else ".",
                encoding="latin-1",
                low_memory=False,
            ).iloc[1:]
        except ValueError:
            raise DataError(f"The rows of the ActiLife CSV do not all have {width} cells. {_REMEDY}") from None


def _as_numbers(table: pd.DataFrame) -> np.ndarray:
    """One stray word leaves a whole column as text, decimal commas and all."""
    columns = [
        cells if cells.dtype.kind in "if" else pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce")
        for _, cells in table.items()
    ]
    xyz = np.column_stack(columns).astype(float)
    return np.where(np.abs(xyz) < shared.LARGEST, xyz, np.nan).astype(np.float32)


def _check_time(cell: object, expected: int) -> None:
    clock = read_clock(split_stamp(cell)[1] or "?") if isinstance(cell, str) else None
    if clock is not None and 1 < (clock[0] - expected) / SECOND % 86400 < 86399:
        raise DataError(f"The row stamped {cell!r} is out of step, so rows before it were lost or added. {_REMEDY}")


def _as_samples(xyz: np.ndarray, first: int, rate: int) -> Iterator[shared.Samples]:
    """ActiLife fills idle sleep with 0,0,0, or else repeats the last sample for seconds on end."""
    places = np.arange(len(xyz))
    times, seconds = first + np.rint(places * (SECOND / rate)).astype(np.int64), places // rate
    taken = ~np.isnan(xyz).any(axis=1) & xyz.any(axis=1)
    repeats = taken & (np.diff(xyz, axis=0, prepend=xyz[:1]) == 0).all(axis=1)
    idle = (np.bincount(seconds, repeats) == rate)[seconds]
    for rows, asleep in ((taken & ~idle, False), (idle & (places % rate == 0), True)):
        if rows.any():
            yield shared.Samples(times[rows], np.ascontiguousarray(xyz[rows].T), idle=asleep)
