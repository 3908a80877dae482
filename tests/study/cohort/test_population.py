import numpy as np
import pytest
from scipy import stats

from hsmm_stan import Cohort
from hsmm_stan.models.hierarchical.pooling import pool

pytestmark = pytest.mark.slow


def test_the_posterior_matches_a_grid_over_both_parameters():
    y, errors = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
    mu, tau = np.linspace(-60, 75, 1351), np.linspace(0.05, 99.95, 1000)
    joint = stats.halfcauchy.pdf(tau, scale=np.sqrt(y.var(ddof=1) + np.median(errors**2)))[:, None]
    for value, error in zip(y, errors, strict=True):
        joint = joint * stats.norm.pdf(value, mu, np.hypot(tau, error)[:, None])
    joint /= joint.sum()
    pooled = pool(y, errors)
    expected = np.interp([0.5, 0.05, 0.95], joint.sum(axis=0).cumsum(), mu + 0.05)
    np.testing.assert_allclose([pooled.estimate, pooled.lower, pooled.upper], expected, atol=0.02)
    assert pooled.between_sd == pytest.approx(np.interp(0.5, joint.sum(axis=1).cumsum(), tau + 0.05), abs=0.02)


def test_intervals_cover_the_population_mean():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        errors = rng.uniform(0.1, 3, 15)
        pooled = pool(rng.normal(5, np.hypot(1, errors)), errors)
        covered.append(pooled.lower < 5 < pooled.upper)
    assert np.mean(covered) == pytest.approx(0.9, abs=0.05)


def test_a_poorly_known_subject_counts_for_little():
    assert pool(np.array([1.0, 1.1, 0.9, 1.0, 30]), np.array([0.1] * 4 + [100])).estimate == pytest.approx(1, abs=0.01)


def test_clock_times_pool_across_midnight():
    pooled = pool(np.array([23.0, 23.5, 0.7, 1.2]), np.full(4, 0.1), "circular")
    assert pooled.estimate == pytest.approx(0.1, abs=1e-6) and -2 < pooled.lower < 0 and pooled.between_sd < 2


def test_subjects_that_are_all_alike():
    assert pool(np.full(3, 100.0), np.zeros(3)).upper == 100


def record(evidence, problems=(), value=1.0, likelihood_of="continuous"):
    row = {"quantity": "x", "mean": value, "sd": 0.1, "lower": 0, "upper": 2, "unit": "", "scale": "linear"}
    return {
        "rows": [row | {"centre": value, "error": 0.1}],
        "converged": not problems,
        "evidence": [evidence, 0.3, list(problems)],
        "likelihood_of": [likelihood_of],
    }


def test_summaries_take_only_what_is_complete_and_reliable():
    records = {
        "one": {"a": record(-10), "b": record(-14)},
        "two": {"a": record(-21), "b": record(-20)},
        "lacks b": {"a": record(-1000)},
        "stuck": {"a": record(-1000, ["the chains disagree"], value=50), "b": record(-1)},
        "other measure": {"a": record(-1000, likelihood_of="counts"), "b": record(-1)},
    }
    cohort = Cohort(["b", "a"], records, {}, [], None)
    assert cohort.evidence.loc["b"].tolist()[:6] == pytest.approx([-34, 0.3 * 2**0.5, -3, 1, 2, 3])
    assert list(cohort.evidence.index) == ["a", "b"]
    population = cohort.population.set_index("model").loc["a"]
    assert population[["estimate", "subjects", "left_out"]].tolist() == pytest.approx([1, 4, 1])
