import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import DataError, ModelError, ModelWarning

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")
STATES = ["walk", "graze", "rest"]
MEANS, STAYS = np.array([0.0, 1.2, 2.4]), [12, 24, 48]
SHARES = np.array(STAYS) / sum(STAYS)
SMALL = {"chains": 2, "draws": 300, "seed": 1}


def classified(seed, steps=1500, repeats=1, shares=SHARES):
    """The exact probabilities of a noisy reading, whose noise changes only once in so many steps, and the labels."""
    truth = {"mean": MEANS, "sd": 1, "dwell_mean": STAYS, "dwell_shape": 8, "switching": (1 - np.eye(3)) / 2}
    labels = hs.HSMM(STATES).simulate(steps, truth, seed=seed)["state"]
    noise = np.random.default_rng([seed, 1]).normal(size=steps)[np.arange(steps) // repeats]
    reading = MEANS[pd.Index(STATES).get_indexer(labels)] + noise
    logs = stats.norm.logpdf(reading[:, None], MEANS) + np.log(shares)
    return pd.DataFrame(special.softmax(logs, axis=1), columns=STATES), labels


def fitted(y, labels, states=STATES, **options):
    return hs.HSMM(states, emission=emissions.Classifier(**options)).fit(y, labels=labels, **SMALL)


@pytest.fixture(scope="module")
def fit():
    return fitted(*classified(1, 3000))


def test_independent_calibrated_probabilities_are_trusted_fully(fit):
    lower, upper = np.quantile(fit.posterior["trust"], [0.05, 0.95])
    assert lower < 1 < upper and fit.params["trust"] == pytest.approx(1, abs=0.25)
    assert np.allclose(fit.params["dwell_mean"], STAYS, rtol=0.15)
    assert fit.warnings == []
    assert list(fit.summary().index[:2]) == ["trust", "share[walk]"]


def test_repeated_evidence_is_trusted_less_and_then_predicts_better():
    training, new = classified(2, 3000, repeats=6), classified(3, 3000, repeats=6)
    learned, whole = fitted(*training), fitted(*training, trust=1)
    assert 0.1 < learned.params["trust"] < 0.3
    assert (whole.posterior["trust"] == 1).all() and whole.warnings == []
    alone = -np.log(new[0].to_numpy()[range(3000), pd.Index(STATES).get_indexer(new[1])]).mean()
    scores = [each.score(*new, draws=20).cross_entropy for each in (learned, whole)]
    assert scores[0] < 0.8 * min(scores[1], alone)


def test_decoding_and_evidence_are_the_sums_over_all_paths():
    y, labels = classified(4, 400)
    y, labels = pd.DataFrame({"a": y["rest"], "b": 1 - y["rest"]}), labels.map(lambda x: "a" if x == "rest" else "b")
    emission = emissions.Classifier(shares={"b": 3, "a": 7}, trust=0.4)
    model = hs.HSMM(["b", "a"], emission=emission, dwell=dwell.Geometric(priors.Gamma(2, 0.1)), start="uniform")
    fit = model.fit(y, labels=labels, **SMALL)

    new = pd.DataFrame({"a": [0.9, 0.0, np.nan, 0.3, 1.0, 0.5]}).eval("b = 1 - a")
    weights = ((0.99 * new[["b", "a"]] / [0.3, 0.7] + 0.01) ** 0.4).fillna(1).to_numpy()
    leave = 1 / fit.posterior["dwell_mean"].to_numpy()[1, 0]  # One draw is the middle one.
    paths = np.array(list(itertools.product([0, 1], repeat=6)))
    moves = np.where(np.diff(paths) != 0, leave[paths[:, :-1]], 1 - leave[paths[:, :-1]])
    chances = moves.prod(axis=1) * weights[range(6), paths].prod(axis=1)
    assert np.allclose(fit.decode(new, draws=1)["a"], chances @ paths / chances.sum())

    expected = np.log(0.5)
    for state in "ab":
        following = labels[labels.shift() == state]
        left, stayed = (following != state).sum(), (following == state).sum()
        grid = np.linspace(1e-6, 400, 40_000)  # This is the mean stay less one.
        logs = stats.gamma.logpdf(grid, 2, scale=10) + stayed * np.log(grid) - (left + stayed) * np.log1p(grid)
        expected += np.log(integrate.trapezoid(np.exp(logs), grid))
    assert fit.evidence().log_evidence == pytest.approx(expected, abs=0.05)
    assert "labels alone" in repr(fit.evidence())


def test_the_order_of_columns_and_the_balance_of_training_do_not_matter(fit):
    y, _ = classified(5, 300)
    decoded = fit.decode(y, draws=50)
    pd.testing.assert_frame_equal(fit.decode(y[STATES[::-1]].assign(note="x"), draws=50), decoded)
    even = np.ones(3) / 3
    balanced, labels = classified(1, 3000, shares=even)
    unaided = fitted(balanced[sorted(STATES)], labels)
    assert np.allclose(unaided.params["share"], even, atol=0.04)
    again = unaided.decode(classified(5, 300, shares=even)[0], draws=50)
    assert (again[STATES] - decoded[STATES]).abs().to_numpy().mean() < 0.01


def test_a_saved_fit_is_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    y, _ = classified(5, 300)
    for again in (hs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.model == fit.model and again.posterior.equals(fit.posterior)
        pd.testing.assert_frame_equal(again.decode(y, draws=10), fit.decode(y, draws=10))
        assert again.evidence() == fit.evidence()


def test_a_classifier_that_was_trained_on_other_shares_than_the_labels_still_gains():
    y, labels = classified(7, 600)  # These labels have a third less grazing than the classifier expects.
    assert (y.idxmax(axis=1) == labels).mean() < 0.75
    assert fitted(y, labels).score(*classified(11), draws=20).accuracy > 0.88


def test_unlabelled_recordings_leave_the_stays_and_the_trust_alone(fit):
    (y, labels), (noisy, _) = classified(1, 3000), classified(6, 1000, repeats=6)
    more = fitted([y, noisy], [labels, None])
    assert more.params["trust"] == pytest.approx(fit.params["trust"], rel=0.05)
    assert np.allclose(more.params["dwell_mean"], fit.params["dwell_mean"], rtol=0.03)
    assert more.evidence().log_evidence == pytest.approx(fit.evidence().log_evidence, abs=0.3)


def test_unnamed_states_take_the_columns_and_formulas_take_the_others():
    y, labels = classified(7, 600)
    numbers = {"walk": 10, "graze": 2, "rest": 1}
    model = hs.HSMM(3, emission=emissions.Classifier(), dwell=dwell.Geometric(formula="x"))
    y = y.round(2).rename(columns=numbers).assign(x=np.sin(np.arange(600) / 50), animal=np.repeat(["a", "b"], 300))
    fit = model.fit(y, labels=labels.map(numbers), subject="animal", **SMALL)
    assert fit.states == (1, 2, 10) and len(fit.coefficients()) >= 3
    assert fit.score(y, labels.map(numbers), draws=10).accuracy > 0.85


def test_cross_validation_copes_with_a_state_that_one_recording_alone_has():
    y, labels = map(list, zip(classified(8, 400), classified(9, 400), strict=True))
    labels[0] = labels[0].mask(labels[0] == "walk")
    with pytest.warns(hs.errors.DataWarning, match="no training step is labelled walk"):
        table = hs.cross_validate(hs.HSMM(3, emission=emissions.Classifier()), y, labels, draws=20, seed=1)
    assert (table["accuracy"] > 0.7).all()


def test_the_usual_mistakes_are_warned_of():
    y, labels = classified(10, 800)
    with pytest.warns(ModelWarning, match="If it was trained on them"):
        fitted(pd.get_dummies(labels).astype(float), labels)
    with pytest.warns(ModelWarning, match="ignoring the classifier"):
        fitted(y.rename(columns={"walk": "rest", "rest": "walk"}), labels)
    flickering = pd.Series(np.random.default_rng(1).choice(STATES, 800))
    never_long = hs.HSMM(STATES, emission=emissions.Classifier(), dwell=dwell.Poisson(priors.Fixed(30)))
    right = flickering.where(np.arange(800) % 10 > 0, "rest")
    with pytest.warns(ModelWarning) as caught:
        never_long.fit(0.1 + 0.7 * pd.get_dummies(right), labels=flickering, **SMALL)
    assert any("less well than the classifier does alone" in str(warning.message) for warning in caught)


def spoiled(y, row):
    y = y.copy()
    y.iloc[7] = row
    return y


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: spoiled(y, 0), "row 7 sum to 0, not 1. If the classifier gave no answer"),
        (lambda y: spoiled(y, [0.5, 0.3, 0.1]), "row 7 sum to 0.9, not 1"),
        (lambda y: spoiled(y, [0.5, np.nan, 0.5]), "row 7 of column 'graze' is missing, but not the rest"),
        (lambda y: 100 * y, "not a probability. Divide percentages"),
        (np.log, "softmax"),
        (lambda y: y.drop(columns="rest"), "no column for 'rest'"),
        (lambda y: y.to_numpy(), "no column for 'walk', 'graze', 'rest'"),
        (lambda y: pd.DataFrame(y.to_numpy()), "named for each state"),
        (lambda y: y["walk"], "named for each state"),
    ],
)
def test_bad_probabilities_are_refused_in_fitting_and_decoding(fit, spoil, message):
    y, labels = classified(5, 50)
    for use in (lambda y: fitted(y, labels), fit.decode):
        with pytest.raises(DataError, match=message):
            use(spoil(y))


