"""What every reader hands over: rows as the file has them, not yet on a regular index."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits

NO_DATE = pd.Timestamp("1970-01-01")  # A recording starts here when its file has times but no date.
YEARS = range(1900, 2180)  # Differences within these years fit in 64-bit nanoseconds.


@dataclass
class Notes:
    """Sentences on what was done to the data. Repairs are the ones that deserve a warning."""

    all: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        if sentence not in self.all:
            self.all.append(sentence)

    def repair(self, sentence: str) -> None:
        self.add(sentence)
        self.repairs.append(sentence)

    def copy(self) -> "Notes":
        return Notes([*self.all], [*self.repairs])


@dataclass
class Recording:
    """Rows of values, and where they lie in time."""

    format: str
    values: pd.DataFrame  # The index is the row's number in the file, for messages.
    # Each row has a timestamp or a running number, unless the rows are simply consecutive.
    times: pd.Index | None = None
    step: pd.Timedelta | None = None  # Some files state it.
    metadata: dict[str, Any] = field(default_factory=dict)
    placed: bool = field(default=False, kw_only=True)  # The values already have their final index of times.
    subjects: np.ndarray | None = None  # Each row has one label.
    subject_column: str | None = field(default=None, kw_only=True)  # The labels came from this column.
    clock: tzinfo | None = None  # Times without an offset of their own are known to be in this zone.
    clock_only: bool = False  # The times are times of day, and midnights have yet to be counted.

    def take(self, rows: np.ndarray) -> "Recording":
        times = None if self.times is None else self.times[rows]
        return replace(self, values=self.values.iloc[rows], times=times, subjects=None)


def evenly_spaced(start: pd.Timestamp, step: pd.Timedelta, count: int) -> pd.DatetimeIndex:
    """The times of `count` epochs, for files that state only the first."""
    if not limits.grid_fits(count, 1):
        raise DataError(f"{count:,} samples are past the limit of {limits.MAX_STEPS:,}. Split the recording.")
    if start.year not in YEARS or start.year + step.total_seconds() * count / 3.15e7 >= YEARS.stop:
        raise DataError(f"{count:,} epochs of {spell(step)} from {start} are not plausible. Check the file's header.")
    return pd.date_range(start, periods=count, freq=step, unit="ns")


def epoch_start(time: pd.Timestamp, length: pd.Timedelta) -> pd.Timestamp:
    """The start of the epoch that holds a time, when epochs are counted from its midnight."""
    wall = time.tz_localize(None)
    return time - (wall - wall.normalize()) % length


def spell(duration: pd.Timedelta) -> str:
    """A length of time in its most natural unit, such as "30 s" or "5 min"."""
    seconds = duration.value / 1e9
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size and (seconds % size == 0 or seconds > 100 * size):
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
