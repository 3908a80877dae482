import numpy as np
import pytest
from scipy import signal

import hsmm_stan as hs
from hsmm_stan import dwell, emissions
from hsmm_stan.errors import ModelError
from tests.support import quick_fit

MODEL = hs.HSMM(2, dwell=dwell.Poisson(threshold=50))
FRAME = MODEL.simulate(900, {"mean": [0, 9], "sd": 1, "dwell_mean": [30, 20]}, seed=1)


def test_with_all_the_data_it_samples_the_same_posterior_as_nuts():
    y = FRAME["y"] - 7.5 * FRAME["state"]
    nuts, gibbs = (quick_fit(MODEL, y, draws=700, subsample=rate).summary() for rate in (None, 1.0))
    assert ((gibbs["mean"] - nuts["mean"]).abs() < 4 * np.hypot(gibbs["mcse_mean"], nuts["mcse_mean"])).all()
    np.testing.assert_allclose(gibbs["sd"], nuts["sd"], rtol=0.15)


def test_the_automatic_rate_widens_intervals_to_what_autocorrelation_calls_for():
    noise = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=900))
    fit = quick_fit(MODEL, 9 * FRAME["state"] + noise, subsample="auto", draws=400)
    assert fit.subsample == pytest.approx(0.2, abs=0.05)
    needed = np.sqrt(1.8 / 0.2 / FRAME["state"].value_counts().sort_index())
    np.testing.assert_allclose(fit._flat["mean"].std(axis=0), needed, rtol=0.2)
    assert fit.multivariate_psrf() < 1.1
    with pytest.raises(ModelError, match="come from no posterior"):
        fit.evidence()


def test_it_refuses_what_it_cannot_do():
    with pytest.raises(ModelError, match="plain Gaussian"):
        hs.HSMM(2, emission=emissions.StudentT()).fit(FRAME["y"], subsample=0.5)
    with pytest.raises(ModelError, match="share above 0"):
        MODEL.fit(FRAME["y"], subsample=20)
