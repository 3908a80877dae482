"""Recordings averaged over longer epochs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data.recordings import Recordings


def coarsen(data: Recordings, steps: int) -> tuple[Recordings, Array]:
    """Return the mean of the observed values in each epoch of so many steps, and the epoch that each step is in.

    On a clock, epochs are counted from the midnight before a recording begins, as pandas' ``resample`` counts them.
    """
    if steps == 1:
        return data, np.arange(len(data))
    epochs: list[Array] = []
    indexes: list[pd.Index] = []
    for index in data.indexes:
        late, labels = 0, index
        if isinstance(index, pd.DatetimeIndex) and data.step is not None:
            clock = index[0].tz_localize(None)
            into = (clock - clock.normalize()) % (steps * data.step)
            late = into // data.step
            labels = index[[0]].repeat(late + len(index)) - into + np.arange(late + len(index)) * data.step
        epochs.append((np.arange(len(index)) + late) // steps + sum(map(len, indexes)))
        indexes.append(labels[::steps])
    epoch = np.concatenate(epochs)
    values = pd.DataFrame(data.values).groupby(epoch).mean().to_numpy()
    given = np.bincount(epoch, data.given) > 0
    step = None if data.step is None else steps * data.step
    return replace(data, values=values, indexes=tuple(indexes), step=step, given=given), epoch


def epochs_of(data: Recordings, length: pd.Timedelta) -> tuple[Recordings, Array]:
    """Return the means over epochs of about this length, and the epoch that each step is in."""
    return coarsen(data, max(round(length / data.step), 1))
