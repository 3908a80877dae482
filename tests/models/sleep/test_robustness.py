"""What should not change a measure of the night does not, and its intervals hold the truth."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.sleep import learned
from hsmm_stan.wearables import nights, sleep_measures
from tests.models.sleep.conftest import quick
from tests.references.sleep_records import MINUTE, in_spans, walch_nights
from tests.simulators.sleep_cases import Wearer, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")


def waso(fit, *data):
    return nights(fit, *data, draws=60)["waso_minutes"].mean()


def test_an_idle_day_does_not_make_the_night_restless():
    frame, truth = simulate(Wearer(days=4), seed=3)
    by_day = ~in_spans(frame.index, truth)
    idle, busy = (waso(quick(frame["activity"] * np.where(by_day, factor, 1))) for factor in (0.5, 2))
    assert idle == pytest.approx(busy, rel=0.2)


def test_a_given_scale_lets_the_size_of_movement_count(fit, week, tmp_path):
    frame, turn = week[0][["activity"]], fit.scale[0]
    given = quick(frame, scale=turn)
    given.save(tmp_path / "fit.nc")
    assert hs.load(tmp_path / "fit.nc").scale[0] == turn and waso(given) == waso(fit) == waso(fit, 4 * frame)
    assert waso(given, 4 * frame) > 1.5 * waso(given)
    with pytest.raises(DataError, match="another scale"):
        given.decode(frame.resample("30s").ffill())
    with pytest.raises(ModelError, match="scale"):
        quick(frame, scale=0)


def test_a_fit_keeps_the_numbers_that_it_was_made_with(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")
    before = nights(fit, draws=10)
    monkeypatch.setattr(learned, "numbers", dict)
    pd.testing.assert_frame_equal(nights(hs.load(tmp_path / "fit.nc"), draws=10), before)


def test_the_width_of_an_interval_does_not_depend_on_the_seed(fit):
    uppers = [nights(fit, seed=seed)["waso_minutes_upper"].mean() for seed in range(4)]
    assert max(uppers) < 1.2 * min(uppers)


def test_a_long_sleepers_nights_are_kept_and_marked_and_their_mean_is_the_listed_one():
    frame, truth = simulate(Wearer(nights=((22, 32), (17.5, 34.8)), days=6), seed=1)
    means = []
    for seed in (1, 2):
        table = nights(fit := quick(frame, seed=seed), draws=60).query("complete")
        assert table["long"].tolist() == (truth["offset"] - truth["onset"] > 16 * 60 * MINUTE).tolist()
        means.append(sleep_measures(fit, draws=60).loc["total_sleep_hours", "mean"])
        assert means[-1] == pytest.approx(table["total_sleep_hours"].mean())
    assert table["long"].any() and means[0] == pytest.approx(means[1], abs=0.1)


@pytest.mark.parametrize("onset", [25, 28, 33])
def test_free_nights_are_those_before_free_days_however_late_they_begin(fit, onset):
    usual, late = (onset, onset + 7), (onset + 2, onset + 9)
    frame, truth = simulate(Wearer(nights=(usual,) * 4 + (late,) * 2 + (usual,), days=9), seed=1)
    middle = truth["onset"] + (truth["offset"] - truth["onset"]) / 2
    hours, free = middle.dt.hour + middle.dt.minute / 60, middle.dt.day_of_week >= 5
    lag = sleep_measures(fit, frame, draws=20).loc["social_jet_lag", "mean"]
    assert lag == pytest.approx(hours[free].mean() - hours[~free].mean(), abs=0.25)


def test_a_short_recording_with_an_evening_and_a_morning_is_not_all_night():
    frame, truth = simulate(Wearer(days=1), seed=1)
    night = nights(quick(frame["2024-03-04 20:00":"2024-03-05 09:00"]), draws=40).iloc[0]
    assert night["onset"] - truth["onset"][0] < 15 * MINUTE and night["onset"] > truth["onset"][0] - 15 * MINUTE
    assert abs(night["offset"] - truth["offset"][0]) < 15 * MINUTE


def test_the_intervals_hold_the_total_sleep_of_polysomnography(shared_data):
    """These nights taught the model. `benchmarks.accuracy.sleep_left_out` scores each without its own lesson."""
    held, widths = [], []
    for night in walch_nights(shared_data)[::2]:
        row = nights(quick(night[["activity"]].set_axis(pd.Timestamp("2019-01-01 23:00") + night.index))).iloc[0]
        lower, upper = row[["total_sleep_hours_lower", "total_sleep_hours_upper"]]
        held.append(lower <= (night["label"] == "sleep").sum() / 120 <= upper)
        widths.append(upper - lower)
    assert np.mean(held) >= 0.75 and np.median(widths) < 2
