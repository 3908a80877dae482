import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm_stan as hs
from hsmm_stan.errors import DataWarning, ModelError
from hsmm_stan.wearables.activity_log import PARTS
from hsmm_stan.wearables.bouts import in_bouts
from hsmm_stan.wearables.intensity import GRADIENT_EDGES, gradient
from tests.simulators.given_sleep import activity_log
from tests.simulators.sleep_cases import Wearer, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.ConvergenceWarning")
WHOLE_DAY, TAILS = [*PARTS, "unworn_minutes"], (0.05, 0.95)
# Each day repeats these hours of the clock, in mg. The wearer sleeps from 23:00 to 07:00, but for ten minutes.
ROUTINE = {0: 2, 7: 10, 9: 40, 12: 150, 12.5: 10, 17: 400, 17.25: 60, 19: 10, 23: 2}
EXPECTED = dict(zip(PARTS, (470, 640, 285, 30, 15), strict=True))
MEAN = (480 * 2 + 630 * 10 + 180 * 40 + 105 * 60 + 30 * 150 + 15 * 400) / 1440


def routine(days=4, step="1min", start="2024-03-04 15:00", zone=None):
    first = pd.Timestamp(start)
    ends = [time.tz_localize(zone) for time in (first, first + pd.Timedelta(days=days))]
    times = pd.date_range(*ends, freq=step, inclusive="left")
    hours = times.hour + times.minute / 60
    return pd.Series(np.array(list(ROUTINE.values()), float)[np.digitize(hours, list(ROUTINE)) - 1], times)


def log_of(activity, unit="mg", cut_points=None, off=None, late=(0,)):
    """With the routine's own sleep in the place of a fit. On each path, sleep begins so many minutes ``late``."""
    times = activity.resample("1min").size().index
    minute = ((times.hour * 60 + times.minute - 23 * 60) % 1440).to_numpy()
    period = np.array([(minute >= delay) & (minute < 480) for delay in late])
    off_wrist = off is not None and (times >= off[0]) & (times <= off[1])
    return activity_log(activity, period & ((minute < 360) | (minute >= 370)), period, off_wrist, unit, cut_points)


@pytest.mark.parametrize("step", ["1s", "5s", "15s", "1min"])
@pytest.mark.parametrize(("unit", "scale"), [("mg", 1), ("g", 1000)])
def test_a_known_routine_comes_out_at_any_epoch_and_in_either_unit(step, unit, scale):
    days = log_of(routine(2, step) / scale, unit).days(TAILS)
    expected = EXPECTED | {"unworn_minutes": 0, "minutes_in_mvpa_bouts": 45, "minutes_in_inactive_bouts": 630}
    assert days["valid"].tolist() == [True, True]
    assert days[list(expected)].iloc[0].to_dict() == pytest.approx(expected)
    assert days["mean_acceleration"].iloc[0] == pytest.approx(MEAN)
    # Inactivity ends at 09:00 and at 17:00, and the last minute before sleep has no waking minute to follow it.
    assert days["inactive_fragmentation"].iloc[0] == pytest.approx(2 / 629)
    slope = stats.linregress(np.log([12.5, 37.5, 62.5, 162.5, 412.5]), np.log([1110, 180, 105, 30, 15])).slope
    assert days["intensity_gradient"].iloc[0] == pytest.approx(slope)


def test_counts_are_classed_by_the_minute_whatever_the_step():
    quarters = routine(2, "15s")
    quarters *= quarters.index.second == 15  # A minute's counts all fall in one quarter of it.
    days = log_of(quarters, None, "40,100,400").days(TAILS)
    assert days[list(EXPECTED)].iloc[1].to_dict() == pytest.approx(EXPECTED)
    assert days["mean_activity"].iloc[1] == pytest.approx(MEAN) and "intensity_gradient" not in days


