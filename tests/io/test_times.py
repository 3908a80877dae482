"""Order, gaps, jitter, clock changes and the spelling of dates."""

import time

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hsmm_stan.errors import DataError

from .samples import CLEAN, awd, table

HEADER, *ROWS = table().splitlines()


def series(stamps, name="time"):
    """A table whose values count its rows."""
    return "\n".join([f"{name},activity", *(f"{stamp},{number}" for number, stamp in enumerate(stamps))])


def test_absent_hours_are_missing_steps(load):
    times = pd.date_range("2021-06-01", periods=288, freq="5min")
    frame = load(series(times.delete(slice(100, 136))))
    assert list(frame.index) == list(times)
    assert list(np.flatnonzero(frame["activity"].isna())) == list(range(100, 136))
    assert "36 steps" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (ROWS[::-1], "reversed"),
        (ROWS[5:] + ROWS[:5], "sorted"),
        (ROWS[:8] + ROWS[5:], "Dropped 3 rows"),
        (ROWS + ROWS, "Dropped 12 rows"),
        (sorted(ROWS + ROWS), "Dropped 12 rows"),
        ([*ROWS, ",5,1"], "without a time"),
    ],
)
def test_repairs(load, rows, warning):
    assert_frame_equal(load("\n".join([HEADER, *rows]), warns=warning), CLEAN)


def test_conflicting_rows_are_averaged_if_few_and_refused_if_many(load):
    assert (
        load("\n".join([HEADER, *ROWS, ROWS[2].replace("340", "360")]), warns="Averaged 1")["activity"].iloc[2] == 350
    )
    times = pd.date_range("2021-06-01", periods=288, freq="5min")
    with pytest.raises(DataError, match="AM and PM"):
        load(series(times.strftime("%Y-%m-%d %I:%M")))


@pytest.mark.parametrize(("step", "jitter"), [("60s", 3), ("30s", 4), ("1s", 0.1), ("5min", 20)])
def test_jitter(load, step, jitter):
    times = pd.date_range("2021-06-01", periods=300, freq=step)
    noise = pd.to_timedelta(np.random.default_rng(1).uniform(-1.2, 1.2, 300) * jitter, unit="s")
    frame = load(series((times + noise).round("s" if jitter > 1 else "ms").delete(slice(50, 60))), warns="nearest step")
    assert list(frame.index) == list(times)
    assert list(frame["activity"].dropna()) == list(range(290))


def test_jitter_with_most_rows_absent(load):
    rng = np.random.default_rng(3)
    steps = np.flatnonzero(rng.random(500) < 0.35)
    seconds = 60 * steps + rng.integers(-5, 6, len(steps))
    frame = load(series(pd.Timestamp("2021-06-01") + pd.to_timedelta(seconds, unit="s")), warns="nearest step")
    assert list(np.flatnonzero(frame["activity"].notna())) == list(steps - steps[0])


def test_rounded_sampling_times(load):
    frame = load(series(np.round(np.arange(900) / 30, 3), "t_s"))
    assert list(frame["activity"]) == list(range(900))
    assert frame.index.freq.nanos == round(1e9 / 30)


def test_seconds_lost_in_a_spreadsheet(load):
    text = table("%Y-%m-%d %H:%M").splitlines()
    assert_frame_equal(load("\n".join(text[:1] + text[2:]), warns="share each time"), CLEAN.iloc[1:])


