"""Dwell and switching that follow the distinct rows of covariates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from hsmm_stan import recursion
from tests.kernel.reference import all_paths, assert_gradient_matches_differences, dense_forward, random_chain

# Each state's family, whether the tables have sets, and whether the shapes have.
KINDS = {
    "tables": (None, True, False),
    "rates": ((1, 4, 2), False, False),
    "shapes": ((2, 3, 2), False, True),
    "tables beside families": ((0, 2, 4), True, True),
}
EACH_KIND = pytest.mark.parametrize("kind", KINDS)
EACH_INDEX = pytest.mark.parametrize("sets", [1, 3, None], ids=["one set", "three sets", "a set a step"])


def chain_with_sets(rng, kind, thresholds, steps, sets, recordings=None):
    families, tables, shapes = KINDS[kind]
    rows = sets or steps
    chain = random_chain(rng, thresholds, steps=sets + 1 if sets else steps, recordings=recordings)
    if sets:
        chain = replace(
            chain, dwell_set=rng.integers(sets, size=steps), switching_set=rng.integers(sets + 1, size=steps)
        )
    if tables:
        hazards = rng.uniform(0.02, 0.7, (rows, sum(thresholds)))
        chain = replace(chain, log_leave=np.log(hazards), log_stay=np.log1p(-hazards))
    if families:
        log_rate = rng.normal(rng.uniform(0, 2, (3, 1)), 0.5, (3, rows))
        shape = rng.uniform(0.4, 5, (3, rows) if shapes else 3)
        chain = replace(chain, dwell_family=np.array(families), log_rate=log_rate, shape=shape)
    return chain


@EACH_KIND
@EACH_INDEX
@pytest.mark.parametrize("thresholds", [[1, 1, 1], [3, 2, 6], [2, 4, 1]])
def test_every_algorithm_agrees_with_a_sum_over_all_paths(kind, sets, thresholds):
    rng = np.random.default_rng(sum(thresholds))
    chain, table = chain_with_sets(rng, kind, thresholds, 5, sets), rng.normal(0, 1, (5, 3))
    paths, logs = all_paths(chain, table)
    expected = np.exp(logs - logsumexp(logs))
    for depth in (0, 40):
        value, derivatives = recursion.gradient(chain, table, depth=depth)
        assert value == pytest.approx(logsumexp(logs), abs=1e-10)
        np.testing.assert_allclose(derivatives["table"], [np.bincount(c, expected) for c in paths.T], atol=1e-10)
    assert recursion.filter_forward(chain, table)[1].sum() == pytest.approx(logsumexp(logs), abs=1e-10)
    np.testing.assert_array_equal(recursion.best_path(chain, table), paths[logs.argmax()])
    drawn = recursion.sample_paths(chain, table, rng=rng, count=20_000) @ 3 ** np.arange(4, -1, -1)
    errors = np.bincount(drawn, minlength=len(paths)) - len(drawn) * expected
    assert np.abs(errors / np.sqrt(len(drawn) * expected + 2)).max() < 4.5


@EACH_KIND
def test_several_recordings_agree_with_a_dense_matrix(kind):
    rng, lengths = np.random.default_rng(1), [14, 1, 5]
    chain, table = chain_with_sets(rng, kind, [9, 2, 4], 20, 3, recordings=3), rng.normal(0, 2, (20, 3))
    expected, filtered = dense_forward(chain, table, lengths)
    assert recursion.log_likelihood(chain, table, lengths) == pytest.approx(expected, abs=1e-9)
    np.testing.assert_allclose(recursion.filtered(chain, table, lengths), filtered, atol=1e-9)


@EACH_KIND
@EACH_INDEX
@pytest.mark.parametrize("depth", [0, 40])
def test_gradients_match_finite_differences(kind, sets, depth):
    rng = np.random.default_rng(2)
    chain = chain_with_sets(rng, kind, [19, 2, 11], 60, sets, recordings=3)
    assert_gradient_matches_differences(chain, rng.normal(0, 1, (60, 3)), [37, 1, 22], depth, rng)


def test_a_family_ignores_the_tables_and_any_shape_that_it_lacks():
    rng = np.random.default_rng(3)
    chain, table = chain_with_sets(rng, "rates", [4, 3, 5], 30, 3), rng.normal(0, 1, (30, 3))
    blank = np.full(12, np.nan)
    blanked = replace(chain, log_leave=blank, log_stay=blank, shape=chain.shape * [np.nan, np.nan, 1])
    assert recursion.log_likelihood(blanked, table) == recursion.log_likelihood(chain, table)
    assert np.isnan(recursion.log_likelihood(replace(chain, shape=chain.shape * [1, 1, np.nan]), table))


@pytest.mark.parametrize("name", ["dwell_set", "switching_set"])
def test_sets_that_do_not_exist_never_reach_the_kernel(name):
    chain, table = chain_with_sets(np.random.default_rng(4), "rates", [2, 2, 2], 6, 3), np.zeros((6, 3))
    for wrong in (-1, 4):
        with pytest.raises(ValueError, match=f"{name} must lie between"):
            recursion.log_likelihood(replace(chain, **{name: np.full(6, wrong)}), table)
    with pytest.raises(ValueError, match="matching sizes"):
        recursion.log_likelihood(replace(chain, **{name: np.zeros(5, int)}), table)
