from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from hsmm_stan import recursion
from hsmm_stan.errors import DataError
from tests.kernel.reference import all_paths, assert_gradient_matches_differences, dense_forward, random_chain

SEEDS = st.integers(0, 2**32)
PROPERTY = settings(derandomize=True, deadline=None, max_examples=40, database=None)
BOTH_PASSES = pytest.mark.parametrize("depth", [0, 40], ids=["vectorised", "log space"])


def with_rates(chain, rng, steps, families=(1, 2, 3)):
    states = len(chain.thresholds)
    log_rate = rng.normal(rng.uniform(-1, 3, (states, 1)), 0.4, (states, steps))
    return replace(chain, dwell_family=np.array(families), log_rate=log_rate, shape=rng.uniform(0.4, 5, states))


def poisson_chain(rates, threshold, switching):
    counts = np.arange(threshold + 3000)
    log_pmf = stats.poisson.logpmf(counts, np.array(rates)[:, None])
    log_survival = np.logaddexp.accumulate(log_pmf[:, ::-1], axis=1)[:, ::-1]
    leave, stay = (log_pmf - log_survival)[:, :threshold], np.diff(log_survival)[:, :threshold]
    log_start = np.where(counts[:threshold] == 0, -np.log(len(rates)), -np.inf)
    with np.errstate(divide="ignore"):
        thresholds = np.full(len(rates), threshold)
        return recursion.Chain(
            thresholds, leave.ravel(), stay.ravel(), np.tile(log_start, len(rates)), np.log(switching)
        )


@PROPERTY
@given(SEEDS, st.lists(st.integers(1, 7), min_size=2, max_size=3), st.integers(1, 5))
def test_every_algorithm_agrees_with_a_sum_over_all_paths(seed, thresholds, steps):
    rng = np.random.default_rng(seed)
    chain, table = random_chain(rng, thresholds), rng.normal(0, 2, (steps, len(thresholds)))
    paths, logs = all_paths(chain, table)
    marginals = [np.bincount(column, np.exp(logs - logsumexp(logs))) for column in paths.T]
    for depth in (0, 40):
        value, derivatives = recursion.gradient(chain, table, depth=depth)
        assert value == pytest.approx(logsumexp(logs), abs=1e-11)
        np.testing.assert_allclose(derivatives["table"], marginals, atol=1e-11)
    assert recursion.filter_forward(chain, table)[1].sum() == pytest.approx(logsumexp(logs), abs=1e-11)
    np.testing.assert_array_equal(recursion.best_path(chain, table), paths[logs.argmax()])


