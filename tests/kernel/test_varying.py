"""The vectorised pass for dwell and switching that follow covariates, and the predictors that feed it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from hsmm_stan import recursion
from tests.kernel.predicted import Predictor, central_differences
from tests.kernel.simulated import simulate

FAMILIES = ["poisson", "negative_binomial", "truncated_poisson", "geometric"]
VECTORISED, LOG_SPACE = -1, 60  # the first gives NaN rather than fall back


def fresh_start(chain):
    log_start = np.full(chain.thresholds.sum(), -np.inf)
    log_start[np.cumsum(chain.thresholds) - chain.thresholds] = -np.log(len(chain.thresholds))
    return replace(chain, log_start=log_start)


def assert_agrees_with_log_space(chain, table, lengths=None, *, depth=VECTORISED, tolerance=2e-10):
    (value, gradient), (expected, exact) = (
        recursion.gradient(chain, table, lengths, depth=d) for d in (depth, LOG_SPACE)
    )
    assert value == pytest.approx(expected, rel=1e-12, abs=1e-10)
    for name, derivative in exact.items():
        scale = max(1, np.abs(derivative).max())
        np.testing.assert_allclose(gradient[name], derivative, rtol=0, atol=tolerance * scale, err_msg=name)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("follows", ["rate", "switching", "rate switching"])
@pytest.mark.parametrize("thresholds", [[1, 1], [1, 1, 1], [50, 26, 73], [9, 1, 8, 2, 10]], ids=str)
def test_it_vouches_for_data_from_the_model_and_agrees_with_log_space(family, follows, thresholds):
    rng, lengths = np.random.default_rng(len(thresholds)), [403, 1, 64, 9]
    rates = np.resize([12, 5, 20], len(thresholds))
    for separation, sets in ((0.3, None), (2, 24), (40, None), (5, 1)):
        case = simulate(rng, family, thresholds, rates, lengths, follows=follows.split(), sets=sets)
        _, table = case.observe(rng, separation)
        assert_agrees_with_log_space(case.chain, table, lengths)
        table[100:160] = table[rng.random(len(table)) < 0.2] = 0
        labels = np.where(rng.random(len(table)) < 0.1, case.path, -1)
        assert_agrees_with_log_space(case.chain, recursion.with_labels(table, labels), lengths)


@pytest.mark.parametrize(
    ("family", "rates", "thresholds", "shape"),
    [
        ("poisson", [900, 3], [1500, 200], 1),
        ("truncated_poisson", [1e-3, 0.19], [3, 12], 1),
        ("negative_binomial", [30, 4], [300, 40], 1e8),
        ("negative_binomial", [30, 4], [900, 200], 0.2),
        ("negative_binomial", [300, 40], [20, 2], 3),
    ],
)
def test_extreme_rates_and_shapes_stay_vectorised(family, rates, thresholds, shape):
    rng = np.random.default_rng(0)
    case = simulate(rng, family, thresholds, rates, [2500], follows=["rate"], shape=shape, slope=0.15)
    assert_agrees_with_log_space(fresh_start(case.chain), case.observe(rng, 2)[1], tolerance=2e-9)


@pytest.mark.parametrize("states", [3, 17])
def test_tabulated_states_beside_families_and_sets_in_any_order(states):
    rng, lengths = np.random.default_rng(1), [150, 50]
    thresholds, follows = np.resize([20, 1, 11, 5], states), ["rate", "switching"]
    case = simulate(rng, "negative_binomial", thresholds, np.full(states, 6), lengths, follows=follows, sets=90)
    runs = np.repeat(rng.integers(90, size=10), 20)
    chain = replace(case.chain, dwell_set=runs, switching_set=rng.integers(90, size=200))
    chain = replace(chain, dwell_family=np.resize([0, 0, 2, 1, 4], states))
    assert_agrees_with_log_space(chain, case.observe(rng, 1)[1], lengths)


@pytest.mark.parametrize("penalty", [100, 400, 800])
def test_a_stay_that_falls_far_behind_and_then_wins_is_kept(penalty):
    rate = 8 * penalty // 3
    case = simulate(
        np.random.default_rng(0), "poisson", [2 * rate, 4], [rate, 2], [rate + 4], follows=["rate"], slope=0
    )
    table = np.where(np.repeat([0, 1], [rate, 4])[:, None] == np.arange(2), 0.0, -2.0 * penalty)
    table[rate // 16 * 8 - 1] = [-0.7 * penalty, 0]
    chain = fresh_start(case.chain)
    assert recursion.smooth(chain, table, depth=LOG_SPACE)[:rate, 0].min() > 0.999
    assert_agrees_with_log_space(chain, table, depth=VECTORISED if penalty == 100 else 0, tolerance=1e-8)


@pytest.mark.parametrize("threshold", [1, 12])
@pytest.mark.parametrize("follows", ["rate", "switching"])
def test_a_path_that_underflows_twice_and_wins_between_is_left_to_log_space(threshold, follows):
    case = simulate(np.random.default_rng(0), "poisson", [threshold] * 4, [5] * 4, [300], follows=[follows])
    pairs = np.where(np.eye(4)[[1, 0, 3, 2]], 0, -np.inf)
    chain = replace(case.chain, log_switching=pairs if follows == "rate" else np.tile(pairs, (300, 1, 1)))
    table = np.zeros((300, 4))
    table[[10, 290], 2:], table[20:280, :2] = -800, -10
    assert np.isnan(recursion.gradient(chain, table, depth=VECTORISED)[0])
    assert_agrees_with_log_space(chain, table, depth=0)


def assert_predictors_give_the_chain(case, table):
    def in_log_space(value):
        return recursion.gradient(case.at(value), table, case.lengths, depth=LOG_SPACE)[0]

    def of_finite(finite):
        value = case.value.copy()
        value[np.isfinite(value)] = finite
        return in_log_space(value)

    value, by_value = case.likelihood(table=table)(case.value)
    finite = np.isfinite(case.value)
    assert value == pytest.approx(in_log_space(case.value), rel=1e-12)
    np.testing.assert_allclose(by_value[finite], central_differences(of_finite, case.value[finite], 1e-3), atol=1e-7)
    assert not by_value[~finite].any()


@pytest.mark.parametrize(
    ("family", "thresholds", "follows"),
    [
        *((family, [19, 2, 11], "rate") for family in FAMILIES),
        ("geometric", [1, 1], "switching"),
        ("geometric", [1, 1, 1], "rate switching"),
        ("negative_binomial", [19, 2, 11], "switching"),
        ("negative_binomial", [19, 2, 11], "rate shape switching"),
    ],
)
@pytest.mark.parametrize("sets", [None, 11, 1])
def test_predictors_give_the_likelihood_of_the_evaluated_chain_and_its_derivatives(family, thresholds, follows, sets):
    rng = np.random.default_rng(2)
    rates = [6, 3, 9][: len(thresholds)]
    case = simulate(rng, family, thresholds, rates, [45, 1, 29], follows=follows.split(), sets=sets)
    assert_predictors_give_the_chain(case, case.observe(rng, 1.5)[1])


def test_predictors_may_share_slots_and_have_several_slopes_and_either_link():
    rng = np.random.default_rng(3)
    case = simulate(rng, "negative_binomial", [9, 12, 5], [6, 3, 9], [70], follows=["rate", "switching"])
    first, x = len(case.value), rng.uniform(-1, 1, (3, 70))
    case.value = np.r_[case.value, 0.4, -0.3, 0.2]
    case.dwell[1] = case.dwell[0]
    case.dwell[2] = [Predictor(case.dwell[2][0].slot, False, first, x), Predictor(case.dwell[2][1].slot)]
    case.switching[0][1] = case.switching[2][1] = Predictor(case.switching[0][2].slot, False, first, x)
    assert_predictors_give_the_chain(case, case.observe(rng, 1.5)[1])


@pytest.mark.parametrize("sets", [None, 5])
@pytest.mark.parametrize("log_odds", [-900, 900])
def test_a_move_whose_probability_underflows_can_still_be_made(sets, log_odds):
    case = simulate(np.random.default_rng(4), "geometric", [1, 1], [4, 4], [40], follows=["switching"], sets=sets)
    case.value[case.switching[0][1].slot] = log_odds
    assert_predictors_give_the_chain(case, recursion.with_labels(np.zeros((40, 2)), case.path))


@pytest.mark.parametrize("sets", [None, 5])
def test_parameters_out_of_range_give_nan(sets):
    follows = ["rate", "switching"]
    case = simulate(np.random.default_rng(5), "negative_binomial", [5, 5, 5], [4] * 3, [40], follows=follows, sets=sets)
    likelihood = case.likelihood(table=np.zeros((40, 3)))
    (rate, shape), move = case.dwell[1], case.switching[0][2]
    faults = [(rate.slot, 0), (rate.slot, -1), (rate.first_slope, 1e4), (shape.slot, 0), (shape.slot, np.inf)]
    faults += [(move.slot, np.nan), (move.slot, np.inf), (move.first_slope, np.nan)]
    for slot, wrong in faults:
        assert np.isnan(likelihood(np.where(np.arange(len(case.value)) == slot, wrong, case.value))[0]), (slot, wrong)
    assert likelihood(case.value)[0] == pytest.approx(logsumexp(case.chain.log_start), abs=1e-12)
