"""Several channels, correlation and autoregression."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, recursion
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hsmm.process import HSMMProcess
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

CORRELATION = np.array([[[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]], [[1, -0.5, 0], [-0.5, 1, 0.4], [0, 0.4, 1]]])
FULL = {
    "mean": [[0, 1, 5], [3, -1, 5]],
    "sd": [[1, 0.5, 2], [0.7, 1, 1]],
    "correlation": CORRELATION,
    "dwell_mean": [15, 9],
}
LAGS = np.array([[[0.5, 0.2], [-0.4, 0.1], [0.9, -0.5]], [[0.1, 0.0], [0.6, -0.3], [0.3, 0.3]]])
CHAIN = recursion.Chain.markov(np.array([[14 / 15, 1 / 15], [1 / 9, 8 / 9]]), np.array([15, 9]) / 24)


def hmm(emission, states=2):
    return hs.HSMM(states, emission=emission, dwell=dwell.Geometric())


def every_way(model, y, params, **data):
    """The log likelihood from the kernel, from plain Stan, and from numpy."""
    structure, values = model._at(params, model._recordings_(y, **data))
    process = HSMMProcess(structure, values, structure.data)
    table = recursion.with_labels(process.log_densities(), structure.labels)
    in_numpy = recursion.log_likelihood(process.chain, table, structure.data.lengths)
    return [model._replace(kernel=kernel).log_likelihood(y, params, **data) for kernel in ("cpp", "stan")] + [in_numpy]


def test_a_full_covariance_matches_scipy_with_missing_channels_summed_out():
    model = hmm(emissions.MultivariateGaussian())
    y = model.simulate(40, FULL, seed=1).drop(columns="state").to_numpy().copy()
    y[3, 1] = y[4, [0, 2]] = y[5] = y[-1, 0] = np.nan
    table = np.zeros((40, 2))
    for (t, k), _ in np.ndenumerate(table):
        if (seen := ~np.isnan(y[t])).any():
            covariance = (CORRELATION[k] * np.outer(FULL["sd"][k], FULL["sd"][k]))[np.ix_(seen, seen)]
            table[t, k] = stats.multivariate_normal.logpdf(y[t, seen], np.array(FULL["mean"])[k, seen], covariance)
    assert every_way(model, y, FULL) == pytest.approx([recursion.log_likelihood(CHAIN, table)] * 3, abs=1e-9)
    assert_gradient_is_right(model, y, FULL)


def test_lags_correlation_and_a_formula_together():
    model, rng = hmm(emissions.MultivariateGaussian(ar=2, formula="x")), np.random.default_rng(0)
    coefficients = np.stack([FULL["mean"], rng.normal(0, 0.3, (2, 3))], axis=-1)
    params, x = FULL | {"ar": LAGS, "mean_coef": coefficients}, {"x": rng.normal(size=40)}
    y = model.simulate(40, params, seed=1, covariates=x).drop(columns="state").to_numpy().copy()
    structure, values = model._at(params, model._recordings_(y, x))
    deviation = y - coefficients[1, :, 0] - np.outer(x["x"], coefficients[1, :, 1])
    innovation = deviation[9] - LAGS[1, :, 0] * deviation[8] - LAGS[1, :, 1] * deviation[7]
    expected = stats.multivariate_normal.logpdf(innovation, cov=CORRELATION[1] * np.outer(FULL["sd"][1], FULL["sd"][1]))
    assert HSMMProcess(structure, values, structure.data).log_densities()[9, 1] == pytest.approx(expected)
    y[10, 1] = y[20] = np.nan
    assert np.ptp(every_way(model, y, params, covariates=x)) < 1e-9
    assert_gradient_is_right(model, y, params, covariates=x)


def test_a_multivariate_autoregression_is_recovered():
    model, params = hmm(emissions.MultivariateGaussian(ar=2)), FULL | {"ar": LAGS}
    fit = quick_fit(model, model.simulate(900, params, seed=1).drop(columns="state"))
    assert_recovered(fit, params)
    assert fit.posterior["ar"].dims == ("chain", "draw", "state", "channel", "lag")
    residuals = fit.residuals(draws=3)
    assert (residuals.std() - 1).abs().max() < 0.1 and abs(residuals["y2"].autocorr()) < 0.1
    assert fit.forecast(3, draws=10)[["y0_mean", "y2_upper"]].notna().all(axis=None)


def test_each_channel_has_its_own_family():
    model = hmm({"step": emissions.Gamma(), "angle": emissions.VonMises(), "heat": emissions.Gaussian()})
    params = {"step_mean": [2, 30], "step_sd": [2, 15], "angle_mean": [3, 0], "angle_concentration": [6, 2]}
    params |= {"heat_mean": [1, 0], "heat_sd": [1, 2], "dwell_mean": [15, 9]}
    frame = model.simulate(500, params, seed=1)
    frame.loc[::7, "angle"] = np.nan
    mean, sd = np.array([2, 30]), np.array([2, 15])
    table = stats.gamma.logpdf(frame[["step"]], (mean / sd) ** 2, scale=sd**2 / mean)
    table += np.nan_to_num(stats.vonmises.logpdf(frame[["angle"]], [6, 2], [3, 0]))
    table += stats.norm.logpdf(frame[["heat"]], [1, 0], [1, 2])
    assert every_way(model, frame, params) == pytest.approx([recursion.log_likelihood(CHAIN, table)] * 3)
    fit = quick_fit(model, frame[["heat", "state", "angle", "step"]], draws=150)
    assert_recovered(fit, params)
    assert (fit.decode(frame)["state"] == frame["state"]).mean() > 0.98
    with pytest.raises(DataError, match="are needed"):
        fit.decode(frame[["step", "heat"]])


def test_a_harmonic_fit_keeps_its_phase_on_later_data():
    model = hmm(emissions.Harmonic("24h"))
    params = {"mean_coef": [[0, 2, 0], [2, -2, 0]], "sd": 0.3, "dwell_mean": [15, 9]}
    frame = model.simulate(pd.date_range("2024-01-01", periods=900, freq="30min"), params, seed=1)
    later = frame[612:]
    assert (quick_fit(model, frame["y"][:500], draws=50).decode(later["y"])["state"] == later["state"]).mean() > 0.93


def test_a_harmonic_period_is_estimated_when_not_given():
    params = {"mean_coef": [[0, 2, 1], [3, 2, 1]], "sd": 0.3, "dwell_mean": [6, 4]}
    y = hmm(emissions.Harmonic(77)).simulate(1000, params, seed=1)["y"]
    assert hmm(emissions.Harmonic()).fit_ml(y, seed=1).model.emission.period == pytest.approx(77, abs=0.7)


def test_an_explosive_autoregression_is_refused():
    with pytest.raises(ModelError, match="stationary"):
        hmm(emissions.Gaussian(ar=1), 1).log_likelihood([1.0, 2], {"mean": 0, "sd": 1, "ar": [[1.2]]})
