import numpy as np
import pytest
from scipy import signal, stats

from hsmm_stan.errors import SamplingError
from hsmm_stan.evidence.bridge import bridge_sample, from_log_ratios

SKEWED = stats.loggamma(1.5)


def log_density(points):
    return SKEWED.logpdf(points).sum(axis=1) + 7


def correlated_draws(rng, persistence):
    normal = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=(2, 700, 4)), axis=1)
    return SKEWED.ppf(stats.norm.cdf(normal[:, 100:]))


@pytest.mark.parametrize("method", ["normal", "warp3"])
@pytest.mark.parametrize("persistence", [0, 0.8])
def test_the_estimate_is_unbiased_and_its_error_is_its_spread(method, persistence):
    rng = np.random.default_rng(0)
    estimates = [
        bridge_sample(log_density, correlated_draws(rng, persistence), method=method, rng=rng) for _ in range(60)
    ]
    errors, stated = np.array([(e.log_evidence - 7, e.se) for e in estimates]).T
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(len(errors))
    assert 0.7 < errors.std() / stated.mean() < 1.35


@pytest.mark.parametrize("method", ["normal", "warp3"])
def test_rejected_proposals_get_zero_weight_and_are_counted(method):
    rng = np.random.default_rng(0)
    draws = np.abs(rng.normal(size=(2, 2000, 1)))
    half = bridge_sample(
        lambda x: np.where(x[:, 0] > 0, stats.norm.logpdf(x[:, 0]), np.nan), draws, method=method, rng=rng
    )
    assert half.log_evidence == pytest.approx(np.log(0.5), abs=4 * half.se)
    assert half.rejected > 100 and half.reliable


def test_poor_overlap_and_failure_to_converge_are_flagged():
    rng = np.random.default_rng(0)
    posterior, proposed = rng.normal(32, 8, (2, 500)), rng.normal(-32, 8, 1000)
    assert "overlap poorly" in from_log_ratios(posterior, proposed, method="normal").problems[-1]
    stopped = from_log_ratios(posterior / 16, proposed / 16, method="normal", iterations=1)
    assert stopped.problems == ("the bridge iteration did not converge",)


def test_too_few_draws_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(SamplingError, match="more draws"):
        bridge_sample(log_density, rng.normal(size=(1, 20, 12)), method="normal", rng=rng)
