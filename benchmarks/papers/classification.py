"""The studies of Ruiz-Suarez, Leos-Barajas and Morales on classifying with hidden Markov and semi-Markov models."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan import dwell, emissions
from tests.simulators import cases

MEASURES = ["accuracy", "accuracy_viterbi", "accuracy_draw_mean", "cross_entropy"]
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


def _sheep_table():
    return pd.read_csv(cases.REAL_DATA / "sheep" / "sheep_1s_features.csv", index_col="time", parse_dates=True)


def _classifier(family=dwell.NegativeBinomial, start="uniform", **emission):
    return hs.HSMM(4, emission=emissions.MultivariateGaussian(**emission), dwell=family(), start=start)


RESTARTING = {"ar": 1, "at_switch": "restart"}
CLASSIFIERS = {
    "HMM, diagonal": _classifier(dwell.Geometric, covariance="diagonal"),
    "HSMM, diagonal": _classifier(covariance="diagonal"),
    "AR(1)-HMM, diagonal": _classifier(dwell.Geometric, covariance="diagonal", ar=1),
    "AR(1)-HSMM, diagonal": _classifier(covariance="diagonal", ar=1),
    "AR(1)-HSMM, diagonal, no lag on pitch": hs.HSMM(
        4, emission={name: emissions.Gaussian(ar=int(name != "mean_pitch")) for name in FEATURES}, start="uniform"
    ),
    "HSMM": _classifier(),
    "HSMM, estimated start": _classifier(start="estimated"),
    "AR(1)-HSMM": _classifier(ar=1),
    "AR(1)-HSMM, across channels": _classifier(ar=1, cross_lags=True),
    "AR(1)-HSMM, restarting": _classifier(**RESTARTING),
    "AR(1)-HSMM, restarting, shared": _classifier(**RESTARTING, shared="ar"),
}


def sheep(replicates):
    """Section 5 on four series from Ruiz-Suarez, whose behaviours are model-grouped into four, leaving one out."""
    series = dict(list(_sheep_table().groupby("series")))
    y, labels = ({name: frame[columns] for name, frame in series.items()} for columns in (FEATURES, "state4"))
    tables = [hs.cross_validate(CLASSIFIERS, y, labels, draws=200, seed=seed) for seed in range(1, replicates + 1)]
    folds = pd.concat(tables)
    by_seed = pd.concat(map(_over_all_steps, tables)).groupby("model", sort=False)["accuracy"]
    by_series = folds.pivot_table("accuracy", "model", "fold", sort=False)
    spread = folds.groupby(["model", "fold"])["accuracy_draw_sd"].mean().groupby("model").max()
    seeds = {"lowest": by_seed.min(), "highest": by_seed.max(), "largest sd of draws": spread}
    return _over_all_steps(folds).assign(**seeds).join(by_series)


def baselines():
    """scikit-learn on the same sheep: from each second alone, and with the means and sds of 3, 7 and 15 s around it."""
    from sklearn import ensemble, linear_model, model_selection, naive_bayes, pipeline, preprocessing, svm

    table = _sheep_table().reset_index()
    windows = [table.groupby("series")[FEATURES].rolling(width, center=True, min_periods=1) for width in (3, 7, 15)]
    context = pd.concat([table[FEATURES], *(window.agg(["mean", "std"]).droplevel(0) for window in windows)], axis=1)
    known = table.dropna(subset="state4")
    designs = {
        "alone": (table[FEATURES], known["series"]),
        "with context": (context, known["series"]),
        "with context, leaving out every fourth 30 s": (context, known.index // 30 % 4),
    }
    learners = {
        "naive Bayes": naive_bayes.GaussianNB(),
        "logistic regression": linear_model.LogisticRegression(max_iter=1000),
        "support vector machine": svm.SVC(),
        "random forest": ensemble.RandomForestClassifier(random_state=0),
        "gradient boosting": ensemble.HistGradientBoostingClassifier(random_state=0),
    }

    def accuracy(learner, features, groups):
        scaled = pipeline.make_pipeline(preprocessing.StandardScaler(), learner)
        rows, folds = features.loc[known.index].to_numpy(), model_selection.LeaveOneGroupOut()
        guessed = model_selection.cross_val_predict(scaled, rows, known["state4"].to_numpy(), groups=groups, cv=folds)
        return np.mean(guessed == known["state4"])

    return {
        design: {name: accuracy(learner, *parts) for name, learner in learners.items()}
        for design, parts in designs.items()
    }


def _plug_in_probabilities(table, taught, lagged):
    """Of each behaviour in each second, from least squares and counted moves on the ``taught`` rows, and hmmlearn."""
    from hmmlearn.base import BaseHMM

    class Tabulated(BaseHMM):
        def _compute_log_likelihood(self, log_densities):
            return log_densities

    labels = table["state4"].where(taught)
    moves = pd.crosstab(labels.groupby(table["series"]).shift(), labels) + 0.5
    before = table.groupby("series")[FEATURES].shift().fillna(table[FEATURES])
    log_densities = np.zeros((len(table), len(moves)))
    for (number, state), name in product(enumerate(moves.index), FEATURES):
        rows, y, x = (labels == state).to_numpy(), table[name].to_numpy(), before[name].to_numpy()
        residuals = y - np.polyval(np.polyfit(x[rows], y[rows], int(name in lagged)), x)
        log_densities[:, number] += stats.norm.logpdf(residuals, scale=residuals[rows].std())
    model = Tabulated(len(moves))
    model.startprob_, model.transmat_ = np.full(len(moves), 1 / len(moves)), moves.div(moves.sum(axis=1), axis=0).values
    lengths = table.groupby("series", sort=False).size().to_numpy()
    return pd.DataFrame(model.predict_proba(log_densities, lengths), columns=moves.index)


def least_squares():
    """The paper's HMM and AR(1)-HMM on the same sheep, fitted and decoded with no part of this package."""
    table = _sheep_table().reset_index()
    known, rows = table["state4"].notna(), {}
    lags = {"HMM": [], "AR(1)-HMM": FEATURES, "no lag on pitch": ["log_mean_vedba", "log_sd_pitch"]}
    splits = {"a series": table["series"], "every fourth 30 s": table.index.to_series() // 30 % 4}
    for (split, folds), (name, lagged) in product(splits.items(), lags.items()):
        guesses = [_plug_in_probabilities(table, folds != k, lagged)[folds == k] for k in folds.unique()]
        right = (pd.concat(guesses).sort_index().idxmax(axis=1) == table["state4"])[known]
        rows[split, name] = {"accuracy": right.mean(), **right.groupby(table["series"]).mean()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    rivals = {"baselines": (baselines, None), "least_squares": (least_squares, None)}
    study.run(__doc__, {"overlap": (overlap, 4), "sheep": (sheep, 3), **rivals})
