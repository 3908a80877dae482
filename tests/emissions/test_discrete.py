"""What the kit cannot ask of every family: the binomial's trials, and the formula of categories."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import betaln, log_softmax, logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import DataError
from tests.references.known_evidence import COUNTS, all_paths, log_path_priors, tiny_hmm
from tests.support import assert_evidence, quick_fit

BINOMIAL = hs.HSMM(2, emission={"y": emissions.Binomial(trials="n")}, dwell=dwell.Geometric())


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ModelWarning")
def test_the_binomial_evidence_is_the_sum_over_all_paths():
    trials, member = np.array([5, 12, 0, 11, 20, 4, 30, 2]), all_paths(2, len(COUNTS))
    logs = betaln(1 + COUNTS @ member, 1 + (trials - COUNTS) @ member).sum(axis=1) + log_path_priors(member)
    constant = np.sum(stats.binom.logpmf(COUNTS, trials, 0.5) + trials * np.log(2))
    model = tiny_hmm(2)._replace(emission=emissions.Binomial("n"))
    assert_evidence(quick_fit(model, COUNTS, covariates={"n": trials}), logsumexp(logs) + constant)


def test_rare_successes_among_very_unequal_trials(tmp_path):
    trials = np.round(10 ** np.random.default_rng(0).uniform(2, 6, 300))
    frame = BINOMIAL.simulate(300, {"y_probability": [0.01, 0.02], "dwell_mean": 20}, covariates={"n": trials}, seed=1)
    frame["n"] = trials
    frame.loc[7, ["y", "n"]] = np.nan
    quick_fit(BINOMIAL, frame).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.params["y_probability"], [0.01, 0.02], rtol=0.02)
    assert (fit.decode(frame[100:], draws=5)["state"] == frame["state"][100:]).mean() > 0.97
    ahead = fit.forecast(2, future_covariates={"n": [0, 10**5]}, seed=1)
    assert ahead["mean"].iloc[0] == 0 and 900 < ahead["mean"].iloc[1] < 2100


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"y": [0, 1, 5]}, "Binomial needs 'n' among the covariates"),
        ({"y": [0, 1, 5], "n": [4, 4, 4]}, "row 2 cannot be used: it is more than its trials='n'"),
        ({"y": [0, 1, 2], "n": [4, 4.5, 4]}, "row 1 cannot be used: its trials='n' must be a whole number"),
        ({"y": [0, 0.5, 1], "n": [4, 4, 4]}, "not their share"),
        ({"y": [0, 1, 2], "n": [4, None, 4]}, "'n' is missing at row 1"),
        ({"y": [0, 1, 2], "n": list("abc")}, "needs finite numbers"),
    ],
)
def test_counts_that_do_not_suit_their_trials_are_refused(columns, message):
    with pytest.raises(DataError, match=message):
        BINOMIAL.fit(pd.DataFrame(columns))


@pytest.fixture(scope="module")
def behaviour():
    rng = np.random.default_rng(1)
    x = rng.normal(1, 1, 24)
    chosen = np.argmax(np.outer(x - 1, [0, 1, -1]) + rng.gumbel(size=(24, 3)), axis=1)
    return pd.DataFrame({"y": np.array(["eat", "rest", "walk"])[chosen], "x": x}), chosen


def test_categories_follow_a_multinomial_logit(behaviour):
    frame, chosen = behaviour
    columns = np.vander(frame["x"], 3, increasing=True)

    def logs(coefficients):
        return log_softmax(columns @ np.vstack([np.zeros(3), coefficients.reshape(2, 3)]).T, axis=1)

    best = optimize.minimize(lambda at: -logs(at)[range(24), chosen].sum(), np.zeros(6), tol=1e-9)
    fit = hs.HSMM(1, emission={"y": emissions.Categorical(formula="x + I(x**2)")}).fit_ml(frame, seed=1)
    assert fit.log_likelihood == pytest.approx(-best.fun) and fit.parameter_count == 6
    table = fit.coefficients()
    assert table.index.unique("parameter").tolist() == ["y_probability_coef[rest]", "y_probability_coef[walk]"]
    np.testing.assert_allclose(table["mean"], best.x, atol=1e-3)
    curve = fit.curve("y_probability", {"x": frame["x"][:2]})
    assert curve["category"].tolist() == ["eat", "rest", "walk"] * 2
    np.testing.assert_allclose(curve["mean"], np.exp(logs(best.x))[:2].ravel(), atol=1e-4)
    np.testing.assert_allclose(fit.summary()["estimate"][:3], np.bincount(chosen) / 24, atol=1e-4)


def test_the_evidence_of_categories_is_the_mean_likelihood_under_the_prior(behaviour):
    (frame, chosen), rng, count = behaviour, np.random.default_rng(2), 100_000
    slopes = np.insert(rng.normal(size=(count, 1, 2)), 0, 0, axis=2) * (frame[["x"]] - frame["x"].mean()).to_numpy()
    shares = softmax(np.log(rng.dirichlet([2, 2, 2], (count, 1))) + slopes, axis=2)
    family = emissions.Categorical(concentration=2, formula="x", coef=priors.Normal(0, 1))
    expected = np.log(shares[:, range(24), chosen].prod(axis=1).mean())
    assert_evidence(quick_fit(hs.HSMM(1, emission={"y": family}), frame), expected, within=0.08)
