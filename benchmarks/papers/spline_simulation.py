"""Decoding accuracy and density error, beside Chen and Finkenstädt's figures.

python -m benchmarks.papers.spline_simulation --replicates 10
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import hsmm_stan as hs
from hsmm_stan import recursion
from hsmm_stan.models.spline.sampler.transitions import markov_chain
from tests.simulators.spline_cases import CASES

PUBLISHED = {"model-1": 93.6, "model-3": 95.8, "model-4": 85.6, "five-state": 91.2}  # per cent decoded rightly


def divergence(estimate, truth):
    """The mean of the two Kullback-Leibler divergences of each column, as distributions on an even grid."""
    p, q = (np.maximum(curve / curve.sum(axis=0), 1e-300) for curve in (estimate, truth))
    return ((p - q) * np.log(p / q)).sum(axis=0) / 2


def accuracy(fit, case, y, path):
    """Per cent right, of the fit and of the true model, and each true state's divergence over the data's range."""
    confusion = np.eye(case.states)[path].T @ np.eye(case.states)[fit.decode()["state"]]
    order = linear_sum_assignment(confusion, maximize=True)[1]
    grid = np.linspace(y.min(), y.max(), 2000)
    estimate = fit.densities(grid)["density"].unstack("state").to_numpy()[:, order]
    best = recursion.smooth(markov_chain(case.transition), np.log(case.density(y) + 1e-300)).argmax(axis=1)
    return {
        "accuracy": 100 * confusion[range(case.states), order].sum() / len(y),
        "true model": 100 * np.mean(best == path),
        "jumps accepted": 100 * float(fit.idata["sample_stats"]["jump_rate"].mean()),
        **{f"KL {state + 1}": value for state, value in enumerate(divergence(estimate, case.density(grid)))},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--cases", nargs="+", default=list(PUBLISHED), choices=PUBLISHED)
    parser.add_argument("--draws", type=int, default=400, help="of each of two chains")
    parser.add_argument("--min-concentration", type=float, default=hs.SplineHMM.min_concentration)
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)

    for name in options.cases:
        case, rows = CASES[name], []
        knots = "shared" if case.states < 5 else "per_state"
        model = hs.SplineHMM(case.states, knots=knots, min_concentration=options.min_concentration)
        for seed in range(options.replicates):
            y, path = case.simulate(seed)
            rows.append(accuracy(model.fit(y, chains=2, draws=options.draws, warmup=150, seed=seed), case, y, path))
        print(f"{name}: published accuracy {PUBLISHED[name]}, target within a point")
        print(pd.DataFrame(rows).agg(["mean", "sem", "min"]).round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
