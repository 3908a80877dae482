import numpy as np
import pytest

from hsmm_stan.samplers import relabel as module
from hsmm_stan.samplers.relabel import permuted, relabel


@pytest.mark.parametrize("memory", [0, module.MEMORY])
def test_shuffled_labels_are_put_back(monkeypatch, memory):
    monkeypatch.setattr(module, "MEMORY", memory)
    rng = np.random.default_rng(0)
    states = 12  # far too many to search every permutation
    truth = np.eye(states)[rng.integers(states, size=300)]
    shuffles = np.array([np.arange(states), *(rng.permutation(states) for _ in range(39))])
    noisy = rng.gamma(0.3 + 3 * truth, size=(40, *truth.shape))
    draws = permuted(noisy / noisy.sum(axis=2, keepdims=True), shuffles, axes=(2,))
    np.testing.assert_array_equal(relabel(draws.__getitem__, 40), np.argsort(shuffles, axis=1))


def test_both_axes_of_a_transition_matrix_follow_the_labels():
    matrix = np.arange(9).reshape(3, 3)
    order = np.array([2, 0, 1])
    np.testing.assert_array_equal(permuted(matrix[None], order[None], axes=(1, 2))[0], matrix[np.ix_(order, order)])
