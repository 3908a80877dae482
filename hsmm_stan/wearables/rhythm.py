"""Measures of the daily rhythm that come straight from the activity: Witting's and Van Someren's, and the cosinor."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from hsmm_stan._checks import one_of
from hsmm_stan._types import Array, Length, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.results.fit import Fit
from hsmm_stan.wearables import circadian, clock, fragmentation, sleep_log
from hsmm_stan.wearables.counts import activity_of

UNITS = {
    "IS": "0 to 1",
    "IV": "0 to about 2",
    "RA": "0 to 1",
    "L5": "activity a step",
    "L5_start": "hour of day",
    "M10": "activity a step",
    "M10_start": "hour of day",
    "mesor": "activity a step",
    "amplitude": "activity a step",
    "acrophase": "hour of day",
    "kRA": "probability a step",
    "kAR": "probability a step",
}
CONVENTIONS = ("witting", "pyactigraphy")
LEAST_HOURS = 36  # One day always repeats itself, so the stability needs more.
HOUR = np.timedelta64(1, "h")


def _stability_and_variability(activity: Array, times: Array, convention: str) -> tuple[float, float]:
    """Compute IS and IV from hours counted from the first step. An hour needs half of its steps to count."""
    step = np.median(np.diff(times))
    elapsed = np.arange(len(activity)) * step // HOUR
    steps = pd.Series(activity).groupby(elapsed)
    if convention == "witting":
        hourly = steps.mean().where(steps.count() >= HOUR / step / 2)
    else:  # pyActigraphy sums, so a last hour that is cut short counts for less.
        hourly = (steps.mean() * steps.size()).where(steps.count() >= steps.size() / 2)
    if not hourly.var() > 0:
        return np.nan, np.nan
    average_day = hourly.groupby(pd.Series(clock.hours_of(times)).groupby(elapsed).first() // 1).mean()
    change = (hourly.diff() ** 2).mean()
    if convention == "pyactigraphy":
        return average_day.var() / hourly.var(), change / hourly.var()
    # Where some hours of the clock were seen on more days than others, the formula can pass 1.
    return min(((average_day - hourly.mean()) ** 2).mean() / hourly.var(ddof=0), 1.0), change / hourly.var(ddof=0)


def _extreme(profile: Array, hours: int, sign: int) -> tuple[float, float]:
    """Return the mean and the start of the highest (or with ``sign`` -1, lowest) so many hours of the average day."""
    width = round(len(profile) * hours / 24)
    means = np.roll(uniform_filter1d(profile, width, mode="wrap"), -(width // 2))
    start = int((sign * means).argmax())
    return max(means[start], 0.0), 24 * start / len(profile)


def _cosinor(activity: Array, hours: Array) -> tuple[float, float, float]:
    seen, angle = ~np.isnan(activity), hours * np.pi / 12
    design = np.column_stack([np.ones(len(angle)), np.cos(angle), np.sin(angle)])
    mesor, cosine, sine = np.linalg.lstsq(design[seen], activity[seen])[0]
    return mesor, np.hypot(cosine, sine), np.arctan2(sine, cosine) * 12 / np.pi % 24


def of_activity(
    counts: Recordings, binarize: float | None = None, threshold: float | None = None, convention: str = "witting"
) -> pd.DataFrame:
    """Return the table of ``rhythm_measures``, for one recording whose only channel is activity."""
    raw, times = counts.values[:, 0], clock.local_times(counts)
    activity = raw if binarize is None else np.where(np.isnan(raw), np.nan, raw > binarize)
    profile = circadian.profiles(activity[None], counts)[1][0]
    (lowest, _), (highest, _) = extremes = _extreme(profile, 5, -1), _extreme(profile, 10, 1)
    stability, variability = _stability_and_variability(activity, times, convention)
    values = [
        stability if counts.observed.sum() * clock.step_hours(counts) >= LEAST_HOURS else np.nan,
        variability,
        (highest - lowest) / (highest + lowest) if highest > 0 else np.nan,
        *extremes[0],
        *extremes[1],
        *_cosinor(activity, clock.hours_of(times)),
        *fragmentation.rates(raw, next(level for level in (threshold, binarize, 0) if level is not None)),
    ]
    return pd.DataFrame({"value": values, "unit": list(UNITS.values())}, pd.Index(list(UNITS), name="measure"))


def rhythm_measures(
    data: Fit | pd.Series | pd.DataFrame,
    *,
    binarize: float | None = None,
    threshold: float | None = None,
    valid_day: Length = "16h",
    recording: State | None = None,
    convention: str = "witting",
) -> pd.DataFrame:
    """Compute the usual measures of the daily rhythm straight from the activity.

    They do not come from states, so they have no intervals. The measures are these:

    - "IS", the interdaily stability, is how alike the days are, from 0 to 1.
    - "IV", the intradaily variability, is how much the activity changes from hour to hour, from 0 to about 2.
    - "L5" and "M10" are the mean activity in the least active 5 and the most active 10 hours of the average day, which
      begin at the hours "L5_start" and "M10_start". "RA", the relative amplitude, is `(M10 - L5) / (M10 + L5)`.
    - "mesor", "amplitude" and "acrophase" are the level, the height and the peak hour of a fitted 24-hour cosine.
    - "kRA" and "kAR" are the chances in a step that sustained rest ends, and that sustained activity does.

    Parameters
    ----------
    data : Series, DataFrame or Fit
        Activity on an index of times, which is used as it is. Of a fit of `SleepHSMM`, time off the wrist and invalid
        days are left out.
    binarize : float, optional
        Replace the activity by 1 where it is above this, and by 0 elsewhere. pyActigraphy's default is 4.
    threshold : float, optional
        For "kRA" and "kAR", a step is active above this. By default it is `binarize`, or else 0. For a fit it is by
        default what the model takes for stillness, since a still device need not read 0.
    valid_day : str or timedelta
        For a fit, the least time that the device must be worn in a day for that day to count.
    recording : str or int, optional
        Which recording of a fit to use, if it has several.
    convention : {"witting", "pyactigraphy"}
        "witting" gives IS and IV by the formulas of Witting et al. (1990), as GGIR does. "pyactigraphy" divides each
        variance by one less than its count, as that package does, which lets IS exceed 1.

    Returns
    -------
    pandas.DataFrame
        The "value" and "unit" of each measure. One that the data cannot give is NaN.

    Raises
    ------
    DataError
        If the activity is negative, has no times or does not go round the clock, or if a fit has no valid day.
    ModelError
        If an option is not valid, or the fit is not of a `SleepHSMM`.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> table = hs.wearables.rhythm_measures(hs.examples.activity(days=7))
    >>> bool(table.loc["RA", "value"] > 0.8)
    True
    """
    for name, value in (("binarize", binarize), ("threshold", threshold)):
        if value is not None and (isinstance(value, bool) or not np.isreal(value) or not 0 <= value < np.inf):
            raise ModelError(f"{name} is a level of activity, such as 4, not {value!r}.")
    one_of("convention", convention, CONVENTIONS)
    if not isinstance(data, Fit):
        return of_activity(activity_of(data), binarize, threshold, convention)
    logs = sleep_log.logs(data, data._data_.single(recording), valid_day=valid_day)
    return of_log(logs[0], binarize, threshold, convention)


def of_log(
    log: sleep_log.SleepLog, binarize: float | None = None, threshold: float | None = None, convention: str = "witting"
) -> pd.DataFrame:
    if not log.valid.any():
        raise DataError("No day has enough time worn to be valid. Lower valid_day, or give the activity itself.")
    counts = log.counted_activity()
    table = of_activity(counts, binarize, threshold, convention)
    if threshold is None and binarize is None:
        table.loc[["kRA", "kAR"], "value"] = fragmentation.rates(counts.values[:, 0] * log.scored.moving, 0)
    return table
