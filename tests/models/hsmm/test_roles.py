"""States that are not exchangeable, because only some are tied or have a formula."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, recursion
from hsmm_stan.errors import ModelError, ModelWarning
from tests.emissions.test_channels import CHAIN, every_way
from tests.references.known_evidence import (
    COUNTS,
    all_paths,
    log_integral,
    log_path_priors,
    log_poisson_marginals,
)
from tests.support import assert_evidence, assert_gradient_is_right, quick_fit

STAYS = dwell.Geometric(priors.BetaPrime(3, 2))
RATE = 0.01  # of the gamma prior on the means of large counts
PLAIN = emissions.Poisson(mean=priors.Gamma(2, RATE))
LEVELS = np.array([10, 120, 350, 700])  # A channel with these means leaves no doubt about the path.


def conjugate(states, emission, stays=STAYS, **options):
    return hs.HSMM(states, emission=emission, dwell=stays, start="uniform", **options)


def line(formula):
    return emissions.Gaussian(mean=priors.Normal(0, 5), sd=priors.Fixed(1), formula=formula, coef=priors.Normal(0, 2))


def known_path(states, steps=160):
    """A path, and whether each of its relabellings is in each state at each step. The first is the path itself."""
    path = np.repeat(np.random.default_rng(1).permutation(np.arange(steps // 8) % states), 8)
    return path, np.array([np.array(labels)[path] for labels in permutations(range(states))])[..., None] == range(
        states
    )


def tied(member, ties):
    return member @ np.eye(len(ties))[ties]


def log_line_marginals(member, y, x, sloped):
    """Of ``line``'s values given each path, which are jointly normal."""
    slopes = member[..., sloped] * (x - x.mean())
    covariances = 25 * (member * 1.0) @ member.swapaxes(1, 2) + 4 * slopes[:, None] * slopes[..., None]
    return np.array([stats.multivariate_normal.logpdf(y, cov=each + np.eye(len(y))) for each in covariances])


@pytest.mark.parametrize("ties", [[0, 1, 0, 1], [0, 0, 1], [0, 1, 1], [0, 0, 1, 2]], ids=str)
def test_tied_means_take_the_best_states_and_the_evidence_sums_over_all(ties):
    path, member = known_path(len(ties))
    rng, means = np.random.default_rng(2), np.array({3: [90, 30, 90], 4: [90, 30, 30, 90]}[len(ties)])
    frame = pd.DataFrame({"a": rng.poisson(means[path]), "b": rng.poisson(LEVELS[path])})
    fit = quick_fit(conjugate(len(ties), {"a": PLAIN._replace(shared={"mean": ties}), "b": PLAIN}), frame)
    logs = log_poisson_marginals(tied(member, ties), frame["a"].to_numpy(), RATE) + log_path_priors(member)
    logs += log_poisson_marginals(member, frame["b"].to_numpy(), RATE)
    assert_evidence(fit, logsumexp(logs), within=0.1)
    shown = np.argsort(np.argsort(fit.params["b_mean"]))
    np.testing.assert_allclose(fit.params["a_mean"], means[shown], rtol=0.1)
    if ties == [0, 1, 0, 1]:  # Every way of naming the pairs is the same model, so the lowest come first.
        assert shown.tolist() == [1, 0, 2, 3]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ModelWarning")
def test_ties_on_a_short_series_against_the_sum_over_all_paths():
    member, ties = all_paths(3, len(COUNTS)), [0, 1, 0]
    model = conjugate(3, emissions.Poisson(mean=priors.Gamma(2, 0.5), shared={"mean": ties}))
    expected = logsumexp(log_poisson_marginals(tied(member, ties), COUNTS) + log_path_priors(member))
    assert_evidence(quick_fit(model, COUNTS, draws=1000), expected, within=0.15)


