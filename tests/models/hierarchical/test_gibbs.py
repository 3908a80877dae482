"""The population's sampler and evidence under normal sites, against weighted draws from the prior."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from hsmm_stan.models.hierarchical.gibbs import Chains, Hierarchy, Marginal
from hsmm_stan.models.hierarchical.integral import under_sites
from hsmm_stan.models.hierarchical.sites import Sites, form_of

SIZE, ROWS, DRAWS = 3, 6, 40_000
# Two columns make one term, as a factor of three levels does.
X = np.eye(3)[np.arange(ROWS) % 3, 1:] - 1 / 3
ERROR = 0.09 * (np.eye(SIZE) + 0.5)


def covariances(rng, correlated, size):
    if correlated:
        unscaled = stats.invwishart.rvs(4 + size - 1, 4 * np.eye(size), DRAWS, random_state=rng)
    else:
        unscaled = np.eye(size) * stats.invgamma.rvs(2, scale=2, size=(DRAWS, 1, size), random_state=rng)
    scales = rng.normal(0, 0.5, (DRAWS, size))
    return np.pad(unscaled * scales[:, None] * scales[..., None], [(0, 0), (0, SIZE - size), (0, SIZE - size)])


def kron(left, matrices):
    return np.einsum("ab,dij->daibj", left, matrices).reshape(DRAWS, ROWS * SIZE, -1)


@pytest.mark.parametrize(
    ("correlated", "repeated", "varying"), [(True, False, 3), (False, False, 3), (True, True, 2)], ids=str
)
def test_the_draws_and_the_evidence_are_those_of_the_prior_times_the_likelihood(correlated, repeated, varying):
    rng, subject = np.random.default_rng(0), np.array([0, 1, 0, 2, 1, 3]) if repeated else np.arange(ROWS)
    y = rng.normal(0, 0.6, (4 if repeated else ROWS, 1))[subject] * [1, 1, 0] + rng.normal(0, 0.3, (ROWS, SIZE))
    y[:, 1] += X[:, 0]
    # The first recording has a second mode, with half the mass.
    rival = y.copy()
    rival[0] += [0.9, -0.4, 0]

    between = covariances(rng, correlated, varying)
    included = np.array(list(product([0, 1], repeat=SIZE)))
    shares = np.array([1, 1 / 4, 1 / 9]) / (1 + 1 / 4 + 1 / 9) / [3, 3, 1]
    included = included[rng.choice(8, DRAWS, p=np.r_[1, shares][included.sum(axis=1)] / 2)]
    total = kron(np.equal.outer(subject, subject), between) + np.kron(np.eye(ROWS), ERROR)
    total += np.kron(np.ones((ROWS, ROWS)), 2 * np.eye(SIZE))
    total += kron(np.eye(ROWS), covariances(rng, correlated, varying)) if repeated else 0
    for column in X.T:
        variances = included * stats.invgamma.rvs(2, scale=2 * 0.5**2, size=(DRAWS, SIZE), random_state=rng)
        total += kron(np.outer(column, column), np.eye(SIZE) * variances[:, None])
    offsets = np.array([y.ravel(), rival.ravel()]).T - 0.2
    logs = -(offsets * np.linalg.solve(total, offsets)).sum(axis=1) / 2 + np.log([1, 0.5])
    logs -= np.linalg.slogdet(2 * np.pi * total)[1][:, None] / 2
    weights = softmax(logs)

    def form(point, mass=1.0):
        height = np.log(mass) + stats.multivariate_normal.logpdf(point, point, ERROR)
        return form_of(point, height, 0 * point, np.linalg.inv(ERROR))

    sites = Sites.joined([np.array([form(y[0]), form(rival[0], 0.5)]), *(form(point)[None] for point in y[1:])])
    hierarchy = Hierarchy(X, np.zeros(2), subject, np.arange(SIZE) < varying, np.full((SIZE, 2), 0.5), 0.5, correlated)
    marginal = Marginal(hierarchy, sites, np.array([[0.2] * SIZE, [2] * SIZE]))
    draws = Chains(marginal, "some or none", 40, rng).run(30, 250)
    each = weights.sum(axis=1)
    np.testing.assert_allclose((draws.effects != 0).all(axis=2).mean(axis=0), each @ included, atol=0.035)
    assert draws.parts[:, 0].mean() == pytest.approx(weights[:, 1].sum(), abs=0.03)
    wanted = np.tensordot(each, np.tanh(between), 1)[:varying, :varying]
    np.testing.assert_allclose(np.tanh(draws.covariances[:, 0]).mean(axis=0), wanted, atol=0.015)

    some = included.any(axis=1)
    for acting, method, rows in (("some", "warp3", some), ("all", "normal", included.all(axis=1))):
        evidence = under_sites(marginal, acting, method, rng)
        assert evidence.reliable and evidence.se < 0.06
        assert evidence.log_evidence == pytest.approx(logsumexp(logs[rows]) - np.log(rows.sum()), abs=0.15)
