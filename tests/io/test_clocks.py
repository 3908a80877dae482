"""Clocks that are set back or hard to find, ids that are no subjects, and names that span several rows."""

import numpy as np
import pandas as pd
import pytest

from hsmm_stan.errors import DataError

TIMES = pd.date_range("2024-06-03 12:00", periods=400, freq="5min", unit="ns")


def shifted(*moves):
    """Rising values on a clock that is moved by so many hours from each row on."""
    hours = sum(size * (np.arange(len(TIMES)) >= row) for row, size in moves)
    return pd.DataFrame({"time": TIMES + pd.to_timedelta(hours, "h"), "x": range(len(TIMES))}).to_csv(index=False)


@pytest.mark.parametrize("moves", [[(200, -6)], [(200, -5.5)], [(100, -3), (300, 3)], [(100, 8), (300, -8)]])
def test_a_journey_is_kept_on_the_first_clock(load, moves):
    back = next(row for row, size in moves if size < 0)
    frame = load(shifted(*moves), warns=f"clock was set back by .* at row {back + 2}")
    assert frame.index.equals(TIMES) and frame["x"].tolist() == list(range(len(TIMES)))


@pytest.mark.parametrize("hours", [-24 * 33, -24 * 9000, -15, -2.2])
def test_a_reset_is_refused_with_its_row(load, hours):
    with pytest.raises(DataError, match=r"clock goes back at row 302.*reset.*time='none'"):
        load(shifted((300, hours)))
    assert load(shifted((300, hours)), time="none", epoch="5min")["x"].tolist() == list(range(len(TIMES)))


def test_parts_in_the_wrong_order_are_sorted(load):
    header, *lines = shifted((0, 0)).splitlines()
    assert load("\n".join([header, *lines[200:], *lines[:200]]), warns="dat: The rows were not").index.equals(TIMES)
    assert len(load("\n".join([header, *lines[200:], *lines[:150]]), warns="goes back at row 202")) == len(TIMES)
    assert load("\n".join([header, *lines[:250], *lines[150:]]), warns="Dropped 100").index.equals(TIMES)


@pytest.mark.parametrize(("header", "scale"), [("", 1), ("", 1000), ("timenum,x\n", 1), ("sample_utc_ms,x\n", 1000)])
def test_unix_times_under_any_likely_name(load, header, scale):
    frame = load(header + "".join(f"{time.value // 10**9 * scale},{n}\n" for n, time in enumerate(TIMES) if n != 7))
    assert frame.index.equals(TIMES.tz_localize("UTC")) and frame.iloc[:, 0].isna().sum() == 1


@pytest.mark.parametrize(
    ("header", "row", "warns"),
    [
        ("x,k", "{n},{unix}", "'k' rises like times.*time='k'"),
        ("x,frame", "5,{n}", "'frame' counts up like a clock, and skips ahead at row 42"),
        ("x,logHour,logMinute", "5,{t.hour},{t.minute}", "'logHour' and 'logMinute' were not read"),
        ("Date:,03-06-2024\nclock,x", "{t:%T},{n}", "'03-06-2024' above the table"),
    ],
)
def test_a_clock_that_is_not_read_is_named(load, header, row, warns):
    lines = [row.format(n=n, t=t, unix=t.value // 10**9) for n, t in enumerate(TIMES[:100]) if not 40 <= n < 50]
    load("\n".join([header, *lines]), warns=warns)


def test_a_table_that_is_mostly_gaps_draws_a_warning(load):
    kept = [f"{time},{n}\n" for n, time in enumerate(TIMES) if n % 10 in (0, 1, 9)]
    assert len(load("time,x\n" + "".join(kept), warns="Most steps are missing: 280 of 400")) == 400


@pytest.mark.parametrize(
    ("names", "first"),
    [("collar_id,ch01satid", "NA"), ("idcollar,fixid", "5"), ("area,gps_sat_id", "5"), ("area,nodeid", "NA")],
)
def test_an_id_that_a_device_logs_is_no_subject(load, names, first):
    labels = np.repeat([first, "3", "8", "22"], 100)
    text = f"time,x,{names}\n" + "".join(f"{t},{n},7,{labels[n]}\n" for n, t in enumerate(TIMES))
    assert load(text).index.equals(TIMES)


def test_a_refusal_names_the_column_of_subjects(load):
    with pytest.raises(DataError, match=r"2 subjects \('3', '8'\) in column 'tag_id'"):
        load("time,x,tag_id\n" + "".join(f"{t},{n},{3 if n < 200 else 8}\n" for n, t in enumerate(TIMES)))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("scorer,n,n,n,n\nparts,nose,nose,tail,tail\ncoords,x,y,x,y", ["nose_x", "nose_y", "tail_x", "tail_y"]),
        (",left,,right,\ntime,x,y,x,y", ["left_x", "left_y", "right_x", "right_y"]),
        ("who,a,a,b,b\nparts,nose,tail,nose,tail\ncoords,x,x,x,x", ["a_nose_x", "a_tail_x", "b_nose_x", "b_tail_x"]),
        (",hr,hr,temp,temp\n,min,max,min,max\ntime,,,,", ["hr_min", "hr_max", "temp_min", "temp_max"]),
        ("Name:,A,B,C,D\n\nGroup:,0,1,1,1\nMode:,Sum,Mean,Sum,Sum\nBins:,0,0,0,0\n", list("ABCD")),
        ("Channel name,A,B,C,D\nGroup,0,1,1,1\nMode,Sum,Mean,Sum,Sum\nBins,0,0,0,0", list("ABCD")),
        ("Name:,Ann,B,C,Smith\ntime,A,B,C,D", list("ABCD")),
    ],
)
def test_names_that_span_rows_are_kept(load, header, names):
    frame = load(header + "".join(f"\n{t},1.5,2,3,{n}" for n, t in enumerate(TIMES[:9])))
    assert list(frame) == names and frame.iloc[-1].tolist() == [1.5, 2, 3, 8] and len(frame) == 9
