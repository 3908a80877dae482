"""The speed of each family and formula, and of the fits that users wait for. Run it on an otherwise idle machine.

Simulated cases have three states and 5,000 points, and their thresholds sum to 150. H is as in ``speed``.
"""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from benchmarks.speed import hsmm, peers
from hsmm_stan import dwell, emissions, switching
from tests.simulators import cases

CHAIN = {
    "dwell_mean": [20, 8, 12],
    "dwell_shape": [2, 3, 1.5],
    "switching": [[0, 0.6, 0.4], [0.3, 0, 0.7], [0.5, 0.5, 0]],
    "dwell_coef": [[2.9, 0.2], [1.9, -0.3], [2.4, 0.2]],
    "switching_coef": [[[0, 0], [-3.3, 0.4], [-3.7, 0]], [[-3, 0], [0, 0], [-2.3, -0.4]], [[-3, 0.3], [-3, 0], [0, 0]]],
}
NORMAL = {"mean": [1, 3.5, 6], "sd": [0.7, 1, 0.9]}
STEPS = {"mean": [1, 6, 25], "sd": [0.9, 3, 12]}
ANGLES = {"mean": [3, 0, 0.2], "concentration": [0.7, 2, 8]}
SHARES = {"mean": [0.1, 0.5, 0.85], "precision": 10}
TRACK = {"step": emissions.Gamma(), "angle": emissions.VonMises()}
MOVEMENT = {f"{part}_{name}": law[name] for part, law in (("step", STEPS), ("angle", ANGLES)) for name in law}


@dataclass(frozen=True)
class Case:
    params: dict
    gradient_target: float
    emission: object = None
    dwell: object = dwell.NegativeBinomial(threshold=50)
    switching: object = None

    @property
    def model(self):
        return hs.HSMM(3, emission=self.emission, dwell=self.dwell, switching=self.switching)

    def data(self, length=5000):
        """The values, the parameters, and a covariate that differs at every step."""
        x = pd.DataFrame({"x": np.random.default_rng(0).normal(size=length)})
        y = self.model.simulate(length, CHAIN | self.params, covariates=x, seed=1).drop(columns="state")
        return y, CHAIN | self.params, x


MARKOV = {"dwell": dwell.Geometric()}
CASES = {
    "Gaussian": Case(NORMAL, 0.3),
    "zero-inflated Gaussian": Case(
        NORMAL | {"zero_probability": [0.6, 0.1, 0.02]}, 0.4, emissions.Gaussian(zero_inflated=True)
    ),
    "Student t": Case({"mean": [1, 3.5, 6], "scale": [0.6, 0.8, 0.7], "df": 5}, 0.5, emissions.StudentT()),
    "gamma": Case(STEPS, 0.5, emissions.Gamma()),
    "gamma and von Mises, geometric": Case(MOVEMENT, 0.5, TRACK, **MARKOV),
    "log-normal": Case({"meanlog": [0, 1.5, 3], "sdlog": 0.5}, 0.6, emissions.LogNormal()),
    "Weibull": Case({"scale": [1, 6, 25], "shape": [1.2, 2, 2.5]}, 0.6, emissions.Weibull()),
    "Poisson": Case({"mean": [1, 8, 25]}, 0.6, emissions.Poisson()),
    "negative binomial": Case({"mean": [2, 40, 400], "shape": 3}, 0.6, emissions.NegativeBinomial()),
    "von Mises": Case(ANGLES, 0.6, emissions.VonMises()),
    "wrapped Cauchy": Case(ANGLES | {"concentration": [0.3, 0.6, 0.9]}, 0.6, emissions.WrappedCauchy()),
    "beta": Case(SHARES, 0.6, emissions.Beta()),
    "beta with zeros and ones": Case(
        SHARES | {"zero_probability": [0.3, 0.05, 0.01], "one_probability": [0.01, 0.05, 0.3]},
        0.6,
        emissions.Beta(zero_inflated=True, one_inflated=True),
    ),
    "Bernoulli": Case({"probability": [0.05, 0.5, 0.95]}, 0.6, emissions.Bernoulli()),
    "categorical": Case({"probability": 0.05 + 0.8 * np.eye(3, 4)}, 0.6, emissions.Categorical([1, 2, 3, 4])),
    "harmonic": Case(
        {"mean_coef": [[1, 0.3, 0], [3.5, 0, 0.5], [6, 0.4, 0.4]], "sd": 0.8}, 0.6, emissions.Harmonic(288)
    ),
    "autoregression": Case(NORMAL | {"ar": 0.4}, 0.6, emissions.Gaussian(ar=1)),
    "Gaussian mixture": Case(
        {"component_mean": [[0, 1.5], [3, 4.5], [6, 8]], "component_sd": 0.5, "component_weight": 0.5},
        0.6,
        emissions.GaussianMixture(),
    ),
    "P-spline": Case(
        {"log_weight": -0.25 * (np.arange(16) - np.c_[[3, 7.5, 12]]) ** 2}, 0.6, emissions.PSpline(bounds=(0, 1))
    ),
    "formula on the gamma mean": Case(
        STEPS | {"mean_coef": [[0, 0.2], [1.8, 0.1], [3.2, -0.1]]}, 0.8, emissions.Gamma(formula="x")
    ),
    "formula on switching, geometric": Case(NORMAL, 0.8, switching=switching.Logit("x"), **MARKOV),
    "formula on switching": Case(NORMAL, 0.8, switching=switching.Logit("x")),
    "formula on Poisson dwell": Case(NORMAL, 1.5, dwell=dwell.Poisson(formula="x", threshold=50)),
    "formula on dwell": Case(NORMAL, 1.5, dwell=dwell.NegativeBinomial(formula="x", threshold=50)),
    "formula during a stay": Case(
        NORMAL, np.nan, dwell=dwell.NegativeBinomial(formula="x", during_stay=True, threshold=50)
    ),
}


