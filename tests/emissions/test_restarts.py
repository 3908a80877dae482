"""An autoregression that begins afresh with each stay, against sums over all paths."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, recursion, switching
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.results.residuals import pseudo_residuals
from tests.emissions.test_channels import every_way, hmm
from tests.emissions.test_cross_lags import CROSS, log_density_of_stay
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

RESTART = emissions.Gaussian(ar=1, at_switch="restart")
ONE = {"mean": np.array([0, 3.0]), "sd": np.array([0.5, 0.8]), "ar": np.array([[0.85], [-0.3]])}
Y = np.array([0.4, 0.9, 3.5, 2.1, 1.4, 0.2, -0.6, 2.8])
X = {"x": np.linspace(-1, 1, 8)}
DYNAMICS = {
    "Markov": ({"dwell": dwell.Geometric()}, {"dwell_mean": [4, 3]}),
    "semi-Markov": ({}, {"dwell_mean": [4, 3], "dwell_shape": [5, 2]}),
    "dwell formula": ({"dwell": dwell.Poisson(formula="x")}, {"dwell_coef": [[1, 0.5], [0.5, -1]]}),
    "during stays": (
        {"dwell": dwell.Poisson(formula="x", during_stay=True)},
        {"dwell_mean": [4, 3], "dwell_coef": [[1, 0.5], [0.5, -1]]},
    ),
    "switching formula": (
        {"dwell": dwell.Geometric(), "switching": switching.Logit("x")},
        {"switching_coef": [[[0, 0], [-1, 1]], [[-0.5, -2], [0, 0]]]},
    ),
}


def process_of(model, y, params, **data):
    structure, values = model._at(params, model._recordings_(y, **data))
    return HSMMProcess(structure, values, structure.data)


def all_paths(process, y, params):
    """Each path, with its log probability and its log density of the data as independent stationary stays."""
    y, logs = y.reshape(len(y), -1), []
    size = y.shape[1]
    paths = np.array(list(itertools.product((0, 1), repeat=len(y))))
    ar = params["ar"] if params["ar"].ndim == 4 else params["ar"].reshape(2, size, 1, 1) * np.eye(size)[..., None]
    correlation = params.get("correlation", [np.eye(size)] * 2)
    of_stay = {
        (k, first, end): log_density_of_stay(y[first:end], params["mean"][k], params["sd"][k], correlation[k], ar[k])
        for k in (0, 1)
        for first, end in itertools.combinations(range(len(y) + 1), 2)
    }
    for path in paths:
        prior = recursion.log_likelihood(
            process.chain.without_data(), recursion.with_labels(np.zeros((len(y), 2)), path)
        )
        logs.append([prior, sum(of_stay[path[t], t, t + n] for t, n in zip(*recursion.stays(path), strict=True))])
    return paths, *np.transpose(logs)


@pytest.mark.parametrize("kind", DYNAMICS)
def test_the_likelihood_and_decoding_are_those_of_all_paths(kind):
    model, params = hs.HSMM(2, emission=RESTART, **DYNAMICS[kind][0]), ONE | DYNAMICS[kind][1]
    process = process_of(model, Y, params, covariates=X)
    paths, prior, density = all_paths(process, Y, params)
    assert every_way(model, Y, params, covariates=X) == pytest.approx([logsumexp(prior + density)] * 3, abs=1e-8)
    table = process.log_densities()
    np.testing.assert_allclose(
        recursion.smooth(process.chain, table)[:, 1], softmax(prior + density) @ paths, atol=1e-9
    )
    assert recursion.best_path(process.chain, table).tolist() == paths[np.argmax(prior + density)].tolist()
    assert_gradient_is_right(model, Y, params, covariates=X)


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
@pytest.mark.parametrize("crossed", [False, True])
def test_several_channels_restart_together(covariance, crossed):
    model = hmm(emissions.MultivariateGaussian(covariance=covariance, ar=1, cross_lags=crossed, at_switch="restart"))
    lags = CROSS["ar"][..., :1]
    params = CROSS | {"ar": lags if crossed else np.einsum("kccl->kcl", lags)}
    params = {name: values for name, values in params.items() if name != "correlation" or covariance == "full"}
    y = model.simulate(6, params | {"dwell_mean": 2}, seed=3).drop(columns="state").to_numpy().copy()
    y[-1, 1] = np.nan
    _, prior, density = all_paths(process_of(model, y, params), y, params)
    assert every_way(model, y, params) == pytest.approx([logsumexp(prior + density)] * 3, abs=1e-8)
    y[2, 0] = y[3] = np.nan
    assert np.ptp(every_way(model, y, params)) < 1e-8
    assert_gradient_is_right(model, y, params)


def test_labels_and_recordings_cut_the_series_into_stays():
    model, params = hmm(RESTART), ONE | {"dwell_mean": [4, 3]}
    paths, prior, density = all_paths(process_of(model, Y, params), Y, params)
    expected = 2 * (prior + density)[0b00110001]
    assert every_way(model, [Y, Y], params, labels=[paths[0b00110001]] * 2) == pytest.approx([expected] * 3, abs=1e-8)


def test_a_jump_of_hundreds_of_sds_is_exact():
    model, params = hs.HSMM(2, emission=RESTART), ONE | DYNAMICS["semi-Markov"][1] | {"mean": np.array([0, 300.0])}
    y = Y + 297 * (Y > 2)
    _, prior, density = all_paths(process_of(model, y, params), y, params)
    assert every_way(model, y, params) == pytest.approx([logsumexp(prior + density)] * 3, abs=1e-7)
    assert_gradient_is_right(model, y, params, tolerance=1e-5)


def test_a_stay_remembers_across_a_gap_and_a_switch_within_one_is_no_outlier():
    model, params = hmm(RESTART), ONE | {"mean": np.array([0, 30.0]), "dwell_mean": [4, 3]}
    for y, labels, cost in (([1.5, np.nan, 1.4], [0, 0, 0], 0.01), ([30, np.nan, 0.5], [1, 0, 0], np.log(100))):
        paths, prior, density = all_paths(process_of(model, np.array(y), params), np.array(y), params)
        exact = (prior + density)[paths.tolist().index(labels)]
        assert every_way(model, y, params, labels=labels) == pytest.approx([exact - cost] * 3, abs=0.01)


def test_other_channels_and_formulas_go_with_it():
    family = emissions.Gaussian(ar=1, at_switch="restart", formula={"mean": "x", "sd": "x"})
    model = hmm({"a": family, "b": emissions.Poisson(), "c": emissions.Gaussian(ar=2), "d": RESTART})
    params = {"a_mean_coef": [[0, 1], [3, -1]], "a_sd_coef": [[0, 0.3], [-0.4, 0.2]], "a_ar": ONE["ar"]}
    params |= {"b_mean": [1, 4], "c_mean": [0, 1], "c_sd": 1, "c_ar": [[0.5, 0.2], [0.1, 0]], "dwell_mean": [6, 4]}
    params |= {f"d_{name}": values for name, values in ONE.items()}
    x = {"x": np.linspace(-1, 1, 40)}
    y = model.simulate(40, params, covariates=x, seed=1).drop(columns="state")
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.15)
    assert np.ptp(every_way(model, y, params, covariates=x)) < 1e-8
    assert_gradient_is_right(model, y, params, covariates=x)


@pytest.mark.parametrize("kind", ["semi-Markov", "switching formula"])
def test_a_residual_mixes_the_laws_of_staying_and_of_entering(kind):
    model, params = hs.HSMM(2, emission=RESTART, **DYNAMICS[kind][0]), ONE | DYNAMICS[kind][1]
    process = process_of(model, Y, params, covariates=X)
    paths, prior, density = all_paths(process, np.r_[Y[:-1], np.nan], params)
    mean, sd, lag = (ONE[name].ravel()[paths[:, -1]] for name in ("mean", "sd", "ar"))
    held, fresh = stats.norm(mean + lag * (Y[-2] - mean), sd), stats.norm(mean, sd / np.sqrt(1 - lag**2))
    share = softmax(prior + density) @ np.where(paths[:, -1] == paths[:, -2], held.cdf(Y[-1]), fresh.cdf(Y[-1]))
    scores = pseudo_residuals([(process, process.log_densities())], None, np.random.default_rng(0))
    assert scores[-1, 0] == pytest.approx(stats.norm.ppf(share), abs=1e-8)


def test_a_simulated_stay_begins_stationary_and_independent_of_the_last():
    frame = hmm(RESTART).simulate(6000, ONE | {"dwell_mean": 3}, seed=1)
    state, y = frame["state"].to_numpy(), frame["y"].to_numpy()
    scores = pd.Series((y - ONE["mean"][state]) / (ONE["sd"] / np.sqrt(1 - ONE["ar"][:, 0] ** 2))[state])
    moved = np.diff(state, prepend=-1) != 0
    assert stats.kstest(scores[moved], "norm").pvalue > 0.01
    assert abs(scores[moved & (state == 0)].corr(scores.shift())) < 0.1
    assert scores[~moved & (state == 0)].corr(scores.shift()) == pytest.approx(0.85, abs=0.03)


@pytest.fixture(scope="module")
def fitted():
    model, truth = hmm(RESTART), ONE | {"mean": [0, 8], "dwell_mean": [20, 10]}
    frame = model.simulate(800, truth, seed=1)
    return quick_fit(model, frame["y"].mask(np.arange(800) % 20 == 7)), frame, truth


def test_a_fit_recovers_the_parameters_and_the_states(fitted, tmp_path):
    fit, frame, truth = fitted
    assert_recovered(fit, truth)
    assert (fit.decode(frame["y"], draws=5)["state"] == frame["state"]).all()
    assert stats.kstest(fit.residuals(draws=5)["y"].dropna(), "norm").pvalue > 0.01
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(hs.load(tmp_path / "fit.nc").decode(draws=5), fit.decode(draws=5))


def test_replicates_do_not_switch_where_the_data_did(fitted):
    fit, frame, _ = fitted
    assert (fit.posterior_predictive(10, seed=1)["state"] == frame["state"].to_numpy()).mean() < 0.7
    assert (fit.posterior_predictive(3, given_states=True)["state"] == frame["state"].to_numpy()).mean() > 0.98


def test_a_forecast_forgets_the_last_deviation_at_a_switch(fitted):
    fit, steps = fitted[0], np.arange(1, 7)
    table, params = fit.forecast(6, [1.0, 2.0, 2.5], draws=20, seed=1), fit.params
    held = (params["ar"][0, 0] * (1 - 1 / params["dwell_mean"][0])) ** steps * (2.5 - params["mean"][0])
    np.testing.assert_allclose(table["mean"], table[[0, 1]] @ params["mean"] + held, atol=0.25)


def test_what_it_cannot_do_is_refused(fitted):
    with pytest.raises(ModelError, match="kind='forecast'"):
        fitted[0].residuals(kind="ordinary")
    for lags in (0, 2):
        with pytest.raises(ModelError, match="give ar=1"):
            emissions.Gaussian(ar=lags, at_switch="restart")
