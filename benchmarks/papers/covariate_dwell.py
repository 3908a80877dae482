"""The studies of Rojas-Salazar, Schliep, Wikle and Hawkey on durations that depend on covariates."""

import time

import numpy as np
import pandas as pd
from scipy import signal

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan import dwell, emissions
from hsmm_stan.models.hsmm.subsampling_moves import update_gaussians
from tests.simulators import cases

# Their Tables 1, 2 and 4: the intercept, acceleration, distance run and distance from the centre, in each half.
HALVES = np.array(
    [
        [[3.42, -0.27, 0.21, -0.11], [3.34, 0.09, -0.27, -0.03], [3.79, -0.74, -0.64, -0.09]],
        [[4.17, 0.52, 0.09, 0.34], [3.32, -1.85, 0.34, -0.14], [3.92, -0.13, 0.03, -0.10]],
    ]
)
REFEREE = {
    "mean": [133.6, 150.5, 165],
    "sd": np.sqrt([59.7, 14.2, 28.1]),
    "switching": [[0, 0.91, 0.09], [0.56, 0, 0.44], [0.03, 0.97, 0]],
    "dwell_coef": np.hstack([HALVES[0], HALVES[1] - HALVES[0]]),
}
MATCH = hs.HSMM(
    3,
    dwell=dwell.ZeroTruncatedPoisson(formula="(trailing_mean(acceleration, 20) + run + centre) * half"),
    start="uniform",
)
RESTART = {"ar": 1, "at_switch": "restart"}


def autoregression(rng, persistence, size):
    """Stationary, with unit variance."""
    noise = rng.standard_normal(size)
    return signal.lfilter([1], [1, -persistence], np.r_[noise[0], np.sqrt(1 - persistence**2) * noise[1:]])


def match(seed):
    """Two halves of 2,700 seconds."""
    rng, covariates = np.random.default_rng(seed), []
    for half in (0, 1):
        run = np.cumsum(rng.gamma(2, size=2700))
        columns = {"acceleration": 0.7 * rng.standard_normal(2700), "run": (run - run.mean()) / run.std()}
        covariates.append(pd.DataFrame(columns | {"centre": autoregression(rng, 0.95, 2700), "half": half}))
    return [MATCH.simulate(2700, REFEREE, covariates=x, seed=rng)["y"] for x in covariates], covariates


def speed():
    """One match with default settings. The target is about 180 seconds."""
    y, covariates = match(0)
    begin = time.perf_counter()
    fit = MATCH.fit(y, covariates=covariates, seed=1)
    taken, summary = time.perf_counter() - begin, fit.summary()
    measures = {"seconds": taken, "R-hat": summary["r_hat"].max(), "least bulk ESS": summary["ess_bulk"].min()}
    return [measures | {"multivariate PSRF": fit.multivariate_psrf(), "warnings": len(fit.warnings)}]


def coverage(replicates):
    """The share of the 24 dwell coefficients of each match that lie in their intervals."""
    levels = []
    for seed in range(replicates):
        y, covariates = match(seed)
        fit = MATCH.fit(y, covariates=covariates, seed=1, chains=2, draws=200, warmup=120)
        levels.append((fit._flat["dwell_coef"] < REFEREE["dwell_coef"]).mean(axis=0))
    return {"coverage": {level: np.mean(np.abs(np.array(levels) - 0.5) < level / 2) for level in (0.5, 0.9, 0.95)}}


def _autocorrelated(rng, mean_stay, restarts=True):
    """As in their section 3.5, unless the noise runs on through the switches."""
    params = {"mean": [0, 10, 20], "sd": 1, "dwell_mean": mean_stay, "switching": (1 - np.eye(3)) / 2}
    path = hs.HSMM(3, dwell=dwell.ZeroTruncatedPoisson()).simulate(4000, params, seed=rng)["state"].to_numpy()
    stays = np.split(path, np.flatnonzero(np.diff(path)) + 1) if restarts else [path]
    noise = [autoregression(rng, 0.86, len(stay)) for stay in stays]
    return 10 * path + np.concatenate(noise), path


