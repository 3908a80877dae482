import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, plots, priors
from hsmm_stan.errors import DataError, DataWarning
from tests.emissions.test_channels import every_way
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

NAMES = ["graze", "rest", "walk"]
TRUTH = {
    "mean": [2, 0, 4],
    "sd": [1, 0.7, 1],
    "dwell_mean": [9, 14, 5],
    "switching": [[0, 0.5, 0.5], [0.9, 0, 0.1], [1, 0, 0]],
}
MODEL = hs.HSMM(3, dwell=dwell.Poisson())
FRAMES = {name: MODEL._replace(states=NAMES).simulate(250, TRUTH, seed=seed) for seed, name in enumerate("abcd")}
Y, LABELS = ({name: frame[column] for name, frame in FRAMES.items()} for column in ("y", "state"))


def test_the_complete_data_likelihood_censors_the_first_and_last_stays():
    labels, y = np.repeat([1, 0, 2, 0], [3, 7, 4, 6]), Y["a"][:20]
    laws = [stats.poisson(mean - 1, loc=1) for mean in TRUTH["dwell_mean"]]
    rates = np.linalg.solve((np.eye(3) - TRUTH["switching"] + 1).T, np.ones(3))
    first = rates[1] * laws[1].sf(2) / (rates @ TRUTH["dwell_mean"])
    expected = np.log(first * 0.9 * laws[0].pmf(7) * 0.5 * laws[2].pmf(4) * laws[0].sf(5))
    expected += stats.norm.logpdf(y, np.take(TRUTH["mean"], labels), np.take(TRUTH["sd"], labels)).sum()
    assert MODEL.log_likelihood(y, TRUTH, labels=labels) == pytest.approx(expected)


@pytest.mark.parametrize("start", ["stationary", "uniform"])
@pytest.mark.parametrize("threshold", [1, 7, "exact"])
@pytest.mark.parametrize("family", [emissions.MultivariateGaussian(ar=1), emissions.StudentT(), emissions.Gaussian()])
def test_counts_and_sums_of_squares_give_the_likelihood_of_the_recursion(start, threshold, family):
    model = hs.HSMM(
        NAMES, emission=family, dwell=dwell.NegativeBinomial(threshold=threshold), start=start, ordered=False
    )
    params = TRUTH | {"mean": [[2, 1], [0, 0], [4, 2]], "sd": 1, "scale": 1, "df": 4, "ar": 0.4, "dwell_shape": 3}
    params["correlation"] = [[[1, 0.3], [0.3, 1]]] * 3
    labels = np.repeat(np.array(NAMES)[[0, 1, 0, 1, 2, 0, 2, 1]], [7, 12, 3, 9, 1, 7, 4, 10])
    y = np.random.default_rng(0).normal(1, 1, (len(labels), 2))
    y[[5, 30], 0] = np.nan
    cuts = [19, 22, 31, 43]
    data = {"y": np.split(y, cuts), "labels": np.split(labels, cuts), "params": params}
    assert np.ptp(every_way(model, **data)) < 1e-8
    assert_gradient_is_right(model, **data)


@pytest.fixture(scope="module")
def fit():
    return quick_fit(MODEL, Y, labels=LABELS)


def test_labels_name_the_states_and_lift_their_order(fit):
    assert fit.states == tuple(NAMES)
    assert_recovered(fit, {name: TRUTH[name] for name in ("mean", "sd", "dwell_mean")})
    assert fit.decode(draws=3)["state"].tolist() == pd.concat(LABELS).tolist()


def test_partly_labelled_data_with_a_state_that_no_label_names():
    labels = {name: states.where((states != "walk") & (states.index % 5 == 0)) for name, states in LABELS.items()}
    fit = quick_fit(MODEL, Y, labels=labels | {"d": None}, draws=100)
    assert fit.states == ("graze", "rest", "unlabelled 1")
    assert_recovered(fit, {"mean": TRUTH["mean"], "dwell_mean": TRUTH["dwell_mean"]})


def test_each_draw_is_scored_as_if_it_were_the_only_one(fit):
    scores = fit.score(draws=3)
    assert len(scores.by_draw) == 3 and scores.by_draw["cross_entropy"].nunique() == 3
    alone = fit.score(draws=1)  # the middle draw, as the second of three is
    assert scores.by_draw.loc[1].to_dict() == pytest.approx({name: getattr(alone, name) for name in scores.by_draw})


