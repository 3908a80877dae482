"""Raw accelerometers: the values of each format, their damage, and what is made of the samples."""

import gzip
import struct
from functools import partial

import numpy as np
import pandas as pd
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io import limits, mask_nonwear, streams

from . import raw_files as files
from .raw_files import START, gt3x_record, gt3x_seconds

pytestmark = pytest.mark.filterwarnings("error")

RATE = 25
WRITERS = {
    "gt3x": files.gt3x,
    "packed gt3x": partial(files.gt3x, packed=True),
    "old gt3x": files.old_gt3x,
    "packed cwa": files.cwa,
    "unpacked cwa": partial(files.cwa, layout="unpacked"),
    "ax6": partial(files.cwa, layout="ax6"),
    "bin": files.geneactiv_bin,
    "csv": files.geneactiv_csv,
}
XYZ = ["x", "y", "z"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording.dat"


def shaking(seconds, rate=RATE):
    return np.array([0.3, -0.5, 0.8]) + np.random.default_rng(1).uniform(-1, 1, (round(seconds * rate), 3))


def enmo(xyz, length):
    return 1000 * np.maximum(np.linalg.norm(xyz, axis=1) - 1, 0).reshape(-1, length).mean(axis=1)


def said(frame):
    return " ".join(frame.attrs["notes"])


def with_log(path, *parts, **header):
    return files.archive(path, {"log.bin": b"".join(parts), "info.txt": files.gt3x_header(RATE, **header)})


def seconds_of(xyz, first=0, **options):
    return b"".join(gt3x_seconds([xyz], RATE, first, **options))


@pytest.mark.parametrize("piece", [streams.PIECE, 1 << 15])
@pytest.mark.parametrize("name", WRITERS)
def test_samples_and_epochs(path, name, piece, monkeypatch):
    monkeypatch.setattr(streams, "PIECE", piece)
    xyz = shaking(480)
    WRITERS[name](path, [xyz], RATE)
    raw = read(path, raw=True)
    np.testing.assert_allclose(raw[XYZ], xyz, atol=0.0021)
    assert raw.index.equals(pd.date_range(START, periods=len(xyz), freq="40ms", unit="ns"))

    epochs = read(path)
    assert epochs.index.equals(pd.date_range(START, periods=96, freq="5s", unit="ns")) and epochs.index.freq == "5s"
    np.testing.assert_allclose(epochs["activity"], enmo(xyz, 5 * RATE), atol=0.4)
    x, y, z = xyz.reshape(-1, 5 * RATE, 3).mean(axis=1).T
    np.testing.assert_allclose(epochs["angle"], np.degrees(np.arcsin(z / np.sqrt(x**2 + y**2 + z**2))), atol=0.05)
    np.testing.assert_allclose(read(path, epoch="2min")["activity"], enmo(xyz, 120 * RATE), atol=0.5)
    assert epochs.attrs["units"]["activity"] == "mg" and epochs.attrs["subject"] == "S01"
    assert "too few orientations" in said(epochs)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("packed cwa", {"temperature": 25, "light": 100}),
        ("ax6", {"temperature": 25, "light": 100}),
        ("bin", {"temperature": 28.5, "light": 200, "marker": 1 / 24}),
        ("csv", {"temperature": 28.5, "light": 200}),
    ],
)
def test_other_sensors(path, name, expected):
    means = read(WRITERS[name](path, [shaking(120)], RATE)).mean()
    assert means[list(expected)].to_dict() == pytest.approx(expected, rel=0.02)


def test_gyroscope(path):
    raw = read(files.cwa(path, [shaking(8)], RATE, "ax6"), raw=True)
    np.testing.assert_allclose(raw[["gyro_x", "gyro_y", "gyro_z"]].mean(), [10, 20, 30], atol=0.01)


@pytest.mark.parametrize("name", ["gt3x", "packed cwa", "bin", "csv"])
def test_compressed_and_archived(path, tmp_path, name):
    plain = read(WRITERS[name](path, [shaking(120)], RATE))
    (tmp_path / "a.gz").write_bytes(gzip.compress(path.read_bytes()))
    for packed in (tmp_path / "a.gz", files.archive(tmp_path / "a.zip", {"in/a": path.read_bytes()}, 8)):
        pd.testing.assert_frame_equal(read(packed), plain)


def test_the_example_in_actigraphs_documentation(path):
    content = bytes.fromhex("00 60 08 EB D0 07 00 9E BF 00 70 08 EB F0")
    header = files.gt3x_header(3, Serial_Number="NEO1", Acceleration_Scale=None)
    raw = read(files.archive(path, {"log.bin": gt3x_record(0, 0, content), "info.txt": header}), raw=True)
    np.testing.assert_allclose(raw, [[0.023, 0.018, -0.947], [0.026, 0.021, -0.941], [0.023, 0.021, -0.941]], atol=5e-4)