@PROPERTY
@given(
    SEEDS,
    st.sampled_from([2, 3, 4, 5, 7, 10, 17]),
    st.sampled_from([1, 3, 12, 40]),
    st.lists(st.integers(1, 70), min_size=1, max_size=3),
    st.sampled_from([0.1, 3, 30]),
)
def test_the_passes_agree_with_a_dense_matrix_and_each_other(seed, states, highest, lengths, spread):
    rng = np.random.default_rng(seed)
    chain = random_chain(rng, rng.integers(1, min(highest, 150 // states) + 1, states), recordings=len(lengths))
    table = np.repeat(rng.normal(0, spread, (sum(lengths), states)), rng.integers(1, 20), axis=0)[: sum(lengths)]
    expected, filtered = dense_forward(chain, table, lengths)
    (fast, fast_gradient), (slow, slow_gradient) = (recursion.gradient(chain, table, lengths, depth=d) for d in (0, 40))
    assert [fast, slow] == pytest.approx([expected] * 2, rel=1e-12, abs=1e-10)
    for name, derivative in slow_gradient.items():
        np.testing.assert_allclose(fast_gradient[name], derivative, atol=1e-9, err_msg=name)
    np.testing.assert_allclose(recursion.filtered(chain, table, lengths), filtered, atol=1e-10)


@BOTH_PASSES
@pytest.mark.parametrize(
    "kind", ["markov", "semi-markov", "moving markov", "moving switches", "moving rates", "mixed rates"]
)
def test_gradients_match_finite_differences(kind, depth):
    rng, lengths = np.random.default_rng(3), [37, 1, 22]
    thresholds = [1, 1, 1] if kind in ("markov", "moving markov") else [19, 2, 11]
    chain = random_chain(
        rng, thresholds, steps=60 if kind in ("moving markov", "moving switches") else None, recordings=3
    )
    if "rates" in kind:
        chain = with_rates(chain, rng, 60, (2, 0, 3) if kind == "mixed rates" else (1, 3, 2))
    assert_gradient_matches_differences(chain, rng.normal(0, 1, (60, 3)), lengths, depth, rng)


@pytest.mark.parametrize("seed", range(4))
def test_rates_and_switches_that_follow_covariates_agree_with_a_dense_matrix(seed):
    rng, lengths = np.random.default_rng(seed), [16, 3]
    chain = with_rates(random_chain(rng, rng.integers(1, 12, 3), steps=19), rng, 19)
    table = rng.normal(0, 2, (19, 3))
    expected, filtered = dense_forward(chain, table, lengths)
    assert recursion.log_likelihood(chain, table, lengths) == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(recursion.filtered(chain, table, lengths), filtered, atol=1e-8)


@pytest.mark.parametrize("thresholds", [[1, 1], [2, 4]])
def test_sampled_paths_have_their_posterior_probabilities(thresholds):
    rng = np.random.default_rng(5)
    chain, table = random_chain(rng, thresholds), rng.normal(0, 0.5, (5, 2))
    _, logs = all_paths(chain, table)
    drawn = recursion.sample_paths(chain, table, rng=rng, count=200_000) @ 2 ** np.arange(4, -1, -1)
    expected = np.exp(logs - logsumexp(logs))
    errors = (np.bincount(drawn, minlength=32) / len(drawn) - expected) / np.sqrt(expected / len(drawn))
    assert np.abs(errors).max() < 4.5


@pytest.mark.parametrize(
    ("rates", "threshold", "penalty"),
    [((2, 2), 260, 300), ((2, 2), 260, 5000), ((900, 3), 60, 5000), ((900, 3), 60, 20), ((0.01, 50), 30, 100)],
)
def test_stays_far_too_long_or_short_for_their_distribution(rates, threshold, penalty):
    chain = poisson_chain(rates, threshold, [[0, 1], [1, 0]])
    table = -penalty * (np.repeat([0, 1, 0, 1], [250, 4, 10, 6])[:, None] != np.arange(2))
    expected = dense_forward(chain, table)[0]
    assert recursion.log_likelihood(chain, table) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("threshold", [1, 12])
def test_a_path_that_underflows_twice_and_wins_between_is_kept(threshold):
    chain = poisson_chain((5, 5, 5, 5), threshold, np.eye(4)[[1, 0, 3, 2]])
    table = np.zeros((300, 4))
    table[[10, 290], 2:], table[20:280, :2] = -800, -10
    assert recursion.log_likelihood(chain, table) == pytest.approx(dense_forward(chain, table)[0], rel=1e-11)
    assert recursion.smooth(chain, table)[:, 2:].sum(axis=1).min() > 0.999


def test_impossible_labels_have_no_likelihood_and_no_decoding():
    chain = poisson_chain((2, 2, 2), 5, [[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    table = recursion.with_labels(np.zeros((4, 3)), np.array([0, 0, 2, -1]))
    assert recursion.log_likelihood(chain, table) == -np.inf
    for algorithm in (recursion.smooth, recursion.filtered, recursion.best_path):
        with pytest.raises(DataError, match="No sequence of states"):
            algorithm(chain, table)


def test_sizes_that_do_not_match_never_reach_the_kernel():
    chain = random_chain(np.random.default_rng(0), [2, 2])
    for table, lengths in ((np.zeros((4, 3)), None), (np.zeros((4, 2)), [2, 3]), (np.zeros((4, 2)), [0, 4])):
        with pytest.raises(ValueError, match="matching sizes"):
            recursion.log_likelihood(chain, table, lengths)
