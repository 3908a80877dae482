"""Axivity .cwa from the AX3 and AX6: a header, then blocks of 512 bytes that each have a time and a checksum."""

import re
import struct
from collections.abc import Iterator
from functools import partial
from urllib.parse import parse_qs

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.device_clock import Clock
from hsmm_stan.io.devices.raw.reduction import reduce_samples
from hsmm_stan.io.devices.raw.samples import RATES, Device, Samples, civil_times, from_blocks, report_damage
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source
from hsmm_stan.io.streams import Stream
from hsmm_stan.io.times.dates import SECOND

START = re.compile(rb"MD\xfc[\x01\x03\xff]")

_HEADER = 1024
_SET_UP = 37  # At this byte the header has the time of the last change to the settings.
_BLOCK = np.dtype(
    [
        ("mark", "S4"),
        ("fraction", "<u2"),
        ("session", "<u4"),
        ("number", "<u4"),
        ("stamp", "<u4"),
        ("light_and_scales", "<u2"),
        ("temperature", "<u2"),
        ("events_and_battery", "<u2"),
        ("rate", "u1"),
        ("layout", "u1"),
        ("stamped_sample", "<i2"),
        ("count", "<u2"),
        ("data", "u1", 480),
        ("checksum", "<u2"),
    ]
)
_PACKED = 0x30
# The number of axes and the packing give the samples of a block.
_CAPACITY = {_PACKED: 120, 0x32: 80, 0x62: 40, 0x92: 26}
# Each field has a shift and a mask, and the year comes first.
_STAMP_FIELDS = np.array([(26, 63), (22, 15), (17, 31), (12, 31), (6, 63), (0, 63)])
_MOST_OFF_RATE = 0.15  # The sensor runs within this share of its rate, so blocks further apart have a gap between.
_AX6 = 0x64
_LIGHT_DECADE = 1024 / 3  # The AX3's reading rises by so much when the light is ten times as bright.


def recognise(source: Source) -> bool:
    return bool(START.match(source.head))


def read(source: Source, options: Options, notes: Notes) -> Recording:
    stream = source.stream
    first = next((blocks[0] for blocks, _ in _sound_blocks(stream) if len(blocks)), None)
    if first is None:
        raise DataError("The Axivity file holds no sound block of samples. Copy it from the device again.")
    header = stream.head()
    hardware, low, _, high = struct.unpack_from("<BHIH", header, 4)
    remarks = parse_qs(header[64:512].strip(b" \0\xff").decode(errors="replace"))
    metadata = {
        "device": "AX6" if hardware == _AX6 else "AX3",
        "serial": str(low + (0 if high == 0xFFFF else high << 16)),
        "subject": remarks.get("_sc", [""])[0],
    }
    play = partial(_play, stream, first, hardware == _AX6, bool(options.raw))
    (set_at,), (real,) = _stamps(np.frombuffer(header, "<u4", 1, _SET_UP))
    clock = Clock(set_at=pd.Timestamp(set_at) if real else None)
    axes = first["layout"] >> 4
    if axes > 3 and not options.raw:
        note_unread(notes, "sensors", ["gyroscope"], "With raw=True its samples are read.")
    note_unread(notes, "channels", ["battery", *["magnetometer"] * int(axes > 6)])
    return reduce_samples(Device("Axivity CWA", float(_rates(first)), play, metadata, clock), options, notes)


def _rates(blocks: np.ndarray) -> np.ndarray:
    return 3200 / 2.0 ** (15 - (blocks["rate"] & 15))


