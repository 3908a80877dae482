"""What must not change the answer of the spline, conditional, harmonic and HDP models, or of estimate_frequency."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, priors, recursion
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import ModelWarning
from hsmm_stan.models.harmonic.sampler.regression import Rhythm
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.support import choose_support
from tests.models.spline.conftest import one_process, quick_fit  # noqa: F401
from tests.references.spline_calibration import draw_prior, problem_of
from tests.references.spline_evidence import SETTINGS, TINY, UNEVEN

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")]

RNG = np.random.default_rng(0)
PARTS = [RNG.gamma(shape, size=size) * (RNG.random(size) > 0.2) for shape, size in ((2, 9), (30, 4), (9, 14))]
RHYTHMS = {
    "frequency": [[0.05], [0.11, 0.2]],
    "amplitude": [[1.0], [1.5, 0.7]],
    "phase": [[0.3], [1.0, -2.0]],
    "mean": [0.0, 1.0],
    "sd": [0.3, 0.4],
    "transition": [[0.98, 0.02], [0.03, 0.97]],
    "start": [0.6, 0.4],  # stationary
}
LEVELS = {name: RHYTHMS[name] for name in ("mean", "sd", "transition", "start")}
STICKY = [(hs.HarmonicHMM(3, max_frequencies=2), RHYTHMS), (hs.HDPHMM(3), LEVELS)]


def padded(y, before, after):
    return np.pad(y, (before, after), constant_values=np.nan)


def timed(y, first=0):
    return pd.Series(y, pd.Timestamp("2024-03-01") + pd.to_timedelta(first + np.arange(len(y)), "s"))


def spline_density(y=PARTS, order=(0, 1, 2), **options):
    """The sampler's log density, with the support that a fit would choose, at a point that is always the same."""
    model = hs.SplineHMM(3, point_masses=[0], max_knots=8, **UNEVEN | options)
    point = draw_prior(problem_of(hs.SplineHMM(3, knots=model.knots), [0.5]), np.random.default_rng(1))
    point.reorder(np.array(order))
    data = as_recordings(y)
    return Cursor(choose_support(model, data).problem(model, data), point.vector).log_density()


@pytest.mark.parametrize("prior", [None, UNEVEN["dwell"]])
def test_spline_order_of_recordings(prior):
    assert np.ptp([spline_density(list(parts), dwell=prior) for parts in permutations(PARTS)]) < 1e-9


@pytest.mark.parametrize("knots", ["shared", "per_state"])
def test_spline_labels(knots):
    assert np.ptp([spline_density(order=order, knots=knots) for order in permutations(range(3))]) < 1e-9


def test_spline_missing_values_at_the_ends():
    longer = [padded(part, 3 * number, 7) for number, part in enumerate(PARTS)]
    assert spline_density(longer) == pytest.approx(spline_density(), abs=1e-9)
    assert spline_density(longer, start="uniform") != pytest.approx(spline_density(start="uniform"), abs=1e-3)


def test_spline_decoding_with_missing_values_at_the_ends():
    fit = quick_fit(hs.SplineHMM(2, **SETTINGS), TINY, draws=10, warmup=5)
    np.testing.assert_allclose(fit.decode(padded(TINY, 4, 3))[[0, 1]][4:-3], fit.decode()[[0, 1]], atol=1e-9)


def test_spline_written_in_several_ways():
    matched = priors.BetaPrime(7 * 15, 16)
    ways = [
        {"dwell": dwell.Prior(8, 2)},
        {"dwell": dwell.Geometric(dwell.Prior([8, 8, 8], 2))},
        {"dwell": [dwell.Geometric(matched)] * 3},
        {"dwell": [matched] * 3},
        {"dwell": matched, "switching": priors.Dirichlet(2 - 2 * np.eye(3))},
    ]
    densities = [spline_density(**{"switching": priors.Dirichlet(2)} | way) for way in ways]
    densities.append(
        spline_density([timed(part) for part in PARTS], dwell=dwell.Prior("8s", "2s"), switching=priors.Dirichlet(2))
    )
    assert np.ptp(densities) < 1e-8


