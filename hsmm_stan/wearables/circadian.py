"""Measures of the daily rhythm of rest (Huang et al., 2018), computed on each of many sampled paths of states."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from hsmm_stan import recursion
from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, Covariates, Data, Rest, Seed
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import ScoresSleep
from hsmm_stan.results.intervals import with_level
from hsmm_stan.wearables import clock

UNITS = {
    "rest_per_day": "hours",
    "centre_of_rest": "hour of day",
    "stay_at_rest": "probability a step",
    "rhythm_index": "0 to 1",
    "dichotomy_index": "percent",
}
LONGEST_UNSEEN = 3.0  # hours of the clock at which nothing was ever observed
BRIEF = 0.25  # A bout of rest or of waking under so many hours does not begin or end a night.
SHORTEST_IN_BED = 3  # A period of rest under so many hours is a nap, and not time in bed.


def profiles(member: Array, data: Recordings) -> tuple[Array, Array]:
    """Return times of day in hours, and the share of observed steps at each for which each row of ``member``
    is true.
    """
    hours = clock.hours_of(clock.local_times(data))
    bins = int(np.clip(round(24 / clock.step_hours(data)), 1, 1440))
    seen = data.observed
    which = (hours[seen] * bins / 24 + 1e-6).astype(int) % bins
    counts, times = np.bincount(which, minlength=bins), np.arange(bins) * 24 / bins
    covered = times[counts > 0]
    if bins < 8 or not len(covered) or np.diff(covered, append=covered[0] + 24).max() - 24 / bins > LONGEST_UNSEEN:
        raise DataError(
            "Daily measures need steps of at most 3 hours and observations all round the clock, but there are "
            f"more than {LONGEST_UNSEEN:g} hours of the day with none. Use a longer recording."
        )
    shares = [np.bincount(which, row[seen], bins)[counts > 0] / counts[counts > 0] for row in member]
    return times, np.array([np.interp(times, covered, share, period=24) for share in shares])


def daily_profile(
    fit: Fit,
    y: Data | None = None,
    *,
    covariates: Covariates = None,
    level: float = 0.9,
    draws: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Give the average day, as the probability of each state at each time of day.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    covariates : DataFrame, or a list or dict of them, optional
        The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
    level : float
        The probability that each interval holds, between 0 and 1.
    draws : int
        How many sequences of states to sample. The result is computed on each.
    seed : int or numpy.random.Generator, optional
        For the random numbers. By default the fit's own seed is used, so the result repeats.

    Returns
    -------
    pandas.DataFrame
        The "probability" with its "lower" and "upper" bounds, indexed by "state" and by "hour" from 0 to 24.

    Raises
    ------
    DataError
        If the data have no dates and times, or more than 3 hours of the clock were never observed.
    """
    data, tails = fit._recordings_(y, covariates), interval_tails(level)
    paths, frames = fit._paths_(data, draws, seed), {}
    for number, state in enumerate(fit.states):
        times, shares = profiles(paths == number, data)
        lower, upper = np.quantile(shares, tails, axis=0)
        columns = {"probability": shares.mean(axis=0), "lower": lower, "upper": upper}
        frames[state] = pd.DataFrame(columns, index=pd.Index(times, name="hour"))
    return with_level(pd.concat(frames, names=["state"]), level)


def centre_of(profile: Array) -> float:
    """Return the hour at the centre of gravity of the day that is centred on the profile's mean direction."""
    hours = (np.arange(len(profile)) + 0.5) * 24 / len(profile)
    direction = np.angle(profile @ np.exp(2j * np.pi * hours / 24)) * 12 / np.pi
    offsets = (hours - direction + 12) % 24 - 12
    return float((direction + profile @ offsets / max(profile.sum(), 1e-300)) % 24)


def rhythm_index(profile: Array, centre: float) -> float:
    """Return 1 if all rest falls in one block at the same time each day, and 0 if it is as likely at any hour."""
    amount, edges = 24 * profile.mean(), np.linspace(-24, 48, 3 * len(profile) + 1)
    if not 0 < amount < 24:
        return 0.0
    cumulative = np.r_[0, np.cumsum(np.tile(profile, 3))] * 24 / len(profile)
    inside = np.diff(np.interp([centre - amount / 2, centre + amount / 2], edges, cumulative))[0]
    return float(24 / (24 - amount) * (inside / amount - amount / 24))


def rest_periods(resting: Array, shortest: float, longest_awakening: float) -> list[tuple[int, int]]:
    """Return the first step, and the one after the last, of bouts of at least ``shortest`` steps joined across short
    gaps.
    """
    first, steps = recursion.stays(resting)
    kept = resting[first] & (steps >= shortest)
    periods: list[tuple[int, int]] = []
    for start, end in zip(first[kept], (first + steps)[kept], strict=True):
        joined = periods and (~resting[periods[-1][1] : start]).sum() <= longest_awakening
        periods.append((periods.pop()[0] if joined else start, end))
    return periods


def dichotomy_index(in_bed: Array, out_of_bed: Array) -> float:
    """Compute I<O of Minors et al. (1996): the percentage of the activity in bed that is below its median out of bed.

    It is NaN if that median is the least that was recorded, since nothing could then be below it.
    """
    if (
        not len(in_bed)
        or not len(out_of_bed)
        or (median := np.median(out_of_bed)) <= min(in_bed.min(), out_of_bed.min())
    ):
        return np.nan
    return float(100 * np.mean(in_bed < median))


