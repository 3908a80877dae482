"""A damaged raw file or consumer export gives data or a DataError. HSMM_STAN_FUZZ sets the number of mutations."""

import gzip
import json
import random
import struct
import tracemalloc
import warnings
import zipfile
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io import streams

from . import exports
from . import raw_files as files
from .test_fuzz import ROUNDS, mutate

RATE = 25
XYZ = (
    np.array([0.3, -0.5, 0.8]) + np.random.default_rng(0).normal(size=(1200, 3)) * np.repeat([0.3, 0.004], 600)[:, None]
)
OPTIONS = [{}] * 3 + [{"raw": True}] * 2 + [{"epoch": 1}, {"epoch": "1min"}, {"timezone": "Europe/London"}]
MOST_MEMORY = 400e6  # bytes; a file may rightly hold 200 days, but nothing in it may claim more
RECORDS = [
    files.gt3x_record(21, 0, bytes.fromhex("00003700 00004009")),
    files.gt3x_record(5, 0, b"\1\1"),
    *files.gt3x_seconds([XYZ[:250], XYZ[250:500]], RATE),
    files.gt3x_record(3, 20, b"\x08"),
    files.gt3x_record(3, 40, b"\x09"),
    *files.gt3x_seconds([XYZ[500:]], RATE, 40, packed=True),
]
APPLE = files.apple(
    files.apple_record(kind, 50 * n, 70, 60 + n, source)
    for kind, source in (("StepCount", "Watch"), ("StepCount", "iPhone"), ("HeartRate", "Watch"))
    for n in range(4)
)
DAYS = {
    "steps-2024-03-04.json": files.fitbit_day([1, 2, 3]),
    "heart_rate-2024-03-04.json": files.fitbit_day([60, 61], heart=True),
    "steps_2024-03-01.csv": exports.fitbit_csv([1, None, 3], more=["2024-03-04T12:01:10Z,5,Phone"]),
    "heart_rate_2024-03-04.csv": exports.fitbit_csv([60, 61], "beats per minute"),
    "Profile.csv": b"id,timezone\n1,Europe/Paris\n",
}


def damage(content, rng):
    """As for tables, or else a few bytes set to the extremes of a binary field."""
    if rng.random() < 0.6 or not content:
        return mutate(content, rng)
    at, field = rng.randrange(min(len(content), rng.choice([80, 2000, 10**6]))), rng.choice([1, 2, 4])
    return content[:at] + rng.choice([b"\0", b"\xff", b"\x7f", b"\x1e"]) * field + content[at + field :]


def whole(make):
    make = cache(make)
    return lambda path, rng: path.write_bytes(damage(make(path), rng))


def written(writer, **options):
    return whole(lambda path: writer(path, [XYZ], RATE, **options).read_bytes())


def in_archive(members, path, rng):
    name = rng.choice(list(members))
    files.archive(path, members | {name: damage(members[name], rng)})


def gt3x_with_true_checksums(path, rng):
    log = b"".join(RECORDS)
    for _ in range(rng.randint(1, 3)):
        second = rng.choice([-(10**9), -(10**5), 0, 19, 21, 39, 41, 10**4, 3 * 10**7, 2 * 10**9])
        content = rng.choice(
            [b"", b"\x08", b"\x09", b"\0\0\x37\0" + rng.randbytes(4), rng.randbytes(rng.choice([2, 113, 150]))]
        )
        at = log.find(rng.choice(RECORDS)[:9])
        log = log[:at] + files.gt3x_record(rng.choice([0, 3, 3, 5, 21, 26, 27]), second, content) + log[at:]
    files.archive(path, {"log.bin": log, "info.txt": files.gt3x_header(RATE, Acceleration_Scale=None)})


def cwa_with_true_checksums(path, rng):
    content = bytearray(files.cwa(path, [XYZ], RATE, rng.choice(["packed", "unpacked", "ax6"])).read_bytes())
    blocks, at, value = range(1024, len(content), 512), rng.randrange(4, 30), rng.randrange(256)
    for block in rng.choice([blocks, [rng.choice(blocks)]]):
        content[block + at] = value
        struct.pack_into("<H", content, block + 510, -sum(struct.unpack_from("<255H", content, block)) & 0xFFFF)
    path.write_bytes(content)


