"""Standard errors and intervals of a maximum-likelihood estimate, by Wald's method.

Near its maximum a log likelihood is shaped like a bowl upside down, and the inverse of its curvature is the covariance
of the estimates. That is computed for the raw coordinates, which have no bounds. The delta method then carries it to
any quantity that is a function of them, through that quantity's derivatives.

An HSMM's maximum is often not such a bowl, in one of two ways.

- A coordinate is "flat" if the likelihood hardly curves along it, or is still rising. The logit of a move that never
  happens is one, since its maximum is at minus infinity.
- A "ridge" is a combination of coordinates along which the likelihood does not change, as between collinear terms.

A quantity that moves with either gets no interval, and a reason instead. All the others keep theirs.
"""

from collections.abc import Callable
from dataclasses import dataclass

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
NEXT_TO_ZERO = 1e-4  # An estimate and an sd that are both below this have run to a bound at zero.

FIXED, BOUNDARY, UNDETERMINED = "fixed by the model", "on a boundary of its range", "not determined by the data"

# Each link is a function onto the whole line, and its inverse.
_LINKS: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "identity": (np.array, np.array),
    "log": (np.log, np.exp),
    "logit": (logit, expit),
}


@dataclass(frozen=True)
class Errors:
    """What the curvature says of some quantities. Each array has an entry for each quantity."""

    sd: Array  # with the flat coordinates held at their estimates
    undetermined: Array  # whether it moves with a flat coordinate, or along a ridge
    on_boundary: Array  # whether it moves with a flat coordinate that stands for a value with a bound


class Curvature:
    """The shape of a likelihood about its maximum, which is at ``values``."""

    def __init__(self, likelihood: Likelihood, values: Array) -> None:
        self.layout = likelihood.layout
        self.raw = self.layout.unconstrain(values)
        slope, matrix = _slope_and_curvature(likelihood, self.raw)

        heights = matrix.diagonal()
        still_rising = np.abs(slope) > STILL_RISING * np.sqrt(1 + np.abs(heights))
        self.flat = (heights < FLAT) | still_rising

        coordinates = (self.layout.coordinates[slot] for slot in self.layout.free)
        bounded = [coordinate.is_logit or np.isfinite(coordinate.bounds).any() for coordinate in coordinates]
        self.at_boundary = self.flat & np.array(bounded, dtype=bool)

        self.root, self.ridges = _root_and_ridges(matrix, ~self.flat)

    def derivatives(self, function: Callable[[Array], Array]) -> Array:
        """Differentiate a function of rows of values by each raw coordinate, as (*quantities, coordinates)."""
        steps = STEP * np.eye(len(self.raw))
        ahead, behind = (function(self.layout.constrain(self.raw + side)) for side in (steps, -steps))
        # The logit of a probability that is always 0 or 1 is infinite on both sides, and does not move.
        with np.errstate(invalid="ignore"):
            return np.moveaxis(np.where(ahead == behind, 0, ahead - behind) / (2 * STEP), 0, -1)

    def errors(self, derivatives: Array) -> Errors:
        """Apply the delta method to quantities with these derivatives."""
        sd = np.linalg.norm(derivatives @ self.root, axis=-1)
        leans = np.abs(derivatives) > LEANING * sd[..., None]
        along_ridge = np.linalg.norm(derivatives @ self.ridges, axis=-1) > ALONG_RIDGE * sd
        return Errors(
            sd,
            undetermined=along_ridge | leans[..., self.flat].any(axis=-1),
            on_boundary=np.asarray(leans[..., self.at_boundary].any(axis=-1)),
        )

    def band(self, function: Callable[[Array], Array], link: str, tails: tuple[float, float]) -> list[Array]:
        """Return a function of the values at the estimate, and then its lower and its upper bound.

        The bounds are symmetric on the scale of the link. They are missing where the data do not determine it.
        """
        to_link, from_link = _LINKS[link]
        estimate = function(self.layout.constrain(self.raw))
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = self.errors(self.derivatives(lambda rows: to_link([function(values) for values in rows])))
            bounds = [from_link(to_link(estimate) + z * errors.sd) for z in ndtri(tails)]
        return [estimate, *(np.where(errors.undetermined, np.nan, bound) for bound in bounds)]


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


