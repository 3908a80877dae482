"""Lags across channels, against the multivariate normal of all that was observed."""

import numpy as np
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import emissions
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.parameters import codecs, vector_lags
from tests.emissions.test_autoregression import exact, with_holes
from tests.emissions.test_channels import FULL, every_way, hmm
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

LAGS = np.random.default_rng(4).normal(0, 0.14, (2, 3, 3, 3)) + np.eye(3)[..., None] * [0.4, 0, 0]
CROSS = {name: np.array(values) for name, values in FULL.items()} | {"ar": LAGS}


def covariance(steps, sd, correlation, ar):
    """Of all values in the order of ravel(), from the response to an impulse in each channel."""
    response = [np.diag(np.atleast_1d(sd)).astype(float)]
    for t in range(1, 300):
        response.append(sum(ar[..., lag] @ response[t - 1 - lag] for lag in range(min(t, ar.shape[-1]))))
    response = np.array(response)
    ahead = [(response[lag:] @ correlation @ response[: 300 - lag].swapaxes(1, 2)).sum(axis=0) for lag in range(steps)]
    return np.block([[ahead[t - s] if t >= s else ahead[s - t].T for s in range(steps)] for t in range(steps)])


def log_density_of_stay(y, mean, sd, correlation, ar):
    return 0.0 if np.isnan(y).all() else exact(y, mean, covariance(len(y), sd, correlation, ar))


@pytest.mark.parametrize(("lags", "kind"), [(1, "full"), (2, "diagonal"), (3, "full")])
@pytest.mark.parametrize("share", [0, 0.2])
def test_it_is_exact_whichever_channels_are_missing(lags, kind, share):
    model = hmm(emissions.MultivariateGaussian(covariance=kind, ar=lags, cross_lags=True), 1)
    y, params = with_holes((45, 3), share, 2), {name: values[:1] for name, values in CROSS.items()}
    params["ar"], correlation = params["ar"][..., :lags], params["correlation"][0] if kind == "full" else np.eye(3)
    expected = log_density_of_stay(y, params["mean"][0], params["sd"][0], correlation, params["ar"][0])
    assert every_way(model, y, params) == pytest.approx([expected] * 3, abs=1e-7)
    assert_gradient_is_right(model, y, params)


def test_each_state_has_its_own_matrices_beside_a_formula_and_labels():
    model, rng = hmm(emissions.MultivariateGaussian(ar=3, cross_lags=True, formula="x")), np.random.default_rng(0)
    coefficients = np.stack([FULL["mean"], rng.normal(0, 0.3, (2, 3))], axis=-1)
    params, x = CROSS | {"mean_coef": coefficients}, {"x": rng.normal(size=40)}
    frame = model.simulate(40, params, seed=1, covariates=x)
    y = frame.drop(columns="state").to_numpy()
    structure, values = model._at(params, model._recordings_(y, x))
    deviation = y - coefficients[1, :, 0] - np.outer(x["x"], coefficients[1, :, 1])
    innovation = deviation[9] - np.einsum("ijl,lj->i", LAGS[1], deviation[8:5:-1])
    noise = CROSS["correlation"][1] * np.outer(CROSS["sd"][1], CROSS["sd"][1])
    table = HSMMProcess(structure, values, structure.data).log_densities()
    assert table[9, 1] == pytest.approx(stats.multivariate_normal.logpdf(innovation, cov=noise))
    for labels in (None, frame["state"]):
        assert np.ptp(every_way(model, y, params, covariates=x, labels=labels)) < 1e-8


def test_any_matrices_give_a_stationary_autoregression_and_come_back():
    rng = np.random.default_rng(0)
    free, correlation = rng.normal(size=(50, 3, 3, 3)), codecs.to_correlation(rng.normal(size=(50, 3)), 3)
    coefficients = vector_lags.to_coefficients(free, correlation)
    assert vector_lags.are_stationary(coefficients)
    np.testing.assert_allclose(vector_lags.from_coefficients(coefficients, correlation), free, atol=1e-5)


def test_one_channel_has_the_evidence_of_a_plain_autoregression():
    y = hmm(emissions.Gaussian(ar=1), 1).simulate(60, {"mean": 0, "sd": 1, "ar": [[0.6]]}, seed=1)["y"]
    families = emissions.Gaussian(ar=1), emissions.MultivariateGaussian(ar=1, cross_lags=True)
    plain, crossed = (quick_fit(hmm(family, 1), y, draws=1000).evidence().log_evidence for family in families)
    assert crossed == pytest.approx(plain, abs=0.1)


def test_a_simulation_has_the_stationary_covariances():
    model = hmm(emissions.MultivariateGaussian(ar=3, cross_lags=True), 1)
    params = {name: values[:1] for name, values in CROSS.items()}
    y = model.simulate(20000, params, seed=1).drop(columns="state").to_numpy()
    expected = covariance(4, params["sd"][0], params["correlation"][0], LAGS[0])
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    actual = np.cov(np.hstack([y[lag : lag + 19990] for lag in range(4)]).T)
    np.testing.assert_allclose(actual / scale, expected / scale, atol=0.06)


def test_a_fit_recovers_it_and_forecasts_one_channel_from_another(tmp_path):
    model = hmm(emissions.MultivariateGaussian(ar=1, cross_lags=True))
    lags = np.array([[[0.2, 0.07], [0, 0.5]], [[0.6, 0], [-3, 0.1]]])[..., None]
    truth = {"mean": [[0, 0], [6, 40]], "sd": [1, 10] * np.ones((2, 1)), "ar": lags, "dwell_mean": [200, 30]}
    truth["correlation"] = [[[1, 0.4], [0.4, 1]]] * 2
    frame = model.simulate(1500, truth, seed=2)
    fit = quick_fit(model, frame[["y0", "y1"]], labels=frame["state"])
    assert_recovered(fit, {name: truth[name] for name in ("ar", "sd", "correlation")})
    assert fit.posterior["ar"].dims == ("chain", "draw", "state", "channel", "other_channel", "lag")
    assert (fit.residuals(draws=3).std() - 1).abs().max() < 0.1
    fit.save(tmp_path / "fit.nc")
    past = np.r_[np.zeros((20, 2)), [[0, -20.0]]]
    ahead = hs.load(tmp_path / "fit.nc").forecast(1, past, draws=10, seed=1)
    assert ahead["y0_median"].item() == pytest.approx(-20 * 0.07, abs=0.3)


def test_what_it_cannot_do_is_refused():
    model = hmm(emissions.MultivariateGaussian(covariance="diagonal", ar=1, cross_lags=True), 1)
    with pytest.raises(ModelError, match="stationary"):
        model.log_likelihood(np.eye(2), {"mean": 0, "sd": 1, "ar": [[[0.5, 0.9], [0.9, 0.5]]]})
    with pytest.raises(ModelError, match="plain Gaussian"):
        model.fit(np.random.default_rng(0).normal(size=(30, 2)), subsample=0.5)
    with pytest.raises(ModelError, match="number of lags"):
        emissions.MultivariateGaussian(cross_lags=True)
    with pytest.raises(ModelError, match="cannot share"):
        emissions.MultivariateGaussian(ar=1, cross_lags=True, shared="ar")
