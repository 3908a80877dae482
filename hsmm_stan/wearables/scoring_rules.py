"""Published rules that score sleep: Cole–Kripke (1992) and Sadeh (1994) by counts, and van Hees (2015) by angle."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from hsmm_stan._checks import flag, numbers, positive
from hsmm_stan._types import Array, Length
from hsmm_stan.data import in_steps
from hsmm_stan.data.coarsening import coarsen
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.sleep import arm_angle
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


def van_hees(
    data: pd.Series | pd.DataFrame, *, degrees: float = 5, length: Length = "5min", nights_only: bool = False
) -> pd.Series:
    """Score each row as "sleep" or "wake" by van Hees' rule, which GGIR applies to raw acceleration.

    Sleep is a bout in which the angle of the arm never changes by over 5 degrees from one epoch of 5 seconds to the
    next, for over 5 minutes (van Hees et al., 2015). The rule takes a device on a table for a sleeper.

    Parameters
    ----------
    data : Series or DataFrame
        The angle in degrees on an index of times, or a frame with the column "angle" or "anglez", as `hsmm_stan.read`
        gives for raw acceleration. Steps under 5 seconds are averaged. Those of up to a minute are used as they are,
        which only approximates the rule.
    degrees : float
        The largest change of angle that is not a change of posture.
    length : str, timedelta or int
        The time that a bout must outlast, as a duration or a number of steps.
    nights_only : bool
        Keep only the bouts that touch the main period of stillness from each noon to the next (HDCZA, van Hees et al.,
        2018). This leaves out naps and sitting still, so that a day's first and last sleep are its onset and offset.

    Returns
    -------
    pandas.Series
        "sleep" or "wake" for each row, and a missing value where the angle is missing.

    Raises
    ------
    DataError
        If there is no angle or no time index, or the steps are longer than a minute.
    ModelError
        If `degrees` or `length` is not positive.
    """
    steps = arm_angle.recording_of(data)
    assert steps.step is not None
    shortest = in_steps("length", length, steps.step) * steps.step
    nights = arm_angle.nights(steps) if flag("nights_only", nights_only) else None
    asleep = arm_angle.inactive(steps, positive("degrees", degrees), shortest, touching=nights)
    scores = np.where(steps.observed, np.where(asleep, "sleep", "wake"), np.array(None))
    return steps.frame(scores, ["van_hees"])["van_hees"]
