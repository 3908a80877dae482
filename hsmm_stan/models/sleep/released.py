"""How version 0.2 measured movement, and where it looked for sleep. Its saved fits keep both, and so their results."""

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.data.coarsening import epochs_of
from hsmm_stan.models.sleep.floor import DYNAMIC_RANGE, floor_and_brisk
from hsmm_stan.models.sleep.signals import column, with_columns

MARGIN, LEARNED_MARGIN = 1, 6  # Sleep was sought so many epochs beyond a period, without and with labels.
MUCH_SLEEP = pd.Timedelta(hours=2)
LARGEST = 1.15
TURN = 5.0  # degrees of the arm's angle that are a change of posture (van Hees et al., 2015)
SLIGHT = 0.4  # the movement that such a change counts as
ROUNDING = 1e-9  # The mean of epochs that were wholly still can fall short of one by this much.


def with_daytime_movement(data: Recordings) -> Recordings:
    """Add channels for each step's "excess" over the floor, its recording's "brisk" activity, and its minute's
    "movement". The logarithm in that makes how often the wrist moves count for more than how hard.
    """
    turned = np.abs(np.diff(column(data, "angle"), prepend=np.nan)) > TURN
    minutes, minute = epochs_of(with_columns(data, turned=turned), pd.Timedelta(minutes=1))
    activity = column(minutes, "activity")
    floor, tolerance, brisk = np.empty((3, len(minutes)))
    for rows in map(minutes.rows_of, range(len(minutes.indexes))):
        floor[rows], tolerance[rows], brisk[rows] = floor_and_brisk(activity[rows])
    excess = np.where(activity - floor <= tolerance, 0.0, activity - floor)
    movement = np.minimum(np.log1p(DYNAMIC_RANGE * excess / brisk) / np.log1p(DYNAMIC_RANGE), LARGEST)
    # Raw acceleration shows stillness, and a slow change of posture, more surely than its ENMO does.
    stirring = 1 - np.clip(column(minutes, "still"), 0, 1)
    movement = np.where(stirring < ROUNDING, 0.0, np.fmax(movement, SLIGHT * np.sqrt(stirring)))
    movement = np.where(np.isnan(activity), np.nan, np.maximum(movement, SLIGHT * (column(minutes, "turned") > 0)))
    above = np.maximum(column(data, "activity") - floor[minute], 0) * (movement[minute] > 0)
    return with_columns(data, excess=above, brisk=brisk[minute], movement=movement[minute])


def widened(period: Array, likely: Array, step: pd.Timedelta, *, lone: bool, labelled: bool) -> Array:
    """Return where the finer model may find sleep in one recording, which is all of a ``lone`` night."""
    if lone and (labelled or likely.sum() > min(len(likely) / 3, MUCH_SLEEP / step)):
        return np.ones_like(period)
    return maximum_filter1d(period, 2 * (LEARNED_MARGIN if labelled else MARGIN) + 1)
