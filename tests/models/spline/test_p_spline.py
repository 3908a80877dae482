"""P-splines whose smoothing is learned."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import softmax

import hsmm_stan as hs
from hsmm_stan.errors import ModelError
from tests.models.spline.conftest import quick_fit


def model(states, knots, **options):
    emission = hs.emissions.PSpline(knots, roughness_sd=hs.priors.HalfNormal(1), **options)
    return hs.HSMM(states, emission=emission, dwell=hs.dwell.Geometric())


def test_the_evidence_and_the_smoothing_match_weighted_prior_draws():
    rng, knots = np.random.default_rng(0), np.r_[[0] * 3, np.linspace(0, 1, 5), [1] * 3]
    y, sd = stats.beta(6, 6).rvs(25, random_state=rng), np.abs(rng.normal(size=200_000))
    steps = np.c_[np.zeros(len(sd)), rng.normal(0, 3, len(sd)), sd[:, None] * rng.normal(size=(len(sd), 5))]
    basis = BSpline.design_matrix(y, knots, 3).toarray() * 4 / (knots[4:] - knots[:-4])
    likelihood = (softmax(steps.cumsum(axis=1).cumsum(axis=1), axis=1) @ basis.T).prod(axis=1)
    fit = quick_fit(model(1, 3, bounds=(0, 1)), y, chains=2, draws=1000, warmup=200)
    assert fit.evidence().log_evidence == pytest.approx(np.log(likelihood.mean()), abs=0.15)
    assert fit.params["roughness_sd"][0] == pytest.approx(np.average(sd, weights=likelihood), rel=0.1)


def test_each_state_learns_its_own_smoothing(tmp_path):
    rng, path = np.random.default_rng(1), np.repeat([0, 1] * 5, 40)
    y = np.where(path, rng.normal(rng.choice([4, 7], 400), 0.4), rng.normal(0, 2.5, 400))
    fit = quick_fit(model(2, 16), y, draws=150, warmup=150)
    smooth, rough = fit.params["roughness_sd"]
    assert rough > 2 * smooth
    assert np.mean(fit.decode(draws=20)["state"] == path) > 0.97

    fit.save(tmp_path / "fit.nc")
    assert hs.load(tmp_path / "fit.nc").decode(draws=5).equals(fit.decode(draws=5))
    plain = fit.model._replace(emission=hs.emissions.PSpline(16, fit.model.emission.bounds))
    assert fit.model.log_likelihood(y, fit.params) == pytest.approx(plain.log_likelihood(y, fit.params))


def test_refusals():
    with pytest.raises(ModelError, match="either roughness"):
        hs.emissions.PSpline(roughness=hs.priors.Normal(0, 1), roughness_sd=hs.priors.HalfNormal(1))
    with pytest.raises(ModelError, match="roughness_sd takes a prior"):
        hs.emissions.PSpline(roughness_sd=1)
