"""Studies whose posterior and evidence are known by quadrature, and the sites that they rest on."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import emissions, priors
from hsmm_stan.models.hierarchical import pooling
from tests.models.hierarchical.support import fitted

pytestmark = pytest.mark.slow
SDS = (np.arange(120) + 0.5) / 30  # a grid for an sd between subjects
NORMAL = hs.HSMM(1, emission=emissions.Gaussian(mean=priors.Normal(0, 2), sd=priors.Fixed(1)))


def half_t(sds, scale):
    return stats.t.logpdf(sds, 4, 0, scale) + np.log(2 * (sds[1] - sds[0]))


def assert_like(draws, grid, logs, within=0.15):
    weights = softmax(logs)
    mean = (weights * grid).sum()
    sd = np.sqrt((weights * (grid - mean) ** 2).sum())
    assert abs(float(draws.mean()) - mean) < within * sd and float(draws.std()) == pytest.approx(sd, rel=within)


def test_normal_subjects_in_two_groups():
    rng, x = np.random.default_rng(0), np.arange(8) % 2
    y = rng.normal(x + rng.normal(0, 0.6, 8), 1, (5, 8)).T
    table = pd.DataFrame({"group": np.where(x, "b", "a")}, list("ABCDEFGH"))
    study = fitted(hs.Hierarchical(NORMAL, "group"), dict(zip(table.index, y, strict=True)), table, draws=1500)
    effects, own = np.linspace(-4, 5, 181), np.kron(np.eye(8), np.ones((5, 5)))
    rest = y.ravel() - np.outer(effects, np.repeat(x - 0.5, 5))
    logs = np.array([stats.multivariate_normal.logpdf(rest, cov=4 + sd**2 * own + np.eye(40)) for sd in SDS])
    logs += half_t(SDS, 0.5 * y.std())[:, None] + stats.t.logpdf(effects, 4, 0, 0.5 * y.std()) + np.log(0.05)
    assert study.evidence().log_evidence == pytest.approx(logsumexp(logs), abs=0.08) and study.evidence().reliable
    assert_like(study.posterior["effect"], effects, logs)
    assert_like(study.posterior["between_link_sd"], SDS[:, None], logs)
    without = [stats.multivariate_normal.logpdf(y.ravel(), cov=4 + sd**2 * own + np.eye(40)) for sd in SDS]
    differs = expit(logsumexp(logs) - logsumexp(without + half_t(SDS, 0.5 * y.std())))
    assert study.contrast("group").loc["mean[0]", "probability_differs"] == pytest.approx(differs, abs=0.04)
    assert study.contrast("group").loc["mean[0]", "mean"] == pytest.approx(float(study.posterior["effect"].mean()))
    between = study.population().loc["mean[0]", "between_sd"]
    assert between == pytest.approx(float(study.posterior["between_link_sd"].median()), rel=0.1)

    # The first subject's own mean, by conditioning a normal vector at each point of the grid.
    across = np.array([np.linalg.solve(4 + sd**2 * own + np.eye(40), 4 + sd**2 * own[0]) for sd in SDS])
    means = across @ rest.T - 0.5 * effects
    variances = 4 + SDS**2 - (across * (4 + np.outer(SDS**2, own[0]))).sum(axis=1)
    mean = (softmax(logs) * means).sum()
    sd = np.sqrt((softmax(logs) * (variances[:, None] + (means - mean) ** 2)).sum())
    draws = study.subject("A").posterior["mean"]
    assert float(draws.mean()) == pytest.approx(mean, abs=0.1 * sd) and float(draws.std()) == pytest.approx(sd, rel=0.1)


def test_a_contrast_within_subjects():
    rng = np.random.default_rng(1)
    y = rng.normal(rng.normal(0, 2, (6, 1)) + rng.normal([0, 0.6], 0.2, (6, 2)), 1, (20, 6, 2)).transpose(1, 2, 0)
    study = fitted(
        hs.Hierarchical(NORMAL, "occasion"), {n: {"before": a, "after": b} for n, (a, b) in enumerate(y)}, draws=1500
    )
    means, effects, within = y.mean(axis=2).ravel(), np.linspace(-2, 3, 101), SDS
    rest, pairs = means - np.outer(effects, np.tile([-0.5, 0.5], 6)), np.kron(np.eye(6), np.ones((2, 2)))
    between = (np.arange(60) + 0.5) / 8
    logs = np.array(
        [
            [
                stats.multivariate_normal.logpdf(rest, cov=4 + b**2 * pairs + (w**2 + 1 / 20) * np.eye(12))
                for w in within
            ]
            for b in between
        ]
    )
    logs += half_t(between, 0.5 * y.std())[:, None, None] + half_t(within, 0.5 * y.std())[:, None]
    logs += stats.t.logpdf(effects, 4, 0, 0.5 * y.std()) + np.log(0.05)
    about_means = stats.norm.logpdf(y - y.mean(axis=2, keepdims=True)).sum() - 12 * stats.norm.logpdf(0, 0, 20**-0.5)
    assert study.evidence().log_evidence == pytest.approx(logsumexp(logs) + about_means, abs=0.1)
    assert_like(study.posterior["effect"], effects, logs)
    assert_like(study.posterior["within_link_sd"], within[:, None], logs)
    contrast = study.contrast("occasion")
    assert contrast.attrs["contrasts"] == ["after minus before"] and contrast.loc["mean[0]", "sd"] < 0.3
    assert study.subject(2, "after").params["mean"] == pytest.approx(y[2, 1].mean(), abs=0.3)


@pytest.mark.parametrize("shared", [(), "mean"])
def test_rare_counts_whose_likelihoods_are_far_from_normal(shared):
    rng, rates, centres = np.random.default_rng(2), np.linspace(-12, 4, 801), np.linspace(-5, 1, 121)
    y = np.array([rng.permutation([count, *[0] * 5]) for count in (1, 1, 2, 1, 4, 1, 1, 6, 2, 1, 1, 3)])
    model = hs.HSMM(1, emission=emissions.Poisson(mean=priors.LogNormal(0, 2)))
    study = fitted(hs.Hierarchical(model, shared=shared), dict(enumerate(y)), draws=1500)
    each = stats.poisson.logpmf(y[..., None], np.exp(rates)).sum(axis=1)
    sds = np.array([1e-3]) if shared else SDS[:70]
    blur = softmax(stats.norm.logpdf(rates, centres[:, None], sds[:, None, None]), axis=-1)
    logs = np.log(blur @ np.exp(each).T + 1e-300).sum(axis=-1) + stats.norm.logpdf(centres, 0, 2) + np.log(0.05)
    logs += 0 if shared else half_t(sds, 0.5)[:, None]
    assert study.evidence().log_evidence == pytest.approx(logsumexp(logs), abs=0.15)
    assert_like(np.log(study.posterior["mean"]), centres, logs)
    if not shared:
        assert_like(study.posterior["between_link_sd"], sds[:, None], logs)


def test_the_regression_of_a_measure_is_least_squares_and_pairs_its_rows():
    rng, x, subject = np.random.default_rng(4), np.tile([-0.5, 0.5], 40)[:, None], np.repeat(np.arange(40), 2)
    y = 7 + x[:, 0] + rng.normal(0, 3, 40)[subject] + rng.normal(0, 0.5, 80)
    for rows, test in ((np.arange(80), stats.ttest_ind), (subject, stats.ttest_rel)):
        coefficients, _ = pooling.regression_draws(y, 0 * y, False, x, rows, 8000)
        interval = test(y[1::2], y[::2]).confidence_interval(0.9)
        np.testing.assert_allclose(
            np.quantile(coefficients[:, 1], [0.05, 0.95]), interval, atol=0.04 * np.ptp(interval)
        )
    sure, unsure = (pooling.regression_draws(y, 0 * y + sd, True, x, subject, 4000)[0][:, 1].std() for sd in (0, 0.5))
    assert unsure == pytest.approx(np.sqrt(sure**2 + 2 * 0.5**2 * 4 / 80), rel=0.15)
    assert pooling.regression_draws(np.where(x[:, 0] > 0, y, np.nan), 0 * y, False, x, subject, 10) is None


@pytest.mark.parametrize("within", [0.02, 0.001])
def test_a_paired_interval_is_the_t_tests_however_small_the_sd_within_subjects(within):
    rng, x, subject = np.random.default_rng(5), np.tile([-0.5, 0.5], 15)[:, None], np.repeat(np.arange(15), 2)
    y = 7 + within * x[:, 0] + rng.normal(0, 3, 15)[subject] + rng.normal(0, within, 30)
    coefficients, sds = pooling.regression_draws(y, 0 * y, False, x, subject, 8000)
    interval = stats.ttest_rel(y[1::2], y[::2]).confidence_interval(0.9)
    np.testing.assert_allclose(np.quantile(coefficients[:, 1], [0.05, 0.95]), interval, atol=0.05 * np.ptp(interval))
    assert np.median(sds[:, 1]) == pytest.approx(np.std(y[1::2] - y[::2], ddof=1) / np.sqrt(2), rel=0.12)


def test_an_error_that_all_subjects_share_does_not_average_out():
    rng, x = np.random.default_rng(6), np.zeros((40, 0))
    y, together = rng.normal(0, 1, 40), np.tile(stats.norm.ppf((np.arange(100) + 0.5) / 100, 0, 0.5), (40, 1))
    coefficients, _ = pooling.regression_draws(y, 0 * y + 0.5, True, x, np.arange(40), 4000, together)
    assert coefficients.std() == pytest.approx(np.sqrt(y.var(ddof=1) / 40 + 0.5**2), rel=0.08)
