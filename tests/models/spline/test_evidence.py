import numpy as np
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError, SamplingError
from hsmm_stan.evidence.estimate import Doubt
from hsmm_stan.models.spline import evidence_annealed
from hsmm_stan.models.spline.evidence_annealed import bennett
from hsmm_stan.models.spline.sampler import annealing, chain, output, start
from tests.models.spline.conftest import quick_fit
from tests.references.empty_states import by_empty_states
from tests.references.spline_evidence import SETTINGS, TINY, brute_force

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ModelWarning")]


@pytest.mark.parametrize(
    ("states", "options"), [(3, {}), (2, {"knots": "per_state"}), (2, {"dwell": hs.priors.LogNormal([2.0, -1.0], 0.6)})]
)
def test_annealing_matches_brute_force(states, options):
    model = hs.SplineHMM(states, **SETTINGS, **options)
    truth, error = brute_force(model, TINY, np.random.default_rng(0), 40_000)
    estimate = quick_fit(model, TINY, draws=250).evidence()
    assert estimate.se < 0.5  # so that a missing log(3!) would show
    assert abs(estimate.log_evidence - truth) < 3 * np.hypot(estimate.se, error)


@pytest.mark.parametrize("options", [{}, {"knots": "per_state"}, {"dwell": hs.priors.LogNormal([2, 1, 0, 1.5], 0.8)}])
def test_spare_states_are_counted_once(options, monkeypatch):
    """Any anchor is valid. This one has three spare states, whose 3! labellings are 1.8 nats."""
    monkeypatch.setattr(annealing, "SPARE", 1)
    model = hs.SplineHMM(4, **SETTINGS, **options)
    truth, error = brute_force(model, TINY, np.random.default_rng(0), 20_000)
    estimate = quick_fit(model, TINY, draws=120).evidence()
    assert estimate.se < 0.5
    assert abs(estimate.log_evidence - truth) < 3 * np.hypot(estimate.se, error)


def test_many_spare_states_agree_with_how_often_they_are_empty():
    y = np.random.default_rng(0).normal(np.repeat([0, 6] * 6, 10))
    small, large = (quick_fit(hs.SplineHMM(n, max_knots=8), y, draws=250, warmup=80) for n in (2, 7))
    expected, error = by_empty_states(small, large)
    few, many = small.evidence(), large.evidence()
    assert not set(many.problems) - {"the chains disagree"}
    assert abs(many.log_evidence - few.log_evidence - expected) < 3 * np.linalg.norm([error, few.se, many.se]) < 3


def test_short_chains_that_disagree_are_run_on():
    model = hs.SplineHMM(3, **SETTINGS)
    truth, error = brute_force(model, TINY, np.random.default_rng(0), 20_000)
    fit = quick_fit(model, TINY, chains=6, draws=9)
    before = fit.posterior.copy(deep=True)
    assert not fit._chains_agree_()
    estimate = fit.evidence()
    assert estimate.reliable
    assert abs(estimate.log_evidence - truth) < 3 * np.hypot(estimate.se, error)
    assert fit.posterior.equals(before)


def test_chains_in_separate_modes_stay_marked():
    """Two states share three levels, and each chain starts with the middle one in a different state."""
    y = np.random.default_rng(0).normal(np.repeat([0, 20, 40] * 4, 25))
    fit = quick_fit(hs.SplineHMM(2), y, draws=5, warmup=1)
    problem, shares, sticky = fit._problem(), np.array([[0.0, 0], [0, -30], [-30, 0]]), 0.02 + 0.96 * np.eye(2)
    origins = [start.Histograms(np.r_[0, 1 + (problem.value > cut)], shares, sticky) for cut in (0.3, 0.7)]
    drawn = chain.sample(problem, origins, draws=30, warmup=30, seed=1, progress=False)
    split = fit.model._restore_(fit._data_, output.to_groups(problem, fit._support, *drawn, fit.states), fit._details)
    assert Doubt.CHAINS_DISAGREE in split.evidence().problems


def test_more_runs_are_made_while_the_error_is_large(monkeypatch):
    model = hs.SplineHMM(1, **SETTINGS)
    truth, error = brute_force(model, TINY, np.random.default_rng(0), 40_000)
    fit = quick_fit(model, TINY, draws=200)
    first = fit._estimate_evidence(None, np.random.default_rng(1))
    monkeypatch.setattr(evidence_annealed, "AIMED_ERROR", 0.7 * first.se)
    longer = fit._estimate_evidence(None, np.random.default_rng(1))
    assert longer.se <= 0.7 * first.se
    assert abs(longer.log_evidence - truth) < 3 * np.hypot(longer.se, error)


@pytest.mark.parametrize("dwell", [None, hs.priors.LogNormal([2.0, 0.5], 0.7)])
def test_harmonic_mean_matches_brute_force_in_few_dimensions(dwell):
    model = hs.SplineHMM(2, dwell=dwell, **SETTINGS | {"max_knots": 2, "min_concentration": 2})
    truth, error = brute_force(model, TINY, np.random.default_rng(0), 40_000)
    estimate = quick_fit(model, TINY, draws=1500).evidence(method="harmonic")
    assert estimate.se < 0.3
    assert abs(estimate.log_evidence - truth) < 3 * np.hypot(estimate.se, error)


def test_seeds_agree_and_two_states_beat_one():
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat([0, 4] * 4, 15))
    fits = {
        name: quick_fit(hs.SplineHMM(n), y, draws=100, seed=seed)
        for name, n, seed in (("a", 2, 1), ("b", 2, 2), ("one", 1, 1))
    }
    table = hs.compare(fits)
    assert table.loc["one", "log_bayes_factor"] < -20
    assert abs(table["log_evidence"]["a"] - table["log_evidence"]["b"]) < 3 * np.hypot(*table["se"][["a", "b"]])


@pytest.mark.parametrize("spread", [0.5, 2])
def test_stated_error_of_normal_works(spread):
    """Normal works obey Crooks' identity when their means lie half a variance either side of the answer."""
    rng = np.random.default_rng(1)
    works = rng.normal(np.array([-0.5, 0.5])[:, None] * spread**2, spread, (500, 2, 6))
    estimates, variances = np.array([bennett(*pair) for pair in works]).T
    assert abs(estimates.mean()) < 0.1 * spread
    assert 0.85 < np.sqrt(variances.mean()) / estimates.std() < 1.7


def test_refusals():
    plain, inflated = (
        quick_fit(hs.SplineHMM(1, point_masses=masses), TINY, draws=5, warmup=1) for masses in ([], [0, 50])
    )
    with pytest.raises(DataError, match="continuous with mass at 0, and a probability"):
        hs.compare([plain, inflated])
    with pytest.raises(ModelError, match="'annealed', 'harmonic'"):
        plain.evidence(method="warp3")
    with pytest.raises(SamplingError, match="more draws"):
        plain.evidence()
