"""The importance sampler, on densities whose integrals and moments are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import digamma, gammaln, logsumexp, polygamma

from hsmm_stan import convergence
from hsmm_stan.samplers import flow, importance
from hsmm_stan.samplers.frames import Linear
from hsmm_stan.samplers.modes import climb
from hsmm_stan.samplers.target import Target


class Known(Target):
    """A density in numpy, in the place of a Stan program."""

    def __init__(self, log_densities):
        super().__init__("", {})
        vars(self).update(log_densities=log_densities, compiled=None)

    def with_gradient(self, raw):
        steps = 1e-4 * np.eye(len(raw))
        height, above, below = (self.log_densities(points) for points in (raw[None], raw + steps, raw - steps))
        return (height[0], (above - below) / 2e-4) if np.isfinite([above, below]).all() else (-np.inf, 0 * raw)


def attempt(log_densities, *starts, seed=1, wanted=1600):
    modes = climb(Known(log_densities), [np.array(start, float) for start in starts], tolerance=1e-6)
    return importance.sample(modes, np.random.default_rng(seed), wanted)


def bent_flow(size=3):
    rng = np.random.default_rng(1)
    plain = flow.Flow.normal(Linear.of(np.arange(size) * 1.0, np.diag(np.linspace(0.5, 1, size)) + 0.3))
    return replace(plain, coefficients=rng.normal(0, 0.2, plain.coefficients.shape) * (plain._prior_sds() > 0))


def test_a_flow_draws_from_its_own_density():
    bent = bent_flow()
    points = bent.sample(np.random.default_rng(2), 200_000)
    # Any other density's ratio to it has the mean one only if the draws and the density agree.
    for centre in (bent.frame.centre, bent.frame.centre + np.array([0.7, -0.5, 0.3])):
        ratios = np.exp(stats.multivariate_normal(centre, 0.15).logpdf(points) - bent.log_density(points))
        assert ratios.mean() == pytest.approx(1, abs=0.03)


def test_a_flow_has_the_gradient_of_its_density():
    bent, rng = bent_flow(), np.random.default_rng(3)
    features, weights = flow._features(rng.normal(0, 2, (50, 3))), rng.normal(size=50)
    shape, strays = bent.coefficients.shape, np.array([0.01, 0.05, 0.1])
    numeric = approx_fprime(
        bent.coefficients.ravel(),
        lambda flat: weights @ flow._Evaluation(features, flat.reshape(shape), strays).log_density,
    )
    gradient = flow._Evaluation(features, bent.coefficients, strays).gradient(weights)
    np.testing.assert_allclose(gradient.ravel(), numeric, rtol=1e-4, atol=1e-4)


SHAPES = np.array([1.0, 1.5, 3, 10, 50, 400])
MIXING = np.eye(6) + 0.3 * np.tri(6, k=-1)


def skewed(points):
    """The logs of gamma variables, mixed by a matrix whose determinant is one."""
    logs = np.linalg.solve(MIXING, points.T).T
    return (SHAPES * logs - np.exp(np.minimum(logs, 100))).sum(axis=1)


def test_errors_and_effective_sizes_are_honest_on_a_skewed_density():
    truth, sds = MIXING @ digamma(SHAPES), np.sqrt(MIXING**2 @ polygamma(1, SHAPES))
    integrals, means = [], []
    for seed in range(25):
        result = attempt(skewed, truth, seed=seed, wanted=1000)
        assert result.passed
        integrals.append((result.draws.log_integral - gammaln(SHAPES).sum()) / result.draws.relative_error)
        chains = result.draws.points[result.draws.resampled(np.random.default_rng(seed), 4000)].reshape(4, 1000, 6)
        sizes = np.array([convergence.effective_size(chains[..., k]) for k in range(6)])
        assert sizes.min() > 700 and sizes.max() < 1.15 * len(result.draws.points)
        np.testing.assert_allclose(chains.std(axis=(0, 1)), sds, rtol=0.15)
        means.append((chains.mean(axis=(0, 1)) - truth) / sds * np.sqrt(sizes))
    for scores in (integrals, means):
        assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.4


def funnel(sd):
    def log_densities(points):
        scales = np.exp(np.clip(points[:, :1], -50, 50))
        return stats.norm.logpdf(points[:, 0], 0, sd) + stats.norm.logpdf(points[:, 1:], 0, 0.1 * scales).sum(axis=1)

    return log_densities


def test_a_mild_funnel_is_learned():
    result = attempt(funnel(0.15), np.zeros(5))
    assert result.passed and result.draws.log_integral == pytest.approx(0, abs=0.05)
    assert result.draws.weights @ result.draws.points[:, 0] == pytest.approx(0, abs=0.015)


def test_a_steep_funnel_is_refused():
    assert not attempt(funnel(0.7), np.zeros(5)).passed


def test_a_ring_is_refused():
    def ring(points):
        return -0.5 * ((np.linalg.norm(points, axis=1) - 3) / 0.05) ** 2 + 0.2 * points[:, 0]

    assert not attempt(ring, [3, 0.1, 0.1]).passed


def two_bumps(points):
    """Seven tenths of the mass lie six sds from the rest."""
    parts = [stats.multivariate_normal([centre, 0, 0]).logpdf(points).reshape(-1) for centre in (0, 6)]
    return logsumexp(parts, axis=0, b=[[0.3], [0.7]])


@pytest.mark.parametrize("seed", range(3))
def test_a_mode_that_was_not_given_is_discovered_and_weighed(seed):
    result = attempt(two_bumps, np.zeros(3), seed=seed)
    assert result.passed and len(result.modes) == 2
    np.testing.assert_allclose(result.memberships @ result.draws.weights, [0.3, 0.7], atol=0.04)
    assert result.draws.log_integral == pytest.approx(0, abs=0.05)


def test_rejected_draws_have_no_weight():
    result = attempt(lambda points: np.where(points[:, 0] > -1.5, -0.5 * (points**2).sum(axis=1), -np.inf), [0, 0])
    assert result.draws.log_integral == pytest.approx(np.log(2 * np.pi * stats.norm.cdf(1.5)), abs=0.03)
    assert result.draws.points[result.draws.resampled(np.random.default_rng(1), 4000), 0].min() > -1.5


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_the_shape_of_the_weights_tail_is_recovered(shape):
    weights = stats.genpareto(shape).rvs(400_000, random_state=1)
    assert importance.pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.07 * (1 + shape))  # This is 3 sds.
