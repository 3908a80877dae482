import numpy as np
import pytest
from scipy import integrate, stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters import codecs
from tests.support import posterior_at

Y = np.array([0.3, 0.9])
CASES = [
    (priors.Normal(0.2, 1.5), stats.truncnorm(-0.2 / 1.5, np.inf, 0.2, 1.5)),
    (priors.HalfNormal(2), stats.halfnorm(scale=2)),
    (priors.StudentT(1, 0, 2), stats.halfcauchy(scale=2)),
    (priors.LogNormal(0.5, 0.7), stats.lognorm(0.7, scale=np.exp(0.5))),
    (priors.Gamma(3, 2), stats.gamma(3, scale=0.5)),
    (priors.Exponential(3), stats.expon(scale=1 / 3)),
    (priors.InverseGamma(2, 0.5), stats.invgamma(2, scale=0.5)),
    (priors.Beta(2, 3), stats.beta(2, 3)),
    (priors.BetaPrime(2, 3), stats.betaprime(2, 3)),
    (priors.Uniform(0.1, 4), stats.uniform(0.1, 3.9)),
    (priors.Uniform(-1, 4), stats.uniform(0, 4)),
]


def log_prior(model, params, y=Y):
    """Stan's density over the natural parameters, less the likelihood."""
    structure, target, raw = posterior_at(model, y, params)
    layout = structure.layout
    jacobian = [
        (layout.constrain(raw + step) - layout.constrain(raw - step)) / 2e-6 for step in 1e-6 * np.eye(len(raw))
    ]
    return target.log_density_or_error(raw) - np.linalg.slogdet(jacobian)[1] - model.log_likelihood(y, params)


@pytest.mark.parametrize(("prior", "law"), CASES, ids=lambda case: repr(case)[:12])
@pytest.mark.parametrize("on", ["sd", "variance"])
def test_each_prior_is_normalised_on_its_parameter(prior, law, on):
    model = hs.HSMM(1, emission=emissions.Gaussian(mean=priors.Normal(1, 2), **{on: prior}))
    expected = law.logpdf(0.6) if on == "sd" else law.logpdf(0.36) + np.log(1.2)
    assert log_prior(model, {"mean": 0.5, "sd": 0.6}) == pytest.approx(
        stats.norm.logpdf(0.5, 1, 2) + expected, abs=1e-7
    )


@pytest.mark.parametrize(
    ("prior", "order_probability"),
    [
        (priors.Normal(0, 2), 0.5),
        (priors.Normal([0, 1], [2, 1]), stats.norm.cdf(1 / np.sqrt(5))),
        (priors.Normal([1, 0], 1), stats.norm.cdf(-1 / np.sqrt(2))),
    ],
)
def test_ordered_means_are_normalised_whether_or_not_their_priors_are_equal(prior, order_probability):
    model = hs.HSMM(2, emission=emissions.Gaussian(mean=prior), dwell=dwell.Poisson(threshold=3))
    params = {"mean": [0.1, 0.8], "sd": 1, "dwell_mean": 3}
    gain = log_prior(model, params) - log_prior(model._replace(ordered=False), params)
    assert gain == pytest.approx(-np.log(order_probability), abs=1e-5)


def test_prior_draws_of_unequal_ordered_means_match_rejection_sampling():
    means, sds, rng = np.array([0.5, 0, 1]), np.array([1, 2, 0.5]), np.random.default_rng(0)
    model = hs.HSMM(3, emission=emissions.Gaussian(mean=priors.Normal(means, sds)), dwell=dwell.Geometric())
    structure, _, _ = posterior_at(
        model, Y, {"mean": [0, 1, 2], "sd": 1, "dwell_mean": 2, "switching": (1 - np.eye(3)) / 2}
    )
    drawn = structure.decode(structure.layout.sample(rng, 3000))["mean"]
    free = rng.normal(means, sds, (200_000, 3))
    kept = free[(np.diff(free) > 0).all(axis=1)]
    assert np.exp(structure.layout.log_order_probability()) == pytest.approx(len(kept) / len(free), rel=0.03)
    assert min(stats.ks_2samp(drawn[:, k], kept[:, k]).pvalue for k in range(3)) > 0.01


