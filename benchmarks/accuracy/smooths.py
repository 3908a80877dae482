"""Whether smooth terms find known curves, and whether their bands cover them."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan import dwell, switching

STEPS, GRID = 2000, np.linspace(-1.8, 1.8, 19)
HOURS = np.arange(24.0)
# The formula, the covariate's values, and the true log odds of leaving each of two states.
CURVES = {
    "a hump": ("s(x)", {"x": GRID}, lambda x: [-2.5 + 2 * np.exp(-(x**2)), -1.5 + 0.8 * np.sin(2 * x)]),
    "a line": ("s(x)", {"x": GRID}, lambda x: [-2 + 0.6 * x, -1.5 - 0.4 * x]),
    "a day": (
        "s(hour, period=24)",
        {"hour": HOURS},
        lambda hour: [-3 + 0.7 * np.exp(1.3 * np.cos(np.pi * (hour - 6) / 12)), -1.5 + np.sin(np.pi * hour / 6)],
    ),
}


def _simulated(name, seed):
    rng, (_, grid, odds) = np.random.default_rng(seed), CURVES[name]
    covariates = pd.DataFrame({"x": rng.uniform(-2, 2, STEPS), "hour": np.resize(HOURS, STEPS)})
    leaving, path = expit(odds(covariates[next(iter(grid))].to_numpy())), [0]
    for step in range(1, STEPS):
        path.append(path[-1] ^ int(rng.random() < leaving[path[-1], step]))
    return rng.normal(3 * np.array(path)), covariates


def _leaving(fit, grid):
    moves = fit.transitions(grid).query("state != to_state")
    return [logit(moves[name].to_numpy().reshape(-1, 2).T) for name in ("mean", "lower", "upper")]


def recovery(replicates):
    """Log odds of a move in two-state chains of 2,000 steps, against the truth and beside a fit of a straight line."""
    rows = []
    for name, (formula, grid, odds) in CURVES.items():
        truth = np.array(odds(*grid.values()))
        for seed in range(replicates):
            y, covariates = _simulated(name, seed)
            smooth, plain = (
                hs.HSMM(2, dwell=dwell.Geometric(), switching=switching.Logit(terms)).fit(
                    y, covariates=covariates, chains=2, draws=600, seed=seed
                )
                for terms in (formula, "x" if "x" in grid else "harmonic(hour, 24)")
            )
            mean, lower, upper = _leaving(smooth, grid)
            rows.append(
                {
                    "truth": name,
                    "90% bands cover": np.mean((lower < truth) & (truth < upper)),
                    "rms error": np.sqrt(np.mean((mean - truth) ** 2)),
                    "that of the line or wave": np.sqrt(np.mean((_leaving(plain, grid)[0] - truth) ** 2)),
                    "log Bayes factor": smooth.evidence().log_evidence - plain.evidence().log_evidence,
                    "smooth favoured": smooth.evidence().log_evidence > plain.evidence().log_evidence,
                    "reliable": smooth.evidence().reliable,
                }
            )
    return pd.DataFrame(rows).groupby("truth", sort=False).mean()


if __name__ == "__main__":
    study.run(__doc__, {"recovery": (recovery, 20)})
