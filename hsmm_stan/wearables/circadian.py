"""Measures of the daily rhythm of rest (Huang et al., 2018), computed on each of many sampled paths of states."""

import numpy as np
import pandas as pd

from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, Covariates, Data, Rest, Seed
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError
from hsmm_stan.results.fit import Fit
from hsmm_stan.wearables import clock

UNITS = {
    "rest_per_day": "hours",
    "centre_of_rest": "hour of day",
    "stay_at_rest": "probability a step",
    "rhythm_index": "0 to 1",
    "dichotomy_index": "percent",
}
LONGEST_UNSEEN = 3.0  # hours of the clock at which nothing was ever observed


def profiles(member: Array, data: Recordings) -> tuple[Array, Array]:
    """Times of day in hours, and the share of observed steps at each for which each row of ``member`` is true."""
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
    """The "probability" of each state at each time of day, with "lower" and "upper" bounds, by state and hour."""
    data, tails = fit._recordings_(y, covariates), interval_tails(level)
    paths, frames = fit._paths_(data, draws, seed), {}
    for number, state in enumerate(fit.states):
        times, shares = profiles(paths == number, data)
        lower, upper = np.quantile(shares, tails, axis=0)
        columns = {"probability": shares.mean(axis=0), "lower": lower, "upper": upper}
        frames[state] = pd.DataFrame(columns, index=pd.Index(times, name="hour"))
    return pd.concat(frames, names=["state"])


def centre_of(profile: Array) -> float:
    """The hour at the centre of gravity of the day that is centred on the profile's mean direction."""
    hours = (np.arange(len(profile)) + 0.5) * 24 / len(profile)
    direction = np.angle(profile @ np.exp(2j * np.pi * hours / 24)) * 12 / np.pi
    offsets = (hours - direction + 12) % 24 - 12
    return float((direction + profile @ offsets / max(profile.sum(), 1e-300)) % 24)


def rhythm_index(profile: Array, centre: float) -> float:
    """1 if all rest falls in one block at the same time each day, and 0 if it is as likely at any hour."""
    amount, edges = 24 * profile.mean(), np.linspace(-24, 48, 3 * len(profile) + 1)
    if not 0 < amount < 24:
        return 0.0
    cumulative = np.r_[0, np.cumsum(np.tile(profile, 3))] * 24 / len(profile)
    inside = np.diff(np.interp([centre - amount / 2, centre + amount / 2], edges, cumulative))[0]
    return float(24 / (24 - amount) * (inside / amount - amount / 24))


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
    """Rest per day, its centre, the probability of staying at rest, the rhythm index and the dichotomy index I<O,
    each with its posterior "mean", "sd", "lower", "upper" and "unit".

    ``rest`` names the resting state or states, by default the least active. Only observed steps count. An interval
    of the centre that crosses midnight runs below 0 or above 24.
    """
    data, tails = fit._recordings_(y, covariates), interval_tails(level)
    resting = np.isin(fit._paths_(data, draws, seed), clock.rest_states(fit, rest))
    _, shares = profiles(resting, data)
    activity = data.values[:, 0]
    seen = ~np.isnan(activity)
    pairs = np.flatnonzero(seen[:-1] & seen[1:] & (data.position[1:] > 0))
    rows = []
    for at_rest, profile in zip(resting, shares, strict=True):
        quiet, active = activity[seen & at_rest], activity[seen & ~at_rest]
        if len(quiet) and len(active) and at_rest[pairs].any():
            centre, staying = centre_of(profile), at_rest[pairs + 1][at_rest[pairs]].mean()
            dichotomy = 100 * np.mean(quiet <= np.median(active))
            rows.append([24 * profile.mean(), centre, staying, rhythm_index(profile, centre), dichotomy])
    if len(rows) < draws / 2:
        raise DataError(
            "The recording is decoded as all rest or no rest, so it has no rhythm. Check rest= and the fit."
        )
    table = pd.DataFrame(rows, columns=list(UNITS))
    typical = centre_of(shares.mean(axis=0))
    offsets = (table["centre_of_rest"] - typical + 12) % 24 - 12
    table["centre_of_rest"] = offsets - offsets.mean() + (typical + offsets.mean()) % 24
    lower, upper = table.quantile(list(tails)).to_numpy()
    columns = {
        "mean": table.mean(),
        "sd": table.std(ddof=0),
        "lower": lower,
        "upper": upper,
        "unit": list(UNITS.values()),
    }
    return pd.DataFrame(columns).rename_axis("measure")
