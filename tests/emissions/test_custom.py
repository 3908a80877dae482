"""One build of the Stan program serves all of these."""

import numpy as np
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, recursion
from hsmm_stan.errors import HSMMError, ModelError
from tests.emissions.test_channels import CHAIN, every_way
from tests.support import assert_gradient_is_right, assert_recovered, quick_fit

pytestmark = pytest.mark.slow
LOGISTIC = emissions.Custom(
    "real peaked_lpdf(real y, real centre, real width) { return logistic_lpdf(y | centre, width); }",
    {"centre": priors.Normal(0, 10), "width": priors.Gamma(2, 1)},
)
BINOMIAL = emissions.Custom(
    "real of_ten_lpmf(int y, real p) { return binomial_lpmf(y | 10, p); }", {"p": priors.Beta(1, 1)}, support=(0, 10)
)
MODEL = hs.HSMM(2, emission={"a": LOGISTIC, "b": BINOMIAL}, dwell=dwell.Geometric())
PARAMS = {"a_centre": [0, 4], "a_width": [1, 0.5], "b_p": [0.7, 0.2], "dwell_mean": [15, 9]}


@pytest.fixture(scope="module")
def frame():
    return MODEL.simulate(600, PARAMS, seed=1)


def test_density_draws_and_gradient(frame):
    table = stats.logistic.logpdf(frame[["a"]], [0, 4], [1, 0.5]) + stats.binom.logpmf(frame[["b"]], 10, [0.7, 0.2])
    assert every_way(MODEL, frame, PARAMS) == pytest.approx([recursion.log_likelihood(CHAIN, table)] * 3)
    second = frame.query("state == 1")
    assert stats.kstest(second["a"], stats.logistic(4, 0.5).cdf).pvalue > 0.01
    assert second["b"].mean() == pytest.approx(2, abs=0.25)
    assert_gradient_is_right(MODEL, frame[:50], PARAMS)


def test_it_is_recovered_and_everything_works_after_loading(frame, tmp_path):
    quick_fit(MODEL, frame).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    assert_recovered(fit, PARAMS)
    assert (fit.decode(draws=10)["state"] == frame["state"]).mean() > 0.98
    assert min(stats.kstest(column, "norm").pvalue for _, column in fit.residuals(draws=3).items()) > 0.01
    assert fit.evidence().reliable


def test_mistakes_in_the_code_are_explained():
    with pytest.raises(ModelError, match="NAME_lpdf"):
        emissions.Custom("real f(real y) { return 0; }", {"a": priors.Normal(0, 1)})
    broken = emissions.Custom("real f_lpdf(real y, real a) { return nonsense(y); }", {"a": priors.Normal(0, 1)})
    with pytest.raises(HSMMError, match="nonsense"):
        hs.HSMM(1, emission=broken).log_likelihood(np.arange(3.0), {"a": 0})
