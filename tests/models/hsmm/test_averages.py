"""The plain parameter that a summary quotes under a curved term."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, switching
from hsmm_stan.data import as_recordings
from hsmm_stan.predictors.design import Design
from tests.released.release import Release

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")
STEPS = 3000
X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=STEPS), "hour": np.arange(STEPS) / 2 % 24})
CLEAR = {"mean": [0, 8], "sd": 1}
MARKOV, BOWL, DAY = dwell.Geometric(), "x + I(x**2)", "harmonic(hour, 24)"


def fitted(model, truth):
    simulated = model.simulate(STEPS, truth, covariates=X, seed=1)
    return model.fit_ml(simulated["y"], covariates=X, seed=1), simulated["state"].to_numpy()


def both_ways(coefficients):
    return {"switching_coef": [[[0, 0, 0], coefficients], [coefficients, [0, 0, 0]]]}


@pytest.mark.parametrize(
    ("parts", "truth"),
    [
        ({"dwell": MARKOV, "switching": switching.Logit(BOWL)}, both_ways([-4, 0, 1.2])),
        ({"dwell": MARKOV, "switching": switching.Logit(DAY)}, both_ways([-2.5, 3, 0])),
        ({"dwell": dwell.Poisson(formula=DAY)}, {"dwell_coef": [[2, 1.5, 0]] * 2}),
        ({"dwell": dwell.Poisson(formula=DAY, during_stay=True)}, {"dwell_coef": [[2.5, 4, 0]] * 2}),
    ],
)
def test_the_mean_dwell_is_that_of_the_stays_in_the_data(parts, truth):
    fit, path = fitted(hs.HSMM(2, **parts), CLEAR | truth)
    table, begins = fit.summary(), np.r_[True, np.diff(path) != 0]
    for state in (0, 1):
        row, counted = table.loc[f"dwell_mean[{state}]"], (path == state).sum() / (begins & (path == state)).sum()
        assert row["estimate"] == pytest.approx(counted, rel=0.05)
        assert row["lower"] < counted < row["upper"] < 1.4 * counted and 0 < row["sd"] < 0.15 * counted
        assert row["condition"] == "averaged over the stays"
    assert "averaged over the stays" in repr(fit) and table.loc["mean[0]", "condition"] == ""


def test_the_switching_is_that_of_the_moves_in_the_data():
    model = hs.HSMM(3, dwell=dwell.Poisson(), switching=switching.Logit({(0, 2): BOWL}))
    coefficients = np.zeros((3, 3, 3))
    coefficients[0, 2] = -2, 0, 3
    fit, path = fitted(model, {"mean": [0, 8, 16], "sd": 1, "dwell_mean": 3, "switching_coef": coefficients})
    entered = path[1:][(path[:-1] == 0) & (path[1:] != 0)]
    assert fit.summary().loc["switching[0, 2]", "estimate"] == pytest.approx(np.mean(entered == 2), abs=0.005)


def test_an_emission_parameter_is_averaged_over_the_steps():
    model = hs.HSMM(2, emission=emissions.Poisson(formula=DAY), dwell=MARKOV)
    fit, _ = fitted(model, {"mean_coef": [[0, 1.5, 0], [4, 0.5, 0.5]], "dwell_mean": 20})
    by_hour = fit.curve("mean", {"hour": X["hour"].unique()}).pivot(index="hour", columns="state", values="mean")
    quoted = fit.summary().loc[["mean[0]", "mean[1]"]]
    assert quoted["estimate"].tolist() == pytest.approx(by_hour.loc[X["hour"]].mean().tolist())
    assert set(quoted["condition"]) == {"averaged over the steps"}


def test_a_stored_posterior_keeps_its_draws_and_quotes_the_averages():
    fit = Release("0.2.0").fit("formula-log-links")
    x, z = (fit._data_.covariates[name].to_numpy()[fit._data_.averaged] for name in "xz")
    linear = fit.posterior["positive_mean_coef"].to_numpy()[:, :, 0] @ np.array([x**0, np.log1p(x), z**2])
    row = f"positive_mean[{fit.states[0]}]"
    assert fit.summary().loc[row, "mean"] == pytest.approx(np.exp(linear).mean())
    assert fit.params["positive_mean"][0] == pytest.approx(np.exp(linear.mean(axis=-1)).mean())


def test_a_straight_formula_leaves_the_summary_as_it_was():
    fit = Release("0.2.0").fit("formula-dwell")
    assert "condition" not in fit.summary()


@pytest.mark.parametrize(
    ("formula", "curved"),
    [
        *((text, False) for text in ("x", "x + C(g)", "log(hour + 1)", "scale(lag(x, 1))", "x + (1 | g)", "I(x / 10)")),
        *((text, True) for text in (BOWL, DAY, "s(x)", "s(hour, period=24)", "bs(x, df=4)", "x * hour", "C(hour)")),
        *((text, True) for text in ("I(x * x)", "abs(x)", "np.cos(hour) + np.sin(hour)", "hour + log(hour + 1)")),
        ("I(x**2)", True),
    ],
)
def test_which_formulas_are_curved(formula, curved):
    data = as_recordings(X["x"], covariates=X.assign(g=np.resize(list("abc"), STEPS)))
    assert Design.of(formula, data).curved == curved