def _covered(means):
    lower, upper = np.quantile(means, [0.05, 0.95], axis=0)
    return np.mean((lower < [0, 10, 20]) & (upper > [0, 10, 20]))


def subsampling(replicates):
    """Table B.2 at autocorrelation 0.86, with the states known as there: coverage of 90% intervals for the means."""
    rng, rows = np.random.default_rng(0), []
    prior = np.repeat([[0.0], [100], [3], [3]], 3, axis=1)
    for mean_stay in np.repeat([40, 200], replicates):
        y, path = _autocorrelated(rng, mean_stay)
        for rate in (1, 0.2, 0.1):
            sd, means = np.ones(3), []
            for _ in range(400):
                chosen = rng.choice(len(y), round(rate * len(y)), replace=False, shuffle=False)
                mean, sd = update_gaussians(y[chosen], path[chosen], sd, prior, rng)
                means.append(mean)
            rows.append([f"stays of {mean_stay}", rate, _covered(means)])
    table = pd.DataFrame(rows, columns=["stays", "rate", "coverage"]).groupby(["rate", "stays"])["coverage"].mean()
    return table.unstack().assign(paper=[0.94, 0.82, 0.35])


def _remedy(y, subsample=None, **lags):
    model = hs.HSMM(3, emission=emissions.Gaussian(**lags), dwell=dwell.ZeroTruncatedPoisson())
    fit = model.fit(y, subsample=subsample, chains=1, draws=300, warmup=90, seed=1)
    means = fit._flat["mean"]
    rate = {"rate": fit.subsample} if subsample else {}
    return {"coverage": _covered(means), "posterior sd": means.std(axis=0).mean()} | rate


def remedies(replicates):
    """The same data with stays of 40 and the states unknown: subsampling beside autoregressive emissions."""
    rng, rows = np.random.default_rng(0), []
    methods = {"subsample='auto'": {"subsample": "auto"}, "drift": {"ar": 1}, "restart": RESTART}
    for _ in range(replicates):
        y, _ = _autocorrelated(rng, 40)
        rows += [{"method": name} | _remedy(y, **options) for name, options in methods.items()]
    return pd.DataFrame(rows).groupby("method").mean()


def restart(replicates):
    """The restarting autoregression alone, on more such series."""
    rng = np.random.default_rng(1)
    return pd.DataFrame([_remedy(_autocorrelated(rng, 40)[0], **RESTART) for _ in range(replicates)]).agg(
        ["mean", "sem"]
    )


def strained(replicates):
    """The same where the noise runs on through the switches, and a tenth of the values are missing."""
    rng, rows = np.random.default_rng(2), []
    for _ in range(replicates):
        y, _ = _autocorrelated(rng, 40, restarts=False)
        rows.append(_remedy(np.where(rng.random(len(y)) < 0.1, np.nan, y), **RESTART))
    return pd.DataFrame(rows).agg(["mean", "sem"])


def heart_rate():
    """A real run in 5 s means: whether the time spent in a band of heart rate depends on the speed as it began."""
    run = hs.read(cases.REAL_DATA / "heart_rate" / "developer-types-sample.fit").resample("5s").mean()
    options = {"covariates": run[["speed"]], "seed": 1, "chains": 2, "draws": 500}
    formulas = {"constant": None, "speed": "scale(trailing_mean(speed, '20s'))"}
    fits = {
        name: hs.HSMM(3, dwell=dwell.NegativeBinomial(formula=f)).fit(run["heart_rate"], **options)
        for name, f in formulas.items()
    }
    print(fits["speed"], fits["speed"].coefficients(), fits["speed"].stays(), sep="\n")
    return hs.compare(fits)


if __name__ == "__main__":
    parts = {speed: None, coverage: 8, subsampling: 100, remedies: 15, restart: 40, strained: 20, heart_rate: None}
    study.run(__doc__, {part.__name__: (part, replicates) for part, replicates in parts.items()})
