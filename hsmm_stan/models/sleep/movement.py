"""From the signals of any wrist device to movement on one scale, which is taken from the night.

The unit is a turn: the largest movement in a typical half hour of lying still. People turn over in bed in much the same
way however they spend their days, so an idle day does not make a night look restless.
"""

from typing import TypedDict

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.data.coarsening import epochs_of
from hsmm_stan.models.sleep import arm_angle
from hsmm_stan.models.sleep.floor import DYNAMIC_RANGE, floor_and_brisk, noise
from hsmm_stan.models.sleep.released import with_daytime_movement
from hsmm_stan.models.sleep.signals import column, with_columns

MINUTE = pd.Timedelta(minutes=1)
BRISK = 8.0  # Awakenings are scored against so many turns a minute, whoever the wearer is.
USUAL_DAY, DAY_MINUTES = 5.0, 600  # A day's brisk minutes hold about so many turns, and it has so many that move.
LEAST = 0.04  # Less than this share of a turn is stillness, since the less sensitive devices would not count it.
LARGEST_TWITCH = 0.2  # This is in turns. With more, a wearer who sits at a desk begins to look asleep.
STILL_IN_SLEEP = 0.6  # By a device's counts, a sleeper is still in about this share of the stretches of five minutes.
LARGEST = 1.15  # Harder movement says no more about being awake.
TURN_MINUTES, REST_MINUTES = 31, 91  # A turn is the peak of the first window, if the second is often still.
NOISE_WIDTHS = 5  # A change of so many times the usual one at rest is movement.
LIKENESS = 3  # In steady movement a neighbour is often alike by chance, so the nearer one counts this many times.
LEAST_TILT = 1.0  # Breathing rocks the arm by less than so many degrees.
ROUNDING = 1e-9  # The mean of epochs that were wholly still can fall short of one by this much.


def _rests_at_many_levels(minutes: Array) -> bool:
    """Say whether some readings behave as ENMO does, which holds steady at a level that depends on the posture."""
    distinct = np.unique(minutes[~np.isnan(minutes)])
    if len(distinct) < 2:
        return False
    windows = pd.Series(minutes).rolling(5)
    low, high = windows.min().to_numpy(), windows.max().to_numpy()
    steady = (high - low < 0.1 * low) & (low > 10 * np.diff(distinct).min())
    # A frozen device holds one reading for days, so no level counts for over half an hour.
    held = np.minimum(np.unique(low[steady], return_counts=True)[1], 30).sum()
    return bool(held > 0.03 * np.sum(~np.isnan(minutes)))


def _noise_width(values: Array) -> float:
    """Return the largest change from one step to the next that the sensor makes at rest.

    ENMO is cut off at zero, so the steps that read zero do not show it.
    """
    changes = np.abs(np.diff(values))[np.nan_to_num(values[1:] * values[:-1]) != 0]
    if not changes.any():
        return 0.0
    return NOISE_WIDTHS * float(min(np.quantile(changes, 0.15), np.quantile(changes[changes > 0], 0.9) / 100))


def _changes(values: Array, least: float = 0.0) -> Array:
    """Return how far each step stands apart from the nearer of its neighbours, beyond the sensor's noise.

    The last step of one posture and the first of the next each have a like neighbour, so only the step between them
    counts. Where there is none between, the first of the new posture does.
    """
    before, tolerance = np.abs(np.diff(values, prepend=np.nan)), max(least, _noise_width(values))
    after = np.r_[before[1:], np.nan]
    nearer = np.fmin(before, after)
    apart = np.where(nearer > tolerance, np.minimum(np.fmax(before, after), LIKENESS * nearer), 0.0)
    jumps = (before > 2 * tolerance) & (apart == 0) & (np.r_[0, apart[:-1]] == 0)
    return np.where(np.isnan(values), np.nan, np.where(jumps, before, apart))


def _by_minute(values: Array, minute: Array) -> Array:
    seen = np.bincount(minute, ~np.isnan(values))
    return np.bincount(minute, np.nan_to_num(values)) / np.where(seen > 0, seen, np.nan)


def _above_floor(counts: Array, minute: Array) -> Array:
    minutes = _by_minute(counts, minute)
    floor, _, brisk = floor_and_brisk(minutes)
    stray = noise(minutes, brisk) if (minutes > 0).any() else 0.0
    return np.maximum(counts - floor[minute], 0) * (minutes - floor > stray)[minute]


