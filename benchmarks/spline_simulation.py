"""Decoding accuracy, density error and the choice of the number of states, beside Chen and Finkenstädt's figures.

python -m benchmarks.spline_simulation --replicates 10
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import hsmm_stan as hs
from benchmarks.spline_cases import CASES
from hsmm_stan import recursion
from hsmm_stan.models.spline.sampler.transitions import markov_chain

PUBLISHED = {"model-1": 93.6, "model-3": 95.8, "model-4": 85.6, "five-state": 91.2}  # per cent decoded rightly
CHOICES = {"model-1": (9, 10), "model-3": (9, 10), "model-4": (4, 5)}  # the target: right in so many of so many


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
    parser.add_argument("--states", nargs="*", type=int, default=[1, 2, 3], help="to choose among; none to skip")
    parser.add_argument("--draws", type=int, default=400, help="of each of two chains")
    parser.add_argument("--min-concentration", type=float, default=hs.SplineHMM.min_concentration)
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)

    def fit(y, states, seed):
        knots = "shared" if states < 5 else "per_state"
        model = hs.SplineHMM(states, knots=knots, min_concentration=options.min_concentration)
        return model.fit(y, chains=2, draws=options.draws, warmup=150, seed=seed)

    for name in options.cases:
        case, rows, chosen = CASES[name], [], []
        for seed in range(options.replicates):
            y, path = case.simulate(seed)
            right = fit(y, case.states, seed)
            rows.append(accuracy(right, case, y, path))
            if options.states and name in CHOICES and seed < CHOICES[name][1]:
                table = hs.compare({n: right if n == case.states else fit(y, n, seed) for n in options.states})
                chosen.append(table.index[0])
                cells = [
                    f"{n}: {row.log_bayes_factor:.1f} ± {row.se:.1f}{'' if row.reliable else '?'}"
                    for n, row in table.sort_index().iterrows()
                ]
                print(f"{name}, replicate {seed}, log Bayes factors:", ", ".join(cells), flush=True)
        print(f"\n{name}: published accuracy {PUBLISHED[name]}, target within a point")
        print(pd.DataFrame(rows).agg(["mean", "sem", "min"]).round(3).to_string())
        if chosen:
            target = "{} of {}".format(*CHOICES[name])
            print(f"Right number of states in {chosen.count(case.states)} of {len(chosen)}; target {target}.")
            print("A ? marks evidence that is flagged as unreliable.")
        print(flush=True)


if __name__ == "__main__":
    main()
