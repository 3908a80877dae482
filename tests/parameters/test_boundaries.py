"""A maximum of the likelihood may lie where a positive parameter is zero, so that its raw value runs off."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate
from hsmm_stan.parameters.layout import Layout

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning"),
]


def test_a_positive_value_has_a_log_however_far_its_raw_value_runs():
    layout = Layout(priors=False)
    layout.add([Coordinate("concentration", None, POSITIVE)])
    values = layout.constrain(np.array([[-1e6], [-800], [-600]]))
    assert np.isfinite(np.log(values)).all() and (values[:2] < 1e-290).all() and values[2] == np.exp(-600)


def test_no_warning_of_numpy_leaks_when_the_mean_turn_is_fixed_against_the_data():
    rng = np.random.default_rng(8)
    path = np.repeat(rng.integers(2, size=40), 10)
    track = pd.DataFrame(
        {
            "step": rng.gamma(3, np.take([0.2, 2], path)),
            "angle": rng.vonmises(np.take([3.14, 0], path), np.take([1, 3], path)),
        }
    )
    emission = {"step": emissions.Gamma(), "angle": emissions.VonMises(mean=priors.Fixed(0))}
    fit = hs.HSMM(3, emission=emission, dwell=dwell.Geometric()).fit_ml(track, seed=8)
    assert 0 < fit.params["angle_concentration"][0] < 1e-4  # The slow state turns back, so none at all suits it best.
    assert np.isfinite(fit.summary().iloc[:, 0]).all() and fit._anatomy_() and fit._repr_html_()
    fit.plot()
    hs.plots.emissions(fit)