@pytest.mark.parametrize("method", ["annealed", "harmonic"])
def test_spline_evidence_under_a_tiny_change_of_prior_and_in_other_units(method):
    def evidence(scale=1.0, meanlog=1.0):
        model = hs.SplineHMM(2, point_masses=[0], max_knots=2, min_concentration=2, dwell=priors.LogNormal(meanlog, 1))
        return quick_fit(model, scale * TINY, draws=200 if method == "annealed" else 700).evidence(method=method)

    usual, nudged, scaled = evidence(), evidence(meanlog=[1, 1 + 1e-6]), evidence(scale=1024.0)
    assert scaled.log_evidence + np.sum(TINY > 0) * np.log(1024) == pytest.approx(usual.log_evidence, abs=1e-6)
    assert abs(nudged.log_evidence - usual.log_evidence) < min(3 * np.hypot(usual.se, nudged.se), np.log(2))


def test_spline_density_under_a_tiny_change_of_prior():
    alike, nudged = (
        spline_density(dwell=priors.LogNormal([1, 1 + step, 1 - step], 1), switching=None) for step in (0, 1e-7)
    )
    assert nudged == pytest.approx(alike, abs=1e-5)


@pytest.fixture(scope="module")
def conditional():
    rng = np.random.default_rng(2)
    y = timed(rng.gamma(np.repeat([1, 40] * 3, 60)))
    return y, hs.ConditionalHMM(2, 2, epoch="5s", transform="sqrt")


def test_conditional_units(conditional):
    y, model = conditional
    usual, scaled = (quick_fit(model, scale * y, draws=10, warmup=10) for scale in (1, 16))
    np.testing.assert_allclose(scaled.main.params["mean"], 4 * usual.main.params["mean"], rtol=1e-6)
    np.testing.assert_allclose(scaled.sub.params["mean"], 16 * usual.sub.params["mean"], rtol=1e-6)


def test_conditional_order_of_recordings_and_missing_ends(conditional):
    y, model = conditional
    fit, parts = quick_fit(model, y, draws=10, warmup=10), {"a": y[:103], "b": y[150:]}
    usual = fit.decode(parts, level="main")[[0, 1]]
    longer = {"b": timed(padded(y[150:], 7, 11), 143), "a": parts["a"]}
    np.testing.assert_allclose(fit.decode(longer, level="main").loc[usual.index, [0, 1]], usual, atol=1e-9)


def emission_density(model, y):
    """The sampler's log density of one state that holds every step, with the priors that a fit would choose."""
    problem = model._problem(as_recordings(y))[0]
    rhythm = Rhythm((0.05, 0.11)[: problem.emission.max_frequencies], 0.5)
    return problem.regression(np.arange(len(problem.y))).log_density(rhythm)


