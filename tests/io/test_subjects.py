"""Subjects are told apart whatever their column is called, and one subject's labels and days are left alone."""

import numpy as np
import pandas as pd
import pytest

from hsmm_stan import read
from hsmm_stan.data.identifiers import find_identifier, find_possible_identifier
from hsmm_stan.errors import DataError
from hsmm_stan.io import read_subjects

START = pd.Timestamp("2022-06-01")
OFFSETS = {  # of the second subject's first row, in hours; each later subject is as far behind again
    "together": 0,
    "staggered": 1 / 3,
    "unevenly staggered": 0.1,
    "overlapping": 7.25,
    "in turn": 100,
    "in turn, latest first": -100,
}


def study(column, labels, offset, rows=12):
    rng = np.random.default_rng(0)
    hours = np.concatenate([np.arange(rows) + offset * number for number in range(len(labels))])
    times = START + pd.to_timedelta(hours, unit="h").round("s")
    return pd.DataFrame({"time": times, "speed": rng.gamma(2, 5, len(hours)).round(2), column: np.repeat(labels, rows)})


def assert_split(path, table, column):
    with pytest.raises(DataError, match=f"{table[column].nunique()} subjects"):
        read(path)
    speeds = {name: list(frame["speed"]) for name, frame in read_subjects(path).items()}
    assert speeds == {str(name): list(rows["speed"]) for name, rows in table.groupby(column)}


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize("layout", OFFSETS)
@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("tag-local-identifier", [3, 1, 8]),
        ("Tier", ["K7", "K9", "M2"]),
        ("q", ["Ada", "Bo"]),
        ("argos", [40213, 40977]),
    ],
)
def test_subjects_under_any_name(write, column, labels, layout, by_time):
    table = study(column, labels, OFFSETS[layout])
    table = table.sort_values("time", kind="stable") if by_time else table
    assert_split(write(table.to_csv(index=False)), table, column)


