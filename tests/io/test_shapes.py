"""Tables that are not one row a time: wide ones, lists in cells, and times stated in the header."""

import numpy as np
import pandas as pd
import pytest

from hsmm_stan.errors import DataError
from hsmm_stan.io import pick_column, read_subjects
from hsmm_stan.io.names import listed

from .samples import COUNTS, START, TIMES, biobank

DAYS = {"date": ["2022-06-13", "2022-06-14"]}
HOURS = {"ActivityHour": ["6/13/2022 12:00:00 AM", "6/13/2022 1:00:00 AM"]}


def wide(labels, names):
    """The cells count upwards along the rows."""
    rows = pd.DataFrame(labels)
    cells = pd.DataFrame(np.arange(len(rows) * len(names)).reshape(len(rows), -1) * 3, columns=names)
    return pd.concat([rows, cells], axis=1).to_csv(index=False)


@pytest.mark.parametrize(
    ("labels", "names", "step"),
    [
        (DAYS, [f"MIN{n}" for n in range(1, 1441)], "1min"),
        (DAYS, [f"activity.{n}" for n in range(1, 289)], "5min"),
        (DAYS, [f"h{n:02}" for n in range(24)], "1h"),
        (DAYS, [str(n) for n in range(24)], "1h"),
        (DAYS, [f"{n // 2}:{n % 2 * 30:02}" for n in range(48)], "30min"),
        (DAYS, [f"t{n // 4:02}{n % 4 * 15:02}" for n in range(96)], "15min"),
        ({"who": "K7", **DAYS}, [f"{n:02}:00:00" for n in range(24)], "1h"),
        (HOURS, [f"Steps{n:02}" for n in range(60)], "1min"),
        (HOURS, [f"min_{n}" for n in range(0, 60, 5)], "5min"),
        ({"date": ["2022-06-13"] * 2, "hour": [0, 1]}, [f"m{n}" for n in range(1, 61)], "1min"),
    ],
)
def test_wide_tables_are_unfolded(load, labels, names, step):
    series = load(wide(labels, names)).iloc[:, 0]
    assert list(series.index) == list(pd.date_range("2022-06-13", periods=2 * len(names), freq=step))
    assert list(series) == list(range(0, 6 * len(names), 3))


def test_wide_rows_are_placed_by_their_weekday(write):
    text = wide({"SEQN": [5, 5, 5, 6], "WEEKDAY": [6, 7, 2, 3]}, [f"hour{n}" for n in range(1, 25)])
    frames = read_subjects(write(text))
    np.testing.assert_array_equal(pick_column(frames["5"]) / 3, [*range(48), *[np.nan] * 24, *range(48, 72)])
    assert (frames["6"].index[0], len(frames["6"])) == (pd.Timestamp("1970-01-01"), 24)


def test_two_variables_side_by_side(load):
    frame = load(wide(HOURS, [f"{stem}{n:02}" for stem in ("Steps", "Calories") for n in range(60)]))
    assert (frame.shape, frame.iloc[61].to_dict()) == ((120, 2), {"Steps": 363, "Calories": 543})


def test_numbered_channels_are_not_unfolded(load):
    minutes = {"time": ["2022-06-13 10:00", "2022-06-13 10:01"]}
    assert load(wide(minutes, [f"fly{n}" for n in range(1, 25)])).shape == (2, 24)
    assert load(wide(HOURS, [f"ch{n}" for n in range(32)])).shape == (2, 32)
    assert load(wide(DAYS, [f"cow{n}" for n in range(1, 25)]), warns="If the table is wide").shape == (2, 24)


def test_part_of_a_day_is_refused(load):
    text = wide(DAYS, [f"MIN{n}" for n in range(480, 600)])
    with pytest.raises(DataError, match="wide"):
        load(text)
    assert load(text, time="none").shape == (2, 121)
    with pytest.raises(DataError, match="wide"):
        load(wide(HOURS, [f"Steps{n:02}" for n in range(1, 60)]))


def test_numbers_in_brackets(load):
    frame = load("start,duration,value\n" + "".join(f"{t},[30],[{c}]\n" for t, c in zip(TIMES, COUNTS, strict=True)))
    assert frame.to_dict("list") == {"duration": [30] * 12, "value": COUNTS}
    np.testing.assert_array_equal(load("x\n[1.5]\n[]\n[-2]\n")["x"], [1.5, np.nan, -2])


def test_lists_are_placed_by_their_durations(load):
    text = 'start,duration,value\n2022-06-13 09:00,"[60,120,60]","[61,62,63]"\n2022-06-13 09:04,[60],[64]\n'
    np.testing.assert_array_equal(load(text)["value"], [61, 62, np.nan, 63, 64])
    with pytest.raises(DataError, match="Row 2 lacks a duration"):
        load(text.replace("60,120,60", "60,120"))
    assert load(text.replace("duration", "other"), warns="kept as text")["value"].iloc[0] == "[61,62,63]"


def test_biobank(load):
    frame = load(biobank(), warns="2 rows marked as imputed are missing")
    assert list(frame.index) == list(TIMES)
    np.testing.assert_array_equal(frame["activity"], [*COUNTS[:10], np.nan, np.nan])
    assert load(biobank("2021-03-05 01:02:30"), warns="header ends at").index[0] == START
    dirty = load(biobank().replace("\n0,0\n", "\nabout 0,0\n", 1), warns="Row 2 of column 'acceleration")
    assert list(dirty.index) == list(TIMES)


@pytest.mark.parametrize(
    "header",
    [
        "Start time: 2021-03-04 23:57:00\nEpoch length: 30 s\ncounts",
        "Exported,2021-04-01 10:00\nStart Date,04.03.2021\nStart Time,23:57\nInterval (sec),30\ncounts",
        "# first sample 2021-03-04T23:57:00\n# sampling period = 0.5 min\ncounts",
        "ENMO - 2021-03-04 23:57:00 - 2021-03-05 00:02:30 - sampleRate = 30 seconds",
    ],
)
def test_times_stated_in_the_header(load, header):
    frame = load("\n".join([f"{header},other", *(f"{count},1" for count in COUNTS)]))
    assert (list(frame.index), list(frame.iloc[:, 0])) == (list(TIMES), COUNTS)


def test_a_start_without_a_step(load):
    text = "Start: 2021-03-04 23:57:00\nx\n1\n2\n3\n"
    assert isinstance(load(text, warns="epoch=").index, pd.RangeIndex)
    assert list(load(text, epoch=30).index) == list(TIMES[:3])
    assert isinstance(load(text.replace("Start", "Exported")).index, pd.RangeIndex)


@pytest.mark.parametrize("length", [60, 300])
def test_a_name_that_an_error_offers_is_accepted(length):
    frame = pd.DataFrame({"x" * length: [1.0], "y": [2.0]})
    assert pick_column(frame, listed(frame.columns[:1]).strip("'")).iloc[0] == 1
