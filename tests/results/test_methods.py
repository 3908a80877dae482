"""The methods of a fit, against a dense matrix or a sum over all paths at the same draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import convergence, dwell, emissions
from hsmm_stan.errors import DataError, ModelError
from tests.kernel.reference import all_paths, dense_forward, dense_matrix
from tests.support import TWO_STATES, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore:The dwell threshold")
TRUTH = TWO_STATES | {"mean": [0, 2.5], "dwell_mean": [5, 3]}
MODEL = hs.HSMM(["low", "high"], dwell=dwell.NegativeBinomial(dwell.Prior(4, 1), threshold=6))
SHORT = np.array([0.1, 1.0, 1.2, 0.9, 2.5, 1.1, 0.8])


@pytest.fixture(scope="module")
def y():
    return MODEL.simulate(pd.date_range("2024-01-01", periods=130, freq="10min"), TRUTH, seed=3)["y"]


@pytest.fixture(scope="module")
def fit(y):
    return quick_fit(MODEL, y[:120], draws=5)


def each_draw(fit, values):
    """Its chain, the table of some values from scipy, and its parameters."""
    for draw in range(10):
        params = fit._params(draw)
        table = np.nan_to_num(stats.norm.logpdf(np.asarray(values)[:, None], params["mean"], params["sd"]))
        yield fit._process(draw, fit._data_).chain, table, params


def path_posterior(fit, values):
    results = [all_paths(chain, table) for chain, table, _ in each_draw(fit, values)]
    return results[0][0], np.mean([softmax(logs) for _, logs in results], axis=0)


def test_decoding_averages_over_the_posterior(fit):
    paths, probabilities = path_posterior(fit, SHORT)
    decoded = fit.decode(SHORT)
    assert list(decoded) == ["state", "low", "high"]
    np.testing.assert_allclose(decoded["high"], probabilities @ paths, atol=1e-10)
    assert (decoded["state"] == "high").tolist() == (probabilities @ paths > 0.5).tolist()
    assert (fit.decode(SHORT, method="viterbi")["state"] == "high").tolist() == paths[probabilities.argmax()].tolist()
    filtered = np.mean([dense_forward(chain, table)[1] for chain, table, _ in each_draw(fit, SHORT)], axis=0)
    np.testing.assert_allclose(fit.decode(SHORT, method="filtered")[["low", "high"]], filtered, atol=1e-10)
    sampled = fit.sample_paths(SHORT, count=4000) == "high"
    np.testing.assert_allclose(sampled.mean(axis=1), probabilities @ paths, atol=0.03)


def test_bouts_tile_each_recording(fit, y):
    recordings = {"a": y[:40], "b": y[50:90]}
    bouts, path = fit.bouts(recordings), fit.decode(recordings, method="viterbi")["state"]
    assert np.repeat(bouts["state"], bouts["steps"]).tolist() == path.tolist()
    for name, stays in bouts.groupby("recording"):
        assert stays["start"].tolist() == [recordings[name].index[0], *stays["end"][:-1]]
        assert stays["duration"].sum() == pd.Timedelta("400min")
        assert stays["censored"].tolist() == [True, *[False] * (len(stays) - 2), True]


def final_ages(chain, table):
    """The distribution over all ages at the last step, and the transition matrix."""
    matrix, alpha = np.exp(dense_matrix(chain)), np.exp(chain.log_start)
    for step, row in enumerate(table):
        alpha = (alpha @ matrix if step else alpha) * np.repeat(np.exp(row), 6)
        alpha /= alpha.sum()
    return alpha, matrix


def test_forecasts_and_log_scores_follow_powers_of_the_matrix(fit, y):
    shares, densities, means, joint = [], [], [], []
    for chain, table, params in each_draw(fit, y):
        alpha, matrix = final_ages(chain, table[:120])
        ahead = np.array([(alpha @ np.linalg.matrix_power(matrix, h)).reshape(2, 6).sum(axis=1) for h in range(1, 11)])
        (
            shares.append(ahead),
            means.append(ahead @ params["mean"]),
            densities.append((ahead * np.exp(table[120:])).sum(axis=1)),
        )
        joint.append(dense_forward(chain, table)[0] - dense_forward(chain, table[:120])[0])
    forecast = fit.forecast("100min")
    assert forecast.index.equals(y.index[120:])
    np.testing.assert_allclose(forecast[["low", "high"]], np.mean(shares, axis=0), atol=1e-10)
    np.testing.assert_allclose(forecast["mean"], np.mean(means, axis=0), atol=0.1)
    below = [
        (share * stats.norm.cdf(forecast[["upper"]], params["mean"], params["sd"])).sum(axis=1)
        for share, (_, _, params) in zip(shares, each_draw(fit, y), strict=True)
    ]
    np.testing.assert_allclose(np.mean(below, axis=0), 0.95, atol=0.02)
    pointwise = -np.log(np.mean(densities, axis=0))
    assert fit.log_score(y[120:]) == pytest.approx(pointwise.sum())
    assert fit.log_score(y[124:]) == pytest.approx(pointwise[4:].sum())
    assert fit.log_score(y[120:], kind="joint") == pytest.approx(np.log(10) - logsumexp(joint))
    separate = [dense_forward(chain, table)[0] for chain, table, _ in each_draw(fit, SHORT)]
    assert fit.log_score(SHORT, kind="separate") == pytest.approx(np.log(10) - logsumexp(separate))
    with pytest.raises(DataError, match="does not follow"):
        fit.log_score(y[:10])


def test_time_left_follows_the_matrix_without_switches(fit, y):
    curves = []
    for chain, table, _ in each_draw(fit, y[:120]):
        alpha, matrix = final_ages(chain, table)
        staying = matrix * np.kron(np.eye(2), np.ones((6, 6)))
        curves.append([(alpha @ np.linalg.matrix_power(staying, h)).sum() for h in range(8)])
    left = fit.time_left()
    np.testing.assert_allclose(left["survival"][:8], np.mean(curves, axis=0), atol=1e-8)
    assert left["probability"].sum() > 0.999 and left["duration"][3] == pd.Timedelta("30min")


def test_residuals_condition_on_every_other_step(fit):
    values, expected = np.r_[SHORT[:3], 60, SHORT[4:]], []
    for step in range(len(values)):
        levels = []
        for chain, table, params in each_draw(fit, np.where(np.arange(7) == step, np.nan, values)):
            paths, logs = all_paths(chain, table)
            levels.append(softmax(logs) @ stats.norm.cdf(values[step], params["mean"], params["sd"])[paths[:, step]])
        expected.append(np.mean(levels))
    np.testing.assert_allclose(stats.norm.cdf(fit.residuals(values)["y"]), expected, atol=1e-9)


def test_predictive_draws_and_dwell_distributions(fit, y):
    replicates = fit.posterior_predictive(200)
    assert replicates["y"].shape == (200, 120)
    assert replicates["y"].where(replicates["state"] == "high").mean() == pytest.approx(fit.params["mean"][1], abs=0.05)
    assert np.corrcoef(fit.posterior_predictive(50, given_states=True)["y"].mean("draw"), y[:120])[0, 1] > 0.7
    mean, shape = fit._flat["dwell_mean"][:, :1], fit._flat["dwell_shape"][:, :1]
    pmf = stats.nbinom.pmf(np.arange(6), shape, shape / (shape + mean - 1)).mean(axis=0)
    np.testing.assert_allclose(fit.dwell_distribution().loc["low", "probability"][:6], pmf)


def test_prior_predictive_draws_follow_their_parameters():
    family = emissions.Gaussian(mean=hs.priors.Normal(0, 5), sd=hs.priors.Uniform(0.1, 0.2))
    prior = hs.HSMM(2, emission=family).prior_predictive(SHORT, 150, seed=1)
    assert (prior["mean"].diff("of_state") > 0).all()
    assert stats.kstest(prior["mean"].to_numpy().ravel(), stats.norm(0, 5).cdf).pvalue > 0.01
    assert 0.13 < (prior["y"] - prior["mean"].sel(of_state=prior["state"])).std() < 0.17


def test_summary_idata_and_printing(fit):
    summary = fit.summary()
    assert {"mean", "sd", "ess_bulk", "r_hat"} <= set(summary) and len(summary) == 8
    assert summary.loc["sd[high]", "mean"] == pytest.approx(fit.idata.posterior["sd"].sel(state="high").mean().item())
    assert fit.idata.observed_data["y"].size == 120
    assert "2 states, fitted to 120 steps of 600 s" in repr(fit) and "dwell_shape[low]" in fit._repr_html_()
    assert "dwell=NegativeBinomial(prior=Prior(mean=4, sd=1), threshold=6)" in repr(MODEL)
    assert "&lt;b&gt;" in hs.HSMM(["<b>", "c"])._repr_html_()


def test_the_multivariate_psrf_sees_what_single_parameters_hide():
    draws = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.999], [0.999, 1]], (4, 2000))
    assert convergence.multivariate_psrf(draws) == pytest.approx(1, abs=0.005)
    draws[0] += [0.05, -0.05]
    assert convergence.r_hat(draws[..., 0]) < 1.01
    assert convergence.multivariate_psrf(draws) == pytest.approx(1 + 5 / 4 * 0.1**2 / 0.002 / 4, abs=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.decode(method="best"), "'smoothed', 'filtered', 'viterbi'"),
        (lambda fit: fit.forecast(0), "positive number of steps"),
        (lambda fit: fit.forecast(3, level=90), "between 0 and 1"),
        (lambda fit: fit.forecast(3, [SHORT, SHORT]), "recording="),
        (lambda fit: fit.evidence(method="harmonic"), "'warp3', 'normal'"),
        (lambda fit: fit.model.fit(SHORT, chains=0), "chains must be"),
        (lambda fit: fit.model.fit(SHORT, seed=-1), "seed must be"),
    ],
)
def test_bad_options_are_named(fit, call, message):
    with pytest.raises(ModelError, match=message):
        call(fit)
