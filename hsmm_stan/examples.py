"""Simulated recordings, to try the package on."""

import numpy as np
import pandas as pd

from hsmm_stan._checks import generator, whole_number
from hsmm_stan._types import Seed

__all__ = ["activity"]


def activity(days: int = 7, *, seed: Seed = 0) -> pd.DataFrame:
    """A simulated person's "activity" in five-minute means, with the true "state": rest, moderate or high.

    They rest from about 23:00 to 07:00, and alternate between the other two states by day in stays of about an hour.
    The square root of the activity is close to Gaussian in each state.
    """
    rng, per_hour = generator(seed), 12
    index = pd.date_range(
        "2024-03-04 12:00", periods=whole_number("days", days, most=3650) * 24 * per_hour, freq="5min"
    )
    stays = 1 + rng.negative_binomial(3, np.resize([3 / 17, 3 / 11], len(index) // 2 * 2))
    path = np.repeat(np.resize([1, 2], len(stays)), stays)[: len(index)]
    for day in range(days):
        onset, offset = np.rint((24 * day + rng.normal([11, 19], 0.6)) * per_hour).astype(int)
        path[onset:offset] = 0
    root = rng.normal(np.array([1.0, 3.2, 5.4])[path], np.array([0.4, 0.9, 0.7])[path])
    states = np.array(["rest", "moderate", "high"])[path]
    frame = pd.DataFrame({"activity": np.round(root**2, 3), "state": states}, index=index.rename("time"))
    frame.attrs["simulated"] = True
    return frame
