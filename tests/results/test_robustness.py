"""The sensitivity of a fit to its priors, and comparison by prediction, against closed forms and refits."""

import numpy as np
import pytest
from scipy import special, stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import ModelError
from tests.support import TWO_STATES, quick_fit

Y = np.random.default_rng(0).normal(1.5, 1, 120)


def level(sd):
    return hs.HSMM(1, emission=emissions.Gaussian(mean=priors.Normal(0, sd), sd=priors.Fixed(1)))


def log_evidence(y, sd):
    return stats.multivariate_normal.logpdf(y, cov=sd**2 + np.eye(len(y)))


@pytest.mark.parametrize(("sd", "method"), [(3, "weights"), (0.2, "refit")])
def test_sensitivity_of_a_normal_mean(sd, method):
    table = quick_fit(level(sd), Y[:20], draws=4000).sensitivity()
    assert table.index.tolist() == [("mean", 2), ("mean", 0.5)] and set(table["method"]) == {method}
    for (_, factor), row in table.iterrows():
        change = log_evidence(Y[:20], sd * factor) - log_evidence(Y[:20], sd)
        before, after = (1 / (20 + prior_sd**-2) for prior_sd in (sd, sd * factor))
        assert row["log_evidence_change"] == pytest.approx(change, abs=4 * row["se"] + 1e-3) and row["se"] < 0.02
        assert row["shift"] == pytest.approx(Y[:20].sum() * (after - before) / before**0.5, abs=0.12)
        assert row["sd_ratio"] == pytest.approx((after / before) ** 0.5, rel=0.1) and row["reliable"]


def test_sensitivity_agrees_with_fits_under_the_other_priors():
    def model(means=1, stays=1):
        emission = emissions.Gaussian(mean=priors.Normal([1, 2], 2 * means), sd=priors.Uniform(0.1, 5))
        return hs.HSMM(2, emission=emission, dwell=dwell.Geometric(priors.Gamma(4 / stays**2, 1 / stays**2)))

    y = hs.HSMM(2).simulate(200, TWO_STATES, seed=1)["y"]
    fit = quick_fit(model(), y, draws=1000)
    table = fit.sensitivity()
    assert set(table.index.unique("prior")) == {"mean", "dwell_mean"}
    for key, other in ((("mean", 2), model(means=2)), (("dwell_mean", 0.5), model(stays=0.5))):
        change = quick_fit(other, y, draws=1000).evidence().log_evidence - fit.evidence().log_evidence
        assert table.loc[key, "log_evidence_change"] == pytest.approx(change, abs=0.08)


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ModelWarning")
def test_sensitivity_finds_the_mode_that_another_prior_prefers():
    """Under a wider prior on the sds, one state shrinks onto the zeros. The draws come nowhere near that."""

    def model(width):
        emission = emissions.Gaussian(mean=priors.Normal(2, 3), sd=priors.LogNormal(0, width))
        return hs.HSMM(2, emission=emission, dwell=dwell.Geometric(priors.LogNormal(2, 2)))

    y = hs.HSMM(2).simulate(300, TWO_STATES, seed=1)["y"].to_numpy().copy()
    y[np.flatnonzero(y < 2)[::2]] = 0
    fit, wide = quick_fit(model(0.1), y, draws=500), quick_fit(model(0.3), y, draws=500)
    assert fit.params["sd"].min() > 0.5 and wide.params["sd"].min() < 0.01
    row = fit.sensitivity(factor=3).loc["sd", 3]
    change = wide.evidence().log_evidence - fit.evidence().log_evidence
    assert row["log_evidence_change"] == pytest.approx(change, abs=0.3) and row["reliable"] and abs(row["shift"]) > 10


def test_the_future_and_each_recording_are_predicted_as_the_closed_form_says():
    table = hs.compare({sd: quick_fit(level(sd), Y, draws=500) for sd in (3, 0.1)}, by="prediction")
    for sd, row in table.iterrows():
        assert row["log_predictive"] == pytest.approx(log_evidence(Y, sd) - log_evidence(Y[:60], sd), abs=0.35)
    assert table.index[0] == 3 and table["difference_se"].iloc[0] == 0 < table["difference_se"].iloc[1]
    assert table["reliable"].all() and table.loc[0.1, "refits"] > 1

    parts = [Y[:5], Y[5:10], Y[10:50] + 0.4]
    row = hs.compare([quick_fit(level(3), parts, draws=500)], by="prediction").iloc[0]
    folds = [
        log_evidence(np.concatenate(parts), 3) - log_evidence(np.concatenate(parts[:n] + parts[n + 1 :]), 3)
        for n in range(3)
    ]
    assert row["log_predictive"] == pytest.approx(sum(folds), abs=0.2) and row["refits"] == 1
    assert row["se"] == pytest.approx(np.std(folds, ddof=1) * 3**0.5, rel=0.02)


def test_prediction_with_hidden_states_is_the_difference_of_two_evidences():
    y = hs.HSMM(2, dwell=dwell.Poisson()).simulate(400, TWO_STATES, seed=2)["y"].to_numpy()
    fits = {
        kind.__name__: quick_fit(hs.HSMM(2, dwell=kind()), y, draws=800) for kind in (dwell.Geometric, dwell.Poisson)
    }
    table = hs.compare(fits, by="prediction")
    assert table.index[0] == "Poisson" and table["difference"].iloc[1] < -2 * table["difference_se"].iloc[1]
    drawn = [bar.lines[0].get_xdata()[0] for bar in hs.plots.comparison(table).containers]
    assert drawn == table["difference"].tolist()
    for name, fit in fits.items():
        past = quick_fit(fit.model, y[:200], draws=800).evidence().log_evidence
        assert table.loc[name, "log_predictive"] == pytest.approx(fit.evidence().log_evidence - past, abs=0.5)


@pytest.mark.parametrize("recordings", [1, 3])
def test_prediction_follows_the_posterior_into_another_mode(recordings):
    """With heavy tails the mean goes to the larger of two clusters, and the later data change which that is."""
    emission = emissions.StudentT(mean=priors.Normal(15, 15), scale=priors.Fixed(1), df=priors.Fixed(1))
    y, grid = Y + 30 * (np.arange(120) >= 45), np.arange(-10, 45, 0.01)

    def exact(values):
        logs = stats.cauchy.logpdf(values[:, None], grid).sum(axis=0) + stats.norm.logpdf(grid, 15, 15)
        return special.logsumexp(logs) + np.log(0.01)

    if recordings == 1:
        data, folds = y, np.diff([exact(y[:end]) for end in range(60, 121, 3)])
    else:
        data = np.split(y, [45, 100])
        folds = np.array([exact(y) - exact(np.concatenate(data[:n] + data[n + 1 :])) for n in range(3)])
    row = hs.compare([quick_fit(hs.HSMM(1, emission=emission), data, draws=500)], by="prediction").iloc[0]
    assert row["log_predictive"] == pytest.approx(folds.sum(), abs=1.5)
    assert row["se"] == pytest.approx(folds.std(ddof=1) * len(folds) ** 0.5, rel=0.05)


def test_what_has_no_posterior_is_refused():
    estimate = level(3).fit_ml(Y, seed=1)
    for call, message in (
        (estimate.sensitivity, "no priors"),
        (lambda: hs.compare([estimate], by="prediction"), "Bayesian fits"),
        (lambda: hs.compare([estimate], by="loo"), "by must be"),
        (lambda: quick_fit(level(3), Y).sensitivity(factor=1), "above 1"),
    ):
        with pytest.raises(ModelError, match=message):
            call()
