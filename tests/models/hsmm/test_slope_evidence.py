"""Each slope's Bayes factor, against a closed form and against fits without the slope."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")


def test_a_linear_regression_has_the_closed_form():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(60, 3)) @ [[1, 0.7, 0], [0, 1, 0], [0, 0, 3]] + 2, columns=list("abc"))
    y = 2 * x["a"] + 0.3 * x["b"] + rng.normal(size=60)
    family = emissions.Gaussian(
        mean=priors.Normal(0, 10), sd=priors.Fixed(1), formula="a + b + c", coef=priors.Normal(0, 2)
    )
    table = hs.HSMM(1, emission=family).fit(y, covariates=x, seed=1).coefficients().droplevel([0, 1])

    def log_evidence(columns):
        centred = (columns - columns.mean()).to_numpy()
        return multivariate_normal.logpdf(y, cov=np.eye(60) + 100 + 4 * centred @ centred.T)

    for name in x:
        exact = log_evidence(x) - log_evidence(x.drop(columns=name))
        estimate, error = table.loc[name, ["log_bayes_factor", "log_bayes_factor_se"]]
        assert error < 0.08 and abs(estimate - exact) < 3 * error
    assert table.loc["Intercept", ["log_bayes_factor", "log_bayes_factor_se"]].isna().all()


def model_with(part, slopes):
    """The slopes are the priors in the two states, or on the two moves."""
    if part == "dwell":
        return hs.HSMM(2, dwell=dwell.NegativeBinomial(formula="x", coef=slopes))
    return hs.HSMM(2, emission=emissions.Gaussian(formula="x", coef=slopes), dwell=dwell.Geometric())


@pytest.mark.parametrize("part", ["dwell", "emission"])
def test_it_is_that_of_a_fit_without_the_slope(part):
    x = pd.DataFrame({"x": np.random.default_rng(1).normal(size=900)})
    truth = {"mean": [0, 4], "sd": [1, 1], "dwell_shape": [8, 8], "dwell_coef": [[2, 0.9], [2, 0]]}
    normal, zero = priors.Normal(0, 1), priors.Fixed(0)
    y = model_with("dwell", normal).simulate(900, truth, covariates=x, seed=1)["y"]
    fit = model_with(part, normal).fit(y, covariates=x, seed=1)
    rows = fit.coefficients().xs("x", level="term")
    for (_, row), slopes in zip(rows.iterrows(), ([zero, normal], [normal, zero]), strict=True):
        without = model_with(part, slopes).fit(y, covariates=x, seed=2)
        refitted = fit.evidence().log_evidence - without.evidence().log_evidence
        assert row["log_bayes_factor"] == pytest.approx(refitted, abs=0.3)
        assert 0 < row["log_bayes_factor_se"] < 0.15
    if part == "dwell":
        assert rows["log_bayes_factor"].iloc[0] > 15 and rows["log_bayes_factor"].iloc[1] < 0


def test_only_slopes_with_priors_of_their_own_are_tested():
    rng = np.random.default_rng(2)
    x = pd.DataFrame({"x": rng.normal(size=400), "g": np.repeat(list("abcd"), 100)})
    y = np.repeat(np.tile([0, 4], 20), 10) + rng.normal(size=400)
    family = emissions.Gaussian(formula="(1 | g)")
    model = hs.HSMM(2, emission=family, dwell=dwell.Geometric(), switching=switching.Logit("x"))
    fit = model.fit(y, covariates=x, seed=1, draws=250)
    tested = fit.coefficients()["log_bayes_factor"].dropna()
    assert tested.index.tolist() == [("switching_coef[1]", 0, "x"), ("switching_coef[0]", 1, "x")]
    assert "log_bayes_factor" not in fit.coefficients(bayes_factors=False)
