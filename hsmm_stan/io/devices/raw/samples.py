"""What every reader of raw acceleration hands over, and the parts that they share."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hsmm_stan.errors import DataError
from hsmm_stan.io.devices.device_clock import Clock
from hsmm_stan.io.recording import YEARS, Notes, counted
from hsmm_stan.io.times.dates import SECOND

RATES = (1, 3200)  # These are the slowest and the fastest rate of any device, in Hz.
LARGEST = 20  # So many g are past the range of every sensor.


@dataclass(frozen=True)
class Samples:
    """A stretch of a recording, never empty."""

    times: np.ndarray  # These are (n,) nanoseconds on the device's clock.
    xyz: np.ndarray  # These are (3, n) accelerations in g.
    others: dict[str, np.ndarray] = field(default_factory=dict)  # Each of these, such as the temperature, is (n,).
    idle: bool = False  # If so, each sample stands for a second in which the device slept.


@dataclass(frozen=True)
class Device:
    """A recording that can be played any number of times. Each playing notes the damage that it meets."""

    format: str
    rate: float  # This is in Hz.
    play: Callable[[Notes], Iterator[Samples]]
    metadata: dict[str, str]
    clock: Clock = field(default_factory=Clock)


def from_blocks(
    starts: np.ndarray, spacing: np.ndarray | float, xyz: np.ndarray, others: dict[str, np.ndarray]
) -> Samples:
    """Samples from blocks of equal length.

    `xyz` is (3, blocks, samples), `spacing` is in nanoseconds, and `others` have a value for each block or sample.
    """
    length = xyz.shape[2]
    times = starts[:, None] + np.rint(np.reshape(spacing, (-1, 1)) * np.arange(length)).astype(np.int64)
    spread = {
        name: (np.repeat(values.astype(np.float32), length) if values.ndim == 1 else values.astype(np.float32).ravel())
        for name, values in others.items()
    }
    return Samples(times.ravel(), np.ascontiguousarray(xyz, dtype=np.float32).reshape(3, -1), spread)


def twelve_bit(octets: np.ndarray) -> np.ndarray:
    """The signed 12-bit numbers that are packed, high bits first, along each row of bytes."""
    rows, width = octets.shape
    triples = np.pad(octets, ((0, 0), (0, -width % 3))).reshape(rows, -1, 3).astype(np.int16)
    numbers = np.empty((*triples.shape[:2], 2), dtype=np.int16)
    numbers[..., 0] = triples[..., 0] << 8 | triples[..., 1]
    numbers[..., 1] = triples[..., 1] << 12 | triples[..., 2] << 4
    return (numbers >> 4).reshape(rows, -1)[:, : width * 2 // 3]


def civil_times(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nanoseconds from the six rows year, month, day, hour, minute and second; and which of them are real times."""
    year, month, day, hour, minute, second = parts.astype(np.int64)
    real = (year >= YEARS.start) & (year < YEARS.stop) & (month >= 1) & (month <= 12)
    months = np.where(real, (year - 1970) * 12 + month - 1, 0).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    real &= (days.astype("M8[M]") == months) & (hour < 24) & (minute < 60) & (second < 60)
    return (days.astype(np.int64) * 86400 + hour * 3600 + minute * 60 + second) * SECOND, real


def in_line(times: np.ndarray, numbers: np.ndarray, spacing: float) -> np.ndarray:
    """Which numbered blocks have the time that a neighbour leads one to expect. Without a checksum, only this tells a
    garbled time from a gap."""
    if len(times) < 3:
        return np.ones(len(times), dtype=bool)
    agree = np.abs(np.diff(times) - np.diff(numbers) * spacing) < 1.5 * SECOND
    return np.r_[False, agree] | np.r_[agree, False]


def stated(header: str, name: str, mark: str = ":") -> str:
    """The value on the first line of a header that begins with `name`."""
    line = re.search(rf'^[\ufeff"]*{name}[ "]*{mark}(.*)', header, re.MULTILINE | re.IGNORECASE)
    return re.sub(r"[\x00-\x1f]", "", line[1]).strip(' ",;') if line else ""


def stated_number(text: str, what: str, bounds: tuple[float, float]) -> float:
    """The number at the start of a header's value, which has a decimal comma in some countries."""
    match = re.match(r"-?\d{1,20}([.,]\d+)?(?=$|[ H])", text, re.ASCII)
    if match and bounds[0] <= (number := float(match[0].replace(",", "."))) <= bounds[1]:
        return number
    raise DataError(f"The header gives no usable {what} ({text[:40]!r}). Copy the file from the device again.")


def report_damage(notes: Notes, damaged: int, noun: str) -> None:
    if damaged:
        notes.repair(f"Left out {counted(damaged, f'damaged or incomplete {noun}')}.")
