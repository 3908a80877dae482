"""States are pooled with the states of other subjects that they correspond to."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.emissions import Gaussian
from hsmm_stan.results.interface import Anatomy
from hsmm_stan.study.cohort.matching import Match, match
from hsmm_stan.study.cohort.symmetries import symmetries as symmetries_of
from tests.study.cohort.support import fitted, markov, path, pooled, said

pytestmark = pytest.mark.slow


def two_levels(seed, means=(0, 10), sds=(1, 1), stays=(20, 5), length=400):
    rng = np.random.default_rng(seed)
    states = path(rng, stays, length)
    return rng.normal(np.take(means, states, axis=0), np.take(sds, states, axis=0))


@pytest.mark.parametrize("prior", [None, hs.priors.Normal([4.999, 5.001], 10)])
def test_unordered_states_are_matched(prior):
    model = markov(2, ordered=False, emission=Gaussian(mean=prior))
    cohort = fitted({seed: two_levels(seed) for seed in range(6)}, model, chains=1, draws=300)
    np.testing.assert_allclose(pooled(cohort)[["mean[0]", "mean[1]"]], [0, 10], atol=0.15)
    np.testing.assert_allclose(pooled(cohort)[["mean_stay[0]", "mean_stay[1]"]], [20, 5], rtol=0.3)
    np.testing.assert_allclose(cohort.table.query("quantity == 'mean[1]'")["mean"], 10, atol=0.4)
    assert set(cohort.population["subjects"]) == {6}


def test_a_named_resting_state_is_the_matched_one():
    index = pd.date_range("2024-01-01", periods=144, freq="30min")
    data = {k: pd.Series(np.random.default_rng(k).normal(10.0 * (index.hour >= 6), 1), index) for k in range(6)}
    table = fitted(data, markov(2, ordered=False), rest=0).table.set_index("quantity")["mean"]
    np.testing.assert_allclose(table["rest_per_day"], [6] * 6, atol=0.1)


def test_states_with_tied_means_are_matched_by_their_spread():
    data = {seed: two_levels(seed, (0, 0.6 * (-1) ** seed), (1, 6), (20, 20)) for seed in range(4)}
    np.testing.assert_allclose(sorted(pooled(fitted(data, markov(2)))[["sd[0]", "sd[1]"]]), [1, 6], rtol=0.12)


def two_channels(seed, means):
    return pd.DataFrame(two_levels(seed, means, np.ones((2, 2))), columns=["a", "b"])


def test_states_that_only_a_later_channel_separates():
    data = {seed: two_channels(seed, [[0, 0], [0.7 * (-1) ** seed, 10]]) for seed in range(4)}
    population = pooled(fitted(data, markov(2), column=["a", "b"]))
    np.testing.assert_allclose(population[["mean[0, b]", "mean[1, b]"]], [0, 10], atol=0.2)


def test_states_that_do_not_correspond_are_not_pooled():
    data = {0: two_channels(0, [[0, 0], [10, 10]]), 1: two_channels(1, [[0, 10], [10, 0]])}
    cohort = fitted(data, markov(2), column=["a", "b"])
    assert cohort.population.empty and "cannot be matched" in said(cohort)


def test_states_that_their_priors_name_keep_their_names():
    model = markov(2, ordered=False, emission=Gaussian(mean=hs.priors.Normal([10, 0], 1)))
    start = {"mean": [10, 0], "sd": [1, 1], "dwell_mean": [5, 20]}
    cohort = fitted({seed: two_levels(seed) for seed in range(2)}, model, init=start)
    np.testing.assert_allclose(pooled(cohort)[["mean[0]", "mean[1]"]], [10, 0], atol=0.3)


def labelled(seed, names, means):
    rng = np.random.default_rng(seed)
    states = path(rng, [10] * len(means))
    return pd.DataFrame({"y": rng.normal(np.take(means, states)), "label": np.array(names, object)[states]})


def test_labels_that_name_different_sets_of_states():
    data = {0: labelled(0, ["rest", "walk", None], [0, 10, 20]), 1: labelled(1, ["rest", None, "run"], [0, 10, 20])}
    cohort = fitted(data, markov(3), column="y", labels="label")
    assert set(pooled(cohort).index) == {"mean[rest]", "sd[rest]", "mean_stay[rest]"}
    assert "other states" in said(cohort)


def test_labels_in_some_subjects_name_the_states_of_the_rest():
    names = [["a", "b", "c"], ["a", None, None], ["a", None, None]]
    data = {seed: labelled(seed, named, [0, 20, 10]) for seed, named in enumerate(names)}
    cohort = fitted(data, markov(["a", "b", "c"]), column="y", labels="label")
    np.testing.assert_allclose(pooled(cohort)[["mean[a]", "mean[b]", "mean[c]"]], [0, 20, 10], atol=0.3)
    assert set(cohort.population["subjects"]) == {3}


def described(levels, symmetries):
    """Two-channel levels as a record describes them."""
    gaps = levels[:, None] - levels
    gaps /= np.maximum(np.linalg.norm(gaps, axis=-1, keepdims=True), 1e-300)
    contrasts = {"a": gaps[..., 0], "b": gaps[..., 1]}
    names = list(range(len(levels)))
    return {"names": names, "labelled": [], "ordered": False, "symmetries": symmetries, "contrasts": contrasts}


@pytest.mark.parametrize("count", [3, 5, 8])
def test_shuffled_states_are_put_back_and_an_odd_subject_is_found(count):
    rng = np.random.default_rng(count)
    truth = np.column_stack(np.divmod(np.arange(count), 2)) * 10.0
    symmetries = symmetries_of(Anatomy.plain(count), [])
    shuffles = [rng.permutation(count) for _ in range(30)]
    subjects = [described(rng.normal(truth + rng.normal(0, 20, 2))[shuffle], symmetries) for shuffle in shuffles]
    *matches, odd = match([*subjects, described(np.zeros((count, 2)), symmetries)], [True] * 31)
    assert len({tuple(shuffle[list(matched.order)]) for shuffle, matched in zip(shuffles, matches, strict=True)}) == 1
    assert not any(matched.unclear for matched in matches) and len(odd.unclear) == count


def test_states_that_their_dwell_families_name_are_left_out_where_they_are_the_other_way_round():
    subjects = [described(np.array([[0, 0], [sign, 0.0]]), [[0, 1]]) for sign in (1, 1, 1, -1)]
    assert match(subjects, [True] * 4) == [Match((0, 1))] * 3 + [Match((0, 1), frozenset({0, 1}))]