def test_gt3x_scale_from_the_log_light_padding_and_turned_axes(path):
    xyz, parameters = shaking(10), gt3x_record(21, 0, bytes.fromhex("00003700 0000400A"))
    light, docked = gt3x_record(5, 0, struct.pack("<H", 321)), gt3x_record(26, 10, b"\x5a")
    log = [parameters, light, bytes(7), seconds_of(xyz, scale=512), docked]
    raw = read(with_log(path, *log, Acceleration_Scale=None, Firmware="1.6.0"), raw=True)
    np.testing.assert_allclose(raw[XYZ], np.c_[xyz[:, 1], -xyz[:, 0], xyz[:, 2]], atol=0.001)
    assert (raw["light"] == 321).all()


def test_old_gt3x_light_and_zeros(path):
    xyz = np.r_[shaking(5), np.zeros((10 * RATE, 3)), shaking(5)]
    frame = read(files.old_gt3x(path, [xyz], RATE, lux=[0, 19, 65535, 2200, 1100]), epoch=1)
    assert frame["light"].iloc[:5].tolist() == [0, 0, 0, 2500, 1375]
    assert frame["activity"].isna().tolist() == [False] * 5 + [True] * 10 + [False] * 5 and "zeros" in said(frame)


def test_idle_sleep_is_stillness_but_other_gaps_are_missing(path):
    xyz = shaking(10)
    asleep, awake = (partial(gt3x_record, 3, content=code) for code in (b"\x08", b"\x09"))
    log = [seconds_of(xyz), asleep(11), awake(60), seconds_of(xyz, 60), gt3x_record(26, 70, b"Z"), seconds_of(xyz, 90)]
    frame = read(with_log(path, *log, asleep(100), gt3x_record(2, 120, b"\0\0")), epoch=10)
    np.testing.assert_array_equal(frame["idle"], [0, 1, 1, 1, 1, 1, 0, np.nan, np.nan, 0, 1, 1])
    idle = frame[frame["idle"] == 1]
    assert (idle["activity"] == 0).all() and (idle["still"] == 1).all() and "idle sleep mode for 70 s" in said(frame)
    np.testing.assert_allclose(idle["angle"], np.degrees(np.arcsin(xyz[-1, 2] / np.linalg.norm(xyz[-1]))), atol=0.3)
    raw = read(path, raw=True)
    assert len(raw) == 120 * RATE and raw["x"].isna().sum() == 20 * RATE
    np.testing.assert_allclose(raw[XYZ].iloc[10 * RATE : 60 * RATE] - xyz[-1], 0, atol=0.002)


def test_damage_ends_idle_sleep(path):
    """The waking may be among the lost records, so the time after them is not known to be still."""
    xyz, battery = shaking(20), gt3x_record(2, 40, b"\0\0")
    with_log(path, seconds_of(xyz), gt3x_record(3, 20, b"\x08"), battery, b"garbage", seconds_of(xyz, 60))
    with pytest.warns(DataWarning, match="records in 1 place"):
        np.testing.assert_array_equal(read(path, epoch=20)["idle"], [0, 1, np.nan, 0])


@pytest.mark.parametrize(
    ("name", "lost", "words"),
    [("gt3x", RATE, "1 place"), ("packed cwa", 120, "1 damaged"), ("bin", 300, "1 damaged"), ("csv", 1, "1 damaged")],
)
def test_a_damaged_block_is_left_out_and_the_rest_keep_their_times(path, name, lost, words):
    whole = read(WRITERS[name](path, [shaking(120)], RATE), raw=True)
    content = bytearray(path.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 2] = b"?!"
    path.write_bytes(content)
    with pytest.warns(DataWarning, match=words):
        damaged = read(path, raw=True)
    assert damaged["x"].isna().sum() == lost and damaged.index.equals(whole.index)
    pd.testing.assert_frame_equal(damaged.dropna(), whole[damaged["x"].notna()])


@pytest.mark.parametrize("name", ["bin", "csv"])
def test_a_garbled_time_is_damage(path, name):
    content = WRITERS[name](path, [shaking(120)], RATE).read_bytes()
    for at in (content.index(b"-03-04 12:00:00"), content.index(b"-03-04 12:01:00"), content.rindex(b"-03-04")):
        path.write_bytes(content[:at] + b"-08" + content[at + 3 :])
        with pytest.warns(DataWarning, match="1 damaged"):
            assert 22 <= len(read(path)) <= 24


