"""The choice between importance sampling and NUTS, and that both give the same answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import ConvergenceWarning, ModelError
from tests.support import TWO_STATES, quick_fit

MODEL = hs.HSMM(2)


@pytest.fixture(scope="module")
def y():
    return MODEL.simulate(600, TWO_STATES, seed=1)["y"]


@pytest.fixture(scope="module")
def weighted(y):
    return MODEL.fit(y, seed=1)


@pytest.fixture(scope="module")
def by_nuts(y):
    return MODEL.fit(y, seed=2, method="nuts")


def test_both_methods_give_the_same_posterior_and_evidence(weighted, by_nuts):
    assert (weighted.method, by_nuts.method) == ("importance", "nuts")
    for name, draws in by_nuts._flat.items():
        ours, theirs = (np.log(each) if name == "dwell_shape" else each for each in (weighted._flat[name], draws))
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 0.12 * theirs.std(axis=0)).all()
        np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.1)
    estimates = [weighted.evidence(), weighted.evidence(method="warp3"), by_nuts.evidence()]
    assert [estimate.method for estimate in estimates] == ["importance", "warp3", "warp3"]
    assert np.ptp([estimate.log_evidence for estimate in estimates]) < 0.05
    assert all(estimate.reliable for estimate in estimates)


def test_weighted_draws_have_the_shapes_of_chains(weighted, by_nuts):
    assert weighted.warnings == [] and weighted.summary()["ess_bulk"].min() > 1000
    assert weighted.posterior.sizes == by_nuts.posterior.sizes
    ours, theirs = (
        {name: (values.shape, values.dtype) for name, values in fit.idata.sample_stats.items()}
        for fit in (weighted, by_nuts)
    )
    assert ours == theirs


def test_the_method_and_the_evidence_are_saved(weighted, tmp_path):
    weighted.save(tmp_path / "fit.nc")
    again = hs.load(tmp_path / "fit.nc")
    assert again.method == "importance" and again.evidence() == weighted.evidence()


def test_more_draws_are_worth_more(y, weighted):
    longer = MODEL.fit(y, seed=1, draws=4000)
    assert longer.summary()["ess_bulk"].min() > 3 * weighted.summary()["ess_bulk"].min()


def test_the_options_of_nuts_choose_it(y):
    assert quick_fit(MODEL, y[:150], target_accept=0.9).method == "nuts"
    assert quick_fit(MODEL, y[:150], init=[TWO_STATES] * 2).method == "nuts"
    with pytest.raises(ModelError, match="method must be one of 'auto', 'nuts'"):
        MODEL.fit(y, method="quick")


def test_rival_modes_go_to_nuts_whose_chains_show_them():
    """Two states fit three evenly spaced levels equally well with the middle one in either."""
    rising = np.repeat(np.tile([-4.0, 0, 4, 0], 4), 12) + np.random.default_rng(1).normal(0, 0.3, 192)
    emission = emissions.Gaussian(mean=priors.Normal(0, 5))
    with pytest.warns(ConvergenceWarning) as caught:
        fit = hs.HSMM(2, emission=emission, dwell=dwell.Geometric()).fit([rising, -rising], seed=1, draws=300)
    assert fit.method == "nuts" and not fit.evidence().reliable
    assert any("chains disagree" in str(warning.message) for warning in caught)


def test_a_random_effect_has_the_evidence_and_the_scale_that_quadrature_gives():
    """With one state and a known sd, the data are jointly normal given the scale of the effects."""
    rng, groups = np.random.default_rng(1), np.repeat(np.arange(8), 10)
    y = rng.normal(0, 0.5, 8)[groups] + rng.normal(size=80)
    family = emissions.Gaussian(mean=priors.Normal(0, 2), sd=priors.Fixed(1), formula="(1 | g)")
    fit = hs.HSMM(1, emission=family).fit(y, covariates=pd.DataFrame({"g": groups.astype(str)}), seed=1)
    layout, scales = fit._structure.layout, np.geomspace(1e-4, 30, 400)
    slot = next(coordinate.scale for coordinate in layout.coordinates if coordinate.scale is not None)
    shares = np.diff(layout.coordinates[slot].cdf(np.r_[0, np.sqrt(scales[1:] * scales[:-1]), np.inf]))
    together = groups[:, None] == groups
    logs = [stats.multivariate_normal.logpdf(y, cov=4 + scale**2 * together + np.eye(80)) for scale in scales]
    assert fit.method == "importance"
    assert fit.evidence().log_evidence == pytest.approx(logsumexp(logs, b=shares), abs=0.04)
    assert fit._values[:, slot].mean() == pytest.approx(np.average(scales, weights=softmax(logs) * shares), rel=0.04)
