"""A small version of benchmarks/calibration.py, pooled over parameters so that few fits have some power."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import calibration


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
@pytest.mark.parametrize("family", calibration.FAMILIES)
def test_true_values_rank_uniformly_among_the_draws(family):
    ranks = calibration.ranks(family, 10).to_numpy().ravel()
    assert stats.chisquare(np.bincount(ranks // 4, minlength=5)).pvalue > 0.001
