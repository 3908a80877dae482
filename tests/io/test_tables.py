"""Tables as people save them give the clean table, or an error that names the remedy."""

import bz2
import gzip
import lzma
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hsmm_stan import read
from hsmm_stan.errors import DataError
from hsmm_stan.io import limits, pick_column, read_subjects, unpacking

from .samples import CLEAN, COUNTS, TIMES, ods, ods_block, ods_of, table, xls, xlsx, zipped

PLAIN = table()
HEADER, *ROWS = PLAIN.splitlines()


SAME_AS_CLEAN = {
    "plain": PLAIN,
    "tabs": table(separator="\t"),
    "bars": table(separator="|"),
    "spaces": table("%Y-%m-%dT%H:%M:%S", separator="   "),
    "semicolons and decimal commas": table("%d.%m.%Y %H:%M:%S", separator=";", decimal=","),
    "declared separator": "sep=;\n" + table(separator=";"),
    "padded": table(separator=" , "),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in PLAIN.splitlines()),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "bzip2": bz2.compress(PLAIN.encode()),
    "zip": zipped({"data.csv": PLAIN}),
    "title and settings": "Sleep study, wave 2\nAge,31\nExported,2021-04-01\n\n" + PLAIN,
    "title that names a device": "Actiware counts\n" + PLAIN,
    "units": "\n".join([HEADER, "UTC,counts,°C", *ROWS]),
    "empty rows": "\n".join(["", HEADER, "", *ROWS[:4], "", ",,", *ROWS[4:], "", ""]),
    "remarks and a repeated header": "\n".join(["# by hand", HEADER, *ROWS[:4], "# charged", HEADER, *ROWS[4:]]),
    "capitals": table(header="TIME,ACTIVITY,temp"),
    "row numbers": "\n".join(f"{number or ''},{line}" for number, line in enumerate(PLAIN.splitlines())),
    "date and time apart": table("%d/%m/%Y,%H:%M:%S", "Date,Time,activity,temp"),
    "month first, 12-hour": table("%m/%d/%Y,%I:%M:%S %p", "Date,Time,activity,temp"),
    "two-digit year": table("%d/%m/%y %H:%M:%S"),
    "two-digit year first": table("%y-%m-%d %H:%M:%S"),
    "year 0021": table("00%y-%m-%d %H:%M:%S"),
    "German month": table("%d. März %Y %H:%M:%S"),
    "weekday and month name": table('"Thu, Mar %d, %Y %H:%M:%S"'),
    "points in the clock": table("%d.%m.%Y %H.%M.%S"),
    "clock first": table("%H:%M:%S %d/%m/%Y"),
    "SAS": table("%d%b%Y:%H:%M:%S"),
    "compact": table("%Y%m%d%H%M%S"),
    "compact date and a clock": table("%Y%m%d,%H:%M:%S", "date,time,activity,temp"),
    "spreadsheet days": "\n".join([HEADER, *(f"{44259 + (2874 + n) / 2880:.6f}{r[19:]}" for n, r in enumerate(ROWS))]),
    "spreadsheet date and a clock": table("%d,%H:%M:%S", "date,time,activity,temp")
    .replace("\n04,", "\n44259,")
    .replace("\n05,", "\n44260,"),
    "thousands": PLAIN.replace(",1500,", ',"1,500",').replace(",2210,", ",2 210,"),
    "units in cells": "\n".join([HEADER, *(f"{row} °C" for row in ROWS)]),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_spellings_give_the_clean_table(load, name):
    assert_frame_equal(load(SAME_AS_CLEAN[name]), CLEAN)


@pytest.mark.parametrize("xlsx", [xlsx, xls, ods])
def test_workbook(load, xlsx):
    assert_frame_equal(load(xlsx()), CLEAN)
    apart = pd.DataFrame({"Date": TIMES.normalize(), "Time": TIMES.time, **CLEAN.reset_index(drop=True)})
    assert_frame_equal(load(xlsx(about=pd.DataFrame({"Notes": ["left wrist"]}), data=apart)), CLEAN)
    assert list(load(xlsx(data=pd.DataFrame({"x": [1.234, 500, 2.125]})))["x"]) == [1.234, 500, 2.125]


