"""Covariates that act during a stay, and the starts, against a dense chain over ages."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, recursion, switching
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.predictors.clock import Clock
from tests.models.hsmm.dense import Dense
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

STEPS, PERIOD, WAVE = 29, 8, "harmonic(hour, 24)"
TIMES = pd.date_range("2024-03-01 06:00", periods=STEPS, freq="3h")
Y = pd.Series(np.random.default_rng(0).normal(2, 2, STEPS), TIMES)
DWELL = np.array([[1.6, 0.8, -0.3], [0.7, -0.5, 0.4], [1.1, 0.2, 0.9]])
MOVES = np.zeros((3, 3, 3))
MOVES[[0, 1, 2], [2, 2, 1]] = [[0.3, 1, 0], [-0.4, 0, 0.8], [0.2, -0.7, 0.5]]
GIVEN = {"mean": [0, 2, 4], "sd": 1.5, "dwell_shape": Dense.shape, "switching": (1 - np.eye(3)) / 2}
DENSITIES = stats.norm.pdf(Y.to_numpy()[:, None], GIVEN["mean"], 1.5)


def wave(step):
    angle = 2 * np.pi * (6 + 3 * step) / 24
    return np.array([1, np.cos(angle), np.sin(angle)])


def case(law, threshold, acts, logit, **options):
    """The model, its parameters, and the same as a dense chain."""
    formula = {"formula": WAVE, "during_stay": acts == "during"} if acts else {}
    family = getattr(dwell, law)(threshold=threshold, **formula)
    model = hs.HSMM(3, dwell=family, switching=switching.Logit(WAVE) if logit else None, **options)
    params = GIVEN | {"dwell_coef": DWELL, "dwell_mean": 1 + np.exp(DWELL[:, 0]), "switching_coef": MOVES}
    centre = DWELL @ np.mean([wave(step) for step in range(STEPS)], axis=0) if acts == "during" else None
    return (
        model,
        params,
        Dense(
            law,
            threshold,
            lambda step: DWELL @ wave(step) if acts else DWELL[:, 0],
            lambda step: np.where(np.eye(3), -np.inf, logit * MOVES @ wave(step)),
            centre=centre,
        ),
    )


def process_of(model, params, y=Y, **data):
    structure, values = model._at(params, model._recordings_(y, **data))
    return HSMMProcess(structure, values, structure.data)


CASES = [
    ("NegativeBinomial", 11, "during", False),
    ("Poisson", 8, "during", True),
    ("Geometric", 1, "during", False),
    ("NegativeBinomial", 5, "as begun", True),
    ("Poisson", 10, "as begun", False),
    ("NegativeBinomial", 4, None, True),
]
EACH = pytest.mark.parametrize("settings", CASES, ids=str)


@EACH
def test_the_periodic_start_and_every_recursion_match_the_dense_chain(settings):
    model, params, dense = case(*settings)
    start = dense.periodic(PERIOD)[0]
    expected, smoothed, filtered = dense.filter(start, DENSITIES)
    for kernel in ("cpp", "stan"):
        assert model._replace(kernel=kernel).log_likelihood(Y, params) == pytest.approx(expected, abs=1e-9)
    chain, table = process_of(model, params).chain, np.log(DENSITIES)
    np.testing.assert_allclose(np.exp(chain.log_start[0]), start, atol=1e-11)
    np.testing.assert_allclose(recursion.filtered(chain, table), filtered, atol=1e-9)
    for depth in (0, 40):
        np.testing.assert_allclose(recursion.smooth(chain, table, depth=depth), smoothed, atol=1e-9)
    paths = recursion.sample_paths(chain, table, rng=np.random.default_rng(1), count=4000)
    np.testing.assert_allclose((paths[..., None] == np.arange(3)).mean(axis=0), smoothed, atol=0.035)

    def joint(path):
        return recursion.log_likelihood(chain, recursion.with_labels(table, path))

    assert joint(recursion.best_path(chain, table)) >= max(map(joint, paths[:300])) - 1e-9


@EACH
def test_gradients_over_recordings_that_begin_at_different_times(settings):
    model, params, _ = case(*settings)
    assert_gradient_is_right(model, [Y, Y[3:20], Y[8:]], params)


def test_the_two_passes_give_one_gradient():
    model, params, _ = case("NegativeBinomial", 11, "during", True)
    chain, table = process_of(model, params, [Y, Y[3:20]]).chain, np.log(np.vstack([DENSITIES, DENSITIES[3:20]]))
    (one, quick), (other, careful) = (recursion.gradient(chain, table, [STEPS, 17], depth=depth) for depth in (-1, 60))
    assert one == pytest.approx(other, abs=1e-10)
    for name in quick:
        np.testing.assert_allclose(quick[name], careful[name], atol=1e-10, err_msg=name)


def test_a_stay_that_only_underflow_forbids_goes_to_the_careful_pass():
    model, params, _ = case("Poisson", 8, "during", False)
    chain, table = process_of(model, params).chain, np.full((STEPS, 3), -2000.0)
    table[:, 0] = 0
    forced = np.where(np.arange(STEPS)[:, None] == 9, table[:, ::-1], table)
    blocked = recursion.Chain(**vars(chain) | {"log_switching": np.where(np.eye(3, k=1) + np.eye(3, k=-2), 0, -np.inf)})
    assert np.isnan(recursion.gradient(blocked, forced, depth=-1)[0])
    assert -2200 < recursion.log_likelihood(blocked, forced) < -2000


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
def test_states_may_differ_in_when_covariates_act(kernel):
    during, begun = (dwell.Poisson(formula=WAVE, during_stay=during_stay, threshold=6) for during_stay in (True, False))
    model = hs.HSMM(3, dwell=[during, begun, dwell.Poisson(threshold=6)], kernel=kernel)
    parts = [case("Poisson", 6, acts, False)[2] for acts in ("during", "as begun", None)]

    class Mixed(Dense):
        def hazard(self, state, age, step):
            parts[state].earliest = self.earliest
            return parts[state].hazard(state, age, step)

    dense, params = Mixed("Poisson", 6, None, parts[0].moves), case("Poisson", 6, None, False)[1]
    expected = dense.filter(dense.periodic(PERIOD)[0], DENSITIES)[0]
    assert model.log_likelihood(Y, params) == pytest.approx(expected, abs=1e-9)
    assert recursion.log_likelihood(process_of(model, params).chain, np.log(DENSITIES)) == pytest.approx(expected)
    assert_gradient_is_right(model, Y, params)


@pytest.mark.parametrize("formula", [WAVE, "x"])
def test_geometric_stays_that_follow_covariates_are_the_markov_chain_with_a_logit(formula):
    x, terms = {"x": np.linspace(-1, 2, STEPS)}, 2 + (formula == WAVE)
    during = hs.HSMM(2, dwell=dwell.Geometric(formula=formula, during_stay=True))
    markov = hs.HSMM(2, dwell=dwell.Geometric(), switching=switching.Logit(formula))
    odds = np.zeros((2, 2, terms))
    odds[[0, 1], [1, 0]] = -DWELL[:2, :terms]
    params = {"mean": [0, 3], "sd": 1.5, "dwell_coef": DWELL[:2, :terms], "switching_coef": odds}
    likelihoods = [
        model.log_likelihood([Y, Y[2:]], params, covariates=[x, {"x": x["x"][2:]}]) for model in (during, markov)
    ]
    assert likelihoods[0] == pytest.approx(likelihoods[1], abs=1e-9)


def test_an_estimated_start_against_the_dense_chain_and_recovered():
    model, params, dense = case("Poisson", 6, None, False, start="estimated")
    params = params | {"start": [0.2, 0.7, 0.1]}
    expected = dense.filter(np.kron(params["start"], np.eye(6)[0]), DENSITIES)[0]
    assert model.log_likelihood(Y, params) == pytest.approx(expected, abs=1e-9)
    assert_gradient_is_right(model, Y, params)
    model, params = model._replace(dwell=dwell.Poisson()), params | {"sd": 0.3}
    recordings = [model.simulate(12, params, seed=seed) for seed in range(60)]
    counts = pd.Series([recording["state"].iloc[0] for recording in recordings]).value_counts().sort_index().to_numpy()
    for labels in (None, [recording["state"] for recording in recordings]):
        fit = quick_fit(model, [recording["y"] for recording in recordings], labels=labels)
        np.testing.assert_allclose(fit.params["start"], (counts + 1) / 63, atol=0.015)


def test_dawn_ends_a_long_rest_and_the_evidence_knows():
    times = pd.date_range("2024-03-01", periods=48 * 30, freq="30min")
    light = pd.DataFrame({"light": (times.hour >= 6) & (times.hour < 20)}, times)
    model = hs.HSMM(2, dwell=dwell.NegativeBinomial(formula="light", during_stay=True))
    truth = {"mean": [0, 3], "sd": [1, 1], "dwell_shape": [4, 3], "dwell_coef": [[3.5, -2.5], [1, 1.5]]}
    y = model.simulate(times, truth, covariates=light, seed=1)["y"]
    fit = quick_fit(model, y, covariates=light)
    assert_recovered(fit, truth)
    begun = quick_fit(hs.HSMM(2, dwell=dwell.NegativeBinomial(formula="light")), y, covariates=light)
    assert fit.evidence().log_evidence > begun.evidence().log_evidence + 5
    stays = fit.stays(draws=20)
    np.testing.assert_allclose(stays["expected_mean"], stays["mean_steps"], rtol=0.15)


def test_during_stay_needs_a_formula_for_the_mean():
    for settings in ({}, {"formula": {"mean": "x", "shape": "x"}}):
        with pytest.raises(ModelError, match="for the mean alone"):
            dwell.NegativeBinomial(during_stay=True, **settings)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("harmonic(hour, 24) + noise", ("hour", 8)),
        ("I(hour > 12)", ("hour", 8)),
        ("noise * harmonic(`time of day`, period=2 * 3)", ("time of day", 6)),
        ("s(step, period=10) + harmonic(step, 5)", ("step", 10)),
        ("cc(`time of day`, df=3, lower_bound=1, upper_bound=7) + harmonic(step, 20)", ("time of day", 6)),
        ("harmonic(noise, 6.28)", None),
        ("step + noise", None),
    ],
)
def test_what_counts_as_a_clock(formula, expected):
    covariates = {"noise": np.random.default_rng(0).uniform(0, 6, STEPS), "time of day": np.arange(STEPS) % 6 + 1}
    clock = Clock.find([formula], hs.HSMM(2, emission=emissions.Gaussian())._recordings_(Y, covariates))
    assert (clock and (clock.name, clock.steps)) == expected
