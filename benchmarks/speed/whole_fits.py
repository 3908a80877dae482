"""Whole fits by the clock, beside other programs' fits by maximum likelihood. Run it on an otherwise idle machine.

H is as in ``speed.hsmm``. Our times include the search for modes, the checks, and the evidence.
"""

import importlib.util

import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.accuracy import real_series
from benchmarks.speed import hsmm
from benchmarks.speed.families import CASES
from benchmarks.speed.peers import fits as peer_fits
from hsmm_stan import dwell
from tests.simulators import cases

STARTS, REPEATS = 10, 3


def middle(task):
    """The result and the times of the run whose time in H is the median, over several seeds."""
    runs = [hsmm.timed(lambda seed=seed: task(seed)) for seed in range(1, REPEATS + 1)]
    return sorted(runs, key=lambda run: run[1]["H"])[REPEATS // 2]


def with_evidence(model, y, **options):
    def task(seed):
        fit = model.fit(y, seed=seed, **options)
        fit.evidence()
        return fit

    fit, times = middle(task)
    return times | {"method": fit.method, "least bulk ESS": fit.summary()["ess_bulk"].min()}


def warm_up():
    hs.HSMM(1).fit(hsmm.FIVE[:50], draws=20, method="nuts").evidence()


def posteriors():
    """Default fits with their evidence, and the same by NUTS."""
    warm_up()
    (y, _, _), (varying, _, x) = CASES["Gaussian"].data(), CASES["formula on dwell"].data()
    tasks = {
        "Gaussian, geometric dwell": (hs.HSMM(3, dwell=dwell.Geometric()), y, None, 1000),
        "Gaussian, negative binomial dwell": (hs.HSMM(3), y, None, 1000),
        "a covariate on that dwell": (hs.HSMM(3, dwell=dwell.NegativeBinomial(formula="x")), varying, x, 5000),
    }
    if cases.REAL_DATA.is_dir():
        week = real_series.week_of("test_sample_rpx_eng.csv")
        tasks["a real week"] = hs.HSMM(3, emission=real_series.INFLATED), week, None, 3000
    rows = {}
    for name, (model, series, covariates, target) in tasks.items():
        rows[name] = with_evidence(model, series, covariates=covariates) | {"target (H)": target}
        by_nuts = lambda: model.fit(series, covariates=covariates, seed=1, method="nuts").evidence()  # noqa: B023, E731
        rows[name]["by NUTS (H)"] = hsmm.timed(by_nuts)[1]["H"]
    return pd.DataFrame(rows).T.infer_objects()


def peers():
    """A Gaussian hidden Markov model of three states on 5,000 points, with the log likelihood that each reaches."""
    warm_up()
    y = CASES["Gaussian"].data()[0]["y"].to_numpy()
    model = hs.HSMM(3, dwell=dwell.Geometric(), start="estimated")
    tasks = {
        "hsmm_stan, fit_ml": lambda seed: model.fit_ml(y, seed=seed).log_likelihood,
        "hmmlearn, one start": lambda seed: peer_fits.hmmlearn(y, 3, 1, seed),
        f"hmmlearn, {STARTS} starts": lambda seed: peer_fits.hmmlearn(y, 3, STARTS, seed),
    }
    if importlib.util.find_spec("dynamax"):
        tasks[f"dynamax, {STARTS} starts, once compiled"] = lambda seed: peer_fits.dynamax(y, 3, STARTS, seed)
        peer_fits.dynamax(y, 3, 1, 0)
    rows = {"hsmm_stan, posterior and evidence": with_evidence(model._replace(start="stationary"), y)}
    for name, task in tasks.items():
        log_likelihood, times = middle(task)
        rows[name] = times | {"log likelihood": log_likelihood}
    if in_r := peer_fits.depmix(y, 3, STARTS):
        seconds = hsmm.seconds(hsmm.yardstick())[0]
        rows[f"depmixS4, {STARTS} starts"] = {"seconds": in_r[1], "H": in_r[1] / seconds, "log likelihood": in_r[0]}
    return pd.DataFrame(rows).T.infer_objects()[["seconds", "H", "log likelihood"]]


if __name__ == "__main__":
    study.run(__doc__, {"posteriors": (posteriors, None), "peers": (peers, None)})
