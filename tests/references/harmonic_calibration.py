"""Simulation-based calibration (Talts et al., 2018) of the harmonic sampler, from its own starts."""

import numpy as np
import pandas as pd
from scipy import stats

from hsmm_stan.models.harmonic.sampler import chain
from tests.references.harmonic_joint import new_data, prior_point, small_target, statistics

DRAWS = 19
BINS = 5


def _measures(target, point, signal):
    residuals = (target.y - signal) ** 2 / np.array([rhythm.variance for rhythm in point.rhythms])[point.path]
    return statistics(target, point) | {"signal at step 5": signal[5], "squared residuals": np.nansum(residuals)}


def ranks(replicates, *, thinning, seed, starts=chain.STARTS, durations=False):
    """A row a data set, with each statistic's rank from 0 to DRAWS. Ties are broken at random."""
    rng, target, rows = np.random.default_rng(seed), small_target(lengths=(28, 12), durations=durations), []
    for _ in range(replicates):
        point = prior_point(target, rng)
        truth = pd.Series(_measures(target, point, new_data(target, point, rng)))
        sweeps = list(chain.sweeps(chain.Run(target, 2 * thinning, DRAWS * thinning, starts), rng, lambda count: None))
        draws = pd.DataFrame(
            _measures(target, sweep.point, np.choose(sweep.point.path, sweep.signals)) for sweep in sweeps[::thinning]
        )
        rows.append((draws < truth).sum() + rng.integers((draws == truth).sum() + 1))
    return pd.DataFrame(rows)


def p_values(table):
    """Of a chi-squared test of uniformity for each statistic."""
    return table.apply(lambda column: stats.chisquare(np.bincount(column * BINS // (DRAWS + 1), minlength=BINS)).pvalue)
