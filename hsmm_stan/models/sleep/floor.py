"""What a device that counts movement reads when nothing moves: zero, or a few counts that drift with temperature."""

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from hsmm_stan._types import Array

STEADY_MINUTES = 5  # a reading that holds for this long is the device's own, since no wearer moves so evenly
FROZEN_MINUTES = 15  # and one that never changes for this long is so at any level
HIGHEST_FLOORS = {STEADY_MINUTES: 0.05, FROZEN_MINUTES: 0.25}  # as shares of brisk activity, by how long they hold
DYNAMIC_RANGE = 200.0  # brisk activity over the least that counts as movement


def _within_steady_window(values: Array, length: int, tolerance: float) -> Array:
    return maximum_filter1d(_ranges(values, length) <= tolerance, length, mode="constant")


def _ranges(values: Array, length: int) -> Array:
    """Return the range of the window centred on each minute, and infinite where part of it is missing."""
    highest = maximum_filter1d(np.nan_to_num(values, nan=np.inf), length, mode="constant", cval=np.inf)
    return highest - minimum_filter1d(np.nan_to_num(values), length)


def noise(minutes: Array, brisk: float) -> float:
    """Return how far a still device strays: by its smallest reading, or by the noise in its quietest stretches.

    A restless sleeper has few quiet stretches too, so much noise is allowed only if even the quietest have it.
    """
    ranges = _ranges(minutes, STEADY_MINUTES)
    quietest, quiet = np.quantile(ranges[np.isfinite(ranges)], [0.02, 0.1]) if np.isfinite(ranges).any() else (0, 0)
    slight = max(3 * quiet, 1.01 * minutes[minutes > 0].min())
    return float(max(min(slight, 0.02 * brisk), min(4 * quietest, 0.04 * brisk)))


def _brisk(moving: Array) -> float:
    """Return the 90th percentile of the minutes with movement.

    A lone night has so few that its briskest stand for waking.
    """
    return float(np.quantile(moving, np.interp(len(moving), [240, 600], [0.99, 0.9])))


def floor_and_brisk(minutes: Array) -> tuple[Array, float, float]:
    """Return what the device would read at each minute if still, the tolerance about that, and brisk activity."""
    changing = minutes[1:][(np.abs(np.diff(minutes)) > 0) & (minutes[1:] > 0)]
    if not len(changing):
        return np.nan_to_num(minutes), 0.0, 1.0
    brisk = float(np.quantile(changing, 0.99))
    for _ in range(2):
        tolerance = max(brisk / DYNAMIC_RANGE, noise(minutes, brisk))
        steady = np.zeros(len(minutes), bool)
        for length, highest in HIGHEST_FLOORS.items():
            steady |= _within_steady_window(minutes, length, tolerance) & (minutes <= highest * brisk)
        level = pd.Series(np.where(steady, minutes, np.nan))
        floor = np.nan_to_num(np.fmax(level.ffill(limit=60), level.bfill(limit=60)).to_numpy())
        floor = np.where(_within_steady_window(minutes, FROZEN_MINUTES, 0.0), minutes, floor)
        if (moving := minutes - floor > tolerance).any():
            brisk = _brisk((minutes - floor)[moving])
    return floor, tolerance, brisk
