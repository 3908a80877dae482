"""The models and data of Hadj-Amar, Jewson and Fiecas, for benchmarks and tests."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors

REAL_DATA = Path(os.environ.get("HSMM_STAN_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))

_BELIEF = dwell.Prior(mean=[90, 24, 24], sd=[6, 18, 18])
ACTIVITY_DWELLS = {
    "geometric": dwell.Geometric(_BELIEF),
    "Poisson": dwell.Poisson(_BELIEF, threshold=[160, 40, 25]),
    "negative binomial": dwell.NegativeBinomial(_BELIEF, threshold=[250, 50, 50]),
}
ACTIVITY_EVIDENCES = [  # the dwell, the start, and the log evidence by bridge sampling on another program
    ("geometric", "flat", -1634.63),
    ("geometric", "stationary", -1634.86),
    ("negative binomial", "flat", -1636.50),
    ("negative binomial", "stationary", -1635.93),
    ("Poisson", "flat", -1727.17),
    ("Poisson", "stationary", -1726.63),
]
ACTIVITY_PARAMS = {
    "mean": [0.93, 3.17, 5.38],
    "sd": np.sqrt([0.47, 1.28, 0.54]),
    "dwell_mean": [89, 13, 10],
    "dwell_shape": [0.67, 0.71, 1.25],
    "switching": [[0, 0.5, 0.5], [0.2, 0, 0.8], [0.2, 0.8, 0]],
}
FIVE_STATE_PARAMS = {
    "mean": [1, 2, 3.5, 6, 10],
    "sd": [1, 0.5, 0.75, 1.5, 2.5],
    "dwell_mean": [3, 6, 26, 2, 5],
    "switching": (1 - np.eye(5)) / 4,
}
VAGUE_EMISSION = emissions.Gaussian(mean=priors.Normal(0, 10), variance=priors.InverseGamma(2, 0.5))


def activity_series(folder=REAL_DATA, *, fill=True):
    """The square root of the series of Huang et al. (2018), with its three gaps filled from their neighbours."""
    counts = pd.read_csv(folder / "activity" / "S16.csv")["activity"]
    return np.sqrt((counts.interpolate() if fill else counts).to_numpy())


def elk_tracks(folder=REAL_DATA):
    """The four elk of Morales et al. (2004), with steps in km."""
    table = pd.read_csv(folder / "movement" / "elk.csv")
    table[["Easting", "Northing"]] /= 1000
    return hs.movement.steps(table, x="Easting", y="Northing", subject="ID")


def activity_model(family, y, *, period=None, **options):
    """Section 6, or with a period, section 6.1."""
    shared = {"mean": priors.Normal(np.nanmean(y), 2), "variance": priors.InverseGamma(2, 0.5)}
    return hs.HSMM(
        ["rest", "moderate", "high"],
        emission=emissions.Gaussian(**shared)
        if period is None
        else emissions.Harmonic(period, coef=priors.Normal(0, 2), **shared),
        dwell=ACTIVITY_DWELLS[family],
        switching=priors.Dirichlet([[0, 112.25, 112.25], [0.74, 0, 2.96], [0.74, 2.96, 0]]),
        **options,
    )


def five_state_model(threshold=(10, 10, 30, 10, 10), **options):
    """Section 5."""
    return hs.HSMM(
        5, emission=VAGUE_EMISSION, dwell=dwell.Poisson(priors.Gamma(0.01, 0.01), threshold=threshold), **options
    )


def five_state_series(length=5000, *, long_dwell=26, seed=1):
    params = FIVE_STATE_PARAMS | {"dwell_mean": [3, 6, long_dwell, 2, 5]}
    return five_state_model().simulate(length, params, seed=seed)["y"].to_numpy()
