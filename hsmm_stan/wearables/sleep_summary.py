"""The sleep of a whole recording: averages over its complete nights, and its regularity over its valid days."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import interval_tails, one_of, warn
from hsmm_stan._types import Array, Data, Length, Seed
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.intervals import with_level
from hsmm_stan.wearables import circadian, sleep_habits, sleep_log
from hsmm_stan.wearables.sleep_log import SleepLog

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
FREE_NIGHTS = ("Fri", "Sat")
UNITS = {
    **circadian.UNITS,
    "onset": "hour of day",
    "offset": "hour of day",
    "midpoint": "hour of day",
    "total_sleep_hours": "hours a night",
    "waso_minutes": "minutes a night",
    "awakenings": "a night",
    "efficiency": "percent",
    "latency_minutes": "minutes",
    "naps": "a day",
    "nap_hours": "hours a day",
    "sleep_per_day": "hours",
    "sleep_regularity_index": "-100 to 100",
    "social_jet_lag": "hours",
    **sleep_habits.UNITS,
}
_NEEDS = {
    "latency_minutes": "It needs bed times, from a diary or from markers.",
    **dict.fromkeys(("sleep_per_day", *circadian.UNITS), "It needs valid days with sleep that cover the clock."),
    "sleep_regularity_index": "It needs at least three valid days in a row.",
    "social_jet_lag": "It needs a complete free night and a complete work night.",
    "dichotomy_index": "It needs a complete night, and movement in most of the time out of bed.",
    **sleep_habits.NEEDS,
}


def _clock_hours(log: SleepLog, epochs: Array) -> Array:
    """Return the hours of times (paths, days), on the wall's clock and counted from the midnight before each day."""
    local = log.edges.tz_localize(None)
    hours = np.interp(epochs, np.arange(len(local)), (local - log.dates[0]) / pd.Timedelta(hours=1))
    return hours - ((log.dates - log.dates[0]) / pd.Timedelta(hours=1)).to_numpy()


def _mean(values: Array, days: Array) -> Array:
    return pd.DataFrame(values[:, days]).mean(axis=1).to_numpy(dtype=float)


def _regularity(log: SleepLog) -> Array | float:
    """Measure, after Phillips et al. (2017), how often the wearer is in the same state 24 hours later, from -100 to
    100.
    """
    lag, asleep = round(24 / log.hours), log.scored.asleep
    pairs = np.flatnonzero(log.counted[:-lag] & log.counted[lag:])
    return 200 * (asleep[:, pairs] == asleep[:, pairs + lag]).mean(axis=1) - 100 if len(pairs) >= 1.5 * lag else np.nan


def _round_the_clock(log: SleepLog) -> dict[str, Any]:
    counted, asleep = replace(log.epochs, values=np.where(log.counted, 0.0, np.nan)[:, None]), log.scored.asleep
    try:
        table = circadian.rest_draws(circadian.with_awakenings(asleep, counted), counted)
    except DataError:
        return {}
    return {"sleep_per_day": 24 * circadian.profiles(asleep, counted)[1].mean(axis=1), **table}


def weekdays(names: Sequence[str]) -> list[int]:
    return [
        WEEKDAYS.index(one_of("free_nights", name, WEEKDAYS)) for name in ([names] if isinstance(names, str) else names)
    ]


def _dichotomy(log: SleepLog) -> Array:
    """Compute the dichotomy index over the days with a complete night.

    Time in bed is as reported, or else from onset to offset.
    """
    activity, used = log.epochs.values[:, 0], log.worn & log.complete[log.day]
    ends = [
        np.where(np.isnan(reported), log.draws[name], reported)
        for reported, name in zip(log.in_bed, ("onset", "offset"), strict=True)
    ]
    indexes = []
    for starts, stops in zip(*(each[:, log.complete] for each in ends), strict=True):
        in_bed = np.zeros(len(activity), bool)
        for start, stop in zip(starts[~np.isnan(starts + stops)], stops[~np.isnan(starts + stops)], strict=True):
            in_bed[int(start) : int(stop)] = True
        indexes.append(circadian.dichotomy_index(activity[in_bed & log.worn], activity[used & ~in_bed]))
    return np.array(indexes)


