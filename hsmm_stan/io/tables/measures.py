"""Columns whose names say what they measure, and so how they must be read."""

import re

import numpy as np
import pandas as pd

from hsmm_stan.data.gather import COPIES
from hsmm_stan.data.vocabulary import words_of
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import plain, without_unit
from hsmm_stan.io.options import Options
from hsmm_stan.io.recording import Notes, Recording, spell

_ACCELERATION = re.compile(r"(?:mean)?(enmo|acc)(?:mean)?(mg|millig|g)?")
_LATITUDE = re.compile(r"(location|gps)?lat(itude)?")
_MG = {"g": 1000, "mg": 1}
_MOST_G = 8  # No epoch of ENMO reaches so many g, whereas a wrist that moves at all passes so many mg.
_MOST_USUAL_G = 0.5  # Nobody spends half of a recording above this, which is the ENMO of running.
_GRAVITY = (1, 9.81, 1000)  # A length of the whole acceleration stays near one of these: in g, m/s² and mg.
_NEAR_GRAVITY = 0.2  # The middle half of such lengths lies within this share of it.
_STEPS = re.compile(r"(total|number|numberof|n)?(steps|stepcount)(count|total)?")
_LARGEST_SHARE = 0.1  # More of the time than this must not be lost to rows that are absent or that last too long.
_RARE_ZEROS = 0.05  # A table that writes its zeros has far more of them than this share.
_DAY = 86400  # A day without a row is a day without the device, since nobody takes no step for so long.
_DURATIONS = {"duration", "dur", "interval", "length", "dauer", "duree", "duracion"}
_SECONDS = (1, 60, 3600, 0.001)  # A column of durations is in one of these units.


def offer_as(recording: Recording, name: str, column: str, notes: Notes, scale: float = 1) -> None:
    """Give a column under the usual name too. The copy is marked, so that no model takes it for another channel."""
    recording.values[name] = recording.values[column] * scale
    recording.metadata[COPIES] = {name: column}
    notes.add(f"Column {column!r} is also given as {name!r}.")


def offer_acceleration(recording: Recording, column: str, unit: str, notes: Notes) -> None:
    if "activity" not in recording.values:
        offer_as(recording, "activity", column, notes, _MG[unit])
        recording.metadata["units"] = {column: unit, "activity": "mg"}
        notes.add(f"It was taken as the acceleration of a wrist beyond gravity, in {unit}. Activity is in mg.")


def find_acceleration(values: pd.DataFrame, notes: Notes) -> tuple[str, str] | None:
    """The column of ENMO and its unit, which the name gives or else the size of the values."""
    numeric = [name for name in values if values[name].dtype == float and np.isfinite(values[name]).any()]
    named = {name: match for name in numeric if (match := _ACCELERATION.fullmatch(plain(name)))}
    if any(_LATITUDE.fullmatch(without_unit(name)) for name in values):  # There "acc" is the accuracy of a fix.
        named = {name: match for name, match in named.items() if match[1] == "enmo"}
    if not named:
        return None
    name = min(named, key=lambda name: named[name][1] != "enmo")
    (measure, stated), sizes = named[name].groups(), values[name][np.isfinite(values[name])]
    if (sizes < 0).any():
        notes.add(f"Column {name!r} was not taken as activity, since it has negative values, which ENMO has not.")
        return None
    steady = [((sizes.quantile([0.25, 0.5]) / gravity - 1).abs() < _NEAR_GRAVITY).all() for gravity in _GRAVITY]
    if measure == "acc" and any(steady) and sizes.quantile(0.75) < (1 + _NEAR_GRAVITY) * sizes.median():
        notes.add(f"Column {name!r} was not taken as activity, since it seems to include gravity.")
        return None
    if stated:
        return name, "g" if stated == "g" else "mg"
    return name, "g" if sizes.quantile(0.999) < _MOST_G and sizes.median() < _MOST_USUAL_G else "mg"


def _gaps(recording: Recording) -> np.ndarray:
    """The seconds from each row to the next, and none if the rows have no times."""
    return (
        np.diff(recording.times.as_unit("ns").asi8) / 1e9
        if isinstance(recording.times, pd.DatetimeIndex)
        else np.empty(0)
    )


def report_omitted_zeros(recording: Recording, notes: Notes) -> None:
    """Many apps write no row for a minute without steps. Only the user can say whether this one does so."""
    values, gaps = recording.values.select_dtypes(float), np.abs(_gaps(recording))
    counts = [name for name in values if _STEPS.fullmatch(without_unit(name))]
    if not counts or not len(gaps := gaps[gaps > 0]) or (values[counts[0]] == 0).mean() >= _RARE_ZEROS:
        return
    multiples = gaps / np.quantile(gaps, 0.1, method="lower")
    absent = multiples[multiples > 1.5] - 1
    on_schedule = gaps.min() < _DAY and np.isclose(multiples, np.round(multiples), rtol=0, atol=0.05).mean() > 0.9
    if on_schedule and len(absent) > 1 and absent.sum() > _LARGEST_SHARE * multiples.sum():
        notes.repair(
            f"Column {counts[0]!r} is seldom zero and many rows are absent. The absent ones may be zeros, which apps "
            "leave out. They are missing here, which would make a mean too high; if so, use fillna(0)."
        )


def refuse_bouts(recording: Recording, options: Options) -> None:
    """A row that lasts until the next would be read as one step, and the rest of its time as a gap."""
    gaps = _gaps(recording)
    if len(gaps) < 3 or not (gaps > 0).any():
        return
    usual = float(np.median(gaps[gaps > 0]))
    step = options.epoch.total_seconds() if options.epoch is not None else float(gaps[gaps > 0].min())
    on_schedule = np.isclose(gaps, usual, rtol=0.05).mean() > 0.5
    if gaps[gaps > 2 * step].sum() <= _LARGEST_SHARE * gaps[gaps > 0].sum():
        return
    for name in recording.values.select_dtypes(float):
        words = set(words_of(name))
        # On a schedule, an "interval" is merely the time to the next fix or reading.
        if words & (_DURATIONS - {"interval"} if on_schedule and not options.epoch else _DURATIONS):
            lengths, long = recording.values[name].to_numpy()[:-1], gaps > 2 * step
            if any(np.isclose(lengths[long] * unit, gaps[long], rtol=0.05).mean() > 0.5 for unit in _SECONDS):
                raise DataError(
                    f"Each row lasts as long as column {name!r} says, so these are bouts, and the longer ones would be "
                    f"read as gaps. Write a row for each step, pass an epoch= as long as the bouts "
                    f"({spell(pd.Timedelta(seconds=gaps.max()))}), or pass time='none' for the bouts in order."
                )
