"""Which move a covariate acts on, how that move is labelled, and how its cycle is drawn."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors, switching

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")


def matrix(up, down):
    return np.array([[1 - up, up], [down, 1 - down]])


def moving_out(y, x, start):
    """The forward algorithm in which each row's covariate governs the move out of that row."""
    matrices = [matrix(expit(-2 + 1.5 * value), expit(-1 - value)) for value in x]
    shares = np.array([0.5, 0.5]) if start == "uniform" else np.linalg.matrix_power(matrices[0], 10_000)[0]
    total = 0.0
    for value, moves in zip(y, matrices, strict=True):
        joint = shares * norm.pdf(value, [0, 2], 1)
        total, shares = total + np.log(joint.sum()), joint / joint.sum() @ moves
    return total


@pytest.mark.parametrize("start", ["uniform", "stationary"])
def test_a_lag_of_one_gives_the_convention_of_hmmtmb(start):
    rng = np.random.default_rng(1)
    y, x = rng.normal(1, 1.5, (2, 40)), rng.normal(size=(2, 40))
    params = {"mean": [0, 2], "sd": 1, "switching_coef": [[[0, 0], [-2, 1.5]], [[-1, -1], [0, 0]]]}

    def ours(formula):
        model = hs.HSMM(2, dwell=dwell.Geometric(), switching=switching.Logit(formula), start=start)
        return model.log_likelihood(list(y), params, covariates=[pd.DataFrame({"x": each}) for each in x])

    theirs = sum(moving_out(*recording, start) for recording in zip(y, x, strict=True))
    assert ours("lag(x, 1)") == pytest.approx(theirs, abs=1e-9) and abs(ours("x") - theirs) > 0.1


@pytest.fixture(scope="module")
def daily():
    wave = "harmonic(hour, 24)"
    model = hs.HSMM(
        2, emission=emissions.Gaussian(formula=wave), dwell=dwell.Geometric(), switching=switching.Logit(wave)
    )
    truth = {
        "mean_coef": [[0, 1, 0], [6, 0, 1]],
        "sd": 1,
        "switching_coef": [[[0] * 3, [-1, 2, 0]], [[-1, -2, 0], [0] * 3]],
    }
    return model.fit_ml(model.simulate(pd.date_range("2024-01-01", periods=800, freq="3h"), truth, seed=1)["y"], seed=1)


def test_a_coefficient_names_its_move_and_keeps_its_index(daily):
    table, term = daily.coefficients(), "harmonic(hour, 24)[cos1]"
    row = table.loc["switching_coef[1]", 0, term]
    assert row["move"] == "0 → 1" and row["mean"] == pytest.approx(2, abs=0.5)
    assert table.loc[("mean_coef", 0, term), "move"] == "" and table.columns[-1] == "move"


@pytest.mark.parametrize("what", [("occupancy",), ("transitions",), ("curve", "mean"), ("curve", "dwell_mean")])
def test_a_cycle_is_drawn_smooth_and_closed(daily, what):
    x, y = getattr(hs.plots, what[0])(daily, *what[1:], "hour").lines[0].get_data()
    plt.close()
    assert (x[0], x[-1]) == (0, 24) and y[-1] == pytest.approx(y[0])
    assert np.abs(np.diff(y, 2)).max() < 0.2 * np.abs(np.diff(y)).max()


def test_the_share_drawn_between_two_steps_is_that_of_a_day_of_steps_through_it(daily):
    odds, shares = daily.params["switching_coef"], np.array([0.5, 0.5])
    for hour in np.tile(np.arange(4, 28, 3), 50):
        terms = [1, np.cos(hour * np.pi / 12), np.sin(hour * np.pi / 12)]
        shares = shares @ matrix(expit(odds[0, 1] @ terms), expit(odds[1, 0] @ terms))
    assert np.interp(1, *hs.plots.occupancy(daily, "hour").lines[0].get_data()) == pytest.approx(shares[0])
    plt.close()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("concentration", [None, 0.0])
def test_angles_that_turn_away_from_a_fixed_mean_are_drawn_without_warnings(concentration):
    rng = np.random.default_rng(1)
    angles, x = rng.vonmises(np.repeat([np.pi, 0] * 5, 30), 4), pd.DataFrame({"x": rng.normal(size=300)})
    family = emissions.VonMises(mean=priors.Fixed(0), formula={"concentration": "x"})
    fit = hs.HSMM(2, emission=family, dwell=dwell.Geometric()).fit_ml(angles, covariates=x, seed=1)
    if concentration is not None:
        fit._values[0, fit._structure.channels.channels[0].slots[0, 1]] = concentration
    for plot in (hs.plots.emissions, hs.plots.residuals, hs.plots.series):
        assert plot(fit).has_data()
    assert hs.plots.curve(fit, "concentration", "x").has_data() and "concentration[0]" in repr(fit)
    plt.close("all")
