"""Garmin FIT activity files, through fitdecode."""

import datetime as dt
import io
import warnings
from collections import defaultdict
from statistics import fmean
from typing import Any

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.track_points import from_points
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.names import listed
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source

_DEGREES_PER_SEMICIRCLE = 180 / 2**31
_POSITIONS = {"position_lat": "latitude", "position_long": "longitude"}
_TICKS = 1024  # A heart-rate strap counts so many in a second.
_PACKED_BITS = 12  # Most beats carry only so many low bits of that count.

Point = dict[str, float]


def recognise(source: Source) -> bool:
    return source.content[8:12] == b".FIT" and source.content[0] in (12, 14)


def read(source: Source, options: Options, notes: Notes) -> Recording:
    import fitdecode

    times: list[dt.datetime] = []
    points: list[Point] = []
    device, beats = None, _Beats()
    messages: set[str] = set()
    unread_fields: set[str] = set()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The library warns of every field that it does not know.
            for message in fitdecode.FitReader(io.BytesIO(source.content), check_crc=fitdecode.CrcCheck.RAISE):
                if message.frame_type != fitdecode.FIT_FRAME_DATA:
                    continue
                fields = {field.name: field.value for field in message.fields if field.value is not None}
                if message.name == "file_id":
                    device = " ".join(str(fields[key]) for key in ("manufacturer", "garmin_product") if key in fields)
                elif message.name == "record" and isinstance(fields.get("timestamp"), dt.datetime | int):
                    times.append(_instant(fields.pop("timestamp"), notes))
                    points.append(_numbers(fields))
                    unread_fields.update(name for name, value in fields.items() if not _is_measure(name, value))
                    limits.check_table(len(points), 1)
                elif message.name != "hr" or not beats.add(message, notes):
                    messages.add(message.name)
    except DataError:
        raise
    except fitdecode.FitEOFError:
        notes.repair("The FIT file ends early; the records up to there were kept, without a checksum to verify them.")
    except Exception as error:  # The library passes on whatever a damaged message causes.
        raise DataError(f"The FIT file is damaged ({error}). Copy it from the device again.") from None
    if not points and not beats.rates and messages:
        raise DataError(
            f"The FIT file holds no timed samples, only messages of the kinds {listed(sorted(messages))}. Export a "
            "recorded activity, not a route, a plan or a day's monitoring."
        )
    note_unread(notes, "kinds of message", messages)
    note_unread(notes, "fields of the records", unread_fields)
    recording = from_points("FIT", *beats.joined(times, points, notes))
    recording.metadata = {"device": device}
    return recording


def _instant(timestamp: dt.datetime | int, notes: Notes) -> dt.datetime:
    if isinstance(timestamp, dt.datetime):
        return timestamp
    notes.add("The device's clock was not set, so times are counted from 1970-01-01; times of day are not real.")
    return dt.datetime.fromtimestamp(timestamp, dt.UTC)


class _Beats:
    """The heart rates that a strap stores where it cannot send them, as under water, and hands over at the end."""

    def __init__(self) -> None:
        self.rates: dict[dt.datetime, list[int]] = defaultdict(list)  # These are by the second that they fall in.
        self.zero: dt.datetime | None = None  # This is when the strap's count of ticks began.
        self.count = 0

    def add(self, message: Any, notes: Notes) -> bool:
        """Whether the beats of an `hr` message could be timed. One with a timestamp ties the count to the clock."""
        raw = {field.name: field.raw_value for field in message.fields if not field.is_expanded}
        counts, rates = (_as_list(raw.get(name)) for name in ("event_timestamp", "filtered_bpm"))
        if raw.get("timestamp") is not None:
            counts = counts or [self.count]
            fraction = message.get_value("fractional_timestamp", fallback=0) or 0
            since = dt.timedelta(seconds=(counts[0] or 0) / _TICKS - fraction)
            self.zero = _instant(message.get_value("timestamp"), notes) - since
        if not counts:
            octets = bytes(0xFF if octet is None else octet for octet in _as_list(raw.get("event_timestamp_12")))
            packed, count = int.from_bytes(octets, "little"), self.count
            for beat in range(min(len(rates), 8 * len(octets) // _PACKED_BITS)):
                count += ((packed >> _PACKED_BITS * beat) - count) % 2**_PACKED_BITS
                counts.append(count)
        if self.zero is None or not counts:
            return False
        for count, rate in zip(counts, rates, strict=False):
            if count is not None:
                self.count = count
                if rate:
                    # Half a tick is added, lest rounding put a beat on the second into the second before.
                    time = self.zero + dt.timedelta(seconds=(count + 0.5) / _TICKS)
                    self.rates[time.replace(microsecond=0)].append(rate)
        return True

    def joined(
        self, times: list[dt.datetime], points: list[Point], notes: Notes
    ) -> tuple[list[dt.datetime], list[Point]]:
        """The records, with the mean of the beats in each second for which they have no heart rate."""
        if not self.rates:
            return times, points
        notes.add("Where the records have no heart rate, it is the mean of the beats in the strap's 'hr' messages.")
        measured = {time for time, point in zip(times, points, strict=True) if "heart_rate" in point}
        means = {time: {"heart_rate": fmean(rates)} for time, rates in self.rates.items() if time not in measured}
        rows = [(time, point | means.get(time, {})) for time, point in zip(times, points, strict=True)]
        rows = sorted(rows + [(time, means[time]) for time in means.keys() - set(times)], key=lambda row: row[0])
        return [time for time, _ in rows], [point for _, point in rows]


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, tuple | bytes) else [] if value is None else [value]


def _is_measure(name: str, value: object) -> bool:
    return isinstance(value, int | float) and bool(name) and not name.startswith("unknown")


def _numbers(fields: dict[str, Any]) -> Point:
    point = {name: float(value) for name, value in fields.items() if _is_measure(name, value)}
    for name in ("speed", "altitude"):  # An enhanced field is the same quantity with a wider range.
        if f"enhanced_{name}" in point:
            point[name] = point.pop(f"enhanced_{name}")
    for name, plain in _POSITIONS.items():
        if name in point:
            point[plain] = point.pop(name) * _DEGREES_PER_SEMICIRCLE
    return point