def _dichotomy(resting: Array, data: Recordings) -> float:
    """Bed is the periods of rest of three hours or more, with their awakenings. Rest alone is low by definition."""
    hour, in_bed = 1 / clock.step_hours(data), np.zeros(len(resting), bool)
    for rows in map(data.rows_of, range(len(data.indexes))):
        for start, end in rest_periods(resting[rows], BRIEF * hour, hour):
            in_bed[rows][start:end] = end - start >= SHORTEST_IN_BED * hour
    activity, seen = data.values[:, 0], ~np.isnan(data.values[:, 0])
    return dichotomy_index(activity[seen & in_bed], activity[seen & ~in_bed])


def summary_of(draws: pd.DataFrame, units: dict[str, str], tails: tuple[float, float]) -> pd.DataFrame:
    """Return a row for each column of draws. A measure that most draws lack is NaN."""
    draws = draws.mask(np.broadcast_to(draws.count() < len(draws) / 2, draws.shape))
    lower, upper = draws.quantile(list(tails)).to_numpy()
    columns = {"mean": draws.mean(), "sd": draws.std(ddof=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns).assign(unit=list(units.values())).rename_axis("measure")


def with_awakenings(asleep: Array, data: Recordings) -> Array:
    """Return the rest of a sleep model (paths, steps): its sleep, and awakenings of under a quarter of an hour."""
    width = round(BRIEF / clock.step_hours(data)) | 1
    return minimum_filter1d(maximum_filter1d(asleep, width), width)


def rest_draws(resting: Array, data: Recordings) -> pd.DataFrame:
    """Compute all the measures but the dichotomy index, with a row for each path.

    It is NaN for a path that is all rest or has none.
    """
    _, shares = profiles(resting, data)
    seen = ~np.isnan(data.values[:, 0])
    pairs = np.flatnonzero(seen[:-1] & seen[1:] & (data.position[1:] > 0))
    rows = np.full((len(resting), 4), np.nan)
    for row, at_rest, profile in zip(rows, resting, shares, strict=True):
        if (seen & ~at_rest).any() and at_rest[pairs].any():
            centre, staying = centre_of(profile), at_rest[pairs + 1][at_rest[pairs]].mean()
            row[:] = 24 * profile.mean(), centre, staying, rhythm_index(profile, centre)
    if np.isnan(rows[:, 0]).mean() > 0.5:
        raise DataError(
            "The recording is decoded as all rest or no rest, so it has no rhythm. Check rest= and the fit."
        )
    table = pd.DataFrame(rows, columns=list(UNITS)[:4])
    typical = centre_of(shares.mean(axis=0))
    offsets = (table["centre_of_rest"] - typical + 12) % 24 - 12
    return table.assign(centre_of_rest=offsets - offsets.mean() + (typical + offsets.mean()) % 24)


def rest_measures(
    fit: Fit,
    y: Data | None = None,
    *,
    rest: Rest = None,
    covariates: Covariates = None,
    level: float = 0.9,
    draws: int = 200,
    seed: Seed = None,
) -> pd.DataFrame:
    """Measure the amount, the timing and the regularity of rest (Huang et al., 2018).

    Only observed steps count. The rest of a sleep model is its sleep with the awakenings of under 15 minutes, and its
    time off the wrist is left out. The measures are these:

    - "rest_per_day" is the hours of rest in the average day.
    - "centre_of_rest" is the hour of the day about which rest is centred. An interval that crosses midnight runs below
      0 or above 24.
    - "stay_at_rest" is the probability that a step of rest is followed by another.
    - "rhythm_index" is 1 if all rest falls in one block at the same time each day, and 0 if it is as likely at any
      hour.
    - "dichotomy_index" is the percentage of the activity in bed that is below the median out of bed, where bed is any
      period of rest of three hours or more. It is NaN if there is no such period, or if most of the other time has no
      activity.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    rest : str, int or list, optional
        The state or states that count as rest. By default it is "sleep" for a `SleepHSMM`, and otherwise the state in
        which the first column of the data is lowest.
    covariates : DataFrame, or a list or dict of them, optional
        The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
    level : float
        The probability that each interval holds, between 0 and 1.
    draws : int
        How many sequences of states to sample. The result is computed on each.
    seed : int or numpy.random.Generator, optional
        For the random numbers. By default the fit's own seed is used, so the result repeats.

    Returns
    -------
    pandas.DataFrame
        A row for each measure, with its posterior "mean", "sd", "lower" and "upper", and its "unit".

    Raises
    ------
    DataError
        If the data have no dates and times, do not go round the clock, or are decoded as all rest or none.
    ModelError
        If `rest` does not name some, but not all, of the states.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
    >>> fit = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1)
    >>> round(hs.wearables.rest_measures(fit).loc["rest_per_day", "mean"])
    8
    """
    tails = interval_tails(level)
    table = rest_by_path(fit, fit._recordings_(y, covariates), rest, draws, seed)
    return with_level(summary_of(table, UNITS, tails), level)


def rest_by_path(fit: Fit, data: Recordings, rest: Rest, draws: int, seed: Seed) -> pd.DataFrame:
    """Compute the measures of rest on a path from each of some evenly chosen draws of the parameters."""
    paths = fit._paths_(data, draws, seed)
    resting = np.isin(paths, clock.rest_states(fit, rest))
    if isinstance(fit, ScoresSleep):
        off_wrist = (paths == fit.states.index("off_wrist")).mean(axis=0) > 0.5
        data = replace(data, values=np.where(off_wrist[:, None], np.nan, data.values[:, :1]))
        resting = with_awakenings(resting, data) if rest in (None, "sleep", ["sleep"]) else resting
    return rest_draws(resting, data).assign(dichotomy_index=[_dichotomy(path, data) for path in resting])
