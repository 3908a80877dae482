"""Apple Health's export.xml.

The records are picked out of the text, not parsed as XML: several versions of iOS write a DTD or attributes that no
parser accepts, and in this way no entity is ever expanded.
"""

import datetime as dt
import html
import re

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.consumer.tally import HEART_RATES, MINUTE, MOST_STEPS, tally
from hsmm_stan.io.devices.unread import note_unread, note_unread_files
from hsmm_stan.io.names import listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import YEARS, Notes, Recording, counted, spell
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream
from hsmm_stan.io.times.dates import DAY, SECOND

SUFFIXES = (".xml", ".xml.gz")
START = re.compile(rb"(?:\xef\xbb\xbf)?\s*+(?:<\?[^>]*+>\s*+|<!--[^>]*+>\s*+)*+<(?:!DOCTYPE\s+)?HealthData\b")

_RECORD = re.compile(rb"<Record(\s[^<]*)")
_OTHER_ELEMENTS = rb"(?:Workout|ActivitySummary|Correlation|ClinicalRecord|Audiogram)\s"
_WANTED = re.compile(rb"""["']HKQuantityTypeIdentifier(?:(StepCount)|HeartRate)["']""")
_KIND = re.compile(rb"""<(?:Record\s+type=["'](?:HK\w{1,20}TypeIdentifier)?|(?=%s))(\w{1,80})""" % _OTHER_ELEMENTS)
_ATTRIBUTE = re.compile(rb"""\s(\w++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
_HARDWARE = re.compile(rb"model:([^,&]{0,40})")
_BEATS_A_MINUTE = {b"count/min": 1, b"count/s": 60, b"": 1}
# Some regions and versions write the last two.
_STAMPS = ("%Y-%m-%d %H:%M:%S %z", "%Y-%m-%d %I:%M:%S %p %z", "%Y%m%d%H%M%S%z")
_LONGEST = pd.Timedelta(hours=3)  # A longer record is a total, which does not say when the steps were taken.
_MOST_SOURCES = 500

Origin = tuple[bytes, bytes]  # An origin is the name that its owner gave it, and its hardware.


def recognise(source: Source) -> bool:
    return bool(_exports(source))


def _exports(source: Source) -> list[Stream]:
    """Apple names its file in the owner's language, so it is told by its start."""
    if START.match(source.head):
        return [source.stream]
    return [file for file in source.files(SUFFIXES) if START.match(file.head())]


def read(source: Source, options: Options, notes: Notes) -> Recording:
    streams = _exports(source)
    if len(streams) > 1:
        names = listed(stream.name for stream in streams)
        raise DataError(f"There are {len(streams)} Apple Health exports here ({names}). Read one of them.")
    records, sources, offset = _scan(streams[0], notes)
    note_unread_files(source, streams, notes)
    records, epoch = records.drop_duplicates(), options.epoch or MINUTE
    steps, pulses = records[records["source"] >= 0], records.loc[records["source"] < 0, ["start", "value"]]
    totals = steps["end"] - steps["start"] > (longest := max(_LONGEST, epoch)).value
    if totals.any():
        notes.repair(
            f"Left out {counted(int(steps['value'][totals].sum()), 'step')} in {counted(int(totals.sum()), 'record')} "
            f"longer than {spell(longest)}, for want of their times; a longer epoch= keeps them."
        )
    steps = steps[~totals].assign(end=lambda table: np.maximum(table["end"], table["start"] + SECOND))
    order = sorted(steps["source"].value_counts().sort_index().items(), key=lambda n: (_kind(sources[n[0]]), -n[1]))
    steps["rank"] = steps["source"].map({source: rank for rank, (source, _) in enumerate(order)})
    if len(order) > 1:
        names = listed(html.unescape(sources[source][0].decode(errors="replace")) for source, _ in order)
        notes.add(f"Where sources of steps overlap, the first of these is trusted: {names}.")
    zone = options.timezone or offset
    recording = tally(
        "Apple Health", steps, pulses, epoch, zone, notes, zeros_are_written=False, combine=options.combine
    )
    if options.timezone is None:
        times = recording.values.index
        report = notes.repair if (times[-1] - times[0]).value > 90 * DAY else notes.add
        report(
            f"Times are on the offset of the first record, {offset}, whatever the season; for local times of day "
            "across a clock change, pass timezone=."
        )
    return recording


def _kind(source: Origin) -> int:
    """A watch is worn, a phone is only sometimes carried, and other apps often copy both."""
    described = (source[1] or source[0]).lower()
    return 0 if b"watch" in described else 1 if b"phone" in described else 2


def _scan(stream: Stream, notes: Notes) -> tuple[pd.DataFrame, list[Origin], dt.tzinfo]:
    """The records, their sources of steps by number, and the first offset from UTC. Heart rate has the source -1."""
    parts, seen, offset, ended = [], 0, None, False
    sources: dict[Origin, int] = {}
    kinds: set[bytes] = set()
    for piece in stream.pieces_cut_before(b"<"):
        if b"<!ENTITY" in piece:
            raise DataError("The XML defines entities, which Apple Health does not. Export the data again.")
        _, end, beyond = piece.partition(b"</HealthData")
        if _RECORD.search(piece if ended else beyond):
            raise DataError("Several Apple Health exports are joined in this file. Save each as a file of its own.")
        ended |= bool(end)
        kinds.update(_KIND.findall(piece))
        rows = [_row(text, bool(kind[1]), sources) for text in _RECORD.findall(piece) if (kind := _WANTED.search(text))]
        if len(sources) > _MOST_SOURCES:
            raise DataError(
                f"The steps come from over {_MOST_SOURCES} sources, so the file is damaged. Export it again."
            )
        if rows:
            limits.check_table(seen := seen + len(rows), 4)
            starts, ends, values, numbers = zip(*rows, strict=True)
            part = pd.DataFrame({"start": _times(starts), "end": _times(ends), "value": values, "source": numbers})
            sound = part["value"].between(0, MOST_STEPS).where(part["source"] >= 0, part["value"].between(*HEART_RATES))
            parts.append(part := part[sound & (part["start"] > 0) & (part["end"] >= part["start"])])
            if offset is None and len(part):
                offset = _offset(starts[part.index[0]])
    note_unread(notes, "kinds of record", (kind.decode() for kind in kinds - {b"StepCount", b"HeartRate"}))
    if not ended:
        notes.repair("The file ends early. Records come by type and source, so some of any date may be lost.")
    empty = pd.DataFrame(columns=["start", "end", "value", "source"], dtype=np.int64)
    records = pd.concat(parts, ignore_index=True) if parts else empty
    if seen > len(records):
        notes.repair(f"Left out {counted(seen - len(records), 'record')} without a usable time or value.")
    return records, list(sources), offset or dt.UTC


def _row(text: bytes, is_steps: bool, sources: dict[Origin, int]) -> tuple[str, str, float, int]:
    attributes = dict(_ATTRIBUTE.findall(text))
    start, end = (attributes.get(name, b"")[1:-1].decode(errors="replace") for name in (b"startDate", b"endDate"))
    try:
        value = float(attributes.get(b"value", b"")[1:-1])
    except ValueError:
        value = np.nan
    if not is_steps:
        return start, start, value * _BEATS_A_MINUTE.get(attributes.get(b"unit", b"")[1:-1], np.nan), -1
    name = (attributes.get(b"sourceName") or attributes.get(b"source", b""))[1:-1]
    hardware = _HARDWARE.search(attributes.get(b"device", b""))
    return start, end, value, sources.setdefault((name, hardware[1] if hardware else b""), len(sources))


def _times(stamps: tuple[str, ...]) -> np.ndarray:
    """Nanoseconds in UTC, and zero for what is no time."""
    cells, times = np.array(stamps, dtype=object), np.zeros(len(stamps), dtype=np.int64)
    for form in _STAMPS:
        if len(unread := np.flatnonzero(times == 0)):
            parsed = pd.to_datetime(cells[unread], format=form, utc=True, errors="coerce")
            real = (parsed.year >= YEARS.start) & (parsed.year < YEARS.stop)
            times[unread[real]] = parsed[real].as_unit("ns").asi8
    return times


def _offset(stamp: str) -> dt.tzinfo | None:
    if not (match := re.search(r"([+-])([01]\d):?([0-5]\d)$", stamp)):
        return None
    return dt.timezone(int(f"{match[1]}1") * dt.timedelta(hours=int(match[2]), minutes=int(match[3])))