@pytest.mark.parametrize(("start", "change"), [("2024-03-29 15:00", -60), ("2024-10-25 15:00", 60)])
def test_a_day_on_which_the_clocks_change_has_its_own_length(start, change):
    log = log_of(routine(3, "30s", start, "Europe/London"))
    days = log.days(TAILS)
    assert days[WHOLE_DAY].sum(axis=1).tolist() == pytest.approx([1440, 1440 + change, 1440])
    assert days["sleep_minutes"].tolist() == pytest.approx([470, 470 + change, 470])
    assert not days["unworn_minutes"].any()
    assert log.measures(TAILS)["mean"][["light_minutes", "mean_acceleration"]].tolist() == pytest.approx([285, MEAN])


def test_unworn_time_is_counted_as_such_and_filled_from_the_same_hours():
    activity = routine(4, "30s")["2024-03-04 16:00":"2024-03-08 03:59:30"]
    activity = activity.drop(activity["2024-03-05 17:00":"2024-03-05 17:09:30"].index)
    log = log_of(activity, off=("2024-03-05 08:00", "2024-03-05 12:59"))
    days = log.days(TAILS)
    assert days["valid"].tolist() == [True, True, True, False]
    assert days[WHOLE_DAY].sum(axis=1).tolist() == pytest.approx([1440] * 4)
    assert days["unworn_minutes"].tolist() == pytest.approx([360, 10, 0, 660])
    assert days["moderate_minutes"].tolist()[:2] == [0, 30] and days["vigorous_minutes"].tolist()[:2] == [15, 5]
    for name, minutes in (EXPECTED | {"mvpa_minutes": 45}).items():
        assert days[f"{name}_filled"].tolist() == pytest.approx([minutes] * 3 + [np.nan], nan_ok=True)
    assert days["mean_acceleration"].tolist() == pytest.approx([MEAN] * 3 + [np.nan], nan_ok=True)
    means = log.measures(TAILS)["mean"]
    assert means[[*PARTS[1:], "mean_acceleration"]].tolist() == pytest.approx([*list(EXPECTED.values())[1:], MEAN])


def test_hours_that_are_never_worn_are_bridged_if_few_and_otherwise_leave_no_average():
    activity = routine(3)
    charging = log_of(activity.mask(activity.index.hour == 14)).measures(TAILS)
    assert charging["mean"][list(PARTS[1:])].sum() == pytest.approx(1440 - 470)
    assert charging["mean"]["inactive_minutes"] == pytest.approx(640, abs=5)
    working = log_of(activity.mask(activity.index.hour.isin(range(9, 14)))).measures(TAILS)
    assert working["mean"].isna().all() and working["reason"].str.contains("never worn").all()


def test_only_what_depends_on_the_states_has_an_interval():
    measures = log_of(routine(), late=range(21)).measures(TAILS)
    assert measures.loc["inactive_minutes", ["lower", "mean", "upper"]].tolist() == pytest.approx([641, 650, 659])
    assert not measures["sd"][["mvpa_minutes", "mean_acceleration", "intensity_gradient"]].any()


def test_a_path_that_alone_has_the_device_off_does_not_turn_sleep_into_inactivity():
    log = log_of(routine(2), late=(0, 0, 0))
    scored = log.log.scored
    scored.off_wrist[0], scored.asleep[0], scored.period[0] = scored.period[0], False, False
    assert log.days(TAILS)["inactive_minutes"].tolist() == [640, 640]


@pytest.mark.parametrize("a_minute", [1, 2, 4, 12])
@pytest.mark.parametrize(
    ("minutes", "share", "expected"),
    [
        ("0001111111111000", 0.8, "0001111111111000"),
        ("0001111111110000", 1.0, "0000000000000000"),
        ("0011111011111100", 0.8, "0011111111111100"),  # A break of a minute is part of the bout.
        ("0011111101111110", 1.0, "0000000000000000"),
        ("0111111001111110", 0.8, "0000000000000000"),  # A longer one ends it.
        ("1111111111", 0.8, "1111111111"),
        ("111", 0.8, "000"),
    ],
)
def test_bouts_of_ten_minutes(minutes, share, expected, a_minute):
    meets, expected = (np.repeat([digit == "1" for digit in text], a_minute) for text in (minutes, expected))
    assert np.array_equal(in_bouts(meets, 10 * a_minute, share, a_minute), expected)