@pytest.mark.parametrize("xlsx", [xlsx, xls, ods])
def test_several_sheets_need_a_choice(load, xlsx):
    book = xlsx(first=(CLEAN * 2).reset_index(), second=CLEAN.reset_index())
    with pytest.raises(DataError, match=r"'first', 'second'.*sheet="):
        load(book)
    assert_frame_equal(load(book, sheet="Second"), CLEAN)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_parquet(load, zone):
    pytest.importorskip("pyarrow")
    frame = CLEAN.tz_localize(zone)
    assert_frame_equal(load(frame.to_parquet()), frame, check_freq=False)


def test_a_total_row_is_left_out_with_a_warning(load):
    assert_frame_equal(load(PLAIN + "Total,4826,\n", warns="below the table"), CLEAN)


def test_code_page_is_guessed_aloud_or_given(load):
    content = table(header="time,Activité,température").encode("cp1252")
    assert list(load(content, warns="encoding=")) == ["activity", "Activité", "température"]
    assert list(load(table(header="time,activity,тепло").encode("cp1251"), encoding="cp1251")) == ["activity", "тепло"]


@pytest.mark.parametrize("cell", ["", "NaN", "NA", "n/a", "#DIV/0!", "null"])
def test_missing_cells(load, cell):
    frame = load(PLAIN.replace(",340,", f",{cell},"))
    np.testing.assert_array_equal(frame["activity"], [np.nan if count == 340 else count for count in COUNTS])


def test_own_missing_marker(load):
    assert load(PLAIN.replace(",340,", ",-999.0,"), missing=-999)["activity"].isna().sum() == 1
    with pytest.raises(DataError, match=r"Row 4 of column 'activity' holds 'ERR'.*missing='ERR'"):
        load(PLAIN.replace(",340,", ",ERR,"))
    assert load(PLAIN.replace(",340,", ",ERR,"), missing="ERR")["activity"].isna().sum() == 1


def test_a_dirty_column_is_not_passed_over(load):
    frame = load("x,y\n1,2\n3,4\nabout 5,6\n7,8\n", warns="Row 4 of column 'x'")
    with pytest.raises(DataError, match="about 5"):
        pick_column(frame)


def test_labels_stay_text(load):
    frame = load("activity,stage,drug\nwalk,1,none\nrest,W,none\nrest,R,some\nwalk,2,\n", time="none")
    assert list(frame["stage"]) == ["1", "W", "R", "2"]
    assert list(frame["drug"].fillna("?")) == ["none", "none", "some", "?"]


@pytest.mark.parametrize(
    ("cell", "decimal", "value"), [('"1,500"', ".", 1500), ("1.500", ",", 1500), ("1.500", ".", 1.5)]
)
def test_thousands_or_decimals(load, cell, decimal, value):
    text = f"activity\n340\n{cell}\n7\n"
    with pytest.raises(DataError, match=r"Row 3.*decimal="):
        load(text)
    assert list(load(text, decimal=decimal)["activity"]) == [340, value, 7]


@pytest.mark.parametrize(
    ("text", "warns", "expected"),
    [
        ("x\n1\n2\n\n3\n\n\n", "empty row", [1, 2, np.nan, 3]),
        ('x\n""\n1\n2\n""\n', None, [np.nan, 1, 2, np.nan]),
        ("x\n\n1\n\n2\n\n3\n\n4\n", None, [1, 2, 3, 4]),
        ("5\n6\n7\n", None, [5, 6, 7]),
        ("x\n1,5\n2,25\n3,5\n", None, [1.5, 2.25, 3.5]),
        ("heart rate\n61\n62\n", None, [61, 62]),
        (",0\n0,5\n1,6\n2,8\n", None, [5, 6, 8]),
    ],
)
def test_one_column_without_times(load, text, warns, expected):
    frame = load(text, warns=warns)
    assert isinstance(frame.index, pd.RangeIndex)
    np.testing.assert_array_equal(pick_column(frame), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (HEADER, "No rows"),
        (bytes(range(256)), "neither text"),
        ('{"a": 1}', "JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xlsx"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:40], "damaged"),
        (table(decimal=","), "more values than the header"),
        (PLAIN.replace(",340,", ',"340,').replace(",95,", ',95",'), "quotation mark in row 4"),
        (PLAIN.replace("2021-03-04 23:58:00", "2021-03-34 23:58:00"), "Row 4 holds"),
        ("time,x\n57:00.0,1\n57:30.0,2\n58:00.0,3\n", "time='none'"),
        ("activity\nabout 5\n1\n2\n3\n", "Row 2"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else value[:20],
)
def test_refusals_name_the_cause(load, content, message):
    with pytest.raises(DataError, match=message):
        load(content)