def _turn(minutes: Array) -> float:
    """Return the size of a turn, from the stretches in which movement is rare, or NaN if nothing ever moves."""
    series = pd.Series(minutes)
    peaks = series.rolling(TURN_MINUTES, center=True, min_periods=1).max().to_numpy()
    if not (peaks > 0).any():
        return np.nan
    rest = series.rolling(REST_MINUTES, center=True, min_periods=1)
    knocks = np.quantile(peaks[peaks > 0], 0.9) / 200  # A device on a table is knocked more lightly than this.
    moved = peaks > knocks
    ratios = rest.median().to_numpy()[moved] / peaks[moved]
    # A very restless sleeper is never still for half of the time, so the stillest tenth always counts.
    return float(np.median(peaks[moved][ratios <= max(0.01, np.quantile(ratios, 0.1))]))


class Gauge(TypedDict):
    """How a fit measures movement."""

    enmo: bool
    scale: float | None  # This is a turn in the unit of the activity. Without it, each recording gives its own.


def gauge_for(data: Recordings, unit: str | None, scale: float | None) -> Gauge:
    """Take the activity for ENMO if it has ENMO's unit, comes with other signals of raw samples, or behaves as ENMO."""
    whole = not np.nan_to_num(data.values[:, 0] % 1).any()
    like_enmo = "angle" in data.channels or _rests_at_many_levels(epochs_of(data, MINUTE)[0].values[:, 0])
    return {"enmo": bool(unit or "still" in data.channels or (like_enmo and not whole)), "scale": scale}


def _in_turns(data: Recordings, rows: slice, minute: Array, gauge: Gauge) -> tuple[Array, float]:
    """Return the movement of one recording's steps, as the mean of what each signal says, and its scale."""
    activity, angle, still = (column(data, name)[rows] for name in ("activity", "angle", "still"))
    stirring = 1 - np.clip(still, 0, 1)
    moved = np.minimum(_changes(activity), activity) if gauge["enmo"] else _above_floor(activity, minute)
    moved = np.where(stirring < ROUNDING, 0.0, moved)
    scale = gauge["scale"] or float(np.nan_to_num(_turn(_by_minute(moved, minute)), nan=1.0))
    others = [each for each in (_changes(angle, LEAST_TILT), stirring) if (each > ROUNDING).any()]
    sources = [moved / scale, *(each / _turn(_by_minute(each, minute)) for each in others)]
    return np.where(np.isnan(activity), np.nan, pd.DataFrame(np.transpose(sources)).mean(axis=1)), scale


def _without_twitches(turns: Array) -> Array:
    """Take the slight movements of a restless stretch for stillness, as the devices that count movement do.

    A raw sensor sees every twitch, and a child seldom goes five minutes without one. In a still stretch they are kept,
    since they are all that tells the sleeper from a table.
    """
    peaks = pd.Series(turns).rolling(5, center=True, min_periods=1).max()
    usual = peaks.rolling(REST_MINUTES, center=True, min_periods=1).quantile(STILL_IN_SLEEP)
    return np.where(turns <= np.minimum(usual, LARGEST_TWITCH), 0.0, turns)


def _day_movement(turns: Array) -> Array:
    """Return each minute's movement on a scale where 0 is still and 1 is this wearer's brisk waking.

    Waking is recognised by its likeness to the wearer's own days. The logarithm makes how often the wrist moves count
    for more than how hard. A recording without a day's worth of movement borrows the rest from the usual day.
    """
    moving = turns[turns > LEAST]
    trust = min(len(moving) / DAY_MINUTES, 1)
    brisk = np.quantile(moving, 0.9) ** trust * USUAL_DAY ** (1 - trust) if len(moving) else USUAL_DAY
    sizes = np.log1p(DYNAMIC_RANGE * np.where(turns <= LEAST, 0.0, turns) / brisk) / np.log1p(DYNAMIC_RANGE)
    return np.minimum(sizes, LARGEST)


def with_movement(data: Recordings, gauge: Gauge | None) -> Recordings:
    """Add channels for each step's "excess" over stillness and the "brisk" activity that awakenings are scored against,
    and for its minute's "movement", which divides up the day.

    The fits of version 0.2 have no ``gauge``.
    """
    if gauge is None:
        return with_daytime_movement(data)
    minute = epochs_of(data, MINUTE)[1]
    turns, scale, movement = np.empty((3, len(data)))
    for rows in map(data.rows_of, range(len(data.indexes))):
        minutes = minute[rows] - minute[rows][0]
        turns[rows], scale[rows] = _in_turns(data, rows, minutes, gauge)
        sizes = _by_minute(turns[rows], minutes)
        turns[rows] *= (sizes > LEAST)[minutes]
        movement[rows] = _day_movement(_without_twitches(sizes) if gauge["enmo"] else sizes)[minutes]
    data = with_columns(data, steady=arm_angle.steady(data)) if "angle" in data.channels else data
    return with_columns(data, excess=turns * scale, brisk=BRISK * scale, movement=movement)
