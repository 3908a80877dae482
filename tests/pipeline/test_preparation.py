import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hsmm_stan.errors import DataError
from hsmm_stan.pipeline import outputs
from hsmm_stan.pipeline.preparation import Preparation

AUTO = Preparation(transform="auto", epoch="auto", nonwear="auto")


def frame(step, span, name="activity"):
    index = pd.date_range("2024-01-01", periods=pd.Timedelta(span) // pd.Timedelta(step), freq=step)
    return pd.DataFrame({"light": 1.0, name: np.arange(len(index)) % 7.0}, index)


@pytest.mark.parametrize(
    ("step", "span", "epoch"),
    [
        ("10s", "2D", "5min"),
        ("2min", "2D", "4min"),
        ("5min", "2D", "5min"),
        ("15min", "9D", "15min"),
        ("15s", "3h", "1min"),
        ("1min", "1h", "1min"),
    ],
)
def test_the_automatic_epoch_is_at_most_five_minutes_and_leaves_enough_steps(step, span, epoch):
    raw = frame(step, span, "Chest.Activity")
    expected = np.sqrt(raw["Chest.Activity"].resample(epoch).mean())
    np.testing.assert_allclose(AUTO.apply(raw).y["Chest.Activity"], expected)


def test_only_activity_counts_are_prepared_automatically():
    for raw in (frame("10s", "1D", "heart_rate").drop(columns="light"), frame("10s", "1D") - 1):
        np.testing.assert_array_equal(AUTO.apply(raw).y.iloc[:, 0], raw.iloc[:, -1])


def test_a_device_that_was_never_worn():
    with pytest.raises(DataError, match="not worn"):
        AUTO.apply(frame("1min", "1D") * 0)


def test_text_cannot_become_a_formula_and_numbers_stay_numbers():
    table = pd.DataFrame({"=name": ["=1+1", " @x", "-2+3", "+a", "\tb", "a=b"], "value": -np.arange(6.0)})
    back = pd.read_csv(io.StringIO(outputs.as_csv(table)))
    assert list(back["'=name"]) == ["'=1+1", "' @x", "'-2+3", "'+a", "'\tb", "a=b"]
    assert list(back["value"]) == list(table["value"])


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        outputs.write(Path("out.csv"), "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
