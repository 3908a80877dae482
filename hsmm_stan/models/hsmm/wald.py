"""Standard errors and intervals of a maximum-likelihood estimate, from the curvature of the likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.errors import SamplingError
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.penalised import Likelihood
from hsmm_stan.samplers import curvature
from hsmm_stan.samplers.ascent import Point

STEP = 1e-5  # of central differences on the raw scale
FLAT = 2e-3  # a curvature on the raw scale that would give an sd of over 20 there
STILL_RISING = 0.1  # a slope, in nats an sd, which shows that a coordinate stopped short of any maximum
RIDGE = 1e-7  # an eigenvalue of the curvature, scaled to a unit diagonal, that cannot be told from zero
ALONG_RIDGE = 1e-3  # the share of its sd by which a quantity may move along a ridge and still be determined
LEANING = 0.05  # the share of its sd by which it may move with one unit of a flat coordinate
NO_SPREAD = 1e-5  # an sd, relative to the estimate, that only a value pressed against a bound has
NEXT_TO_ZERO = 1e-4  # an estimate and an sd that are both below this have run to a bound at zero

FIXED, BOUNDARY, UNDETERMINED = "fixed by the model", "on a boundary of its range", "not determined by the data"
_LINKS: dict[str, Any] = {"identity": (np.array, np.array), "log": (np.log, np.exp), "logit": (logit, expit)}


def _slope_and_curvature(likelihood: Likelihood, raw: Array) -> tuple[Array, Array]:
    """With learned sds, the curvature is that of the joint law in which the effects follow the other estimates."""
    if not len(likelihood.effects):
        density = program.target(likelihood).with_gradient
        point, dense = Point.on(density, raw), curvature.Pattern.dense(len(raw))
        return point.gradient, curvature.measured(density, point, dense, central_step=STEP)
    marginal, slope = likelihood.marginal(raw), np.zeros(len(raw))
    if (estimate := marginal.at(raw)) is None:
        raise SamplingError("The effects of this fit are at no peak of their density, so it has no standard errors.")
    slope[marginal.outer] = marginal.gradient(estimate)
    return slope, marginal.joint_curvature(estimate, STEP)


class Curvature:
    """Of the likelihood about its maximum, on the raw scale.

    Coordinates in which it is ``flat`` are held at their estimates. Among the others, the columns of ``ridges`` are the
    directions in which it does not curve, and ``root`` is a square root of the covariance in the remaining ones.
    """

    def __init__(self, likelihood: Likelihood, values: Array) -> None:
        self.layout = likelihood.layout
        self.raw = self.layout.unconstrain(values)
        slope, matrix = _slope_and_curvature(likelihood, self.raw)
        diagonal = matrix.diagonal()
        self.flat = (diagonal < FLAT) | (np.abs(slope) > STILL_RISING * np.sqrt(1 + np.abs(diagonal)))
        coordinates = [self.layout.coordinates[slot] for slot in self.layout.free]
        self.at_boundary = self.flat & np.array([c.is_logit or np.isfinite(c.bounds).any() for c in coordinates], bool)

        kept, sizes = ~self.flat, np.sqrt(diagonal[~self.flat])
        heights, among_kept = np.linalg.eigh(matrix[np.ix_(kept, kept)] / np.outer(sizes, sizes))
        directions = np.zeros((len(self.raw), len(heights)))
        directions[kept] = among_kept / sizes[:, None]
        curved = heights > RIDGE
        self.root, self.ridges = directions[:, curved] / np.sqrt(heights[curved]), directions[:, ~curved]

    def neighbours(self) -> tuple[Array, Array]:
        """The values one step ahead in each raw coordinate, and those one step behind."""
        steps = STEP * np.eye(len(self.raw))
        return self.layout.constrain(self.raw + steps), self.layout.constrain(self.raw - steps)

    def sd(self, jacobian: Array) -> Array:
        """Of quantities with the derivatives (..., coordinates), by the delta method."""
        return np.linalg.norm(jacobian @ self.root, axis=-1)

    def leans_on(self, chosen: Array, jacobian: Array, sd: Array) -> Array:
        """Whether each quantity moves with any of the chosen coordinates, by enough to matter beside its sd."""
        return np.asarray((np.abs(jacobian[..., chosen]) > LEANING * sd[..., None]).any(axis=-1))

    def undetermined(self, jacobian: Array, sd: Array) -> Array:
        along_ridges = np.linalg.norm(jacobian @ self.ridges, axis=-1)
        return (along_ridges > ALONG_RIDGE * sd) | self.leans_on(self.flat, jacobian, sd)

    def band(self, function: Callable[[Array], Array], link: str, tails: tuple[float, float]) -> list[Array]:
        """A function of the values at the estimate, and its bounds by the delta method on the scale of a link.

        They are missing where it depends on something that the data do not determine.
        """
        forward, back = _LINKS[link]
        estimate = function(self.layout.constrain(self.raw))
        with np.errstate(divide="ignore", invalid="ignore"):
            ahead, behind = (forward([function(values) for values in side]) for side in self.neighbours())
            # A probability that is always 0 or 1 is infinite on both sides, and does not move.
            jacobian = np.moveaxis(np.where(ahead == behind, 0, ahead - behind) / (2 * STEP), 0, -1)
            sd = self.sd(jacobian)
            unknown = self.undetermined(jacobian, sd)
            return [estimate, *(np.where(unknown, np.nan, back(forward(estimate) + z * sd)) for z in ndtri(tails))]


def _scalars(likelihood: Likelihood, values: Array) -> Array:
    """Every element of every parameter, at each row of values."""
    return np.hstack([value.reshape(len(values), -1) for value in likelihood.decode(values).values()])


def _reasons(likelihood: Likelihood, about: Curvature, estimate: Array, jacobian: Array, sd: Array) -> Array:
    """Why each scalar has no interval, or ""."""
    # A scalar that a flat coordinate has pressed against a bound no longer moves with it. It shows by having no
    # spread, although it changes when the flat coordinates are brought back to the middle of their ranges.
    no_spread = ~(sd > NO_SPREAD * np.abs(estimate))
    next_to_zero = (np.abs(estimate) < NEXT_TO_ZERO) & (sd < NEXT_TO_ZERO) & about.at_boundary.any()
    brought_back = _scalars(likelihood, about.layout.constrain(np.where(about.flat, 0.0, about.raw)[None]))[0]
    pressed = (no_spread | next_to_zero) & (np.abs(brought_back - estimate) > 0)
    on_boundary = about.leans_on(about.at_boundary, jacobian, sd) | pressed
    return np.select([on_boundary, about.undetermined(jacobian, sd), sd == 0], [BOUNDARY, UNDETERMINED, FIXED], "")


def table(likelihood: Likelihood, about: Curvature, tails: tuple[float, float]) -> pd.DataFrame:
    """The "estimate", "sd", "lower" and "upper" of each scalar, and the "reason" where the last three are missing.

    An interval is taken on the raw scale, along the direction in which its scalar varies, so it stays within range.
    """
    values = about.layout.constrain(about.raw[None])
    estimate = _scalars(likelihood, values)[0]
    ahead, behind = (_scalars(likelihood, side) for side in about.neighbours())
    jacobian = (ahead - behind).T / (2 * STEP)
    sd = about.sd(jacobian)
    reason = _reasons(likelihood, about, estimate, jacobian, sd)

    ends, rows = np.full((2, len(estimate)), np.nan), np.flatnonzero((reason == "") & np.isfinite(estimate))
    one_sd = jacobian[rows] @ about.root @ about.root.T / sd[rows, None]
    for end, z in zip(ends, ndtri(tails), strict=True) if len(rows) else ():
        end[rows] = _scalars(likelihood, about.layout.constrain(about.raw + z * one_sd))[np.arange(len(rows)), rows]
    columns = {"estimate": estimate, "sd": np.where(reason == "", sd, np.nan), "lower": ends[0], "upper": ends[1]}
    names = [name for name, _ in convergence.scalars(likelihood.dataset(values[None]))]
    return pd.DataFrame(columns | {"reason": reason})[np.isfinite(estimate)].set_axis(names)
