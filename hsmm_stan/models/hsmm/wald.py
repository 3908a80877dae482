"""Standard errors and intervals of a maximum-likelihood estimate, from the curvature of the likelihood."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.structure import Structure

STEP = 1e-5
FLAT = 2e-3  # a curvature on the raw scale that would give an sd of over 20 there
FIXED, BOUNDARY, UNDETERMINED = "fixed by the model", "on a boundary of its range", "not determined by the data"


def _scalars(structure: Structure, raw: Array) -> Array:
    """Every element of every parameter, at each row of raw coordinates."""
    params = structure.decode(structure.layout.constrain(raw))
    return np.hstack([value.reshape(len(raw), -1) for value in params.values()])


def table(structure: Structure, values: Array, tails: tuple[float, float]) -> pd.DataFrame:
    """The "estimate", "sd", "lower" and "upper" of each scalar, and the "reason" where the last three are missing.

    An interval is taken on the raw scale, along the direction in which its scalar varies, so it stays within range.
    Coordinates in which the likelihood is flat are held at their estimates.
    """
    layout, target = structure.layout, program.target(structure)
    raw, steps = layout.unconstrain(values), STEP * np.eye(len(layout.free))
    slope = np.array([target.with_gradient(raw - step)[1] - target.with_gradient(raw + step)[1] for step in steps])
    curvature = (slope + slope.T) / (4 * STEP)
    bounded = np.array(
        [c.is_logit or np.isfinite(c.bounds).any() for c in (layout.coordinates[s] for s in layout.free)]
    )
    flat = (np.diag(curvature) < FLAT) | (
        np.abs(target.with_gradient(raw)[1]) > 0.1 * np.sqrt(1 + np.abs(np.diag(curvature)))
    )
    at_boundary, kept = flat & bounded, np.flatnonzero(~flat)
    sizes = np.sqrt(np.diag(curvature)[kept])
    heights, directions = np.linalg.eigh(curvature[np.ix_(kept, kept)] / np.outer(sizes, sizes))
    curved, directions = heights > 1e-7, directions / sizes[:, None]

    estimate = _scalars(structure, raw[None])[0]
    jacobian = (_scalars(structure, raw + steps) - _scalars(structure, raw - steps)).T / (2 * STEP)
    root = directions[:, curved] / np.sqrt(heights[curved])
    loadings = jacobian[:, kept] @ root
    sd = np.linalg.norm(loadings, axis=1)
    ridge = np.linalg.norm(jacobian[:, kept] @ directions[:, ~curved], axis=1) > 1e-3 * sd
    # A flat coordinate matters to a scalar that moves with it, or that it pins against an end of its range.
    leaning = np.abs(jacobian) > 0.05 * np.maximum(sd, 1e-300)[:, None]
    pinned = ~(sd > 1e-5 * np.abs(estimate)) | (np.abs(estimate) < 1e-4) & (sd < 1e-4) & at_boundary.any()
    inward = np.where(flat, 0.0, raw)
    movable = np.abs(_scalars(structure, inward[None])[0] - estimate) > 0
    reason = np.select(
        [leaning[:, at_boundary].any(axis=1) | pinned & movable, leaning[:, flat].any(axis=1) | ridge, sd == 0],
        [BOUNDARY, UNDETERMINED, FIXED],
        "",
    )
    ends = np.full((2, len(estimate)), np.nan)
    for row in np.flatnonzero((reason == "") & np.isfinite(estimate)):
        points = np.tile(raw, (2, 1))
        points[:, kept] += np.outer(ndtri(tails), root @ loadings[row] / sd[row])
        ends[:, row] = _scalars(structure, points)[:, row]
    columns = {"estimate": estimate, "sd": np.where(reason == "", sd, np.nan), "lower": ends[0], "upper": ends[1]}
    names = [name for name, _ in convergence.scalars(structure.dataset(values[None, None]))]
    return pd.DataFrame(columns | {"reason": reason})[np.isfinite(estimate)].set_axis(names)
