"""Two-state tracks whose fixes are thinned and blurred, and the straight lines that are the usual way to mend them."""

import numpy as np
import pandas as pd

import hsmm_stan as hs

START = pd.Timestamp("2024-05-01")
MODEL = hs.HSMM(
    ["encamped", "exploring"],
    emission={"step": hs.emissions.Gamma(), "angle": hs.emissions.VonMises()},
    dwell=hs.dwell.Geometric(),
)
TRUTH = {
    "step_mean": [80, 600],  # metres in an hour
    "step_sd": [55, 350],
    "angle_mean": [0, 0],
    "angle_concentration": [0.3, 3],
    "dwell_mean": [12, 8],
}


def true_track(steps, seed):
    """The place at each hour, and the state of the step that leaves it."""
    moves = MODEL.simulate(steps, TRUTH, seed=seed)
    places = np.r_[0, np.cumsum(moves["step"] * np.exp(1j * np.cumsum(moves["angle"])))][:steps]
    times = pd.date_range(START, periods=steps, freq="h")
    return pd.DataFrame({"time": times, "x": places.real, "y": places.imag, "state": moves["state"]})


def lines_at(table, hours):
    """Where the straight lines between the rows of a table are, so many hours after the start."""
    known = (table["time"] - START) / pd.Timedelta("1h")
    places = {axis: np.interp(hours, known, table[axis]) for axis in "xy"}
    return pd.DataFrame({"time": START + pd.to_timedelta(hours, "h").round("s"), **places})


def observed(track, rate, error, seed, *, scheduled=False):
    """So many fixes an hour, at random times or in a random share of the hourly slots, with normal errors."""
    rng, last = np.random.default_rng(seed), len(track) - 1
    count = round(rate * last) - 1
    inner = rng.choice(np.arange(1, last), count, replace=False) if scheduled else rng.uniform(0, last, count)
    table = lines_at(track, np.r_[0.0, np.sort(inner), last]).drop_duplicates("time")
    table[["x", "y"]] += rng.normal(0, error, (len(table), 2))
    return table


def interpolated(table):
    """The steps between the hourly points of straight lines through the fixes.

    A row within one line has no turn at all. Those angles are left out, or they would make a state of their own.
    """
    hours = np.arange((table["time"].iloc[-1] - START) // pd.Timedelta("1h") + 1.0)
    track = hs.movement.steps(lines_at(table, hours), time="time")["track"]
    return {"track": track.assign(angle=track["angle"].mask(track["angle"].abs() < 1e-9))}