def _stamps(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    parts = packed.astype(np.int64) >> _STAMP_FIELDS[:, :1] & _STAMP_FIELDS[:, 1:]
    parts[0] += 2000
    return civil_times(parts)


def _sound_blocks(stream: Stream) -> Iterator[tuple[np.ndarray, int]]:
    """The blocks of each piece that can be trusted, and how many cannot. Memory never written is not damage."""
    for number, piece in enumerate(stream.pieces()):
        whole, part = divmod(len(body := piece if number else piece[_HEADER:]), _BLOCK.itemsize)
        blocks = np.frombuffer(body, _BLOCK, whole)
        words = blocks.view("<u2").reshape(whole, 256)
        capacity = np.select([blocks["layout"] == code for code in _CAPACITY], list(_CAPACITY.values()), -1)
        sound = (blocks["mark"] == b"AX\xfc\x01") & (words.sum(axis=1, dtype=np.uint16) == 0)
        sound &= _stamps(blocks["stamp"])[1]
        sound &= (blocks["count"] <= capacity) & (_rates(blocks) >= RATES[0])
        blank = (words[~sound] == 0).all(axis=1) | (words[~sound] == 0xFFFF).all(axis=1)
        yield blocks[sound & (blocks["count"] > 0)], int((~blank).sum()) + (part > 0)


def _play(stream: Stream, first: np.ndarray, ax6: bool, gyroscope: bool, notes: Notes) -> Iterator[Samples]:
    damaged = 0
    for blocks, unsound in _sound_blocks(stream):
        if (blocks["layout"] != first["layout"]).any() or (_rates(blocks) != _rates(first)).any():
            raise DataError("The rate or the sensors change within the Axivity file. Save each recording on its own.")
        damaged += unsound
        if len(blocks):
            yield _decode(blocks, ax6, gyroscope)
    report_damage(notes, damaged, "block")


def _decode(blocks: np.ndarray, ax6: bool, gyroscope: bool) -> Samples:
    layout, scales = int(blocks["layout"][0]), blocks["light_and_scales"].astype(np.int32)
    light, warmth = scales & 1023, blocks["temperature"] & 1023
    others = {
        "temperature": np.where(warmth > 0, warmth * 75 / 256 - 50, np.nan),
        "light": 10 ** (np.minimum(light * (10 if ax6 else 1), 2047) / _LIGHT_DECADE),
    }
    data = np.ascontiguousarray(blocks["data"])
    if layout == _PACKED:  # A word holds three signed numbers of ten bits, and two bits of an exponent that they share.
        words = data.view("<i4")
        xyz = np.stack([words << shift >> 22 for shift in (22, 12, 2)]) << (words >> 30 & 3)
    else:
        axes, length = layout >> 4, _CAPACITY[layout]
        xyz = data.view("<i2")[:, : axes * length].reshape(-1, length, axes).transpose(2, 0, 1)
        if axes > 3:
            turning, xyz = xyz[:3], xyz[3:6]
            code = scales >> 10 & 7
            unit = (np.where(code > 0, 8000 / 2.0**code, 2000) / 2**15)[:, None]
            others |= {f"gyro_{axis}": turning[n] * unit for n, axis in enumerate("xyz") if gyroscope}
    in_g = xyz.astype(np.float32) * (0.5 ** (8 + (scales >> 13))).astype(np.float32)[:, None]
    samples = from_blocks(*_timing(blocks), in_g, others)
    filled = (np.arange(xyz.shape[2]) < blocks["count"][:, None]).ravel()
    if filled.all():
        return samples
    return Samples(samples.times[filled], samples.xyz[:, filled], {n: v[filled] for n, v in samples.others.items()})


def _timing(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each block starts, and the spacing of its samples. The sensor runs a few percent off its nominal rate."""
    rate = float(_rates(blocks[0]))
    fraction = np.where(blocks["fraction"] >> 15, blocks["fraction"] & 0x7FFF, 0) / 2**15
    stamps = _stamps(blocks["stamp"])[0] + (fraction * SECOND).astype(np.int64)
    # For the sake of old programs the device moves the stamped sample back to the whole second, which is undone here.
    stamped = blocks["stamped_sample"] + np.floor(fraction * int(rate))
    follows = np.diff(blocks["number"].astype(np.int64)) == 1
    usual = SECOND / rate
    for _ in range(2):
        starts = np.round(stamps - (stamped * usual).astype(np.int64), -5)  # The clock ticks every 30 µs.
        spacing = np.diff(starts) / blocks["count"][:-1]
        steady = follows & (np.abs(spacing * rate / SECOND - 1) < _MOST_OFF_RATE)
        usual = float(spacing[steady].mean()) if steady.any() else usual
    return starts, np.r_[np.where(steady, spacing, usual), usual]
