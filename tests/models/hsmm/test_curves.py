"""Curves against covariates, smooths, and their bands."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hsmm import curves
from hsmm_stan.predictors import smooths
from tests.models.hsmm.test_cycles import CASES, PERIOD, Y, case, process_of
from tests.support import quick_fit

HOURS = {"hour": (6 + 3 * np.arange(PERIOD)) % 24}
RNG = np.random.default_rng(3)
X = pd.DataFrame({"x": RNG.uniform(-2, 2, 1500), "z": RNG.normal(size=1500), "g": RNG.choice(["a", "b"], 1500)})
MARKOV = hs.HSMM(2, dwell=dwell.Geometric(), switching=switching.Logit("x + z + g"))
ODDS = np.array([[[0, 0, 0, 0], [-2, 0.8, 0.3, 0.5]], [[-1.5, -0.5, 0, 0], [0, 0, 0, 0]]])
GRID = np.linspace(-1.8, 1.8, 13)


@pytest.mark.parametrize("settings", CASES, ids=str)
def test_the_share_by_time_of_day_is_the_periodically_stationary_one(settings):
    model, params, dense = case(*settings)
    process, expected = process_of(model, params), dense.periodic(PERIOD).reshape(PERIOD, 3, -1).sum(axis=2)
    for given, wanted in [
        (HOURS, expected),
        ({"hour": [9, 10.5]}, [expected[1], expected[1:3].mean(axis=0)]),
        (None, [expected.mean(axis=0)]),
    ]:
        np.testing.assert_allclose(curves.Moving(process.structure, given).occupancy().of(process.values), wanted)


def test_a_mean_stay_follows_the_time_of_day_as_it_moves_on():
    model, params, dense = case("NegativeBinomial", 11, "during", False)
    process, ages = process_of(model, params), np.minimum(np.arange(150), 10)
    mean_stays = curves.Moving(process.structure, {"hour": [6, 15]}).mean_stays().of(process.values)
    for (row, begun), state in zip([(0, 0), (1, 3), (1, 3)], range(3), strict=True):
        hazards = np.array([dense.hazard(state, age, begun + step + 1) for step, age in enumerate(ages)])
        assert mean_stays[row, state] == pytest.approx(1 + np.cumprod(1 - hazards).sum())


@pytest.mark.parametrize("during", [False, True])
def test_curves_of_a_semi_markov_model_match_a_long_simulation(during):
    model = hs.HSMM(3, dwell=dwell.Poisson(formula="x", during_stay=during), switching=switching.Logit("x"))
    odds = np.zeros((3, 3, 2))
    odds[[0, 1, 2], [2, 2, 1]] = [[0.3, 1], [-0.4, 0], [0.2, -0.7]]
    params = {"mean": [0, 1, 2], "sd": 1, "dwell_coef": [[1.6, 0.8], [0.7, -0.5], [1.1, 0.2]], "switching_coef": odds}
    x = {"x": np.repeat([-1.0, 1.0], 30_000)}
    path = model.simulate(60_000, params, covariates=x, seed=1)["state"].to_numpy(int)[30_000:]
    process = process_of(model, params, np.arange(40.0), covariates={"x": np.tile([-1.0, 1.0], 20)})
    moving, pairs = curves.Moving(process.structure, {"x": 1}), pd.crosstab(path[:-1], path[1:], normalize="index")
    np.testing.assert_allclose(moving.occupancy().of(process.values)[0], np.bincount(path) / 30_000, atol=0.01)
    np.testing.assert_allclose(moving.transitions().of(process.values)[0], pairs, atol=0.02)
    np.testing.assert_allclose(moving.mean_stays().of(process.values)[0], 1 / (1 - np.diag(pairs)), rtol=0.04)


@pytest.fixture(scope="module")
def fits():
    y = MARKOV.simulate(1500, {"mean": [0, 4], "sd": 1, "switching_coef": ODDS}, covariates=X, seed=1)["y"]
    return quick_fit(MARKOV, y, covariates=X), MARKOV.fit_ml(y, covariates=X, seed=1)


def test_both_kinds_of_fit_give_the_logits_curves_with_like_bands(fits):
    given = {"x": GRID, "z": 1.0, "g": "b"}
    bayesian, ml = (fit.occupancy(given) for fit in fits)
    assert list(ml) == ["x", "z", "g", "state", "mean", "lower", "upper"] and len(ml) == 2 * len(GRID)
    leave = expit(fits[1].params["switching_coef"][[0, 1], [1, 0]] @ [GRID**0, GRID, GRID**0, GRID**0])
    np.testing.assert_allclose(ml.query("state == 0")["mean"], leave[1] / leave.sum(axis=0))
    np.testing.assert_allclose(fits[1].transitions(given).query("state == 0 and to_state == 1")["mean"], leave[0])
    np.testing.assert_allclose(fits[1].mean_stays(given).query("state == 1")["mean"], 1 / leave[1])
    np.testing.assert_allclose(bayesian[["mean", "lower", "upper"]], ml[["mean", "lower", "upper"]], atol=0.025)
    np.testing.assert_allclose(bayesian["upper"] - bayesian["lower"], ml["upper"] - ml["lower"], rtol=0.2)


def test_a_band_from_the_curvature_is_the_wald_interval_of_the_coefficient(fits):
    wald = fits[1].coefficients(level=0.9).loc["switching_coef[1]", 0, "Intercept"]
    row = fits[1].transitions({"x": 0, "z": 0, "g": "a"}).query("state == 0 and to_state == 1").iloc[0]
    reach = stats.norm.ppf(0.95) * wald["sd"]
    np.testing.assert_allclose([row["lower"], row["upper"]], expit(wald["mean"] + np.array([-reach, reach])), rtol=1e-4)
    assert (fits[1].expected_dwell(X[:3]).eval("upper - lower") > 0.5).all()


def test_what_is_left_out_is_held_and_stated(fits):
    table, held = fits[0].occupancy({"x": GRID}), {"g": X["g"].mode()[0], "z": pytest.approx(X["z"].mean())}
    assert list(table) == ["x", "state", "mean", "lower", "upper"] and table.attrs["held"] == held
    np.testing.assert_allclose(table["mean"], fits[0].occupancy({"x": GRID} | table.attrs["held"])["mean"])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"w": [1]}, r"'w' does not act on dwell or switching. The covariates that do are \['g', 'x', 'z'\]"),
        ({"x": [1, np.nan]}, "none missing"),
        ({"x": "far"}, "is a number"),
        ({"g": "c"}, "cannot be applied"),
        ("x", "as a dict"),
    ],
)
def test_wrong_covariates_are_refused(fits, given, words):
    with pytest.raises((DataError, ModelError), match=words):
        fits[0].occupancy(given)


def test_a_term_by_group_has_no_effect_unless_its_level_is_given():
    model = hs.HSMM(2, dwell=dwell.Geometric(formula="(1 | g)", during_stay=True))
    params = {"mean": [0, 4], "sd": 1, "dwell_coef": [[1, 0.5, -0.5], [2, 0, 0]]}
    process = process_of(model, params, Y, covariates=X[: len(Y)].set_axis(Y.index))
    for given, rate in (({}, 1), ({"g": "b"}, 0.5)):
        curve = curves.Moving(process.structure, given).mean_stays()
        assert curve.of(process.values)[0, 0] == pytest.approx(1 + np.exp(rate))


@pytest.mark.parametrize("period", [None, 4.0])
def test_a_smooths_prior_is_the_integral_of_its_squared_second_derivative(period):
    x = X["x"].to_numpy()
    basis = smooths.cyclic(period, 10) if period else smooths.natural(np.exp(x), 10)
    grid = np.linspace(*((-2, 2) if period else np.exp([x.min(), x.max()])), 20_001)
    bends = np.diff(basis(grid), 2, axis=0)
    penalty = bends.T @ bends
    np.testing.assert_allclose(penalty / penalty[0, 0], np.eye(len(penalty)), atol=2e-3)
    if not period:
        np.testing.assert_allclose(np.diff(basis(np.array([9.0, 10, 11])), 2, axis=0), 0, atol=1e-9)


def test_a_smooth_finds_a_curve_and_shrinks_to_a_line(tmp_path):
    state = np.arange(1500) // 15 % 2
    truth = np.array([np.sin(2.5 * GRID), 5 + 0.5 * GRID])
    y = np.where(state, 5 + 0.5 * X["x"], np.sin(2.5 * X["x"])) + np.random.default_rng(1).normal(0, 0.6, 1500)
    fit = quick_fit(hs.HSMM(2, emission=emissions.Gaussian(formula="s(x)"), dwell=dwell.Geometric()), y, covariates=X)
    table = fit.curve("mean", {"x": GRID}, level=0.99)
    mean, lower, upper = (table[name].to_numpy().reshape(-1, 2).T for name in ("mean", "lower", "upper"))
    assert ((lower < truth) & (truth < upper)).mean() > 0.9 and np.abs(mean - truth).max() < 0.2
    assert np.abs(mean[1] - np.polyval(np.polyfit(GRID, mean[1], 1), GRID)).max() < 0.04
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(hs.load(tmp_path / "fit.nc").curve("mean", {"x": GRID}, level=0.99), table)


@pytest.mark.parametrize("formula", ["s(x, k=5)", "s(x, period=4)"])
def test_the_evidence_of_a_smooth_against_an_integral_over_its_scale(formula):
    x, y = X[:60], np.sin(2 * X["x"][:60].to_numpy()) + np.random.default_rng(2).normal(0, 0.5, 60)
    family = emissions.Gaussian(
        mean=priors.Normal(0, 1), sd=priors.Fixed(0.5), formula=formula, coef=priors.Normal(0, 1)
    )
    fit = quick_fit(hs.HSMM(1, emission=family), y, covariates=x, draws=600)
    (design,), scales = fit._structure.designs, np.linspace(0, 12, 601)[1:] - 0.01
    columns = design.matrix(fit._data_)
    line, rough = np.split(columns, [design.penalties[0].columns.start], axis=1)
    plain = 1 + line @ line.T + 0.25 * np.eye(60)
    densities = [stats.multivariate_normal.pdf(y, cov=plain + scale**2 * rough @ rough.T) for scale in scales]
    expected = np.log(0.02 * 2 * stats.t.pdf(scales, 3, scale=y.std()) @ densities)
    assert fit.evidence().log_evidence == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("s(x, z)", "Write a smooth as"),
        ("s(x, bs=g)", "Write a smooth as"),
        ("s(x, k=1e9)", "Write a smooth as"),
        ("s(x, period=-1)", "Write a smooth as"),
        ("z:s(x)", "term of its own"),
        ("s(x) + s(x, k=5)", "two smooths"),
        ("s(g)", "that is a number"),
        ("s(open('x'))", "cannot hold"),
    ],
)
def test_wrong_smooths_are_refused(formula, words):
    with pytest.raises((DataError, ModelError), match=words):
        hs.HSMM(2, emission=emissions.Gaussian(formula=formula)).fit(X["z"], covariates=X)
