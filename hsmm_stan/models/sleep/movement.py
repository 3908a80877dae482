"""From the activity of any wrist device to movement on one scale, where 0 is still and 1 is brisk waking.

Devices differ in their unit and in what they read when nothing moves. Some read zero, some a few counts that drift with
temperature, and ENMO a few mg that change with the way the device faces.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.data.coarsening import coarsen
from hsmm_stan.models.sleep.signals import column, with_columns

STEADY_MINUTES = 5  # a reading that holds for this long is the device's own, since no wearer moves so evenly
FROZEN_MINUTES = 15  # and one that never changes for this long is so at any level
HIGHEST_FLOORS = {STEADY_MINUTES: 0.05, FROZEN_MINUTES: 0.25}  # as shares of brisk activity, by how long they hold
DYNAMIC_RANGE = 200.0  # brisk activity over the least that counts as movement
LARGEST = 1.15
TURN = 5.0  # degrees of the arm's angle that are a change of posture (van Hees et al., 2015)
SLIGHT = 0.4  # the movement that such a change counts as
ROUNDING = 1e-9  # The mean of epochs that were wholly still can fall short of one by this much.


def _within_steady_window(values: Array, length: int, tolerance: float) -> Array:
    return maximum_filter1d(_ranges(values, length) <= tolerance, length, mode="constant")


def _ranges(values: Array, length: int) -> Array:
    """Return the range of the window centred on each minute, and infinite where part of it is missing."""
    highest = maximum_filter1d(np.nan_to_num(values, nan=np.inf), length, mode="constant", cval=np.inf)
    return highest - minimum_filter1d(np.nan_to_num(values), length)


def _tolerance(minutes: Array, brisk: float) -> float:
    """Return how far a still device strays: by its smallest reading, or by the noise in its quietest stretches.

    A restless sleeper has few quiet stretches too, so much noise is allowed only if even the quietest have it.
    """
    ranges = _ranges(minutes, STEADY_MINUTES)
    quietest, quiet = np.quantile(ranges[np.isfinite(ranges)], [0.02, 0.1]) if np.isfinite(ranges).any() else (0, 0)
    slight = max(3 * quiet, 1.01 * minutes[minutes > 0].min())
    return float(max(brisk / DYNAMIC_RANGE, min(slight, 0.02 * brisk), min(4 * quietest, 0.04 * brisk)))


def _brisk(moving: Array) -> float:
    """Return the 90th percentile of the minutes with movement.

    A lone night has so few that its briskest stand for waking.
    """
    return float(np.quantile(moving, np.interp(len(moving), [240, 600], [0.99, 0.9])))


def _floor_and_scale(minutes: Array) -> tuple[Array, float, float]:
    """Return what the device would read at each minute if still, the tolerance about that, and brisk activity."""
    changing = minutes[1:][(np.abs(np.diff(minutes)) > 0) & (minutes[1:] > 0)]
    if not len(changing):
        return np.nan_to_num(minutes), 0.0, 1.0
    brisk = float(np.quantile(changing, 0.99))
    for _ in range(2):
        tolerance = _tolerance(minutes, brisk)
        steady = np.zeros(len(minutes), bool)
        for length, highest in HIGHEST_FLOORS.items():
            steady |= _within_steady_window(minutes, length, tolerance) & (minutes <= highest * brisk)
        level = pd.Series(np.where(steady, minutes, np.nan))
        floor = np.nan_to_num(np.fmax(level.ffill(limit=60), level.bfill(limit=60)).to_numpy())
        floor = np.where(_within_steady_window(minutes, FROZEN_MINUTES, 0.0), minutes, floor)
        if (moving := minutes - floor > tolerance).any():
            brisk = _brisk((minutes - floor)[moving])
    return floor, tolerance, brisk


def epochs_of(data: Recordings, length: pd.Timedelta) -> tuple[Recordings, Array]:
    """Return the means over epochs of about this length, and the epoch that each step is in."""
    return coarsen(data, max(round(length / data.step), 1))


def with_movement(data: Recordings) -> Recordings:
    """Add channels for each step's "excess" over the floor, its recording's "brisk" activity, and its minute's
    "movement". The logarithm in that makes how often the wrist moves count for more than how hard.
    """
    turned = np.abs(np.diff(column(data, "angle"), prepend=np.nan)) > TURN
    minutes, minute = epochs_of(with_columns(data, turned=turned), pd.Timedelta(minutes=1))
    activity = column(minutes, "activity")
    floor, tolerance, brisk = np.empty((3, len(minutes)))
    for rows in map(minutes.rows_of, range(len(minutes.indexes))):
        floor[rows], tolerance[rows], brisk[rows] = _floor_and_scale(activity[rows])
    excess = np.where(activity - floor <= tolerance, 0.0, activity - floor)
    movement = np.minimum(np.log1p(DYNAMIC_RANGE * excess / brisk) / np.log1p(DYNAMIC_RANGE), LARGEST)
    # Raw acceleration shows stillness, and a slow change of posture, more surely than its ENMO does.
    stirring = 1 - np.clip(column(minutes, "still"), 0, 1)
    movement = np.where(stirring < ROUNDING, 0.0, np.fmax(movement, SLIGHT * np.sqrt(stirring)))
    movement = np.where(np.isnan(activity), np.nan, np.maximum(movement, SLIGHT * (column(minutes, "turned") > 0)))
    above = np.maximum(column(data, "activity") - floor[minute], 0) * (movement[minute] > 0)
    return with_columns(data, excess=above, brisk=brisk[minute], movement=movement[minute])
