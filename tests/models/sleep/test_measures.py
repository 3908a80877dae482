"""The measures, against the simulated truth, values worked out on paper, and those of other programs."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import wearables
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.sleep.edges import joined
from hsmm_stan.wearables.circadian import dichotomy_index
from tests.simulators.sleep_cases import Wearer, simulate

MINUTE = pd.Timedelta(minutes=1)
INDEX = pd.date_range("2024-03-04", periods=7 * 1440, freq="min")
HOURS = np.asarray(INDEX.hour + INDEX.minute / 60)


def test_each_night_is_measured(fit, week):
    frame, truth = week
    found = wearables.nights(fit, draws=60).query("complete")
    assert found.index.day.tolist() == [4, 5, 6, 8, 9, 10]
    inside = [frame["state"][start:end] for start, end in truth.to_numpy()]
    # This wearer never wakes without moving. Real ones do, so the model allows for some wake that cannot be seen.
    hours = np.array([(own == "sleep").sum() / 60 for own in inside])
    assert found["total_sleep_hours"].between(hours - 0.5, hours).all()
    assert (hours <= found["total_sleep_hours_upper"] + 0.05).all()
    assert found["waso_minutes"].tolist() == pytest.approx([(own == "wake").sum() for own in inside], abs=15)
    spans = (found["offset"] - found["onset"]) / MINUTE
    assert (60 * found["total_sleep_hours"] + found["waso_minutes"]).tolist() == pytest.approx(spans.tolist(), abs=2)
    middle = truth["onset"] + (truth["offset"] - truth["onset"]) / 2
    assert np.abs(found["midpoint"].to_numpy() - middle.to_numpy()).max() < 3 * MINUTE
    assert found["rest_hours"].equals(found["total_sleep_hours"]) and found["latency_minutes"].isna().all()
    assert (found["naps"][:-1] == 1).all() and found["nap_hours"][:-1].between(0.8, 1.8).all()


def test_days_without_enough_wear_are_left_out(fit):
    days = wearables.days(fit)
    assert days.index[~days["valid"]].day.tolist() == [3, 7] and set(days["why_invalid"]) == {"", "too little wear"}
    assert days.loc["2024-03-07", "off_wrist_hours"] == pytest.approx(16, abs=0.2)
    assert wearables.days(fit, valid_day="7h").loc["2024-03-07", "valid"]
    assert not wearables.nights(fit, valid_day="7h", draws=20)["complete"].get("2024-03-07", False)
    with pytest.raises(ModelError, match="valid_day"):
        wearables.days(fit, valid_day=16)


def test_a_night_that_a_gap_cuts_short_is_not_complete(fit, week):
    frame = week[0].copy()
    frame.loc["2024-03-05 05:00":"2024-03-05 09:00", "activity"] = np.nan
    frame.loc["2024-03-06 02:00":"2024-03-06 03:30", "activity"] = np.nan
    found = wearables.nights(fit, frame, draws=20)
    assert found["offset"].iloc[0] <= pd.Timestamp("2024-03-05 05:00") and "gap" in found["why_incomplete"].iloc[0]
    assert found["complete"].tolist()[:3] == [False, False, True]


def test_regularity_and_social_jet_lag(fit):
    frame, truth = simulate(Wearer(nights=((23, 31),) * 4 + ((25, 33),) * 2 + ((23, 31),), awakenings=0), seed=1)
    found = wearables.sleep_measures(fit, frame, draws=40)
    # The first hours belong to a day that is not valid.
    paths, true = (
        (states == "sleep").to_numpy()[4 * 60 :] for states in (fit.sample_paths(frame, count=40), frame["state"])
    )
    on_paths, in_truth = (200 * np.mean(asleep[1440:] == asleep[:-1440]) - 100 for asleep in (paths, true))
    assert found.loc["sleep_regularity_index", "mean"] == pytest.approx(on_paths, abs=1.5)
    assert found.loc["sleep_regularity_index", "upper"] == pytest.approx(in_truth, abs=3)  # It has no awakenings.
    middle = truth["onset"] + (truth["offset"] - truth["onset"]) / 2
    hours = middle.dt.hour + middle.dt.minute / 60
    assert found.loc["midpoint", "mean"] == pytest.approx(hours.mean(), abs=0.05)
    assert found.loc["social_jet_lag", "mean"] == pytest.approx(hours[4:6].mean() - hours.drop([4, 5]).mean(), abs=0.1)
    assert found.loc["midpoint_sd", "mean"] == pytest.approx(60 * hours.std(), abs=3)
    assert found.loc["chronotype", "mean"] == pytest.approx(hours[4:6].mean(), abs=0.3)
    assert np.isnan(found.loc["latency_minutes", "mean"]) and "diary" in found.loc["latency_minutes", "reason"]
    assert 85 < found.loc["dichotomy_index", "mean"] < 100


def test_a_night_over_the_change_of_clocks_keeps_its_length(fit, week):
    frame = week[0].set_axis(pd.date_range("2024-03-29 12:00", periods=len(week[0]), freq="min", tz="Europe/London"))
    plain, changed = (wearables.nights(fit, own, draws=20).iloc[1] for own in (week[0], frame))
    assert changed["total_sleep_hours"] == plain["total_sleep_hours"]
    assert (changed["offset"].hour, changed["onset"].hour) == (plain["offset"].hour + 1, plain["onset"].hour)


@pytest.mark.parametrize(
    ("periods", "expected"),
    [
        ([(0, 200), (250, 400)], [(0, 400)]),
        ([(0, 20), (50, 500)], [(0, 20), (50, 500)]),  # A doze before bed.
        ([(0, 200), (290, 480)], [(0, 480)]),
        ([(0, 200), (330, 700)], [(0, 200), (330, 700)]),
        ([(0, 200), (230, 245), (275, 450)], [(0, 450)]),
    ],
)
def test_which_awakenings_are_bridged(periods, expected):
    assert joined(periods, 60) == expected


def test_the_dichotomy_index_is_as_published():
    assert dichotomy_index(np.array([0, 0, 5, 9]), np.array([1, 5, 30])) == 50
    assert np.isnan(dichotomy_index(np.array([0, 0, 5]), np.array([0, 0, 30])))


def test_the_rhythm_of_a_cosine_and_of_noise():
    found = wearables.rhythm_measures(pd.Series(100 + 60 * np.cos((HOURS - 15) * np.pi / 12), INDEX))["value"]
    expected = {"mesor": 100, "amplitude": 60, "acrophase": 15, "L5_start": 0.5, "M10_start": 10}
    expected |= {"L5": 100 - 60 * np.sinc(5 / 24), "M10": 100 + 60 * np.sinc(10 / 24), "IS": 1}
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=0.02)
    rng = np.random.default_rng(1)
    stays = rng.geometric(np.resize([0.1, 0.04], 2000))
    noise = wearables.rhythm_measures(pd.Series(np.repeat(np.resize([0.0, 9], 2000), stays)[: len(INDEX)], INDEX))
    assert noise["value"][["kRA", "kAR", "IV"]].tolist() == pytest.approx([0.1, 0.04, 1.7], rel=0.25)


@pytest.mark.parametrize("minutes_an_epoch", [1, 15, 60])
def test_stability_and_variability_are_wittings(minutes_an_epoch):
    def measured(hours, spare_epochs=0):
        epochs = np.r_[np.repeat(hours, 60 // minutes_an_epoch), [hours[0]] * spare_epochs]
        times = pd.date_range("2024-01-01", periods=len(epochs), freq=f"{minutes_an_epoch}min")
        return wearables.rhythm_measures(pd.Series(epochs, times))["value"][["IS", "IV"]].tolist()

    days = np.random.default_rng(1).gamma(2, 1 + np.arange(24.0), (5, 24))
    x, total = days.ravel(), ((days - days.mean()) ** 2).sum()
    stability = x.size * ((days.mean(axis=0) - x.mean()) ** 2).sum() / (24 * total)
    variability = x.size * (np.diff(x) ** 2).sum() / ((x.size - 1) * total)
    assert measured(x) == pytest.approx([stability, variability], rel=1e-12)
    assert measured(x, 20 // minutes_an_epoch) == pytest.approx([stability, variability], rel=1e-12)
    assert measured(np.tile(days[0], 7))[0] == pytest.approx(1, abs=1e-12)


def test_the_rhythm_of_a_fit_leaves_out_the_table(fit, week):
    days, frame = wearables.days(fit), week[0]
    valid = days["valid"].to_numpy()[days["start"].searchsorted(frame.index, side="right") - 1]
    expected = wearables.rhythm_measures(frame["activity"].where(valid))["value"]
    assert wearables.rhythm_measures(fit, threshold=0)["value"].tolist() == pytest.approx(expected.tolist(), rel=0.03)


def test_the_rhythm_is_that_of_pyactigraphy(shared_data):
    frame = hs.read(shared_data / "devices" / "example_01.AWD")
    counts, binary = (
        wearables.rhythm_measures(frame, binarize=level, convention="pyactigraphy")["value"] for level in (None, 4)
    )
    assert counts[["IS", "IV", "RA", "kAR"]].tolist() == pytest.approx(
        [0.46561431, 0.7095293, 0.9168632, 0.03376253], abs=1e-8
    )
    assert binary[["IS", "IV", "RA"]].tolist() == pytest.approx([0.52765625, 0.32913525, 0.75765039], abs=1e-8)
    assert wearables.rhythm_measures(frame[: 7 * 1440 + 1]).loc["kRA", "value"] == pytest.approx(0.12337472, abs=1e-8)


def test_the_rules_score_one_movement_as_their_weights_say():
    counts = pd.Series(0.0, INDEX[:30])
    counts.iloc[15] = 1400  # 14 times a weight of 74 or more in 1000 reaches 1.
    assert np.flatnonzero(wearables.cole_kripke(counts) == "wake").tolist() == [14, 15, 16, 19]
    # At the minute itself, 7.601 - 0.065 * 300 / 11 - 0.056 * 122.5 - 0.703 * log(301) is -5.04, and then it is -1.03.
    assert np.flatnonzero(wearables.sadeh(counts) == "wake").tolist() == [15]
    assert np.flatnonzero(wearables.sadeh(counts, threshold=0) == "wake").tolist() == list(range(15, 21))
    halves = pd.Series(np.repeat(counts / 2, 2).to_numpy(), pd.date_range(INDEX[0], periods=60, freq="30s"))
    halves.iloc[0] = np.nan
    scores = wearables.cole_kripke(halves)
    assert pd.isna(scores.iloc[0]) and scores[1::2].tolist() == wearables.cole_kripke(counts).tolist()
    with pytest.raises(DataError, match="scores minutes"):
        wearables.sadeh(counts[::2])
