"""The points of a sports track, under the same column names for TCX, GPX and FIT."""

import datetime as dt
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io import limits
from hsmm_stan.io.devices.unread import note_unread
from hsmm_stan.io.recording import Notes, Recording, counted
from hsmm_stan.io.times.dates import SECOND, parse_stamps

_NAMES = {
    "heart_rate": ("hr", "heartrate", "heartratebpm"),
    "latitude": ("lat", "latitudedegrees"),
    "longitude": ("lon", "longitudedegrees"),
    "altitude": ("ele", "altitudemeters"),
    "distance": ("distance", "distancemeters"),
    "speed": ("speed",),
    "cadence": ("cad", "cadence", "runcadence"),
    "power": ("power", "watts", "powerinwatts"),
    "temperature": ("atemp", "temp"),
}
_MOST_UNEVEN = 0.2  # Pauses make a few gaps unusual. A larger share of them shows a watch that logs at will.
_COLUMNS = {tag: column for column, tags in _NAMES.items() for tag in tags}


def read_points(format: str, elements: list[Element], time_tag: str, notes: Notes) -> Recording:
    limits.check_table(len(elements), 1)
    stamps, points = [], []
    filled: set[str] = set()
    for number, element in enumerate(elements, 1):
        if not (stamp := element.findtext(time_tag, "").strip()):
            continue
        texts = {**element.attrib, **{item.tag: item.findtext("Value") or item.text or "" for item in element.iter()}}
        try:
            point = {_COLUMNS[t.lower()]: float(v) for t, v in texts.items() if t.lower() in _COLUMNS and v.strip()}
        except ValueError as error:
            raise DataError(f"Track point {number} is damaged ({error}). Export the {format} file again.") from None
        filled.update(tag for tag, text in texts.items() if text.strip())
        stamps.append(stamp)
        points.append(point)
    note_unread(notes, "fields", [tag for tag in filled - {time_tag, "Value"} if tag.lower() not in _COLUMNS])
    if len(points) < len(elements):
        notes.repair(f"Left out {counted(len(elements) - len(points), 'track point')} without a time.")
    cells = pd.Series(stamps, index=range(1, len(stamps) + 1), dtype=object)
    return from_points(format, parse_stamps(cells, None, notes) if stamps else [], points)


def from_points(format: str, times: Sequence[dt.datetime] | pd.DatetimeIndex, points: list[dict]) -> Recording:
    """Watches log on whole seconds but may skip many of them, so uneven tracks get a step of one second."""
    values = pd.DataFrame(points, index=range(1, len(points) + 1), dtype=float)
    if values.empty:
        raise DataError(f"The {format} file holds no timed samples. Export a recorded activity, not a route or plan.")
    index = pd.DatetimeIndex(times).as_unit("ns")
    gaps = np.diff(np.unique(index.asi8))
    uneven = len(gaps) > 0 and (gaps != np.median(gaps)).mean() > _MOST_UNEVEN and np.median(gaps) > 0.9 * SECOND
    if index.has_duplicates:  # Some watches write each sensor's reading as a point of its own.
        groups = values.groupby(index.asi8, sort=False)
        if (groups.nunique() <= 1).all(axis=None):
            first = ~index.duplicated()
            values, index = groups.first().set_axis(values.index[first]), index[first]
    return Recording(format, values, index, pd.Timedelta(seconds=1) if uneven else None)
