"""Apple Health and Fitbit exports."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io import exports, limits, streams

from .exports import fitbit_csv
from .raw_files import START, apple, apple_record, archive, fitbit_day, fitbit_response, tar

pytestmark = pytest.mark.filterwarnings("error")


def steps(start, seconds, count, source="Watch", **options):
    return apple_record("StepCount", start, seconds, count, source, **options)


def folder(path, members):
    for name, content in members.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)
    return path


def test_apple_sums_steps_and_averages_heart_rate(load):
    pulses = [apple_record("HeartRate", at, 0, value) for at, value in ((5, 60), (30, 71), (250, 90))]
    others = [
        apple_record(kind, 0, 60, 99) for kind in ("HeartRateVariabilitySDNN", "RestingHeartRate", "FlightsClimbed")
    ]
    frame = load(apple([steps(0, 10, 7), steps(30, 90, 90), steps(240, 0, 3), *pulses, *others]))
    assert frame.index.equals(pd.date_range("2024-03-04 12:00-05:00", periods=5, freq="min", unit="ns"))
    assert frame["steps"].tolist() == frame["activity"].tolist() == [37, 60, 0, 0, 3] and frame.index.freq == "min"
    np.testing.assert_array_equal(frame["heart_rate"], [65.5, np.nan, np.nan, np.nan, 90])


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ([steps(0, 60, 100, "iPhone"), steps(0, 60, 90)], [90]),
        ([steps(0, 60, 90), steps(60, 60, 100, "iPhone")], [90, 100]),
        ([steps(0, 120, 200, "iPhone"), steps(0, 60, 90)], [90, 100]),
        ([steps(0, 180, 100, "iPhone"), steps(60, 60, 100)], [0, 100, 0]),
        ([steps(0, 60, 50, "App"), steps(0, 60, 100, "iPhone"), steps(60, 60, 5, "App")], [100, 5]),
        ([steps(0, 60, 90), steps(0, 60, 90)], [90]),
    ],
)
def test_apple_counts_no_step_twice(load, records, expected):
    assert load(apple(records))["steps"].tolist() == expected


def test_apple_keeps_every_step_whatever_the_epoch_or_the_pieces(load, monkeypatch):
    monkeypatch.setattr(streams, "PIECE", 1000)
    counts = np.random.default_rng(0).integers(1, 500, 300)
    content = apple([steps(700 * n, 1 + 2 * n, count) for n, count in enumerate(counts)])
    for epoch in ("30s", "7min", "1D"):
        values = load(content, epoch=epoch)["steps"]
        assert values.sum() == counts.sum() and (values % 1 == 0).all() and (values >= 0).all()
    assert values.index[0] == pd.Timestamp("2024-03-04 00:00-05:00")


def test_apple_against_a_count_second_by_second(load):
    rng, records = np.random.default_rng(3), []
    counted, covered = np.zeros(7200), np.zeros(7200, dtype=bool)
    for source in ("Watch", "iPhone", "App"):
        for start, end in np.sort(rng.choice(7200, 40, replace=False)).reshape(-1, 2):
            records.append(steps(int(start), int(end - start), count := int(rng.integers(1, 600)), source))
            if len(free := start + np.flatnonzero(~covered[start:end])):
                counted[free] = min(count / (end - start), max(count - counted[start:end].sum(), 0) / len(free))
            covered[start:end] = True
    values = load(apple(records[::-1]))["steps"]
    first = values.index[0].minute
    np.testing.assert_allclose(values, counted.reshape(-1, 60).sum(axis=1)[first : first + len(values)], atol=1)
    assert values.sum() == round(counted.sum())


def test_apple_days_without_records_are_missing(load):
    values = load(apple([steps(hour * 3600, 60, 10) for hour in (0, 12, 60, 61)]), warns="Most steps", epoch="1h")[
        "steps"
    ]
    assert values.iloc[:13].tolist() == [10, *[0] * 11, 10] and values.iloc[13:60].isna().all()


def test_apple_offsets_and_zones(load):
    content = apple([steps(0, 60, 1), steps(3660, 60, 2, offset="-0400")])
    assert load(content)["steps"].tolist() == [1, 2]
    assert str(load(content, timezone="Europe/Paris").index[0]) == "2024-03-04 18:00:00+01:00"


def test_apple_in_its_archive_and_its_folder(tmp_path):
    members = {
        "apple_health_export/exportación.xml": apple([steps(0, 60, 9)]),
        "apple_health_export/export_cda.xml": b'<?xml version="1.0"?><ClinicalDocument/>',
        "apple_health_export/workout-routes/route.gpx": b"<gpx/>",
    }
    for path in (archive(tmp_path / "export.zip", members, 8), folder(tmp_path / "unpacked", members)):
        assert read(path)["steps"].tolist() == [9]


def test_apple_writes_xml_that_is_not_valid(load):
    content = apple(
        [steps(0, 60, 9).replace("My Watch", "My\x0bWatch > &amp;").replace(" unit=", ' App Name="1" unit=')]
    )
    content = content.replace(b"#REQUIRED\n>", b"#REQUIRED\n<!ELEMENT").replace(b"12:01:00 -", b"12:01:00 PM -")
    assert load(content)["steps"].tolist() == [9]


def test_apple_repairs_and_refusals(load, monkeypatch):
    records = [steps(60 * n, 60, 10) for n in range(200)]
    for extra, words in [
        (steps(0, 86400, 9000, "App"), "9,000 steps in 1 record longer than 3 h"),
        (steps(10**9, 60, 5), "1 stray record"),
        (steps(0, 60, "many"), "1 record without a usable"),
    ]:
        assert load(apple([*records, extra]), warns=words)["steps"].tolist() == [10] * 200
    assert load(apple(records)[:-20], warns="ends early")["steps"].sum() == 2000
    with pytest.raises(DataError, match="defines entities"):
        load(apple(records).replace(b"]>", b'<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'))
    with pytest.raises(DataError, match="Several Apple Health exports"):
        load(apple(records) * 2)
    with pytest.raises(DataError, match="no steps or heart rate"):
        load(apple([apple_record("BodyMass", 0, 0, 70)]))
    monkeypatch.setattr(limits, "MAX_STREAMED_BYTES", 5000)
    with pytest.raises(DataError, match="limit of 5,000 bytes"):
        load(apple(records))


ACCOUNT = {
    "Fitbit/Global Export Data/steps-2024-03-04.json": fitbit_day([0, 12, None, 30]),
    "Fitbit/Global Export Data/steps-2024-03-05.json": fitbit_day([30, 5], start=START + pd.Timedelta("3min")),
    "Fitbit/Global Export Data/heart_rate-2024-03-04.json": fitbit_day([60, 62, 70, 80], 30, heart=True),
    "Fitbit/Global Export Data/calories-2024-03-04.json": fitbit_day([1.2] * 5),
    "Fitbit/Global Export Data/resting_heart_rate-2024-03-04.json": fitbit_day([55]),
}


@pytest.mark.parametrize("pack", [archive, folder])
def test_a_fitbit_account(tmp_path, pack):
    with pytest.warns(DataWarning, match="in UTC"):
        frame = read(path := pack(tmp_path / "export", ACCOUNT))
    assert frame.index.equals(pd.date_range(START, periods=5, freq="min", tz="UTC", unit="ns"))
    np.testing.assert_array_equal(frame["steps"], [0, 12, 0, 30, 5])
    np.testing.assert_array_equal(frame["heart_rate"], [61, 75, np.nan, np.nan, np.nan])
    local = read(path, timezone="America/Chicago", epoch="5min")
    assert str(local.index[0]) == "2024-03-04 06:00:00-06:00" and local[["steps", "heart_rate"]].values.tolist() == [
        [47, 68]
    ]
    profile = {"Fitbit/Your Profile/Profile.csv": b"id,timezone,locale\nA1,Asia/Tokyo,ja_JP\n"}
    assert str(read(pack(tmp_path / "with", ACCOUNT | profile)).index[0]) == "2024-03-04 21:00:00+09:00"


def test_days_of_heart_rate_without_their_steps_are_missing(tmp_path):
    members = {
        "steps-2024-03-04.json": fitbit_day([5]),
        "heart_rate-2024-03-04.json": fitbit_day([60] * 72, 3600, heart=True),
    }
    with pytest.warns(DataWarning, match="Most steps"):
        values = read(folder(tmp_path, members), timezone="UTC", epoch="1h")["steps"]
    assert values.iloc[:13].tolist() == [5, *[0] * 12] and values.iloc[13:].isna().all()


def test_one_fitbit_file_is_steps_only_if_it_says_so(tmp_path, load):
    content = fitbit_day([1, 2])
    folder(tmp_path, {"steps-2024-03-04.json": content})
    assert read(tmp_path / "steps-2024-03-04.json", timezone="UTC")["steps"].tolist() == [1, 2]
    assert load(content, channel="steps", timezone="UTC")["steps"].tolist() == [1, 2]
    assert list(load(fitbit_day([60], heart=True), timezone="UTC")) == ["heart_rate"]
    with pytest.raises(DataError, match="calories and distance alike"):
        load(content)


def test_the_web_api_is_in_local_time(load, tmp_path):
    frame = load(fitbit_response([5, 0, 7], minutes=15))
    assert frame.index.equals(pd.date_range(START, periods=3, freq="15min", unit="ns"))
    assert frame["steps"].tolist() == [5, 0, 7]
    assert str(load(fitbit_response([5]), timezone="Asia/Tokyo").index[0]) == "2024-03-04 12:00:00+09:00"
    late = load(fitbit_response([1, 2, 3], start=pd.Timestamp("2024-03-04 23:59")))["steps"]
    assert late.tolist() == [1, 2, 3] and late.index[-1] == pd.Timestamp("2024-03-05 00:01")
    spring = fitbit_response([1] * 1440, start=pd.Timestamp("2024-03-31"))
    assert load(spring, warns="clocks skipped", timezone="Europe/London")["steps"].tolist() == [1] * 1380
    both = {"steps_2024-03-04.json": fitbit_response([1, 2]), "hr_2024-03-04.json": fitbit_response([60, 70], "heart")}
    assert read(folder(tmp_path / "api", both))[["steps", "heart_rate"]].values.tolist() == [[1, 60], [2, 70]]


def test_fitbit_repairs_and_refusals(load, tmp_path):
    cut = {"Fitbit/Global Export Data/steps-2024-03-06.json": fitbit_day([1, 2])[:-9]}
    with pytest.warns(DataWarning, match="1 damaged file: 'steps-2024-03-06.json'"):
        assert read(folder(tmp_path / "cut", ACCOUNT | cut), timezone="UTC")["steps"].sum() == 47
    people = {f"p{n}/steps-2024-03-0{n}.json": fitbit_day([n], start=START + pd.Timedelta(days=n)) for n in (1, 2)}
    with pytest.raises(DataError, match="several people"):
        read(folder(tmp_path / "study", people))
    with pytest.raises(DataError, match="Request it by its date"):
        load(fitbit_response([1]).replace(b"2024-03-04", b"today"))
    with pytest.raises(DataError, match="no intraday"):
        load(json.dumps({"activities-steps": [{"dateTime": "2024-03-04", "value": "9000"}]}))
    with pytest.raises(DataError, match="counted over 15 min"):
        load(fitbit_response([1, 2], minutes=15), epoch="1min")


def test_a_period_of_a_long_export(load):
    content = apple([steps(day * 86400, 60, day + 1) for day in range(70)])
    whole = partial(load, content, epoch="1h", timezone="America/New_York")
    assert "spans 69 days" in " ".join(whole().attrs["notes"])
    for period, total, hours in [
        ("2024-03-09/2024-03-10", 6 + 7, 47),
        ("2024-04", sum(range(29, 59)), 720),
        ("/2024-03-05 12:00", 1, 24),
        ("2024-05-12/", 70, 14),
    ]:
        part = whole(dates=period)
        assert (part["steps"].sum(), len(part), part.index.freq) == (total, hours, "h")
    for period, words in (("2023", "between 2024-03-04 and 2024-05-12"), ("March", "must be"), ("2024-13", "must be")):
        with pytest.raises(DataError, match=words):
            whole(dates=period)


TAKEOUT = "Takeout/Google Health/Physical Activity_GoogleData"
WALK = [30, 90, None, None, 12, None, 60]


@pytest.mark.parametrize("pack", [archive, folder])
def test_fitbits_csv_is_read_with_the_json_that_it_does_not_cover(tmp_path, pack):
    members = {
        f"{TAKEOUT}/Steps/steps_2024-03-01.csv": fitbit_csv(WALK),
        f"{TAKEOUT}/Steps/steps_2024-04-01.csv": b"no data",
        f"{TAKEOUT}/heart_rate_2024-03-04.csv": fitbit_csv([60, 70], "beats per minute"),
        f"{TAKEOUT}/daily_resting_heart_rate.csv": fitbit_csv([50], "beats per minute"),
        "Takeout/Google Health/Your Profile/Profile.csv": b"id,timezone\n1,Europe/Paris\n",
    }
    frame = read(pack(tmp_path / "csv", members))
    assert frame["steps"].tolist() == [30, 90, 0, 0, 12, 0, 60] and str(frame.index[0]) == "2024-03-04 13:00:00+01:00"
    assert frame["heart_rate"].dropna().tolist() == [60, 70]
    members["Takeout/Google Health/Global Export Data/steps-2024-03-04.json"] = fitbit_day([*WALK, None, 5])
    assert read(pack(tmp_path / "both", members), epoch="5min")["steps"].tolist() == [132, 65]


@pytest.mark.parametrize("origin", ["Charge 6", None])
@pytest.mark.parametrize("separator", [b",", b";"])
def test_one_file_of_fitbits_csv_under_any_name(load, origin, separator):
    content = fitbit_csv(WALK, origin=origin).replace(b",", separator)
    assert load(content, "in UTC")["steps"].tolist() == [30, 90, 0, 0, 12, 0, 60]


@pytest.mark.parametrize("pack", [archive, tar, partial(tar, mode="w")])
def test_a_takeout_under_both_names_and_with_a_file_that_was_saved_again(tmp_path, pack):
    members = {
        "Takeout/Fitbit/steps_2024-02-01.csv": fitbit_csv([3, 4], start="2024-02-29 23:58"),
        "Takeout/Google Health/steps_2024-03-01.csv": fitbit_csv([None, 5], start="2024-03-01"),
        "Takeout/Google Health/steps_2024-04-01.csv": b"timestamp,steps\n01/04/2024 10:00,9\n",
    }
    with pytest.warns(DataWarning, match="Left out 'steps_2024-04-01.csv'"):
        assert read(pack(tmp_path / "takeout", members), timezone="UTC")["steps"].tolist() == [3, 4, 0, 5]


def test_another_tar_archive_is_refused_by_name(tmp_path):
    with pytest.raises(DataError, match="a tar archive"):
        read(tar(tmp_path / "a.tgz", {"a.csv": b"x\n1\n", "b.csv": b"x\n2\n"}))


def test_a_phone_adds_only_the_steps_that_the_tracker_cannot_have_counted(load):
    phone = [("00:00", 33), ("02:00", 8), ("03:18.008", 70), ("30:10", 4), ("30:40", 5), ("31:00", 1)]
    rows = [f"2024-03-04T12:{at}Z,{count},Phone Health Connect" for at, count in phone]
    values = load(fitbit_csv(WALK, more=rows), timezone="UTC")["steps"]
    assert values.tolist() == [30, 90, 8, 0, 12, 0, 60, *[0] * 23, 9, 1]


def test_other_tables_of_steps_stay_tables(load):
    assert load(fitbit_csv([3, 0, None, 0, 5], origin=None)).attrs["format"] == "table"
    daily = "timestamp,beats per minute,data source\n" + "".join(
        f"2024-03-0{n}T00:00:00Z,5{n},App\n" for n in (1, 2, 3)
    )
    assert len(load(daily)) == 3


def test_a_study_of_fitbit_folders_has_a_recording_for_each_and_sees_a_change(tmp_path):
    members = {f"{who}/{kind}_2024-03-01.csv": fitbit_csv(WALK, kind) for who in "ab" for kind in ("steps", "calories")}
    study = folder(tmp_path, members)
    assert (
        exports.recordings_among(study.rglob("*"))
        == exports.recordings_among(study.rglob("*.csv"))
        == [study / "a", study / "b"]
    )
    (study / "b/calories_2024-03-01.csv").unlink()
    assert exports.digest(study / "a") == exports.digest(study / "b")
    (study / "b/steps_2024-03-01.csv").write_bytes(fitbit_csv([1]))
    assert exports.digest(study / "a") != exports.digest(study / "b")
