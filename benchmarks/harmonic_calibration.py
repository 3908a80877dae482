"""Simulation-based calibration (Talts et al., 2018) of the harmonic sampler, from its own starts.

If the sampler is right, the rank of each true value among the posterior draws is uniform.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.harmonic_joint import new_data, prior_point, small_target, statistics
from hsmm_stan.models.harmonic.sampler import chain

DRAWS = 19
BINS = 5


def _measures(target, point, signal):
    residuals = (target.y - signal) ** 2 / np.array([rhythm.variance for rhythm in point.rhythms])[point.path]
    return statistics(target, point) | {"signal at step 5": signal[5], "squared residuals": np.nansum(residuals)}


def ranks(replicates, *, thinning, seed, starts=chain.STARTS):
    """A row a data set, with each statistic's rank from 0 to DRAWS. Ties are broken at random."""
    rng, target, rows = np.random.default_rng(seed), small_target(lengths=(28, 12)), []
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--plot", default="harmonic_calibration.png", help="where to write the rank plots")
    options = parser.parse_args()
    table = ranks(options.replicates, thinning=20, seed=1)
    values = p_values(table)
    print(values.to_string(float_format="{:.3f}".format))
    print(f"Smallest p: {values.min():.4f} (target: above {0.05 / len(values):.4f}, which is 0.05 over all)")
    figure, axes = plt.subplots(3, 5, figsize=(14, 7), sharex=True, sharey=True, layout="constrained")
    for ax, name in zip(axes.flat, table, strict=True):
        ax.hist(table[name], np.arange(0, DRAWS + 2, 2) - 0.5, color="#0072B2")
        ax.axhspan(*stats.binom.interval(0.99, len(table), 2 / (DRAWS + 1)), color="grey", alpha=0.3)
        ax.set_title(name, fontsize=10)
    figure.supxlabel("rank of the true value; 99% of bars should end in the grey band")
    figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
