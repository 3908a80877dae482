"""The Monte Carlo error of log scores."""

import pickle

import numpy as np
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import ConvergenceWarning
from hsmm_stan.results.scores import LogScore
from tests.support import TWO_STATES, quick_fit


@pytest.mark.parametrize(("size", "ratio", "shift"), [(2, 0.25, 0), (10, 0.25, 0), (10, 1, 2), (20, 4, 0), (20, 1, 3)])
def test_the_error_covers_the_exact_score_of_normal_means(size, ratio, shift):
    """The posterior is standard normal. The new data hold ``ratio`` times its information, about ``shift`` away."""
    rng, covered, errors = np.random.default_rng(0), [], []
    for _ in range(100):
        centre = rng.normal(shift, np.sqrt(1 + 1 / ratio), size)
        exact = size / 2 * np.log1p(ratio) + ratio / (1 + ratio) * centre @ centre / 2
        score = LogScore.of(-ratio / 2 * ((rng.normal(size=(200, size)) - centre) ** 2).sum(axis=1)[:, None])
        covered.append(abs(score - exact) < 2 * score.se)
        errors.append([score - exact, score.se])
    actual, stated = np.sqrt(np.mean(np.square(errors), axis=0))
    assert np.mean(covered) >= 0.88 and np.median(np.array(errors)[:, 1]) < 3 * actual and stated > 0.6 * actual


def test_a_score_that_few_draws_carry_warns_and_is_still_a_number():
    y = hs.HSMM(2).simulate(2100, TWO_STATES, seed=1)["y"]
    fit = quick_fit(hs.HSMM(2), y[:100])
    assert 0 < fit.log_score(y[100:110], kind="joint").se < 0.1
    with pytest.warns(ConvergenceWarning, match="draws carry this log score"):
        score = fit.log_score(y[100:], kind="joint")
    assert isinstance(score, float) and score.se > 1 and pickle.loads(pickle.dumps(score)).se == score.se