@pytest.mark.parametrize("ordered", [True, False])
def test_ties_that_leave_the_order_alone(ordered):
    (path, member), rng, ties = known_path(3), np.random.default_rng(3), [0, 1, 0]
    frame = pd.DataFrame({"a": rng.poisson(LEVELS[path]), "b": rng.poisson(np.array([50, 50, 55])[path])})
    emission = {"a": PLAIN, "b": PLAIN._replace(shared={"mean": ties})}
    model = conjugate(3, emission, STAYS._replace(shared={"mean": [0, 0, 1]}), ordered=ordered)
    logs = log_poisson_marginals(tied(member, ties), frame["b"].to_numpy(), RATE)
    logs += log_poisson_marginals(member, frame["a"].to_numpy(), RATE) + log_path_priors(member, ties=[0, 0, 1])
    fit = quick_fit(model, frame)
    assert_evidence(fit, logs[0] + np.log(6) if ordered else logsumexp(logs), within=0.1)
    assert fit.params["dwell_mean"][0] == fit.params["dwell_mean"][1] != fit.params["dwell_mean"][2]
    assert (np.argsort(fit.params["a_mean"])[2] == 2) if ordered else (np.argsort(fit.params["a_mean"])[2] == 1)


@pytest.mark.parametrize("slope", [0.15, 1])
@pytest.mark.parametrize("ordered", [True, False])
def test_a_formula_goes_by_the_order_or_else_to_the_state_that_needs_it(ordered, slope):
    (path, member), (x, noise) = known_path(2), np.random.default_rng(4).normal(size=(2, 160))
    y = np.where(path, 7, slope * x - 7) + noise
    fit = quick_fit(conjugate(2, line([None, "x"]), ordered=ordered), y, covariates={"x": x})
    logs = log_line_marginals(member, y, x, 1) + log_path_priors(member)
    assert_evidence(fit, logs[0] + np.log(2) if ordered else logsumexp(logs))
    assert fit.params["mean"].argmax() == (1 if ordered else 1 - logs.argmax())
    assert fit.coefficients(bayes_factors=False).index.unique("state").tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [True, False])
def test_states_that_differ_only_by_the_formula(ordered):
    path, (x, noise) = known_path(2, 80)[0], np.random.default_rng(5).normal(size=(2, 80))
    y, x = 3 * (x - x.mean()) * (path == 0) + noise, x - x.mean()

    def log_likelihood(low, gap, slope):
        forward, total = np.full((len(low), 2), 0.5), 0
        for value, at in zip(y, x, strict=True):
            weights = forward * np.exp(-0.5 * (value - np.hstack([low, low + gap + slope * at])) ** 2) + 1e-300
            total += np.log(weights.sum(axis=1) / np.sqrt(2 * np.pi))
            forward = weights / weights.sum(axis=1, keepdims=True) @ [[0.9, 0.1], [0.1, 0.9]]
        return total + (stats.norm.logpdf(low + gap, 0, 5) - gaps.logpdf(gap))[:, 0]

    gaps = stats.uniform(0, 4) if ordered else stats.uniform(-4, 8)
    expected = log_integral(log_likelihood, [stats.norm(0, 5), gaps, stats.norm(0, 2)], 24) + np.log(1 + ordered)
    model = conjugate(2, line([None, "x"]), dwell.Geometric(priors.Fixed(9)), ordered=ordered)
    fit = quick_fit(model, y, covariates={"x": x})
    assert_evidence(fit, expected, within=0.1)
    assert fit.params["mean_coef"][1, 1] == pytest.approx(3, abs=0.5)


def test_an_order_that_is_lifted_between_like_states_keeps_its_constant():
    (path, member), rng = known_path(3), np.random.default_rng(6)
    x, noise = rng.normal(size=(2, 160))
    frame = pd.DataFrame({"a": np.where(path == 2, 8 + x, 0) + noise, "b": rng.poisson(LEVELS[path]), "x": x})
    fit = quick_fit(conjugate(3, {"a": line([None, None, "x"]), "b": PLAIN}), frame)
    logs = log_line_marginals(member[:1], frame["a"], x, 2) + log_path_priors(member[:1])
    assert len(fit.ordered_by) == 2
    assert_evidence(fit, (logs + log_poisson_marginals(member[:1], frame["b"].to_numpy(), RATE))[0] + np.log(6), 0.1)


