"""The studies of Ruiz-Suarez, Leos-Barajas and Morales on classifying with hidden Markov and semi-Markov models."""

import numpy as np
import pandas as pd

import hsmm_stan as hs
from benchmarks import cases, study
from hsmm_stan import dwell, emissions

MEASURES = ["accuracy", "accuracy_viterbi", "cross_entropy"]
FEATURES = ["log_mean_vedba", "mean_pitch", "log_sd_pitch"]


def _over_all_steps(table):
    return table.groupby("model", sort=False).apply(
        lambda folds: folds[MEASURES].T @ folds["steps"] / folds["steps"].sum()
    )


def overlap(replicates):
    """Section 4: series of 3,000 points with mean stays of 28 and 13, leaving one out."""
    models, tables = {"HMM": hs.HSMM(2, dwell=dwell.Geometric()), "HSMM": hs.HSMM(2)}, {}
    for gap, shapes in ((0.3, [80, 100]), (1, [80, 100]), (3, [80, 100]), (1, [1, 10])):
        params = {"mean": [0, gap], "sd": 1, "dwell_mean": [28, 13], "dwell_shape": shapes}
        frames = [models["HSMM"].simulate(3000, params, seed=seed) for seed in range(replicates)]
        table = hs.cross_validate(models, [f["y"] for f in frames], [f["state"] for f in frames], draws=100, seed=1)
        tables[gap, str(shapes)] = _over_all_steps(table)
    return pd.concat(tables, names=["gap in sds", "shapes"])


def _naive_bayes(series):
    right = 0
    for name, test in series.items():
        training, test = (
            pd.concat(frame for other, frame in series.items() if other != name),
            test.dropna(subset="state4"),
        )
        scores = {
            label: np.log(len(own))
            - (0.5 * ((test[FEATURES] - own.mean()) / own.std(ddof=0)) ** 2 + np.log(own.std(ddof=0))).sum(axis=1)
            for label, own in training.groupby("state4")[FEATURES]
        }
        right += (pd.DataFrame(scores).idxmax(axis=1) == test["state4"]).sum()
    return right / sum(frame["state4"].count() for frame in series.values())


def sheep():
    """Section 5 on four series from Ruiz-Suarez, whose behaviours are model-grouped into four, leaving one out."""
    table = pd.read_csv(cases.REAL_DATA / "sheep" / "sheep_1s_features.csv", index_col="time", parse_dates=True)
    series = dict(list(table.groupby("series")))
    y, labels = ({name: frame[columns] for name, frame in series.items()} for columns in (FEATURES, "state4"))
    results = {}
    for covariance in ("diagonal", "full"):
        models = {
            "AR(1)-" * order + name: hs.HSMM(
                4,
                emission=emissions.MultivariateGaussian(covariance=covariance, ar=order),
                dwell=family,
                start="uniform",
            )
            for order in (0, 1)
            for name, family in (("HMM", dwell.Geometric()), ("HSMM", dwell.NegativeBinomial()))
        }
        results[covariance] = _over_all_steps(hs.cross_validate(models, y, labels, draws=200, seed=1))
    print(f"Gaussian naive Bayes: {_naive_bayes(series):.3f}")
    return pd.concat(results, names=["covariance"])


if __name__ == "__main__":
    study.run(__doc__, {"overlap": (overlap, 4), "sheep": (sheep, None)})
