"""The sampler against its own model: the density, prior recovery, joint distributions and calibration."""

import numpy as np
import pytest
from scipy import stats

from hsmm_stan import HarmonicHMM
from hsmm_stan.data import as_recordings
from hsmm_stan.models.harmonic.sampler import chain, hdp, jumps, split_merge
from hsmm_stan.models.harmonic.sampler.periodogram import Periodogram
from hsmm_stan.models.harmonic.sampler.regression import Density, EmissionPrior, Regression, Rhythm
from tests.references import harmonic_calibration
from tests.references.harmonic_joint import LIMIT, prior_point, small_target, z_scores
from tests.simulators.harmonic_cases import illustrative

pytestmark = pytest.mark.slow
COUNTS = stats.poisson.pmf([1, 2, 3], 1.5) / stats.poisson.pmf([1, 2, 3], 1.5).sum()


def test_the_density_and_coefficients_match_dense_algebra():
    rng, time = np.random.default_rng(1), np.r_[np.arange(1300), np.arange(50)]
    y = np.where((time > 600) & (rng.random(len(time)) < 0.7), np.nan, rng.standard_normal(len(time)))
    regression = Regression(Density(EmissionPrior(3, 0.4, 1.5, 0.7, 2.0, 0.3), time), y)
    rhythm, seen = Rhythm((0.21, 0.013), 0.8), ~np.isnan(y)
    waves = [wave(2 * np.pi * frequency * time) for frequency in rhythm.frequencies for wave in (np.cos, np.sin)]
    everywhere = np.column_stack([np.ones(len(time)), *waves])
    design = everywhere[seen]
    covariance = 0.49 * design @ design.T + 0.8 * np.eye(len(design))
    expected = stats.multivariate_normal(cov=covariance).logpdf(y[seen])
    expected += np.log(COUNTS[1] / 0.4**2) + stats.invgamma.logpdf(0.8, 2, scale=0.3)
    assert regression.log_density(rhythm) == pytest.approx(expected, abs=1e-7)
    assert regression.log_density(Rhythm((0.41,), 0.8)) == -np.inf

    precision = design.T @ design / 0.8 + np.eye(5) / 0.49
    mean = np.linalg.solve(precision, design.T @ y[seen] / 0.8)
    np.testing.assert_allclose(regression.wave(rhythm).signal, everywhere @ mean, atol=1e-9)
    draws = np.array([regression.wave(rhythm, rng).coefficients[:5] for _ in range(2000)])
    np.testing.assert_allclose(np.cov(((draws - mean) @ np.linalg.cholesky(precision)).T), np.eye(5), atol=0.12)


def test_the_periodogram_proposal_finds_a_rhythm_across_gaps_and_is_a_density():
    rng, time = np.random.default_rng(2), np.arange(900)
    y = np.where(time % 400 < 90, 3 + np.cos(2 * np.pi * 0.0371 * time) + 0.2 * rng.standard_normal(900), np.nan)
    periodogram = Periodogram(Regression(Density(EmissionPrior(2), time), y))
    peaks = periodogram.peaks(periodogram.fit(()))
    assert peaks.best == pytest.approx(0.0371, abs=3e-5)
    draws = np.array([peaks.draw(rng) for _ in range(4000)])
    logs = np.array([peaks.log_density(draw) for draw in draws])
    assert logs.max() < periodogram.log_ceiling
    assert np.mean(np.exp(-logs) * (np.abs(draws - 0.0371) < 1e-5)) == pytest.approx(2e-5, rel=0.08)


def jumps_without_likelihood(iterations):
    """The proposals still see a strong rhythm, but the density sees no data."""
    rng, target = np.random.default_rng(3), small_target()
    regression = Regression(target.density, np.cos(target.density.time) + 0.5 * rng.standard_normal(24))
    regression._point[-24:] = np.nan
    rhythm, draws = Rhythm((0.1,), 1.0), []
    for _ in range(iterations):
        rhythm = regression.refresh(jumps.update_frequencies(regression, rhythm, rng, 0.5), rng)[0]
        draws.append(rhythm.frequencies)
    return np.bincount([len(draw) for draw in draws], minlength=4)[1:] / iterations, np.concatenate(draws[::10])


