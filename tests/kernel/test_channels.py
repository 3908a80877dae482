from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hsmm_stan import recursion
from tests.kernel.families import FAMILIES, log_densities, random_channel
from tests.kernel.predicted import CODES, Channel, Likelihood, Parameters, central_differences, library
from tests.kernel.reference import random_chain

# More than sixteen states take the log-space pass.
PASSES = pytest.mark.parametrize("thresholds", [[1, 1, 1], [12, 1, 5], [2] * 17], ids=["markov", "blocked", "logs"])


def mixed_rows(rng, steps):
    """A run of distinct rows, then new rows among repeated and missing ones."""
    new = (np.arange(steps) < steps // 2) | (rng.random(steps) < 0.5)
    return np.where(new, np.cumsum(new), rng.integers(0, 4, steps))


def assert_agrees(chain, channels, value, lengths, other=0.0, **fields):
    """With the recursion on scipy's table plus ``other``, in value and in every derivative."""

    def table(at):
        return sum(log_densities(channel, at) for channel in channels)

    likelihood = Likelihood(chain, sum(lengths), channels, lengths=lengths, **fields)
    actual, by_value = likelihood(value)
    expected, derivatives = recursion.gradient(chain, table(value) + other, lengths, depth=60)
    assert np.isfinite(expected) and actual == pytest.approx(expected, rel=1e-13, abs=1e-11)
    for name in ("log_leave", "log_stay", "log_start", "log_switching"):
        np.testing.assert_allclose(likelihood.gradient[name], derivatives[name], atol=1e-8)
    weights = derivatives["table"]
    directions = np.random.default_rng(0).normal(size=(3, len(value)))
    slopes = central_differences(
        lambda move: weights[weights > 0] @ table(value + move @ directions)[weights > 0], np.zeros(3), 1e-4
    )
    np.testing.assert_allclose(directions @ by_value, slopes, rtol=1e-8, atol=1e-7)
    return likelihood


@pytest.mark.parametrize("slopes", [False, True], ids=["constant", "slopes"])
@pytest.mark.parametrize("zeros", [False, True], ids=["plain", "zeros"])
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_agrees_with_scipy(name, zeros, slopes):
    rng, parameters = np.random.default_rng(1), Parameters()
    channel = random_channel(rng, name, parameters, 4, mixed_rows(rng, 700), zeros=zeros, slopes=slopes)
    assert_agrees(random_chain(rng, [9, 2, 20, 4]), [channel], parameters.value, [700])


@PASSES
@pytest.mark.parametrize("switching_sets", [None, 70], ids=["constant", "moving"])
def test_channels_add_to_table_rows_gaussian_terms_and_labels(thresholds, switching_sets):
    rng, parameters, lengths, states = np.random.default_rng(2), Parameters(), [43, 1, 26], len(thresholds)
    channels = [
        random_channel(rng, name, parameters, states, mixed_rows(rng, 70), zeros=True, slopes=True)
        for name in ("gamma", "negative_binomial")
    ]
    table, y, mean = rng.normal(size=(70, states)), rng.normal(size=70), rng.normal(size=states)
    label = np.where(np.arange(70) % 9 == 0, rng.integers(states, size=70), -1)
    weights = np.array([np.full(states, stats.norm.logpdf(0)), -mean, np.ones(states)])
    other = recursion.with_labels(table + stats.norm.logpdf(y[:, None], mean), label)
    terms = {"terms": 1, "term_width": [2], "features": [np.ones(70), y], "weights": weights}
    chain = random_chain(rng, thresholds, steps=switching_sets, recordings=3)
    assert_agrees(chain, channels, parameters.value, lengths, other, table=table, label=label + 1, **terms)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_derivatives_of_shared_parameters_add_up(name):
    rng, parameters = np.random.default_rng(3), Parameters()
    channel = random_channel(rng, name, parameters, 2, mixed_rows(rng, 40), zeros=True, slopes=True)
    first, second = channel.predictors
    channel = replace(channel, predictors=[first, second, [second[0], *first[1:]]])
    chain = random_chain(rng, [3, 1, 5])
    likelihood = assert_agrees(chain, [channel, channel], parameters.value, [40])
    expected = central_differences(lambda at: likelihood(at)[0], parameters.value, 1e-4)
    np.testing.assert_allclose(likelihood(parameters.value)[1], expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("threshold", [1, 12])
def test_a_vectorised_pass_that_gives_up_leaves_nothing_in_the_gradient(threshold):
    rng, parameters = np.random.default_rng(4), Parameters()
    channel = random_channel(rng, "student_t", parameters, 4, mixed_rows(rng, 330), slopes=True)
    with np.errstate(divide="ignore"):
        chain = replace(random_chain(rng, [threshold] * 4), log_switching=np.log(np.eye(4)[[1, 0, 3, 2]]))
    table = np.zeros((330, 4))
    table[[40, 320], 2:], table[50:310, :2] = -800, -10
    assert_agrees(chain, [channel], parameters.value, [30, 300], table, table=table)


@PASSES
@pytest.mark.parametrize("zeros", [False, True], ids=["plain", "zeros"])
@pytest.mark.parametrize(
    ("name", "changes"),
    [("gaussian", {1: 1e-200}), ("gaussian_mixture", dict.fromkeys([3, 4, 5], 1e-200)), ("p_spline", {0: 900})],
)
def test_a_value_that_is_impossible_in_one_state_does_not_spoil_the_gradient(name, changes, zeros, thresholds):
    rng, parameters = np.random.default_rng(5), Parameters()
    channel = random_channel(rng, name, parameters, len(thresholds), mixed_rows(rng, 50), zeros=zeros)
    value = parameters.value
    value[list(changes)] = list(changes.values())
    with np.errstate(all="ignore"):
        assert np.isneginf(log_densities(channel, value)[:, 0]).sum() > 10
        likelihood = Likelihood(random_chain(rng, thresholds), 50, [channel])
    actual, by_value = likelihood(value)
    assert np.isfinite(actual)
    expected = central_differences(lambda at: likelihood(np.r_[value[:9], at])[0], value[9:], 1e-4)
    np.testing.assert_allclose(by_value[9:], expected, atol=1e-6, rtol=1e-6)
    assert np.isfinite(by_value).all()


@pytest.mark.parametrize("name", ["gamma", "poisson"])
def test_a_state_may_have_only_extra_zeros_or_none(name):
    rng, parameters = np.random.default_rng(6), Parameters()
    channel = random_channel(rng, name, parameters, 3, mixed_rows(rng, 60), zeros=True)
    value = parameters.value
    value[[predictors[-1].slot for predictors in channel.predictors[:2]]] = np.inf, -np.inf
    assert_agrees(random_chain(rng, [4, 4, 4]), [channel], value, [60])


@pytest.mark.parametrize("name", FAMILIES)
def test_a_parameter_out_of_range_gives_no_number(name):
    rng, parameters = np.random.default_rng(7), Parameters()
    channel = random_channel(rng, name, parameters, 2, np.arange(1, 21), zeros=True)
    likelihood = Likelihood(random_chain(rng, [3, 3]), 20, [channel])
    for slot, kind in enumerate(FAMILIES[name].kinds + "R"):
        is_gap = name == "gaussian_mixture" and slot < 3
        is_logit = slot == len(FAMILIES[name].kinds) or (name == "gaussian_mixture" and slot > 5)
        for bad in [np.nan, *[np.inf, -np.inf] * (not is_logit), *[-1e-3] * (kind in "pP" and not is_gap)]:
            value = parameters.value
            value[slot] = bad
            assert np.isnan(likelihood(value)[0]), (slot, bad)


@pytest.mark.parametrize(("log_link", "slope"), [(True, 720), (True, -720), (True, 3000), (True, np.nan), (False, -3)])
def test_a_slope_that_takes_one_row_out_of_range_gives_no_number(log_link, slope):
    parameters, x = Parameters(), np.eye(11)[[10]]
    predictors = [[parameters.add(2, [slope], x, log_link=log_link)], [parameters.add(3)]]
    channel = Channel("poisson", predictors, np.arange(11.0), np.arange(1, 12))
    assert np.isnan(Likelihood(random_chain(np.random.default_rng(0), [1, 1]), 11, [channel])(parameters.value)[0])


@pytest.mark.parametrize("name", ["gaussian_mixture", "p_spline"])
def test_slopes_that_a_mixture_cannot_have_give_no_number(name):
    rng, parameters = np.random.default_rng(8), Parameters()
    channel = random_channel(rng, name, parameters, 2, np.arange(1, 10))
    channel.predictors[1][3] = parameters.add(1, [0.1], np.ones((1, 9)))
    assert np.isnan(Likelihood(random_chain(rng, [1, 1]), 9, [channel])(parameters.value)[0])


def test_statistics_are_finite_at_zero_and_a_family_without_code_has_none():
    assert library().hsmm_statistic_count(CODES["emission_custom"]) == -1
    for name in FAMILIES:
        code, y = CODES[f"emission_{name}"], np.array([[0.0, 2.0], [0.0, 5.0]])  # Trials follow the values.
        statistics = np.full((library().hsmm_statistic_count(code), 2), np.nan)
        library().hsmm_statistics(code, 2, y.ctypes.data, statistics.ctypes.data)
        assert np.isfinite(statistics).all()