@pytest.mark.parametrize(("model", "params"), STICKY)
class TestStickyModels:
    def test_order_of_recordings(self, model, params):
        short = [np.array(part) for part in ([0, 0.1, 0.3, 0.7], [9, 9.8, 11], [-20, -18, -15])]
        for parts in (short, PARTS, [timed(part, first) for part, first in zip(PARTS, (40, 0, 13), strict=True)]):
            assert np.ptp([emission_density(model, list(each)) for each in permutations(parts)]) < 1e-8
            assert np.ptp([model.log_likelihood(list(each), params) for each in permutations(parts)]) < 1e-8

    def test_labels(self, model, params):
        swapped = {name: value[::-1] for name, value in params.items()} | {"transition": np.flip(params["transition"])}
        assert model.log_likelihood(PARTS, swapped) == pytest.approx(model.log_likelihood(PARTS, params))

    def test_units(self, model, params):
        y = model.simulate(80, params, seed=1)["y"]
        usual, scaled = (quick_fit(model, scale * y, draws=10, warmup=5) for scale in (1, 1024))
        change = scaled.all_draws["log_likelihood"] - usual.all_draws["log_likelihood"]
        np.testing.assert_allclose(change, -80 * np.log(1024))
        np.testing.assert_allclose(scaled.params["sd"], 1024 * usual.params["sd"])
        assert emission_density(model, 1e-7 * y + 3) == pytest.approx(emission_density(model, y), abs=1e-5)

    def test_missing_values_at_the_ends(self, model, params):
        parts = [timed(PARTS[0]), timed(PARTS[2], 20)]
        longer = [timed(padded(PARTS[0], 0, 5)), timed(padded(PARTS[2], 3, 2), 17)]
        assert model.log_likelihood(longer, params) == pytest.approx(model.log_likelihood(parts, params))
        longer[0] = timed(padded(PARTS[0], 6, 0), -6)
        assert emission_density(model, longer) == pytest.approx(emission_density(model, parts))

    def test_a_recording_cut_in_two(self, model, params):
        y = timed(model.simulate(60, params, seed=1)["y"].to_numpy())
        model = model._replace(variance=priors.InverseGamma(2, 1))
        assert emission_density(model, [y[27:], y[:27]]) == pytest.approx(emission_density(model, y))

    def test_a_default_written_out_or_nudged(self, model, params):
        y = PARTS[2]
        changes = np.abs(np.diff(y))
        scale = 0.05 * np.median(changes[changes > 0]) ** 2
        for factor in (1, 1 + 1e-8):
            written = model._replace(coefficient_sd=2 * y.std() * factor, variance=priors.InverseGamma(factor, scale))
            assert emission_density(written, y) == pytest.approx(emission_density(model, y), abs=1e-6)


def test_a_harmonic_model_without_amplitudes_is_the_gaussian_one():
    silent = RHYTHMS | {"amplitude": [[0.0], [0.0, 0.0]]}
    assert hs.HarmonicHMM().log_likelihood(PARTS, silent) == pytest.approx(hs.HDPHMM().log_likelihood(PARTS, LEVELS))


def sinusoid(steps=300):
    return np.cos(2 * np.pi * 0.05 * np.arange(steps)) + np.random.default_rng(3).normal(0, 0.3, steps)


def test_one_rhythm_in_several_recordings_is_one_state(tmp_path):
    y, model = timed(sinusoid()), STICKY[0][0]
    parts = {"late": y[170:], "early": y[:140]}  # the later starts half a cycle out
    quick_fit(model, parts).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    assert fit.states == (0,)
    assert fit.params["sd"] == pytest.approx(0.3, abs=0.05)
    assert fit.forecast(20, recording="late")["mean"].to_numpy() == pytest.approx(
        np.cos(2 * np.pi * 0.05 * np.arange(300, 320)), abs=0.25
    )
    process = fit._process_at(fit.params, fit._data_)
    of_process = recursion.log_likelihood(process.chain, process.log_densities(), fit._data_.lengths)
    assert model.log_likelihood(parts, fit.params) == pytest.approx(of_process)


@pytest.mark.parametrize(("first", "message"), [(10**6, "too far apart"), (160.5, "one grid of times")])
def test_recordings_that_cannot_share_a_clock_are_reported(first, message):
    y = sinusoid()
    with pytest.warns(ModelWarning, match=message):
        quick_fit(STICKY[0][0], [timed(y[:140]), timed(y[160:], first)], draws=10, warmup=5)


def test_frequency_estimates():
    first, second = np.split(sinusoid(), [130])
    usual = hs.estimate_frequency([first, second], draws=400, warmup=50, seed=1)
    for same in ([second, first], [1e-6 * first, 1e6 * second + 5], [padded(first, 37, 0), padded(second, 0, 90)]):
        other = hs.estimate_frequency(same, draws=400, warmup=50, seed=1)
        assert other.frequency == pytest.approx(usual.frequency, abs=0.5 * usual.sd)
        assert other.sd == pytest.approx(usual.sd, rel=0.3)
