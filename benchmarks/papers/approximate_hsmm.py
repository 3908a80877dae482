"""The studies of Hadj-Amar, Jewson and Fiecas, "Bayesian approximations to hidden semi-Markov models"."""

from itertools import product

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan import dwell, priors
from tests.simulators import cases

QUICK = {"chains": 2, "draws": 500}
TABLE_1 = {"mean": [5, 14, 30], "sd": [1, 2, 1], "dwell_mean": [21, 31, 21]}
TABLE_1 |= {"switching": [[0, 0.3, 0.7], [0.2, 0, 0.8], [0.1, 0.9, 0]]}
THREE_STATES = hs.HSMM(3, emission=cases.VAGUE_EMISSION, dwell=dwell.Poisson(priors.Gamma(0.01, 0.01), threshold=30))


def _three_state_series(count, length):
    """Only series whose first 200 points hold a whole stay in each state, as the paper's does."""
    for seed in range(100 * count):
        frame = THREE_STATES.simulate(length, TABLE_1, seed=seed)
        stays = frame["state"][:200][frame["state"].diff() != 0]
        if count and stays.iloc[1:-1].nunique() == 3:
            count -= 1
            yield frame["y"].to_numpy()


def recovery(replicates):
    """Table 1: 200 points, with the mean estimate and the coverage of 95% intervals."""
    rows = []
    for y in _three_state_series(replicates, 200):
        fit, estimate = THREE_STATES.fit(y, seed=1, **QUICK), THREE_STATES.fit_ml(y, seed=1).params
        for name, truths in TABLE_1.items():
            for index, truth in np.ndenumerate(truths):
                draws = fit.posterior[name].to_numpy()[(..., *index)]
                lower, upper = np.quantile(draws, [0.025, 0.975])
                if truth:
                    rows.append(
                        [f"{name}{list(index)}", truth, estimate[name][index], draws.mean(), lower < truth < upper]
                    )
    table = pd.DataFrame(rows, columns=["parameter", "true", "maximum likelihood", "posterior mean", "coverage"])
    return table.groupby("parameter", sort=False).mean()


def forecasting(replicates):
    """Section 4.2: log scores after fitting 200 points, each step from those alone and all steps jointly."""
    rows = []
    for number, y in enumerate(_three_state_series(replicates, 700)):
        fits = THREE_STATES.fit(y[:200], seed=1, **QUICK), THREE_STATES.fit_ml(y[:200], seed=1)
        fresh = THREE_STATES.simulate(500, TABLE_1, seed=10_000 + number)["y"].to_numpy()
        tests = (
            ("a new series", fresh, "forecast"),
            ("what follows", y[200:], "forecast"),
            ("what follows", y[200:], "joint"),
        )
        for (name, unseen, kind), horizon in product(tests, (100, 300, 500)):
            rows.append([name, kind, horizon, *(fit.log_score(unseen[:horizon], kind=kind, draws=100) for fit in fits)])
    table = pd.DataFrame(rows, columns=["unseen", "kind", "horizon", "Bayesian", "plug-in"])
    gain = (table["plug-in"] - table["Bayesian"]).groupby([table["unseen"], table["kind"], table["horizon"]])
    return {
        "mean gain": gain.mean(),
        "se": gain.sem(),
        "median": gain.median(),
        "wins": gain.agg(lambda g: (g > 0).mean()),
    }


def selection(replicates):
    """Section 4.3: the share of series for which each criterion picks the generating model, at thresholds of 10."""
    emission = {"mean": [1, 4], "sd": np.sqrt([1, 1.5])}
    truths = {
        "geometric": ({"dwell_mean": [1 / 0.3, 1 / 0.4]}, (500, 5000)),
        "negative binomial": ({"dwell_mean": [4.33, 3.5], "dwell_shape": [2, 0.5]}, (200, 1000, 5000)),
    }
    belief, rows = dwell.Prior(3.5, 2), []
    families = {"geometric": dwell.Geometric(belief), "negative binomial": dwell.NegativeBinomial(belief, threshold=10)}
    models = {name: hs.HSMM(2, emission=cases.VAGUE_EMISSION, dwell=family) for name, family in families.items()}
    for truth, (params, lengths) in truths.items():
        for length, seed in ((length, seed) for length in lengths for seed in range(replicates)):
            y = models[truth].simulate(length, emission | params, seed=seed)["y"]
            scores = {}
            for name, model in models.items():
                estimate = model.fit_ml(y, seed=1)
                evidence = model.fit(y, seed=1, init=estimate.params, **QUICK).evidence().log_evidence
                scores[name] = np.array([evidence, -estimate.aic, -estimate.bic])
            lead = 2 * scores[truth] - sum(scores.values())
            rows.append([truth, length, lead[0], *(lead > 0)])
    columns = ["truth", "length", "mean log Bayes factor", "evidence", "AIC", "BIC"]
    return pd.DataFrame(rows, columns=columns).groupby(["truth", "length"]).mean()


def approximation(replicates):
    """Table 2: summed squared errors of the posterior means, from 5,000 points of five states."""
    rows, truth = [], cases.FIVE_STATE_PARAMS
    for (name, long_dwell), seed in (
        (c, s) for c in (("short dwells", 9), ("one long dwell", 26)) for s in range(replicates)
    ):
        y = cases.five_state_series(long_dwell=long_dwell, seed=seed)
        for threshold in (10, [10, 10, 30, 10, 10], "exact"):
            draws = cases.five_state_model(threshold).fit(y, seed=1, chains=2, draws=300)._flat
            pairs = (
                (draws["mean"], truth["mean"]),
                (draws["sd"] ** 2, np.square(truth["sd"])),
                (draws["dwell_mean"], [3, 6, long_dwell, 2, 5]),
            )
            rows.append([name, str(threshold), *(((values.mean(axis=0) - true) ** 2).sum() for values, true in pairs)])
    table = pd.DataFrame(rows, columns=["data", "thresholds", "mean", "variance", "dwell"])
    return table.groupby(["data", "thresholds"], sort=False).mean()


def activity():
    """Tables 3 and 4: the real activity series. The paper's convention adds log(sum of thresholds / 3!) to "flat"."""
    y, rows = cases.activity_series(), {}
    frequency = hs.estimate_frequency(y, seed=1)
    print(f"frequency {frequency.frequency:.6f}, sd {frequency.sd:.6f}")
    printed = {"Gaussian": (-1635.33, -1732.16, -1632.42), "harmonic": (-1629.40, -1727.24, -1625.61)}
    for emission, period in (("Gaussian", None), ("harmonic", 1 / 0.003453)):
        for family, paper in zip(cases.ACTIVITY_DWELLS, printed[emission], strict=True):
            fits = [
                cases.activity_model(family, y, period=period, start=start).fit(y, seed=1)
                for start in ("stationary", "flat")
            ]
            stationary, flat = (fit.evidence().log_evidence for fit in fits)
            values = [
                stationary,
                flat,
                flat + np.log(sum(fits[1].thresholds.values()) / 6),
                paper,
                fits[1].evidence().se,
            ]
            rows[emission, family] = [*(f"{value:.2f}" for value in values), fits[1].params["dwell_mean"].round(1)]
    return pd.DataFrame(rows, index=["stationary", "flat", "paper's convention", "paper", "se", "mean dwell"]).T


if __name__ == "__main__":
    parts = ((recovery, 20), (forecasting, 20), (selection, 10), (approximation, 3), (activity, None))
    study.run(__doc__, {part.__name__: (part, replicates) for part, replicates in parts})
