"""The spline model's evidence against brute force on tiny data, and its stated error against its spread over seeds.

python -m benchmarks.spline_evidence --replicates 10
"""

import argparse
import warnings

import numpy as np

import hsmm_stan as hs
from benchmarks.spline_cases import CASES

TINY = np.array([3.1, 3.4, 2.6, 0, 3.0, np.nan, 8.2, 7.5, 8.8, 8.1, 0, 0])
SETTINGS = {"bounds": (1, 10), "point_masses": [0], "max_knots": 3, "min_spacing": 0.5}


def _basis(knots, y):
    """Normalised cubic B-splines (draws, values, basis) on knots (draws, all), by their recurrence."""
    t, y = knots[:, None, :], y[None, :, None]
    spline = ((t[..., :-1] <= y) & (y < t[..., 1:])) / np.maximum(np.diff(t), 1e-300)
    for order in (2, 3, 4):
        low, high = t[..., :-order], t[..., order:]
        spline = ((y - low) * spline[..., :-1] + (high - y) * spline[..., 1:]) / np.maximum(high - low, 1e-300)
        spline *= order / (order - 1)
    return spline


def brute_force(model, y, rng, draws=200_000):
    """The log of the mean likelihood over prior draws, and its standard error. The only point mass is at 0."""
    states, (low, high) = model.states, model.bounds
    heights = np.empty((draws, len(y), states))
    for owners in [list(range(states))] if model.knots == "shared" else [[state] for state in range(states)]:
        counts = rng.integers(2, model.max_knots + 1, draws)
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            knots = np.sort(rng.uniform(low, high, (4 * len(rows), count)))
            knots = knots[np.diff(knots, prepend=low, append=high).min(axis=1) > model.min_spacing][: len(rows)]
            basis = _basis(np.pad(knots, [(0, 0), (4, 4)], constant_values=(low, high)), np.nan_to_num(y))
            concentration = model.min_concentration + rng.exponential(size=(len(rows), 1))
            for state in owners:
                weights = rng.gamma(concentration, size=(len(rows), count + 4))
                heights[rows, :, state] = np.einsum("dtb,db->dt", basis, weights / weights.sum(axis=1, keepdims=True))
    zero, moves = rng.random((draws, states)), rng.dirichlet(np.ones(states), (draws, states))
    forward = np.full((draws, states), 1 / states)
    for step, value in enumerate(y):
        forward *= 1 if np.isnan(value) else zero if value == 0 else (1 - zero) * heights[:, step]
        forward = np.einsum("di,dij->dj", forward, moves)
    likelihood = forward.sum(axis=1)
    return np.log(likelihood.mean()), likelihood.std() / likelihood.mean() / np.sqrt(draws)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--cases", nargs="*", default=["model-1"], choices=CASES)
    options = parser.parse_args()
    warnings.simplefilter("ignore", hs.errors.HSMMWarning)
    for states, knots in ((1, "shared"), (2, "shared"), (3, "shared"), (2, "per_state")):
        model = hs.SplineHMM(states, knots=knots, **SETTINGS)
        fit, (truth, error) = (
            model.fit(TINY, chains=2, draws=400, seed=1),
            brute_force(model, TINY, np.random.default_rng(1), 100_000),
        )
        found = [
            f"{e.method} {e.log_evidence:.2f} ± {e.se:.2f}{'' if e.reliable else ' (unreliable)'}"
            for e in (fit.evidence(), fit.evidence(method="harmonic"))
        ]
        print(f"{states} states, {knots} knots: brute force {truth:.2f} ± {error:.2f},", ", ".join(found), flush=True)
    for name in options.cases:
        y, model = CASES[name].simulate(0)[0], hs.SplineHMM(CASES[name].states)
        found = [
            model.fit(y, chains=2, draws=400, warmup=150, seed=seed).evidence() for seed in range(options.replicates)
        ]
        spread, stated = np.std([e.log_evidence for e in found], ddof=1), np.sqrt(np.mean([e.se**2 for e in found]))
        print(f"{name}, {options.replicates} seeds: spread {spread:.2f}, stated error {stated:.2f}", flush=True)


if __name__ == "__main__":
    main()
