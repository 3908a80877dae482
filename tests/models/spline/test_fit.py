from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import plots, recursion
from hsmm_stan.errors import DataError, DataWarning, ModelError, ModelWarning
from hsmm_stan.models.spline.sampler import output
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.problem import Point
from hsmm_stan.models.spline.sampler.transitions import markov_chain
from hsmm_stan.samplers import parallel
from tests.models.spline.conftest import quick_fit
from tests.references.spline_calibration import long_run
from tests.simulators.spline_cases import CASES

ZEROS = np.array([0.4, 0.05])
LAWS = [stats.gamma(2), stats.norm(12, 2)]


def inflated(steps, seed):
    rng = np.random.default_rng(seed)
    path = np.cumsum(rng.random(steps) < 0.05) % 2
    y = np.where(rng.random(steps) < ZEROS[path], 0, np.choose(path, [law.rvs(steps, rng) for law in LAWS]))
    y[[0, -1]] = y[50:80] = np.nan
    return pd.Series(y, pd.date_range("2024-03-01", periods=steps, freq="5min"), name="activity"), path


def zero_shares():
    y, path = inflated(1000, 0)
    return [np.mean(y[path == k].dropna() == 0) for k in range(2)]


@pytest.fixture(scope="module", params=["shared", "per_state"])
def fit(request):
    model = hs.SplineHMM(["low", "high"], knots=request.param, point_masses=[0])
    return quick_fit(model, inflated(1000, 0)[0], chains=2, draws=80)


def test_parameters_and_states_are_recovered(fit):
    y, path = inflated(1000, 0)
    decoded = fit.decode()
    assert decoded.index.equals(y.index)
    assert np.mean((decoded["state"] == "high") == path) > 0.96
    np.testing.assert_allclose(fit.params["point_mass"][:, 0], zero_shares(), atol=0.02)
    np.testing.assert_allclose(fit.params["mean"], [y[path == k].mean() for k in range(2)], atol=0.2)
    lower, upper = fit.posterior["sd"].quantile([0.01, 0.99], ("chain", "draw"))
    assert ((lower < (sd := [y[path == k].std() for k in range(2)])) & (upper > sd)).all()
    np.testing.assert_allclose(np.diag(fit.transitions()), 0.95, atol=0.025)
    assert {"transition[low, high]", "dwell_mean[low]"} <= set(fit.summary().index)


def test_densities_and_their_bands(fit):
    table = fit.densities()
    for state, law, zeros, mass in zip(fit.states, LAWS, zero_shares(), fit.params["point_mass"][:, 0], strict=True):
        of_state = table.loc[state]
        truth = (1 - zeros) * law.pdf(of_state.index)
        assert np.trapezoid(of_state["density"], of_state.index) == pytest.approx(1 - mass, abs=0.005)
        assert np.trapezoid(abs(of_state["density"] - truth), of_state.index) < 0.15
        assert np.average((of_state["lower"] < truth) & (truth < of_state["upper"]), weights=truth) > 0.7
    assert not fit.densities([-1, 1e3]).to_numpy().any()


def test_mean_and_sd_are_those_of_the_density_with_its_point_mass(fit):
    grid = np.linspace(*fit.bounds, 20_001)
    density = fit._process(0, fit._data_).density(0, grid).T
    mean, square = (np.trapezoid(density * grid**power, grid) for power in (1, 2))
    np.testing.assert_allclose(fit.posterior["mean"][0, 0], mean, rtol=1e-5)
    np.testing.assert_allclose(fit.posterior["sd"][0, 0], np.sqrt(square - mean**2), rtol=1e-5)


def test_knots(fit):
    np.testing.assert_allclose(fit.knot_counts().sum(), 1)
    np.testing.assert_array_equal(fit.knots().count("knot"), fit.posterior["knot_count"])
    assert fit.knots().diff("knot").min() > fit.min_spacing
    assert fit.bounds[0] < fit.knots().min() < fit.knots().max() < fit.bounds[1]


def test_stored_draws_are_those_that_were_sampled(fit):
    """Relabelling and storage keep the log density, and scipy's emissions agree with the compiled ones."""
    problem = fit._support.problem(fit.model, fit._data_)
    cursor = Cursor(problem, output.to_vectors(problem, fit._groups)[1, 7])
    assert cursor.log_density() == pytest.approx(float(fit.idata["sample_stats"]["lp"][1, 7]), abs=1e-7)
    scaled = (fit._data_.values > 0) * np.log(np.ptp(fit.bounds))
    np.testing.assert_allclose(
        fit._process(87, fit._data_).log_densities(), cursor.table()[problem.row] - scaled, atol=1e-6
    )


def test_switched_labels_are_undone(fit):
    problem = fit._support.problem(fit.model, fit._data_)
    vectors = output.to_vectors(problem, fit._groups)[0]
    switched = vectors.copy()
    for vector in switched[::3]:
        Point(problem, vector).reorder(np.array([1, 0]))
    output.put_in_order(problem, fit._support, switched, 0)
    np.testing.assert_array_equal(switched, vectors)


