"""The fits that a release stores. Only the writer imports this, so it may use whatever that release accepts."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from tests.emissions.test_custom import BINOMIAL, LOGISTIC  # The same code shares its compiled program.


@dataclass
class Case:
    model: object
    inputs: dict  # These go to Release.arguments.
    options: dict = field(default_factory=dict)
    method: str = "fit"
    params: dict | None = None  # The log likelihood is taken here, or else at an HSMM's posterior mean.


def table():
    rng, steps = np.random.default_rng(1), 120
    state = np.repeat(np.arange(40) % 2, 2 + rng.poisson(6, 40))[:steps]
    third = np.repeat(np.cumsum(rng.integers(1, 3, 40)) % 3, 2 + rng.poisson(5, 40))[:steps]
    x, z, time = rng.uniform(0, 10, steps), rng.normal(0, 1, steps), np.arange(steps)
    columns = {
        "y": 4 * state + 0.1 * x + rng.normal(0, 1, steps),
        "other": 3 * state + 0.4 * z + rng.normal(0, 1, steps),
        "three": 4 * third + rng.normal(0, 1, steps),
        "wave": 5 * state + 1.5 * np.cos(2 * np.pi * time / 24) + rng.normal(0, 0.5, steps),
        "rhythm": 3 * np.cos(2 * np.pi * time * np.where(time < 60, 0.08, 0.2)) + rng.normal(0, 0.4, steps),
        "positive": rng.gamma(4, 0.5 + 2 * state),
        "count": rng.poisson(2 + 9 * state),
        "of_ten": rng.binomial(10, 0.2 + 0.5 * state),
        "angle": rng.vonmises(0.5, 1 + 6 * state),
    }
    for name in ("y", "other", "positive", "count"):
        columns[f"{name}_or_0"] = columns[name] * (rng.random(steps) > 0.25 - 0.15 * state)
    columns["positive_or_0_too"] = rng.lognormal(state, 0.4) * (rng.random(steps) > 0.2)
    columns["count_or_0_too"] = rng.negative_binomial(4, 4 / (7 + 12 * state)) * (rng.random(steps) > 0.2)
    columns["y_gaps"] = np.where(np.isin(time, [0, 17, 18, 19, 64, 119]), np.nan, columns["y"])
    columns["other_gaps"] = np.where(np.isin(time, [18, 30, 31, 100]), np.nan, columns["other"])
    columns["label"] = np.array(["low", "high"])[state]
    columns["some_labels"] = np.where(rng.random(steps) < 0.3, columns["label"], None)
    columns["g"] = rng.choice(list("abc"), steps)
    columns["share"] = rng.beta(2 + 6 * state, 8 - 6 * state).clip(0.01, 0.99)
    columns["share_or_ends"] = np.choose(rng.choice(3, steps, p=[0.8, 0.1, 0.1]), [columns["share"], 0, 1])
    columns["yes"] = rng.binomial(1, 0.1 + 0.8 * state)
    columns["kind"] = np.array(["lie", "sit", "walk"])[rng.binomial(2, 0.15 + 0.7 * state)]
    return pd.DataFrame(columns | {"x": x, "z": z}).round(3)


def wrist():
    """Counts in each minute of two days."""
    activity = hs.examples.activity(days=2, seed=1)["activity"].resample("1min").ffill()
    return (10 * activity).round().where(activity > 2, 0).astype(int).to_frame()


def _hsmm(y, states=2, *, inputs=None, options=None, method="fit", **parts):
    return Case(
        hs.HSMM(states, **{"dwell": dwell.Geometric()} | parts), {"y": y} | (inputs or {}), options or {}, method
    )


def _channels(families, **more):
    return _hsmm(list(families), emission=families, **more)


COVARIATES, CLOCK, UNEVEN, SPLIT = {"covariates": True}, {"clock": True}, {"uneven": True}, {"split": True}
SLOPES = priors.Normal(0, 0.7)
MOVES = {"sd": [1, 0.8], "transition": [[0.9, 0.1], [0.2, 0.8]]}
LEVELS = ["low", "high"]

CASES = {
    "default": Case(hs.HSMM(2), {"y": "y"}),
    "maximum-likelihood": _hsmm("y_gaps", dwell=dwell.NegativeBinomial(), method="fit_ml"),
    "labels": _hsmm("y", LEVELS, dwell=dwell.Poisson(), inputs={"labels": "label"} | SPLIT),
    "some-labels": _hsmm("y_gaps", LEVELS, dwell=dwell.NegativeBinomial(), inputs={"labels": "some_labels"}),
    "subsample": _hsmm("y", dwell=dwell.Poisson(), options={"subsample": 0.5}),
    "one-state": _hsmm("y", 1),
    "plain-stan": _hsmm("y_gaps", dwell=dwell.Poisson(threshold=8), kernel="stan"),
    "clock-and-gaps": _hsmm(
        "y_gaps",
        LEVELS,
        dwell=dwell.NegativeBinomial(dwell.Prior(["2h", pd.Timedelta("90min")], "1h")),
        inputs=CLOCK | SPLIT,
    ),
    "unordered": _hsmm("y", ordered=False, dwell=dwell.Poisson(dwell.Prior(8, 3), threshold="prior"), start="uniform"),
    "unordered-mixed-dwell": _hsmm(
        "three", 3, ordered=False, dwell=[dwell.Geometric(), dwell.Geometric(), dwell.NegativeBinomial()]
    ),
    "flat-start": _hsmm(
        "three",
        3,
        dwell=[
            dwell.ZeroTruncatedPoisson(priors.Gamma(6, 1), threshold=12),
            dwell.Free(threshold=4),
            dwell.PoissonMixture(threshold=15, ratio=priors.Beta(2, 2), weight=priors.Beta(3, 2)),
        ],
        switching=priors.Dirichlet([[0, 1, 2], [1, 0, 4], [1, 4, 0]]),
        start="flat",
    ),
    "forbidden-move": _hsmm(
        "three",
        3,
        dwell=dwell.Poisson(threshold="exact"),
        switching=priors.Dirichlet([[0, 1, 0], [1, 0, 4], [1, 4, 0]]),
    ),
    "families-and-priors": _channels(
        {
            "y": emissions.StudentT(
                mean=priors.StudentT(4, [0, 4], 2), scale=priors.HalfNormal(2), df=priors.Uniform(2, 30)
            ),
            "other": emissions.Gaussian(mean=priors.Normal(1, 3), sd=priors.Exponential(1)),
            "positive": emissions.Gamma(mean=priors.LogNormal(1, 1), sd=priors.BetaPrime(2, 2)),
            "count": emissions.NegativeBinomial(mean=priors.Gamma(2, 0.3), shape=priors.InverseGamma(3, 10)),
            "angle": emissions.VonMises(mean=priors.VonMises(0, 1)),
        },
        dwell=dwell.NegativeBinomial([priors.Gamma(3, 0.5), priors.HalfNormal(9)], shape=priors.Gamma(3, 1)),
    ),
    "lognormal-and-poisson": _channels({"positive": emissions.LogNormal(), "count": emissions.Poisson()}),
    "zero-inflated": _channels(
        {
            "y_or_0": emissions.Gaussian(zero_probability=priors.Beta(2, 6)),
            "other_or_0": emissions.StudentT(zero_inflated=True),
            "positive_or_0": emissions.Gamma(zero_inflated=True),
            "positive_or_0_too": emissions.LogNormal(zero_inflated=True),
            "count_or_0": emissions.Poisson(zero_inflated=True),
            "count_or_0_too": emissions.NegativeBinomial(zero_inflated=True),
        }
    ),
    "mixture": _hsmm("y", emission=emissions.GaussianMixture(2)),
    "p-spline": _hsmm("y", emission=emissions.PSpline(3), dwell=dwell.Poisson()),
    "custom": _channels({"y": LOGISTIC, "of_ten": BINOMIAL}),
    "one-family-two-channels": _hsmm(
        ["y", "other_gaps"], emission=emissions.Gaussian(variance=priors.InverseGamma(2, 1))
    ),
    "correlated": _hsmm(["y_gaps", "other_gaps"], emission=emissions.MultivariateGaussian(correlation=priors.LKJ(2))),
    "diagonal": _hsmm(
        ["y_or_0", "other_or_0"], emission=emissions.MultivariateGaussian(covariance="diagonal", zero_inflated=True)
    ),
    "autoregressive": _hsmm("y", emission=emissions.Gaussian(ar=2), inputs=SPLIT),
    "autoregressive-gaps": _hsmm("y_gaps", emission=emissions.Gaussian(ar=2), dwell=dwell.Poisson()),
    "autoregressive-correlated": _hsmm(
        ["y", "other"], emission=emissions.MultivariateGaussian(ar=1, formula="z"), inputs=COVARIATES
    ),
    "harmonic-given": _hsmm("wave", emission=emissions.Harmonic("6h", 2), inputs=CLOCK | SPLIT),
    "harmonic-given-in-steps": _hsmm("wave", emission=emissions.Harmonic(24, coef=SLOPES), inputs=SPLIT),
    "harmonic-estimated": _hsmm("wave", emission=emissions.Harmonic()),
    "harmonic-estimated-recordings": _hsmm("wave", emission=emissions.Harmonic(), inputs=CLOCK | SPLIT),
    "weibull-and-wrapped-cauchy": _channels(
        {
            "positive_or_0": emissions.Weibull(zero_inflated=True),
            "angle": emissions.WrappedCauchy(mean=priors.Fixed(0)),
        },
        start="estimated",
        inputs=SPLIT,
    ),
    "shares": _channels(
        {
            "share": emissions.Beta(shared="precision"),
            "share_or_ends": emissions.Beta(zero_inflated=True, one_inflated=True),
            "yes": emissions.Bernoulli(),
        },
        dwell=dwell.NegativeBinomial(shared="shape"),
    ),
    "categorical": _hsmm("kind", emission=emissions.Categorical(["lie", "sit", "walk"])),
    "binomial": _hsmm("of_ten", emission=emissions.Binomial(10, formula="x"), inputs=COVARIATES),
    "categorical-formula": _hsmm("kind", emission=emissions.Categorical(formula="x"), inputs=COVARIATES),
    "offset-and-levels": _hsmm(
        "count", emission=emissions.Poisson(formula="0 + g + offset(z / 10)"), inputs=COVARIATES
    ),
    "smooth-by-group": _hsmm(
        "y", emission=emissions.Gaussian(formula="s(x, by=g, k=3)", shared="mean_coef"), inputs=COVARIATES
    ),
    "formula-for-one-state": _hsmm(
        "y",
        emission=emissions.Gaussian(formula=[None, "x"]),
        dwell=dwell.Poisson(formula=["z", None]),
        inputs=COVARIATES,
    ),
    "ties": _hsmm("three", 3, emission=emissions.Gaussian(shared={"sd": [0, 1, 0]})),
    "p-spline-learned": _hsmm("y", emission=emissions.PSpline(4, roughness_sd=priors.HalfNormal(1))),
    "autoregressive-restarting": _hsmm(
        "y_gaps", emission=emissions.Gaussian(ar=1, at_switch="restart", shared="ar"), dwell=dwell.Poisson()
    ),
    "autoregressive-across": _hsmm(["y_gaps", "other"], emission=emissions.MultivariateGaussian(ar=2, cross_lags=True)),
    "formula-by-parameter": _hsmm(
        "y",
        emission=emissions.Gaussian(formula={"mean": "x + (1 | g)", "sd": "z"}),
        dwell=dwell.NegativeBinomial(formula={"mean": "z", "shape": "x"}),
        inputs=COVARIATES,
    ),
    "formula-during-stay": _hsmm("y", dwell=dwell.Poisson(formula="z", during_stay=True), inputs=COVARIATES),
    "smooths": _hsmm(
        "y",
        LEVELS,
        emission=emissions.Gaussian(formula="s(x, k=4)"),
        switching=switching.Logit({("low", "high"): "s(hour, period=24, k=4)"}),
        inputs=COVARIATES | CLOCK,
    ),
    "formula-cr-cc": _hsmm(
        "y",
        emission=emissions.Gaussian(formula="cr(x, df=4) + cc(hour, df=3, lower_bound=0, upper_bound=24)"),
        dwell=dwell.Poisson(formula="cr(z, knots=[0])", coef=SLOPES),
        inputs=COVARIATES | CLOCK,
    ),
    "formula-cr-switching": _hsmm(
        "y",
        emission=emissions.Gaussian(formula="cr(x, df=3, constraints='center')"),
        switching=switching.Logit("cc(x, 3)"),
        inputs=COVARIATES,
    ),
    "formula-emissions": _channels(
        {
            "y": emissions.Gaussian(formula="bs(x, df=4)", coef=SLOPES),
            "other": emissions.StudentT(formula="poly(z, 2)"),
            "count_or_0": emissions.Poisson(formula="C(g)", zero_inflated=True),
            "angle": emissions.VonMises(formula="center(z)"),
        },
        inputs=COVARIATES,
    ),
    "formula-log-links": _channels(
        {
            "positive": emissions.Gamma(formula="np.log1p(x) + I(z**2)"),
            "positive_or_0_too": emissions.LogNormal(formula="z:g", zero_inflated=True),
            "count": emissions.NegativeBinomial(formula="lag(z) + cumulative(z)", coef=priors.StudentT(5, 0, 0.2)),
        },
        inputs=COVARIATES | SPLIT,
    ),
    "formula-dwell": _hsmm(
        "three",
        3,
        dwell=[
            family(formula="scale(trailing_mean(x, 3))", coef=SLOPES)
            for family in (dwell.NegativeBinomial, dwell.ZeroTruncatedPoisson, dwell.Geometric)
        ],
        inputs=COVARIATES | SPLIT,
    ),
    "logit-markov": _hsmm("y_gaps", switching=switching.Logit("harmonic(hour, 24, order=2)"), inputs=CLOCK),
    "logit-semi-markov": _hsmm(
        "three",
        3,
        dwell=dwell.Poisson(),
        switching=switching.Logit("z", prior=priors.Dirichlet(2), coef=SLOPES),
        start="uniform",
        inputs=COVARIATES,
    ),
    "exponential": _hsmm(
        "y_gaps", dwell=dwell.Exponential(), switching=switching.Logit("z"), inputs=UNEVEN | COVARIATES | SPLIT
    ),
    "erlang": _hsmm("y", dwell=dwell.Erlang([3, 2], prior=dwell.Prior(8, 4), formula="z"), inputs=UNEVEN | COVARIATES),
    "absorbing": _hsmm(
        "three",
        3,
        dwell=dwell.Poisson(),
        switching=priors.Dirichlet([[0, 1, 1], [1, 0, 1], [0, 0, 0]]),
        start=[0.5, 0.5, 0],
        inputs=SPLIT,
    ),
    "imputed": _hsmm("imputed", emission={"y": emissions.Gaussian()}),
    "classifier": _hsmm("probabilities", LEVELS, emission=emissions.Classifier(), inputs={"labels": "label"} | SPLIT),
    "spline-durations": Case(hs.SplineHMM(2, max_knots=5, dwell=dwell.Poisson()), {"y": "y"}),
    "hdp-durations": Case(hs.HDPHMM(4, dwell=dwell.NegativeBinomial()), {"y": "y"}),
    "spline-shared": Case(hs.SplineHMM(2, max_knots=6), {"y": "y_gaps"} | CLOCK),
    "spline-per-state": Case(
        hs.SplineHMM(LEVELS, knots="per_state", point_masses=[0], bounds=(0, 40), max_knots=5),
        {"y": "positive_or_0"} | SPLIT,
    ),
    "spline-dwell-priors": Case(
        hs.SplineHMM(2, max_knots=5, dwell=dwell.Prior([6, 10], 3), start="uniform"), {"y": "y"}
    ),
    "conditional": Case(
        hs.ConditionalHMM(hs.SplineHMM(2, max_knots=5), hs.SplineHMM(2, max_knots=5), epoch="30min"),
        {"y": "positive"} | CLOCK,
    ),
    "conditional-on-hsmm": Case(
        hs.ConditionalHMM(
            hs.HSMM(LEVELS, emission=emissions.Gaussian(formula="cr(step, df=3)"), dwell=dwell.Poisson()),
            2,
            state="high",
            epoch=2,
            transform="sqrt",
        ),
        {"y": "positive"},
    ),
    "harmonic-hmm": Case(
        hs.HarmonicHMM(3, max_frequencies=2),
        {"y": "rhythm"},
        params=MOVES | {"frequency": [[0.08], [0.2, 0.3]], "amplitude": [[3], [3, 0.2]]},
    ),
    "hdp-hmm": Case(
        hs.HDPHMM(4, stickiness=priors.Beta(10, 1)), {"y": "y_gaps"} | CLOCK | SPLIT, params=MOVES | {"mean": [0, 4]}
    ),
    "sleep": Case(hs.SleepHSMM(), {"y": "wrist"}),
    "study": Case(
        hs.Hierarchical(hs.HSMM(LEVELS, dwell=dwell.Poisson()), formula={"mean": "group"}, shared="sd"), {"y": "study"}
    ),
}
