"""An autoregression across a gap, summed over every path of states."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions

MEAN, SD, LAG, STAY = np.array([0, 4]), np.array([0.5, 1.5]), np.array([0.8, 0.3]), 20
PARAMS = {"mean": MEAN, "sd": SD, "ar": LAG[:, None], "dwell_mean": STAY}


def exact_log_likelihood(before, after, gap, at_switch):
    """Of two values with ``gap`` missing steps between them, summed over every path of states."""
    paths = np.array(list(itertools.product((0, 1), repeat=gap + 2)))
    moved = np.diff(paths) != 0
    logs = np.log(0.5) + np.where(moved, np.log(1 / STAY), np.log1p(-1 / STAY)).sum(axis=1)
    logs += stats.norm.logpdf(before, MEAN, SD / np.sqrt(1 - LAG**2))[paths[:, 0]]
    mean, variance = before, 0
    for state, switched in zip(paths.T[1:], moved.T, strict=True):
        if at_switch == "restart":  # A stationary lag leads to a stationary value.
            mean = np.where(switched, MEAN[state], mean)
            variance = np.where(switched, (SD**2 / (1 - LAG**2))[state], variance)
        mean, variance = MEAN[state] + LAG[state] * (mean - MEAN[state]), LAG[state] ** 2 * variance + SD[state] ** 2
    return logsumexp(logs + stats.norm.logpdf(after, mean, np.sqrt(variance)))


def switching_error(gap, replicates, at_switch="drift"):
    """The exact log likelihood less the package's, for one gap, over simulated pairs of values."""
    model = hs.HSMM(2, emission=emissions.Gaussian(ar=1, at_switch=at_switch), dwell=dwell.Geometric())
    y = model.simulate(replicates * 30, PARAMS, seed=gap)["y"].to_numpy().reshape(replicates, -1)
    errors = [
        exact_log_likelihood(row[0], row[gap + 1], gap, at_switch)
        - model.log_likelihood([row[0], *[np.nan] * gap, row[gap + 1]], PARAMS)
        for row in y
    ]
    sizes = {"error": np.mean(errors), "size": np.mean(np.abs(errors)), "largest": np.abs(errors).max()}
    return {"at_switch": at_switch, "gap": gap} | sizes
