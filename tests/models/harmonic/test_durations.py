"""The models that find their states, with a dwell family."""

import warnings
from itertools import product

import numpy as np
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, recursion
from hsmm_stan.errors import ConvergenceWarning, ModelError, ModelWarning
from hsmm_stan.models.harmonic.sampler import durations
from tests.references import harmonic_calibration
from tests.references.harmonic_joint import LIMIT, lengths_of_stays, prior_point, small_target, z_scores
from tests.support import quick_fit

TRUTH = {"mean": [0, 4], "sd": [1, 1], "dwell_mean": [14, 6], "dwell_shape": [30, 30], "switching": [[0, 1], [1, 0]]}
MODEL = hs.HDPHMM(4, dwell=dwell.NegativeBinomial())


def log_probability_of_stays(path, lengths, log_dwell):
    """From the lengths' distribution alone. A first stay is the remainder of one, and a last stay is cut short."""
    total, laws = 0.0, [lengths_of_stays(*np.exp(logs)) for logs in log_dwell]
    for part in np.split(path, np.cumsum(lengths)[:-1]):
        first, steps = recursion.stays(part)
        for number, (state, lasted) in enumerate(zip(part[first], steps, strict=True)):
            survival = laws[state][::-1].cumsum()[::-1]
            law = laws[state] if number else survival / survival.sum()
            total += np.log(law[lasted - 1 :].sum() if number == len(first) - 1 else law[lasted - 1])
    return total


@pytest.mark.parametrize("lengths", [(16, 8), (2, 9, 30)])
def test_stans_density_of_the_stays_is_that_of_their_lengths(lengths):
    rng, target = np.random.default_rng(0), small_target(0, lengths, durations=True)
    prior, point = target.hierarchy, prior_point(target, rng)
    paths = [prior_point(target, rng).path for _ in range(6)] + [np.repeat(np.arange(len(lengths)), lengths)]
    ours = [
        prior.log_density(point.hierarchy, each) - prior.order_density(point.hierarchy, each)
        for each in map(target.counts, paths)
    ]
    exact = [log_probability_of_stays(path, lengths, point.hierarchy.dwell) for path in paths]
    assert np.ptp(np.subtract(ours, exact)) < 1e-7 < np.ptp(exact)


def test_the_orders_of_the_stays_have_probabilities_that_sum_to_one():
    target = small_target(0, (4,), durations=True)
    hierarchy, prior = prior_point(target, np.random.default_rng(1)).hierarchy, target.hierarchy
    paths = [np.array(path) for path in product(range(3), repeat=4) if np.diff(path).all()]
    alone = prior.order_density(hierarchy, target.counts(np.zeros(4, int))) - hierarchy.log_weights[0]
    assert sum(np.exp(prior.order_density(hierarchy, target.counts(path)) - alone) for path in paths) == pytest.approx(
        1
    )


@pytest.mark.slow
@pytest.mark.parametrize("move", ["hdp", "split-merge", "sweep"])
def test_moves_keep_the_joint_distribution(move):
    assert z_scores(move, small_target(1, durations=True), 300, 5, seed=2).abs().max() < LIMIT


@pytest.mark.slow
def test_stays_that_never_end_are_caught(monkeypatch):
    right = durations.count_ages
    monkeypatch.setattr(durations, "count_ages", lambda *arguments: right(*arguments) * [[0], [1], [1]])
    assert z_scores("hdp", small_target(0, durations=True), 300, 5, seed=2).abs().max() > LIMIT


@pytest.mark.slow
def test_ranks_of_true_values_are_uniform():
    ranks = harmonic_calibration.ranks(30, thinning=8, seed=1, starts=("blocks",), durations=True)
    assert harmonic_calibration.p_values(ranks).min() > 0.01 / ranks.shape[1]


def test_the_likelihood_is_that_of_an_hsmm():
    y, shares = MODEL.simulate(80, TRUTH, seed=1)["y"], np.array(TRUTH["dwell_mean"]) / 20
    same = hs.HSMM(2, dwell=dwell.NegativeBinomial(threshold=80))
    assert MODEL.log_likelihood(y, TRUTH | {"start": shares}) == pytest.approx(same.log_likelihood(y, TRUTH))


def test_the_stays_are_those_of_an_hsmm_and_are_saved(tmp_path):
    y = hs.HSMM(2).simulate(400, TRUTH, seed=1)["y"]
    fit, same = quick_fit(MODEL, y, draws=200), hs.HSMM(2).fit(y, seed=1).summary()
    rows = ["dwell_mean[0]", "dwell_mean[1]"]
    assert ((fit.summary()["mean"] - same["mean"])[rows].abs() < 0.5 * same["sd"][rows]).all()
    np.testing.assert_allclose(1 / (1 - np.diag(fit.transitions())), same["mean"][rows], rtol=0.05)
    assert MODEL.log_likelihood(y, fit.params) > MODEL.log_likelihood(y, TRUTH) - 3
    fit.save(tmp_path / "fit.nc")
    again = hs.load(tmp_path / "fit.nc")
    assert again.model == fit.model and again.signal(draws=5).equals(fit.signal(draws=5))


def test_each_rhythm_has_its_duration():
    model = hs.HarmonicHMM(4, max_frequencies=2, dwell=dwell.Poisson())
    truth = {"frequency": [[0.05], [0.2]], "amplitude": [[1], [1]], "sd": [0.3, 0.3], "dwell_mean": [60, 25]}
    fit = quick_fit(model, model.simulate(600, truth | {"switching": TRUTH["switching"]}, seed=1)["y"], draws=100)
    np.testing.assert_allclose(fit.posterior["dwell_mean"].mean(["chain", "draw"]), [60, 25], rtol=0.15)
    np.testing.assert_allclose(fit.frequencies()["frequency"], [0.05, 0.2], atol=0.001)


@pytest.mark.parametrize("family", [dwell.Geometric(), dwell.PoissonMixture(), dwell.Free(threshold=3)], ids=repr)
def test_every_family_serves_even_where_one_state_is_found(family):
    model = hs.HDPHMM(3, dwell=family)
    for y in (hs.HSMM(2).simulate(120, TRUTH, seed=1)["y"], stats.norm.rvs(size=60, random_state=1)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            fit = model.fit(y, chains=1, draws=40, warmup=20, seed=1)
        assert np.isfinite(model.log_likelihood(y, fit.params)) and len(fit.decode(draws=3)) == len(y)


@pytest.mark.parametrize(
    "family", [[dwell.Poisson()] * 2, dwell.Poisson(formula="x"), dwell.Poisson(threshold=[5, 9]), "poisson"], ids=repr
)
def test_a_dwell_that_tells_states_apart_is_refused(family):
    with pytest.raises(ModelError, match="dwell"):
        hs.HDPHMM(dwell=family)
