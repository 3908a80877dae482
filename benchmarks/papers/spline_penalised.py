"""Free knots against P-splines with learned smoothing, on the same data, as in Chen and Finkenstädt (B.5).

python -m benchmarks.papers.spline_penalised --replicates 3
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.optimize import linear_sum_assignment

import hsmm_stan as hs
from benchmarks.papers.spline_simulation import divergence
from tests.simulators.spline_cases import CASES

# The paper's number of equally spaced knots, and its per cent decoded rightly by free knots and Bayesian P-splines.
PUBLISHED = {"model-1": (27, 93.6, 93.7), "model-3": (71, 95.8, 95.2)}


def mean_densities(fit, grid):
    """(grid, states)"""
    if isinstance(fit.model, hs.SplineHMM):
        return fit.densities(grid)["density"].unstack("state").to_numpy()
    knots = np.pad(np.linspace(*fit.model.emission.bounds, fit.model.emission.knots + 2), 3, mode="edge")
    weights = np.exp(fit.posterior["log_weight"]).mean(["chain", "draw"]).to_numpy()
    return BSpline(knots, (4 * weights / (knots[4:] - knots[:-4])).T, 3)(grid)


def measures(fit, case, y, path):
    confusion = np.eye(case.states)[path].T @ np.eye(case.states)[fit.decode()["state"]]
    order, grid = linear_sum_assignment(confusion, maximize=True)[1], np.linspace(y.min(), y.max(), 2000)
    return {
        "accuracy": 100 * confusion[range(case.states), order].sum() / len(y),
        "KL": divergence(mean_densities(fit, grid)[:, order], case.density(grid)).mean(),
        "R-hat of stays": fit.summary().filter(like="dwell_mean", axis=0)["r_hat"].max(),
        "divergent": float(fit.idata["sample_stats"].get("diverging", np.zeros(1)).mean()),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=3)
    parser.add_argument("--cases", nargs="+", default=list(PUBLISHED), choices=PUBLISHED)
    parser.add_argument("--draws", type=int, default=400, help="of each of two chains")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    for name in options.cases:
        case, (knots, *published), rows = CASES[name], PUBLISHED[name], {}
        learned = hs.emissions.PSpline(knots, roughness_sd=hs.priors.HalfNormal(1))
        models = {
            "free knots": hs.SplineHMM(case.states),
            "P-spline": hs.HSMM(case.states, emission=learned, dwell=hs.dwell.Geometric()),
        }
        for seed in range(options.replicates):
            y, path = case.simulate(seed)
            for kind, model in models.items():
                rows[kind, seed] = measures(
                    model.fit(y, chains=2, draws=options.draws, warmup=150, seed=seed), case, y, path
                )
        table = pd.DataFrame(rows).T
        print(f"{name}: published accuracy {published[0]} with free knots and {published[1]} with P-splines")
        print(
            table.sort_index().round(3).to_string(),
            table.groupby(level=0).mean().round(3).to_string(),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
