"""Simulated recordings, to try the package on."""

import numpy as np
import pandas as pd
from scipy.special import expit

from hsmm_stan._checks import generator, whole_number
from hsmm_stan._types import Seed

__all__ = ["activity", "fixes"]


def activity(days: int = 7, *, seed: Seed = 0) -> pd.DataFrame:
    """Simulate the activity of a person who wears a device on the wrist.

    They rest from about 23:00 to 07:00, and alternate between two more active states by day in stays of about an hour.
    The square root of the activity is close to normal in each state.

    Parameters
    ----------
    days : int
        The length of the recording, which starts at noon on 4 March 2024.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        A row for every five minutes, indexed by time, with the mean "activity" and the true "state", which is "rest",
        "moderate" or "high".

    Raises
    ------
    ModelError
        If `days` is not a whole number from 1 to 3,650.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> hs.examples.activity(days=2).shape
    (576, 2)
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


def fixes(animals: int = 3, days: int = 20, *, seed: Seed = 0) -> pd.DataFrame:
    """Hourly GPS fixes of simulated animals that are either "encamped" or "exploring".

    An animal sets off most often around 06:00, and settles most readily about 1 km from a river that runs north.

    Parameters
    ----------
    animals, days : int
        How many animals there are, and for how long each is followed.
    seed : int, optional
        The same seed gives the same fixes.

    Returns
    -------
    pandas.DataFrame
        With "ID", "time", "x" and "y" in km, "dist_water" in km, and the true "state". The times are a little late,
        and about one fix in thirty has failed and has no row.

    Raises
    ------
    ModelError
        If `animals` or `days` is not a positive whole number, or is too large.
    """
    rng, tables = generator(seed), []
    times = pd.date_range("2024-05-01", periods=24 * whole_number("days", days, most=3650), freq="h")
    for number in range(whole_number("animals", animals, most=1000)):
        place, heading, moving, rows = complex(rng.normal(0, 2), 8 * number), rng.uniform(-np.pi, np.pi), False, []
        for hour in times.hour:
            water = abs(place.real)
            settling, leaving = -2.4 + 2.2 * np.exp(-((water - 1) ** 2)), -2.4 + 1.4 * np.cos(np.pi * (hour - 6) / 12)
            moving ^= bool(rng.random() < expit(settling if moving else leaving))
            rows.append((place.real, place.imag, water, "exploring" if moving else "encamped"))
            heading += rng.vonmises(0, 2.5) if moving else rng.vonmises(np.pi, 0.6)
            if abs(place.real) > 4 and np.cos(heading) * place.real > 0:  # It turns back at the edge of the valley.
                heading = np.pi - heading
            place += (rng.gamma(3, 0.2) if moving else rng.gamma(1.5, 0.04)) * np.exp(1j * heading)
        table = pd.DataFrame(rows, columns=["x", "y", "dist_water", "state"]).round(4)
        table.insert(0, "time", times + pd.to_timedelta(rng.integers(0, 90, len(times)), "s"))
        table.insert(0, "ID", f"A{number + 1}")
        tables.append(table[rng.random(len(table)) > 1 / 30])
    frame = pd.concat(tables, ignore_index=True)
    frame.attrs["simulated"] = True
    return frame
