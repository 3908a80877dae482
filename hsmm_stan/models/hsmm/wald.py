"""Standard errors and intervals of a maximum-likelihood estimate, from the curvature of the likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.structure import Structure

STEP = 1e-5
FLAT = 2e-3  # a curvature on the raw scale that would give an sd of over 20 there
FIXED, BOUNDARY, UNDETERMINED = "fixed by the model", "on a boundary of its range", "not determined by the data"
_LINKS: dict[str, Any] = {"identity": (np.array, np.array), "log": (np.log, np.exp), "logit": (logit, expit)}


def _scalars(structure: Structure, raw: Array) -> Array:
    """Every element of every parameter, at each row of raw coordinates."""
    params = structure.decode(structure.layout.constrain(raw))
    return np.hstack([value.reshape(len(raw), -1) for value in params.values()])


class Curvature:
    """Of the likelihood about its maximum. Coordinates in which it is flat are held at their estimates."""

    def __init__(self, structure: Structure, values: Array) -> None:
        self.layout, target = structure.layout, program.target(structure)
        self.raw = raw = self.layout.unconstrain(values)
        steps = STEP * np.eye(len(raw))
        slope = np.array([target.with_gradient(raw - step)[1] - target.with_gradient(raw + step)[1] for step in steps])
        curvature = (slope + slope.T) / (4 * STEP)
        free = (self.layout.coordinates[slot] for slot in self.layout.free)
        bounded = np.array([own.is_logit or np.isfinite(own.bounds).any() for own in free])
        self.flat = (np.diag(curvature) < FLAT) | (
            np.abs(target.with_gradient(raw)[1]) > 0.1 * np.sqrt(1 + np.abs(np.diag(curvature)))
        )
        self.at_boundary, self.kept = self.flat & bounded, np.flatnonzero(~self.flat)
        sizes = np.sqrt(np.diag(curvature)[self.kept])
        heights, directions = np.linalg.eigh(curvature[np.ix_(self.kept, self.kept)] / np.outer(sizes, sizes))
        curved, directions = heights > 1e-7, directions / sizes[:, None]
        self.root = directions[:, curved] / np.sqrt(heights[curved])  # of the covariance of the kept coordinates
        self.ridges = directions[:, ~curved]

    def band(self, function: Callable[[Array], Array], link: str, tails: tuple[float, float]) -> list[Array]:
        """A function of the values at the estimate, and its bounds by the delta method on the scale of a link.

        They are missing where it depends on something that the data do not determine.
        """
        forward, back = _LINKS[link]
        estimate = function(self.layout.constrain(self.raw))
        with np.errstate(divide="ignore", invalid="ignore"):
            ahead, behind = (
                forward([function(own) for own in self.layout.constrain(self.raw + side * np.eye(len(self.raw)))])
                for side in (STEP, -STEP)
            )
            jacobian = np.moveaxis(np.where(ahead == behind, 0, ahead - behind) / (2 * STEP), 0, -1)
            sd = np.linalg.norm(jacobian[..., self.kept] @ self.root, axis=-1)
            unknown = np.linalg.norm(jacobian[..., self.kept] @ self.ridges, axis=-1) > 1e-3 * sd
            unknown |= (np.abs(jacobian[..., self.flat]) > 0.05 * sd[..., None]).any(axis=-1)
            return [estimate, *(np.where(unknown, np.nan, back(forward(estimate) + z * sd)) for z in ndtri(tails))]


def table(structure: Structure, curvature: Curvature, tails: tuple[float, float]) -> pd.DataFrame:
    """The "estimate", "sd", "lower" and "upper" of each scalar, and the "reason" where the last three are missing.

    An interval is taken on the raw scale, along the direction in which its scalar varies, so it stays within range.
    """
    raw, flat, kept, root = curvature.raw, curvature.flat, curvature.kept, curvature.root
    steps, at_boundary = STEP * np.eye(len(raw)), curvature.at_boundary
    estimate = _scalars(structure, raw[None])[0]
    jacobian = (_scalars(structure, raw + steps) - _scalars(structure, raw - steps)).T / (2 * STEP)
    loadings = jacobian[:, kept] @ root
    sd = np.linalg.norm(loadings, axis=1)
    ridge = np.linalg.norm(jacobian[:, kept] @ curvature.ridges, axis=1) > 1e-3 * sd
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
    names = [name for name, _ in convergence.scalars(structure.dataset(structure.layout.constrain(raw)[None, None]))]
    return pd.DataFrame(columns | {"reason": reason})[np.isfinite(estimate)].set_axis(names)
