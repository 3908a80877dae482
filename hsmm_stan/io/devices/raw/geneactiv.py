"""GENEActiv .bin: a header in text, then pages of 300 samples in hexadecimal."""

import binascii
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from hsmm_stan.io.devices.device_clock import Clock
from hsmm_stan.io.devices.raw import samples as shared
from hsmm_stan.io.devices.raw.reduction import reduce_samples
from hsmm_stan.io.devices.raw.samples import Device, Samples, stated, stated_number
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream
from hsmm_stan.io.times.dates import SECOND

START = re.compile(rb"(\xef\xbb\xbf)?Device Identity\s*\nDevice Unique Serial Code:")

_PAGE_MARK = b"Recorded Data"
_SAMPLES = 300  # A page has so many samples, of twelve digits each.
_PAGE = re.compile(
    rb"\s*\n[^\n]*\nSequence Number: *(\d{1,9})\s*"
    rb"Page Time: *(\d{4})-(\d\d?)-(\d\d?) (\d\d?):(\d\d?):(\d\d?)[:.](\d{1,3})\s*\n"
    rb"[^\n]*\nTemperature: *(-?\d{1,3}(?:[.,]\d{1,9})?)\s*\n"
    rb"[^\n]*\n[^\n]*\nMeasurement Frequency:[^\n]*\n"
)


def recognise(source: Source) -> bool:
    return bool(START.match(source.head))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    stream = source.stream
    header = stream.head().partition(_PAGE_MARK)[0].decode("latin-1")
    rate, metadata, clock = describe(header, ":")
    gains, offsets = (
        np.array([stated_number(stated(header, f"{axis} {name}"), f"{axis} {name}", bounds) for axis in "xyz"])
        for name, bounds in (("gain", (1e4, 1e5)), ("offset", (-1e5, 1e5)))
    )
    lux, volts = (stated(header, name) for name in ("Lux", "Volts"))
    lit = all(re.fullmatch(r"0*[1-9]\d{0,8}", text, re.ASCII) for text in (lux, volts))
    pages = re.match(r"\d{1,9}", stated(header, "Number of Pages"), re.ASCII)
    light_scale = _light_scale(stated(header, "Device Model")) * (int(lux) / int(volts)) if lit else None
    note_unread(notes, "channels", ["battery"] if lit else ["battery", "light, which the header does not calibrate"])
    decode = partial(_decode, rate, gains, offsets, light_scale)
    play = partial(_play, stream, rate, decode, int(pages[0]) if pages else 0)
    return reduce_samples(Device("GENEActiv BIN", rate, play, metadata, clock), options, notes)


def describe(header: str, mark: str) -> tuple[float, dict[str, str], Clock]:
    """The rate, the metadata and the clock in the header of a .bin or CSV file."""
    rate = stated_number(stated(header, "Measurement Frequency", mark), "measurement frequency", shared.RATES)
    # A page lasts a whole number of half seconds, so 85.7 Hz stands for 300 samples in 3.5 s.
    exact = _SAMPLES / max(round(2 * _SAMPLES / rate) / 2, 0.5)
    names = {"device": "Device Type", "serial": "Device Unique Serial Code", "subject": "Subject Code"}
    metadata = {key: stated(header, name, mark) for key, name in names.items()}
    return exact if abs(exact - rate) <= 0.05 else rate, metadata, Clock(stated(header, "Time Zone", mark))


def _light_scale(model: str) -> np.ndarray:
    """What each of the 1,024 readings of light stands for, in units that the header's calibration turns into lux."""
    readings = np.arange(1024, dtype=np.float32)
    if not re.match(r"1[.,]2(?!\d)", model):
        return readings
    # Model 1.2 fits a wider range into its ten bits, in coarser steps from the readings 256, 512 and 768 on.
    quarter = readings.astype(int) // 256
    return (readings - np.array([0, 128, 320, 656], np.float32)[quarter]) * np.array([1, 2, 4, 16], np.float32)[quarter]


def _play(stream: Stream, rate: float, decode: partial[Samples], promised: int, notes: Notes) -> Iterator[Samples]:
    seen = kept = 0
    for piece in stream.pieces_cut_before(_PAGE_MARK):
        texts = piece.split(_PAGE_MARK)[1:]
        # A page whose mark is garbled hangs on the one before, and only its heading betrays it.
        seen += max(len(texts), piece.count(b"\nSequence Number:"))
        if pages := [page for page in map(_parse_page, texts) if page]:
            headings, temperatures, contents = zip(*pages, strict=True)
            numbers, *clock, milliseconds = np.array(headings).T
            starts, sound = shared.civil_times(np.array(clock))
            starts += milliseconds * 10**6
            sound[sound] = shared.in_line(starts[sound], numbers[sound], _SAMPLES * SECOND / rate)
            if sound.any():
                kept += int(sound.sum())
                octets = np.frombuffer(b"".join(contents), np.uint8).reshape(len(pages), -1)
                yield decode(starts[sound], octets[sound], np.array(temperatures)[sound])
    shared.report_damage(notes, seen - kept, "page")
    if seen < promised:
        notes.repair(f"The header counts {promised:,} pages, but the file holds {seen:,}: it may have been cut short.")


def _parse_page(text: bytes) -> tuple[list[int], float, bytes] | None:
    if not (heading := _PAGE.match(text)):
        return None
    end = heading.end() + 12 * _SAMPLES
    if len(text) < end or text[end : end + 1].strip(b"\r\n\0"):
        return None
    try:
        content = binascii.unhexlify(text[heading.end() : end])
    except binascii.Error:
        return None
    *numbers, temperature = heading.groups()
    return list(map(int, numbers)), float(temperature.replace(b",", b".")), content


def _decode(
    rate: float,
    gains: np.ndarray,
    offsets: np.ndarray,
    light_scale: np.ndarray | None,
    starts: np.ndarray,
    octets: np.ndarray,
    temperatures: np.ndarray,
) -> Samples:
    """A sample is x, y and z in twelve bits each, then ten bits of light, the button, and a spare bit."""
    numbers = shared.twelve_bit(octets).reshape(-1, _SAMPLES, 4).transpose(2, 0, 1)
    xyz = np.ascontiguousarray(numbers[:3], dtype=np.float32)
    xyz *= (100 / gains).astype(np.float32)[:, None, None]
    xyz -= (offsets / gains).astype(np.float32)[:, None, None]
    light = {} if light_scale is None else {"light": light_scale[numbers[3] >> 2 & 1023]}
    others = {"temperature": temperatures, **light, "marker": numbers[3] >> 1 & 1}
    return shared.from_blocks(starts, SECOND / rate, xyz, others)
