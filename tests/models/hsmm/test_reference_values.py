"""Numbers from other programs and from the literature, on real data."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions
from tests.simulators import cases

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The dwell threshold")]

# From a dense matrix and scipy: stationary, uniform, flat, and stationary with three values missing.
LOG_LIKELIHOODS = {
    "geometric": [-1615.703619, -1615.258097, -1615.258097, -1613.426589],
    "Poisson": [-1766.104383, -1768.794234, -1766.601575, -1762.926406],
    "negative binomial": [-1613.993385, -1613.524543, -1614.403727, -1611.741039],
}


@pytest.mark.parametrize("kernel", ["cpp", "stan"])
@pytest.mark.parametrize("family", LOG_LIKELIHOODS)
def test_activity_log_likelihoods(shared_data, family, kernel):
    y, gappy = cases.activity_series(shared_data), cases.activity_series(shared_data, fill=False)
    actual = [
        cases.activity_model(family, y, start=start, kernel=kernel).log_likelihood(series, cases.ACTIVITY_PARAMS)
        for start, series in (("stationary", y), ("uniform", y), ("flat", y), ("stationary", gappy))
    ]
    assert actual == pytest.approx(LOG_LIKELIHOODS[family], abs=1e-5)


@pytest.mark.parametrize(("family", "start", "expected"), cases.ACTIVITY_EVIDENCES)
def test_activity_evidence(shared_data, family, start, expected):
    y = cases.activity_series(shared_data)
    evidence = cases.activity_model(family, y, start=start).fit(y, seed=1).evidence()
    assert evidence.log_evidence == pytest.approx(expected, abs=0.15)
    assert evidence.reliable


@pytest.mark.parametrize(
    ("family", "printed", "ages"), [("geometric", -1629.40, 3), ("negative binomial", -1625.61, 350)]
)
def test_harmonic_evidence_in_the_convention_of_the_paper(shared_data, family, printed, ages):
    y = cases.activity_series(shared_data)
    evidence = cases.activity_model(family, y, start="flat", period=1 / 0.003453).fit(y, seed=1).evidence()
    assert evidence.log_evidence + np.log(ages / 6) == pytest.approx(printed, abs=0.15)


def test_earthquake_maximum_likelihood(shared_data):
    y = pd.read_csv(shared_data / "classic" / "earthquakes.csv")["count"]
    fit = hs.HSMM(3, emission=emissions.Poisson(), dwell=dwell.Geometric()).fit_ml(y, seed=1)
    assert fit.log_likelihood == pytest.approx(-329.4603, abs=1e-4)
    assert fit.params["mean"] == pytest.approx([13.1457, 19.7210, 29.7144], abs=1e-3)
    assert (fit.aic, fit.bic) == pytest.approx((676.92, 700.98), abs=0.01)


def test_muskox_log_likelihood(shared_data):
    y = pd.read_csv(shared_data / "classic" / "muskox.csv")["step"][:1000]
    model = hs.HSMM(3, emission=emissions.Gamma(), dwell=dwell.NegativeBinomial(threshold=[11, 11, 14]))
    params = {
        "mean": np.exp([1.4834465, 4.01667105, 5.72523285]),
        "sd": np.exp([1.14680902, 3.91875011, 5.80374489]),
        "dwell_mean": 1 + np.exp([0.93412213, 0.97844688, 1.71230856]),
        "dwell_shape": np.exp([9.85334179, 3.28333662, 19.17696484]),
        "switching": [[0, 0.686591, 0.313409], [1, 0, 0], [0.821076, 0.178924, 0]],
    }
    assert model.log_likelihood(y, params) == pytest.approx(-4654.764138, abs=1e-5)
    assert model.fit_ml(y, seed=1).log_likelihood > -4654.764138 - 0.01
