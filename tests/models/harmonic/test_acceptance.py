"""Every kind of move is accepted on Stan's log density, and that density is the model's."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize, stats

from hsmm_stan.models.harmonic.sampler import hdp, jumps, split_merge
from hsmm_stan.models.harmonic.sampler.periodogram import Periodogram
from hsmm_stan.models.harmonic.sampler.regression import log_densities
from hsmm_stan.samplers.target import Target
from tests.references.harmonic_joint import new_data, prior_point, small_target


def design(regression, rhythm):
    waves = [wave(2 * np.pi * each * regression.times) for each in rhythm.frequencies for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(regression.count), *waves])


def log_joint(problem, point):
    """Of ``small_target``, by scipy and by an urn that follows the path step by step."""
    path, rhythms, (log_weights, diversity, concentration, looseness, _) = point
    weights = np.exp(log_weights)
    total = stats.gamma.logpdf(diversity, 3) + stats.gamma.logpdf(concentration, 6)
    total += stats.beta.logpdf(1 - looseness, 6, 2)
    total += stats.dirichlet.logpdf(weights, np.full(3, diversity / 3)) + log_weights.sum()
    urn = concentration * (looseness * weights + (1 - looseness) * np.eye(3))
    for recording in np.split(path, problem.firsts[1:]):
        total += log_weights[recording[0]]
        for move in pairwise(recording):
            total += np.log(urn[move] / urn[move[0]].sum())
            urn[move] += 1
    for state in np.unique(path):
        regression, rhythm = problem.regression(path == state), rhythms[state]
        count, columns = len(rhythm.frequencies), design(regression, rhythm)
        total += stats.poisson.logpmf(count, 1.5) - np.log(stats.poisson.pmf([1, 2, 3], 1.5).sum())
        total += stats.invgamma.logpdf(rhythm.variance, 4, scale=3) - count * np.log(0.4)
        if regression.count:
            covariance = 0.25 * columns @ columns.T + rhythm.variance * np.eye(regression.count)
            total += stats.multivariate_normal(cov=covariance).logpdf(regression.values)
    return total


def cases(count):
    """Points with two of the three states in use, the first of which can both gain and lose a frequency."""
    rng, problem = np.random.default_rng(1), small_target()
    while count:
        point = prior_point(problem, rng)
        if len(set(point.path)) == 2 and len(point.rhythms[point.path[0]].frequencies) == 2:
            new_data(problem, point, rng)
            count -= 1
            yield problem, point


def of_a_rhythm(move, *options):
    def moved(problem, point, rng):
        rhythms, state = list(point.rhythms), point.path[0]
        regression = problem.regression(point.path == state)
        source = regression if move is jumps.walk else Periodogram(regression)
        rhythms[state] = move(source, (rhythms[state], regression.log_density(rhythms[state])), rng, *options)[0]
        return point._replace(rhythms=tuple(rhythms))

    return moved


def walk_hierarchy(problem, point, rng):
    counts = problem.counts(point.path)
    return point._replace(hierarchy=hdp.walk_hierarchy(point.hierarchy, counts, problem.hierarchy, rng))


def split(problem, point, rng):
    return split_merge._split(problem, point, [point.path[0], *({0, 1, 2} - set(point.path))], 0.0, rng)


def merge(problem, point, rng):
    return split_merge._merge(problem, point, list(np.unique(point.path)), 0.0, rng)


MOVES = {
    "birth": of_a_rhythm(jumps.birth, False),
    "birth at a peak": of_a_rhythm(jumps.birth, True),
    "death": of_a_rhythm(jumps.death, False),
    "death at a peak": of_a_rhythm(jumps.death, True),
    "leap": of_a_rhythm(jumps.leap),
    "walk": of_a_rhythm(jumps.walk),
    "hierarchy": walk_hierarchy,
    "split": split,
    "merge": merge,
}


@pytest.mark.parametrize("name", MOVES)
def test_doubling_stans_density_adds_the_models_log_ratio_to_a_move(name, monkeypatch):
    """Any part of the target that a move took from elsewhere, or left out, would be missing from the change."""
    stan, checked = Target.log_density, 0

    def attempt(log_uniform, power):
        monkeypatch.setattr(Target, "log_density", lambda self, raw: power * stan(self, raw))
        for module in (jumps, hdp, split_merge):
            monkeypatch.setattr(module, "log_uniform", lambda rng: log_uniform)
        return MOVES[name](problem, point, np.random.default_rng(seed))

    def accepted(log_uniform, power):
        new = attempt(log_uniform, power)
        return new.rhythms != point.rhythms or new.hierarchy is not point.hierarchy

    for seed, (problem, point) in enumerate(cases(6)):  # noqa: B007
        if accepted(-200, 1):  # some proposals lie outside the prior, or split nothing off
            log_ratio = optimize.bisect(lambda level: accepted(level, 1) - 0.5, -200, 200, xtol=1e-6)
            log_ratio += log_joint(problem, attempt(-200, 1)) - log_joint(problem, point)
            assert accepted(log_ratio - 1e-5, 2)
            assert not accepted(log_ratio + 1e-5, 2)
            checked += 1
    assert checked >= 3


def test_stans_factors_add_up_to_the_joint_density():
    for problem, point in cases(5):
        total = problem.hierarchy.log_density(point.hierarchy, problem.counts(point.path))
        total += sum(problem.regression(point.path == k).log_density(point.rhythms[k]) for k in set(point.path))
        assert total == pytest.approx(log_joint(problem, point), abs=1e-8)


def test_the_gibbs_steps_for_the_variance_and_the_path_agree_with_stan():
    """Stan's density times that of the coefficients' posterior is the joint density that those steps draw from."""
    for problem, point in cases(3):
        regression, rhythm = problem.regression(point.path == point.path[0]), point.rhythms[point.path[0]]
        wave, columns = regression.wave(rhythm, np.random.default_rng(2)), design(regression, rhythm)
        variances, joint = np.array([0.3, 1.0, 2.5]), []
        for variance in variances:
            covariance = np.linalg.inv(columns.T @ columns / variance + np.eye(5) / 0.25)
            posterior = stats.multivariate_normal(covariance @ columns.T @ regression.values / variance, covariance)
            marginal = regression.log_density(rhythm._replace(variance=variance))
            joint.append(marginal + posterior.logpdf(wave.coefficients[:5]))
        shape, scale = regression.variance_given(wave.squares)
        assert np.ptp(joint - stats.invgamma.logpdf(variances, shape, scale=scale)) < 1e-8
        table = log_densities(regression.y, np.tile(wave.signal, (3, 1)), variances)
        assert np.ptp(joint - table.sum(axis=0) - stats.invgamma.logpdf(variances, 4, scale=3)) < 1e-8


def test_the_density_is_finite_where_weights_and_looseness_underflow():
    prior, rng = hdp.HierarchyPrior(3, (1e-3, 1), (6, 1), (6, 1e-4)), np.random.default_rng(3)
    hierarchy, counts = prior.centre(), hdp.count_moves(np.zeros(20, int), np.array([0]), 3)
    for _ in range(50):
        hierarchy = hdp.update_hierarchy(hierarchy, counts, prior, rng)
        assert np.isfinite(prior.log_density(hierarchy, counts))
    assert hierarchy.log_weights.min() < -1000
    assert hierarchy.looseness < 1e-100
