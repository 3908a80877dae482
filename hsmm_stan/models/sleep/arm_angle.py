"""The rules of van Hees et al. (2015, 2018), which find sleep from the angle of the arm alone."""

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.data.coarsening import epochs_of
from hsmm_stan.errors import DataError
from hsmm_stan.models.sleep.edges import runs
from hsmm_stan.models.sleep.signals import LONGEST_STEP, column, columns_of

EPOCH = pd.Timedelta(seconds=5)
MINUTE = pd.Timedelta(minutes=1)
# The window of a night is made of blocks in which the running median of the angle's change is under a threshold.
MEDIAN_OVER, SHORTEST_BLOCK, LONGEST_GAP = 5 * MINUTE, 30 * MINUTE, 60 * MINUTE
LONGEST_STEADY = pd.Timedelta(seconds=30)  # In longer steps, the turns of a restless sleeper leave few steady ones.
PERCENTILE, FACTOR, LIMITS = 10, 15, (0.13, 0.5)  # The threshold is a multiple of a percentile, within GGIR's limits.


def recording_of(data: pd.Series | pd.DataFrame) -> Recordings:
    """Return the angles that a user gave, as one channel."""
    if not isinstance(data, pd.Series | pd.DataFrame) or data.index.dtype.kind not in "mM" or len(data) < 2:
        raise DataError("This needs one recording's angle of the arm on an index of times, as hsmm_stan.read gives it.")
    if isinstance(data, pd.DataFrame) and "angle" not in columns_of(data):
        raise DataError("Van Hees' rule needs a column 'angle' from raw acceleration. For counts, use cole_kripke.")
    steps = as_recordings((data if isinstance(data, pd.Series) else data[columns_of(data)["angle"]]).to_frame("angle"))
    if steps.step is None or steps.step > LONGEST_STEP:
        raise DataError(f"Van Hees' rule is made for steps of 5 seconds, and these are {steps.step} apart.")
    if (np.abs(steps.values) > 180).any():
        raise DataError("The angle of the arm is in degrees, but these values pass 180. Check the column.")
    return steps


def _window(changes: Array, step: pd.Timedelta) -> slice:
    """Return the longest stretch of one day's blocks of stillness, joined across short gaps."""
    medians = pd.Series(changes).rolling(round(MEDIAN_OVER / step), center=True).median().to_numpy()
    if np.isnan(medians).all():
        return slice(0)
    still = medians < np.clip(FACTOR * np.nanpercentile(medians, PERCENTILE), *LIMITS)
    blocks: list[tuple[int, int]] = []
    for start, stop in runs(still):
        if (stop - start) * step > SHORTEST_BLOCK:
            near = blocks and (start - blocks[-1][1]) * step < LONGEST_GAP
            blocks.append((blocks.pop()[0] if near else start, stop))
    return slice(*max(blocks, key=lambda block: block[1] - block[0], default=(0, 0)))


def _changes(data: Recordings) -> tuple[Array, Recordings, Array]:
    """Return how far the angle moved into each epoch, the epochs, and the epoch that each step is in."""
    epochs, epoch = epochs_of(data, EPOCH)
    changes = np.abs(np.diff(column(epochs, "angle"), prepend=np.nan))
    changes[epochs.firsts] = np.nan
    return changes, epochs, epoch


def steady(data: Recordings) -> Array:
    """Return 1 for each step in which the arm is as steady as a sleeper's and 0 for the others, if the steps can tell.

    An arm that is awake drifts even while it rests, which a sleeper's does not, however often they turn over.
    """
    changes, epochs, epoch = _changes(data)
    return np.where(np.isnan(changes) | (epochs.step > LONGEST_STEADY), np.nan, changes < np.mean(LIMITS))[epoch]


def nights(data: Recordings) -> Array:
    """Say whether each step of one recording is in the window of a night, of which there is one from noon to noon."""
    changes, epochs, epoch = _changes(data)
    times, night = epochs.times, np.zeros(len(changes), bool)
    dated = isinstance(times, pd.DatetimeIndex)
    days = (times.tz_localize(None) - pd.Timedelta(hours=12)).normalize() if dated else times.days
    for day in days.unique():
        rows = np.flatnonzero(days == day)
        night[rows[_window(changes[rows], pd.Timedelta(epochs.step))]] = True
    return night[epoch]


def inactive(
    data: Recordings, degrees: float = 5, length: pd.Timedelta = 5 * MINUTE, *, touching: Array | None = None
) -> Array:
    """Say whether each step of one recording is in a bout of over ``length`` in which the arm never turns by over so
    many ``degrees``. The bout must also hold one of the steps that ``touching`` marks, if that is given.
    """
    changes, epochs, epoch = _changes(data)
    bout = np.cumsum(~(changes <= degrees))  # A missing angle ends a bout, as a turn does.
    kept = np.bincount(bout, ~np.isnan(column(epochs, "angle"))) > length / pd.Timedelta(epochs.step)
    if touching is not None:
        kept &= np.bincount(bout[epoch], touching) > 0
    return kept[bout[epoch]]