def _root_and_ridges(matrix: Array, kept: Array) -> tuple[Array, Array]:
    """Split the directions among the kept coordinates into those in which the likelihood curves, and the ridges.

    Both are returned as columns. The first are each one sd long, so that the covariance is ``root @ root.T``.
    """
    # A unit diagonal keeps the coordinates' units from deciding what counts as a ridge.
    sizes = np.sqrt(matrix.diagonal()[kept])
    heights, among_kept = np.linalg.eigh(matrix[np.ix_(kept, kept)] / np.outer(sizes, sizes))
    directions = np.zeros((len(matrix), len(heights)))
    directions[kept] = among_kept / sizes[:, None]
    curved = heights > RIDGE
    return directions[:, curved] / np.sqrt(heights[curved]), directions[:, ~curved]


def table(likelihood: Likelihood, maximum: Curvature, tails: tuple[float, float]) -> pd.DataFrame:
    """Tabulate each scalar's "estimate", "sd", "lower" and "upper", and the "reason" if the last three are missing.

    A scalar is one element of one public parameter, such as ``switching[0, 1]``.
    """

    def scalars(values: Array) -> Array:
        return np.hstack([value.reshape(len(values), -1) for value in likelihood.decode(values).values()])

    def scalars_at(raw: Array) -> Array:
        return scalars(maximum.layout.constrain(np.atleast_2d(raw)))

    (estimate,), derivatives = scalars_at(maximum.raw), maximum.derivatives(scalars)
    errors = maximum.errors(derivatives)
    (released,) = scalars_at(np.where(maximum.flat, 0.0, maximum.raw))
    pressed = _pressed_against_bound(estimate, errors.sd, released, any_at_boundary=bool(maximum.at_boundary.any()))
    conditions = [errors.on_boundary | pressed, errors.undetermined, errors.sd == 0]
    reason = np.select(conditions, [BOUNDARY, UNDETERMINED, FIXED], "")

    # A bound is the scalar's value at a raw point some sds away, in the direction in which that scalar varies. So it
    # stays within range, as the estimate plus a multiple of the sd would not.
    exists = np.isfinite(estimate)  # A parameter of one state's family is NaN in the other states.
    regular = np.flatnonzero((reason == "") & exists)
    one_sd = derivatives[regular] @ maximum.root @ maximum.root.T / errors.sd[regular, None]
    lower, upper = np.full((2, len(estimate)), np.nan)
    if len(regular):
        for bound, z in zip((lower, upper), ndtri(tails), strict=True):
            bound[regular] = scalars_at(maximum.raw + z * one_sd)[np.arange(len(regular)), regular]

    sd = np.where(reason == "", errors.sd, np.nan)
    columns = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper, "reason": reason}
    posterior = likelihood.dataset(maximum.layout.constrain(maximum.raw[None, None]))
    return pd.DataFrame(columns)[exists].set_axis([name for name, _ in convergence.scalars(posterior)])


def _pressed_against_bound(estimate: Array, sd: Array, released: Array, *, any_at_boundary: bool) -> Array:
    """Find the scalars that a flat coordinate has pressed so hard against a bound that they no longer move with it.

    They have no spread, like fixed ones. Unlike those, they differ from their ``released`` values, at which the flat
    coordinates are back in the middle of their ranges.
    """
    no_spread = ~(sd > NO_SPREAD * np.abs(estimate))
    next_to_zero = (np.abs(estimate) < NEXT_TO_ZERO) & (sd < NEXT_TO_ZERO) & any_at_boundary
    return (no_spread | next_to_zero) & (released != estimate) & np.isfinite(estimate)
