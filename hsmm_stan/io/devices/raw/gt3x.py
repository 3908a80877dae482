"""ActiGraph .gt3x: an archive with a header and either a log of records or, up to firmware 2.5, bare samples."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits, streams
from hsmm_stan.io.devices.device_clock import Clock
from hsmm_stan.io.devices.raw import samples as shared
from hsmm_stan.io.devices.raw.reduction import reduce_samples
from hsmm_stan.io.devices.raw.samples import Device, Samples, stated, stated_number
from hsmm_stan.io.devices.unread import note_unread, note_unread_files
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import HEAD, Stream
from hsmm_stan.io.times.dates import SECOND

_SECONDS_TO_1970 = 62_135_596_800  # The header counts ticks of 100 ns from the year 1.
_PLAUSIBLE_TICKS = (6.3e17, 6.64e17)  # These are the years 1997 to 2105.
# The serial number begins with the model.
_UNITS_A_G = {"NEO": 341.0, "CLE": 341.0, "MRA": 341.0, "MOS": 256.0, "TAS": 256.0}
# In the old layout, the colour of the case sets the factor and the ceiling of the light.
_LUX = {"NEO": (1.25, 2500), "MRA": (3.25, 6000)}

# A record has a separator, its kind, time and size, and then its content and a checksum.
_RECORD = struct.Struct("<xBIH")
_SEPARATOR = 0x1E
_PACKED_YXZ, _EVENT, _LIGHT, _PARAMETERS, _PLAIN_XYZ, _PACKED_XYZ = 0, 3, 5, 21, 26, 27
_DAMAGE = -1
_SETTINGS = (6, _PARAMETERS, 24)  # These kinds of record describe the device, and measure nothing.
_UNREAD = {2: "battery", 4: "heart rate", 7: "tag", 9: "epoch counts", 11: "heart rate", 12: "epoch counts"}
_UNREAD |= {13: "wear sensor", 14: "heart rate", 15: "epoch counts", 16: "epoch counts", 19: "sensor error"}
_UNREAD |= {25: "gyroscope and other inertial sensors", 30: "temperature", _EVENT: "other events"}
_FALLS_ASLEEP, _WAKES = b"\x08", b"\x09"
_SCALE_KEY = b"\0\0\x37\0"
_LEAST_MEASURED = 0.8  # A second in which a smaller share of the samples reads anything is padding.
_SLEEP_LAG = 2  # The event of falling asleep comes up to so many seconds after the last sample.
_YEAR = 366 * 86400
_MOST_FALSE_STARTS = 500_000  # A log that needs more tries to find its records is not worth the wait.

Record = tuple[int, int, bytes]  # A record is its kind, its time in seconds and its content.


def recognise(source: Source) -> bool:
    return not source.path.is_dir() and any(str(file.name) in ("log.bin", "activity.bin") for file in source.files())


def read(source: Source, options: Options, notes: Notes) -> Recording:
    files = {str(file.name): file for file in source.files()}
    if "info.txt" not in files:
        raise DataError("The ActiGraph file lacks its header, info.txt. Download it from the device again.")
    if "calibration.json" in files and re.search(rb'"isCalibrated"\s*:\s*false', files["calibration.json"].head()):
        raise DataError("The ActiGraph file holds sensor readings that are not yet in g. Export it as a raw CSV.")
    header = files["info.txt"].head().decode(errors="replace")
    serial = stated(header, "Serial Number")
    rate = round(stated_number(stated(header, "Sample Rate"), "sample rate", shared.RATES))
    start = round(stated_number(stated(header, "Start Date"), "start date", _PLAUSIBLE_TICKS) / 1e7) - _SECONDS_TO_1970
    log = files.get("log.bin")
    scale = stated(header, "Acceleration Scale") or (log and _logged_scale(log, start)) or _UNITS_A_G.get(serial[:3])
    # This firmware turned the axes by a right angle.
    turned = serial.startswith("MOS") and stated(header, "Firmware") == "1.6.0"
    sensor = _Sensor(rate, stated_number(str(scale or ""), "scale of acceleration", (16, 2**16)), turned)

    def play(remarks: Notes) -> Iterator[Samples]:
        if log is None:
            return _play_bare(files, sensor, start, _LUX.get(serial[:3], _LUX["NEO"]), remarks)
        return _play_log(log, sensor, start, remarks)

    used = ("info.txt", "log.bin") if log else ("info.txt", "activity.bin", "lux.bin")
    note_unread_files(source, [files[name] for name in used if name in files], notes)
    clock = Clock(stated(header, "TimeZone"))
    metadata = {"device": stated(header, "Device Type"), "serial": serial, "subject": stated(header, "Subject Name")}
    return reduce_samples(Device("ActiGraph GT3X", rate, play, metadata, clock), options, notes)


@dataclass
class _Sensor:
    rate: int
    units_a_g: float
    turned: bool

    def size(self, kind: int) -> int:
        """The bytes that hold a second."""
        return 6 * self.rate if kind == _PLAIN_XYZ else (9 * self.rate + 1) // 2

    def numbers(self, kind: int, content: bytes, width: int) -> np.ndarray:
        """The readings (3, seconds, rate) in rows of `width` bytes."""
        octets = np.frombuffer(content, np.uint8).reshape(-1, width)
        numbers = octets.view("<i2") if kind == _PLAIN_XYZ else shared.twelve_bit(octets)
        xyz = numbers.reshape(-1, self.rate, 3).transpose(2, 0, 1)
        xyz = xyz[[1, 0, 2]] if kind == _PACKED_YXZ else xyz
        return np.stack([xyz[1], -xyz[0], xyz[2]]) if self.turned else xyz

    def samples(self, seconds: np.ndarray, numbers: np.ndarray, light: np.ndarray, notes: Notes) -> Iterator[Samples]:
        """No sensor reads nothing on all axes for long, so seconds in which it seems to are padding."""
        xyz = np.ascontiguousarray(numbers, dtype=np.float32)
        measured = (np.abs(xyz) > 1).any(axis=0).mean(axis=1) > _LEAST_MEASURED
        if not measured.all():
            notes.add("Seconds that the device filled with zeros are no measurements, and were left out.")
        if measured.any():
            others = {} if np.isnan(light).all() else {"light": light[measured]}
            xyz = (xyz if measured.all() else xyz[:, measured]) / np.float32(self.units_a_g)
            yield shared.from_blocks(seconds[measured] * SECOND, SECOND / self.rate, xyz, others)


def _play_bare(
    files: dict[str, Stream], sensor: _Sensor, start: int, lux: tuple[float, int], notes: Notes
) -> Iterator[Samples]:
    readings = files["lux.bin"].whole(4 * _YEAR) if "lux.bin" in files else b""
    raw_light = np.frombuffer(readings, "<u2", len(readings) // 2)
    pair, done = 9 * sensor.rate, 0  # Two seconds always end on a whole byte.
    for piece in files["activity.bin"].pieces(pair * (streams.PIECE // pair + 1), untimed=True):
        count = len(piece) * 2 // pair
        if len(piece) * 2 % pair >= 9:
            notes.add("The samples of the last, incomplete second were left out.")
        numbers = sensor.numbers(_PACKED_YXZ, piece + bytes(-len(piece) % pair), pair)[:, :count]
        light, known = np.full(count, np.nan), raw_light[done : done + count]
        light[: len(known)] = np.where((known < 20) | (known == 0xFFFF), 0, np.minimum(known * lux[0], lux[1]))
        yield from sensor.samples(start + done + np.arange(count), numbers, light, notes)
        done += count


def _records(log: Stream, start: int) -> Iterator[list[Record]]:
    """The records of each piece of a log, with one of the kind _DAMAGE wherever bytes were passed over."""
    rest, lost, false_starts = b"", False, 0
    for piece in chain(log.pieces(), [b""]):
        data, at = rest + piece, 0
        records: list[Record] = []
        # With this running exclusive-or, a checksum takes the same time whatever size a false record claims.
        parity = b"\0" + np.bitwise_xor.accumulate(np.frombuffer(data, np.uint8)).tobytes()
        stop = len(data) - (HEAD + 9 if piece else 0)
        while at < stop:
            if data[at] == _SEPARATOR and at + 9 <= len(data):
                kind, time, size = _RECORD.unpack_from(data, at)
                end = at + 9 + size
                sound = end <= len(data) and parity[at] ^ parity[end] == 0xFF and abs(time - start) < _YEAR
                if sound and (not lost or data[end : end + 1] in b"\x1e\0"):
                    records.append((kind, time, data[at + 8 : end - 1]))
                    at, lost = end, False
                    continue
            following = data.find(_SEPARATOR, at + 1)
            following = len(data) if following < 0 else following
            if not lost and data[at:following].strip(b"\0"):  # Zeros between records are allowed.
                records.append((_DAMAGE, 0, b""))
                lost = True
            at, false_starts = following, false_starts + lost
            if false_starts > _MOST_FALSE_STARTS:
                raise DataError("The log of the ActiGraph file is too damaged to read. Download it again.")
        rest = data[at:]
        yield records


def _logged_scale(log: Stream, start: int) -> float | None:
    """From the parameters at the head of the log: a fraction of 23 bits, then a power of two."""
    for kind, _, content in next(filter(None, _records(log, start)), []):
        for at in range(0, len(content) - 7, 8) if kind == _PARAMETERS else ():
            if content[at : at + 4] == _SCALE_KEY:
                fraction = int.from_bytes(content[at + 4 : at + 7], "little", signed=True) / 2**23
                return fraction * 2.0 ** int.from_bytes(content[at + 7 : at + 8], signed=True)
    return None


@dataclass
class _Sleep:
    """Follows idle sleep mode, in which a device that lies still writes no samples until it is moved."""

    since: int | None = None
    latest: Record | None = None  # This is the last second of samples.
    stretches: list[tuple[int, int, Record]] = field(default_factory=list)

    def begin(self, time: int) -> None:
        if self.since is None and self.latest is not None:
            self.since = self.latest[1] + 1 if time - self.latest[1] <= 1 + _SLEEP_LAG else time

    def end(self, time: int) -> None:
        if self.since is not None and self.latest is not None and time > self.since:
            limits.check_raw_days((time - self.since) / 86400)
            self.stretches.append((self.since, time, self.latest))
        self.since = None

    def samples(self, sensor: _Sensor) -> Iterator[Samples]:
        """The last sample before each stretch stands for all of it, as in ActiLife."""
        stretches, self.stretches = self.stretches, []
        for since, until, (kind, _, content) in stretches:
            held = sensor.numbers(kind, content, len(content))[:, 0, -1:].astype(np.float32) / sensor.units_a_g
            for first in range(since, until, 86400):
                seconds = np.arange(first, min(first + 86400, until))
                yield Samples(seconds * SECOND, np.repeat(held, len(seconds), axis=1), idle=True)


def _play_log(log: Stream, sensor: _Sensor, start: int, notes: Notes) -> Iterator[Samples]:
    sizes = {kind: sensor.size(kind) for kind in (_PACKED_YXZ, _PLAIN_XYZ, _PACKED_XYZ)}
    unread: set[int] = set()
    sleep, light, damaged, last_time = _Sleep(), np.nan, 0, start
    for records in _records(log, start):
        seconds: dict[int, list[tuple[int, float, bytes]]] = {}
        for record in records:
            kind, time, content = record
            if kind in sizes:
                sleep.end(time)
                if len(content) == sizes[kind]:
                    seconds.setdefault(kind, []).append((time, light, content))
                    sleep.latest = record
                elif len(content) > 1:  # A single byte marks a connection to a computer.
                    damaged += 1
            elif kind == _DAMAGE:
                sleep.end(last_time)  # The device may have woken in what is lost.
                damaged += 1
                continue
            elif kind == _EVENT and content == _FALLS_ASLEEP:
                sleep.begin(time)
            elif kind == _EVENT and content == _WAKES:
                sleep.end(time)
            elif kind == _LIGHT and len(content) == 2:
                light = int.from_bytes(content, "little")
            elif kind not in _SETTINGS:
                unread.add(kind)
            last_time = time
        for kind, rows in seconds.items():
            times, lights, contents = zip(*rows, strict=True)
            numbers = sensor.numbers(kind, b"".join(contents), sizes[kind])
            yield from sensor.samples(np.array(times), numbers, np.array(lights, dtype=float), notes)
        yield from sleep.samples(sensor)
    sleep.end(last_time)
    yield from sleep.samples(sensor)
    note_unread(notes, "kinds of record", (_UNREAD.get(kind, f"number {kind}") for kind in unread))
    if damaged:
        notes.repair(f"Left out damaged or incomplete records in {counted(damaged, 'place')}.")
