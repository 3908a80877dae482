"""Any input gives data or a DataError. HSMM_STAN_FUZZ sets the number of mutations of each sample."""

import gzip
import io
import json
import os
import random
import re
import warnings
import zipfile

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io import limits, read_subjects

from . import samples

ROUNDS = int(os.environ.get("HSMM_STAN_FUZZ", 40))
CELLS = [
    *["", " ", "0", "-1", "1.5", "1,5", "1.234", "1e999", "inf", "NaN", "9" * 30, "1600000000", "44259", "²", "٣", "é"],
    *["2021-03-28 02:30", "2021-10-31 01:30:00+01:00", "9999-12-31", "1900-01-01 0:00", "2199-12-31 23:59", "03/04/21"],
    *[
        "24:00",
        "999:59",
        "12:00 PM",
        '"',
        ",",
        ";",
        "\t",
        "\n",
        "#",
        "-" * 12,
        "<",
        "Total",
        "time",
        "date",
        "activity",
    ],
    *["id", "epoch", "t_s", "hour", "year", "tag_id", "type", "time_utc", "[1]", "[1,2]", "[]", "23.50.00", "min7"],
]
OPTIONS = [{}] * 6 + [
    {"timezone": "Europe/London"},
    {"epoch": "1min"},
    {"epoch": 1},
    {"epoch": "1min", "combine": "sum"},
    {"day_first": True},
    {"decimal": ","},
    {"separator": ";"},
    {"time": "none"},
    {"time": "activity"},
    {"subject_column": "activity"},
    {"missing": "0"},
]
SAMPLES = {
    **{name: getattr(samples, name) for name in ("table", "awd", "actiware", "actical", "acttrust", "agd", "mtn")},
    **{name: getattr(samples, name) for name in ("gpx", "tcx", "fit", "edf", "xlsx")},
    **{name: getattr(samples, name) for name in ("xls", "ods", "empatica", "beats", "biobank")},
    "dam": lambda: samples.dam(("MT", "CT")),
    "raw": lambda: samples.actilife(["0,0,1", "0,0,0"] * 4, "yy/MM/dd", "21/03/04", 12, "00:00:00", "at 30 Hz"),
    "dotted": lambda: samples.table("%d/%m/%Y,%H.%M.%S", "date,time,activity,temp"),
    "packed": lambda: samples.table("%d/%m/%Y,%H%M%S", "date,time,activity,temp"),
    "zone": lambda: samples.table("%Y-%m-%d %H:%M:%S+0100 [Europe/Berlin]"),
    "named zone": lambda: samples.table("%Y-%m-%d %H:%M:%S Europe/Berlin"),
    "utc": lambda: samples.table("%Y-%m-%d %H:%M:%S,%Y-%m-%d %H:%M:%S", "time_utc,local_time,activity,temp"),
    "settings": lambda: "Start: 2021-03-04 23:57\nRate (Hz): 4\nx,y\n1,2\n3,4\n5,6\n",
    "lists": lambda: 'start,duration,value\n2021-03-04 10:00,"[60,60]","[1,2]"\n2021-03-04 10:02,[60],[3]\n',
    "types": lambda: (
        samples.table("%Y-%m-%d %H:%M:%S,auto,", "time,type,dose,activity,temp") + "2021-03-04 23:58:10,hand,2,5,\n"
    ),
    "in turn": lambda: "tag,time,x\n" + "".join(f"{'ab'[n // 4]},2021-03-1{n // 4} 0{n}:00,{n}\n" for n in range(8)),
    "wide": lambda: ",".join(["id,day", *(f"h{n}" for n in range(24))]) + f"\na,1{',5' * 24}\na,3{',6' * 24}\n",
    "wide clocks": lambda: ",".join(["date", *(f"{n}:00" for n in range(24))]) + f"\n2021-03-04{',5' * 24}\n",
    "numbered days": lambda: "day,time,x\n" + "".join(f"{n // 4 + 1},{n % 4 * 6}:00,{n}\n" for n in range(12)),
    "months": lambda: "month,x\n" + "".join(f"2021-0{n},{n}\n" for n in range(1, 9)),
    "status": lambda: (
        "Time zone: UTC\ntime,status,x\n" + "".join(f"2021-03-14 0{n}:00,{n // 6},{n % 2}\n" for n in range(9))
    ),
    "actilife": lambda: samples.actilife([f"{count},1,2,3" for count in samples.COUNTS]),
    "european": lambda: samples.table("%d.%m.%y;%H:%M", "date,time,activity,temp", ";", ","),
    "subjects": lambda: "id,epoch,x\n" + "".join(f"{name},{n},{n / 2}\n" for name in "ab" for n in range(6)),
    "parts": lambda: samples.table("%Y,%m,%d,%H,%M,%S", "year,month,day,hour,minute,second,activity,temp"),
    "elapsed": lambda: "t_s,activity\n" + "".join(f"{n / 4},{n}\n" for n in range(9)),
    "gzip": lambda: gzip.compress(samples.table().encode(), mtime=0),
    "parquet": lambda: pytest.importorskip("pyarrow") and samples.CLEAN.to_parquet(),
}