def test_files_cut_short(path):
    for write, words in ((files.cwa, "1 damaged or incomplete block"), (partial(files.geneactiv_bin, pages=10), "cut")):
        content = write(path, [shaking(120)], RATE).read_bytes()
        path.write_bytes(content[: len(content) // 2 + 9])
        with pytest.warns(DataWarning, match=words):
            assert 9 <= len(read(path)) <= 12


def test_an_axivity_that_runs_slow_keeps_to_its_clock(path):
    xyz = shaking(600, 97)[: 485 * 120]
    files.cwa(path, [xyz], 100, true_rate=97)
    raw = read(path, raw=True)
    np.testing.assert_allclose((raw.index - START).total_seconds(), np.arange(len(xyz)) / 97, atol=0.001)
    np.testing.assert_allclose(read(path, epoch=60)["activity"], enmo(xyz, 60 * 97), atol=1)


def test_geneactiv_at_an_uneven_rate_and_with_decimal_commas(path):
    content = files.geneactiv_bin(path, [shaking(35, 600 / 7)], 600 / 7).read_bytes()
    path.write_bytes(content.replace(b"85.7", b"85,7").replace(b"28.5", b"28,5"))
    raw = read(path, raw=True)
    assert len(raw) == 3000 and abs(raw.index[2700] - START - pd.Timedelta("31.5s")) < pd.Timedelta("1ms")
    assert (raw["temperature"] == 28.5).all()


def test_compressed_epochs(path):
    xyz = np.r_[shaking(120), np.tile([0, 0, 1.0], (60 * RATE, 1))]
    frame = read(files.geneactiv_csv(path, [xyz], RATE, epoch=30))
    assert frame.index.equals(pd.date_range(START, periods=6, freq="30s", unit="ns"))
    expected = 1000 * np.abs(np.linalg.norm(xyz, axis=1) - 1).reshape(6, -1).mean(axis=1)
    np.testing.assert_allclose(frame["activity"], expected, atol=0.01)
    assert frame["still"].tolist() == [0, 0, 0, 0, 1, 1] and frame["angle"].iloc[-1] == 90
    assert "larger than ENMO" in said(frame)
    with pytest.raises(DataError, match="compressed epochs"):
        read(path, raw=True)


def test_a_csv_with_decimal_commas(path):
    expected = read(files.geneactiv_csv(path, [shaking(20)], RATE))
    content = path.read_bytes()
    path.write_bytes(content.replace(b",", b";").replace(b".", b","))
    pd.testing.assert_frame_equal(read(path), expected)
    path.write_bytes(content.replace(b".", b","))
    with pytest.raises(DataError, match="decimal commas"):
        read(path)


def test_calibration_recovers_the_true_movement(path):
    true = np.concatenate(list(files.wrist(240, RATE)))
    offset, gain = np.array([0.05, -0.04, 0.06]), np.array([1.03, 0.97, 1.02])
    frame = read(files.gt3x(path, [(true - offset) / gain], RATE), epoch=60)
    assert np.abs(enmo((true - offset) / gain, 60 * RATE) - enmo(true, 60 * RATE)).max() > 50
    np.testing.assert_allclose(frame["activity"], enmo(true, 60 * RATE), atol=0.7)
    assert "was calibrated on" in said(frame)


def test_calibration_follows_the_temperature(path):
    def warmth(seconds):
        return 27 + 7 * np.sin(seconds / 120)

    true = np.concatenate(list(files.wrist(240, RATE)))
    drift = np.outer(warmth(np.arange(len(true)) / RATE) - 27, [0.002, -0.001, 0.0015])
    frame = read(files.cwa(path, [true + drift], RATE, "unpacked", warmth=warmth), epoch=60)
    np.testing.assert_allclose(frame["activity"], enmo(true, 60 * RATE), atol=1.5)


@pytest.mark.parametrize("facing", [[[0, 0, 1], [1, 0, 0], [0, 1, 0]], [[0.58, 0.58, 0.58], [-0.58, -0.58, -0.58]]])
def test_too_few_orientations_leave_the_values_and_warn_of_the_error(path, facing):
    xyz = np.repeat(np.array(facing) * 1.05, 60 * RATE, axis=0)
    with pytest.warns(DataWarning, match=r"too few orientations.* 5\d mg from 1 g"):
        frame = read(files.gt3x(path, [xyz], RATE))
    np.testing.assert_allclose(frame["activity"], enmo(xyz, 5 * RATE), atol=2)


def test_stillness_is_masked_as_non_wear_but_sleep_is_not(path):
    frame = read(files.gt3x(path, files.wrist(1200, 10, off_wrist=range(200, 330)), 10), epoch=60)
    masked = np.flatnonzero(mask_nonwear(frame)["activity"].isna())
    assert set(range(201, 330)) <= set(masked) <= set(range(190, 340))


def test_time_zone(path):
    files.gt3x(path, [shaking(20)], RATE)
    for options in ({}, {"raw": True}):
        index = read(path, timezone="America/New_York", **options).index
        assert index[0] == pd.Timestamp("2024-03-04 17:00Z") and index.freq is not None
    with pytest.warns(DataWarning, match="header gives the zone -05:00"):
        read(path, timezone="Europe/Paris")


@pytest.mark.parametrize(
    ("stated", "zone", "start"),
    [
        ("-04:00:00", "America/New_York", "11:00"),
        ("-06:00:00", "America/Chicago", "12:00"),
        ("11:00:00", "Australia/Sydney", "12:00"),
        ("09:30:00", "Australia/Adelaide", "13:00"),
    ],
)
def test_the_clock_keeps_the_offset_of_its_set_up(path, stated, zone, start):
    members = {
        "log.bin": [*files.gt3x_seconds([shaking(20)], RATE)],
        "info.txt": files.gt3x_header(RATE, TimeZone=stated),
    }
    for options in ({}, {"raw": True}):
        assert read(files.archive(path, members), timezone=zone, **options).index[0] == pd.Timestamp(
            f"2024-03-04 {start}", tz=zone
        )


@pytest.mark.parametrize("options", [{}, {"epoch": 5}])
def test_geneactivs_csv_follows_its_header_too(path, options):
    files.geneactiv_csv(path, [shaking(20)], RATE, **options)
    assert read(path, timezone="Europe/London").index[0] == pd.Timestamp("2024-03-04 11:00Z")


@pytest.mark.parametrize(("set_up", "start"), [((23, 10, 20), "11:00"), ((24, 3, 1), "12:00"), ((24, 7, 1), "12:00")])
def test_an_axivity_keeps_the_offset_of_the_day_on_which_it_was_set_up(path, set_up, start):
    content = files.cwa(path, [shaking(60)], 25).read_bytes()
    year, month, day = set_up
    path.write_bytes(content[:37] + (year << 26 | month << 22 | day << 17).to_bytes(4, "little") + content[41:])
    assert read(path, timezone="Europe/London").index[0] == pd.Timestamp(f"2024-03-04 {start}Z")


@pytest.mark.parametrize(
    ("model", "units"), [("1.1", [255, 256, 511, 600, 1000]), ("1.2", [255, 256, 766, 1120, 5504])]
)
def test_the_light_of_each_model_of_geneactiv(path, model, units):
    files.geneactiv_bin(path, [shaking(60)[:1500]], 10, model=model, light=np.repeat([255, 256, 511, 600, 1000], 300))
    np.testing.assert_allclose(read(path, epoch=30)["light"], np.array(units) * 800 / 300, rtol=1e-6)


def test_a_clock_that_goes_back_is_reported(path):
    with pytest.warns(DataWarning, match="clock goes back in 1 place"):
        read(with_log(path, seconds_of(shaking(60)), seconds_of(shaking(60), 30)))


def test_refusals(path, monkeypatch):
    with_log(path, seconds_of(shaking(5)), seconds_of(shaking(5), 86400 * (limits.MAX_RAW_DAYS + 1)))
    with pytest.raises(DataError, match="limit of 200 days"):
        read(path)
    files.archive(path, {"log.bin": b"", "info.txt": b"", "calibration.json": b'{"isCalibrated": false}'})
    with pytest.raises(DataError, match="not yet in g"):
        read(path)
    with pytest.raises(DataError, match="no sound samples"):
        read(with_log(path, gt3x_record(2, 0, b"\0\0")))
    files.cwa(path, [shaking(120)], RATE)
    for options, words in (({"epoch": 0.5}, "whole number"), ({"epoch": 5, "raw": True}, "one of the two")):
        with pytest.raises(DataError, match=words):
            read(path, **options)
    monkeypatch.setattr(limits, "MAX_SAMPLES", 1000)
    with pytest.raises(DataError, match="leave out raw=True"):
        read(path, raw=True)
    monkeypatch.setattr(limits, "MAX_STREAMED_BYTES", 5000)
    for content in (path.read_bytes(), gzip.compress(path.read_bytes()[:1536] + bytes(10**6))):
        path.write_bytes(content)
        with pytest.raises(DataError, match="limit of 5,000 bytes"):
            read(path)
