"""What must not change a cohort's population."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import hsmm_stan as hs
from hsmm_stan import Cohort
from hsmm_stan.emissions import Gaussian, Harmonic
from hsmm_stan.pipeline import fitting
from hsmm_stan.pipeline.preparation import Preparation
from hsmm_stan.pipeline.protocol import Protocol
from hsmm_stan.pipeline.subject import Subject
from hsmm_stan.study.cohort.records import record
from tests.study.cohort.support import SAMPLING, fitted, markov, path, pooled, rhythm

pytestmark = pytest.mark.slow
MEANS, STAYS = np.array([0, 10, 20]), np.array([4, 8, 12])
MODELS = {
    "markov": markov(3, ordered=False),
    "logit": hs.HSMM(3, ordered=False, dwell=hs.dwell.Poisson(), switching=hs.switching.Logit("x")),
}


def subject(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"y": rng.normal(MEANS[path(rng, STAYS, onward=0.85)]), "x": rng.normal(size=300)})


def relabelled(fit, order):
    """The same draws, with the states under other labels."""
    posterior = fit.posterior.isel(state=list(order), to_state=list(order))
    posterior = posterior.assign_coords(state=range(3), to_state=range(3))
    if "switching_coef" in posterior:
        odds = posterior["switching_coef"].to_numpy()
        odds = (odds - odds[:, :, range(3), [1, 0, 0]][:, :, :, None]) * (1 - np.eye(3))[..., None]
        posterior["switching_coef"] = posterior["switching_coef"].copy(data=odds)
    return type(fit)(fit.model, fit._data_, fit._groups | {"posterior": posterior}, fit._details)


def cohort_of(fits, names="abc"):
    about = Subject("", fits[0]._data_, {}, fits[0]._origin_.source, [], [], [], None), Protocol.of({}, {})
    records = {name: {"m": record(fit, fit.model, *about)} for name, fit in zip(names, fits, strict=True)}
    return Cohort(["m"], records, {}, [], None)


@pytest.fixture(scope="module", params=list(MODELS))
def fits(request):
    each = [Preparation(("y",), covariates=("x",)).apply(subject(seed)) for seed in range(3)]
    model = MODELS[request.param]
    return [
        fitting.fit_one(model, data.y, data.origin("m"), SAMPLING | {"seed": seed, "covariates": data.covariates})
        for seed, data in enumerate(each)
    ]


def test_the_order_of_subjects(fits):
    expected = cohort_of(fits).population
    for names in ("cba", "bca"):
        pd.testing.assert_frame_equal(cohort_of(fits, names).population, expected)


def test_the_labels_of_the_states(fits):
    expected, rng = cohort_of(fits), np.random.default_rng(0)
    for _ in range(2):
        orders = rng.choice(list(permutations(range(3))), 3, replace=False)
        actual = cohort_of(list(map(relabelled, fits, orders)))
        pd.testing.assert_frame_equal(actual.population, expected.population)
        pd.testing.assert_frame_equal(*(c.table.query("quantity != 'log_evidence'") for c in (actual, expected)))
    np.testing.assert_allclose(pooled(expected)[["mean[0]", "mean[1]", "mean[2]"]], MEANS, atol=0.3)
    assert (pooled(expected)[["switching[0, 1]", "switching[1, 2]", "switching[2, 0]"]] > 0.6).all()


@pytest.mark.parametrize("emission", [Harmonic(period="24h"), Gaussian(formula="harmonic(step, 48)")])
def test_the_times_at_which_recordings_start(emission):
    """Each subject's days are all alike, so that a later start gives the same values at the same clock times."""
    days = [rhythm("2024-01-01", seed, steps=48).to_numpy() for seed in range(3)]

    def population(starts):
        data = {}
        for number, (day, start) in enumerate(zip(days, starts, strict=True)):
            steps = start + np.arange(192)
            data[number] = pd.Series(day[steps % 48], pd.Timestamp("2024-01-01") + pd.to_timedelta(30 * steps, "min"))
        return pooled(fitted(data, markov(1, emission=emission)))

    starts = np.random.default_rng(0).integers(0, 5000, 3)
    pd.testing.assert_series_equal(population(starts), population([0, 0, 0]), atol=0.03)
