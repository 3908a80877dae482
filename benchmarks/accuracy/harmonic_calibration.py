"""Simulation-based calibration (Talts et al., 2018) of the harmonic sampler, from its own starts.

If the sampler is right, the rank of each true value among the posterior draws is uniform.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from tests.references.harmonic_calibration import DRAWS, p_values, ranks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--plot", default="harmonic_calibration.png", help="where to write the rank plots")
    parser.add_argument("--dwell", action="store_true", help="give the states negative binomial stays")
    options = parser.parse_args()
    table = ranks(options.replicates, thinning=20, seed=1, durations=options.dwell)
    values = p_values(table)
    print(values.to_string(float_format="{:.3f}".format))
    print(f"Smallest p: {values.min():.4f} (target: above {0.05 / len(values):.4f}, which is 0.05 over all)")
    figure, axes = plt.subplots(3, 6, figsize=(16, 7), sharex=True, sharey=True, layout="constrained")
    for ax, name in zip(axes.flat, table, strict=False):
        ax.hist(table[name], np.arange(0, DRAWS + 2, 2) - 0.5, color="#0072B2")
        ax.axhspan(*stats.binom.interval(0.99, len(table), 2 / (DRAWS + 1)), color="grey", alpha=0.3)
        ax.set_title(name, fontsize=10)
    figure.supxlabel("rank of the true value; 99% of bars should end in the grey band")
    figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
