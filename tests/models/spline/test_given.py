"""The likelihood and simulation at given parameters, a fit's mean parameters, and the DIC."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import BSpline

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from tests.models.spline.conftest import quick_fit
from tests.references.spline_calibration import long_run

MODEL = hs.SplineHMM(["low", "high"], bounds=(-2, 10), point_masses=[0])
PARAMS = {
    "transition": np.array([[0.9, 0.1], [0.3, 0.7]]),
    "knots": [[1, 2.5], [3, 6, 7]],
    "weight": [[0.2, 0.5, 0.25, 0.05, 0, 0], [0, 0, 0.05, 0.25, 0.4, 0.2, 0.1]],
    "point_mass": [[0.3], [0.05]],
}


def spline(state):
    knots = np.r_[[-2] * 4, PARAMS["knots"][state], [10] * 4]
    unscaled = [BSpline(knots, row, 3) for row in np.eye(len(knots) - 4)]
    return BSpline(knots, np.divide(PARAMS["weight"][state], [each.integrate(-2, 10) for each in unscaled]), 3)


@pytest.mark.parametrize("start", ["stationary", "uniform"])
def test_the_likelihood_is_a_sum_over_all_paths(start):
    recordings, moves, expected = [np.array([0, 1.5, np.nan, 7.2, 9.9, 0]), np.array([-1.0])], PARAMS["transition"], 0
    first = long_run(moves) if start == "stationary" else [0.5, 0.5]
    for y in recordings:
        table = np.array(
            [np.where(y == 0, mass, (1 - mass) * spline(k)(y)) for k, (mass,) in enumerate(PARAMS["point_mass"])]
        )
        table[:, np.isnan(y)] = 1
        paths = np.array(list(product(range(2), repeat=len(y))))
        chances = moves[paths[:, :-1], paths[:, 1:]].prod(axis=1) * table[paths, range(len(y))].prod(axis=1)
        expected += np.log(chances @ np.take(first, paths[:, 0]))
    assert MODEL._replace(start=start).log_likelihood(recordings, PARAMS) == pytest.approx(expected, abs=1e-10)


def test_simulated_values_and_moves_follow_the_parameters():
    drawn = MODEL.simulate(20_000, PARAMS, seed=1)
    state = drawn["state"].to_numpy()
    moves = pd.crosstab(state[:-1], state[1:], normalize="index").loc[["low", "high"], ["low", "high"]]
    np.testing.assert_allclose(moves, PARAMS["transition"], atol=0.02)
    for number, name in enumerate(["low", "high"]):
        y = drawn["y"][state == name]
        assert np.mean(y == 0) == pytest.approx(PARAMS["point_mass"][number][0], abs=0.015)
        assert stats.kstest(y[y != 0], spline(number).antiderivative()).pvalue > 0.001
    times = pd.date_range("2024-01-01", periods=5, freq="1min")
    assert MODEL.simulate(times, PARAMS, seed=2).index.equals(times)
    assert MODEL.simulate(5, PARAMS, seed=2).equals(MODEL.simulate(5, PARAMS, seed=2))


def test_what_cannot_happen_has_no_likelihood():
    absorbed = PARAMS | {"transition": [[0.5, 0.5], [0, 1]], "point_mass": [[0.3], [0]]}
    assert set(MODEL.simulate(50, absorbed, seed=1)["state"]) == {"high"}
    assert MODEL.log_likelihood([5.0, 6.0], absorbed) == pytest.approx(np.log(spline(1)([5, 6])).sum())
    assert MODEL.log_likelihood([5.0, 0.0], absorbed) == -np.inf
    lone = {"transition": 1, "knots": [1, 2], "weight": [1, 0, 0, 0, 0, 0], "bounds": (0, 3)}
    assert hs.SplineHMM(1).log_likelihood([0.5, 2.5], lone) == -np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": [[0.9, 0.2], [0.3, 0.7]]}, "row of transition must sum to 1"),
        ({"transition": np.eye(2)}, "never meet"),
        ({"knots": [[2.5, 1], [3, 6, 7]]}, "increase strictly"),
        ({"knots": [[1, 10], [3, 6, 7]]}, "within the bounds"),
        ({"knots": [[1, 2.5], [3, np.nan, 7]]}, "increase strictly"),
        ({"knots": [1, 2.5]}, "each of 6 B-splines, not 7"),
        ({"knots": [[1, 2]] * 3}, "one for each of the 2 states"),
        ({"knots": [1, 2], "weight": [1.5, -0.5, 0, 0, 0, 0]}, "between 0 and 1"),
        ({"point_mass": [0.1, 0.2, 0.3]}, "shape"),
        ({"bounds": (-2, 11)}, "model's bounds are"),
    ],
)
def test_wrong_parameters_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        MODEL.simulate(5, PARAMS | change)


def test_what_the_model_leaves_open_must_be_given():
    with pytest.raises(ModelError, match="need their bounds"):
        hs.SplineHMM(2).simulate(5, PARAMS)
    with pytest.raises(ModelError, match="needs 'point_mass_value'"):
        MODEL._replace(point_masses="frequent").simulate(5, PARAMS)
    with pytest.raises(DataError, match=r"11 at .* outside the bounds"):
        MODEL.log_likelihood([1.0, 11.0], PARAMS)


@pytest.mark.filterwarnings("ignore:The largest number of knots")
@pytest.mark.parametrize("knots", ["shared", "per_state"])
def test_a_fits_parameters_give_its_mean_densities_and_its_dic(knots):
    y = MODEL.simulate(300, PARAMS, seed=3)["y"].to_numpy()
    fit = quick_fit(hs.SplineHMM(2, knots=knots, point_masses="frequent", max_knots=6), y, draws=150)
    params, value = fit.params, fit.model.log_likelihood(y, fit.params)
    table = fit.densities(y)["density"].to_numpy().reshape(2, -1).T
    forward, expected = long_run(params["transition"]), 0
    for heights in np.where(y[:, None] == 0, params["point_mass"].T, table):
        expected += np.log(total := forward @ heights)
        forward = forward * heights @ params["transition"] / total
    assert value == pytest.approx(expected, abs=0.05)

    draws = fit.posterior.isel(chain=0).assign(
        knots=fit.knots()[0], weight=np.exp(fit.idata["splines"]["log_weight"][0])
    )
    each = [{name: values.to_numpy()[draw] for name, values in draws.items()} for draw in range(150)]
    deviance = -2 * np.mean([fit.model.log_likelihood(y, params | drawn) for drawn in each])
    criterion = fit.dic()
    assert criterion["mean_deviance"] == pytest.approx(deviance)
    assert criterion["dic"] == pytest.approx(2 * deviance + 2 * expected)
    assert 5 < criterion["effective_parameters"] < 20


def test_the_dic_counts_the_parameters_of_a_regular_model():
    """Knots that cannot move leave six weights that sum to one."""
    model = hs.SplineHMM(1, bounds=(0, 1), max_knots=2, min_spacing=0.333, min_concentration=1)
    criterion = quick_fit(model, np.random.default_rng(0).random(4000), draws=400).dic()
    assert criterion["effective_parameters"] == pytest.approx(5, abs=0.7)


def test_a_dic_of_chains_that_disagree_is_doubted(monkeypatch):
    fit = quick_fit(hs.SplineHMM(1), np.arange(30.0), draws=10, warmup=2)
    monkeypatch.setattr(fit, "_chains_agree_", lambda: False)
    with pytest.warns(ModelWarning, match="DIC is not to be trusted"):
        fit.dic()
