"""Series with many states, channels or groups, simulated without the package's own code."""

import numpy as np
import pandas as pd
from scipy.special import expit

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, switching
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.structure import Structure

BY_SUBJECT = "(1 | subject)"
BY_SUBJECT_MODELS = {
    "mean": hs.HSMM(2, emission=emissions.Gaussian(formula=BY_SUBJECT), dwell=dwell.Geometric()),
    "moves": hs.HSMM(2, dwell=dwell.Geometric(), switching=switching.Logit(BY_SUBJECT)),
}
DAILY_MODEL = hs.HSMM(
    2,
    emission={"step": emissions.Gamma(), "angle": emissions.VonMises()},
    dwell=dwell.Geometric(),
    switching=switching.Logit("s(hour, period=24)"),
)


def structure_of(model, y, covariates=None):
    data = model._recordings_(y, covariates)
    return Structure(resolve(model, data), data, priors=True, ordered=model.ordered)


def _path(states, steps, rng, mean_stay=20):
    return np.repeat(np.cumsum(rng.integers(1, states, steps)) % states, rng.geometric(1 / mean_stay, steps))[:steps]


def in_a_row(states, steps, *, gap=2.5, seed=0):
    """Normal values of sd 1, whose means are ``gap`` apart."""
    rng = np.random.default_rng(seed)
    return rng.normal(gap * _path(states, steps, rng, mean_stay=15))


def many_channels(states, channels, steps, *, correlated=False, seed=0):
    """Normal values whose means are standard normal, and whose sds are near 1."""
    rng = np.random.default_rng(seed)
    means, sds = rng.normal(size=(states, channels)), rng.uniform(0.6, 1.4, (states, channels))
    path, noise = _path(states, steps, rng), rng.standard_normal((steps, channels))
    for state in range(states if correlated else 0):
        correlation = np.corrcoef(rng.normal(size=(channels, 2 * channels)))
        noise[path == state] = noise[path == state] @ np.linalg.cholesky(correlation).T
    return means[path] + sds[path] * noise


def subjects(count, steps, *, varying, sd=0.5, seed=0):
    """Two states, whose "mean" or whose log odds of "moves" differ between subjects by a normal effect."""
    rng, recordings = np.random.default_rng(seed), {}
    for subject, effects in enumerate(rng.normal(0, sd, (count, 2))):
        leaving = expit(np.array([-2.2, -1.6]) + effects * (varying == "moves"))
        visited = (np.arange(steps) + (rng.random() < leaving[0] / leaving.sum())) % 2
        path = np.repeat(visited, rng.geometric(leaving[visited]))[:steps]
        recordings[f"s{subject:03}"] = rng.normal(3.0 * path + effects[path] * (varying == "mean"))
    return recordings


def daily_log_odds(hour):
    """Of leaving each of two states."""
    return np.array([-3 + 0.7 * np.exp(1.3 * np.cos(np.pi * (hour - 6) / 12)), -1.5 + np.sin(np.pi * hour / 6)])


def daily_track(fixes, seed=0):
    """Hourly steps and angles of an animal whose moves follow the time of day."""
    rng, hour, path = np.random.default_rng(seed), np.resize(np.arange(24.0), fixes), [0]
    leaves = rng.random(fixes) < expit(daily_log_odds(hour))
    for fix in range(1, fixes):
        path.append(path[-1] ^ int(leaves[path[-1], fix]))
    shape, scale, heading, concentration = np.array([[1.2, 0.1, 3, 0.5], [2, 0.6, 0, 2]])[path].T
    return pd.DataFrame({"step": rng.gamma(shape, scale), "angle": rng.vonmises(heading, concentration), "hour": hour})
