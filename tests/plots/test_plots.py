import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, plots
from tests.support import quick_fit


@pytest.fixture(scope="module")
def fit():
    frame = hs.examples.activity(2).assign(light=lambda frame: np.sin(np.arange(len(frame)) / 40))
    model = hs.HSMM(["rest", "$moderate", "_high"], dwell=dwell.Poisson(formula="light"))
    return quick_fit(model, frame["activity"] ** 0.5, covariates=frame, draws=30, warmup=60)


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close(figure)


def colours_in(ax):
    lines = {to_hex(line.get_color()) for line in ax.lines}
    return lines | {to_hex(colour) for area in ax.collections for colour in area.get_facecolor()}


@pytest.mark.parametrize(
    "plot",
    [
        plots.series,
        plots.probabilities,
        plots.emissions,
        plots.dwell,
        plots.switching,
        plots.actogram,
        plots.daily_profile,
        lambda fit, ax: plots.expected_dwell(fit, "light", ax=ax),
    ],
)
def test_every_state_has_its_colour(fit, plot, ax):
    assert plot(fit, ax=ax) is ax
    assert {to_hex(colour) for colour in plots.state_colours(3)} <= colours_in(ax)


def test_the_series_is_drawn_at_its_times_by_state(fit, ax):
    fit.plot(ax=ax)
    decoded = fit.decode(draws=100)
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), decoded.index[decoded["state"] == "rest"])
    assert len(ax.get_legend().get_texts()) == 3


def test_emission_densities_add_up_to_the_share_that_is_not_a_point_mass(ax):
    model = hs.HSMM(2, emission=emissions.Gaussian(zero_inflated=True), dwell=dwell.Geometric())
    y = model.simulate(800, {"mean": [3, 8], "sd": 1, "zero_probability": [0.6, 0], "dwell_mean": 20}, seed=1)["y"]
    total = plots.emissions(model.fit_ml(y, seed=1), ax=ax).lines[-1]
    assert np.trapezoid(total.get_ydata(), total.get_xdata()) == pytest.approx((y != 0).mean(), abs=0.01)


def test_a_forecast_lies_after_the_data(fit, ax):
    plots.forecast(fit, 6, future_covariates={"light": np.zeros(6)}, ax=ax)
    assert ax.lines[1].get_xdata().min() > ax.lines[0].get_xdata().max()


def test_one_state_of_dwell_is_drawn_over_its_stays(fit, ax):
    stays = fit.bouts().query("state == '_high' and not censored")
    assert plots.dwell(fit, state="_high", ax=ax).patches[0].get_label() == f"{len(stays)} observed stays"


@pytest.mark.parametrize("kind", ["qq", "histogram", "series", "acf"])
def test_residual_plots(fit, kind, ax):
    plots.residuals(fit, kind=kind, ax=ax)
    assert ax.has_data() and "residual" in ax.get_xlabel() + ax.get_ylabel()


def test_an_unreliable_model_is_marked(ax):
    table = pd.DataFrame({"log_bayes_factor": [0, -3], "se": 0.1, "reliable": [True, False]}, index=["a", "b"])
    assert [text.get_text() for text in plots.comparison(table, ax=ax).texts] == ["0.0", "-3.0, unreliable"]