def test_scores_count_what_decoding_gets_right(fit):
    frame = fit.model.simulate(400, TRUTH, seed=9)
    labels = frame["state"].where(frame.index >= 10)
    labels[10:14] = "fly"
    scores, decoded, known = fit.score(frame["y"], labels), fit.decode(frame["y"])[10:], labels[10:]
    assert scores.steps == 390 and scores.accuracy == (decoded["state"] == known).mean() > 0.9
    assert scores.accuracy_viterbi == (fit.decode(frame["y"], method="viterbi")["state"][10:] == known).mean()
    table = pd.crosstab(known, decoded["state"])
    np.testing.assert_array_equal(scores.confusion.loc[table.index, table.columns], table)
    assert scores.recall["fly"] == 0 and scores.recall["rest"] == table.loc["rest", "rest"] / (known == "rest").sum()
    right = [decoded.at[row, label] if label in NAMES else 1e-12 for row, label in known.items()]
    assert scores.cross_entropy == pytest.approx(-np.log(right).mean())
    noise = np.sqrt(2 * frame["state"].map(dict(zip(NAMES, TRUTH["sd"], strict=True))).pow(2).mean())
    assert scores.rmse["y"] == pytest.approx(noise, rel=0.1)
    assert fit.score(labels=LABELS, draws=5).accuracy == fit.score(draws=5).accuracy < 1


def test_cross_validation_shows_that_dwell_helps_when_emissions_overlap():
    truth = {"mean": [0, 0.6], "sd": 1, "dwell_mean": [20, 12], "dwell_shape": 80}
    frames = [hs.HSMM(2).simulate(1200, truth, seed=seed) for seed in range(4)]
    models = {"HMM": hs.HSMM(2, dwell=dwell.Geometric()), "HSMM": hs.HSMM(2)}
    table = hs.cross_validate(
        models, [f["y"] for f in frames], [f["state"] for f in frames], groups=list("ppqq"), draws=60, seed=1
    )
    assert table[["model", "fold", "steps"]].to_numpy().tolist() == [[m, f, 2400] for m in models for f in "pq"]
    means = table.groupby("model")[["accuracy", "cross_entropy"]].mean()
    assert means.loc["HSMM", "accuracy"] > means.loc["HMM", "accuracy"] + 0.03
    assert means.loc["HSMM", "cross_entropy"] < means.loc["HMM", "cross_entropy"]
    assert [label.get_text() for label in plots.cross_validation(table).get_xticklabels()] == ["HMM", "HSMM"]


def test_a_class_absent_from_a_training_fold_is_reported():
    labels = {"a": LABELS["a"], "b": LABELS["b"].where(LABELS["b"] != "walk", "graze")}
    model = hs.HSMM(3, emission=emissions.Gaussian(ar=1), dwell=dwell.Geometric())
    with pytest.warns(DataWarning, match="With 'a' left out, no training step is labelled walk"):
        table = hs.cross_validate(model, {name: Y[name] for name in labels}, labels, draws=60, seed=1)
    assert table["absent"].tolist() == ["walk", ""] and table["accuracy"].min() > 0.6


def test_a_forbidden_move_is_never_decoded_and_cannot_be_labelled():
    model = MODEL._replace(states=NAMES, switching=priors.Dirichlet([[0, 1, 1], [1, 0, 1], [1, 0, 0]]))
    fit = quick_fit(model, Y, labels=LABELS, draws=30)
    assert not fit.posterior["switching"].sel(state="walk", to_state="rest").any()
    paths = fit.sample_paths(np.repeat([4.0, 0], 6), count=200).to_numpy()
    assert not ((paths[:-1] == "walk") & (paths[1:] == "rest")).any()
    with pytest.raises(DataError, match=r"from 'walk' to 'rest' at row 2"):
        model.fit([4.0, 4.1, 0], labels=["walk", "walk", "rest"])


@pytest.mark.parametrize(
    ("states", "labels", "message"),
    [
        (2, ["a", "b", "c"], "name 3 states"),
        (["a", "b"], ["a", None, "c"], "'c' at row 2"),
        (2, ["a", "b"], "2 rows, but the data have 3"),
        (2, [0.5, 1, 1], "text or whole numbers"),
        (3, [0, -1, 1], "often means unknown"),
        (3, ["a", 1, 1], "mix text and numbers"),
    ],
)
def test_bad_labels_are_named(states, labels, message):
    with pytest.raises(DataError, match=message):
        hs.HSMM(states).fit([1.0, 2, 3], labels=labels)
