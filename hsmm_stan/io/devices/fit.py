"""Garmin FIT activity files, through fitdecode."""

import datetime as dt
import io
import warnings

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.track_points import from_points
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording
from hsmm_stan.io.source import Source

_DEGREES_PER_SEMICIRCLE = 180 / 2**31
_POSITIONS = {"position_lat": "latitude", "position_long": "longitude"}


def recognise(source: Source) -> bool:
    return source.content[8:12] == b".FIT" and source.content[0] in (12, 14)


def read(source: Source, options: Options, notes: Notes) -> Recording:
    import fitdecode

    times: list[dt.datetime] = []
    points: list[dict[str, float]] = []
    device = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about fields that it does not know
            for message in fitdecode.FitReader(io.BytesIO(source.content), check_crc=fitdecode.CrcCheck.RAISE):
                if message.frame_type != fitdecode.FIT_FRAME_DATA:
                    continue
                fields = {field.name: field.value for field in message.fields if field.value is not None}
                if message.name == "file_id":
                    device = " ".join(str(fields[key]) for key in ("manufacturer", "garmin_product") if key in fields)
                elif message.name == "record" and isinstance(fields.get("timestamp"), dt.datetime | int):
                    times.append(_instant(fields.pop("timestamp"), notes))
                    points.append(_numbers(fields))
                    limits.check_table(len(points), 1)
    except DataError:
        raise
    except fitdecode.FitEOFError:
        notes.repair("The FIT file ends early; the records up to there were kept, without a checksum to verify them.")
    except Exception as error:  # fitdecode passes on whatever a damaged message causes
        raise DataError(f"The FIT file is damaged ({error}). Copy it from the device again.") from None
    recording = from_points("FIT", times, points)
    recording.metadata = {"device": device}
    return recording


def _instant(timestamp: dt.datetime | int, notes: Notes) -> dt.datetime:
    if isinstance(timestamp, dt.datetime):
        return timestamp
    notes.add("The device's clock was not set, so times are counted from 1970-01-01; times of day are not real.")
    return dt.datetime.fromtimestamp(timestamp, dt.UTC)


def _numbers(fields: dict[str, object]) -> dict[str, float]:
    point = {
        name: float(value)
        for name, value in fields.items()
        if isinstance(value, int | float) and name and not name.startswith("unknown")
    }
    for name in ("speed", "altitude"):  # the same quantity with a wider range
        if f"enhanced_{name}" in point:
            point[name] = point.pop(f"enhanced_{name}")
    for name, plain in _POSITIONS.items():
        if name in point:
            point[plain] = point.pop(name) * _DEGREES_PER_SEMICIRCLE
    return point