def test_what_needs_labels_or_a_density_says_so(fit):
    y, labels = classified(5, 100)
    model = hs.HSMM(STATES, emission=emissions.Classifier())
    with pytest.raises(DataError, match="Pass labels="):
        model.fit(y)
    with pytest.raises(ModelError, match="one number for each of the states"):
        fitted(y, labels, shares={"walk": 1, "rest": 1})
    for use in (
        fit.residuals,
        lambda: fit.log_score(y),
        lambda: hs.compare([fit, fit], by="prediction"),
        lambda: hs.plots.emissions(fit),
        lambda: hs.wearables.rest_measures(fit, draws=2),
        lambda: model.fit_ml(y, labels=labels),
        lambda: model.simulate(10, fit.params),
        lambda: model.log_likelihood(y, fit.params),
        lambda: model.prior_predictive(y),
        lambda: hs.HSMM(2, emission={"y": emissions.Classifier()}),
    ):
        with pytest.raises(ModelError, match="Classifier"):
            use()


def test_the_states_can_be_forecast_though_the_probabilities_cannot(fit):
    ahead = fit.forecast(400, draws=20).iloc[-1]
    assert np.allclose(ahead[STATES].astype(float), SHARES, atol=0.06)
    assert ahead.drop([*STATES, "state"]).isna().all()