@pytest.fixture(autouse=True)
def small_grids(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STEPS", 20_000)


def check(path, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        try:
            frames = read_subjects(path, **options)
        except DataError:
            return
    assert frames
    for frame in frames.values():
        assert not frame.empty and frame.columns.is_unique
        assert isinstance(frame.index, pd.RangeIndex) or frame.index.freq is not None
        json.dumps(frame.attrs)


def mutate(content, rng):
    for _ in range(rng.randint(1, 3)):
        at, kind = rng.randrange(len(content) + 1), rng.randrange(8)
        lines = content.split(b"\n")
        if kind == 0:
            content = content[:at] + rng.randbytes(1) + content[at + 1 :]
        elif kind == 1:
            content = content[:at] + rng.choice("0123456789-. ").encode() + content[at + 1 :]
        elif kind == 2:
            content = content[:at] + content[at + rng.choice([1, 5, 40, 10_000]) :]
        elif kind == 3:
            lines.insert(rng.randrange(len(lines)), rng.choice(lines))
            content = b"\n".join(lines)
        elif kind == 4:
            del lines[(start := rng.randrange(len(lines))) : start + rng.choice([1, 3, 10])]
            content = b"\n".join(lines)
        elif tokens := list(re.finditer(rng.choice([rb"\w+", rb'[^,;\n<>"]+']), content)):
            token = rng.choice(tokens)
            content = content[: token.start()] + rng.choice(CELLS).encode() + content[token.end() :]
    return content


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files(write, name):
    content = SAMPLES[name]()
    content = content if isinstance(content, bytes) else content.encode()
    rng = random.Random(name)
    for _ in range(ROUNDS):
        check(write(mutate(content, rng)), rng.choice(OPTIONS))


@pytest.mark.parametrize("make", [samples.xlsx, samples.ods])
def test_mutated_parts_of_workbooks(write, make):
    """A change to the archive itself seldom gets past its checksums."""
    with zipfile.ZipFile(io.BytesIO(make())) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = next(name for name in parts if name.endswith(("content.xml", "sheet1.xml")))
    rng = random.Random(sheet)
    for _ in range(ROUNDS):
        check(write(samples.zipped({**parts, sheet: mutate(parts[sheet], rng)})), rng.choice(OPTIONS))


@settings(
    max_examples=3 * ROUNDS, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    content=st.binary(max_size=60)
    | st.lists(st.lists(st.sampled_from(CELLS), max_size=4).map(",".join), max_size=8).map("\n".join),
    options=st.sampled_from(OPTIONS),
)
def test_arbitrary_content(write, content, options):
    check(write(content), options)
