"""A track whose steps or turns do not vary."""

import numpy as np
import pandas as pd
import pytest

from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.pipeline.single import Analysis


def analysed(tmp_path, longitude, latitude, **flags):
    times = pd.date_range("2024-05-01", periods=len(longitude), freq="h", name="time")
    pd.DataFrame({"longitude": longitude, "latitude": latitude}, times).to_csv(tmp_path / "collar.csv")
    return Analysis.of(tmp_path / "collar.csv", flags, ("geometric",), False, automatic=True)


@pytest.mark.parametrize("flags", [{}, {"column": "step"}])
def test_a_track_of_equal_steps_is_refused_in_its_own_terms(tmp_path, flags):
    with pytest.raises(DataError, match=r"Every step in collar\.csv is 0\.071\d km long"):
        analysed(tmp_path, 10 + np.arange(48) / 1000, 50.0, **flags)


def test_a_track_along_a_line_is_modelled_by_its_steps(tmp_path):
    latitude = 50 + np.cumsum(np.random.default_rng(0).exponential(0.002, 48))
    with pytest.warns(DataWarning, match="Every turning angle is the same"):
        analysis = analysed(tmp_path, np.full(48, 10.0), latitude)
    assert list(analysis.data.y) == ["step"] and "only the lengths of steps" in analysis.data.source["notes"][-1]
    assert {tuple(model.emission) for model in analysis.models.values()} == {("step",)}
