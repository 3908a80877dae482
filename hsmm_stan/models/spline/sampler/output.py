"""From the chains' parameter vectors to labelled datasets in the user's units, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hsmm_stan._types import Array, State
from hsmm_stan.models.hsmm.handed import encoded
from hsmm_stan.models.spline.sampler.chain import STATISTICS
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.problem import Point, Problem
from hsmm_stan.models.spline.sampler.support import Support
from hsmm_stan.models.spline.sampler.transitions import start_shares
from hsmm_stan.samplers.relabel import permuted, relabel

CLASSIFIED = 200  # evenly spaced order statistics of the data, by which draws are matched


def put_in_order(problem: Problem, support: Support, vectors: Array, first: int) -> None:
    """Relabel draws (count, size) to agree with one another, and number the states by increasing mean."""
    seen = np.sort(problem.row[problem.row > 0])
    rows = seen[np.linspace(0, len(seen) - 1, CLASSIFIED).round().astype(int)]
    continuous = rows <= problem.distinct
    few = problem.value[rows[continuous] - 1]
    rows = np.where(continuous, np.arange(CLASSIFIED) + 1, rows - problem.distinct + len(few))
    cursor, draws = (
        Cursor(replace(problem, value=few, row=rows, lengths=np.array([CLASSIFIED]))),
        Point(problem, vectors),
    )
    shares = start_shares(np.exp(draws.log_transition), stationary=True) + 1e-12

    def probabilities(draw: int) -> Array:
        cursor.point.vector[:] = vectors[draw]
        joint = np.exp(cursor.table()[rows]) * shares[draw]
        return joint / joint.sum(axis=1, keepdims=True)

    orders = relabel(probabilities, len(vectors), first=first)
    orders = orders[:, np.argsort(permuted(_moments(draws, support)[0], orders).mean(axis=0))]
    knots_by_state = () if problem.sets == 1 else (draws.knot_count, draws.concentration, draws.knots)
    for values in (*knots_by_state, draws.log_weight, draws.log_mass):
        values[:] = permuted(values, orders)
    draws.log_transition[:] = permuted(draws.log_transition, orders, axes=(1, 2))


def _moments(draws: Point, support: Support) -> tuple[Array, Array]:
    """Return each state's mean and standard deviation, point masses included."""
    centre, variance = draws.moments()
    centre, shares = support.bounds[0] + support.width * centre, np.exp(draws.log_mass)
    places = np.concatenate([np.broadcast_to(support.masses, shares[..., 1:].shape), centre[..., None]], axis=-1)
    mean = (shares * places).sum(axis=-1)
    between = (shares * (places - mean[..., None]) ** 2).sum(axis=-1)
    return mean, np.sqrt(between + shares[..., -1] * variance * support.width**2)


def to_groups(
    problem: Problem, support: Support, vectors: Array, statistics: Array, names: tuple[State, ...]
) -> dict[str, xr.Dataset]:
    """Make a fit's groups from (chains, draws, size), whose states are first put in order in place.

    The group "splines" is padded with NaN, and its knots are scaled to [0, 1].
    """
    if not problem.stays:
        put_in_order(problem, support, vectors.reshape(-1, vectors.shape[-1]), int(statistics[..., 0].argmax()))
    draws, lead = Point(problem, vectors), ("chain", "draw")
    coords: dict[str, Any] = {"chain": np.arange(vectors.shape[0]), "draw": np.arange(vectors.shape[1])}
    by_state, most = (*lead, "state"), int(draws.knot_count.max())
    by_set, pick = (lead, 0) if problem.shared else (by_state, slice(None))
    transition, (mean, sd) = np.exp(draws.log_transition), _moments(draws, support)
    posterior: dict[str, Any] = {"mean": (by_state, mean), "sd": (by_state, sd)}
    if problem.stays:
        posterior |= {str(name): values for name, values in problem.stays.dataset(draws.raw).items()}
    else:
        if problem.states > 1:
            posterior["dwell_mean"] = by_state, 1 / (transition * (1 - np.eye(problem.states))).sum(axis=-1)
        posterior["transition"] = (*by_state, "to_state"), transition
    if problem.masses:
        posterior["point_mass"] = xr.DataArray(
            np.exp(draws.log_mass[..., :-1]), {"value": list(support.masses)}, (*by_state, "value")
        )
    posterior["knot_count"] = by_set, draws.knot_count[:, :, pick].astype(int)
    posterior["concentration"] = by_set, draws.concentration[:, :, pick].copy()
    knots = np.where(np.arange(most) < draws.knot_count[..., None], draws.knots[..., :most], np.nan)
    log_weight = draws.log_weight[..., : most + 4]
    splines = {
        "knots": ((*by_set, "knot"), knots[:, :, pick]),
        "log_weight": ((*by_state, "basis"), np.where(np.isinf(log_weight), np.nan, log_weight)),
        "log_share": (by_state, draws.log_mass[..., -1].copy()),
    }
    return {
        "posterior": xr.Dataset(posterior, coords | {"state": list(names), "to_state": list(names)}),
        "splines": xr.Dataset(splines, coords | {"state": list(names)}),
        "sample_stats": xr.Dataset({name: (lead, statistics[..., i]) for i, name in enumerate(STATISTICS)}, coords),
    }


def to_vectors(problem: Problem, groups: dict[str, xr.Dataset]) -> Array:
    """This is the reverse of ``to_groups``."""
    given = {
        str(name): values.to_numpy() for group in ("posterior", "splines") for name, values in groups[group].items()
    }
    lead = given["mean"].shape[:2]
    draws = Point(problem, np.tile(Point(problem).vector, (*lead, 1)))
    most = given["knots"].shape[-1]
    draws.knot_count[:] = given["knot_count"].reshape(*lead, -1)
    draws.concentration[:] = given["concentration"].reshape(*lead, -1)
    draws.knots[..., :most] = np.nan_to_num(given["knots"]).reshape(*lead, -1, most)
    draws.log_weight[:] = -np.inf
    draws.log_weight[..., : most + 4] = np.where(np.isnan(given["log_weight"]), -np.inf, given["log_weight"])
    if problem.stays:
        draws.raw[:] = problem.stays.structure.layout.unconstrain(encoded(problem.stays.structure, given))
    else:
        draws.log_transition[:] = np.log(np.maximum(given["transition"], 1e-300))
    draws.log_mass[..., -1] = given["log_share"]
    if problem.masses:
        draws.log_mass[..., :-1] = np.log(given["point_mass"])
    return draws.vector


def to_statistics(groups: dict[str, xr.Dataset]) -> Array:
    return np.stack([groups["sample_stats"][name] for name in STATISTICS], axis=-1)
