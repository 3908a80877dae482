"""The clinical rule for airflow applied breath by breath, with no model and none of the package's code."""

import numpy as np
import pandas as pd
from scipy import signal


def breath_by_breath(flow, rate, drop):
    """The start and end in seconds of each 10 s or more with no breath, or only breaths that are down by ``drop``.

    A breath's size is from trough to peak, and the baseline is the median breath of the two minutes before it.
    Breathing in must be positive.
    """
    flow = signal.sosfiltfilt(signal.butter(4, 2, fs=rate, output="sos"), flow)
    flow -= pd.Series(flow).rolling(round(120 * rate), center=True, min_periods=1).mean().to_numpy()
    moving = np.flatnonzero(np.abs(flow) > 0.25 * flow.std())
    starts = moving[1:][(flow[moving[:-1]] < 0) & (flow[moving[1:]] > 0)]
    sizes = np.maximum.reduceat(flow, starts) - np.minimum.reduceat(flow, starts)
    baseline = pd.Series(sizes, pd.to_timedelta(starts / rate, "s")).rolling("120s", closed="left").median()
    full = ~(sizes <= (1 - drop) * baseline.to_numpy())
    ample = moving[np.r_[True, full][starts.searchsorted(moving, "right")]] / rate
    gaps = np.column_stack([ample[:-1], ample[1:]])
    return gaps[gaps[:, 1] - gaps[:, 0] >= 10]
