"""The errors of maximum-likelihood estimates."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(50, 10, 400), "idle": RNG.normal(size=400)})
Y = 1 + 0.05 * X["x"] + RNG.normal(size=400)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_one_state_has_the_errors_of_least_squares(unit):
    fit = hs.HSMM(1, emission=emissions.Gaussian(formula="x + idle")).fit_ml(Y * unit, covariates=X, seed=1)
    design = np.column_stack([np.ones(400), X])
    estimate, (squares,), *_ = np.linalg.lstsq(design, Y * unit)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 400)
    table = fit.coefficients(level=0.9)
    np.testing.assert_allclose(
        table[["mean", "sd", "upper"]].T, [estimate, errors, estimate + 1.644854 * errors], rtol=1e-3
    )
    assert table["excludes_zero"].tolist() == (np.abs(estimate / errors) > 1.645).tolist() != [True] * 3
    sd = fit.summary().loc["sd[0]"]
    assert (
        sd["sd"] == pytest.approx(sd["estimate"] / np.sqrt(800), rel=1e-3)
        and sd["lower"] < sd["estimate"] < sd["upper"]
    )


def test_a_move_that_never_happens_is_on_a_boundary_and_the_rest_keep_their_errors():
    switching = [[0, 1, 0], [0.5, 0, 0.5], [0.4, 0.6, 0]]
    model = hs.HSMM(3, dwell=dwell.Geometric(), start="uniform")
    frame = model.simulate(900, {"mean": [0, 20, 40], "sd": 1, "dwell_mean": 8, "switching": switching}, seed=1)
    table = model.fit_ml(frame["y"], seed=1).summary()
    edge = table.loc[["switching[0, 1]", "switching[0, 2]"]]
    assert edge[["sd", "lower", "upper"]].isna().all(axis=None) and edge["reason"].str.contains("boundary").all()
    assert table.loc["switching[0, 0]", "reason"] == "fixed by the model"
    moves = frame["state"][frame["state"].diff() != 0]
    out_of_one = moves.shift(-1)[moves == 1].dropna()
    share = (out_of_one == 0).mean()
    assert table.loc["switching[1, 0]", "sd"] == pytest.approx(np.sqrt(share * (1 - share) / len(out_of_one)), rel=1e-3)
    assert table.filter(regex="^(mean|sd|dwell)", axis=0)["sd"].notna().all()


def test_a_shape_that_runs_to_infinity_is_on_a_boundary():
    y = np.tile(np.repeat([0.0, 9], [10, 6]), 20) + np.random.default_rng(1).normal(size=320)
    table = hs.HSMM(2).fit_ml(y, seed=1).summary()
    assert (
        table.loc["dwell_shape[0]", "reason"] == "on a boundary of its range" and table.loc["dwell_mean[0]", "sd"] > 0
    )


def test_collinear_terms_are_not_determined_and_fixed_ones_are_not_counted():
    model = hs.HSMM(1, emission=emissions.Gaussian(formula="x + I(2 * x) + idle", sd=priors.Fixed(1)))
    fit = model.fit_ml(Y, covariates=X, seed=1)
    table = fit.coefficients()
    assert table["sd"].isna().tolist() == [False, True, True, False] and not table["excludes_zero"].iloc[1:3].any()
    assert fit.parameter_count == 4 and fit.summary().loc["sd[0]", "reason"] == "fixed by the model"
