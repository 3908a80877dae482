"""Every dwell family is a row of FAMILIES, and passes the same checks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, priors, recursion
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.simulation import draw_path
from tests.kernel.reference import dense_forward, dense_matrix
from tests.support import assert_gradient_is_right, assert_recovered, posterior_at, quick_fit

SWITCHING = np.array([[0, 0.7, 0.3], [0.2, 0, 0.8], [0.5, 0.5, 0]])
REST = {"mean": [0, 3, 6], "sd": [1, 0.8, 1], "switching": SWITCHING}
LENGTHS = np.arange(1, 3001)
TRUNCATED_RATES = np.array([0.8, 9, 3])


def negative_binomial(mean, shape):
    return stats.nbinom.logpmf(LENGTHS - 1, shape, shape / (shape + mean - 1))


def poisson(mean):
    return stats.poisson.logpmf(LENGTHS - 1, mean - 1)


def two_poissons(short, long, weight):
    return np.logaddexp(np.log(weight) + poisson(short), np.log1p(-weight) + poisson(long))


def free(hazards):
    hazards = np.r_[hazards, np.full(len(LENGTHS) - len(hazards), hazards[-1])]
    return np.log(hazards) + np.r_[0, np.cumsum(np.log1p(-hazards[:-1]))]


HAZARDS = [[0.05, 0.4, 0.1, 0.3], [0.3, 0.05, 0.6, 0.2], [0.1, 0.1, 0.2, 0.5]]
# The family, three states' parameters, and their log pmfs from scipy.
FAMILIES = {
    "geometric": (
        dwell.Geometric(),
        {"dwell_mean": [3, 12, 6]},
        [stats.geom.logpmf(LENGTHS, 1 / m) for m in (3, 12, 6)],
    ),
    "Poisson": (dwell.Poisson(), {"dwell_mean": [2, 12, 6]}, [poisson(mean) for mean in (2, 12, 6)]),
    "negative binomial": (
        dwell.NegativeBinomial(),
        {"dwell_mean": [3, 12, 6], "dwell_shape": [1, 4, 0.6]},
        [negative_binomial(*pair) for pair in ((3, 1), (12, 4), (6, 0.6))],
    ),
    "zero-truncated Poisson": (
        dwell.ZeroTruncatedPoisson(),
        {"dwell_mean": TRUNCATED_RATES / (1 - np.exp(-TRUNCATED_RATES))},
        [stats.poisson.logpmf(LENGTHS, rate) - stats.poisson.logsf(0, rate) for rate in TRUNCATED_RATES],
    ),
    "two Poissons": (
        dwell.PoissonMixture(),
        {"dwell_short_mean": [2, 3, 2], "dwell_long_mean": [15, 20, 12], "dwell_short_weight": [0.5, 0.7, 0.4]},
        [two_poissons(*triple) for triple in ((2, 15, 0.5), (3, 20, 0.7), (2, 12, 0.4))],
    ),
    "free": (dwell.Free(threshold=4), {"dwell_hazard": HAZARDS}, [free(row) for row in HAZARDS]),
    "one for each state": (
        [dwell.Geometric(), dwell.NegativeBinomial(), dwell.Poisson()],
        {"dwell_mean": [3, 12, 6], "dwell_shape": [np.nan, 4, np.nan]},
        [stats.geom.logpmf(LENGTHS, 1 / 3), negative_binomial(12, 4), poisson(6)],
    ),
}
EACH = pytest.mark.parametrize(("family", "params", "log_pmfs"), FAMILIES.values(), ids=FAMILIES)


def at_thresholds(family, thresholds):
    return family if isinstance(family, dwell.Free) else with_thresholds(family, thresholds)


def log_survivals(log_pmfs):
    return np.logaddexp.accumulate(np.array(log_pmfs)[:, ::-1], axis=1)[:, ::-1]


def dense_chain(log_pmfs, thresholds, start):
    survival = log_survivals(log_pmfs)
    leave = np.concatenate([(pmf - s)[:a] for pmf, s, a in zip(log_pmfs, survival, thresholds, strict=True)])
    stay = np.concatenate([np.diff(s)[:a] for s, a in zip(survival, thresholds, strict=True)])
    firsts, ages = np.cumsum(thresholds) - thresholds, sum(thresholds)
    with np.errstate(divide="ignore"):
        chain = recursion.Chain(np.array(thresholds), leave, stay, np.zeros(ages), np.log(SWITCHING))
        if start == "stationary":
            weights = np.linalg.solve((np.eye(ages) - np.exp(dense_matrix(chain)) + 1).T, np.ones(ages)).clip(0)
        else:
            weights = np.ones(ages) if start == "flat" else np.isin(np.arange(ages), firsts) * 1.0
        chain.log_start[:] = np.log(weights / weights.sum())
    return chain


def sum_over_durations(log_pmfs, table, start):
    """The exact semi-Markov likelihood, with the last stay censored."""
    survival, steps = log_survivals(log_pmfs), len(table)
    if start == "stationary":
        rates = np.linalg.solve((np.eye(3) - SWITCHING + 1).T, np.ones(3))
        first_pmf = np.log(rates)[:, None] + survival
        first_pmf -= logsumexp(first_pmf)
    else:
        first_pmf = np.array(log_pmfs) - np.log(3)
    first_survival, sums = log_survivals(first_pmf), np.vstack([np.zeros(3), np.cumsum(table, axis=0)])
    entered = np.zeros((steps, 3))
    for end in range(1, steps + 1):
        first, later = (first_survival, survival) if end == steps else (first_pmf, np.array(log_pmfs))
        terms = [first[:, end - 1] + sums[end]]
        terms += [entered[begin] + later[:, end - begin - 1] + sums[end] - sums[begin] for begin in range(1, end)]
        ended = logsumexp(terms, axis=0)
        if end < steps:
            entered[end] = logsumexp(ended[:, None], b=SWITCHING, axis=0)
    return logsumexp(ended)


def series(family, params, length):
    y = hs.HSMM(3, dwell=family).simulate(length, REST | params, seed=4)["y"].to_numpy()
    return y, stats.norm.logpdf(y[:, None], REST["mean"], REST["sd"])


@EACH
@pytest.mark.parametrize("start", ["stationary", "uniform", "flat"])
def test_likelihood_against_a_dense_matrix_from_scipy(family, params, log_pmfs, start):
    thresholds = [4, 4, 4] if isinstance(family, dwell.Free) else [30, 9, 1]
    y, table = series(family, params, 60)
    expected = dense_forward(dense_chain(log_pmfs, thresholds, start), table)[0]
    for kernel in ("cpp", "stan"):
        model = hs.HSMM(3, dwell=at_thresholds(family, thresholds), start=start, kernel=kernel)
        assert model.log_likelihood(y, REST | params) == pytest.approx(expected, abs=1e-8)
    structure, values = model._at(REST | params, model._recordings_(y))
    assert recursion.log_likelihood(HSMMProcess(structure, values, structure.data).chain, table) == pytest.approx(
        expected, abs=1e-8
    )


@EACH
@pytest.mark.parametrize("start", ["stationary", "uniform"])
def test_the_exact_model_agrees_with_a_sum_over_durations(family, params, log_pmfs, start):
    y, table = series(family, params, 40)
    for kernel in ("cpp", "stan"):
        model = hs.HSMM(3, dwell=at_thresholds(family, ["exact"] * 3), start=start, kernel=kernel)
        assert model.log_likelihood(y, REST | params) == pytest.approx(
            sum_over_durations(log_pmfs, table, start), abs=1e-8
        )


def test_the_exact_model_has_no_tail_even_for_an_absurdly_long_stay():
    y, params = np.repeat([0.0, 30, 60], [150, 3, 4]), REST | {"mean": [0, 30, 60], "dwell_mean": [2, 12, 6]}
    table = stats.norm.logpdf(y[:, None], params["mean"], params["sd"])
    expected = sum_over_durations(FAMILIES["Poisson"][2], table, "stationary")
    assert hs.HSMM(3, dwell=dwell.Poisson(threshold="exact")).log_likelihood(y, params) == pytest.approx(
        expected, abs=1e-7
    )


@EACH
@pytest.mark.parametrize("thresholds", [[45, 9, 1], ["exact"] * 3], ids=["approximate", "exact"])
def test_gradient_in_both_kernels(family, params, log_pmfs, thresholds):
    y, _ = series(family, params, 50)
    model = hs.HSMM(3, dwell=at_thresholds(family, thresholds))
    gradient = assert_gradient_is_right(model, y, REST | params)
    if thresholds[0] != "exact":
        _, plain, raw = posterior_at(model._replace(kernel="stan"), y, REST | params)
        np.testing.assert_allclose(plain.with_gradient(raw)[1], gradient, atol=1e-8)


@EACH
def test_simulated_stays_follow_the_distribution(family, params, log_pmfs):
    path = hs.HSMM(3, dwell=family).simulate(150_000, REST | params, seed=1)["state"].to_numpy()
    first, steps = recursion.stays(path)
    for state in range(3):
        in_state = steps[path[first] == state]
        empirical = np.cumsum(np.bincount(in_state, minlength=3001)[1:]) / len(in_state)
        assert np.abs(empirical - np.cumsum(np.exp(log_pmfs[state]))).max() < 1.7 / np.sqrt(len(in_state))


@EACH
def test_simulate_and_recover(family, params, log_pmfs):
    y, _ = series(family, params, 1800)
    assert_recovered(quick_fit(hs.HSMM(3, dwell=family), y, draws=150), REST | params)


def test_a_stationary_simulation_begins_part_way_through_a_stay():
    model, params = hs.HSMM(2, dwell=dwell.Poisson()), {"mean": [0, 1], "sd": 1, "dwell_mean": [20, 5]}
    structure, values = model._at(params, model._recordings_(np.zeros(60)))
    process, rng = HSMMProcess(structure, values, structure.data), np.random.default_rng(1)
    occupancy = np.mean([draw_path(process, rng) == 0 for _ in range(1500)], axis=0)
    np.testing.assert_allclose(occupancy, 0.8, atol=0.04)


@pytest.mark.parametrize("rate", [1e-6, 0.01, 89.3, 104, 900])
def test_hazards_stay_finite_at_extreme_poisson_rates(rate):
    y, _ = series(dwell.Poisson(), {"dwell_mean": [2, 12, 6]}, 40)
    assert_gradient_is_right(
        hs.HSMM(3, dwell=dwell.Poisson(threshold=160)), y, REST | {"dwell_mean": 1 + rate}, tolerance=1e-5
    )


@pytest.mark.parametrize("kind", [dwell.Geometric, dwell.Poisson, dwell.NegativeBinomial, dwell.ZeroTruncatedPoisson])
def test_one_belief_gives_every_family_the_same_moments_of_mean_dwell(kind):
    model = hs.HSMM(2, dwell=kind(dwell.Prior(mean=["7.5h", 24], sd=["30min", 6]), threshold=5))
    y = pd.Series(np.arange(9.0), pd.date_range("2020-01-01", periods=9, freq="5min"))
    structure, _, _ = posterior_at(model, y, {"mean": [0, 1], "sd": 1, "dwell_mean": 5, "dwell_shape": 1})
    means = structure.decode(structure.layout.sample(np.random.default_rng(0), 40_000))["dwell_mean"]
    np.testing.assert_allclose([means.mean(axis=0), means.std(axis=0)], [[90, 24], [6, 6]], rtol=0.025)


def test_thresholds_from_the_prior_cover_nine_stays_in_ten():
    y, _ = series(dwell.Poisson(), {"dwell_mean": [2, 12, 6]}, 400)
    fit = hs.HSMM(3, dwell=dwell.Poisson(priors.Gamma([4, 24, 12], 2), threshold="prior")).fit_ml(y, seed=1)
    expected = 1 + stats.nbinom.ppf(0.9, [4, 24, 12], 2 / 3)
    np.testing.assert_allclose(list(fit.thresholds.values()), expected, atol=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dwell.Prior(1, 2), "must exceed 1"),
        (lambda: dwell.Prior("soon", 2), "duration such as"),
        (lambda: dwell.Poisson(threshold=0), "at least 1"),
        (lambda: dwell.Poisson(threshold=10**9), "the limit is"),
        (lambda: dwell.Poisson(threshold="high"), "'auto', 'prior', 'exact'"),
        (lambda: dwell.Poisson(90), "takes a prior"),
        (lambda: dwell.Free(threshold="exact"), "must be a number"),
        (lambda: hs.HSMM(3, dwell=dwell.Poisson(threshold=[5, 5])), "2 entries, but there are 3 states"),
        (lambda: hs.HSMM(2, dwell=dwell.Poisson(dwell.Prior("8h", "1h"))).fit(np.arange(9.0)), "no time index"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(ModelError, match=message):
        build()
