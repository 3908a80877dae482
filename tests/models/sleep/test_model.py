"""The sleep model on simulated wearers, whose states are known, and on public recordings with outside records."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hsmm_stan as hs
from hsmm_stan.errors import DataError, DataWarning, ModelError, ModelWarning
from hsmm_stan.wearables import nights
from tests.models.sleep.conftest import quick
from tests.references import sleep_records
from tests.simulators.sleep_cases import CASES, Wearer, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")
MINUTE = pd.Timedelta(minutes=1)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("regular, 60 s", "regular, 30 s")])
def test_the_nights_of_every_kind_of_wearer_are_found(name):
    frame, truth = simulate(CASES[name], seed=5)
    fit = quick(frame[["activity"]])
    errors = sleep_records.errors(nights(fit, draws=40), truth)
    # These wearers fall asleep as soon as they lie still, and real ones take some minutes, as the model expects.
    assert errors["onset median"] <= 10 and errors["offset median"] <= 10
    state = fit.decode(draws=5)["state"]
    assert (state == frame["state"]).mean() > 0.95
    wrongly_off = (state == "off_wrist") != (frame["state"] == "off_wrist")
    lifeless = (frame["activity"].rolling(300).max() < 5)[::-1].rolling(300, min_periods=1).max()[::-1] > 0
    assert (wrongly_off & ~(lifeless & (frame["state"] == "sleep"))).mean() < 0.005  # Five such hours pass for a table.


def test_the_decoding_is_on_the_index_of_the_data(fit, week):
    frame = week[0].drop(week[0].index[500:600])
    decoded = fit.decode(frame, draws=3)
    assert list(decoded) == ["state", "sleep", "wake", "off_wrist"] and decoded.index.equals(frame.index)
    np.testing.assert_allclose(decoded.iloc[:, 1:].sum(axis=1), 1)
    paths = fit.sample_paths(frame, count=100)
    assert ((paths == "sleep").mean(axis=1) - decoded["sleep"]).abs().mean() < 0.01
    assert fit.score(frame, labels=frame["state"], draws=3).accuracy > 0.97
    assert fit.bouts(draws=3).query("state == 'off_wrist'")["duration"].max() / MINUTE == pytest.approx(960, abs=10)


def test_neither_the_unit_nor_the_clock_nor_a_devices_scores_matter(fit, week):
    frame = week[0].assign(activity=week[0]["activity"] * 1e-3, **{"Sleep/Wake": 1.0}).shift(freq="7h")
    np.testing.assert_allclose(fit.decode(frame, draws=2)["sleep"], fit.decode(draws=2)["sleep"], atol=1e-6)


def test_a_fit_comes_back_whole(fit, week, tmp_path):
    fit.save(tmp_path / "sleep.nc")
    for other in (hs.load(tmp_path / "sleep.nc"), pickle.loads(pickle.dumps(fit)), quick(week[0])):
        assert other.model == hs.SleepHSMM() and other.posterior.equals(fit.posterior)
        pd.testing.assert_frame_equal(nights(other, draws=10), nights(fit, draws=10))


def test_what_needs_one_level_is_left_to_the_day(fit):
    for method in (fit.residuals, fit.dwell_distribution, lambda: fit.decode(method="filtered")):
        with pytest.raises(ModelError, match=r"fit\.day"):
            method()
    assert len(fit.day.forecast("1h", draws=2)) == 12
    for plot in (hs.plots.actogram, hs.plots.series, hs.plots.probabilities):
        assert plot(fit, ax=Figure().subplots()).has_data()


@pytest.mark.parametrize(
    ("name", "worn", "off"), [("temperature", 33.0, 22.0), ("heart_rate", 60.0, np.nan), ("angle", 0.0, 0.0)]
)
def test_other_signals_tell_a_motionless_sleep_from_a_table(name, worn, off):
    frame, _ = simulate(Wearer(days=3, removals=((38, 40), (62, 64))), seed=1)
    asleep, removed = (frame.index.day == day for day in (5, 6))
    asleep, removed = (own & (frame["state"] == "off_wrist") for own in (asleep, removed))
    rng = np.random.default_rng(1)
    signal = (
        worn
        + rng.normal(0, 0.03 if name == "angle" else 0.3, len(frame))
        + (name == "heart_rate") * 15 * (frame["state"] == "wake")
    )
    if name == "angle":  # The sleeper's arm shifts every quarter of an hour, too slowly to be counted.
        signal += 20 * (np.arange(len(frame)) // 15 % 2) * asleep
    state = quick(frame.assign(**{name: signal.mask(removed, off)})).decode(draws=3)["state"]
    assert (state[asleep] == "sleep").mean() > 0.9 and (state[removed] == "off_wrist").mean() > 0.9
    assert (quick(frame).decode(draws=3)["state"][asleep] == "off_wrist").mean() > 0.9


def test_light_counts_against_sleep_in_one_who_sleeps_in_the_dark(week):
    frame = week[0].assign(**{"White Light": np.where(week[0]["state"] == "sleep", 0.0, 200.0)})
    fit, doubtful = quick(frame), slice("2024-03-05 17:00", "2024-03-05 17:39")
    frame.loc[doubtful, "activity"] = np.where(np.arange(40) % 12 == 11, 60, 0)
    lit = fit.decode(frame, draws=3)["sleep"][doubtful].mean()
    frame.loc[doubtful, "White Light"] = 0.0
    assert fit.decode(frame, draws=3)["sleep"][doubtful].mean() > lit + 0.1
    with pytest.warns(DataWarning, match="had 'light'"):
        fit.decode(week[0], draws=1)


def test_a_diary_gives_latency_and_is_flagged_where_it_is_wrong(week, tmp_path):
    frame, truth = week
    diary = pd.DataFrame({"Start": truth["onset"] - 20 * MINUTE, "End": truth["offset"] + 10 * MINUTE})
    diary.iloc[1, 1] -= 150 * MINUTE
    diary.to_csv(tmp_path / "diary.csv", index=False)
    found = nights(fit := quick(frame, diary=tmp_path / "diary.csv"), draws=40)
    with pytest.warns(DataWarning, match=f"found on {found.index[1]:%Y-%m-%d}\\."):
        hs.wearables.sleep_measures(fit, draws=10)
    assert found["disagrees"].tolist() == [False, True, False, False, False, False]
    assert found["latency_minutes"].to_numpy() == pytest.approx(23, abs=4)  # It allows minutes to fall asleep.
    assert abs(found["offset"].iloc[1] - truth["offset"].iloc[1]) < 10 * MINUTE
    hours = (diary["End"] - diary["Start"]).iloc[0] / (60 * MINUTE)
    assert found["efficiency"].iloc[0] == pytest.approx(100 * found["total_sleep_hours"].iloc[0] / hours, abs=0.5)


def test_a_diary_settles_what_movement_leaves_in_doubt():
    frame, _ = simulate(Wearer(days=2, removals=((38, 39),)), seed=1)
    for kind, state in (("nap", "sleep"), ("nowear", "off_wrist")):
        diary = pd.DataFrame({"type": [kind], "start": ["2024-03-05 14:00"], "end": ["2024-03-05 15:00"]})
        assert quick(frame, diary=diary).decode(draws=3).loc["2024-03-05 14:30", state] > 0.9


def test_a_diary_does_not_turn_a_night_on_the_table_into_sleep():
    frame, truth = simulate(Wearer(days=3, removals=((46, 56),)), seed=1)
    diary = pd.DataFrame({"start": ["2024-03-05 22:10"], "end": ["2024-03-06 07:50"]})
    assert len(truth) == 2 and quick(frame, diary=diary).decode(draws=3).loc["2024-03-06 03:00", "off_wrist"] > 0.9


def test_markers_are_used_only_when_asked_for(week):
    frame, truth = week
    bed, rise = (truth["onset"] - 12 * MINUTE).dt.floor("min"), truth["offset"].dt.ceil("min")
    frame = frame.assign(marker=frame.index.isin([*bed, *rise[1:], pd.Timestamp("2024-03-06 18:00")]) * 1.0)
    assert nights(quick(frame), draws=5)["bed_time"].isna().all()
    found = nights(quick(frame, markers=True), draws=20)
    assert found["bed_time"].tolist() == bed.tolist() and found["rise_time"].tolist() == [pd.NaT, *rise[1:]]
    assert not found["disagrees"].any()


def test_labels_teach_it_what_an_awakening_is(tmp_path):
    def night(seed):
        """The scorer counts the three minutes of stillness after any awakening as wake too."""
        frame, truth = simulate(Wearer(days=1, step=30, awakenings=2, stirs=2), seed)
        frame = frame[truth["onset"][0] : truth["offset"][0]]
        awake = (frame["state"] == "wake").rolling(7, min_periods=1).max() > 0
        return frame[["activity"]], awake.map({True: "wake", False: "sleep"})

    frames, labels = zip(*map(night, range(4)), strict=True)
    fit, (new, truth) = quick(list(frames), labels=list(labels)), night(9)
    assert (fit.decode(draws=2)["state"].to_numpy() == pd.concat(labels).to_numpy()).all()
    learned, usual = fit.score(new, truth), quick(new).score(new, truth)
    assert learned.recall["wake"] > usual.recall["wake"] + 0.2 and learned.accuracy > usual.accuracy
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(hs.load(tmp_path / "fit.nc").decode(new), fit.decode(new))
    with pytest.raises(DataError, match="another scale"):
        fit.decode(new.resample("min").sum())


def test_each_recording_has_its_own_start_and_stop(week):
    frame = week[0][["activity"]]
    long = pd.concat({"a": frame, "b": frame}, names=["id"]).reset_index("id")
    fit = quick(long, subject="id", start={"a": "2024-03-09 12:00"}, stop={"b": "2024-03-06 12:00"})
    assert nights(fit, draws=5).index.tolist() == [
        (name, pd.Timestamp(2024, 3, day)) for name, day in (("a", 9), ("a", 10), ("b", 4), ("b", 5))
    ]
    with pytest.raises(DataError, match="tells 2 subjects apart"):
        quick(long)


def test_nights_without_any_movement_are_warned_of(week):
    index = week[0].index
    with pytest.warns(ModelWarning, match="which is unusual"):
        quick(pd.Series(np.random.default_rng(1).gamma(2, 100, len(index)) * (index.hour >= 8), index))


DAY = pd.DataFrame({"start": ["2024-03-04 23:00"], "end": ["2024-03-05 07:00"]})


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda f: f.reset_index(drop=True), {}, "index of times"),
        (lambda f: f.rename(columns={"activity": "x"}), {}, "no 'activity' column"),
        (lambda f: f[::5], {}, "at most a minute"),
        (lambda f: f.assign(activity=f["activity"] - 1), {}, "is negative"),
        (lambda f: f.assign(activity=5), {}, "never changes"),
        (lambda f: f.assign(activity=np.nan), {}, "is missing"),
        (lambda f: f[:3], {}, "only minutes"),
        (lambda f: f, {"markers": True}, "no column 'marker'"),
        (lambda f: f, {"start": "2025-01-01"}, "leave none"),
        (lambda f: f, {"stop": "soon"}, "must be a date"),
        (lambda f: f, {"stop": {"x": "2024-03-05"}}, "names 'x'"),
        (lambda f: f, {"labels": ["REM"] * 10080}, "not one of the states"),
        (lambda f: f, {"diary": DAY.assign(start="soon after 11")}, "such as 2024"),
        (lambda f: f, {"diary": DAY.assign(end="2024-03-04 07:00")}, "no later"),
        (lambda f: f, {"diary": DAY.assign(type="gym")}, "night, nap or nowear"),
        (lambda f: f, {"diary": DAY.replace("2024", "2023", regex=True)}, "No entry"),
        (lambda f: f, {"diary": DAY[["start"]]}, "needs the columns"),
    ],
)
def test_what_does_not_suit_it_is_refused(week, change, options, words):
    with pytest.raises(DataError, match=words):
        quick(change(week[0]), **options)


def test_the_nights_of_a_real_wearer_keep_to_the_markers(shared_data):
    frame = hs.read(shared_data / "devices" / "example_01.AWD")
    table, pressed = nights(quick(frame[["activity"]])), sleep_records.marked_nights(frame)
    # The presses are of going to bed and getting up, so the sleep lies a little within them.
    within = (sleep_records.matched(table, pressed)[list(pressed)] - pressed) / MINUTE * [1, -1]
    assert within.min().min() >= 0 and within.median().max() <= 20 and within.max().max() <= 35
    assert int(sleep_records.errors(table, pressed)["bounds within 15"].split()[0]) >= 8


def test_a_real_watch_that_reads_a_few_counts_on_a_table_is_off_the_wrist(shared_data):
    table = pd.read_csv(shared_data / "studies" / "depresjon.csv.gz").query("subject == 'control_6'")
    index = pd.date_range(table["timestamp"].iloc[0], periods=len(table), freq="min")
    state = quick(table[["activity"]].set_axis(index)).decode(draws=3)["state"]
    assert (state[17 * 1440 :] == "off_wrist").mean() > 0.95 and (state[: 13 * 1440] == "off_wrist").mean() < 0.02
    assert 6 < 24 * (state[: 13 * 1440] == "sleep").mean() < 9
