"""The tables of statistics programs, workbooks of odd shapes, and files that are refused by name."""

import gzip
import random
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from hsmm_stan.errors import DataError

from .samples import CLEAN, long_xlsx, ods_block, ods_of, padded_xlsx, with_strays, xlsx
from .test_fuzz import ROUNDS, check, mutate

TABLE = CLEAN.reset_index()


def written(kind, folder, frame=TABLE, **options):
    path = folder / "table"
    if kind.startswith("dta"):
        frame.to_stata(path, write_index=False, version=int(kind[3:]), **options)
    elif kind.startswith("xpt"):
        pytest.importorskip("pyreadstat").write_xport(frame, path, file_format_version=int(kind[3:]), **options)
    else:
        pytest.importorskip("pyreadstat").write_sav(frame, path, compress=kind == "zsav", **options)
    return path.read_bytes()


KINDS = ["dta114", "dta118", "xpt5", "xpt8", "sav", "zsav"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_is_the_same_from_every_program(load, tmp_path, kind):
    assert (CLEAN["activity"] == 0).any()
    assert_frame_equal(load(written(kind, tmp_path)), CLEAN)
    apart = TABLE.assign(date=TABLE["time"].dt.normalize(), time=TABLE["time"].dt.strftime("%H:%M:%S"), id=7.0)
    frame = load(gzip.compress(written(kind, tmp_path, apart)), subject="7")
    assert_frame_equal(frame, CLEAN)


def test_a_transport_file_keeps_last_rows_that_end_in_blank_text(load, tmp_path):
    for rows in range(3, 9):
        frame = pd.DataFrame({"x": np.arange(rows) / 2, "remark": ["sixteen letters."] + [""] * (rows - 1)})
        assert load(written("xpt5", tmp_path, frame))["x"].tolist() == frame["x"].tolist()
    with pytest.raises(DataError, match="ends within a row"):
        load(written("xpt5", tmp_path)[:-100])


@pytest.mark.parametrize(("kind", "option"), [("dta118", "value_labels"), ("sav", "variable_value_labels")])
def test_labels_replace_codes_only_where_all_have_one(load, tmp_path, kind, option):
    frame = pd.DataFrame({"stage": [1, 2, 2, 1], "pulse": [60, 999, 70, 65]})
    labels = {"stage": {1: "wake", 2: "sleep"}, "pulse": {999: "lost"}}
    table = load(written(kind, tmp_path, frame, **{option: labels}), warns="'pulse'.*999.* = lost")
    assert table.to_dict("list") == {"stage": ["wake", "sleep", "sleep", "wake"], "pulse": [60, 999, 70, 65]}


@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_data_or_a_data_error(write, tmp_path, kind):
    content, rng = written(kind, tmp_path), random.Random(kind)
    for _ in range(ROUNDS // 2):
        check(write(mutate(content, rng)), {})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3" + bytes(40), mtime=0), r"R data file \(.RData.*write.csv"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(40), mtime=0), r"\.rds.*readRDS"),
        (b"MATLAB 5.0 MAT-file" + bytes(200), "MATLAB"),
        (bytes(12) + b"\xc2\xea\x81\x60\xb3\x14\x11\xcf" + bytes(300), "The SAS file cannot be read"),
    ],
    ids=range(4),
)
def test_files_that_are_not_read_are_named(load, content, words):
    with pytest.raises(DataError, match=words):
        load(content)


@pytest.mark.parametrize(
    ("kind", "cell", "name"),
    [
        ("xlsx", (99_999, 16_383), "XFD100000"),
        ("xls", (65_535, 255), "IV65536"),
        ("ods", (1_048_575, 189), "GH1048576"),
    ],
)
def test_a_stray_cell_is_named_and_costs_no_memory(load, kind, cell, name):
    content = with_strays(kind, [cell])
    tracemalloc.start()
    try:
        assert load(content, warns=name)["x"].tolist() == [1, 2, 3]
        assert tracemalloc.get_traced_memory()[1] < 30 << 20
    finally:
        tracemalloc.stop()


def test_sheets_that_are_mostly_nothing_or_too_long_are_refused(load):
    with pytest.raises(DataError, match="nearly empty, but reaches to cell"):
        load(with_strays("xlsx", [(10_000 * (n + 1), n) for n in range(30)]))
    with pytest.raises(DataError, match="Row 1 is repeated"):
        load(ods_of({"data": ods_block(1_000_000, 100)}))
    with pytest.raises(DataError, match="1,048,576 rows"):
        load(long_xlsx(1_100_000))
    with pytest.raises(DataError, match=r"100 times its size.*Save the table as CSV"):
        load(padded_xlsx(3))


def test_other_sheets_are_named_in_the_notes(load):
    frame = load(xlsx(about=pd.DataFrame({"Notes": ["left wrist"]}), data=TABLE))
    assert "Read sheet 'data', and passed over 'about'." in frame.attrs["notes"]
