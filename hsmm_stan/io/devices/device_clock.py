"""A logger's clock keeps the offset from UTC of the computer that set it, even if it starts to record days later."""

import datetime as dt
import re
from dataclasses import dataclass

import pandas as pd

from hsmm_stan.io.recording import Notes

_OFFSET = re.compile(r"(?:GMT|UTC)? *([+-]?)(1[0-4]|0?\d)(?::-?([0-5]\d)(?::00)?)?", re.ASCII)
_HALF_YEAR = pd.Timedelta(days=183)  # No battery waits longer for its start, and within it a zone shows both seasons.
_MONTH = pd.Timedelta(days=30)


@dataclass(frozen=True)
class Clock:
    """What a header says of the clock."""

    stated: str = ""  # This is the offset from UTC as the header spells it, with any summer time included.
    set_at: pd.Timestamp | None = None  # This is the clock's own time when it was set.

    def offset(self, start: pd.Timestamp, zone: dt.tzinfo | None, notes: Notes) -> dt.timezone | None:
        """The clock's offset from UTC, for a recording made in `zone`. It is None if no zone is asked for."""
        stated = self._stated_offset()
        if zone is None:
            given = "" if stated is None else f", for which the header gives the zone {self.stated}"
            notes.add(
                f"Times are those of the device's clock{given}. It does not follow clock changes; timezone= does."
            )
            return None
        local = _offset_at(start, zone)
        if stated is not None:
            offset, cause = stated, f"The header gives the zone {self.stated}"
        elif self.set_at is not None and pd.Timedelta(0) <= start - self.set_at <= _HALF_YEAR:
            offset, cause = _offset_at(self.set_at, zone), f"The device was set up on {self.set_at.date()}"
        else:
            notes.add(f"The file does not say when or where its clock was set; it was taken to start in {zone}'s time.")
            return dt.timezone(local)
        if offset != local:
            hours = (local - offset).total_seconds() / 3600
            moved = f"{cause}, so its clock was {abs(hours):g} h {'behind' if hours > 0 else 'ahead of'} {zone}"
            if offset in {_offset_at(time, zone) for time in pd.date_range(start - _HALF_YEAR, start, freq=_MONTH)}:
                notes.add(f"{moved} at the start. The times were corrected.")
            else:
                notes.repair(f"{moved}, and the times were converted. To keep them as written, leave out timezone=.")
        return dt.timezone(offset)

    def report_difference(self, start: pd.Timestamp, zone: dt.tzinfo, notes: Notes) -> None:
        """Only warn of another offset, for an export whose program may or may not have corrected the times."""
        if self._stated_offset() not in (None, _offset_at(start, zone)):
            notes.repair(
                f"The header gives the offset {self.stated}, but the times were taken to start in {zone}'s time. If "
                f"the device was set up before a clock change, pass timezone={self.stated!r} and use tz_convert."
            )

    def _stated_offset(self) -> dt.timedelta | None:
        if not (match := _OFFSET.fullmatch(self.stated)):
            return None
        return int(f"{match[1]}1") * dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))


def _offset_at(wall: pd.Timestamp, zone: dt.tzinfo) -> dt.timedelta:
    return zone.utcoffset(wall.floor("s").to_pydatetime()) or dt.timedelta(0)
