"""The options that settle what a file leaves open."""

import codecs
import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.times.period import parse_period

Duration = str | float | timedelta

_SWITCHES = ("day_first", "raw")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, checked. None leaves the matter to the file."""

    time: str | None = None
    day_first: bool | None = None
    timezone: tzinfo | None = None
    epoch: pd.Timedelta | None = None
    combine: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: str | None = None
    sheet: str | None = None
    channel: str | None = None
    raw: bool | None = None
    dates: str | None = None
    subject_column: str | None = None

    def __post_init__(self) -> None:
        if self.day_first not in (None, True, False):
            raise DataError(f"day_first must be True or False, not {self.day_first!r}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.raw not in (None, True, False):
            raise DataError(f"raw must be True or False, not {self.raw!r}.")
        if self.dates is not None:
            parse_period(self.dates)
        if self.separator is not None:
            mark = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0':
                raise DataError(f"separator must be one character, 'tab' or 'space', not {self.separator!r}.")
            object.__setattr__(self, "separator", mark)
        if self.combine not in (None, "mean", "sum"):
            raise DataError(f"combine must be 'mean' or 'sum', not {self.combine!r}.")
        if self.combine == "sum" and self.epoch is None:
            raise DataError("combine='sum' adds up the rows of each epoch. Pass epoch= too, such as '1h'.")
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise DataError(f"encoding={self.encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None


def checked_options(*, timezone: str | None = None, epoch: Duration | None = None, **others: Any) -> Options:
    texts = {name: value if value is None or name in _SWITCHES else str(value) for name, value in others.items()}
    return Options(
        timezone=None if timezone is None else as_zone(timezone),
        epoch=None if epoch is None else as_duration(epoch, "epoch"),
        **texts,  # type: ignore[arg-type]
    )


def as_duration(value: Duration, option: str) -> pd.Timedelta:
    """A positive length of time from text such as "30s", a timedelta, or a number of seconds."""
    try:
        if isinstance(value, timedelta) or (isinstance(value, str) and not re.fullmatch(r"\s*[\d.]+\s*", value)):
            duration = pd.Timedelta(value).as_unit("ns")
        else:
            duration = pd.Timedelta(round(float(value) * 1e9), "ns")
        if duration.value > 0:
            return duration
    except (ValueError, TypeError, OverflowError, AttributeError):
        pass
    raise DataError(f"{option} must be a positive length of time such as '30s' or '5min', not {value!r}.")


def as_zone(name: str) -> tzinfo:
    """A time zone from its IANA name, or from an offset such as "+01:00"."""
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d{1,2})(?::?(\d\d))?", str(name)):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(size if offset[1] == "+" else -size)
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise DataError(f"timezone={name!r} is unknown. Give a name such as 'Europe/London', or '+01:00'.") from None
