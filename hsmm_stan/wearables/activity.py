"""Physical activity, on the days, the wear and the sleep that a sleep model found."""

from dataclasses import fields

import pandas as pd

from hsmm_stan._checks import flag, interval_tails, warn
from hsmm_stan._types import Data, Length, Seed
from hsmm_stan.data import Recordings, in_steps
from hsmm_stan.errors import DataWarning, ModelError
from hsmm_stan.models.sleep.signals import enmo_unit
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import ScoresSleep
from hsmm_stan.results.intervals import with_level
from hsmm_stan.wearables import sleep_log
from hsmm_stan.wearables.activity_log import INACTIVE_BOUT, MVPA_BOUT, ActivityLog
from hsmm_stan.wearables.intensity import NO_CUT_POINTS, CutPoints, Intensity


class _CalendarLog(sleep_log.SleepLog):
    day_begins = 0


def _logs(
    fit: Fit,
    y: Data | None,
    cut_points: CutPoints,
    unit: str | None,
    bouts: tuple[Length, Length],
    calendar_days: bool,
    valid_day: Length,
    draws: int,
    seed: Seed,
) -> tuple[list[ActivityLog], Recordings]:
    data = fit._recordings_(y)
    logs = sleep_log.logs(fit, data, valid_day=valid_day, draws=draws, seed=seed)
    assert isinstance(fit, ScoresSleep) and data.step is not None
    if flag("calendar_days", calendar_days):
        logs = [_CalendarLog(*(getattr(log, field.name) for field in fields(log))) for log in logs]
    if unit is None:
        unit = fit._unit_ if y is None else enmo_unit(y)
    lengths = [
        in_steps(*pair, data.step) * data.step for pair in zip(("mvpa_bout", "inactive_bout"), bouts, strict=True)
    ]
    activity_logs = [ActivityLog(log, Intensity.of(log.steps, unit, cut_points), *lengths) for log in logs]
    if activity_logs[0].intensity.cut_points is None:
        raise ModelError(f"{NO_CUT_POINTS} If it is ENMO after all, pass unit='mg' or unit='g'.")
    for text in dict.fromkeys(caution.text for log in activity_logs for caution in log.cautions):
        warn(text, DataWarning)
    return activity_logs, data


def _labelled(tables: list[pd.DataFrame], log: ActivityLog, data: Recordings, level: float) -> pd.DataFrame:
    table, intensity = with_level(sleep_log.stacked(tables, data), level), log.intensity
    seconds = pd.Timedelta(intensity.epochs.step).total_seconds()
    table.attrs |= {"cut_points": intensity.cut_points, "unit": intensity.unit, "epoch_seconds": seconds}
    return table


