"""Models in continuous time: their intervals and Bayes factors, and a real series that is thinned at random."""

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan import dwell
from tests.references import continuous as reference
from tests.simulators import cases

MEANS = np.array([8.0, 5.0])


def shapes(replicates):
    """Two states with gamma stays, seen at 500 random times that are 1 apart on average."""
    rows = []
    for shape in (1, 4):
        for seed in range(replicates):
            rng = np.random.default_rng([shape, seed])
            times = np.cumsum(rng.exponential(1, 500))
            y = pd.Series(
                rng.normal(3.0 * reference.simulated(times, MEANS, 1 - np.eye(2), [shape] * 2, rng)[0]), times
            )
            fits = {each: hs.HSMM(2, dwell=dwell.Erlang(each)).fit(y, seed=seed) for each in (1, 4)}
            lower, upper = np.quantile(fits[shape].posterior["dwell_mean"], [0.05, 0.95], axis=(0, 1))
            margin = 2 * fits[shape].evidence().log_evidence - sum(fit.evidence().log_evidence for fit in fits.values())
            covered = np.mean((lower < MEANS) & (upper > MEANS))
            rows.append(
                {"shape": shape, "90% cover": covered, "true shape wins": margin > 0, "log Bayes factor": margin}
            )
    return pd.DataFrame(rows).groupby("shape").mean()


def thinned(replicates):
    """The activity series of Hadj-Amar et al., beside a model that takes the rows that are left to be consecutive."""
    whole = pd.Series(np.asarray(cases.activity_series()))
    whole.index = whole.index / 12  # Its steps are five minutes, so these are hours.
    model = hs.HSMM(2, dwell=dwell.Exponential())
    full = model.fit(whole, seed=0)
    states, rows = full.decode()["state"], [{"kept": 1, "rest (h)": full.params["dwell_mean"][0]}]
    for kept in (0.5, 0.2):
        for seed in range(replicates):
            y = whole[(np.random.default_rng(seed).random(len(whole)) < kept) | (whole.index == 0)]
            fit, rival = model.fit(y, seed=seed), hs.HSMM(2, dwell=dwell.Geometric()).fit(y.to_numpy(), seed=seed)
            dropped = whole.index.difference(y.index)
            nearest = rival.decode()["state"].set_axis(y.index).reindex(dropped, method="nearest")
            rows.append(
                {
                    "kept": kept,
                    "rest (h)": fit.params["dwell_mean"][0],
                    "rival's rest (h)": rival.params["dwell_mean"][0] * np.diff(y.index).mean(),
                    "dropped rows agree": np.mean(fit.decode_at(dropped)["state"] == states[dropped]),
                    "rival's agree": np.mean(nearest == states[dropped]),
                }
            )
    return pd.DataFrame(rows).groupby("kept").mean()


if __name__ == "__main__":
    study.run(__doc__, {"shapes": (shapes, 40), "thinned": (thinned, 10)})