def test_priors_that_contradict_the_order_are_refused():
    model = hs.HSMM(["high", "low"], emission=emissions.Gaussian(mean=priors.Normal([5, 0], 0.5)))
    with pytest.raises(ModelError, match="ordered=False"):
        model.fit(Y)


def test_broken_sticks_are_dirichlet():
    concentration, rng = np.array([0.7, 3, 1.5]), np.random.default_rng(0)
    shares = np.transpose([rng.beta(p.a, p.b, 4000) for p in codecs.stick_priors(concentration)])
    logits = np.log(shares / (1 - shares))
    probabilities = codecs.from_sticks(logits)
    np.testing.assert_allclose(codecs.to_sticks(probabilities), logits, atol=1e-9)
    assert (
        min(
            stats.kstest(p, stats.beta(a, 5.2 - a).cdf).pvalue
            for p, a in zip(probabilities.T, concentration, strict=True)
        )
        > 0.01
    )


def test_partial_correlations_are_lkj():
    rng = np.random.default_rng(0)
    shares = np.transpose([rng.beta(p.a, p.b, 4000) for p in codecs.correlation_priors(4, 1.5)])
    logits = np.log(shares / (1 - shares))
    matrices = codecs.to_correlation(logits, 4)
    np.testing.assert_allclose(codecs.from_correlation(matrices), logits, atol=1e-7)
    marginal = stats.beta(2.5, 2.5, -1, 2)  # eta - 1 + size / 2
    assert (
        min(stats.kstest(matrices[:, i, j], marginal.cdf).pvalue for i, j in zip(*np.tril_indices(4, -1), strict=True))
        > 0.005
    )


def test_a_direction_has_evidence_on_the_circle_wherever_it_points():
    y = stats.vonmises.rvs(3, 3.1, size=25, random_state=1)
    family = emissions.VonMises(concentration=priors.Uniform(2.999, 3.001))
    exact = integrate.quad(
        lambda mean: np.exp(stats.vonmises.logpdf(y, 3, mean).sum()) / (2 * np.pi), 0, 2 * np.pi, epsabs=0
    )[0]
    assert hs.HSMM(1, emission=family).fit(y, seed=1).evidence().log_evidence == pytest.approx(np.log(exact), abs=0.03)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: priors.Normal(0, -1), "sd must be positive"),
        (lambda: priors.Normal(np.nan, 1), "mean must be finite"),
        (lambda: priors.Gamma("two", 1), "must be a number"),
        (lambda: priors.Uniform(2, 1), "lower below upper"),
        (lambda: priors.Dirichlet(np.ones((3, 3))), "zero diagonal"),
        (lambda: priors.Dirichlet([1, 2]), "square matrix"),
        (lambda: emissions.Gaussian(mean=3), "takes a prior"),
        (lambda: emissions.Gaussian(sd=priors.Gamma(1, 1), variance=priors.Gamma(1, 1)), "not both"),
        (lambda: hs.HSMM(2, switching=priors.Dirichlet([[0, 1], [0, 0]])), "allows no move"),
        (lambda: hs.HSMM(4, switching=priors.Dirichlet(np.eye(4)[[1, 0, 3, 2]])), "start='uniform'"),
        (lambda: hs.HSMM(3, emission=emissions.Gaussian(mean=priors.Normal([0, 1], 1))).fit(Y), "one for each of 3"),
        (lambda: hs.HSMM(2, emission=emissions.Gaussian(sd=priors.Uniform(-2, -1))).fit(Y), "no mass in its range"),
    ],
)
def test_bad_priors_are_named(build, message):
    with pytest.raises(ModelError, match=message):
        build()
