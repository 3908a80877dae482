"""Physical activity with its sleep given, in the place of a fit."""

import numpy as np
import pandas as pd

from hsmm_stan.data import as_recordings
from hsmm_stan.data.coarsening import coarsen
from hsmm_stan.results.interface import Scored
from hsmm_stan.wearables.activity_log import ActivityLog
from hsmm_stan.wearables.intensity import Intensity
from hsmm_stan.wearables.sleep_log import SleepLog


def activity_log(activity, asleep, period, off_wrist=False, unit="mg", cut_points=None, kind=SleepLog):
    """The states are arrays (paths, minutes)."""
    steps, off_wrist = as_recordings(activity.to_frame("activity")), np.zeros_like(period) | off_wrist
    epochs, epoch = coarsen(steps, round(pd.Timedelta("1min") / steps.step))
    scored = dict.fromkeys(Scored._fields) | {"epochs": epochs, "epoch": epoch, "reported": [], "off_wrist": off_wrist}
    scored |= {"asleep": asleep & ~off_wrist, "period": period & ~off_wrist}
    return ActivityLog(kind(steps, Scored(**scored), None, 16 * 60, 15, 60), Intensity.of(steps, unit, cut_points))
