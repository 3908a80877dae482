"""Each device format, from files written with known values."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal

from hsmm_stan import read
from hsmm_stan.errors import DataError

from . import samples
from .samples import CLEAN, COUNTS, START, TIMES

WORN = CLEAN["activity"].mask(np.arange(len(COUNTS)) == 3)


@pytest.mark.parametrize("make", [samples.awd, samples.agd, samples.mtn])
def test_counts_and_subject(load, make):
    frame = load(make())
    assert_series_equal(frame["activity"], CLEAN["activity"])
    assert json.loads(json.dumps(frame.attrs))["subject"] == "Anna"


@pytest.mark.parametrize(
    ("serial", "line", "channel", "marker"),
    [
        ("D01", "{count} , 2.50 M", "light", 1),
        ("T44", "{count} , 2,50", "temperature", 0),
        ("S6", "{count},2.5", "sound", 0),
    ],
)
def test_awd_second_channel(load, serial, line, channel, marker):
    frame = load(samples.awd(serial, line=line, clock="11:57:00 PM "))
    assert_series_equal(frame["activity"], CLEAN["activity"])
    assert (set(frame[channel]), set(frame["marker"])) == ({2.5}, {marker})


def test_awd_epoch_codes(load):
    assert load(samples.awd(code="C2")).index.freq == pd.Timedelta("10s")
    with pytest.raises(DataError, match="epoch="):
        load(samples.awd(code="7"))
    assert_series_equal(load(samples.awd(code="7"), epoch="30s")["activity"], CLEAN["activity"])
    with pytest.raises(DataError, match="Row 10"):
        load(samples.awd().replace("340", "3x0"))


@pytest.mark.parametrize(
    "text",
    [
        samples.actiware(),
        samples.actiware(date="%m/%d/%Y"),
        samples.actiware("Zeile,Datum,Zeit,Nicht am Handgelenk,Aktivität,M,Licht,Status", "%d.%m.%Y", "kZ", ",", ";"),
        samples.actiware("Rivi,Pvm,Aika,Irti,Liike,Merkki,Valo,Tila", "%d.%m.%Y", "epäluku", ","),
        '"Line",' + samples.actiware().rpartition('"Line",')[2],
    ],
    ids=["British", "American", "German", "unknown language", "no header block"],
)
def test_actiware(load, text):
    frame = load(text)
    assert_series_equal(frame["activity"], WORN)
    np.testing.assert_array_equal(frame.iloc[:3, 3], [np.nan, 1.5, 1.5])


def test_actiware_without_epochs_or_twice_over(load):
    with pytest.raises(DataError, match="epoch-by-epoch"):
        load(samples.actiware().partition('"---------- Epochs')[0])
    with pytest.raises(DataError, match="Several exports"):
        load(samples.actiware() + "\r\n" + samples.actiware())


def test_actical_with_two_epochs_a_minute(load):
    frame = load(samples.actical(), warns="share each time")
    assert_series_equal(frame["activity"], CLEAN["activity"])
    assert list(frame) == ["activity", "Steps", "Activity Intensity"]


def test_acttrust(load):
    assert_series_equal(load(samples.acttrust(), warns="Moved 1 time")["activity"], WORN)


@pytest.mark.parametrize(
    ("mode", "others", "names"),
    [
        (0, "", []),
        (3, ",1,2", ["steps", "heart_rate"]),
        (13, ",1,2,3", ["axis2", "axis3", "steps"]),
        (44, ",1,2,3", ["axis2", "axis3", "incline"]),
        (48, ",1,2,3,4,5", ["lux", "incline_off", "incline_standing", "incline_sitting", "incline_lying"]),
    ],
)
def test_actilife_modes(load, mode, others, names):
    frame = load(samples.actilife([f"{count}{others}" for count in COUNTS], mode=mode))
    assert_series_equal(frame["activity"], CLEAN["activity"])
    assert frame.iloc[0, 1:].to_dict() == {name: number for number, name in enumerate(names, 1)}


@pytest.mark.parametrize(
    ("date_format", "date"), [("dd/MM/yyyy", "04/03/2021"), ("dd.MM.yyyy", "04.03.2021"), ("yyyy-MM-dd", "2021-03-04")]
)
def test_actilife_date_formats(load, date_format, date):
    assert load(samples.actilife([f"{count},1,2,3" for count in COUNTS], date_format, date)).index[0] == START


@pytest.mark.parametrize(("names", "stamp"), [("Date, Time", "%m/%d/%Y,%H:%M:%S"), ("TimeStamp", "%Y-%m-%dT%H:%M:%SZ")])
def test_actilife_timestamps(load, names, stamp):
    rows = [f"{names}, Axis1,Steps", *(f"{time:{stamp}},{count},1" for time, count in zip(TIMES, COUNTS, strict=True))]
    for text in (samples.actilife(rows), samples.actilife(rows[1:], mode=1)):
        assert_series_equal(load(text)["activity"], CLEAN["activity"])
    assert list(load("\n".join(rows))["activity"]) == COUNTS


def test_actilife_raw_and_dat(load):
    raw = load(samples.actilife(["0.012,-0.98,0.1"] * 9, period="00:00:00", rate="at 100 Hz", mode=12))
    assert (list(raw), raw.index.freq) == (["x", "y", "z"], pd.Timedelta("10ms"))
    lines = ["  ".join(f"{count} 1" for count in (COUNTS * 9)[start : start + 5]) for start in range(0, 108, 5)]
    assert list(load(samples.actilife(lines, mode=1))["activity"]) == COUNTS * 9


def test_actilife_columns_must_fit_the_mode(load):
    with pytest.raises(DataError, match="mode 13"):
        load(samples.actilife(["1,2"] * 5))


def test_agd_is_left_untouched(write):
    content = samples.agd()
    content = content[:18] + b"\2\2" + content[20:]  # in this mode SQLite makes files beside a database that it opens
    path = write(content)
    assert list(read(path)["activity"]) == COUNTS
    assert (path.read_bytes(), list(path.parent.iterdir())) == (content, [path])


@pytest.mark.parametrize("make", [samples.fit, samples.tcx, samples.gpx])
def test_sports_formats_agree(load, make):
    frame = load(make())
    assert list(frame.index) == list(TIMES.tz_localize("UTC"))
    assert list(frame["heart_rate"]) == list(range(100, 112))
    np.testing.assert_allclose(frame["latitude"], 51.5)


def test_fit_cut_short_or_corrupt(load):
    assert list(load(samples.fit()[:-17], warns="ends early")["heart_rate"]) == list(range(100, 110))
    with pytest.raises(DataError, match="damaged"):
        load(samples.fit()[:-4] + b"\1" + samples.fit()[-3:])


def test_xml_entities_are_refused(load):
    with pytest.raises(DataError, match="entities"):
        load(samples.mtn().replace("<motionfile>", '<!DOCTYPE m [<!ENTITY a "Anna">]><motionfile>'))


def test_edf_channels(load):
    frame = load(samples.edf())
    assert list(frame.index) == list(pd.date_range(START, periods=16, freq="250ms"))
    np.testing.assert_allclose(frame["Flow"], np.arange(16), atol=1e-3)
    assert frame.attrs["units"] == {"Flow": "L/s"}
    np.testing.assert_allclose(load(samples.edf(), channel="spo2")["SpO2"], [90, 91, 92, 93], atol=1e-3)
    with pytest.raises(DataError, match="channel= to one of 'Flow', 'SpO2'"):
        load(samples.edf(), channel="ECG")


def test_discontinuous_edf_has_gaps(load):
    frame = load(samples.edf().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+5\x14\x14"))
    np.testing.assert_allclose(frame["Flow"], [*range(12), *[np.nan] * 8, *range(12, 16)], atol=1e-3)


@pytest.mark.parametrize(
    ("date_format", "spelling"),
    [("yy/MM/dd", "%y/%m/%d"), ("yy-MMM-dd", "%y-%b-%d"), ("dd/MM/yy", "%d/%m/%y"), ("M/d/yy", "%m/%d/%y")],
)
def test_actilife_two_digit_years_follow_the_header(load, date_format, spelling):
    day = pd.Timestamp("2011-03-04")  # a date in every order
    assert load(samples.actilife(["1"] * 4, date_format, f"{day:{spelling}}", mode=0)).index[0].date() == day.date()
    rows = ["Date,Time,Axis1", *(f"{day:{spelling}},10:0{minute}:00,1" for minute in range(4))]
    assert load(samples.actilife(rows, date_format, f"{day:{spelling}}")).index[0].date() == day.date()


def test_actilife_year_day_month_is_refused(load):
    with pytest.raises(DataError, match="year, day, month"):
        load(samples.actilife(["1"] * 4, "yyyy/dd/MM", "2011/04/03", mode=0))


@pytest.mark.parametrize("names", [[], ["Accelerometer X,Accelerometer Y,Accelerometer Z"]])
def test_actilife_idle_samples_are_missing(load, names):
    rows = [*names, "0.1,0,0.9", "0,0,1", "0,0,0", "0.000,0.000,0.000", "0,-1,0"]
    expected = [[0.1, 0, 0.9], [0, 0, 1], [np.nan] * 3, [np.nan] * 3, [0, -1, 0]]
    text = samples.actilife(rows, period="00:00:00", rate="at 30 Hz", mode=12)
    for content in [text, "\n".join(rows)] if names else [text]:
        np.testing.assert_array_equal(load(content, warns="2 rows of 0,0,0"), expected)


def test_actilife_counts_of_zero_are_rest(load):
    assert list(load(samples.actilife(["0,0,0", "5,1,1"] * 3, mode=12))["activity"]) == [0, 5] * 3


def test_dam(load):
    frame = load(samples.dam(), warns="row 4, with status 51")
    assert list(frame) == [f"tube_{number}" for number in range(1, 33)]
    np.testing.assert_array_equal(frame, WORN.to_numpy()[:, None] + np.arange(1, 33))
    assert list(frame.index) == list(TIMES)
    assert load(samples.dam(light=1), warns="status 51")["light"].max() == 1


def test_dam_saved_again_with_decimals(load):
    text = re.sub(r"(?<![^\t\n])(\d+)(?=[\t\r])", r"\1.0", samples.dam())
    np.testing.assert_array_equal(load(text, warns="status 51.0")["tube_32"], WORN + 32)


def test_dam_types_of_reading_are_not_mixed(load):
    text = samples.dam(("MT", "CT", "Pn"))
    np.testing.assert_array_equal(load(text, warns="'CT' was read")["tube_1"], WORN + 101)
    np.testing.assert_array_equal(load(text, warns="status 51", channel="Pn")["tube_1"], WORN + 201)
    with pytest.raises(DataError, match="channel="):
        load(samples.dam(("D1", "Pn")))


@pytest.mark.parametrize("start", ["1614902220.000000", "1614902220.00", "2021-03-04 23:57:00"])
@pytest.mark.parametrize(("rate", "name"), [(4, "value"), (64, "bvp"), (1, "heart_rate")])
def test_empatica(load, rate, name, start):
    frame = load(samples.empatica(rate, start=start))
    assert frame.to_dict("list") == {name: COUNTS}
    assert list(frame.index) == list(pd.date_range(START, periods=12, freq=pd.Timedelta(seconds=1 / rate), tz="UTC"))


@pytest.mark.parametrize("start", ["1,614,902,220.0", "1 614 902 220", "1.614902220e+09"])
def test_empatica_saved_again_by_a_spreadsheet(load, start):
    text = "Session 3;\n" + samples.empatica(start=start).replace("\n", ";\n").replace("\n", "\n;\n", 1) + ";\n;\n"
    frame = load(text)
    assert (list(frame["value"]), frame.index[0]) == (COUNTS, START.tz_localize("UTC"))


def test_counts_below_a_date_are_not_empatica(load):
    assert load("2021-03-04 23:57:00\n4\n7\n9\n", warns="Row 1", time="none").attrs["format"] == "table"


def test_empatica_acceleration(load):
    frame = load(samples.empatica(32, 3), timezone="America/New_York")
    np.testing.assert_array_equal(frame[["x", "y", "z"]] * 64, np.add.outer(COUNTS, [0, 1, 2]))
    assert (frame.attrs["units"]["z"], str(frame.index[0])) == ("g", "2021-03-04 18:57:00-05:00")
    with pytest.raises(DataError, match="different starts or rates"):
        load(samples.empatica(32, 3).replace("32.000000,", "4.000000,", 1))


def test_empatica_beats_and_tags(load):
    with pytest.raises(DataError, match=r"heartbeat.*epoch="):
        load(samples.beats())
    frame = load(samples.beats(), epoch="10s")
    np.testing.assert_allclose(frame["ibi"], [0.8, np.nan, 0.6])
    assert frame.index[0] == START.tz_localize("UTC")
    assert list(load(samples.beats(), time="none")["ibi"]) == [0.75, 0.75, 0.9, 0.6]
    for tags in ("1614902230.51\n", "1614902230.51\n1614902399.07\n"):
        with pytest.raises(DataError, match="only times"):
            load(tags)
