"""Harmonic emissions whose period is estimated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors
from tests.support import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::hsmm_stan.errors.HSMMWarning")


@pytest.mark.parametrize("hours_apart", [0, 7, 41, 24 * 40 + 5])
def test_recordings_share_one_period_by_the_clock(hours_apart):
    rng, recordings = np.random.default_rng(1), []
    for number in range(6):
        index = pd.date_range(
            pd.Timestamp("2024-01-01") + number * pd.Timedelta(hours=hours_apart), periods=360, freq="5min"
        )
        recordings.append(
            pd.Series(3 * np.cos(2 * np.pi * (index.hour + index.minute / 60) / 24) + rng.normal(size=360), index)
        )
    fit = hs.HSMM(1, emission=emissions.Harmonic()).fit_ml(recordings, seed=1)
    assert fit.model.emission.period == pytest.approx(288, abs=1.5)
    assert np.hypot(*fit.params["mean_coef"][0, 1:]) == pytest.approx(3, abs=0.1) and fit.parameter_count == 5


def test_recordings_without_a_clock_are_not_joined_end_to_end():
    rng = np.random.default_rng(1)
    recordings = [3 * np.cos(2 * np.pi * np.arange(360) / 288) + rng.normal(size=360) for _ in range(6)]
    assert hs.HSMM(1, emission=emissions.Harmonic()).fit_ml(recordings, seed=1).model.emission.period == pytest.approx(
        288, abs=3
    )


@pytest.mark.parametrize("amplitude", [2.0, 0.5, 0.0])
def test_the_evidence_is_integrated_over_the_period(amplitude, tmp_path):
    time = np.arange(1, 201)
    y = amplitude * np.cos(2 * np.pi * time / 37) + np.random.default_rng(2).normal(size=200)
    emission = emissions.Harmonic(mean=priors.Normal(0, 2), coef=priors.Normal(0, 2), sd=priors.Fixed(1))
    logs = []
    for frequency in (np.arange(4000) + 0.5) / 40_000:
        x = 2 * np.column_stack(
            [np.ones(200), np.cos(2 * np.pi * frequency * time), np.sin(2 * np.pi * frequency * time)]
        )
        precision = np.eye(3) + x.T @ x
        logs.append(0.5 * (y @ x @ np.linalg.solve(precision, y @ x) - np.linalg.slogdet(precision)[1]))
    expected = stats.norm.logpdf(y).sum() + logsumexp(logs) - np.log(len(logs))
    quick_fit(hs.HSMM(1, emission=emission), y).save(tmp_path / "fit.nc")
    evidence = hs.load(tmp_path / "fit.nc").evidence()
    assert evidence.log_evidence == pytest.approx(expected, abs=max(3 * evidence.se, 0.05))
    assert evidence.se < 0.25 and "was estimated" in repr(evidence)


def test_a_period_that_was_given_pays_nothing_and_an_estimated_one_pays_with_states_too():
    model = hs.HSMM(2, emission=emissions.Harmonic(77), dwell=dwell.Geometric())
    y = model.simulate(600, {"mean_coef": [[0, 2, 1], [6, 2, 1]], "sd": 0.5, "dwell_mean": [6, 4]}, seed=1)["y"]
    given = quick_fit(model, y).evidence()
    estimated = quick_fit(model._replace(emission=emissions.Harmonic()), y).evidence()
    # The posterior sd of a frequency is about sqrt(6 / T^3) / (pi amplitude / noise), against a prior width of 0.1.
    occam = np.log(0.1 / (np.sqrt(2 * np.pi * 6 / 600**3) * 0.5 / (np.pi * np.sqrt(5))))
    assert not given.notes and estimated.reliable
    assert given.log_evidence - estimated.log_evidence == pytest.approx(occam - 0.5, abs=1.5)