@pytest.mark.parametrize("ar", [0, 1])
def test_the_likelihood_under_other_formulas_in_each_state(ar):
    x, z, y = np.random.default_rng(7).normal(size=(3, 40))
    frame = pd.DataFrame({"y": y, "x": x, "z": z})
    params = {"y_sd": [1, 2], "y_ar": 0.0, "dwell_mean": [15, 9]}
    for formula, own, means in (
        ([None, "x"], {"y_mean": [-1, None], "y_mean_coef": [[None, None], [2, 0.5]]}, [0 * x - 1, 2 + 0.5 * x]),
        (["z", "x"], {"y_mean_coef": [[-1, 3, None], [2, 0, 0.5]]}, [3 * z - 1, 2 + 0.5 * x]),
    ):
        model = hs.HSMM(2, emission={"y": emissions.Gaussian(formula=formula, ar=ar)}, dwell=dwell.Geometric())
        expected = recursion.log_likelihood(CHAIN, stats.norm.logpdf(y[:, None], np.transpose(means), [1, 2]))
        assert every_way(model, frame, params | own) == pytest.approx([expected] * 3)
        assert_gradient_is_right(model, frame, params | own)


@pytest.mark.slow
@pytest.mark.parametrize("during_stay", [False, True])
def test_a_dwell_formula_for_one_state_is_a_list_of_families(during_stay):
    x, y = np.random.default_rng(8).normal(size=(2, 120)) + [[0], [4]] * known_path(2, 120)[0]
    family = dwell.Poisson(formula="x", during_stay=during_stay, threshold=150)
    stays = [dwell.Poisson(threshold=150), family], family._replace(formula={"mean": {"active": "x"}})
    listed, named = (quick_fit(hs.HSMM(["rest", "active"], dwell=each), y, covariates={"x": x}) for each in stays)
    pd.testing.assert_frame_equal(listed.summary(), named.summary())
    assert_evidence(named, listed.evidence().log_evidence, within=1e-6)


def test_a_fit_with_roles_is_counted_saved_and_drawn(tmp_path):
    family = emissions.Gaussian(formula={"sd": {"c": "x"}}, shared={"mean": [0, 0, 1]})
    model, x = hs.HSMM(list("abc"), emission=family, dwell=dwell.Geometric()), np.random.default_rng(9).normal(size=600)
    truth = {"mean": [0, 0, 9], "sd": [0.3, 2, None], "sd_coef": [[None, None]] * 2 + [[0, 0.5]], "dwell_mean": 20}
    y = model.simulate(600, truth | {"switching": (1 - np.eye(3)) / 2}, covariates={"x": x}, seed=1)["y"]
    with pytest.warns(ModelWarning, match="their ties"):
        model.fit_ml(y, covariates={"x": x}, seed=1).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    assert fit.parameter_count == 2 + 3 + 1 + 3 + 3
    assert model.log_likelihood(y, fit.params, covariates={"x": x}) == pytest.approx(fit.log_likelihood)
    np.testing.assert_allclose(fit.curve("sd", {"x": [0, 2]})["mean"], [0.3, 2, 1, 0.3, 2, np.e], rtol=0.25)
    assert fit.summary().loc["mean[a]", "sd"] == fit.summary().loc["mean[b]", "sd"] > 0


@pytest.mark.parametrize(
    ("settings", "params", "message"),
    [
        ({"formula": [None, "x", "x"]}, {}, "an entry for each of the 2 states"),
        ({"shared": {"mean": [0, 1, 0]}}, {}, "an entry for each of the 2 states"),
        ({"formula": {"mean": {"rest": "x"}}}, {}, r"names 'rest', but the states are \[0, 1\]"),
        ({"formula": [None, "x"]}, {"mean_coef": [[0, 1], [2, 1]]}, "a term that its formula lacks"),
        ({"shared": {"mean": ["a", "a"]}}, {}, "mean is shared"),
    ],
)
def test_mistakes_are_explained(settings, params, message):
    model = hs.HSMM(2, emission=emissions.Gaussian(**settings), dwell=dwell.Geometric())
    with pytest.raises(ModelError, match=message):
        model.simulate(5, {"mean": [0, 2], "sd": 1, "dwell_mean": 3} | params, covariates={"x": np.arange(5)})