def test_residuals_replicates_and_forecasts(fit):
    y = inflated(1000, 0)[0].dropna()
    assert stats.kstest(fit.residuals(draws=10)["activity"].dropna(), "norm").pvalue > 0.01
    replicates = fit.posterior_predictive(10, given_states=True)["y"].to_numpy().ravel()
    assert stats.ks_2samp(replicates, y).statistic < 0.04
    last = fit.forecast("12h", draws=10).iloc[-1]
    assert last["high"] == pytest.approx(long_run(fit.params["transition"])[1], abs=0.08)


def test_new_values_outside_the_bounds(fit):
    with pytest.warns(DataWarning, match="row 2.*wider bounds"):
        assert list(fit.decode(np.array([11, 12, 500, 12.0]), draws=10)["state"]) == ["high"] * 4
    with pytest.raises(DataError, match="score is infinite"):
        fit.log_score(np.array([11, 500.0]), kind="separate")


def test_a_file_of_the_first_format_still_decodes():
    loaded = hs.load(Path(__file__).parents[2] / "stored" / "spline_hmm_v1.nc")
    assert list(loaded.decode(np.array([0, 1.5, 0, 0, 12, 11, 13]))["state"]) == ["low"] * 4 + ["high"] * 3


def test_plots(fit):
    ax = plots.knot_counts(fit)
    drawn = [bar.get_height() for bar in ax.patches] or ax.lines[0].get_ydata()
    np.testing.assert_allclose(drawn, fit.knot_counts().iloc[:, 0])
    assert len(plots.emissions(fit).collections) == 2  # a band for each state
    plt.close("all")


def test_states_that_differ_only_within_modes():
    """Splitting these values by level is a trap that a chain does not leave."""
    case = CASES["model-4"]
    y, path = (part[:2500] for part in case.simulate(100))
    best = recursion.smooth(markov_chain(case.transition), np.log(case.density(y))).argmax(axis=1)
    assert np.mean(quick_fit(hs.SplineHMM(2), y).decode(draws=20)["state"] == path) > np.mean(best == path) - 0.03


def test_a_seed_gives_the_same_fit_in_worker_processes(monkeypatch):
    y, model = inflated(150, 1)[0], hs.SplineHMM(2, point_masses="frequent")
    here = quick_fit(model, y, chains=2, draws=10, warmup=10)
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    assert quick_fit(model, y, chains=2, draws=10, warmup=10).posterior.equals(here.posterior)
    assert list(here.posterior["value"]) == [0]


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter_nor_do_short_recordings(scale):
    y, path = inflated(553, 2)
    parts = np.split(scale * y.to_numpy(), [1, 3, 53])
    decoded = quick_fit(hs.SplineHMM(2, point_masses=[0]), parts).decode(draws=20)
    assert np.mean(decoded["state"] == path) > 0.94


def test_a_wild_value_leaves_the_states_alone():
    path = np.repeat([0, 1] * 3, 50)
    y = np.random.default_rng(0).normal(100 * path)
    y[75] = 10_000
    assert np.mean(quick_fit(hs.SplineHMM(2), y).decode(draws=20)["state"] == path) > 0.99


def test_rounded_values_keep_the_knots_apart():
    y = np.random.default_rng(0).normal(np.repeat([60, 90] * 2, 100), 5).round()
    fitted = quick_fit(hs.SplineHMM(2), y)
    assert fitted.min_spacing == 1
    assert fitted.densities()["density"].max() < 1.3 * stats.norm(0, 5).pdf(0)


def test_warnings_about_the_model():
    y = inflated(300, 3)[0]
    with pytest.warns(ModelWarning, match="exactly 0.*point_masses"):
        quick_fit(hs.SplineHMM(2), y, draws=10)
    with pytest.warns(ModelWarning, match="empty or cannot be told"):
        quick_fit(hs.SplineHMM(5, point_masses=[0]), y, draws=100)


@pytest.mark.parametrize(
    "options",
    [
        {"knots": "own"},
        {"point_masses": "auto"},
        {"point_masses": [0, 0]},
        {"point_masses": [np.nan]},
        {"point_masses": True},
        {"bounds": (1, 1)},
        {"bounds": (0, np.inf)},
        {"min_spacing": 0},
        {"max_knots": 1},
        {"min_concentration": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ModelError, match=next(iter(options))):
        hs.SplineHMM(2, **options)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, np.ones((5, 2)).cumsum(axis=0), "one column"),
        ({}, [1.0, 1.0, 1.0], "constant"),
        ({"bounds": (0, 2)}, [1.0, 1.5, 3.0], "row 2 is outside the bounds"),
        ({"point_masses": [0]}, [0.0, 1.0, 0.0, 1.0], "no density to fit"),
        ({"min_spacing": 5}, [1.0, 2.0, 3.0], "two knots do not fit"),
    ],
)
def test_unsuitable_data(options, y, message):
    with pytest.raises((DataError, ModelError), match=message):
        hs.SplineHMM(2, **options).fit(y)
