"""States that the first channel's mean does not tell apart."""

import numpy as np
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from hsmm_stan.errors import ModelWarning
from tests.support import quick_fit

MODEL = hs.HSMM(2, dwell=dwell.Geometric())


def simulated(means, sd=1.0, length=500):
    states = len(means)
    params = {"mean": means, "sd": np.broadcast_to(sd, np.shape(means)), "dwell_mean": 15}
    params["switching"] = (1 - np.eye(states)) / (states - 1)
    return MODEL._replace(states=states).simulate(length, params, seed=1).drop(columns="state")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_later_channel_orders_the_states_where_only_it_separates_them(seed, tmp_path):
    quick_fit(MODEL, simulated([[0, 4], [0, 0]]), chains=4, seed=seed).save(tmp_path / "fit.nc")
    fit = hs.load(tmp_path / "fit.nc")
    assert fit.ordered_by == ("mean of 'y1'",) and "ordered by mean of 'y1'" in repr(fit)
    assert fit.summary()["r_hat"].max() < 1.03
    np.testing.assert_allclose(fit.params["mean"], [[0, 0], [0, 4]], atol=0.25)


def test_the_evidence_does_not_depend_on_which_channel_comes_first():
    y = simulated([[0, 4], [0, 0]])
    fits = [quick_fit(MODEL, y[columns], draws=600) for columns in (["y0", "y1"], ["y1", "y0"])]
    table = hs.compare(fits)
    assert table["reliable"].all() and table["log_bayes_factor"].min() > -0.12
    assert fits[1].ordered_by == ("mean of 'y1'",) and "ordered by" not in repr(fits[1])


def test_ties_in_the_first_channel_are_settled_by_the_second():
    means = [[0, 0], [0, 5], [5, 0], [5, 5]]
    fit = quick_fit(MODEL._replace(states=4), simulated(means, length=800), draws=150)
    assert fit.ordered_by == ("mean of 'y0'", "mean of 'y1'")
    np.testing.assert_allclose(fit.params["mean"], means, atol=0.35)


def test_states_that_differ_only_in_spread_are_ordered_by_it_and_their_names_are_questioned():
    with pytest.warns(ModelWarning, match="ordered by: sd"):
        fit = quick_fit(MODEL._replace(states=["calm", "wild"]), simulated([0, 0], [3, 0.5]))
    np.testing.assert_allclose(fit.params["sd"], [0.5, 3], rtol=0.15)
    assert MODEL.fit_ml(simulated([0, 0], [3, 0.5]), seed=1).ordered_by == ("sd",)


def test_priors_that_tell_tied_states_apart_keep_their_labels():
    emission = emissions.Gaussian(mean=priors.Normal([[0, 4], [0, 0]], 1))
    fit = quick_fit(MODEL._replace(emission=emission), simulated([[0, 4], [0, 0]]))
    assert fit.ordered_by == ("their priors",) and fit.params["mean"][0, 1] == pytest.approx(4, abs=0.3)