def test_the_gradient_is_ggirs_on_its_own_example():
    middles = (GRADIENT_EDGES[1:] + GRADIENT_EDGES[:-1]) / 2
    assert gradient(10_000 - 1.5 * middles) == pytest.approx(-0.23, abs=0.005)


@pytest.mark.parametrize("points", [(40, 100), (100, 40, 400), (0, 1, 2), "light", (40, np.nan, 400), 40, {"a": 1}])
def test_bad_cut_points_are_refused(points):
    with pytest.raises(ModelError, match="three increasing values"):
        log_of(routine(1), cut_points=points)


@pytest.fixture(scope="module")
def wrist():
    frame = simulate(Wearer(enmo=True, step=30, removals=((62, 66),), days=3), seed=1)[0]
    enmo = (frame[["activity"]] / 1000).set_axis(["ENMO"], axis=1)
    return frame, hs.SleepHSMM().fit(enmo, chains=1, draws=20, warmup=10, seed=1)


def test_a_fit_of_enmo_in_g_takes_ggirs_cut_points_on_the_days_of_its_sleep(wrist, tmp_path):
    frame, fit = wrist
    fit.save(tmp_path / "fit.nc")
    days, wear = hs.wearables.activity_days(hs.load(tmp_path / "fit.nc")), hs.wearables.days(fit)
    assert days.attrs == {"level": 0.9, "cut_points": (40, 100, 400), "unit": "mg", "epoch_seconds": 30}
    pd.testing.assert_frame_equal(days[["start", "valid"]], wear[["start", "valid"]])
    assert np.allclose(days[WHOLE_DAY].sum(axis=1), 1440)
    assert np.allclose(days["unworn_minutes"], 60 * (24 - wear["worn_hours"]))
    assert np.allclose(days["sleep_minutes"], 60 * wear["sleep_hours"], atol=3)
    true = frame.query("state == 'wake'")["activity"].between(40, 100, "left").sum() / 2
    assert days["light_minutes"].sum() == pytest.approx(true, rel=0.02)
    for points in ((40, 100, 400), (0.04, 0.1, 0.4)):
        pd.testing.assert_frame_equal(hs.wearables.activity_days(fit, cut_points=points), days)
    measures = hs.wearables.activity_measures(fit)
    assert measures["mean"]["light_minutes"] == pytest.approx(days["light_minutes_filled"].mean())


def test_days_may_follow_the_calendar(wrist):
    days = hs.wearables.activity_days(wrist[1], calendar_days=True, draws=5)
    assert (days["start"] == days.index).all() and days["valid"].tolist() == [False, True, True, False]
    assert days["unworn_minutes"].iloc[[0, -1]].tolist() == [720, 720]


def test_cut_points_are_asked_for_and_doubted_but_never_guessed(wrist):
    frame, fit = wrist
    counts = {"a": frame[["activity"]].round(), "b": frame[["activity"]].round()[:3000]}
    with pytest.raises(ModelError, match="Pass cut_points= with three published values"):
        hs.wearables.activity_days(fit, counts, draws=2)
    several = hs.wearables.activity_days(fit, counts, cut_points=(100, 300, np.inf), draws=2)
    assert several.index.names == ["recording", "day"] and not several["vigorous_minutes"].any()
    with pytest.warns(DataWarning, match="never reaches the first cut point"):
        hs.wearables.activity_days(fit, unit="mg", draws=2)
    with pytest.warns(DataWarning, match="Over half of the time"):
        hs.wearables.activity_days(fit, cut_points=(1, 2, 3), draws=2)
    with pytest.warns(DataWarning, match="each step of 30 s is compared with the cut points as it is"):
        hs.wearables.activity_days(fit, frame[["activity"]], cut_points=(40, 100, 400), draws=2)
