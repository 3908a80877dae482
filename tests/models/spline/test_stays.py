"""A spline model with a dwell family or with covariates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, switching
from hsmm_stan.errors import ModelError, ModelWarning
from hsmm_stan.models.spline.sampler.cursor import cursor_for
from tests.models.spline.conftest import quick_fit
from tests.references import spline_calibration as calibration

TRUTH = {"mean": [0, 3], "sd": [1, 1], "dwell_mean": [14, 8], "dwell_shape": [30, 30]}
HOURS = pd.DataFrame({"hour": np.arange(720) % 24})


@pytest.mark.parametrize("power", [1, 0.4])
def test_the_gradient_is_that_of_the_density(power):
    rng, model = np.random.default_rng(0), hs.SplineHMM(2, **calibration.SEMI_MARKOV)
    point = calibration.draw_prior(blank := calibration.problem_of(model, [0.5, 0.5]), rng)
    problem = calibration.problem_of(model, np.r_[calibration.simulate(point, 29, rng, blank), np.nan])
    cursor = cursor_for(problem, point.vector, problem.count(rng.integers(2, size=30)))
    point.power[0] = power
    direction = np.r_[0, 0, 0, rng.normal(size=len(point.vector) - 3)]  # The first three have no gradient.

    def at(step):
        cursor.point.vector[:] = point.vector + step * direction
        return cursor.gradient()

    assert at(0)[1] @ direction == pytest.approx((at(1e-6)[0] - at(-1e-6)[0]) / 2e-6, rel=1e-4)


def alternating_likelihood(densities, parameters):
    """Sum over every way to cut the steps into stays of two states in turn, from either state."""
    steps, x = len(densities), calibration.covariate(len(densities))
    begins, total = np.zeros((steps + 1, 2)), 0.0
    begins[0] = 0.5
    for step in range(steps):
        for state, (log_rate, log_shape, slope) in enumerate(parameters.T):
            rate, shape, counts = np.exp(log_rate + slope * x[step]), np.exp(log_shape), np.arange(steps - step)
            lasting = stats.nbinom.pmf(counts, shape, shape / (shape + rate))
            weights = begins[step, state] * np.cumprod(densities[step:, state])
            begins[step + 1 : steps, 1 - state] += (weights * lasting)[:-1]
            total += weights[-1] * (1 - lasting[:-1].sum())
    return total


@pytest.mark.slow
def test_the_evidence_is_the_mean_likelihood_under_the_prior():
    y = np.array([0.1, 0.2, -1, 0.15, 0.8, 0.9, 0.85, 0.7, 0.1, -1])
    options = {"bounds": (0, 1), "point_masses": [-1], "min_spacing": 0.03, "max_knots": 8}
    model, rng, logs = hs.SplineHMM(2, **options, **calibration.SEMI_MARKOV), np.random.default_rng(0), []
    blank = calibration.problem_of(model, y)
    for _ in range(3000):
        point = calibration.draw_prior(blank, rng)
        masses = np.exp(point.log_mass)
        densities = [np.where(y < 0, masses[k, 0], masses[k, 1] * calibration.spline_of(point, k)(y)) for k in range(2)]
        logs.append(np.log(alternating_likelihood(np.transpose(densities), calibration.stay_parameters(point, blank))))
    with pytest.warns(ModelWarning):
        fit = model.fit(y, covariates=pd.DataFrame({"x": calibration.covariate(10)}), chains=2, draws=600, seed=1)
    evidence = fit.evidence()
    assert evidence.se < 0.4
    assert evidence.log_evidence == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.2 + 2.5 * evidence.se)


@pytest.mark.slow
def test_the_bayes_factor_for_durations_is_near_that_of_gaussian_states():
    y = hs.HSMM(2).simulate(500, TRUTH, seed=2)["y"]
    families, sizes = (dwell.NegativeBinomial(), dwell.Geometric()), {"chains": 2, "draws": 400, "warmup": 150}
    splines = [quick_fit(hs.SplineHMM(2, dwell=family), y, **sizes) for family in families]
    gaussians = [hs.HSMM(2, dwell=family).fit(y, seed=1) for family in families]
    table = hs.compare(dict(enumerate(splines + gaussians))).sort_index()
    ours, theirs = np.diff(table["log_evidence"].to_numpy().reshape(2, 2))[:, 0]
    assert table["reliable"].all() and theirs < -5 and ours == pytest.approx(theirs, abs=2.5)


@pytest.fixture(scope="module")
def daily():
    parts = {"dwell": dwell.Geometric(), "switching": switching.Logit("harmonic(hour, 24)")}
    odds = np.zeros((2, 2, 3))
    odds[0, 1], odds[1, 0] = [-2.5, 1.5, 0], [-2.5, -1.5, 0]
    y = hs.HSMM(2, **parts).simulate(720, TRUTH | {"switching_coef": odds}, covariates=HOURS, seed=1)["y"]
    fit = hs.SplineHMM(2, **parts).fit(y, covariates=HOURS, chains=1, draws=150, warmup=80, seed=1)
    return y, fit, hs.HSMM(2, **parts).fit(y, covariates=HOURS, seed=1)


pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")


def test_the_slopes_and_the_daily_curve_are_those_of_gaussian_states(daily):
    _, fit, gaussian = daily
    ours, theirs = (each.coefficients(bayes_factors=False) for each in (fit, gaussian))
    assert ((ours["mean"] - theirs["mean"]).abs() < theirs["sd"]).all()
    curves = [each.occupancy({"hour": range(24)})["mean"] for each in (fit, gaussian)]
    assert np.abs(curves[0] - curves[1]).max() < 0.06 < np.ptp(curves[1]) / 3


def test_it_is_saved_and_serves_new_data(daily, tmp_path):
    y, fit, _ = daily
    fit.save(tmp_path / "fit.nc")
    again = hs.load(tmp_path / "fit.nc")
    assert again.model == fit.model and again.decode(draws=3).equals(fit.decode(y, covariates=HOURS, draws=3))
    assert len(again.forecast(5, future_covariates=HOURS[:5], draws=5)) == 5
    assert again.dic(draws=20)["effective_parameters"] > 5


def test_its_own_parameters_give_a_likelihood_and_new_recordings(daily):
    y, fit, gaussian = daily
    ours, theirs = (each.model.log_likelihood(y, each.params, covariates=HOURS) for each in (fit, gaussian))
    assert ours == pytest.approx(theirs, abs=12)
    made = fit.model.simulate(720, fit.params, covariates=HOURS, seed=1)
    np.testing.assert_allclose(made.groupby("state", observed=True)["y"].mean(), TRUTH["mean"], atol=0.4)


def test_a_forbidden_move_is_never_made():
    ring = hs.priors.Dirichlet(np.roll(np.eye(3), 1, axis=1))
    truth = {"mean": [0, 4, 8], "sd": 1, "dwell_mean": [8, 8, 8], "dwell_shape": 5}
    y = hs.HSMM(3, switching=ring).simulate(300, truth, seed=1)["y"]
    paths = quick_fit(hs.SplineHMM(3, switching=ring, point_masses=[99]), y).sample_paths(count=5).to_numpy(int)
    assert set(np.diff(paths, axis=0).ravel() % 3) == {0, 1}


def test_states_with_one_mean_are_warned_of():
    rng, path = np.random.default_rng(0), np.repeat([0, 1] * 6, 30)
    with pytest.warns(ModelWarning, match="not clearly apart"):
        quick_fit(hs.SplineHMM(2, dwell=dwell.Poisson()), rng.normal(0, np.where(path, 4, 0.5)), draws=150)


def test_what_cannot_have_stays_is_refused():
    with pytest.raises(ModelError, match="one state"):
        hs.SplineHMM(1, dwell=dwell.Poisson())
    with pytest.raises(ModelError, match="sub-model"):
        hs.ConditionalHMM(sub=hs.SplineHMM(2, dwell=dwell.Poisson()))


def test_chains_with_stays_can_be_run_on():
    y = np.random.default_rng(0).normal(np.repeat([0, 6] * 5, 12))
    fit = quick_fit(hs.SplineHMM(2, dwell=hs.dwell.NegativeBinomial()), y, chains=2, draws=20, warmup=20)
    longer = fit._doubled(fit._problem(), 2, seed=1).posterior
    for name in ("mean", "dwell_mean"):
        np.testing.assert_allclose(longer[name][:, :10], fit.posterior[name][:, 1::2])
    assert np.ptp(longer["dwell_mean"].to_numpy()[:, 10:], axis=1).min() > 0
    np.testing.assert_allclose(longer["mean"][:, 10:].mean(["chain", "draw"]), [0, 6], atol=0.5)
