"""An index of floats or of periods holds times, as one of dates does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import DataError

MODEL = hs.HSMM(2, dwell=hs.dwell.Geometric())
PARAMS = {"mean": [0, 4], "sd": 1, "dwell_mean": [10, 10]}
STEPS = np.r_[0:100, 1080:1130, 1131:1180]  # One gap is of 980 steps, and one is of a single step.
Y = MODEL.simulate(len(STEPS), PARAMS, seed=1)["y"].to_numpy()
WITH_GAPS = pd.Series(Y, STEPS).reindex(range(1180)).to_numpy()


@pytest.mark.parametrize(
    "times",
    [
        STEPS * 0.1,
        STEPS * 1e-7,
        1.7e9 + STEPS * 0.01,
        np.round(1900 + STEPS / 12, 2),
        np.round(STEPS / 4, 1),
        (STEPS / 30).astype("float32"),
        pd.array(STEPS / 3, dtype="Float64"),
        5000 - STEPS * 2.5,
        STEPS + np.random.default_rng(1).uniform(-0.1, 0.1, len(STEPS)),
        pd.period_range("1900-01", periods=1180, freq="M")[STEPS],
    ],
)
def test_absent_rows_are_missing_steps(times):
    y = pd.Series(Y, times)
    data = as_recordings(y)
    assert abs(len(data) - 1180) <= (4 if times[1] == 0.2 else 1) and data.given[-51:-48].tolist() == [
        True,
        False,
        True,
    ]
    assert data.frame(data.values).index.equals(y.index)
    assert MODEL.log_likelihood(y, PARAMS) == pytest.approx(MODEL.log_likelihood(WITH_GAPS, PARAMS))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.cumsum(np.random.default_rng(1).exponential(size=50)), "not a whole number of steps"),
        (np.r_[0:20, 20.5, 21.5:30], "Row 20 .* not a whole number of steps of 1"),
        (np.r_[0.0:20, 19:30], "Row 20 .* not later"),
        (np.r_[0:20, np.nan, 21:30], "Row 20 has no time"),
        (np.r_[0:20, np.inf], "Row 20 has no time"),
        (np.r_[0:20, 1e300], "would make more than"),
    ],
)
def test_times_off_any_grid_are_refused(times, message):
    with pytest.raises(DataError, match=message):
        as_recordings(pd.Series(Y[: len(times)], times))


def test_recordings_share_one_step():
    with pytest.raises(DataError, match=r"steps of 0\.5, but another has steps of 0\.1"):
        as_recordings([pd.Series(Y[:20], np.arange(20) * 0.1), pd.Series(Y[:10], np.arange(10) * 0.5)])
    table = pd.DataFrame({"y": Y, "id": np.where(STEPS < 50, "a", "b")}, STEPS * 0.1)
    assert as_recordings(table[::-1], subject="id").lengths.tolist() == [1130, 50]


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit_ml(pd.Series(Y, pd.Index(np.round(1900 + STEPS / 12, 3), name="year")), seed=1)


def test_results_come_back_on_the_times(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for each in (fit, hs.load(tmp_path / "fit.nc")):
        assert each.decode().index.tolist() == np.round(1900 + STEPS / 12, 3).tolist()
        ahead = each.forecast(120).index
        assert ahead.name == "year" and np.allclose(ahead, 1900 + np.arange(1180, 1300) / 12, atol=0.002, rtol=0)
    assert fit.bouts()["steps"].sum() == 200


def test_held_out_data_keep_their_distance_and_their_step(fit):
    later = pd.Series(Y[:5], 1900 + np.arange(1190, 1195) / 12)
    assert fit.log_score(later) == pytest.approx(fit.log_score(np.r_[np.full(10, np.nan), Y[:5]]))
    with pytest.raises(DataError, match="does not follow the end"):
        fit.log_score(later.set_axis(later.index - 50))
    with pytest.raises(DataError, match="the fitted data have steps of"):
        fit.decode(later.set_axis(np.arange(5.0)))


def test_a_fit_that_was_stored_with_uneven_times_keeps_its_steps():
    uneven = pd.Index(np.random.default_rng(1).exponential(size=len(Y)).cumsum())
    fit = MODEL.fit_ml(Y, seed=1)
    states = fit.decode()["state"].to_numpy()
    fit._data_ = replace(fit._data_, indexes=(uneven,))  # This is what the releases held of such an index.
    assert fit.decode().index.equals(uneven) and fit.forecast(3).index.is_monotonic_increasing
    assert fit.score(labels=states).accuracy == 1
    assert fit.log_score(pd.Series(Y[:5], uneven[-1] + 1 + np.arange(5.0))) == pytest.approx(fit.log_score(Y[:5]))
