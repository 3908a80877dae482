"""A spline model at parameters that a user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._checks import numbers
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.handed import at_given
from hsmm_stan.models.spline.description import Description
from hsmm_stan.models.spline.process import SplineEmissions, SplineProcess, SplineStayProcess
from hsmm_stan.models.spline.sampler.support import Support
from hsmm_stan.parameters.given import given, require
from hsmm_stan.switching.matrix import entry_rates, recurrent_states

ROUNDING = 1e-4  # by which probabilities may miss a sum of one


def support_of(model: Description, params: Mapping[str, Any]) -> Support:
    """What the model leaves to the data must be among the parameters. Their knots need obey no prior."""
    if not isinstance(params, Mapping):
        raise ModelError(f"params must be a dict with 'transition', 'knots' and 'weight', not {params!r}.")
    if model.bounds is None:
        if "bounds" not in params:
            raise ModelError("The splines need their bounds. Give (low, high) to SplineHMM, or as params['bounds'].")
        model = model._replace(bounds=params["bounds"])
    elif "bounds" in params and not np.array_equal(numbers("bounds", params["bounds"]), model.bounds):
        raise ModelError(f"The model's bounds are {model.bounds}, but the parameters have {params['bounds']!r}.")
    masses = model.point_masses
    if isinstance(masses, str):
        if "point_mass_value" not in params:
            raise ModelError("With point_masses='frequent', params needs 'point_mass_value' to say where they are.")
        masses = model._replace(point_masses=params["point_mass_value"]).point_masses
        if not np.array_equal(masses, np.ravel(params["point_mass_value"])):
            raise ModelError(f"point_mass_value must be in increasing order, not {params['point_mass_value']!r}.")
    low, high = model.bounds or ()
    return Support((low, high), (low, high), tuple(map(float, masses)), 0.0, model.max_knots)


def process_at(model: Description, params: Mapping[str, Any], support: Support, data: Recordings) -> SplineEmissions:
    """Build the process with no floor under the densities, so that what is impossible stays so."""
    states = len(model._names)
    shape = states, len(support.masses)
    masses = given(params, "point_mass", shape, "between 0 and 1") if support.masses else np.zeros(shape)
    if (masses.sum(axis=1) > 1 + 1e-12).any():
        raise ModelError(f"A state's point masses cannot sum to more than 1, as they do in {masses.tolist()}.")
    knots, weights = _splines(params, states, support)
    with np.errstate(divide="ignore"):
        logs = {"log_weight": np.log(weights), "log_share": np.log(np.maximum(1 - masses.sum(axis=1), 0))}
    checked = {"point_mass": masses, "knots": knots, **logs}
    if not model._markov:
        return SplineStayProcess(checked, support, data, at_given(model._stays_model, params, data), least_density=0)
    transition = _shares("transition", given(params, "transition", (states, states)))
    process = SplineProcess(checked | {"transition": transition}, support, data, stationary=False, least_density=0)
    if model.start == "stationary":  # Unlike a draw, a given matrix may have states that are left for good.
        start = entry_rates(transition, recurrent_states(transition > 0))
        process.chain = recursion.Chain.markov(transition, start / start.sum())
    return process


def _shares(name: str, values: Array) -> Array:
    totals = require(name, values, "between 0 and 1").sum(axis=-1, keepdims=True)
    if np.abs(totals - 1).max() > ROUNDING:
        raise ModelError(f"Each state's row of {name} must sum to 1, not {totals.ravel().tolist()}.")
    return values / totals


def _rows(params: Mapping[str, Any], name: str, states: int) -> list[Array]:
    """Return one row for each state, without padding. They may differ in length, and a single one stands for all."""
    if name not in params:
        raise ModelError(f"params needs {name!r}; it has {list(params)}.")
    value = params[name]
    ragged = isinstance(value, list | tuple) and any(isinstance(row, list | tuple | np.ndarray) for row in value)
    rows = [numbers(name, row) for row in value] if ragged else list(np.atleast_2d(numbers(name, value)))
    if len(rows) not in (1, states) or any(row.ndim != 1 for row in rows):
        raise ModelError(f"{name} must be one list of numbers, or one for each of the {states} states.")
    return [row[np.logical_or.accumulate(~np.isnan(row[::-1]))[::-1]] for row in rows] * (states // len(rows))


def _splines(params: Mapping[str, Any], states: int, support: Support) -> tuple[Array, Array]:
    """Return each state's knots on [0, 1] and its weights, padded with NaN."""
    knots, weights = _rows(params, "knots", states), _rows(params, "weight", states)
    most = max(map(len, knots))
    all_knots, all_weights = np.full((states, most), np.nan), np.full((states, most + 4), np.nan)
    for state, (places, shares) in enumerate(zip(knots, weights, strict=True)):
        scaled = (places - support.bounds[0]) / support.width
        if not (np.diff(scaled, prepend=0, append=1) > 0).all():
            raise ModelError(f"knots must increase strictly within the bounds {support.bounds}, not {places.tolist()}.")
        if len(shares) != len(places) + 4:
            raise ModelError(
                f"{len(places)} knots need a weight for each of {len(places) + 4} B-splines, not {len(shares)}."
            )
        all_knots[state, : len(places)], all_weights[state, : len(shares)] = scaled, _shares("weight", shares)
    return all_knots, all_weights
