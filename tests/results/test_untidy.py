"""Long gaps, angles, repeated values and duplicated channels."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import DataError, ModelWarning
from tests.support import quick_fit

MARKOV = hs.HSMM(2, dwell=dwell.Geometric())


def test_no_stay_is_counted_in_a_long_gap_but_a_short_one_is_bridged():
    rng, level = np.random.default_rng(0), np.repeat(np.arange(10) % 2, 12) * 8.0
    y = np.insert(level + rng.normal(size=120), 72, np.full(900, np.nan))
    y[[5, 30]] = np.nan
    fit = quick_fit(MARKOV, np.r_[np.nan, y, [np.nan] * 40])
    bouts = fit.bouts()
    assert bouts["steps"].tolist() == [12] * 10 and np.flatnonzero(bouts["censored"]).tolist() == [0, 5, 6, 9]
    np.testing.assert_allclose(fit.stays()[["stays", "mean_steps"]], [[5, 12]] * 2, rtol=0.02)
    assert not [text for text in fit.warnings if "empty" in text]


def test_a_stay_on_both_sides_of_a_long_gap_is_two_censored_bouts():
    level = np.r_[np.repeat([0, 8, 0], 12), np.full(200, np.nan), np.repeat([0, 8, 0], 12)]
    bouts = MARKOV.fit_ml(level + np.random.default_rng(0).normal(size=len(level)), seed=1).bouts()
    assert bouts["steps"].tolist() == [12] * 6 and bouts["censored"].tolist() == [True, False, True] * 2


def test_a_state_on_one_repeated_value_is_pointed_out():
    rng, path = np.random.default_rng(0), np.repeat(np.arange(30) % 2, 20)
    with pytest.warns(ModelWarning, match="one repeated value.*looks like categories"):
        quick_fit(MARKOV, 1.0 + (path ^ (rng.random(600) < 0.15)), draws=50)
    with pytest.warns(ModelWarning, match=r"state 1 on 255\).*ceiling"):
        quick_fit(MARKOV, np.where(path, 255, rng.normal(100, 9, 600)), draws=50)
    assert not [
        text
        for text in quick_fit(MARKOV, np.round(9 * path + rng.normal(0, 2, 600)), draws=50).warnings
        if "repeated" in text
    ]


def test_channels_that_determine_each_other_are_refused_or_pointed_out():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=["a", "b", "other"])
    correlated = MARKOV._replace(emission=emissions.MultivariateGaussian())
    with pytest.raises(DataError, match=r"'a' and 'c' carry the same information.*Drop one"):
        correlated.fit(table.assign(c=32 + 1.8 * table["a"]))
    with pytest.raises(DataError, match="'a', 'b' and 'c'"):
        correlated.fit_ml(table.assign(c=(table["a"] + table["b"]).round(4)))
    with pytest.warns(ModelWarning, match="count it twice"):
        hs.HSMM(1).fit_ml(table.assign(c=-table["b"]), seed=1)


@pytest.mark.parametrize("direction", [0, np.pi, 1.0])
def test_residuals_of_angles_are_right_on_a_circle(direction):
    y = np.angle(np.exp(1j * stats.vonmises.rvs(1.5, direction, size=1500, random_state=1)))
    y[:2] = np.pi, -np.pi
    model = hs.HSMM(1, emission=emissions.VonMises(mean=priors.Fixed(direction)))
    scores = model.fit_ml(y, seed=1).residuals(seed=1)["y"]
    assert stats.kstest(scores, "norm").pvalue > 0.05 and scores.abs().max() < 4.5
    law = stats.vonmises(1.5)
    offsets = np.angle(np.exp(1j * (y - direction)))
    inside = np.abs(offsets) < 3
    np.testing.assert_allclose(scores[inside], stats.norm.ppf(law.cdf(offsets[inside])), atol=0.08)


def test_an_angle_far_from_a_tight_direction_is_still_an_outlier():
    y = np.r_[stats.vonmises.rvs(200, 3.0, size=3000, random_state=1), 2.2, 0.0]
    scores = hs.HSMM(1, emission=emissions.VonMises()).fit_ml(y, seed=1).residuals(seed=1)["y"]
    assert scores.iloc[-2] < -6 and scores.iloc[-1] < -6


def test_expected_stays_follow_a_covariate_on_leaving():
    model, x = MARKOV._replace(switching=switching.Logit("x")), np.repeat(np.tile([-1.0, 1], 3), 200)
    truth = {"mean": [0, 8], "sd": 1, "switching_coef": [[[0, 0], [-2, 1]], [[-2, 0], [0, 0]]]}
    fit = model.fit_ml(model.simulate(1200, truth, covariates={"x": x}, seed=1)["y"], covariates={"x": x}, seed=1)
    expected = 1 + np.exp(-(fit.params["switching_coef"][0, 1] @ [[1, 1], [-1, 1]]))
    np.testing.assert_allclose(fit.expected_dwell({"x": [-1.0, 1]}).loc[0, "mean"], expected)
    stays = fit.stays(draws=1).loc[0]
    assert stays[["expected_max", "expected_min"]].tolist() == pytest.approx(expected, rel=0.01)
    assert stays["expected_mean"] == pytest.approx(stays["mean_steps"], rel=0.15)
    assert hs.plots.expected_dwell(fit, "x").lines[0].get_ydata() == pytest.approx(expected)
