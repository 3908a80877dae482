"""Every emission family is a row of FAMILIES, and passes the same checks."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import expit, softmax

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, recursion
from hsmm_stan.models.hsmm.process import HSMMProcess
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

DWELL = {"dwell_mean": [15, 9]}
X = np.random.default_rng(0).normal(2, 0.7, 1200)
TRIALS = np.random.default_rng(1).integers(0, 30, 1200)


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def negative_binomial(mean, shape):
    return stats.nbinom(shape, shape / (shape + mean))


def inflated(y, zero, law):
    if hasattr(law, "pmf"):
        return np.log(zero * (y == 0) + (1 - zero) * law.pmf(y))
    return np.log(np.where(y == 0, zero, (1 - zero) * law.pdf(y)))


def beta(y, mean, precision, zero_probability=0, one_probability=0):
    rest = np.where(
        y == 1, one_probability, (1 - one_probability) * stats.beta.pdf(y, mean * precision, (1 - mean) * precision)
    )
    return np.log(np.where(y == 0, zero_probability, (1 - zero_probability) * rest))


def mixture(y, component_mean, component_sd, component_weight):
    return np.log(stats.norm.pdf(y[:, None], component_mean, component_sd) @ component_weight)


def spline(y, log_weight):
    knots = np.r_[0, 0, 0, np.linspace(0, 1, 4), 1, 1, 1]
    elements = [BSpline(knots, unit, 3) for unit in np.eye(6)]
    return np.log(softmax(log_weight) @ [b(y) / b.integrate(0, 1) for b in elements])


def line(coefficients, y):
    return coefficients[0] + coefficients[1] * X[: len(y)]


def multinomial_logit(y, probability_coef):
    shares = softmax([0 * y, *(line(coefficients, y) for coefficients in probability_coef)], axis=0)
    return np.log(shares[np.searchsorted([1, 2, 5], y), np.arange(len(y))])


def wave(coefficients, y):
    angle = 2 * np.pi * np.arange(1, len(y) + 1) / 50
    return coefficients[0] + coefficients[1] * np.cos(angle) + coefficients[2] * np.sin(angle)


# The family, two states' parameters, and one state's log density from scipy.
FAMILIES = {
    "Gaussian": (
        emissions.Gaussian(),
        {"mean": [0, 3], "sd": [1, 0.5]},
        lambda y, mean, sd: stats.norm.logpdf(y, mean, sd),
    ),
    "Student t": (
        emissions.StudentT(),
        {"mean": [0, 5], "scale": [1, 0.5], "df": [4, 2.5]},
        lambda y, mean, scale, df: stats.t.logpdf(y, df, mean, scale),
    ),
    "log-normal": (
        emissions.LogNormal(),
        {"meanlog": [0, 2], "sdlog": [0.6, 0.4]},
        lambda y, meanlog, sdlog: stats.lognorm.logpdf(y, sdlog, scale=np.exp(meanlog)),
    ),
    "gamma": (emissions.Gamma(), {"mean": [2, 40], "sd": [2.2, 20]}, lambda y, **p: gamma(**p).logpdf(y)),
    "Weibull": (
        emissions.Weibull(),
        {"scale": [2, 40], "shape": [0.9, 2.5]},
        lambda y, scale, shape: stats.weibull_min.logpdf(y, shape, scale=scale),
    ),
    "Poisson": (emissions.Poisson(), {"mean": [0.7, 9]}, lambda y, mean: stats.poisson.logpmf(y, mean)),
    "negative binomial": (
        emissions.NegativeBinomial(),
        {"mean": [2, 40], "shape": [1.5, 5]},
        lambda y, **p: negative_binomial(**p).logpmf(y),
    ),
    "von Mises": (
        emissions.VonMises(),
        {"mean": [2.9, 0.2], "concentration": [1.5, 8]},
        lambda y, mean, concentration: stats.vonmises.logpdf(y, concentration, mean),
    ),
    "wrapped Cauchy": (
        emissions.WrappedCauchy(),
        {"mean": [2.9, 0.2], "concentration": [0.45, 0.85]},
        lambda y, mean, concentration: stats.wrapcauchy.logpdf((y - mean) % (2 * np.pi), concentration),
    ),
    "Bernoulli": (
        emissions.Bernoulli(),
        {"probability": [0.05, 0.9]},
        lambda y, probability: np.log(np.where(y, probability, 1 - probability)),
    ),
    "Bernoulli regression": (
        emissions.Bernoulli(formula="x"),
        {"probability_coef": [[-3, 0.5], [2.5, -0.4]]},
        lambda y, probability_coef: stats.bernoulli.logpmf(y, expit(line(probability_coef, y))),
    ),
    "binomial": (
        emissions.Binomial(12),
        {"probability": [0.2, 0.7]},
        lambda y, probability: stats.binom.logpmf(y, 12, probability),
    ),
    "binomial regression with a column of trials": (
        emissions.Binomial(trials="n", formula="x"),
        {"probability_coef": [[-3, 0.5], [1.5, -0.4]]},
        lambda y, probability_coef: stats.binom.logpmf(y, TRIALS[: len(y)], expit(line(probability_coef, y))),
    ),
    "beta": (emissions.Beta(), {"mean": [0.2, 0.8], "precision": [4, 12]}, beta),
    "beta with zeros and ones": (
        emissions.Beta(zero_inflated=True, one_inflated=True),
        {"mean": [0.2, 0.8], "precision": [4, 12], "zero_probability": [0.3, 0.02], "one_probability": [0.05, 0.3]},
        beta,
    ),
    "categorical": (
        emissions.Categorical([1, 2, 5]),
        {"probability": [[0.05, 0.15, 0.8], [0.7, 0.25, 0.05]]},
        lambda y, probability: np.log(probability[np.searchsorted([1, 2, 5], y)]),
    ),
    "categorical regression": (
        emissions.Categorical([1, 2, 5], formula="x"),
        {"probability_coef": [[[-2, 1.5], [5, -1.5]], [[-4, 1], [2, -2]]]},
        multinomial_logit,
    ),
    "mixture": (
        emissions.GaussianMixture(2),
        {
            "component_mean": [[-3, 0], [3, 7]],
            "component_sd": [[0.5, 0.7], [0.6, 1]],
            "component_weight": [[0.4, 0.6], [0.7, 0.3]],
        },
        mixture,
    ),
    "P-spline": (
        emissions.PSpline(2, bounds=(0, 1)),
        {"log_weight": np.log([[0.3, 0.4, 0.2, 0.07, 0.02, 0.01], [0.01, 0.02, 0.07, 0.25, 0.45, 0.2]])},
        spline,
    ),
    "inflated Gaussian": (
        emissions.Gaussian(zero_inflated=True),
        {"mean": [1, 5], "sd": [0.7, 1], "zero_probability": [0.6, 0.05]},
        lambda y, mean, sd, zero_probability: inflated(y, zero_probability, stats.norm(mean, sd)),
    ),
    "inflated gamma": (
        emissions.Gamma(zero_inflated=True),
        {"mean": [2, 40], "sd": [2.2, 20], "zero_probability": [0.6, 0.05]},
        lambda y, zero_probability, **p: inflated(y, zero_probability, gamma(**p)),
    ),
    "inflated negative binomial": (
        emissions.NegativeBinomial(zero_inflated=True),
        {"mean": [5, 60], "shape": [3, 5], "zero_probability": [0.5, 0.1]},
        lambda y, zero_probability, **p: inflated(y, zero_probability, negative_binomial(**p)),
    ),
    "Gaussian regression": (
        emissions.Gaussian(formula="x"),
        {"mean_coef": [[-2, 1], [6, -1]], "sd": [1, 0.5]},
        lambda y, mean_coef, sd: stats.norm.logpdf(y, line(mean_coef, y), sd),
    ),
    "Poisson regression": (
        emissions.Poisson(formula="x"),
        {"mean_coef": [[-1, 0.5], [3, -0.3]]},
        lambda y, mean_coef: stats.poisson.logpmf(y, np.exp(line(mean_coef, y))),
    ),
    "an offset": (
        emissions.Poisson(formula="offset(log(n + 1)) + x"),
        {"mean_coef": [[-3, 0.5], [0.5, -0.3]]},
        lambda y, mean_coef: stats.poisson.logpmf(y, (TRIALS[: len(y)] + 1) * np.exp(line(mean_coef, y))),
    ),
    "a coefficient for each level": (
        emissions.Gaussian(formula="0 + x + C(n > 10) + offset(x / 2)"),
        {"mean_coef": [[1, -2, -1], [-1, 7, 6.5]], "sd": [1, 0.5]},
        lambda y, mean_coef, sd: stats.norm.logpdf(
            y, (mean_coef[0] + 0.5) * X[: len(y)] + mean_coef[1 + (TRIALS[: len(y)] > 10)], sd
        ),
    ),
    "a formula for the sd": (
        emissions.Gaussian(formula={"mean": "x", "sd": "x"}),
        {"mean_coef": [[-2, 1], [6, -1]], "sd_coef": [[-1, 0.4], [0, -0.3]]},
        lambda y, mean_coef, sd_coef: stats.norm.logpdf(y, line(mean_coef, y), np.exp(line(sd_coef, y))),
    ),
    "formulas for a shape and for zeros": (
        emissions.NegativeBinomial(zero_inflated=True, formula={"shape": "x", "zero_probability": "x"}),
        {"mean": [15, 150], "shape_coef": [[1, 0.2], [2, -0.3]], "zero_probability_coef": [[-1, 0.6], [-1, -0.5]]},
        lambda y, mean, shape_coef, zero_probability_coef: inflated(
            y, expit(line(zero_probability_coef, y)), negative_binomial(mean, np.exp(line(shape_coef, y)))
        ),
    ),
    "a fixed direction": (
        emissions.VonMises(mean=priors.Fixed([np.pi, 0])),
        {"concentration": [1.5, 8], "mean": [np.pi, 0]},
        lambda y, mean, concentration: stats.vonmises.logpdf(y, concentration, mean),
    ),
    "a shared scale": (
        emissions.StudentT(shared=["scale", "df"]),
        {"mean": [0, 5], "scale": [0.8, 0.8], "df": [4, 4]},
        lambda y, mean, scale, df: stats.t.logpdf(y, df, mean, scale),
    ),
    "harmonic": (
        emissions.Harmonic(50),
        {"mean_coef": [[0, 1, -0.5], [4, 0, 0.8]], "sd": [0.6, 0.5]},
        lambda y, mean_coef, sd: stats.norm.logpdf(y, wave(mean_coef, y), sd),
    ),
}
EACH = pytest.mark.parametrize(("family", "params", "log_density"), FAMILIES.values(), ids=FAMILIES)


def simulated(family, params, length, **options):
    model = hs.HSMM(2, emission=family, dwell=dwell.Geometric(), **options)
    covariates = {"x": X[:length], "n": TRIALS[:length]}
    return (
        model,
        model.simulate(length, params | DWELL, seed=2, covariates=covariates)["y"].to_numpy().copy(),
        covariates,
    )


@EACH
def test_density_against_scipy_in_both_kernels_and_in_numpy(family, params, log_density):
    model, y, covariates = simulated(family, params, 80)
    table = np.transpose(
        [log_density(y, **{name: np.array(value)[k] for name, value in params.items()}) for k in (0, 1)]
    )
    y[[0, 30]], table[[0, 30]] = np.nan, 0
    chain = recursion.Chain.markov(np.array([[14 / 15, 1 / 15], [1 / 9, 8 / 9]]), np.array([15, 9]) / 24)
    for kernel in ("cpp", "stan"):
        actual = model._replace(kernel=kernel).log_likelihood(y, params | DWELL, covariates=covariates)
        assert actual == pytest.approx(recursion.log_likelihood(chain, table), abs=1e-9)
    structure, values = model._at(params | DWELL, model._recordings_(y, covariates))
    np.testing.assert_allclose(HSMMProcess(structure, values, structure.data).log_densities(), table, atol=1e-9)


@EACH
def test_gradient(family, params, log_density):
    model, y, covariates = simulated(family, params, 80)
    assert_gradient_is_right(model, y, params | DWELL, covariates=covariates)


@EACH
def test_simulate_and_recover_with_normal_residuals(family, params, log_density):
    model, y, covariates = simulated(family, params, 700)
    fit = quick_fit(model, y, covariates=covariates, draws=150)
    if "log_weight" in params:  # single weights are barely identified
        np.testing.assert_allclose(
            softmax(fit._flat["log_weight"], axis=-1).mean(axis=0), np.exp(params["log_weight"]), atol=0.15
        )
        params = {}
    assert_recovered(fit, params | DWELL)
    assert stats.kstest(fit.residuals(draws=5).iloc[:, 0], "norm").pvalue > 0.01
