"""Simulation-based calibration (Talts et al., 2018) of HSMM.fit, with parameters that numpy draws."""

import numpy as np
import pandas as pd
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors

DRAWS, THINNING, BINS = 19, 6, 5
RATE = priors.Gamma(4, 1)
X = {"x": np.resize([-1.0, 0, 1, 0], 100)}


def _rate(rng):
    return rng.gamma(4, size=2)


def _mixture(rng):
    long = rng.gamma(12, size=2)
    return {
        "dwell_long_mean": 1 + long,
        "dwell_short_mean": 1 + long * rng.beta(2, 6, 2),
        "dwell_short_weight": rng.beta(2, 2, 2),
    }


# Each family with its priors, and a draw from those.
FAMILIES = {
    "geometric": (dwell.Geometric(RATE), lambda rng: {"dwell_mean": 1 + _rate(rng)}),
    "Poisson": (dwell.Poisson(RATE), lambda rng: {"dwell_mean": 1 + _rate(rng)}),
    "negative binomial": (
        dwell.NegativeBinomial(RATE),
        lambda rng: {"dwell_mean": 1 + _rate(rng), "dwell_shape": 1 / rng.gamma(2, 0.5, 2)},
    ),
    "zero-truncated Poisson": (
        dwell.ZeroTruncatedPoisson(RATE),
        lambda rng: {"dwell_mean": (r := _rate(rng)) / -np.expm1(-r)},
    ),
    "two Poissons": (dwell.PoissonMixture(priors.Gamma(12, 1), ratio=priors.Beta(2, 6)), _mixture),
    "free": (dwell.Free(priors.Beta(2, 5), threshold=2), lambda rng: {"dwell_hazard": rng.beta(2, 5, (2, 2))}),
    "covariate": (
        dwell.Poisson(RATE, formula="x", coef=priors.Normal(0, 0.4)),
        lambda rng: {"dwell_coef": np.column_stack([np.log(_rate(rng)), rng.normal(0, 0.4, 2)])},
    ),
}


def ranks(name, replicates, seed=1):
    """A row a data set, named for the method that fitted it, with each parameter's rank from 0 to DRAWS."""
    (family, draw), rng, rows = FAMILIES[name], np.random.default_rng(seed), []
    methods = []
    emission = emissions.Gaussian(mean=priors.Normal([0, 3], 0.7), variance=priors.InverseGamma(6, 5))
    model = hs.HSMM(2, emission=emission, dwell=family)
    while len(rows) < replicates:
        truth = {"mean": rng.normal([0, 3], 0.7), "sd": rng.gamma(6, 1 / 5, 2) ** -0.5} | draw(rng)
        if truth["mean"][0] < truth["mean"][1]:
            y = model.simulate(100, truth, covariates=X, seed=rng)["y"]
            fit = model.fit(y, covariates=X, chains=1, draws=DRAWS * THINNING, warmup=120, seed=rng)
            methods.append(fit.method)
            counts = {key: (fit._flat[key][::THINNING] < value).sum(axis=0) for key, value in truth.items()}
            rows.append(
                {f"{key}{list(i)}": rank for key, values in counts.items() for i, rank in np.ndenumerate(values)}
            )
    return pd.DataFrame(rows, index=pd.Index(methods, name="method"))


def p_values(table):
    """Of a chi-squared test of uniformity for each parameter."""
    return table.apply(lambda column: stats.chisquare(np.bincount(column * BINS // (DRAWS + 1), minlength=BINS)).pvalue)