@pytest.mark.parametrize(
    "option",
    [{"time": "x"}, {"timezone": "Mars"}, {"epoch": "-1s"}, {"decimal": ";"}, {"separator": "ab"}, {"encoding": "hex"}],
)
def test_bad_options_are_named(load, option):
    with pytest.raises(DataError, match=next(iter(option))):
        load(PLAIN, **option)


def test_paths_that_are_not_files(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(DataError, match="Cannot open"):
            read(path)


@pytest.mark.parametrize(("limit", "size"), [("MAX_BYTES", 300), ("MAX_ROWS", 5), ("MAX_COLUMNS", 2), ("MAX_STEPS", 5)])
def test_limits(load, monkeypatch, limit, size):
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(DataError, match="limit"):
        load(gzip.compress(PLAIN.encode(), mtime=0))


@pytest.mark.parametrize("make", [xlsx, xls, ods])
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits_of_workbooks(load, monkeypatch, make, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(DataError, match="past the limit"):
        load(make())


def test_repeated_cells_count_towards_the_limit(load):
    with pytest.raises(DataError, match="9,000 columns is past the limit"):
        load(ods_of({"data": ods_block(10_000, 9_000)}))


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lambda data: lzma.compress(data, preset=0)}


@pytest.mark.parametrize("name", PACKERS)
def test_oversize_content_is_refused_without_being_kept(load, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_BYTES", 60 << 20)
    monkeypatch.setattr(unpacking, "_KEPT_ON_TRUST", 1 << 20)
    content = PACKERS[name](bytes(1 << 20)) * 64
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="larger than the limit"):
            load(content)
        assert tracemalloc.get_traced_memory()[1] < 12 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", PACKERS)
def test_content_that_was_measured_first_is_read_whole(load, monkeypatch, name):
    monkeypatch.setattr(unpacking, "_KEPT_ON_TRUST", 10)
    assert_frame_equal(load(PACKERS[name](PLAIN.encode())), CLEAN)


@pytest.mark.parametrize("column", ["Subject ID", "cage"])
@pytest.mark.parametrize("interleaved", [False, True])
def test_subjects_are_never_merged(write, column, interleaved):
    rows = [f"{row},{name}" for name in ("007", "b") for row in ROWS]
    path = write("\n".join([f"{HEADER},{column}", *(sorted(rows) if interleaved else rows)]))
    with pytest.raises(DataError, match=r"2 subjects.*subject="):
        read(path)
    frames = read_subjects(path)
    assert list(frames) == ["007", "b"]
    assert_frame_equal(frames["b"], CLEAN)
    assert read(path, subject="007").attrs["subject"] == "007"


def test_subjects_on_shifted_times_are_told_apart(write):
    later = table().replace(":00,", ":10,").replace(":30,", ":40,").splitlines()[1:]
    path = write("\n".join([f"{HEADER},who", *(f"{row},a" for row in ROWS), *(f"{row},b" for row in later)]))
    assert [list(frame["activity"]) for frame in read_subjects(path).values()] == [COUNTS, COUNTS]


def test_subject_column_can_be_named_or_denied(write):
    text = "{},x\na,1\na,2\nb,3\nb,4\n"
    assert list(read_subjects(write(text.format("cage")), subject_column="cage")["b"]["x"]) == [3, 4]
    assert len(read(write(text.format("id")), subject_column="none")) == 4
    assert list(read_subjects(write("id,x\n1,5\n2,6\n3,7\n"))) == ["recording"]