OLD = {"info.txt": files.gt3x_header(RATE), "lux.bin": bytes(range(96))}
OLD["activity.bin"] = files.pack_twelve(np.rint(XYZ * 256).reshape(1, -1)).tobytes()
CASES = {
    "gt3x": partial(in_archive, {"log.bin": b"".join(RECORDS), "info.txt": files.gt3x_header(RATE)}),
    "gt3x records": gt3x_with_true_checksums,
    "gt3x archive": written(files.gt3x, compression=zipfile.ZIP_DEFLATED),
    "old gt3x": partial(in_archive, OLD),
    "cwa": written(files.cwa),
    "cwa fields": cwa_with_true_checksums,
    "cwa in gzip": whole(lambda path: gzip.compress(files.cwa(path, [XYZ], RATE).read_bytes(), mtime=0)),
    "bin": written(files.geneactiv_bin),
    "short bin": whole(lambda path: files.geneactiv_bin(path, [XYZ[:600]], RATE).read_bytes()),
    "csv": whole(lambda path: files.geneactiv_csv(path, [XYZ[:80]], RATE).read_bytes()),
    "compressed csv": written(files.geneactiv_csv, epoch=8),
    "actilife": whole(lambda path: files.actilife_csv(path, [XYZ[:150]], RATE).read_bytes()),
    "stamped actilife": written(files.actilife_csv, stamped=True, separator=";", decimal=","),
    "apple": whole(lambda path: APPLE),
    "apple archive": whole(
        lambda path: files.archive(path, {"a/export.xml": APPLE, "a/b.xml": b"<a/>"}, 8).read_bytes()
    ),
    "fitbit account": partial(in_archive, DAYS),
    "fitbit tar archive": whole(lambda path: files.tar(path, DAYS, "w").read_bytes()),
    "fitbit heart": whole(lambda path: DAYS["heart_rate-2024-03-04.json"]),
    "fitbit response": whole(lambda path: files.fitbit_response([1, 2, 3, 4])),
}


def check(path, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DataWarning)
        try:
            frame = read(path, **options)
        except DataError:
            return False
    assert not frame.empty and frame.columns.is_unique and frame.index.is_monotonic_increasing
    assert isinstance(frame.index, pd.RangeIndex) or frame.index.freq is not None or options.get("raw")
    assert not np.isinf(frame.select_dtypes("number")).any(axis=None)
    assert frame.memory_usage().sum() < MOST_MEMORY
    json.dumps(frame.attrs)
    return True


@pytest.mark.parametrize("name", CASES)
def test_damaged_files(tmp_path, name, monkeypatch):
    rng, path, survived = random.Random(name), tmp_path / "recording.dat", 0
    for _ in range(ROUNDS):
        monkeypatch.setattr(streams, "PIECE", rng.choice([4096, *[1 << 21] * 3]))
        CASES[name](path, rng)
        survived += check(path, {"raw": False} | rng.choice(OPTIONS))
    assert survived or "archive" in name or "gzip" in name  # there nearly every change breaks a checksum


@pytest.mark.parametrize(
    ("start", "filling"),
    [
        (b"MD\xfc\x03", b"AX\xfc\x01"),
        (b"<HealthData>", b"<Record "),
        (b'<HealthData><Record type="HKQuantityTypeIdentifierStepCount" ', b"a"),
        (b'<HealthData><Record type="HKQuantityTypeIdentifierStepCount" ', b" "),
        (b'{"activities-steps":', b"["),
        (b"Device Type,GENEActiv\nMeasurement Frequency,9 Hz\n2024-03-04 12:00:00:000,1,1,1,1,1,1\n", b","),
        (b"Device Type,GENEActiv\nMeasurement Frequency,9 Hz\n2024-03-04 12:00:00:000,1,1,1,1,1,1\n", b"\n"),
    ],
)
def test_endless_filling_is_refused_in_little_memory(write, start, filling):
    path = write(start + filling * (3_000_000 // len(filling)))
    tracemalloc.start()
    try:
        assert not check(path, {})
        assert tracemalloc.get_traced_memory()[1] < MOST_MEMORY
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("writer", "first", "last"), [(files.cwa, 1024, 6144), (files.gt3x, 37, 37 + 48 * 159)])
def test_no_changed_byte_among_checksums_goes_unreported(tmp_path, writer, first, last):
    rng, content = random.Random(first), writer(path := tmp_path / "recording.dat", [XYZ], RATE).read_bytes()
    for _ in range(ROUNDS):
        at = rng.randrange(first, last)
        path.write_bytes(content[:at] + bytes([content[at] ^ rng.randrange(1, 256)]) + content[at + 1 :])
        with pytest.warns(DataWarning, match="damaged"):
            read(path, raw=True)