def gradients():
    """One log density with its gradient, in H, and its growth for ten times the length, beside peers that agree."""
    rows = {}
    for name, case in CASES.items():
        model, (y, params, x) = case.model, case.data()
        timed = (hsmm.gradient_of(model, *series) for series in ((y, params, x), case.data(50_000)))
        unit, usual, longer = hsmm.seconds(hsmm.yardstick(), *timed, budget=0.6)
        rows[name] = {"target": case.gradient_target, "hsmm_stan": usual / unit, "growth": longer / usual}
        in_stan = model._replace(kernel="stan")
        rivals = {
            "plain Stan": (in_stan.log_likelihood(y, params, covariates=x), hsmm.gradient_of(in_stan, y, params, x))
        }
        rivals |= peers.having(model, hsmm.chain_of(model, y, params, x), y.iloc[:, 0].to_numpy(), x["x"], params)
        for peer, (value, function) in rivals.items():
            np.testing.assert_allclose(
                value, model.log_likelihood(y, params, covariates=x), atol=1e-6, rtol=0, err_msg=peer
            )
            rows[name][peer] = (
                function if isinstance(function, float) else hsmm.seconds(function, budget=0.1)[0]
            ) / unit
    return pd.DataFrame(rows).T


def elk():
    """Steps in km and turning angles of the four elk of Morales et al. (2004), with their distance to water."""
    tracks = cases.elk_tracks()
    emission = TRACK | {"step": emissions.Gamma(zero_inflated=True)}
    model = hs.HSMM(2, emission=emission, switching=switching.Logit("dist_water"), **MARKOV)
    return lambda: model.fit(tracks, seed=1)


def run(name="developer-types-sample.fit"):
    """The model of Rojas-Salazar et al. on a real run at 1 Hz."""
    data = hs.read(cases.REAL_DATA / "heart_rate" / name)
    formula = "scale(trailing_mean(speed, 20)) + scale(cumulative(speed))"
    model = hs.HSMM(3, dwell=dwell.ZeroTruncatedPoisson(formula=formula), start="uniform")
    return lambda: model.fit(data["heart_rate"], covariates=data[["speed"]].interpolate(), seed=1)


def run_with_gaps():
    return run("activity-small-fenix2-run.fit")


def report():
    """The whole command, on a week of 30 s epochs."""

    def command():
        with tempfile.TemporaryDirectory() as folder:
            source = cases.REAL_DATA / "devices" / "test_sample_rpx_eng.csv"
            arguments = ["report", source, "-o", Path(folder, "report"), "--seed", "1"]
            subprocess.run([sys.executable, "-m", "hsmm_stan", *arguments], check=True, capture_output=True)

    return command


def waits():
    """What a user waits for, start to finish, on real recordings."""
    rows = {}
    for task, target in (
        ((report, 8000), (elk, 4000), (run, 45_000), (run_with_gaps, 45_000)) if cases.REAL_DATA.is_dir() else ()
    ):
        fit, row = hsmm.timed(task())
        rows[task.__name__] = row | {"target (H)": target}
        if fit is not None:
            rows[task.__name__] |= {
                "least bulk ESS": fit.summary()["ess_bulk"].min(),
                "R-hat": fit.summary()["r_hat"].max(),
            }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    study.run(__doc__, {part.__name__: (part, None) for part in (gradients, waits)})
