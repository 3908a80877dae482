"""A classifier as the emission, beside the classifier alone and smoothed by an HMM, leaving each subject out."""

import numpy as np
import pandas as pd
from hmmlearn.base import BaseHMM
from sklearn import ensemble, linear_model, metrics, model_selection, pipeline, preprocessing

import hsmm_stan as hs
from benchmarks import study
from hsmm_stan import dwell, emissions
from tests.simulators import cases

LEARNERS = {
    "forest": ensemble.RandomForestClassifier(50, min_samples_leaf=3, max_samples=0.3, random_state=0),
    "logistic": pipeline.make_pipeline(preprocessing.StandardScaler(), linear_model.LogisticRegression(max_iter=500)),
}
DWELLS = {"Classifier(), geometric": dwell.Geometric(), "Classifier(), negative binomial": dwell.NegativeBinomial()}
INNER_FOLDS, PATHS = 3, 100
FLOOR = 0.001  # This is added to the rivals' probabilities, or one exact zero would decide their cross-entropy.


class Tabulated(BaseHMM):
    def _compute_log_likelihood(self, log_densities):
        return log_densities


def _hmm_smoothed(labels, log_densities):
    """With the moves counted in the training labels, and no part of this package."""
    moves = pd.crosstab(labels.groupby(level=0).shift(), labels) + 0.5
    model = Tabulated(len(moves))
    model.startprob_ = labels.value_counts(normalize=True).sort_index().to_numpy()
    model.transmat_ = moves.div(moves.sum(axis=1), axis=0).to_numpy()
    return pd.DataFrame(model.predict_proba(log_densities.to_numpy()), log_densities.index, moves.columns)


def _probabilities(learner, features, labels, new):
    known = labels.notna()
    learner.fit(features[known].to_numpy(), labels[known].to_numpy())
    return pd.DataFrame(learner.predict_proba(new.to_numpy()), new.index, learner.classes_)


def _out_of_fold(learner, features, labels):
    folds = model_selection.GroupKFold(INNER_FOLDS).split(features, groups=features.index.get_level_values(0))
    parts = [_probabilities(learner, features.iloc[a], labels.iloc[a], features.iloc[b]) for a, b in folds]
    return pd.concat(parts).fillna(0).loc[features.index]


def _fold(learner, features, labels, new, truth):
    """Yield each method's probabilities for the subject that is left out, and what else is known of them."""
    unseen, alone = _out_of_fold(learner, features, labels), _probabilities(learner, features, labels, new)
    floored = (alone + FLOOR) / (1 + FLOOR * alone.shape[1])
    yield "alone", floored, {}
    yield "HMM of its ratios", _hmm_smoothed(labels, np.log(floored / labels.value_counts(normalize=True))), {}
    confusion = pd.crosstab(unseen.idxmax(axis=1), labels).reindex(alone.columns, fill_value=0) + 0.5
    by_class = np.log(confusion / confusion.sum()).loc[alone.idxmax(axis=1)].set_axis(alone.index)
    yield "HMM of its classes", _hmm_smoothed(labels, by_class), {}
    for name, family in DWELLS.items():
        model = hs.HSMM(list(alone), emission=emissions.Classifier(), dwell=family)
        fit = model.fit(unseen, labels=labels, chains=2, draws=200, seed=1)
        paths = fit.sample_paths(alone, count=PATHS, seed=1).loc[truth.notna()]
        bounds = {state: (paths == state).sum().quantile([0.05, 0.95]) for state in alone}
        held = np.mean([lower <= (truth == state).sum() <= upper for state, (lower, upper) in bounds.items()])
        extras = {
            "trust": fit.params["trust"],
            "totals held": held,
            "warned": any("less well" in text for text in fit.warnings),
        }
        extras["sampled bouts"] = (paths != paths.shift()).sum().mean()
        yield name, fit.decode(alone, draws=PATHS)[list(alone)], extras


def _scores(shares, labels):
    shares, labels = shares.loc[labels.dropna().index], labels.dropna()
    decoded, of_label = shares.idxmax(axis=1), (shares * pd.get_dummies(labels)).sum(axis=1)
    totals = pd.get_dummies(labels).groupby(level=0).mean() - shares.groupby(level=0).mean()

    def changes(states):
        return (states != states.groupby(level=0).shift()).sum()

    return {
        "accuracy": (decoded == labels).mean(),
        "balanced": metrics.balanced_accuracy_score(labels, decoded),
        "cross-entropy": -np.log(of_label.clip(lower=1e-12)).mean(),
        "error of shares": totals.abs().to_numpy().mean(),
        "decoded bouts": changes(decoded) / labels.index.get_level_values(0).nunique(),
    }


def _compared(features, labels):
    subjects, rows = features.index.get_level_values(0), {}
    for kind, learner in LEARNERS.items():
        folds = {}
        for out in (subjects == subject for subject in subjects.unique()):
            for name, *results in _fold(learner, features[~out], labels[~out], features[out], labels[out]):
                folds.setdefault(name, []).append(results)
        for name, results in folds.items():
            shares, extras = zip(*results, strict=True)
            rows[kind, name] = _scores(pd.concat(shares), labels) | pd.DataFrame(extras).mean().to_dict()
    rows["labels", ""] = {"decoded bouts": _scores(pd.get_dummies(labels) * 1.0, labels)["decoded bouts"]}
    return pd.DataFrame(rows).T


def sheep():
    """Four series from Ruiz-Suarez, with behaviours model-grouped into four, from three features of each second."""
    table = pd.read_csv(cases.REAL_DATA / "sheep" / "sheep_1s_features.csv", parse_dates=["time"])
    table = table.set_index(["series", "time"])
    return _compared(table[["log_mean_vedba", "mean_pitch", "log_sd_pitch"]], table["state4"])


def sleep():
    """Wake, non-REM and REM in 16 nights of Walch et al. (2019), from counts, heart rate and the time in bed."""
    table = pd.read_csv(cases.REAL_DATA / "sleep" / "walch_30s_psg.csv").set_index(["subject", "epoch"])
    features = table[["hr_feature"]].assign(
        counts=np.log1p(table["count_smoothed"]), epoch=table.index.get_level_values("epoch")
    )
    return _compared(features, table["psg"].map({0: "wake", 5: "REM"}).fillna("non-REM"))


if __name__ == "__main__":
    study.run(__doc__, {"sheep": (sheep, None), "sleep": (sleep, None)})
