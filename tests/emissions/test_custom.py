"""One build of the Stan program serves all of these."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, recursion
from hsmm_stan.errors import HSMMError, ModelError
from hsmm_stan.models.hsmm.process import HSMMProcess
from tests.emissions.test_channels import CHAIN, every_way
from tests.references.known_evidence import log_integral
from tests.support import assert_evidence, assert_gradient_is_right, assert_recovered, quick_fit

pytestmark = pytest.mark.slow
LOGISTIC = emissions.Custom(
    "real peaked_lpdf(real y, real centre, real width) { return logistic_lpdf(y | centre, width); }",
    {"centre": priors.Normal(0, 10), "width": priors.Gamma(2, 1)},
)
BINOMIAL = emissions.Custom(
    "real of_ten_lpmf(int y, real p) { return binomial_lpmf(y | 10, p); }", {"p": priors.Beta(1, 1)}, support=(0, 10)
)
SLOPE = priors.Normal(0, 1)
OF_TRIALS = emissions.Custom(
    "real of_some_lpmf(int y, real p, int n) { return binomial_lpmf(y | n, p); }",
    {"p": priors.Beta(2, 2)},
    data="n",
    formula="x",
    coef=SLOPE,
)
EMISSION = {"a": LOGISTIC, "b": BINOMIAL, "c": OF_TRIALS, "d": LOGISTIC._replace(formula={"width": "x"}, coef=SLOPE)}
MODEL = hs.HSMM(2, emission=EMISSION, dwell=dwell.Geometric())
PARAMS = {"a_centre": [0, 4], "a_width": [1, 0.5], "b_p": [0.7, 0.2], "dwell_mean": [15, 9]}
PARAMS |= {"c_p_coef": [[-1, 0.5], [1, -1]], "d_centre": [0, 30], "d_width_coef": [[-2, 1], [0, -0.5]]}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    covariates = {"x": rng.normal(size=600), "n": rng.integers(0, 20, 600)}
    return MODEL.simulate(600, PARAMS, covariates=covariates, seed=1).assign(**covariates)


def laws(frame):
    """Each channel's law, by step and state."""
    x, n = frame[["x"]].to_numpy(), frame[["n"]].to_numpy()
    return {
        "a": stats.logistic([0, 4], [1, 0.5]),
        "b": stats.binom(10, [0.7, 0.2]),
        "c": stats.binom(n, expit([-1, 1] + x * [0.5, -1])),
        "d": stats.logistic([0, 30], np.exp([-2, 0] + x * [1, -0.5])),
    }


def test_density_draws_and_gradient(frame):
    table = sum((law.logpmf if name in "bc" else law.logpdf)(frame[[name]]) for name, law in laws(frame).items())
    assert every_way(MODEL, frame, PARAMS) == pytest.approx([recursion.log_likelihood(CHAIN, table)] * 3)
    own = np.arange(len(frame)), frame["state"]
    for name, law in laws(frame).items():
        if name in "ad":
            assert stats.kstest(law.cdf(frame[[name]])[own], "uniform").pvalue > 0.01
        else:
            errors = (frame[[name]].to_numpy() - law.mean())[own]
            assert np.mean(errors**2) == pytest.approx(np.broadcast_to(law.var(), (600, 2))[own].mean(), rel=0.2)
    assert_gradient_is_right(MODEL, frame[:50], PARAMS)


def test_the_distribution_function_at_each_step(frame):
    structure, values = MODEL._at(PARAMS, MODEL._recordings_(frame))
    process = HSMMProcess(structure, values, structure.data)
    for column, (name, law) in enumerate(laws(frame).items()):
        np.testing.assert_allclose(process.cdf(column, frame[name].to_numpy()), law.cdf(frame[[name]]), atol=3e-4)


def test_it_is_recovered_and_everything_works_after_loading(frame, tmp_path):
    quick_fit(MODEL, frame).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    assert_recovered(fit, PARAMS)
    assert (fit.decode(draws=10)["state"] == frame["state"]).mean() > 0.98
    assert min(stats.kstest(column, "norm").pvalue for _, column in fit.residuals(draws=3).items()) > 0.01
    assert fit.evidence().reliable
    np.testing.assert_allclose(fit.curve("c_p", {"x": 2})["mean"], expit([0, -1]), atol=0.06)


def test_the_evidence_of_one_state_is_that_by_quadrature(frame):
    few = frame.query("state == 0")[:25].reset_index()
    a, b, c, d, n, x = (few[name].to_numpy() for name in "abcdnx")
    x, located, slope = x - x.mean(), [stats.norm(0, 10), stats.gamma(2)], stats.norm(0, 1)
    parts = [
        (lambda centre, width: stats.logistic.logpdf(a, centre, width), located),
        (lambda p: stats.binom.logpmf(b, 10, p), [stats.beta(1, 1)]),
        (lambda p, by_x: stats.binom.logpmf(c, n, expit(logit(p) + by_x * x)), [stats.beta(2, 2), slope]),
        (lambda centre, width, by_x: stats.logistic.logpdf(d, centre, width * np.exp(by_x * x)), [*located, slope]),
    ]
    expected = sum(log_integral(lambda *at, logs=logs: logs(*at).sum(axis=1), known, 40) for logs, known in parts)
    assert_evidence(quick_fit(hs.HSMM(1, emission=EMISSION), few), expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"data": ["n", "m"]}, "must take p, n, m"),
        ({"data": "p"}, "different names"),
        ({"parameters": {"p": priors.Uniform(0, 0.5)}}, "range of p"),
        ({"parameters": {"p": priors.Fixed(0.5)}}, "range of p"),
    ],
)
def test_data_and_formulas_that_do_not_suit_the_function_are_refused(settings, message):
    with pytest.raises(ModelError, match=message):
        OF_TRIALS._replace(**settings)


def test_mistakes_in_the_code_are_explained():
    with pytest.raises(ModelError, match="NAME_lpdf"):
        emissions.Custom("real f(real y) { return 0; }", {"a": priors.Normal(0, 1)})
    broken = emissions.Custom("real f_lpdf(real y, real a) { return nonsense(y); }", {"a": priors.Normal(0, 1)})
    with pytest.raises(HSMMError, match="nonsense"):
        hs.HSMM(1, emission=broken).log_likelihood(np.arange(3.0), {"a": 0})
