"""Smooths and terms by group, fitted by maximum likelihood with their effects integrated out."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit, logsumexp, softmax

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import penalised, wald
from hsmm_stan.models.hsmm.search import search
from tests.simulators import search_cases as cases

GROUP = np.repeat(np.arange(15), np.arange(15) % 5 + 3)
SAME_GROUP = GROUP[:, None] == GROUP


def grouped(sd):
    rng = np.random.default_rng(0)
    return 100 * rng.normal(rng.normal(2, sd, 15)[GROUP])


def test_one_state_is_the_linear_mixed_model(tmp_path):
    y = grouped(0.8)

    def loss(theta):
        mean, within, between = theta
        return -stats.multivariate_normal.logpdf(
            y, np.full(len(y), mean), between**2 * SAME_GROUP + within**2 * np.eye(len(y))
        )

    best = optimize.minimize(loss, [200, 100, 100], method="Nelder-Mead")
    hessian = optimize.approx_fprime(best.x, lambda theta: optimize.approx_fprime(theta, loss, 0.01), 0.01)
    model = hs.HSMM(1, emission=emissions.Gaussian(formula="(1 | g)"))
    model.fit_ml(y, covariates={"g": GROUP}, seed=1).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    table = fit.summary()
    rows = table.loc[["mean[0]", "sd[0]", "mean_coef_sd[0, 1 | g]"]]
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3) and fit.aic == pytest.approx(
        2 * best.fun + 6, abs=0.01
    )
    assert rows["estimate"].to_numpy() == pytest.approx(best.x, rel=5e-3)
    assert rows["sd"].to_numpy() == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.03)

    # An effect is its group's mean, shrunk. It is less certain than it would be if the other parameters were known.
    precisions = np.bincount(GROUP) / best.x[1] ** 2 + best.x[2] ** -2
    effects = table.loc[[f"mean_coef[0, g[{level}]]" for level in range(15)]]
    assert effects["estimate"].to_numpy() == pytest.approx(
        np.bincount(GROUP, y - best.x[0]) / best.x[1] ** 2 / precisions, abs=0.5
    )
    assert (effects["sd"] > precisions**-0.5).all() and (effects["sd"] < 1.3 * precisions**-0.5).all()
    again = model.fit_ml(y, covariates={"g": GROUP}, init=fit.params)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)


def test_groups_that_do_not_differ_give_the_model_without_them():
    y = grouped(0)
    y -= 0.8 * (np.bincount(GROUP, y) / np.bincount(GROUP))[GROUP]
    fit = hs.HSMM(1, emission=emissions.Gaussian(formula="(1 | g)")).fit_ml(y, covariates={"g": GROUP}, seed=1)
    plain, table = hs.HSMM(1).fit_ml(y, seed=1), fit.summary()
    assert fit.aic == pytest.approx(plain.aic + 2, abs=0.01)
    assert table.loc["mean_coef_sd[0, 1 | g]", "reason"] == wald.BOUNDARY
    assert table.loc["mean[0]", "sd"] == pytest.approx(plain.summary().loc["mean[0]", "sd"], rel=0.01)


def by_quadrature(y, theta):
    """The log likelihood of two-state chains (subjects, steps) whose log odds of leaving the first state vary."""
    means, sds, (leave, back), between = theta[:2], np.exp(theta[2:4]), theta[4:6], np.exp(theta[6])
    nodes = np.linspace(-6, 6, 61)
    leaving = expit(np.column_stack([leave + between * nodes, np.full(len(nodes), back)]))
    weights, total = leaving[:, ::-1] / leaving.sum(axis=1, keepdims=True), 0
    for densities in stats.norm.pdf(y.T[:, :, None, None], means, sds):
        weights = weights * densities
        total += np.log(mass := weights.sum(axis=-1))
        weights = (weights * (1 - leaving) + (weights * leaving)[..., ::-1]) / mass[..., None]
    return logsumexp(total, b=softmax(-(nodes**2) / 2), axis=1).sum()


def test_hidden_states_against_quadrature():
    y = cases.subjects(20, 150, varying="moves", sd=0.7)
    model = hs.HSMM(2, dwell=dwell.Geometric(), switching=switching.Logit({(0, 1): cases.BY_SUBJECT}))
    fit = model.fit_ml(y, seed=1)
    params, series = fit.params, np.array(list(y.values()))
    odds, between = params["switching_coef"][[0, 1], [1, 0], 0], params["switching_coef_sd"][0, 1]
    theta = np.r_[params["mean"], np.log(params["sd"]), odds, np.log(between)]
    assert fit.parameter_count == 7 and fit.log_likelihood == pytest.approx(by_quadrature(series, theta), abs=0.1)

    # One Newton step of the exact likelihood shows how far its maximum is from the estimate.
    def slope(at):
        return optimize.approx_fprime(at, lambda moved: by_quadrature(series, moved), 1e-5)

    covariance = np.linalg.inv(-optimize.approx_fprime(theta, slope, 1e-3))
    sds, table = np.sqrt(np.diag(covariance)), fit.summary()
    assert np.abs(covariance @ slope(theta) / sds).max() < 0.1
    names = ["mean[0]", "switching_coef[0, 1, Intercept]", "switching_coef_sd[0, 1, 1 | subject]"]
    assert table.loc[names, "sd"].to_numpy() == pytest.approx(sds[[0, 4, 6]] * [1, 1, between[0]], rel=0.05)


def test_the_posterior_of_a_scale_against_its_closed_form():
    y = grouped(0.8) / 100
    emission = emissions.Gaussian(mean=priors.Normal(0, 2), sd=priors.Fixed(1), formula="(1 | g)")
    result = search(cases.structure_of(hs.HSMM(1, emission=emission), y, {"g": GROUP}), np.random.default_rng(0))
    marginal = penalised.posterior_of_scales(result.structure, result.modes[0])
    best = marginal.maximum(marginal.at(result.modes[0].raw))

    def exact(log_sd):
        covariance = 4 + np.exp(2 * log_sd) * SAME_GROUP + np.eye(len(y))
        return (
            stats.multivariate_normal.logpdf(y, cov=covariance)
            + stats.halfnorm.logpdf(np.exp(log_sd), scale=y.std())
            + log_sd
        )

    assert best.point.raw[marginal.outer] == pytest.approx(optimize.minimize_scalar(lambda s: -exact(s)).x, abs=0.01)
    for log_sd in (-3.0, 0.0, 1.0):
        assert marginal.given(np.array([log_sd]), best).log_marginal == pytest.approx(exact(log_sd), abs=1e-3)


def test_a_spline_density_learns_its_roughness_but_not_a_fixed_one():
    y = np.random.default_rng(0).normal(np.resize([0, 4], 400), 0.8)
    learned, fixed = (emissions.PSpline(12, roughness_sd=prior) for prior in (priors.HalfNormal(1), priors.Fixed(1)))
    fit = hs.HSMM(1, emission=learned).fit_ml(y, seed=1)
    assert fit.parameter_count == 2 and fit.aic < hs.HSMM(1).fit_ml(y, seed=1).aic - 100
    with pytest.raises(ModelError, match="roughness_sd"):
        hs.HSMM(1, emission=fixed).fit_ml(y, seed=1)


@pytest.mark.slow
def test_a_daily_smooth_agrees_with_its_posterior():
    track, hours = cases.daily_track(2400), {"hour": np.arange(24.0)}
    fits = (
        cases.DAILY_MODEL.fit_ml(track, seed=1),
        cases.DAILY_MODEL.fit(track, chains=2, draws=500, seed=1, method="nuts"),
    )
    curves = (fit.transitions(hours).query("state != to_state")[["mean", "lower", "upper"]] for fit in fits)
    estimate, posterior = (pd.DataFrame(logit(curve)) for curve in curves)
    widths = [curve["upper"] - curve["lower"] for curve in (estimate, posterior)]
    assert ((estimate["mean"] - posterior["mean"]).abs() / widths[1]).max() < 0.15
    assert (widths[0] / widths[1]).between(0.8, 1.2).all()
