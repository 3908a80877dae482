"""The columns of a wrist recording that the sleep model reads, under whatever names the device gave them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan._types import Array, State
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.data.gather import split_by_subject, split_recordings
from hsmm_stan.data.long_tables import require_one_subject
from hsmm_stan.data.time_axis import between
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.epochs import unit_of
from hsmm_stan.io.names import listed, without_unit
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.tables.measures import find_acceleration

LONGEST_STEP = pd.Timedelta(seconds=60)
NAMES = {
    "activity": "activity enmo counts count acc",
    "heart_rate": "heartrate hr pulse",
    "light": "light whitelight lux weisseslicht lumiereblanche luzblanca witlicht",
    "temperature": "temperature skintemperature temp",
    "angle": "angle anglez",
    "still": "still",
    "marker": "marker markierung marqueur marcador event",
}


def columns_of(frame: pd.DataFrame) -> dict[str, Any]:
    """Return the frame's name for each signal that it has. Device scores of sleep or wear are never among them."""
    names = {without_unit(str(name)): name for name in reversed(frame.columns)}
    matches = {signal: [names[word] for word in words.split() if word in names] for signal, words in NAMES.items()}
    return {signal: columns[0] for signal, columns in matches.items() if columns}


def _signals(part: Any) -> pd.DataFrame:
    if not isinstance(part, pd.Series | pd.DataFrame) or part.index.dtype.kind not in "mM":
        raise DataError(
            "The sleep model needs a DataFrame with an 'activity' column and an index of times, as hsmm_stan.read "
            "gives. For numbered epochs of 30 s, set the index to pandas.to_timedelta(30 * number, unit='s')."
        )
    frame = part.to_frame("activity") if isinstance(part, pd.Series) else part
    if "activity" not in (columns := columns_of(frame)):
        raise DataError(f"There is no 'activity' column among {listed(frame.columns)}. Rename the one that holds it.")
    if unit_of(frame, columns["activity"]) == "steps":
        warn(
            "The activity is a count of steps, which is zero whenever the wearer sits. The sleep model is made for "
            "movement of the wrist, and will take much quiet waking for sleep or for time off the wrist.",
            DataWarning,
        )
    return pd.DataFrame({signal: frame[name] for signal, name in columns.items()})


def enmo_unit(y: Any) -> str | None:
    """Return "mg" or "g" if every recording's activity is ENMO in that unit, as its reader or its name says."""
    units = set()
    for part in [] if isinstance(y, Recordings) else split_recordings(y)[1]:
        frame = part.to_frame() if isinstance(part, pd.Series) else part
        name = columns_of(frame).get("activity", frame.columns[0])
        if (unit := unit_of(part, name)) is None and without_unit(str(name)) in ("enmo", "acc"):
            unit = (find_acceleration(frame[[name]].astype(float), Notes()) or (name, None))[1]
        units.add(unit)
    return units.pop() if units in ({"mg"}, {"g"}) else None


def for_recording(setting: Any, name: State | None, what: str) -> Any:
    """Return one recording's part of a setting that is given once, or as a list or dict with an entry for each."""
    if isinstance(setting, Mapping):
        return setting.get(name)
    if isinstance(setting, list | tuple):
        if not isinstance(name, int) or not 0 <= name < len(setting):
            raise DataError(f"A list as {what} needs a list of recordings, and an entry for each.")
        return setting[name]
    return setting


def check_keys(setting: Any, names: tuple[State, ...] | None, what: str) -> None:
    if isinstance(setting, Mapping) and (strange := set(setting) - set(names or ())):
        raise DataError(f"{what} names {listed(sorted(strange, key=str))}, but the recordings are {list(names or ())}.")


def wrist_recordings(
    y: Any,
    *,
    labels: Any = None,
    start: Any = None,
    stop: Any = None,
    subject: str | None = None,
    like: Recordings | None = None,
) -> Recordings:
    """Return the signals of one or more recordings, activity first.

    One that a recording lacks is missing throughout it.
    """
    if isinstance(y, Recordings):
        return y
    if like is not None and isinstance(y, pd.DataFrame) and like.subject in y.columns:
        subject = like.subject
    if subject is None:
        require_one_subject(y, None, columns_of(y).values() if isinstance(y, pd.DataFrame) else ())
    else:
        y, _, labels = split_by_subject(y, subject, None, labels)
    names, parts = split_recordings(y)
    frames = [_signals(part) for part in parts]
    channels = [signal for signal in NAMES if any(signal in frame for frame in frames)]
    if like is not None:
        if absent := [signal for signal in like.channels if signal in NAMES and signal not in [*channels, "marker"]]:
            warn(f"The fitted data had {listed(absent)} and these do not, so less is known of them.", DataWarning)
        channels = [signal for signal in like.channels if signal in NAMES]
    frames = [frame.reindex(columns=channels) for frame in frames]
    data = as_recordings(frames[0] if names is None else dict(zip(names, frames, strict=True)), labels=labels)
    if start is not None or stop is not None:
        data = _cut(data, start, stop)
    if data.step is None or data.step > LONGEST_STEP:
        raise DataError(
            f"The sleep model needs steps of at most a minute, but these are {data.step} apart. For longer epochs, "
            "fit an HSMM: its rest is measured by the same functions."
        )
    if (negative := column(data, "activity") < 0).any():
        row = int(negative.argmax())
        raise DataError(
            f"The activity at {data.where(row)} is negative ({data.values[row, 0]:g}). Give counts or ENMO as they "
            "were recorded, with NaN where they are missing."
        )
    return replace(data, subject=subject)


def _cut(data: Recordings, start: Any, stop: Any) -> Recordings:
    check_keys(start, data.names, "start")
    check_keys(stop, data.names, "stop")
    kept = [
        between(index, for_recording(start, name, "start"), for_recording(stop, name, "stop"))
        for name, index in zip(data.names or [None], data.indexes, strict=True)
    ]
    rows = np.concatenate(kept)
    return replace(
        data,
        values=data.values[rows],
        indexes=tuple(index[kept_rows] for index, kept_rows in zip(data.indexes, kept, strict=True)),
        given=data.given[rows],
        labels=None if data.labels is None else data.labels[rows],
    )


def column(data: Recordings, channel: str) -> Array:
    """Return a channel's values, all missing if there is no such channel."""
    return data.values[:, data.channels.index(channel)] if channel in data.channels else np.full(len(data), np.nan)


def with_columns(data: Recordings, **columns: Array) -> Recordings:
    return replace(data, values=np.column_stack([data.values, *columns.values()]), channels=(*data.channels, *columns))
