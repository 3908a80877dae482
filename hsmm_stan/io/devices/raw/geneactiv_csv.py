"""GENEActiv CSV: a hundred lines of header, then unnamed columns of samples or of compressed epochs."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.raw import samples as shared
from hsmm_stan.io.devices.raw.calibration import STILL
from hsmm_stan.io.devices.raw.geneactiv import describe
from hsmm_stan.io.devices.raw.reduction import UNITS, arm_angle, reduce_samples, refuse_sums
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import YEARS, Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream
from hsmm_stan.io.times.dates import SECOND

START = re.compile(rb'(\xef\xbb\xbf)?"?Device Type[ "]*[,;\t][ "]*GENEActiv', re.IGNORECASE)

_FORMAT = "GENEActiv CSV"
_ROW = re.compile(rb'\n"?\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:[:.]\d{1,6})?"?([,;\t])[^\n]*')
_RAW = ["x", "y", "z", "light", "marker", "temperature"]
_COMPRESSED = [*_RAW, "svm", "sd_x", "sd_y", "sd_z", "peak_light"]
_MILLISECONDS = 20  # The colon before them stands so far from the line feed before a row.


def recognise(source: Source) -> bool:
    return bool(START.match(source.head))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    stream = source.stream
    head = stream.head()
    if not (rows := list(_ROW.finditer(head))):
        raise DataError("No row of the GENEActiv CSV begins with a time as the device writes it. Read the .bin file.")
    separator = rows[0][1]
    width = int(np.median([row[0].count(separator) for row in rows]))
    if width not in (len(_RAW), len(_COMPRESSED)):
        raise DataError(
            f"The rows of the GENEActiv CSV have {width + 1} cells, not 7 or 12, as happens with decimal commas. "
            "Read the .bin file, or export it again with decimal points."
        )
    rate, metadata, clock = describe(head[: rows[0].start()].decode("latin-1"), r"[,;\t]")
    tables = partial(_tables, stream, rows[0].start(), separator, _RAW if width == len(_RAW) else _COMPRESSED)
    if width == len(_COMPRESSED):
        if options.raw:
            raise DataError("The GENEActiv CSV holds compressed epochs, not samples. For those, read the .bin file.")
        refuse_sums(options)
        recording = _read_epochs(tables(None, notes), rate, metadata, notes)
        assert recording.times is not None
        recording.clock = clock.offset(recording.times[0], options.timezone, notes)
        return recording

    def play(remarks: Notes) -> Iterator[shared.Samples]:
        for table in tables(SECOND / rate, remarks):
            others = {name: table[name].to_numpy(np.float32) for name in ("temperature", "light", "marker")}
            yield shared.Samples(table["time"].to_numpy(), table[["x", "y", "z"]].to_numpy(np.float32).T, others)

    return reduce_samples(shared.Device(_FORMAT, rate, play, metadata, clock), options, notes)


def _tables(
    stream: Stream, skip: int, separator: bytes, names: list[str], spacing: float | None, notes: Notes
) -> Iterator[pd.DataFrame]:
    """The sound rows of each piece, with the time in nanoseconds."""
    damaged, line = 0, stream.head()[:skip].count(b"\n") + 2
    for piece in stream.pieces_cut_before(b"\n"):
        text, skip = piece[skip:], max(skip - len(piece), 0)
        text = text.translate(None, b'\r"').replace(b"\0", b"?")
        table, lines, blank = _parse(text if separator == b"," else text.replace(b",", b"."), separator, names)
        if spacing is not None:
            table = table[shared.in_line(table["time"].to_numpy(), table.index.to_numpy(), spacing)]
        damaged += lines - blank - len(table)
        if len(table):
            yield table.set_axis(table.index + line)
        line += lines
    shared.report_damage(notes, damaged, "row")


def _parse(text: bytes, separator: bytes, names: list[str]) -> tuple[pd.DataFrame, int, int]:
    """The sound rows by their position among the lines, the number of lines, and how many of them are blank."""
    octets = np.frombuffer(text if text.startswith(b"\n") else b"\n" + text, np.uint8).copy()
    starts = np.flatnonzero(octets == ord("\n"))
    lengths = np.diff(starts, append=len(octets))
    cells = np.add.reduceat(octets == ord(separator), starts, dtype=np.int32)
    whole = (cells == len(names)) & (lengths > _MILLISECONDS)
    colons = starts[whole] + _MILLISECONDS
    octets[colons[octets[colons] == ord(":")]] = ord(".")  # With a point there, pandas parses the time quickly.
    table = pd.read_csv(
        io.BytesIO(
            separator.join(name.encode() for name in ("time", *names)) + octets[whole.repeat(lengths)].tobytes()
        ),
        sep=separator.decode(),
        dtype={"time": object},
        quoting=csv.QUOTE_NONE,
        encoding="latin-1",
        low_memory=False,
    ).set_axis(np.flatnonzero(whole))
    times = pd.to_datetime(table.pop("time"), format="ISO8601", errors="coerce", utc=True)
    table = table.apply(pd.to_numeric, errors="coerce").astype(float)
    sound = times.dt.year.between(YEARS[0], YEARS[-1]) & (table.abs() < 1e9).all(axis=1)
    sound &= (table[["x", "y", "z"]].abs() < shared.LARGEST).all(axis=1)
    table = table[sound].assign(time=pd.DatetimeIndex(times[sound]).as_unit("ns").asi8)
    return table, len(starts), int((lengths == cells + 1).sum())


def _read_epochs(tables: Iterator[pd.DataFrame], rate: float, metadata: dict[str, str], notes: Notes) -> Recording:
    parts, count = [], 0
    for part in tables:
        limits.check_table(count := count + len(part), part.shape[1])
        parts.append(part)
    table = pd.concat(parts) if parts else pd.DataFrame({"time": []})
    gaps = np.diff(np.unique(table["time"]))
    if not len(gaps) or not 0.5 * SECOND < np.median(gaps) <= 86400 * SECOND:
        raise DataError("The rows of the GENEActiv CSV do not show how long an epoch is. Read the .bin file.")
    seconds = round(np.quantile(gaps, 0.5, method="lower") / SECOND) or 1
    values = pd.DataFrame(
        {
            "activity": 1000 * table["svm"] / (rate * seconds),
            "angle": arm_angle(table),
            "still": (table[["sd_x", "sd_y", "sd_z"]] < STILL).all(axis=1).astype(float),
            **table[["temperature", "light"]],
            "marker": (table["marker"] > 0).astype(float),
        }
    )
    notes.add(
        "Activity is the mean absolute difference between the acceleration and 1 g, in mg, from the file's SVMgs. "
        "It is larger than ENMO and has only the factory's calibration; read the .bin file for ENMO."
    )
    notes.add("The file stamps each epoch at its end; the index gives its start.")
    note_unread(notes, "columns", ["peak light"])
    step = pd.Timedelta(seconds=seconds)
    times = pd.DatetimeIndex(table["time"].to_numpy().view("M8[ns]")) - step
    units = {name: UNITS[name] for name in values if name in UNITS}
    return Recording(_FORMAT, values, times, step, {**metadata, "units": units})