def test_uneven_times_need_an_epoch(load):
    seconds = np.sort(np.random.default_rng(2).uniform(0, 600, 400))
    text = series(pd.Timestamp("2021-06-01") + pd.to_timedelta(seconds, unit="s"))
    with pytest.raises(DataError, match="epoch="):
        load(text)
    expected = [np.flatnonzero(seconds // 60 == minute).mean() for minute in range(10)]
    np.testing.assert_allclose(load(text, epoch="1min")["activity"], expected)


def test_a_wild_time_is_refused_by_row(load):
    with pytest.raises(DataError, match="between rows 4 and 2"):
        load(table().replace("2021-03-04 23:58:00", "1970-01-01 00:00:00"))


@pytest.fixture(params=["UTC", "America/Los_Angeles", "Australia/Lord_Howe"])
def machine_zone(request, monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone of the process cannot be changed here")
    monkeypatch.setenv("TZ", request.param)
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.usefixtures("machine_zone")
@pytest.mark.parametrize(
    ("zone", "eve"),
    [
        ("Europe/Berlin", "2021-03-27"),
        ("Europe/Berlin", "2021-10-30"),
        ("America/Chicago", "2021-03-13"),
        ("America/Chicago", "2021-11-06"),
    ],
)
def test_clock_changes_leave_elapsed_time(load, zone, eve):
    true = pd.date_range(f"{eve} 22:00", periods=96, freq="5min", tz=zone)
    wall = true.tz_localize(None)
    steady = pd.date_range(wall[0], periods=96, freq="5min")
    for frame, index in [
        (load(series(wall), warns="The clock went"), steady),
        (load(series(wall), warns="clocks changed", timezone=zone), true),
        (load(series(true), warns="offset from UTC"), true),
        (load(series(steady), timezone=zone), true),
    ]:
        assert list(frame.index) == list(index)
        assert list(frame["activity"]) == list(range(96))


def test_repeated_hour_in_a_sorted_file(load):
    wall = pd.date_range("2021-10-30 22:00", periods=96, freq="5min", tz="Europe/London").tz_localize(None)
    header, *rows = series(wall).splitlines()
    frame = load("\n".join([header, *sorted(rows, key=lambda row: row[:19])]), warns="went back")
    assert list(frame["activity"]) == list(range(96))


def test_clock_set_back_by_hand(load):
    times = pd.date_range("2021-06-01", periods=60, freq="5min")
    frame = load(series(times[:30].append(times[30:] - pd.Timedelta("1h"))), warns="went back")
    assert list(frame.index) == list(times)


def test_an_absent_hour_is_a_gap_on_other_days_or_in_utc(load):
    for day, options in (("2021-03-21", {}), ("2021-03-28", {"timezone": "UTC"})):
        times = pd.date_range(day, periods=60, freq="5min")
        assert load(series(times[times.hour != 2]), **options)["activity"].isna().sum() == 12


def test_device_epochs_run_on_through_a_clock_change(load):
    text = awd(code="20", clock="00:30").replace("04-Mar", "28-Mar")
    frame = load(text, timezone="Europe/London")
    assert list(frame.index) == list(pd.date_range("2021-03-28 00:30", periods=12, freq="5min", tz="UTC"))


def test_ambiguous_dates(load):
    text = series(f"03/04/2021 10:0{minute}" for minute in range(5))
    with pytest.raises(DataError, match="day_first"):
        load(text)
    assert load(text, day_first=True).index[0] == pd.Timestamp("2021-04-03 10:00")
    assert load(text, day_first=False).index[0] == pd.Timestamp("2021-03-04 10:00")
    with pytest.raises(DataError, match="day_first=False"):
        load(text.replace("03/04", "13/04"), day_first=False)
    with pytest.raises(DataError, match="day_first"):  # three days, or three months
        load(series(["01/03/2021", "01/04/2021", "01/05/2021"]))


def test_other_spellings_of_time(load):
    times = pd.date_range("1970-01-01 09:00", periods=30, freq="h")
    assert list(load(series(times.strftime("%Y-%m-%d %I:%M,%p"), "time,half")).index) == list(times)
    assert list(load(series(times - pd.Timestamp(0))).index) == list(times)
    assert isinstance(load(series(["2021,6,1"] * 3, "year,month,day")).index, pd.RangeIndex)
    assert isinstance(load(series(["0:30", "0:45", "0:10"], "duration")).index, pd.RangeIndex)


def test_a_restart_off_the_grid_moves_only_later_rows(load):
    times = pd.date_range("2021-06-01", periods=60, freq="min")
    frame = load(series(times[:30].append(times[30:] + pd.Timedelta("20s"))), warns="Moved 30 times")
    assert list(frame.index) == list(times)


def test_a_change_of_epoch_is_reported(load):
    times = pd.date_range("2021-06-01", periods=200, freq="30s")
    assert len(load(series(times[:100:2].append(times[100:])), warns="epoch changed")) == 200


def test_daily_values(load):
    days = pd.date_range("2021-01-05", periods=20)
    assert list(load(series(days.strftime("%d/%m/%Y"), "date")).index) == list(days)


def test_times_without_dates_count_midnights(load):
    times = pd.date_range("1970-01-01 22:00", periods=60, freq="h")
    assert list(load(series(times.strftime("%H:%M"))).index) == list(times)
    assert list(load(series(times.strftime("%H,%M"), "hour,minute")).index) == list(times)


def test_date_with_a_column_of_hours(load):
    times = pd.date_range("2021-06-01 20:00", periods=40, freq="h")
    for spelling, names in (("%Y-%m-%d,%H", "date,hour"), ("%Y,%m,%d,%H", "year,month,day,hour")):
        frame = load(series(times.strftime(spelling), names))
        assert list(frame.index) == list(times)
        assert list(frame["hour"]) == list(times.hour)


@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_times(load, scale):
    frame = load(series([(1_600_000_000 + 30 * n) * scale for n in range(5)], "timestamp"))
    assert list(frame.index) == list(pd.date_range("2020-09-13 12:26:40", periods=5, freq="30s", tz="UTC"))


def test_running_numbers_show_gaps(load):
    text = series([4, 5, 6, 9, 10], "epoch")
    assert load(text).index.equals(pd.RangeIndex(4, 11))
    np.testing.assert_array_equal(load(text)["activity"], [0, 1, 2, np.nan, np.nan, 3, 4])
    assert load(text, epoch=30).index.freq == pd.Timedelta("30s")


def test_two_time_columns_need_a_choice(load):
    text = series((f"2021-06-01 10:0{n},2021-06-01 12:0{n}" for n in range(5)), "sent,received")
    with pytest.raises(DataError, match="time="):
        load(text)
    assert load(text, time="Received").index[0].hour == 12


@pytest.mark.parametrize("rows", [8, 30, 1000])
@pytest.mark.parametrize("hours", [(6, 30), (0.01, 2), (0.5, 1.5)])
def test_no_step_is_invented_for_irregular_times(load, rows, hours):
    elapsed = np.cumsum(np.random.default_rng(4).uniform(*hours, rows))
    text = series((pd.Timestamp("2021-06-01") + pd.to_timedelta(elapsed, unit="h")).round("s"))
    with pytest.raises(DataError, match=r"irregular.*epoch="):
        load(text, timezone="UTC")
    expected = pd.Series(range(rows)).groupby(elapsed // 6).mean()
    warns = "Most steps are missing" if hours[0] == 6 else None
    assert list(load(text, warns, epoch="6h", timezone="UTC")["activity"].dropna()) == list(expected)


def test_irregular_running_numbers(load):
    with pytest.raises(DataError, match=r"irregular.*time='none'"):
        load(series(np.cumsum(np.random.default_rng(5).uniform(1, 5, 40)).round(3)))


def test_late_fixes_and_a_drifting_clock_keep_their_step(load):
    rng = np.random.default_rng(6)
    for seconds in (
        3600 * np.arange(7) + np.array([0, 400, 30, 380, 10, 90, 390]),
        np.cumsum(rng.normal(3600, 100, 500)).round(),
    ):
        frame = load(series(pd.Timestamp("2021-06-01") + pd.to_timedelta(seconds, unit="s")), warns="nearest step")
        assert abs(frame.index.freq.nanos / 3600e9 - 1) < 0.01


def test_events_can_be_added_up(load):
    rows = ["10:02:10,100,", "10:08:20,250,", "10:47:50,300,", "12:20:05,40,7", "12:26:40,2,"]
    text = "\n".join(["time,steps,floors", *(f"2021-06-01 {row}" for row in rows)])
    np.testing.assert_array_equal(load(text, epoch="1h", combine="sum"), [[650, np.nan], [np.nan] * 2, [42, 7]])
    assert load(text, epoch="1h", warns="combine='sum'")["steps"].iloc[2] == 21
    assert load(text, epoch="1h", combine="mean")["steps"].iloc[2] == 21
    for options in ({"combine": "sum"}, {"combine": "max", "epoch": "1h"}):
        with pytest.raises(DataError, match="combine"):
            load(text, **options)


@pytest.mark.parametrize(
    ("names", "spelling"),
    [
        ("timestamp_utc", "%Y-%m-%d %H:%M"),
        ("Time (GMT)", "%Y-%m-%d %H:%M"),
        ("UTCDate,UTCTime", "%Y-%m-%d,%H:%M"),
        ("timestamp,location.long", "%Y-%m-%d %H:%M,7"),
        ("time,timezone", "%Y-%m-%d %H:%M,UTC"),
    ],
)
def test_stamps_known_to_be_utc_are_converted(load, names, spelling):
    times = pd.date_range("2022-03-13 04:00", periods=8, freq="h", tz="UTC")  # New York's clocks change at 07:00
    text = series(times.strftime(spelling), names)
    assert list(load(text, timezone="America/New_York").index) == list(times)
    assert list(load(text).index) == list(times.tz_localize(None))


def test_other_signs_of_the_clock(load):
    times = pd.date_range("2022-01-10 12:00", periods=6, freq="h")
    local = times - pd.Timedelta("5h")
    both = series((f"{a},{b}" for a, b in zip(times, local, strict=True)), "time,time_local")
    for text, options in [
        (both, {}),
        (both, {"time": "time_local"}),
        (series(times).replace("activity\n", "activity\nUTC,counts\n"), {}),
        (series(times + pd.Timedelta("2h"), '"Date Time, GMT+02:00"'), {}),
    ]:
        assert list(load(text, timezone="America/New_York", **options).index.tz_localize(None)) == list(local)


def test_an_absent_hour_in_utc_is_no_clock_change(load):
    times = pd.date_range("2021-03-28", periods=60, freq="5min")
    assert load(series(times[times.hour != 2], "time_utc"))["activity"].isna().sum() == 12


@pytest.mark.parametrize("zone", ["Europe/London", "Australia/Sydney"])
@pytest.mark.parametrize(("suffix", "warns"), [(".%f%z [{}]", None), ("%z[{}]", None), (" {}", "clocks changed")])
def test_a_zone_named_in_the_stamps(load, zone, suffix, warns):
    times = pd.date_range("2022-03-26", periods=240, freq="h", tz=zone)
    text = series(times.strftime("%Y-%m-%d %H:%M:%S" + suffix.format(zone)))
    assert list(map(str, load(text, warns=warns).index)) == list(map(str, times))
    assert str(load(text, warns=warns, timezone="UTC").index[-1]) == str(times[-1].tz_convert("UTC"))


def test_changing_offsets_point_to_the_option(load):
    times = pd.date_range("2022-03-26 22:00", periods=8, freq="h", tz="Europe/London")
    assert load(series(times), warns="timezone=").index[-1].hour == 5
    assert load(series(times), timezone="Europe/London").index[-1].hour == 6


@pytest.mark.parametrize(("start", "step"), [("2022-06-13 22:50", "5min"), ("2022-06-13 01:01:10", "1s")])
@pytest.mark.parametrize(
    ("names", "spelling"),
    [
        ("Data,Ora", "%d/%m/%Y,%H.%M.%S"),
        ("q,Pvm", "%H.%M.%S,%d.%m.%Y"),
        ("Date,Time", "%Y-%m-%d,%I.%M.%S %p"),
        ("Date,Time", "%Y-%m-%d,%H.%M.%S.000"),
        ("date,time", "%Y-%m-%d,%H%M%S"),
        ("time", "%Y-%m-%dT%H.%M.%S"),
    ],
)
def test_clocks_without_colons(load, names, spelling, start, step):
    times = pd.date_range(start, periods=20, freq=step).delete(7)
    assert list(load(series(times.strftime(spelling), names))["activity"].dropna().index) == list(times)


@pytest.mark.parametrize("clock", ["%H.%M", "%Hh%M", "%H%M"])
def test_clocks_without_colons_or_seconds(load, clock):
    times = pd.date_range("2022-06-13 22:00", periods=20, freq="10min")
    assert list(load(series(times.strftime(f"%Y-%m-%d,{clock}"), "date,time")).index) == list(times)


def test_dotted_dates_and_plain_numbers_are_no_clock(load):
    days = pd.date_range("2022-06-01", periods=20)
    assert list(load(series(days.strftime("%d.%m.%y,01.02.03"), "Datum,geboren")).index) == list(days)
    assert list(load(series(days.strftime("2022-01-01,%d.%m.%y"), "visit,Datum")).index) == list(days)
    assert list(load(series(days.strftime("%Y-%m-%d,4%d"), "date,time")).index) == list(days)


def test_decimal_hours_are_no_dotted_clock(load):
    times = pd.date_range("2022-06-13 20:00", periods=20, freq="30min")
    text = series((f"{time.date()},{time.hour + time.minute / 60:.2f}" for time in times), "date,time")
    assert list(load(text).index) == list(times)
