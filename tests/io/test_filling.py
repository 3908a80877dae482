"""A small file that unpacks to a great deal of filling is refused early, and a device that lies still is not."""

import bz2
import gzip
import zipfile

import numpy as np
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError
from hsmm_stan.io import streams, unpacking

from . import raw_files as files

SIZE = 6 * 2**20
STILL = np.tile([0.0, 0.0, 1.0], (360_000, 1))


@pytest.fixture(autouse=True)
def small_allowances(monkeypatch):
    for module in (streams, unpacking):
        monkeypatch.setattr(module, "_MOST_REPEATED", 2**20)
    monkeypatch.setattr(streams, "_MOST_ASLEEP", 2**22)


def packed(path, members):
    return files.archive(path, members, zipfile.ZIP_DEFLATED)


@pytest.mark.parametrize(
    ("name", "filling"),
    [("log.bin", b"\0"), ("log.bin", files.gt3x_record(2, 0, b"ab")), ("activity.bin", b"\0"), ("export.xml", b" ")],
)
def test_in_an_archive(tmp_path, name, filling):
    content = b"<HealthData>" * name.endswith("xml") + filling * (SIZE // len(filling))
    with pytest.raises(DataError, match="repeats itself"):
        read(packed(tmp_path / "a.zip", {name: content, "info.txt": files.gt3x_header(30)}))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
@pytest.mark.parametrize("start", [b"", b"MD\xfc\x03", b'{"activities-steps":'])
def test_in_one_compressed_file(write, compress, start):
    with pytest.raises(DataError, match="repeats itself"):
        read(write(compress(start + bytes(SIZE))))


def test_spread_over_many_files(tmp_path):
    days = {f"steps-2024-03-{day:02}.json": files.fitbit_day([1]) + b" " * 2**19 for day in range(1, 31)}
    with pytest.raises(DataError, match="100 times its size"):
        read(packed(tmp_path / "a.zip", days))


def test_in_an_archive_that_python_would_unpack_at_once(tmp_path):
    members = {"log.bin": bytes(SIZE), "info.txt": files.gt3x_header(30)}
    with pytest.raises(DataError, match="100 times its size"):
        read(files.archive(tmp_path / "a.gt3x", members, zipfile.ZIP_BZIP2))


def test_rows_of_samples_that_never_change(tmp_path, write):
    content = files.actilife_csv(tmp_path / "a.csv", [STILL[:1]], 30).read_bytes() + b"0,0,0\r\n" * (SIZE // 2)
    for path in (write(gzip.compress(content)), packed(tmp_path / "a.zip", {"a.csv": content})):
        with pytest.raises(DataError, match="100 times its size"):
            read(path, raw=False)


def test_hours_of_equal_samples_are_a_recording(tmp_path, write):
    log = files.gt3x(tmp_path / "new.gt3x", [STILL] * 2, 100, compression=zipfile.ZIP_DEFLATED)
    with zipfile.ZipFile(files.old_gt3x(tmp_path / "old.gt3x", [STILL] * 2, 100)) as stored:
        bare = packed(tmp_path / "packed.gt3x", {name: stored.read(name) for name in stored.namelist()})
    blocks = write(gzip.compress(files.cwa(tmp_path / "a.cwa", [STILL] * 2, 100).read_bytes(), 1))
    for path in (log, bare, blocks):
        assert read(path, epoch="1h")["activity"].count() == 2