def activity_days(
    fit: Fit,
    y: Data | None = None,
    *,
    cut_points: CutPoints = None,
    unit: str | None = None,
    mvpa_bout: Length = MVPA_BOUT,
    inactive_bout: Length = INACTIVE_BOUT,
    calendar_days: bool = False,
    valid_day: Length = "16h",
    level: float = 0.9,
    draws: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Divide each day into sleep, four intensities of waking, and time without the device.

    The days and their wear are those of `days`. The columns are these:

    - "sleep_minutes", "inactive_minutes", "light_minutes", "moderate_minutes", "vigorous_minutes" and "unworn_minutes"
      sum to the length of the day, which is 23 or 25 hours when the clocks change. Time that is missing, or lies beyond
      an end of the recording, is unworn.
    - "minutes_in_mvpa_bouts" is the time in bouts of moderate or vigorous physical activity (MVPA), and
      "minutes_in_inactive_bouts" that in inactive ones. As in GGIR, 80% and 90% of such bouts must be at their
      intensity, no break in one lasts over a minute, and periods of sleep hold none.
    - "inactive_fragmentation" is the chance that an inactive minute is followed by an active one, outside periods of
      sleep. Higher means that inactive time is more broken.
    - "mean_acceleration" is in mg, and "intensity_gradient" is the slope of log time on log acceleration, which is
      less negative where more of the day is intense. Both are given for valid days, with unworn time filled in.
      Activity that is not ENMO has "mean_activity" in their place.
    - Columns that end in "_filled" give a valid day's unworn time the wearer's average at that time of day. Use these
      to compare days, since a day with time unworn has fewer minutes of everything else.

    Parameters
    ----------
    fit : Fit
        A fit of `SleepHSMM`.
    y : DataFrame, or a list or dict of them, optional
        New recordings, with the columns of the fitted ones. By default the fitted data are used.
    cut_points : three numbers, optional
        Where light, moderate and vigorous activity begin. The last may be infinite. For ENMO they are in mg, or in g
        if they are that small, and by default GGIR's 40, 100 and 400. For counts they are in counts a minute, whatever
        the step, and must be given.
    unit : {"mg", "g", "counts"}, optional
        What the activity is. By default it is ENMO if its reader or its column's name says so, and otherwise counts if
        it is whole numbers. Other values are compared with the cut points as they are.
    mvpa_bout, inactive_bout : str, timedelta or int
        The shortest bout of each kind, as a duration or a number of steps.
    calendar_days : bool
        Let days run from midnight to midnight, in place of being centred on the wearer's sleep.
    valid_day : str or timedelta
        The least time that the device must be worn in a day for that day to count, such as "16h".
    level : float
        The probability that each interval holds, between 0 and 1.
    draws : int
        How many sequences of states to sample. The result is computed on each.
    seed : int or numpy.random.Generator, optional
        For the random numbers. By default the fit's own seed is used, so the result repeats.

    Returns
    -------
    pandas.DataFrame
        A row for each day, with its "start", and whether it is "valid" or else "why_invalid". Values that depend on
        which steps were sleep are posterior means, with bounds in columns that end in "_lower" and "_upper". `attrs`
        holds the "cut_points", their "unit", and the "epoch_seconds" over which activity was compared with them.

    Raises
    ------
    ModelError
        If the fit is not of a `SleepHSMM`, an option is not valid, or counts have no cut points.
    DataError
        If new data do not match the fitted ones in their columns or time step.

    Warns
    -----
    DataWarning
        If the cut points seem to be on another scale than the activity.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> activity = hs.examples.activity(days=2)["activity"].resample("1min").ffill()
    >>> fit = hs.SleepHSMM().fit((10 * activity).round().where(activity > 2, 0).to_frame(), seed=1)
    >>> days = hs.wearables.activity_days(fit, cut_points=(100, 300, 500))
    >>> days.loc[:, "sleep_minutes":"unworn_minutes"].sum(axis=1).round().unique().tolist()
    [1440.0]
    """
    tails = interval_tails(level)
    logs, data = _logs(fit, y, cut_points, unit, (mvpa_bout, inactive_bout), calendar_days, valid_day, draws, seed)
    return _labelled([log.days(tails) for log in logs], logs[0], data, level)


def activity_measures(
    fit: Fit,
    y: Data | None = None,
    *,
    cut_points: CutPoints = None,
    unit: str | None = None,
    mvpa_bout: Length = MVPA_BOUT,
    inactive_bout: Length = INACTIVE_BOUT,
    valid_day: Length = "16h",
    level: float = 0.9,
    draws: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Summarise the physical activity of a whole recording, in its average day.

    The measures are those of `activity_days`, with "mvpa_minutes" for moderate and vigorous activity together. Each
    time of day is averaged over the valid days on which the device was then worn. So people who took it off for
    different lengths of time can be compared. The intensity gradient is the mean of those of the valid days.

    Parameters
    ----------
    fit : Fit
        A fit of `SleepHSMM`.
    y : DataFrame, or a list or dict of them, optional
        New recordings, with the columns of the fitted ones. By default the fitted data are used.
    cut_points : three numbers, optional
        Where light, moderate and vigorous activity begin, as for `activity_days`. They must be given for counts.
    unit : {"mg", "g", "counts"}, optional
        What the activity is, as for `activity_days`.
    mvpa_bout, inactive_bout : str, timedelta or int
        The shortest bout of each kind, as a duration or a number of steps.
    valid_day : str or timedelta
        The least time that the device must be worn in a day for that day to count, such as "16h".
    level : float
        The probability that each interval holds, between 0 and 1.
    draws : int
        How many sequences of states to sample. The result is computed on each.
    seed : int or numpy.random.Generator, optional
        For the random numbers. By default the fit's own seed is used, so the result repeats.

    Returns
    -------
    pandas.DataFrame
        A row for each measure, and for each recording if there are several. It has the posterior "mean", "sd", "lower"
        and "upper", the "unit", and the "reason" if the measure cannot be given. The intervals show only the doubt
        about which steps were sleep.

    Raises
    ------
    ModelError
        If the fit is not of a `SleepHSMM`, an option is not valid, or counts have no cut points.
    DataError
        If new data do not match the fitted ones in their columns or time step.

    Warns
    -----
    DataWarning
        If the cut points seem to be on another scale than the activity.
    """
    tails = interval_tails(level)
    logs, data = _logs(fit, y, cut_points, unit, (mvpa_bout, inactive_bout), False, valid_day, draws, seed)
    return _labelled([log.measures(tails) for log in logs], logs[0], data, level)