def test_jumps_recover_the_prior_with_the_likelihood_off():
    shares, frequencies = jumps_without_likelihood(8000)
    np.testing.assert_allclose(shares, COUNTS, atol=0.035)
    assert stats.kstest(frequencies, stats.uniform(0, 0.4).cdf).pvalue > 0.005


def hierarchy_without_likelihood(iterations):
    """z scores of the chain's means against independent draws from the prior, by batch means."""
    rng, target = np.random.default_rng(4), small_target(0)
    target.y[:] = np.nan

    def measures(point):
        return [*point.hierarchy[1:4], np.exp(point.hierarchy.log_weights.max()), len(set(point.path))]

    point, draws = prior_point(target, rng), []
    for _ in range(iterations):
        point = chain.sweep(target, point, rng, (0.05, 0)).point
        draws.append(measures(point))
    batches = np.reshape(draws, (25, -1, 5)).mean(axis=1)
    exact = np.array([measures(prior_point(target, rng)) for _ in range(2000)])
    return (batches.mean(axis=0) - exact.mean(axis=0)) / np.hypot(stats.sem(batches), stats.sem(exact))


def test_the_hdp_recovers_the_prior_with_the_likelihood_off():
    assert np.abs(hierarchy_without_likelihood(4000)).max() < LIMIT


CASES = {"jumps": ("jumps", 3, 500), "hdp": ("hdp", 0, 500), "split-merge": ("split-merge", 2, 300)}
CASES |= {"Gaussian split-merge": ("split-merge", 0, 300), "sweep": ("sweep", 3, 300)}


def largest_z(case):
    move, max_frequencies, chains = CASES[case]
    return z_scores(move, small_target(max_frequencies), chains, 5, seed=2).abs().max()


@pytest.mark.parametrize("case", CASES)
def test_moves_keep_the_joint_distribution(case):
    assert largest_z(case) < LIMIT


def test_a_broken_birth_ratio_is_caught(monkeypatch):
    right = jumps.log_birth_odds
    monkeypatch.setattr(jumps, "log_birth_odds", lambda prior, count: right(prior, count) - np.log(count + 1))
    assert largest_z("jumps") > LIMIT
    assert np.abs(jumps_without_likelihood(2000)[0] - COUNTS).max() > 0.1


def test_forgotten_overrides_are_caught(monkeypatch):
    monkeypatch.setattr(hdp, "count_overrides", lambda tables, hierarchy, rng: 0 * tables)
    assert largest_z("hdp") > LIMIT
    assert np.abs(hierarchy_without_likelihood(1000)).max() > LIMIT


def test_a_broken_split_ratio_is_caught(monkeypatch):
    monkeypatch.setattr(split_merge.Allocation, "log_probability", lambda self, sides: 0.0)
    assert largest_z("Gaussian split-merge") > LIMIT


def test_ranks_of_true_values_are_uniform():
    values = harmonic_calibration.p_values(harmonic_calibration.ranks(30, thinning=6, seed=1, starts=("blocks",)))
    assert values.min() > 0.01 / len(values)


@pytest.mark.parametrize("kind", chain.STARTS)
def test_splits_and_merges_lead_every_start_to_the_true_states(kind):
    (y, path, _), rng = illustrative(3), np.random.default_rng(5)
    target = HarmonicHMM(7)._problem(as_recordings(y))[0]
    point = chain.rough_start(target, kind, rng)
    assert len(set(point.path)) != 3
    for _ in range(80):
        point = chain.sweep(target, point, rng, chain.SEARCHING).point
    matched = [np.bincount(point.path[path == state]).argmax() for state in range(3)]
    assert [len(point.rhythms[state].frequencies) for state in matched] == [1, 1, 2]
    assert np.mean(point.path == np.array(matched)[path]) > 0.98