@pytest.mark.parametrize(
    ("column", "labels"), [("eid", [1, 2]), ("DeployID", ["Ada", "Bo"]), ("mouse", [2, 1]), ("q", ["K7", "K9"])]
)
def test_subjects_without_times(write, column, labels):
    table = study(column, labels, 0).drop(columns="time")
    table.insert(0, "trip_id", np.arange(len(table)) // 4)
    assert_split(write(table.to_csv(index=False)), table, column)
    assert find_identifier(table) == column


def test_subjects_at_different_rates_or_tagged_twice(write):
    table = study("q", ["Ada", "Bo"], 0.4, rows=40).drop([row for row in range(40, 80) if row % 4])
    twice = study("tag_id", ["a", "b", "a", "b"], 100)
    assert_split(write(table.sort_values("time").to_csv(index=False)), table, "q")
    assert list(read_subjects(write(twice.to_csv(index=False)))) == ["a", "b"]


def test_the_animal_is_chosen_over_its_group(write):
    table = study("q", ["Ada", "Bo", "Cy", "Di"], 100)
    table.insert(0, "herd", np.repeat(["north", "south"], 24))
    assert_split(write(table.to_csv(index=False)), table, "q")


def test_frames_with_numbers_and_zones():
    table = study("q", [40213.0, 40977.0], 100).set_index("time").tz_localize("Europe/Oslo")
    assert find_identifier(table, table.index) == "q"
    assert find_identifier(table, table.index - table.index[0]) == "q"
    assert find_identifier(table[["speed"]], table.index) is None


@pytest.mark.parametrize("labels", [[1, 2], ["Ada", "Bo"]])
def test_what_the_data_cannot_settle_is_said(load, labels):
    table = study("q", labels, 0).drop(columns="time")
    assert (find_identifier(table), find_possible_identifier(table)) == (None, "q")
    assert len(load(table.to_csv(index=False), warns="pass subject_column='q'")) == 24
    assert len(load(table.to_csv(index=False), subject_column="none")) == 24


def one_subject():
    rng = np.random.default_rng(1)
    times = pd.date_range(START, periods=24 * 8, freq="h")
    day, row = times.day, np.arange(len(times))
    return pd.DataFrame(
        {
            "time": times,
            "speed": rng.gamma(2, 5, len(times)).round(2),
            "tag_id": "K7",
            "Verhalten": np.repeat(rng.choice(["Ruhe", "Gehen", "Fressen"], len(times) // 4), 4),
            "q": rng.choice(["A", "B"], len(times)),
            "pose_id": np.repeat(rng.integers(1, 4, len(times) // 3), 3),
            "day": day,
            "Stunde": times.hour,
            "Wochentag": times.day_name(),
            "condition": np.where(day < 4, "A", "B"),
            "night_id": day + 100,
            "battery": 4100 - day,
            "pulse": 60 + row % 5,
            "PTT": rng.integers(200, 220, len(times)),
            "record_id": row,
            "worn": (day > 1).astype(int),
        }
    )


@pytest.mark.parametrize("kept", ["all", "most", "daytime", "untimed"])
def test_one_subject_is_left_whole(load, kept):
    table = one_subject()
    if kept == "most":
        table = table[np.random.default_rng(2).random(len(table)) < 0.8]
    elif kept == "daytime":
        table = table[table["Stunde"].between(8, 20)]
    elif kept == "untimed":
        table = table.drop(columns="time")
    assert list(load(table.to_csv(index=False))["speed"].dropna()) == list(table["speed"])


def test_a_few_repeated_rows_do_not_make_subjects(load):
    table = one_subject()
    frame = load(pd.concat([table, table.iloc[[5, 6, 90]]]).to_csv(index=False), warns="Dropped 3 rows")
    assert list(frame["speed"]) == list(table["speed"])


def test_a_replaced_sensor_is_one_wearer(load):
    table = study("Transmitter ID", ["8GH86L", "8KA20X"], 102, rows=100)
    assert load(table.to_csv(index=False), warns="subject_column=")["speed"].count() == 200


def glucose(column, main, other, own_column):
    """Forty readings of a sensor, and three rows of another type: between two readings, on one, and near one."""
    minutes = np.r_[np.arange(40) * 5, 21.5, 60, 149]
    table = pd.DataFrame({"time": START + pd.to_timedelta(minutes, unit="min"), column: [main] * 40 + [other] * 3})
    table["glucose"] = [*range(100, 140), *([None] * 3 if own_column else [300] * 3)]
    return table.assign(scan=[None] * 40 + [7, 8, 9]) if own_column else table


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize(
    "shape", [("Event Type", "EGV", "Calibration", False), ("Quelle", "Sensor", "Finger", False), ("q", 0, 1, True)]
)
def test_rows_of_other_types_are_not_averaged_in(load, shape, by_time):
    table = glucose(*shape)
    text = (table.sort_values("time") if by_time else table).to_csv(index=False)
    frame = load(text, warns="left out 3 rows of other types")
    assert (list(frame["glucose"]), frame.index.freq) == (list(range(100, 140)), pd.Timedelta("5min"))
    if "scan" in table:
        assert frame["scan"].reset_index(drop=True).dropna().to_dict() == {4: 7, 12: 8, 30: 9}
    others = load(text, subject_column=shape[0], subject=shape[2], epoch="1h")
    assert others["scan" if "scan" in table else "glucose"].count() == 3


@pytest.mark.parametrize("minute", [21.2, 56.2])
def test_a_calibration_in_a_gap_or_at_the_end(load, minute):
    times = START + pd.to_timedelta([0, 5, 10, 15, 30, 35, 40, 45, 50, 55, minute], unit="min")
    table = pd.DataFrame({"time": times, "Event Type": ["EGV"] * 10 + ["Calibration"], "glucose": range(11)})
    assert list(load(table.to_csv(index=False), warns="other types")["glucose"].dropna()) == list(range(10))


@pytest.mark.filterwarnings("ignore:.*other types")
@pytest.mark.parametrize("column", ["subject", "q"])
def test_types_within_subjects(write, column):
    table = glucose("Event Type", "EGV", "Calibration", False)
    frames = read_subjects(write(pd.concat([table.assign(**{column: name}) for name in "ab"]).to_csv(index=False)))
    assert {name: list(frame["glucose"]) for name, frame in frames.items()} == {
        "a": [*range(100, 140)],
        "b": [*range(100, 140)],
    }


def test_variables_in_one_column_are_not_averaged(load):
    rng = np.random.default_rng(3)
    times = START + pd.to_timedelta(np.sort(rng.integers(0, 86400, 60)), unit="s")
    table = pd.DataFrame({"type": rng.choice(["HeartRate", "StepCount"], 60), "time": times, "value": range(60)})
    with pytest.raises(DataError, match=r"HeartRate.*subject="):
        load(table.to_csv(index=False), epoch="1h")


def test_glucose_beyond_the_range_is_missing(load):
    frame = load("Glucose (mg/dL)\n50\nLow\n60\n390\nHigh\n380\n", warns="beyond the sensor's range")
    np.testing.assert_array_equal(frame.iloc[:, 0], [50, np.nan, 60, 390, np.nan, 380])
