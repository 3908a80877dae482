"""The search finds the highest mode, and reaches its top."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm import search as searching
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.search import search
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import modes, nuts
from hsmm_stan.samplers.target import Target
from tests.references.real_series import real_series
from tests.simulators.search_cases import structure_of
from tests.support import quick_fit

pytestmark = pytest.mark.slow


def best_mode(model, y, seed):
    data = model._recordings_(y)
    searched = search(Structure(resolve(model, data), data, priors=True, ordered=True), np.random.default_rng(seed))
    return searched.modes[0], searched.structure.decode(searched.structure.layout.constrain(searched.modes[0].raw))


@pytest.mark.parametrize("sign", [1, -1], ids=["floor", "ceiling"])
def test_every_seed_finds_the_narrow_mode_on_a_heaped_value(sign):
    rng = np.random.default_rng(0)
    level = np.repeat(np.resize([2.0, 12, 22, 12], 40), 30)
    y = sign * np.maximum(stats.norm.rvs(level, 3, random_state=rng), 0) * (rng.random(len(level)) > 0.6 * (level < 5))
    for seed in range(5):
        _, params = best_mode(hs.HSMM(3), y + 7, seed)
        assert params["mean"][params["sd"].argmin()] == pytest.approx(7, abs=0.05)


def test_a_climb_reaches_the_top_beside_a_very_narrow_state():
    params = {"mean": [0, 0.3, 3], "sd": [1e-3, 0.3, 2], "dwell_mean": [35, 5, 10], "dwell_shape": 1}
    y = hs.HSMM(3).simulate(1000, params | {"switching": (1 - np.eye(3)) / 2}, seed=1)["y"]
    for seed in range(3):
        mode, _ = best_mode(hs.HSMM(3), y, seed)
        slope = mode.target.with_gradient(mode.raw)[1]
        assert slope @ mode.covariance @ slope / 2 < 0.01  # what Newton's method would still gain


@pytest.mark.filterwarnings("ignore::hsmm_stan.errors.DataWarning")
def test_seeds_agree_on_real_recordings(shared_data):
    for name, y in real_series():
        if name.endswith(("aw7.AWD", "awlp.AWD", "night")):
            assert np.ptp([best_mode(hs.HSMM(3), y, seed)[0].log_density for seed in range(5)]) < 0.2, name


def test_modes_that_differ_in_a_weakly_determined_parameter_are_found(shared_data):
    run = hs.read(shared_data / "heart_rate" / "developer-types-sample.fit")["heart_rate"].resample("5s").mean()
    structure = structure_of(hs.HSMM(2, emission=hs.emissions.Gaussian(ar=1)), run)
    best, second, *_ = search(structure, np.random.default_rng(0)).modes
    assert best.log_density - second.log_density == pytest.approx(3, abs=0.2)


def test_regular_stays_are_found_where_uneven_ones_fit_nearly_as_well(shared_data):
    counts = hs.read(shared_data / "devices" / "test_sample_rpx_ger_with_light.csv")["activity"]
    week = counts.resample("5min").mean().iloc[: 7 * 288] ** 0.5
    structure = structure_of(hs.HSMM(3, emission=hs.emissions.Gaussian(zero_inflated=True)), week)
    regular, uneven, *_ = search(structure, np.random.default_rng(0)).modes
    assert regular.log_density - uneven.log_density == pytest.approx(2.7, abs=0.3)


def test_automatic_thresholds_give_poisson_dwell_no_false_mode(shared_data):
    counts = hs.read(shared_data / "devices" / "example_01.AWD")["activity"]
    week = counts.resample("5min").mean().iloc[: 7 * 288] ** 0.5
    model = hs.HSMM(3, emission=hs.emissions.Gaussian(zero_inflated=True), dwell=hs.dwell.Poisson())
    peaks = search(structure_of(model, week), np.random.default_rng(1))
    params = {"mean": [3.9, 11.7, 22.1], "sd": [2.4, 5.3, 6.5], "zero_probability": [0.53, 0.02, 0.01]}
    params |= {"dwell_mean": [32, 19, 8], "switching": [[0, 0.3, 0.7], [0.25, 0, 0.75], [0.25, 0.75, 0]]}
    start = peaks.structure.layout.unconstrain(peaks.structure.checked(params))
    tight = structure_of(model._replace(dwell=hs.dwell.Poisson(threshold=[26, 18, 26])), week)
    (false,), (true,) = (modes.climb(program.target(each), [start]) for each in (tight, peaks.structure))
    assert true.log_density < peaks.modes[0].log_density + 0.1 < false.log_density - 10


class TwoHills:
    """Normal bumps in five dimensions: one at 0, and a higher one at 8 in each."""

    calls, information, pattern, scale_of = 0, None, None, None
    pattern_at, measured_bowl = Target.pattern_at, Target.measured_bowl

    def load(self):
        pass

    def with_gradient(self, raw):
        self.calls += 1
        offsets = np.array([raw, raw - 8]) * np.arange(1, 6)
        logs = np.array([0, 3]) - (offsets**2).sum(axis=1) / 2 - np.cosh(offsets / 8).sum(axis=1)
        slopes = -(offsets + np.sinh(offsets / 8) / 8) * np.arange(1, 6)
        return np.logaddexp(*logs), np.exp(logs - np.logaddexp(*logs)) @ slopes


def test_a_climb_joins_a_known_mode_only_if_it_would_end_there():
    target, starts = TwoHills(), list(np.random.default_rng(0).normal(4, 2, (40, 5)))
    (known,) = modes.climb(target, [np.ones(5)])
    assert known.covariance == pytest.approx(np.diag(1 / np.arange(1, 6) ** 2), rel=0.02, abs=1e-5)
    target.calls = 0
    alone = [modes.climb(target, [start])[0] for start in starts]
    cost, target.calls = target.calls, 0
    joined = [modes.climb(target, [start], known=[known])[0] for start in starts]
    low = [mode.raw[0] < 4 for mode in alone]
    assert 5 < sum(low) < 35 and [mode is known for mode in joined] == low and target.calls < 0.95 * cost


@pytest.mark.parametrize(("drops", "shortfall"), [([9, 0, 0.4, 5], 0), ([9, 0, 3, 6], 3)])
def test_searches_that_never_agree_are_reported(drops, shortfall, monkeypatch):
    once, left = searching._search_once, iter(drops)

    def unlucky(*arguments):
        searched, drop = once(*arguments)[0], next(left)
        return replace(
            searched, modes=[replace(mode, log_density=mode.log_density - drop) for mode in searched.modes]
        ), 1

    monkeypatch.setattr(searching, "_search_once", unlucky)
    y = np.random.default_rng(0).normal(np.repeat(np.resize([0, 5], 20), 10))
    fit = quick_fit(hs.HSMM(2, dwell=hs.dwell.Geometric()), y, draws=400)
    assert sum("3.0 nats lower" in text for text in fit.warnings) == bool(shortfall)
    assert fit.evidence().reliable == (not shortfall)


def test_many_parameters_get_a_diagonal_metric_unless_they_are_strongly_tied():
    weak, strong = (np.eye(400) + tie for tie in (0.005, 5))
    assert nuts.metric_for(weak).shape == (400,) and nuts.metric_for(strong) is strong
    assert nuts.metric_for(weak[:50, :50]).shape == (50, 50)
