import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan.errors import DataError, ModelError, ModelWarning


def cycle(steps, frequency, rng, phase=0.0, sd=1.0):
    return np.cos(2 * np.pi * frequency * np.arange(steps) + phase) + sd * rng.standard_normal(steps)


def test_the_published_frequency_of_the_activity_series(shared_data):
    y = np.sqrt(pd.read_csv(shared_data / "activity" / "S16.csv")["activity"].interpolate())
    estimate = hs.estimate_frequency(y, seed=1)
    assert estimate.frequency == pytest.approx(0.003453, abs=2.5e-6)
    assert estimate.sd == pytest.approx(0.000019, abs=1.5e-6)


def test_draws_match_quadrature_with_missing_values_at_any_scale():
    rng = np.random.default_rng(2)
    y = cycle(200, 0.031, rng)
    y[[0, 199, *range(60, 90)]] = np.nan
    time, grid = np.flatnonzero(~np.isnan(y)), np.linspace(0.028, 0.034, 601)
    logs = []
    for frequency in grid:  # with flat priors on the coefficients and the log variance
        design = np.c_[np.ones(len(time)), np.cos(2 * np.pi * frequency * time), np.sin(2 * np.pi * frequency * time)]
        squares = np.linalg.lstsq(design, y[time])[1][0]
        logs.append(-(len(time) - 3) / 2 * np.log(squares) - np.linalg.slogdet(design.T @ design)[1] / 2)
    weights = np.exp(logs - np.max(logs))
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    estimate = hs.estimate_frequency(1e6 * y + 5e7, seed=1)
    assert estimate.frequency == pytest.approx(mean, abs=0.15 * sd)
    assert estimate.sd == pytest.approx(sd, rel=0.1)
    assert estimate.period == pytest.approx(1 / mean, rel=0.01)


def test_recordings_share_a_frequency_but_not_a_phase_or_level():
    rng = np.random.default_rng(3)
    parts = [cycle(300, 0.02, rng), 50 + cycle(300, 0.02, rng, phase=np.pi), np.ones(2)]
    both, one = (hs.estimate_frequency(y, draws=1500, seed=1) for y in (parts, parts[0]))
    assert both.frequency == pytest.approx(0.02, abs=3 * both.sd)
    assert both.sd < 0.85 * one.sd


def test_noise_warns_and_bad_input_is_refused():
    noise = np.random.default_rng(4).standard_normal(300)
    with pytest.warns(ModelWarning, match="No one frequency"):
        hs.estimate_frequency(noise, draws=500, seed=1)
    with pytest.raises(ModelError, match="max_frequency"):
        hs.estimate_frequency(noise, max_frequency=2)
    with pytest.raises(DataError, match="one column"):
        hs.estimate_frequency(noise.reshape(-1, 2))
    with pytest.raises(DataError, match="more data"):
        hs.estimate_frequency([1.0, 2.0])
