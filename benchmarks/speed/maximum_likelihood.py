"""The search for modes, and fits by maximum likelihood, by the clock. Run it on an otherwise idle machine.

H is the time of hmmlearn's forward-backward pass for five states on 5,000 points.
"""

import time

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.speed.hsmm import seconds, yardstick
from hsmm_stan import dwell, emissions
from hsmm_stan.models.hsmm.search import search
from tests.simulators import search_cases as cases


def timed(function, *arguments, **options):
    begin = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - begin, result


def warm_unit():
    """H in seconds, after a small fit has paid for the imports and for loading the programs."""
    cases.DAILY_MODEL.fit_ml(cases.daily_track(500), seed=0)
    return seconds(yardstick())[0]


def searches(replicates):
    """The search alone on 5,000 points, in H, as the median over seeds."""
    unit, covariates = warm_unit(), pd.DataFrame({"x": np.random.default_rng(0).normal(size=5000)})
    models = {f"{states} states": hs.HSMM(states) for states in (3, 6, 12)}
    models["3 states, a covariate on dwell"] = hs.HSMM(3, dwell=dwell.NegativeBinomial(formula="x"))
    rows = {}
    for name, model in models.items():
        structure = cases.structure_of(model, cases.in_a_row(model.states, 5000), covariates)
        times = [timed(search, structure, np.random.default_rng(seed))[0] for seed in range(replicates)]
        rows[name] = {"parameters": len(structure.layout.free), "H": np.median(times) / unit}
    return pd.DataFrame(rows).T


def _beside_hmmlearn(states, channels, steps, covariance):
    from hmmlearn.hmm import GaussianHMM

    y = cases.many_channels(states, channels, steps, correlated=covariance == "full")
    # hmmlearn estimates the first step's state, so the two likelihoods are of the same model.
    emission = emissions.MultivariateGaussian(covariance=covariance)
    model = hs.HSMM(states, emission=emission, dwell=dwell.Geometric(), start="estimated")
    ours, fit = timed(model.fit_ml, y, seed=0)
    options = {"covariance_type": covariance[:4], "n_iter": 100, "implementation": "scaling"}
    runs = [timed(GaussianHMM(states, random_state=seed, **options).fit, y) for seed in range(3)]
    theirs = sum(took for took, _ in runs)
    return {
        "fit_ml, s": ours,
        "three starts of hmmlearn, s": theirs,
        "ratio": ours / theirs,
        "lead in log likelihood": fit.log_likelihood - max(peer.score(y) for _, peer in runs),
    }


def channels():
    """fit_ml beside three starts of hmmlearn's EM, each of at most 100 iterations, on 20,000 steps."""
    warm_unit()
    return pd.DataFrame({"6 states, 10 channels, diagonal": _beside_hmmlearn(6, 10, 20_000, "diagonal")}).T


def long_channels():
    """The same on 100,000 steps."""
    warm_unit()
    kinds = ("diagonal", "full")
    return pd.DataFrame({f"8 states, 12 channels, {kind}": _beside_hmmlearn(8, 12, 100_000, kind) for kind in kinds}).T


def smooth():
    """fit_ml of a daily smooth on both moves of a track of 12,000 fixes, and then its standard errors, in H."""
    unit = warm_unit()
    fitting, fit = timed(cases.DAILY_MODEL.fit_ml, cases.daily_track(12_000), seed=0)
    return pd.Series({"fit": fitting / unit, "summary": timed(fit.summary)[0] / unit}, name="H")


def levels():
    """fit_ml of (1 | subject) in two states, with 100 steps a subject."""
    rows = {}
    warm_unit()
    for varying, model in cases.BY_SUBJECT_MODELS.items():
        few, many = (timed(model.fit_ml, cases.subjects(n, 100, varying=varying), seed=0)[0] for n in (125, 500))
        rows[f"on the {varying}"] = {"125 levels, s": few, "500 levels, s": many, "ratio": many / few}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parts = {"searches": (searches, 5)} | {f.__name__: (f, None) for f in (channels, long_channels, smooth, levels)}
    study.run(__doc__, parts)
