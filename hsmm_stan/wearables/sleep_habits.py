"""How much sleep varies from night to night, and the chronotype (Roenneberg et al., 2004)."""

import numpy as np
import pandas as pd

from hsmm_stan._types import Array

FEWEST_NIGHTS = 3  # The standard deviation of two nights is only their difference.
_VARYING = ("onset", "offset", "midpoint", "total_sleep")
UNITS = {**{f"{name}_sd": "minutes" for name in _VARYING}, "chronotype": "hour of day"}
NEEDS = {
    **dict.fromkeys(UNITS, f"It needs {FEWEST_NIGHTS} complete nights."),
    "chronotype": "It needs a complete free night and a complete work night.",
}


def habit_draws(onset: Array, offset: Array, sleep: Array, free: Array, free_a_week: int) -> dict[str, Array]:
    """Return each measure on each path, from arrays (paths, complete nights) that are NaN where a path has no night.

    ``onset`` and ``offset`` are hours on the wall's clock from the midnight that begins each night's date, and
    ``sleep`` is in hours. ``free`` says which of the nights come before a day without work.
    """
    midpoint = (onset + offset) / 2
    draws = {}
    for name, hours in zip(_VARYING, map(pd.DataFrame, (onset, offset, midpoint, sleep)), strict=True):
        draws[f"{name}_sd"] = 60 * hours.std(axis=1).where(hours.count(axis=1) >= FEWEST_NIGHTS).to_numpy(dtype=float)
    return draws | {"chronotype": _chronotype(midpoint, offset - onset, free, free_a_week)}


def _chronotype(midpoint: Array, length: Array, free: Array, free_a_week: int) -> Array:
    """Return MSFsc: the midpoint on free nights, less half of the time by which they outlast the week's average.

    That time repays the sleep lost on work nights. The average is over the wearer's week, whichever of its nights were
    recorded. The draws have their mean between 0 and 24, and do not wrap at midnight.
    """

    def mean(hours: Array, nights: Array) -> Array:
        return pd.DataFrame(hours[:, nights]).mean(axis=1).to_numpy(dtype=float)

    repaid = np.maximum(mean(length, free) - mean(length, ~free), 0) * (1 - free_a_week / 7)
    hours = mean(midpoint, free) - repaid / 2
    return hours - 24 * (pd.Series(hours).mean() // 24)
