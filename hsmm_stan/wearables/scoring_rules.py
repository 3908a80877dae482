"""The rules of Cole and Kripke (1992) and of Sadeh (1994), which score each minute by the counts around it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hsmm_stan._checks import numbers, positive
from hsmm_stan._types import Array
from hsmm_stan.data.coarsening import coarsen
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.wearables.counts import activity_of

HIGHEST = 300  # as in ActiLife, for both rules


def _windows(counts: Array, before: int, after: int) -> Array:
    return sliding_window_view(np.pad(counts, (before, after)), before + after + 1)


def _scored(data: pd.Series | pd.DataFrame, rule: Callable[[Array], Array], name: str) -> pd.Series:
    """``rule`` tells from the counts of the minutes which are sleep. A missing minute is 0 to its neighbours."""
    steps = activity_of(data)
    ratio = pd.Timedelta(minutes=1) / steps.step
    if abs(ratio - round(ratio)) > 1e-6 or ratio < 1:
        raise DataError(f"This rule scores minutes, and steps of {steps.step} do not add up to one.")
    minutes, minute = coarsen(steps, round(ratio))
    scores = np.where(rule(np.nan_to_num(minutes.values[:, 0]) * ratio), "sleep", "wake")[minute]
    return steps.frame(np.where(steps.observed, scores, np.array(None)), [name])[name]


def cole_kripke(data: pd.Series | pd.DataFrame, *, divisor: float = 100) -> pd.Series:
    """Score each row as "sleep" or "wake" by the Cole–Kripke rule for minutes as ActiLife applies it.

    Parameters
    ----------
    data : Series or DataFrame
        Counts on an index of times. Shorter steps are summed to minutes, and take their minute's score.
    divisor : float
        What the counts are divided by first. ActiLife's 100 suits an ActiGraph; other devices need their own.

    Returns
    -------
    pandas.Series
        "sleep" or "wake" for each row, and a missing value where the count is missing.

    Raises
    ------
    DataError
        If there is no time index, a count is negative, or the steps do not add up to a minute.
    ModelError
        If `divisor` is not positive.
    """
    weights = np.array([106, 54, 58, 76, 230, 74, 67]) / 1000
    divisor = positive("divisor", divisor)
    return _scored(
        data, lambda counts: _windows(np.minimum(counts / divisor, HIGHEST), 4, 2) @ weights < 1, "cole_kripke"
    )


def sadeh(data: pd.Series | pd.DataFrame, *, threshold: float = -4) -> pd.Series:
    """Score each row as "sleep" or "wake" by Sadeh's rule as ActiLife applies it.

    Parameters
    ----------
    data : Series or DataFrame
        Counts on an index of times. Shorter steps are summed to minutes, and take their minute's score.
    threshold : float
        The score above which a minute is sleep. ActiLife uses -4, and the paper 0.

    Returns
    -------
    pandas.Series
        "sleep" or "wake" for each row, and a missing value where the count is missing.

    Raises
    ------
    DataError
        If there is no time index, a count is negative, or the steps do not add up to a minute.
    ModelError
        If `threshold` is not a finite number.
    """
    if (limit := numbers("threshold", threshold)).ndim or not np.isfinite(limit):
        raise ModelError(f"threshold must be a finite number, such as -4 or 0, not {threshold!r}.")

    def asleep(counts: Array) -> Array:
        counts = np.minimum(counts, HIGHEST)
        around, spread = _windows(counts, 5, 5), _windows(counts, 5, 0).std(axis=1, ddof=1)
        middling = ((around >= 50) & (around < 100)).sum(axis=1)
        score = 7.601 - 0.065 * around.mean(axis=1) - 1.08 * middling - 0.056 * spread - 0.703 * np.log1p(counts)
        return score > limit

    return _scored(data, asleep, "sadeh")
