"""A table's column of ENMO is the movement of a wrist, whatever its spelling and its unit."""

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.pipeline.preparation import Preparation
from hsmm_stan.pipeline.sleep import _why_no_sleep

MG = np.random.default_rng(0).gamma(0.6, 40, 1440).round(2)


@pytest.mark.parametrize(("name", "unit"), [("ENMO", 1000), ("ENMO", 1), ("ACC", 1), ("acc", 1000)])
@pytest.mark.parametrize("is_named", [False, True])
def test_it_gets_the_defaults_of_activity_and_the_sleep_model(tmp_path, name, unit, is_named):
    times = pd.date_range("2024-03-04", periods=len(MG), freq="min")
    pd.DataFrame({"time": times, name: MG / unit, "anglez": 10.0}).to_csv(tmp_path / "a.csv", index=False)
    frame = hs.read(tmp_path / "a.csv")
    data = Preparation((name,) * is_named, transform="auto", epoch="auto", nonwear="auto").apply(frame)
    assert _why_no_sleep(frame, data) is None
    np.testing.assert_allclose(data.y.iloc[:, 0] ** 2, MG.reshape(-1, 5).mean(axis=1) / (unit if is_named else 1))
