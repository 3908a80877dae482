"""Integrating some coordinates out of a density by Laplace's approximation, and climbing what is left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.samplers import ascent, curvature
from hsmm_stan.samplers.ascent import Density, Point
from hsmm_stan.samplers.curvature import Bowl, DenseBowl, Matrix, Pattern, as_dense, bowl_of, plus_diagonal

INNER = 1e-10  # nats that an inner climb may leave, since the log determinant errs by about the root of that
OUTER = 1e-4  # nats that the outer climb may leave, which is about the noise of the log determinant
UNFINISHED = 0.05  # nats still to gain, beyond which a climb that can go no further has not found a maximum
LEG, LEGS = 25, 8  # steps after which a climb takes the curvature again, and how often it may do so
WIDEST = 30.0  # the largest sd on the raw scale that the outer climb assumes
OUTER_STEP = 0.02  # of a difference of the marginal's gradient, in sds


@dataclass(frozen=True)
class Conditional:
    """The normal approximation to the inner coordinates at some values of the outer ones."""

    point: Point  # of all the coordinates, with the inner ones at their mode
    bowl: Bowl  # the curvature among the inner ones there

    @property
    def log_marginal(self) -> float:
        """The log of the integral over the inner coordinates."""
        return self.point.height + (self.bowl.precision.shape[0] * np.log(2 * np.pi) - self.bowl.log_determinant) / 2


@dataclass(frozen=True)
class Marginal:
    """A density with normal effects whose sds are coordinates too, on the log scale. The effects are among the
    ``inner`` coordinates, which are integrated out, and the sds are among the outer ones."""

    density: Density
    information: Callable[[Array], Matrix]  # a rough curvature of the density, which guides the inner climbs
    pattern: Pattern
    inner: Array  # the numbers of the inner coordinates
    scale_of: Array  # for each coordinate, the number of the one that is its log sd, or -1
    standardised: bool  # whether an effect's coordinate is the effect over its sd, or the effect itself

    @cached_property
    def outer(self) -> Array:
        return np.setdiff1d(np.arange(len(self.scale_of)), self.inner)

    @cached_property
    def _inner_pattern(self) -> Pattern:
        return self.pattern.among(self.inner)

    def at(self, raw: Array, guide: Bowl | None = None) -> Conditional | None:
        """At the outer coordinates of a point, climbing from its inner ones. It is None if they reach no peak."""

        def whole(inner: Array) -> Array:
            point = raw.copy()
            point[self.inner] = inner
            return point

        def density(inner: Array) -> tuple[float, Array]:
            height, gradient = self.density(whole(inner))
            return height, gradient[self.inner]

        def solver(point: Point, leg: int) -> Callable[[Array], Array]:
            if guide is not None and leg == 0:
                return guide.solve
            rough = self.information(whole(point.raw))[self.inner][:, self.inner]
            return bowl_of(plus_diagonal(rough, np.abs(point.gradient) / ascent.STRIDE)).solve

        peak, left = _summit(density, raw[self.inner], solver, INNER)
        if left > OUTER:
            return None
        try:
            bowl = bowl_of(curvature.measured(density, peak, self._inner_pattern))
        except np.linalg.LinAlgError:
            return None
        return Conditional(Point.on(self.density, whole(peak.raw)), bowl)

    def given(self, outer: Array, near: Conditional) -> Conditional | None:
        """At some values of the outer coordinates, starting from what is known at others."""
        raw, before = near.point.raw.copy(), near.point.raw
        raw[self.outer] = outer
        if self.standardised:  # Where the data speak, it is the effects themselves that stay as they are.
            effects = np.flatnonzero(self.scale_of >= 0)
            raw[effects] *= np.exp(np.minimum(before - raw, 0))[self.scale_of[effects]]
        return self.at(raw, near.bowl)

    def gradient(self, at: Conditional) -> Array:
        """Of the log marginal by the outer coordinates. These move the log determinant both directly and by moving the
        inner mode, as in Kristensen et al. (2016)."""
        slope = curvature.log_determinant_slope(self.density, at.point, self.inner, self._inner_pattern, at.bowl)
        shift = np.zeros(len(slope))
        shift[self.inner] = at.bowl.solve(slope[self.inner])
        step = curvature.SECOND_STEP / max(float(np.sqrt(shift @ slope)), curvature.SECOND_STEP)
        ahead, behind = (self.density(at.point.raw + side * step * shift)[1] for side in (1, -1))
        return (at.point.gradient - (slope + (ahead - behind) / (2 * step)) / 2)[self.outer]

    def maximum(self, start: Conditional, advance: Callable[[int], None] | None = None) -> Conditional | None:
        """Of the log marginal. It is None if the climb finds no top, as where an inner mode is about to split."""
        best = start

        def density(outer: Array) -> tuple[float, Array]:
            nonlocal best
            if advance is not None:
                advance(1)
            if (at := self.given(outer, best)) is None:
                return -np.inf, np.zeros(len(outer))
            best = max(best, at, key=lambda each: each.log_marginal)
            return at.log_marginal, self.gradient(at)

        def solver(point: Point, _: int) -> Callable[[Array], Array]:
            damping = np.abs(point.gradient) / ascent.STRIDE
            return bowl_of(plus_diagonal(self._rough_curvature(best).precision, damping)).solve

        _, left = _summit(density, start.point.raw[self.outer], solver, OUTER)
        return best if left < UNFINISHED else None

    def _blocks(self, at: Conditional, step: float | None = None) -> tuple[Array, Array]:
        """The density's own curvature, and the part of it among the outer coordinates that the inner ones take up."""
        joint = as_dense(curvature.measured(self.density, at.point, self.pattern, central_step=step))
        across = joint[np.ix_(self.inner, self.outer)]
        return joint, across.T @ at.bowl.solve(across)

    def _rough_curvature(self, at: Conditional) -> DenseBowl:
        """Of the log marginal, without the log determinant. That is poor for a log sd, whose information is instead
        twice the sum, over its effects, of the squared share of their variance that the data remove."""
        joint, taken = self._blocks(at)
        rough, scale_of = joint[np.ix_(self.outer, self.outer)] - taken, self.scale_of[self.inner]
        prior_precision = 1.0 if self.standardised else np.exp(-2 * at.point.raw[scale_of])
        removed = 1 - at.bowl.covariance.diagonal() * prior_precision
        for number in np.flatnonzero(np.isin(self.outer, scale_of)):
            rough[number] = rough[:, number] = 0
            rough[number, number] = 2 * np.sum(removed[scale_of == self.outer[number]] ** 2)
        return DenseBowl.held_in(rough, WIDEST)

    def outer_curvature(self, at: Conditional) -> Array:
        """Of the log marginal, by differences of its gradient. A coordinate that cannot be moved gets zeros."""
        outer, gradient = at.point.raw[self.outer], self.gradient(at)
        steps = OUTER_STEP / np.sqrt(np.maximum(self._rough_curvature(at).precision.diagonal(), 1))
        moved = (self.given(outer + step, at) for step in np.diag(steps))
        slopes = np.array([0 * outer if other is None else gradient - self.gradient(other) for other in moved])
        return (slopes / steps[:, None] + slopes.T / steps) / 2

    def joint_curvature(self, at: Conditional, step: float) -> Array:
        """Of the normal law in which the outer coordinates have the marginal's curvature, and the inner ones have
        their own about a mode that follows the outer ones."""
        joint, taken = self._blocks(at, step)
        joint[np.ix_(self.outer, self.outer)] = self.outer_curvature(at) + taken
        return joint


def _summit(
    density: Density, raw: Array, solver: Callable[[Point, int], Callable[[Array], Array]], tolerance: float
) -> tuple[Point, float]:
    """Where a climb ends, and what it still expects to gain there."""
    point, expected = Point.on(density, raw), np.inf
    for leg in range(LEGS if point.height > -np.inf else 0):
        first = point
        for count, reached in enumerate(ascent.steps(density, first, solver(first, leg))):
            point, expected = reached
            if expected < tolerance:
                return point, expected
            if count == LEG:
                break
        if point is first:
            break
    return point, expected
