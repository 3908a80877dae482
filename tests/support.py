"""What the tests of HSMM share."""

import warnings

import numpy as np
import pytest

from hsmm_stan.errors import ConvergenceWarning
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.structure import Structure

TWO_STATES = {"mean": [0, 4], "sd": [1, 0.7], "dwell_mean": [12, 7], "dwell_shape": [4, 2]}


def quick_fit(model, y, **options):
    """Too few draws to be free of warnings about their number."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(y, **{"chains": 2, "draws": 250, "warmup": 150, "seed": 1, **options})


def assert_evidence(fit, expected, within=0.05):
    evidence = fit.evidence()
    assert evidence.reliable and evidence.log_evidence == pytest.approx(expected, abs=within), (evidence, expected)


def posterior_at(model, y, params, **data):
    """The structure with its priors, its Stan density, and the raw point of some parameters."""
    recordings = model._recordings_(y, **data)
    structure = Structure(resolve(model, recordings), recordings, priors=True, ordered=model.ordered)
    return structure, program.target(structure), structure.layout.unconstrain(structure.checked(params))


def assert_gradient_is_right(model, y, params, *, tolerance=1e-6, **data):
    _, target, raw = posterior_at(model, y, params, **data)
    value, gradient = target.with_gradient(raw)
    assert np.isfinite(value)

    def difference(step):
        return np.diff(target.log_densities(np.array([raw - step, raw + step])))[0] / (2 * step.max())

    differences = [(4 * difference(step) - difference(2 * step)) / 3 for step in 1e-4 * np.eye(len(raw))]
    np.testing.assert_allclose(gradient, differences, rtol=tolerance, atol=tolerance * (10 + 1e-3 * abs(value)))
    return gradient


def assert_recovered(fit, params, within=4):
    """Each true value lies within some posterior sds of the mean, and that sd is small enough to tell."""
    for name, truth in params.items():
        draws, truth = fit._flat[name], np.asarray(truth, dtype=float)
        error, sd = np.abs(draws.mean(axis=0) - truth), draws.std(axis=0)
        known = np.isfinite(draws[0])
        assert (error <= within * sd + 1e-9)[known].all(), (name, draws.mean(axis=0), sd)
        assert (sd <= 0.8 * np.maximum(np.abs(truth), 1))[known].all(), (name, sd)
