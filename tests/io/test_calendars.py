"""Numbered days, whole months, drifting clocks, and zones or starts that stand apart from the times."""

import numpy as np
import pandas as pd
import pytest

from hsmm_stan.errors import DataError
from hsmm_stan.io import change_epoch, read_subjects

HOURS = "".join(f"2022-01-10 {hour}:00,{hour}\n" for hour in range(12, 16))


def by_day(days, clocks=("00:00", "06:00", "12:00", "18:00"), extra=""):
    return "".join(f"{extra}{day},{clock},{n}\n" for day in days for n, clock in enumerate(clocks))


@pytest.mark.parametrize(
    "days", [(1, 2, 4), (30, 1, 3), (7, 1, 3), ("Sat", "Sun", "Tue"), ("Day 8", "Day 9", "Day 11")]
)
def test_numbered_days_are_no_subjects_and_show_an_absent_day(load, days):
    frame = load("day,time,x\n" + by_day(days))
    np.testing.assert_array_equal(frame["x"], [0, 1, 2, 3] * 2 + [np.nan] * 4 + [0, 1, 2, 3])


def test_days_that_turn_at_noon_or_stand_beside_hours(load):
    frame = load("study_day,time,x\n" + by_day((1, 2), ("12:00", "18:00", "00:00", "06:00")))
    assert frame.index.equals(pd.date_range("1970-01-01 12:00", periods=8, freq="6h", unit="ns"))
    frame = load("day,hour,x\n" + by_day((1, 3), range(24)))
    assert (len(frame), frame["x"].count()) == (72, 48)


def test_a_day_typed_only_on_its_first_row(load):
    assert len(load("day,time,x\n1,00:00,1\n,12:00,2\n3,00:00,3\n,12:00,4\n4,00:00,5\n")) == 7


def test_subjects_beside_numbered_days(write):
    frames = read_subjects(write("Kuh,day,time,x\n" + by_day((1, 2, 3), extra="17,") + by_day((1, 2), extra="4,")))
    assert {name: len(frame) for name, frame in frames.items()} == {"17": 12, "4": 8}


@pytest.mark.parametrize(
    ("step", "form"), [("MS", "%Y-%m"), ("MS", "%d/%m/%Y"), ("ME", "%Y-%m-%d"), ("QS", "%Y-%m-%d"), ("YE", "%Y-%m-%d")]
)
def test_whole_months_keep_their_dates(load, step, form):
    dates = pd.date_range("2001-01-01", periods=30, freq=step, unit="ns")
    rows = "".join(f"{date:{form}},{n}\n" for n, date in enumerate(dates) if n != 7)
    frame = load("date,x\n" + rows, day_first=True)
    assert frame.index.equals(dates)
    np.testing.assert_array_equal(frame["x"], np.where(np.arange(30) == 7, np.nan, np.arange(30)))


def test_a_slow_clock_keeps_its_own_step(load):
    times = (pd.Timestamp("2021-01-01") + pd.to_timedelta(60.7 * np.arange(500), "s")).floor("s")
    frame = load(pd.DataFrame({"time": times, "x": 1}).to_csv(index=False))
    assert np.abs((frame.index - times).total_seconds()).max() < 1.5
    assert frame.index.freq.nanos % 10**6 == 0
    assert set(change_epoch(frame["x"], "5min").dropna()) == {1}


@pytest.mark.parametrize(
    ("above", "first"),
    [
        ("Time zone: UTC", "07:00"),
        ("# All timestamps are in UTC", "07:00"),
        ("Timezone,Europe/Berlin", "06:00"),
        ("Time zone: GMT Standard Time", "12:00"),
    ],
)
def test_a_zone_above_the_table(load, above, first):
    assert f"{load(f'{above}{chr(10)}time,x{chr(10)}{HOURS}', timezone='America/New_York').index[0]:%H:%M}" == first


def test_a_column_of_offsets_may_stand_beside_utc(load):
    load("time,x,time_offset\n" + HOURS.replace("\n", ",UTC-0500\n"), "If it is in UTC", timezone="America/New_York")


@pytest.mark.parametrize(("time", "first"), [("UTC_Time", 7), ("UTC_Date", 7), ("LMT_Time", 8)])
def test_a_date_goes_with_the_clock_of_its_own_zone(load, time, first):
    rows = "".join(f"20.01.2022,{hour}:00,20.01.2022,{hour - 4}:00,1\n" for hour in range(12, 16))
    frame = load("UTC_Date,UTC_Time,LMT_Date,LMT_Time,x\n" + rows, time=time, timezone="America/New_York")
    assert frame.index[0].hour == first


@pytest.mark.parametrize(
    "settings",
    [
        "Start Time,10:00:00\nStart Date,2021-03-24\nEpoch Length,00:00:30",
        "Start Date,2021-03-24\nStart Time,10:00:00\nEpoch (s),30",
        "Started 24 March 2021 at 10:00\nIntervall;30 s",
    ],
)
def test_a_start_and_a_step_among_the_settings(load, settings):
    frame = load(settings + "\nact\n" + "5\n6\n" * 10)
    assert frame.index.equals(pd.date_range("2021-03-24 10:00", periods=20, freq="30s", unit="ns"))


@pytest.mark.parametrize("form", ["%Y-%m-%d-%H.%M.%S.%f,", "%d.%m.%Y klo %H.%M,", "%d.%m.%Y,%H.%M"])
def test_dotted_clocks_under_unknown_names(load, form):
    times = pd.date_range("2021-03-20 22:00", periods=20, freq="15min", unit="ns")
    assert load("Pvm,Kellonaika,x\n" + "".join(f"{time:{form}},1\n" for time in times)).index.equals(times)


def test_unreadable_times_are_not_passed_over(load):
    load("when,x\n" + "".join(f"2021_03_20 at {hour}~00,1\n" for hour in range(9)), "looks like times")


def test_a_diary_is_neither_subjects_nor_a_series(load):
    rows = "".join(
        f"{kind},2021-03-{day} {hour}:{day * day % 50:02},2021-03-{day} {hour + 1}:00\n"
        for day in range(13, 20)
        for kind, hour in (("NAP", 10), ("NIGHT", 22))
    )
    with pytest.raises(DataError, match="diary"):
        load("TYPE,START,END\n" + rows)
    assert list(load("TYPE,START,END\n" + rows, time="none")["TYPE"]) == ["NAP", "NIGHT"] * 7
