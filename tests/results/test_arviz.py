"""``to_arviz`` under whichever ArviZ is installed. Most fits are those of a release, which need no sampling."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import convergence, recursion
from hsmm_stan.errors import ModelError, ModelWarning
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.results import arviz_groups, leave_one_out
from tests.models.hierarchical.support import fitted
from tests.released.release import Release
from tests.simulators.sleep_cases import Wearer, simulate
from tests.support import TWO_STATES, quick_fit

az = convergence.arviz()
OLD = az.__version__.startswith("0.")
stored = Release("0.1.0").fit
OF_DATA = {"observed_data", "constant_data", "posterior_predictive"}
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


def groups(result):
    return set(result.groups() if OLD else result.children)


def process_of(model, params, y):
    data = model._recordings_(y)
    return HSMMProcess(*model._at(params, data), data)


def without(data, row, column):
    values = data.values.copy()
    values[row, column] = np.nan
    return replace(data, values=values)


def log_likelihood(process, labels=None):
    table = recursion.with_labels(process.log_densities(), labels)
    return recursion.log_likelihood(process.chain, table, process.data.lengths)


@pytest.fixture(scope="module")
def y():
    series = hs.HSMM(2).simulate(pd.date_range("2024-03-31", periods=150, freq="10min", tz="CET"), TWO_STATES, seed=1)
    return series["y"].mask(np.arange(150) % 40 == 7)


@pytest.fixture(scope="module")
def fit(y):
    return quick_fit(hs.HSMM(["low", "high"], dwell=[hs.dwell.Geometric(), hs.dwell.NegativeBinomial()]), y, draws=100)


@pytest.fixture(scope="module")
def result(fit):
    return fit.to_arviz()


@pytest.mark.parametrize(
    "name",
    [
        *("one-state", "labels", "some-labels", "clock-and-gaps", "forbidden-move", "zero-inflated", "correlated"),
        *("one-family-two-channels", "formula-log-links", "formula-dwell", "logit-markov", "harmonic-given"),
        *("spline-per-state", "conditional", "conditional-on-hsmm", "harmonic-hmm", "hdp-hmm"),
    ],
)
def test_the_log_likelihood_is_that_with_the_value_less_that_without_it(name):
    fit = stored(name)
    data, result = fit._data_, fit.to_arviz(draws=fit.posterior.sizes["chain"])
    labels, logs = data.label_numbers(fit.states), result.log_likelihood["y"].to_numpy()
    assert logs.shape[-1] == np.isfinite(data.values).sum() and np.isfinite(logs).all()
    process = next(fit._predicting(np.arange(len(logs)) * fit.posterior.sizes["draw"]))
    for number in np.linspace(0, logs.shape[-1] - 1, 12).astype(int):
        about = result.constant_data.isel(observation=number)
        first = data.firsts[data.names.index(about["recording"].item())] if data.names else 0
        row, column = first + about["step"].item(), 0
        if "channel" in about:
            column = data.channels.index(about["channel"].item())
        assert result.observed_data["y"][number] == data.values[row, column]
        fewer = without(data, row, column)
        other = fit._process_at(process.params, fewer) if hasattr(fit, "all_draws") else fit._process(0, fewer)
        direct = log_likelihood(process, labels) - log_likelihood(other, labels)
        assert logs[0, 0, number] == pytest.approx(direct, abs=1e-8)


def test_each_draw_goes_with_its_parameters_and_agrees_with_stan(fit, y):
    result = fit.to_arviz(draws=10)
    draw = fit.posterior.sel(chain=1, draw=result.posterior["draw"][3])
    params = {name: values.to_numpy() for name, values in draw.items()}
    assert np.array_equal(result.posterior["mean"][1, 3], params["mean"])
    time = pd.Timestamp(result.constant_data["time"].to_numpy()[60], tz="UTC")
    direct = fit.model.log_likelihood(y, params) - fit.model.log_likelihood(y.mask(y.index == time), params)
    assert result.log_likelihood["y"][1, 3, 60] == pytest.approx(direct, abs=1e-8)


def test_an_outlier_within_a_very_regular_stay():
    """Leaving the stay costs more than 200 nats, and the outlier more still."""
    y = np.r_[np.zeros(100), 40.0, np.zeros(100)]
    params = {"mean": [0, 40], "sd": [1, 1], "dwell_mean": [150, 260]}
    process = process_of(hs.HSMM(2, dwell=hs.dwell.Poisson(threshold="exact")), params, y)
    ((logs, _),) = leave_one_out.given_the_rest(process, None, [0], np.random.default_rng(1))
    for row in (0, 99, 100, 101):
        other = HSMMProcess(process.structure, process.values, without(process.data, row, 0))
        assert logs[row] == pytest.approx(log_likelihood(process) - log_likelihood(other), abs=1e-8)


@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_replicates_follow_the_law_whose_density_is_given(covariance):
    """Many copies of one short recording give many draws at once."""
    model = hs.HSMM(2, emission=hs.emissions.MultivariateGaussian(covariance=covariance), dwell=hs.dwell.Geometric())
    params = {"mean": [[0, 0, 0], [2, 1, 1]], "sd": [[1, 2, 1], [0.5, 1, 1]], "dwell_mean": [3, 4]}
    if covariance == "full":
        params["correlation"] = [[[1, r, 0.2], [r, 1, 0.1], [0.2, 0.1, 1]] for r in (0.8, -0.6)]
    grid, rng = np.linspace(-7, 7, 281), np.random.default_rng(1)
    copies = [pd.DataFrame([[0.5, 0, 1], [value, 1.5, np.nan], [2, 1, 0]], columns=list("abc")) for value in grid]
    ((logs, draws),) = leave_one_out.given_the_rest(process_of(model, params, copies), None, [0], rng)
    density = np.exp(logs[1::3]) * (grid[1] - grid[0])
    assert density.sum() == pytest.approx(1, abs=1e-6)
    assert stats.kstest(draws[1::3], lambda x: np.interp(x, grid, density.cumsum() - density / 2)).pvalue > 0.01


def test_the_groups(fit, result, y):
    assert groups(result) == {"posterior", "sample_stats", "prior", "log_likelihood", *OF_DATA}
    assert result.log_likelihood["y"].shape == result.posterior_predictive["y"].shape == (2, 100, y.count())
    assert list(az.summary(result).index) == list(fit.summary().index)
    assert list(az.summary(result, group="prior", kind="stats").index) == list(fit.summary().index)
    assert (result.prior["mean"].std("draw") > 5 * fit.posterior["mean"].std(["chain", "draw"])).all()
    assert (result.prior["mean"].diff("state") > 0).all()


def test_leave_one_out_prefers_the_true_model_and_finds_it_calibrated(result, y):
    table = az.compare({"one": quick_fit(hs.HSMM(1), y, draws=100).to_arviz(), "two": result})
    assert list(table.index) == ["two", "one"]
    loo = az.loo(result, pointwise=True)
    assert 2 < (loo.p_loo if OLD else loo.p) < 12 and loo.pareto_k.median() < 0.5
    shares = az.loo_pit(result, y="y") if OLD else az.loo_pit(result)["y"]
    assert stats.kstest(shares, "uniform").pvalue > 0.01


def test_arviz_plots_it(result):
    az.plot_trace(result)
    (az.plot_ppc(result, num_pp_samples=5) if OLD else az.plot_ppc_dist(result, num_samples=5))
    plt.close("all")


@pytest.mark.parametrize("name", ["clock-and-gaps", "correlated", "harmonic-hmm"])
def test_it_survives_a_file(name, tmp_path):
    result = stored(name).to_arviz(draws=4)
    result.to_netcdf(tmp_path / "arviz.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "arviz.nc", engine="h5netcdf") as opened:
        assert set(opened.children) == groups(result)
        assert all(opened[group][name].equals(values) for group in opened for name, values in result[group].items())


def test_one_channel_can_be_chosen():
    fit = stored("correlated")
    both, one = fit.to_arviz(draws=2), fit.to_arviz(draws=2, channel="y_gaps")
    is_gappy = both.constant_data["channel"].to_numpy() == "y_gaps"
    np.testing.assert_array_equal(one.log_likelihood["y"], both.log_likelihood["y"][..., is_gappy])
    with pytest.raises(ModelError, match="channel must be one of 'y_gaps', 'other_gaps'"):
        fit.to_arviz(channel="z")


def test_a_long_recording_is_thinned(fit, monkeypatch):
    assert len(arviz_groups.kept_draws(None, 4, 1000, 2000)) == 250
    assert len(arviz_groups.kept_draws(None, 4, 1000, 40_000)) == 125
    assert len(arviz_groups.kept_draws(None, 3, 1000, 10**7)) == 34
    monkeypatch.setattr(arviz_groups, "MOST_NUMBERS", 1)
    result = fit.to_arviz()
    assert result.posterior.sizes["draw"] == result.sample_stats.sizes["draw"] == 50
    with pytest.raises(ModelError, match="draws must be a whole number of at least 2"):
        fit.to_arviz(draws=1)


def test_the_seed_settles_the_replicates_and_the_fit_is_not_shared(fit):
    one, same, other = (fit.to_arviz(draws=2, seed=seed) for seed in (None, fit.seed, 5))
    assert one.posterior_predictive["y"].equals(same.posterior_predictive["y"])
    assert not one.posterior_predictive["y"].equals(other.posterior_predictive["y"])
    assert not np.shares_memory(one.posterior["mean"].to_numpy(), fit.posterior["mean"].to_numpy())


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("autoregressive-gaps", "autoregression"),
        ("autoregressive-correlated", "autoregression"),
        ("subsample", "no posterior"),
        ("conditional", "main model's paths"),
    ],
)
def test_no_log_likelihood_is_given_where_it_would_be_wrong(name, reason):
    fit = getattr(stored(name), "sub", stored(name))
    with pytest.warns(ModelWarning, match=reason):
        result = fit.to_arviz(draws=4)
    assert groups(result) > OF_DATA and "log_likelihood" not in groups(result)
    assert np.isfinite(result.posterior_predictive["y"]).all()


def test_a_maximum_likelihood_fit_is_refused():
    with pytest.raises(ModelError, match="one estimate"):
        stored("maximum-likelihood").to_arviz()


def test_a_sleep_fit_points_to_its_day():
    fit = quick_fit(hs.SleepHSMM(), simulate(Wearer(), seed=2)[0].iloc[:2880], chains=1, draws=4, warmup=5)
    with pytest.warns(ModelWarning, match=r"fit\.day\.to_arviz"):
        assert groups(fit.to_arviz()) == {"posterior", "sample_stats", "prior"}
    assert np.isfinite(fit.day.to_arviz().log_likelihood["y"]).all()


def test_a_study_points_to_its_subjects():
    model = hs.HSMM(2, dwell=hs.dwell.Geometric())
    params = {name: TWO_STATES[name] for name in ("mean", "sd", "dwell_mean")}
    recordings = {name: model.simulate(100, params, seed=seed)["y"] for seed, name in enumerate("abc")}
    study = fitted(hs.Hierarchical(model), recordings, draws=50, warmup=50, seed=1)
    with pytest.warns(ModelWarning, match=r"study\.subject"):
        result = study.to_arviz()
    assert groups(result) == {"posterior", "sample_stats"} and len(az.summary(result)) == len(study.summary())
    assert groups(study.subject("a").to_arviz(draws=8)) == {"posterior", "log_likelihood", *OF_DATA}
    assert "3 subjects" in study._repr_html_()
