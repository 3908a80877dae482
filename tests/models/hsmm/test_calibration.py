"""A small simulation-based calibration. Few fits can show only a gross fault, in spread or in level."""

import numpy as np
import pytest
from scipy import stats

from hsmm_stan import dwell, priors
from tests.references import calibration

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")]


def is_calibrated(family):
    """Whether all the ranks together are uniform, and no parameter's lean to one side."""
    ranks, law = calibration.ranks(family, 10).to_numpy(), stats.randint(0, calibration.DRAWS + 1)
    leaning = (ranks.mean(axis=0) - law.mean()) / law.std() * np.sqrt(len(ranks))
    return stats.chisquare(np.bincount(ranks.ravel() // 4, minlength=5)).pvalue > 0.001 and np.abs(leaning).max() < 3.5


@pytest.mark.parametrize("family", calibration.FAMILIES)
def test_true_values_rank_uniformly_among_the_draws(family):
    assert is_calibrated(family)


def test_fitting_under_the_wrong_prior_is_noticed(monkeypatch):
    wrong = dwell.Poisson(priors.Gamma(90, 10)), calibration.FAMILIES["Poisson"][1]
    monkeypatch.setitem(calibration.FAMILIES, "Poisson", wrong)
    assert not is_calibrated("Poisson")
