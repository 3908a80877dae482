"""Autoregression with missing values, against the multivariate normal of all that was observed."""

import numpy as np
import pytest
from scipy import signal, stats

import hsmm_stan as hs
from hsmm_stan import emissions
from tests.emissions.test_channels import CORRELATION, LAGS, every_way, hmm
from tests.references.gaps import switching_error
from tests.support import assert_gradient_is_right, quick_fit


def covariance(steps, lags, sd, correlation):
    """Of all values in the order of ravel(), from each channel's response to an impulse."""
    response = np.array([signal.lfilter([s], [1, *-a], np.eye(1, 900)[0]) for s, a in zip(sd, lags, strict=True)])
    ahead = [correlation * (response[:, lag:] @ response[:, : 900 - lag].T) for lag in range(steps)]
    return np.block([[ahead[t - s] if t >= s else ahead[s - t].T for s in range(steps)] for t in range(steps)])


def exact(y, mean, full):
    seen = ~np.isnan(y).ravel()
    return stats.multivariate_normal.logpdf((y - mean).ravel()[seen], cov=full[np.ix_(seen, seen)])


def with_holes(shape, share, seed):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(shape) < share, np.nan, rng.normal(2, 1, shape))
    y[20:33] = y[0] = np.nan
    return y


@pytest.mark.parametrize("lags", [[0.95], [0.9, -0.5, 0.2]])
@pytest.mark.parametrize("share", [0, 0.15, 0.6])
@pytest.mark.parametrize("states", [1, 2])
def test_one_channel_is_exact_where_the_states_are_alike(lags, share, states):
    y, full = with_holes((60, 1), share, 1), covariance(60, np.array([lags]), [0.8], 1)
    model = hmm(emissions.Gaussian(ar=len(lags)), states)
    params = {"mean": 2, "sd": 0.8, "ar": [lags] * states, "dwell_mean": 5}
    assert every_way(model, y, params) == pytest.approx([exact(y, 2, full)] * 3, abs=1e-8)
    apart = exact(y[:40], 2, full[:40, :40]) + exact(y[40:], 2, full[:20, :20])
    assert every_way(model, [y[:40], y[40:]], params) == pytest.approx([apart] * 3, abs=1e-8)


@pytest.mark.parametrize("share", [0, 0.2])
def test_correlated_channels_are_exact_whichever_are_missing(share):
    y, mean, sd = with_holes((45, 3), share, 2), np.array([1, 2, 3]), np.array([1, 0.5, 2])
    model = hmm(emissions.MultivariateGaussian(ar=2), 1)
    params = {"mean": [mean], "sd": [sd], "ar": LAGS[:1], "correlation": CORRELATION[:1]}
    expected = exact(y, mean, covariance(45, LAGS[0], sd, CORRELATION[0]))
    assert every_way(model, y, params) == pytest.approx([expected] * 3, abs=1e-8)
    assert_gradient_is_right(model, y, params)


def test_formulas_for_the_mean_and_sd_scale_the_whole_process():
    y, x = with_holes((50, 1), 0.2, 3), np.linspace(-1, 1, 50)
    model, sds = hmm(emissions.Gaussian(ar=2, formula={"mean": "x", "sd": "x"}), 1), np.exp(0.2 + 0.5 * x)
    params = {"mean_coef": [[2, 1]], "sd_coef": [[0.2, 0.5]], "ar": [[0.5, 0.3]]}
    full = covariance(50, np.array([[0.5, 0.3]]), [1], 1) * np.outer(sds, sds)
    expected = exact(y, 2 + x[:, None], full)
    assert every_way(model, y, params, covariates={"x": x}) == pytest.approx([expected] * 3, abs=1e-8)


@pytest.mark.parametrize("missing", [[], [-1], [-2], [-1, -2, -3]])
def test_a_forecast_carries_on_from_the_last_known_values(missing):
    model = hmm(emissions.Gaussian(ar=2), 1)
    y = model.simulate(80, {"mean": 0, "sd": 1, "ar": [[0.6, 0.3]]}, seed=1)["y"].to_numpy().copy()
    y[-6:] += 6
    y[missing] = np.nan
    fit = model.fit_ml(y, seed=1)
    mean, seen = fit.params["mean"][0], np.flatnonzero(~np.isnan(y))
    full = covariance(83, fit.params["ar"], fit.params["sd"], 1)
    weights = np.linalg.solve(full[np.ix_(seen, seen)], full[seen, 80:])
    sd = np.sqrt(np.diag(full[80:, 80:] - full[80:, seen] @ weights))
    table = fit.forecast(3, seed=1)
    np.testing.assert_allclose(table["mean"], mean + (y[seen] - mean) @ weights, atol=4 * sd.max() / np.sqrt(2000))
    np.testing.assert_allclose(table["upper"] - table["lower"], 2 * 1.645 * sd, rtol=0.08)


def test_a_simulation_is_stationary_from_its_first_step():
    model, params = hmm(emissions.Gaussian(ar=1), 1), {"mean": 5, "sd": 1, "ar": [[0.9]]}
    firsts = [model.simulate(2, params, seed=seed)["y"].iloc[0] for seed in range(150)]
    assert stats.kstest(firsts, stats.norm(5, 1 / np.sqrt(1 - 0.81)).cdf).pvalue > 0.01


def test_a_switch_within_a_gap_costs_little_against_the_sum_over_all_paths():
    assert abs(switching_error(gap=2, replicates=40)["error"]) < 0.15


def test_parameters_are_recovered_with_a_fifth_of_the_values_missing():
    model = hs.HSMM(2, emission=emissions.Gaussian(ar=1), dwell=hs.dwell.Geometric())
    truth = {"mean": [0, 4], "sd": [0.5, 1.5], "ar": [[0.8], [0.3]], "dwell_mean": [60, 40]}
    y = model.simulate(1200, truth, seed=2)["y"].mask(np.random.default_rng(0).random(1200) < 0.2)
    fit = quick_fit(model, y)
    for name in ("mean", "sd", "ar"):
        assert (np.abs(fit.params[name] - truth[name]) < 3.5 * fit._flat[name].std(axis=0)).all(), name
