"""Rows and cells that could be pooled, or taken for measurements, without anyone noticing."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError
from hsmm_stan.io import limits, read_subjects

from . import raw_files as files

TIMES = pd.date_range("2021-03-01", periods=30, freq="5min", unit="ns")


def joined(*parts):
    return pd.concat(map(pd.DataFrame, parts)).sort_values("time").to_csv(index=False)


def test_subjects_that_overlap_only_briefly(write):
    later = TIMES + pd.Timedelta(minutes=140)
    frames = read_subjects(write(joined({"time": TIMES, "box": 1, "x": 5}, {"time": later, "box": 2, "x": 6})))
    assert {name: list(frame["x"]) for name, frame in frames.items()} == {"1": [5] * 30, "2": [6] * 30}


def test_variables_pooled_in_an_epoch_are_named(load):
    pulse, oxygen = (TIMES + pd.to_timedelta(np.random.default_rng(n).integers(0, 900, 30), "s") for n in (1, 2))
    content = joined({"time": pulse, "what": "pulse", "x": 60}, {"time": oxygen, "what": "oxygen", "x": 97})
    load(content, "differ in 'what'", epoch="1h")


def test_rows_under_a_numeric_code_are_not_averaged_in(load):
    content = joined({"time": TIMES, "src": 0, "x": 100}, {"time": TIMES[[4, 20]], "src": 2, "x": 200})
    assert list(load(content, "left out 2 rows")["x"]) == [100] * 30


@pytest.mark.parametrize(
    ("good", "other", "warns"), [("OK", "NO DATA", "zeros"), (1, 51, "zeros"), ("WAKE", "REST", None)]
)
def test_zeros_under_a_status(load, good, other, warns):
    load(joined({"time": TIMES[:25], "status": good, "x": 4}, {"time": TIMES[25:], "status": other, "x": 0}), warns)


@pytest.mark.parametrize(("form", "warns"), [("({})", "round brackets"), ("{{{}}}", None), ("['{}']", None)])
def test_brackets_are_not_a_minus_in_every_cell(load, form, warns):
    content = joined({"time": TIMES, "x": [form.format(number) for number in range(30)]})
    assert list(load(content, warns)["x"]) == list(range(30))


@pytest.mark.parametrize(
    "name",
    [
        lambda hour: f"{(hour - 1) % 12 + 1} {'AP'[hour // 12]}M",
        lambda hour: f"{hour:02}:00-{hour + 1:02}:00",
        lambda hour: f"{hour:02}-{hour + 1:02}",
        lambda hour: f"{hour}h",
        lambda hour: f"hour_{hour}_steps",
    ],
)
def test_headings_of_wide_tables(load, name):
    days = pd.Index(["2021-03-20", "2021-03-21"], name="date")
    frame = load(pd.DataFrame(np.arange(48).reshape(2, 24), days, map(name, range(24))).to_csv())
    assert frame.index.equals(pd.date_range(days[0], periods=48, freq="h", unit="ns"))
    assert list(frame.iloc[:, 0]) == list(range(48))


def test_a_column_for_each_date_is_pointed_out(load):
    load("time,2021-03-20,2021-03-21\n" + "".join(f"{hour}:00,1,2\n" for hour in range(24)), "each date")


@pytest.mark.parametrize(
    "content", [files.apple([files.apple_record("StepCount", 0, 60, 9)]), files.fitbit_response([4, 5])]
)
def test_steps_are_never_averaged(load, content):
    assert list(load(content, epoch="1h", combine="sum")["steps"]) == [9]
    with pytest.raises(DataError, match="combine='mean'"):
        load(content, epoch="1h", combine="mean")


@pytest.mark.parametrize(("limit", "pack"), [("MAX_ROWS", bytes), ("MAX_CELLS", bytes), ("MAX_ROWS", gzip.compress)])
def test_a_long_table_is_refused_before_it_is_loaded(write, monkeypatch, limit, pack):
    monkeypatch.setattr(limits, limit, 1_000_000 if limit == "MAX_ROWS" else 4_000_000)
    path = write(pack(b"a;b;c\n" + b"1,5;2;3\n" * 3_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="past the limit"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_spellings_of_one_subject(load):
    load(joined({"time": TIMES, "id": ["Zoe\u0308"] + ["Zo\u00eb"] * 29, "x": 1}))
    load(joined({"time": TIMES, "id": ["ANN"] + ["Ann"] * 29, "x": 1}), "nearly alike", subject="Ann")
