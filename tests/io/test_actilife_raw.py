"""ActiLife's CSV of raw samples, as epochs of ENMO."""

import numpy as np
import pandas as pd
import pytest

from hsmm_stan import read
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io import pick_column, streams

from . import raw_files as files

RATE = 30
XYZ = np.round(np.random.default_rng(3).normal([0, 0.6, 0.8], 0.2, size=(60 * RATE, 3)), 3)
ENMO = 1000 * np.maximum(np.linalg.norm(XYZ, axis=1) - 1, 0).reshape(12, -1).mean(axis=1)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(streams, "PIECE", 4096)


@pytest.mark.parametrize(
    "layout", [{}, {"names": False}, {"stamped": True}, {"stamped": True, "separator": ";", "decimal": ","}]
)
def test_epochs_on_request(tmp_path, layout):
    frame = read(files.actilife_csv(tmp_path / "a.csv", [XYZ], RATE, **layout), raw=False)
    assert frame.index.equals(pd.date_range(files.START, periods=12, freq="5s", unit="ns"))
    np.testing.assert_allclose(frame["activity"], ENMO, atol=1e-3)


def test_axes_are_known_by_their_names(tmp_path):
    path = files.actilife_csv(tmp_path / "a.csv", [XYZ[:, ::-1]], RATE)
    path.write_text(path.read_text().replace("X,Accelerometer Y,Accelerometer Z", "Z,Accelerometer Y,Accelerometer X"))
    assert read(path, raw=False)["angle"].mean() == pytest.approx(np.degrees(np.arctan2(0.8, 0.6)), abs=1)


def test_samples_by_default(tmp_path):
    frame = read(files.actilife_csv(tmp_path / "a.csv", [XYZ], RATE))
    np.testing.assert_array_equal(frame, XYZ)
    with pytest.raises(DataError, match="raw=False"):
        pick_column(frame)


def test_both_fillings_of_idle_sleep(tmp_path):
    xyz = XYZ.copy()
    xyz[10 * RATE : 20 * RATE], xyz[30 * RATE - 1 : 45 * RATE] = 0, [0, 0.6, 0.85]
    with pytest.warns(DataWarning, match="300 rows of 0,0,0"):
        frame = read(files.actilife_csv(tmp_path / "a.csv", [xyz], RATE), raw=False)
    assert list(np.flatnonzero(frame["activity"].isna())) == [2, 3]
    assert list(frame["activity"].iloc[6:9]) == [0, 0, 0]
    np.testing.assert_allclose(frame["activity"].iloc[9:], ENMO[9:], atol=1e-3)


def test_lost_rows_do_not_shift_the_times(tmp_path):
    path = files.actilife_csv(tmp_path / "a.csv", [XYZ], RATE, stamped=True)
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:600] + lines[900:]))
    with pytest.raises(DataError, match="out of step"):
        read(path, raw=False)


def test_sums_of_enmo_are_refused(tmp_path):
    with pytest.raises(DataError, match="combine"):
        read(files.actilife_csv(tmp_path / "a.csv", [XYZ], RATE), raw=False, epoch="10s", combine="sum")
