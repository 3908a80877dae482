"""Daily measures of recordings whose states are beyond doubt, against values worked out on paper."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import dwell, wearables
from hsmm_stan.errors import DataError, ModelWarning

INDEX = pd.date_range("2024-05-01 12:00", periods=4 * 144, freq="10min")
HOURS = np.asarray(INDEX.hour + INDEX.minute / 60)


def series(resting, index=INDEX):
    return pd.Series(np.where(resting, 1.0, 9.0) + np.random.default_rng(0).normal(0, 0.2, len(index)), index)


@pytest.fixture(scope="module")
def fit():
    return hs.HSMM(2, dwell=dwell.Geometric()).fit_ml(series((HOURS >= 23) | (HOURS < 7)), seed=1)


def test_a_perfect_rhythm(fit):
    means = wearables.rest_measures(fit, draws=5)["mean"]
    assert means.to_dict() == pytest.approx(
        {"rest_per_day": 8, "centre_of_rest": 3, "stay_at_rest": 47 / 48, "rhythm_index": 1, "dichotomy_index": 100}
    )
    profile = wearables.daily_profile(fit, draws=5).loc[0, "probability"]
    assert profile.tolist() == [float(hour >= 23 or hour < 7) for hour in np.arange(144) / 6]


def test_a_rhythm_that_shifts_and_one_that_is_absent(fit):
    day = np.arange(len(INDEX)) // 144
    shifting = (HOURS - np.where(day % 2, 19, 21)) % 24 < 8  # centred on midnight, with 7 of 8 hours in the ideal block
    measures = wearables.rest_measures(fit, series(shifting), draws=5)["mean"]
    assert measures["rhythm_index"] == pytest.approx(24 / 16 * (7 / 8 - 8 / 24))
    assert (measures["centre_of_rest"] + 12) % 24 == pytest.approx(12)
    absent = day == HOURS // 6
    assert wearables.rest_measures(fit, series(absent), draws=5).loc["rhythm_index", "mean"] == pytest.approx(
        0, abs=1e-9
    )


def test_the_dichotomy_index_counts_rest_above_the_median_of_activity(fit):
    y = series((HOURS >= 23) | (HOURS < 7))
    assert wearables.rest_measures(fit, y, rest=1, draws=5).loc["dichotomy_index", "mean"] == 0


def test_nights_with_awakenings_a_nap_and_a_gap(fit):
    y = series((HOURS >= 23) | (HOURS < 7))
    y["2024-05-02 02:00":"2024-05-02 02:10"] = y["2024-05-02 05:00":"2024-05-02 05:00"] = 9.0
    y["2024-05-02 14:00":"2024-05-02 15:00"] = 1.0
    y["2024-05-04 01:00":"2024-05-04 03:00"] = np.nan
    nights = wearables.nights(fit, y, draws=21)
    assert nights.index.day.tolist() == [1, 2, 3, 4] and nights["complete"].tolist() == [True, True, False, True]
    assert (nights["onset"] - nights.index == pd.Timedelta("23h")).all()
    assert (nights["offset"] - nights.index == pd.Timedelta("31h")).all()
    assert nights["awakenings"].tolist() == [2, 0, 0, 0]
    assert nights.iloc[0][["rest_hours", "awake_hours"]].tolist() == pytest.approx([7.5, 0.5])


def test_a_day_sleeper_has_one_night_a_day(fit):
    nights = wearables.nights(fit, series((HOURS >= 9) & (HOURS < 16)), draws=5).query("complete")
    assert nights["onset"].dt.hour.tolist() == [9] * 3 and nights["rest_hours"].tolist() == pytest.approx([7] * 3)


def test_a_night_that_loses_an_hour_to_the_clocks_is_an_hour_shorter(fit):
    index = pd.date_range("2024-03-29 12:00", periods=3 * 144, freq="10min", tz="Europe/London")
    nights = wearables.nights(fit, series((index.hour >= 23) | (index.hour < 7), index), draws=5)
    assert nights["rest_hours"].tolist() == pytest.approx([8, 7, 8])


def test_doubt_about_the_states_widens_the_intervals():
    frame = hs.examples.activity(4)
    y = frame["activity"] ** 0.5 + np.random.default_rng(0).normal(0, 1.5, len(frame))
    rest = wearables.rest_measures(hs.HSMM(3, dwell=dwell.Geometric()).fit_ml(y, seed=1), level=0.99).loc[
        "rest_per_day"
    ]
    assert rest["lower"] < 24 * (frame["state"] == "rest").mean() < rest["upper"] and rest["sd"] > 0.05


def test_what_has_no_day_is_refused(fit):
    with pytest.raises(DataError, match="time of day"):
        wearables.rest_measures(fit, np.ones(500))
    with pytest.raises(DataError, match="round the clock"):
        wearables.rest_measures(fit, series(HOURS > 18)[:80])


def test_a_long_gap_is_neither_rest_nor_waking_as_in_the_bouts(fit):
    y = series((HOURS >= 23) | (HOURS < 7))
    y["2024-05-02 06:30":"2024-05-02 11:00"] = y["2024-05-04 01:00":"2024-05-04 03:50"] = np.nan
    nights, bouts = wearables.nights(fit, y, draws=41), fit.bouts(y).query("state == 0")
    assert nights["rest_hours"].tolist() == pytest.approx([7.5, 8, 5, 8])
    assert nights["rest_hours"].sum() == pytest.approx(bouts["steps"].sum() / 6)
    assert nights["offset_upper"].iloc[0] == bouts["end"].iloc[0] == pd.Timestamp("2024-05-02 06:30")
    assert nights["complete"].tolist() == [False, True, False, True] and not nights["awakenings"].any()


def test_rest_is_the_lowest_state_wherever_it_stands_in_the_order():
    resting = (HOURS >= 23) | (HOURS < 7)
    emission = hs.emissions.Gaussian(mean=hs.priors.Normal([9, 1], 0.5))
    fit = hs.HSMM(2, emission=emission, dwell=dwell.Geometric(), ordered=False).fit_ml(series(resting), seed=1)
    assert fit.params["mean"][0] > fit.params["mean"][1]
    assert wearables.rest_measures(fit, draws=5).loc["rest_per_day", "mean"] == pytest.approx(8)


def test_rest_is_not_guessed_in_silence_where_a_later_channel_orders_the_states():
    y = pd.DataFrame({"count": np.random.default_rng(1).normal(5, 1, len(INDEX)), "light": series(HOURS < 8)}, INDEX)
    fit = hs.HSMM(2, dwell=dwell.Geometric()).fit_ml(y, seed=1)
    assert fit.ordered_by == ("mean of 'light'",)
    with pytest.warns(ModelWarning, match="'count' is about as low in the states 0 and 1"):
        wearables.nights(fit, draws=5)
    assert wearables.rest_measures(fit, rest=0, draws=5).loc["rest_per_day", "mean"] == pytest.approx(8)
