"""Simulation-based calibration of the spline sampler (Talts et al., 2018).

Parameters are drawn from the prior and data from the model, by code that shares nothing with the sampler. If the
sampler is right, the rank of the truth among the posterior draws is uniform.

    python -m benchmarks.accuracy.spline_calibration --replicates 200 --plot ranks.png
"""

import argparse

import numpy as np
from scipy import stats

import hsmm_stan as hs
from tests.references.spline_calibration import (
    RANKS,
    SEMI_MARKOV,
    UNEVEN,
    p_value,
    ranks,
)


def main():
    import matplotlib.pyplot as plt

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--plot", help="where to save the rank plots")
    options = parser.parse_args()
    models = {"shared": hs.SplineHMM(2), "per_state": hs.SplineHMM(2, knots="per_state", **UNEVEN)}
    models["stays"] = hs.SplineHMM(2, **SEMI_MARKOV)
    ranks_by_knots = {knots: ranks(model, options.replicates, 1) for knots, model in models.items()}
    figure, axes = plt.subplots(3, len(ranks_by_knots["stays"]), figsize=(20, 6.5), sharey=True, layout="constrained")
    for row, (knots, table) in zip(axes, ranks_by_knots.items(), strict=True):
        row[0].set_ylabel(f"replicates, {knots}")
        for ax, (name, values) in zip(row, table.items(), strict=False):
            print(f"{knots:10} {name:17} p = {p_value(values):.3f}")
            ax.axhspan(*stats.binom.interval(0.99, len(values), 1 / RANKS), color="0.9", zorder=0)
            ax.bar(range(RANKS), np.bincount(values, minlength=RANKS))
            ax.set(title=name, xlabel="rank")
    print("Target: p values spread evenly over (0, 1). The band holds 99% of a bar's heights.")
    if options.plot:
        figure.savefig(options.plot)


if __name__ == "__main__":
    main()