def _over_nights(log: SleepLog, by_night: dict[str, Array], free_nights: Sequence[str]) -> dict[str, Array]:
    """Return the measures of the complete nights together, from those of each night (paths, days).

    The values of a time of day have their mean between 0 and 24, and do not wrap at midnight.
    """
    free, times = np.isin(log.evenings.day_of_week, weekdays(free_nights)), ("onset", "offset", "midpoint")
    by_night = by_night | {name: _clock_hours(log, by_night[name]) for name in times}
    table = {name: _mean(values, log.complete) for name, values in by_night.items()}
    table |= {name: table[name] - 24 * (pd.Series(table[name]).mean() // 24) for name in times}
    onsets, offsets, sleep = (by_night[name][:, log.complete] for name in ("onset", "offset", "total_sleep_hours"))
    table |= sleep_habits.habit_draws(onsets, offsets, sleep, free[log.complete], len(set(weekdays(free_nights))))
    on_free, on_others = (_mean(by_night["midpoint"], log.complete & nights) for nights in (free, ~free))
    return table | {"social_jet_lag": on_free - on_others}


def summarised(log: SleepLog, free_nights: Sequence[str], tails: tuple[float, float]) -> pd.DataFrame:
    """Return the table of ``sleep_measures``.

    A measure of the nights is computed from the values that `nights` lists. The few paths that join a night to a
    nap then widen its interval, and do not drag it away from the nights that the reader sees.
    """
    draws = pd.DataFrame(_round_the_clock(log) | _over_nights(log, log.draws, free_nights))
    draws = draws.assign(sleep_regularity_index=_regularity(log), dichotomy_index=_dichotomy(log))
    draws = draws.reindex(columns=list(UNITS))
    listed = pd.DataFrame(_over_nights(log, log.listed, free_nights)).iloc[0]
    listed = listed.drop(["naps", "nap_hours"])  # The median of a rare event is zero.
    # The sleep of the whole day rises with that of its night, or it could seem the less of the two.
    raised = listed["total_sleep_hours"] - draws["total_sleep_hours"].mean()
    listed["sleep_per_day"] = draws["sleep_per_day"].mean() + raised * log.scored.placed_ends
    on_clock = [name for name in listed.index if UNITS[name] == "hour of day"]
    draws[on_clock] += 24 * ((listed[on_clock] - draws[on_clock].mean()) / 24).round().fillna(0)
    table = circadian.summary_of(draws, UNITS, tails)
    table["mean"] = listed.reindex(table.index).fillna(table["mean"]).where(table["mean"].notna())
    table["lower"], table["upper"] = table[["mean", "lower"]].min(axis=1), table[["mean", "upper"]].max(axis=1)
    needs = [_NEEDS.get(name, "It needs a complete night.") for name in table.index]
    return table.assign(reason=np.where(table["mean"].isna(), needs, ""))


def sleep_measures(
    fit: Fit,
    y: Data | None = None,
    *,
    valid_day: Length = "16h",
    free_nights: Sequence[str] = FREE_NIGHTS,
    level: float = 0.9,
    draws: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Summarise the sleep of a whole recording.

    The measures of `nights` are averaged over the complete nights. The valid days give those of `rest_measures`, the
    hours of "sleep_per_day" with naps, and the "sleep_regularity_index", which is 100 if the wearer is always in the
    same state 24 hours later and 0 if only half of the time. "social_jet_lag" is the mean midpoint of sleep on free
    nights less that on other nights, in hours. "chronotype" is the midpoint on free nights, corrected for the sleep
    that they repay (MSFsc). Those that end in "_sd" are standard deviations from night to night.

    Parameters
    ----------
    fit : Fit
        A fit of `SleepHSMM`.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    valid_day : str or timedelta
        The least time that the device must be worn in a day for that day to count, such as "16h".
    free_nights : list of str
        The evenings before days without work, as "Mon" to "Sun".
    level : float
        The probability that each interval holds, between 0 and 1.
    draws : int
        How many sequences of states to sample. The result is computed on each.
    seed : int or numpy.random.Generator, optional
        For the random numbers. By default the fit's own seed is used, so the result repeats.

    Returns
    -------
    pandas.DataFrame
        A row for each measure, and for each recording if there are several. It has the "mean", which
        for a measure of the nights comes from those that `nights` lists, the posterior "sd", "lower" and "upper", the
        "unit", and the "reason" if the measure cannot be given.

    Raises
    ------
    ModelError
        If the fit is not of a `SleepHSMM`, or an option is not valid.
    DataError
        If new data do not match the fitted ones in their columns, time step or covariates.

    Warns
    -----
    DataWarning
        If a diary or a marker disagrees with the sleep that was found.
    """
    data, tails = fit._recordings_(y), interval_tails(level)
    logs = sleep_log.logs(fit, data, valid_day=valid_day, draws=draws, seed=seed)
    if doubtful := [date for log in logs for date in log.dates[log.disagrees].strftime("%Y-%m-%d")]:
        warn(
            f"The reported time in bed is far from the sleep that was found on {', '.join(doubtful)}. The averages of "
            "latency and efficiency still use it, so check the diary or the markers.",
            DataWarning,
        )
    tables = [summarised(log, free_nights, tails) for log in logs]
    return with_level(sleep_log.stacked(tables, data), level)


def days(fit: Fit, y: Data | None = None, *, valid_day: Length = "16h") -> pd.DataFrame:
    """List the days of a recording, with how long the device was worn and whether each day counts.

    A day is the 24 hours centred on the wearer's usual time of sleep. The sleep measures leave out days that are not
    valid.

    Parameters
    ----------
    fit : Fit
        A fit of `SleepHSMM`.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    valid_day : str or timedelta
        The least time that the device must be worn in a day for that day to count, such as "16h".

    Returns
    -------
    pandas.DataFrame
        A row for each day, under the same date as its night. It has the day's "start", "worn_hours", "off_wrist_hours",
        "missing_hours" and "sleep_hours", and whether it is "valid" or else "why_invalid".

    Raises
    ------
    ModelError
        If the fit is not of a `SleepHSMM`.
    DataError
        If new data do not match the fitted ones in their columns, time step or covariates.
    """
    data = fit._recordings_(y)
    return sleep_log.stacked([log.days() for log in sleep_log.logs(fit, data, valid_day=valid_day)], data)
