"""Coordinates in which a density is roughly a standard normal one. All points are arrays (count, size)."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.linalg import solve_triangular

from hsmm_stan._types import Array
from hsmm_stan.samplers.curvature import DenseBowl, as_dense
from hsmm_stan.samplers.laplace import Marginal

EFFECT_WIDTH = 0.1  # Given its scale, an effect is as nearly normal as a coordinate with this raw sd.
WIDEST_LOG_SCALE = 1.5  # The marginal's curvature can vanish at its top, so the sd of a log scale is held to this.
LARGEST_LOG_RATIO = 8.0  # A scale that is further out than this is treated as if it were here, to keep to finite sums.
ENTRIES_AT_ONCE = 2_000_000  # Matrices are factorised in batches of about this many numbers, to bound the memory.


class Frame(Protocol):
    @property
    def widths(self) -> Array:
        """The raw sd that goes with each white coordinate. The widest come first, as they may bend the others."""

    def whitened(self, points: Array) -> tuple[Array, Array]:
        """The white coordinates of raw points, and the log of that map's Jacobian at each."""

    def raw(self, white: Array) -> Array:
        """The reverse of ``whitened``."""


@dataclass(frozen=True)
class Linear:
    """The frame of a normal approximation."""

    centre: Array
    order: Array
    root: Array  # This is the Cholesky factor of the covariance, in that order.

    @classmethod
    def of(cls, centre: Array, covariance: Array) -> Self:
        order = np.argsort(-np.diag(covariance), kind="stable")
        return cls(centre, order, np.linalg.cholesky(covariance[np.ix_(order, order)]))

    @property
    def widths(self) -> Array:
        return np.diag(self.root)

    def whitened(self, points: Array) -> tuple[Array, Array]:
        white = solve_triangular(self.root, (points - self.centre)[:, self.order].T, lower=True, check_finite=False).T
        return white, np.full(len(points), -np.log(self.widths).sum())

    def raw(self, white: Array) -> Array:
        return self.centre + (white @ self.root.T)[:, np.argsort(self.order)]


@dataclass(frozen=True)
class Scaled:
    """The frame of a density with standard normal effects that are multiplied by learned scales.

    The scales are whitened by their marginal law. If the likelihood is quadratic in the products, then the other
    coordinates are normal given the scales, with a precision that follows from the one at the marginal's top.
    """

    outer: Array  # These are the numbers of the log scales.
    scales: Linear
    inner: Array  # These are the numbers of the others, with the narrowest first as a precision's factor needs.
    scaled_by: Array  # This matrix (outer, inner) has a one where an effect has a scale.
    precision: Array  # This is the precision of the inner coordinates at the top, without the effects' own prior.
    pull: Array  # This is their whole precision there times their mode.
    widths: Array

    @classmethod
    def of(cls, marginal: Marginal, raw: Array) -> Self | None:
        """Around the top of the marginal that is reached from a point, if there is one."""
        if (start := marginal.at(raw)) is None or (top := marginal.maximum(start)) is None:
            return None
        outer, is_effect = marginal.outer, marginal.scale_of[marginal.inner] >= 0
        covariance = DenseBowl.held_in(marginal.outer_curvature(top), WIDEST_LOG_SCALE).covariance
        scales = Linear.of(top.point.raw[outer], covariance)
        sds = np.sqrt(top.bowl.covariance.diagonal())
        order = np.lexsort((sds, ~is_effect))
        inner, prior = marginal.inner[order], np.diag(is_effect[order] * 1.0)
        curvatures, directions = np.linalg.eigh(as_dense(top.bowl.precision)[np.ix_(order, order)] - prior)
        precision = directions * np.maximum(curvatures, 1e-3) @ directions.T
        widths = np.r_[scales.widths, np.where(is_effect, EFFECT_WIDTH, sds)[order][::-1]]
        scaled_by = 1.0 * (outer[:, None] == marginal.scale_of[inner])
        return cls(outer, scales, inner, scaled_by, precision, (precision + prior) @ top.point.raw[inner], widths)

    def _conditionals(self, log_scales: Array) -> tuple[Array, Array]:
        """For each row, the Cholesky factor of the inner coordinates' precision, and its transpose times their mean."""
        ratios = np.exp(
            np.clip(log_scales - self.scales.centre, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO) @ self.scaled_by
        )
        precisions = ratios[:, :, None] * self.precision * ratios[:, None] + np.diag(self.scaled_by.sum(axis=0))
        roots = np.linalg.cholesky(precisions)
        return roots, _solved(roots, ratios * self.pull)

    def _batches(self, rows: Array) -> list[Array]:
        return np.array_split(rows, 1 + len(rows) * self.precision.size // ENTRIES_AT_ONCE)

    def whitened(self, points: Array) -> tuple[Array, Array]:
        whites, log_jacobians = [], []
        for batch in self._batches(points):
            outer, log_jacobian = self.scales.whitened(batch[:, self.outer])
            roots, centres = self._conditionals(batch[:, self.outer])
            inner = np.einsum("nji,nj->ni", roots, batch[:, self.inner]) - centres
            whites.append(np.c_[outer, inner[:, ::-1]])
            log_jacobians.append(log_jacobian + np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1))
        return np.concatenate(whites), np.concatenate(log_jacobians)

    def raw(self, white: Array) -> Array:
        parts = []
        for batch in self._batches(white):
            log_scales = self.scales.raw(batch[:, : len(self.outer)])
            roots, centres = self._conditionals(log_scales)
            # Reversing both axes of the transposed factor makes it lower triangular again.
            inner = _solved(roots.mT[:, ::-1, ::-1], batch[:, len(self.outer) :] + centres[:, ::-1])
            parts.append(np.c_[log_scales, inner[:, ::-1]])
        return np.concatenate(parts)[:, np.argsort(np.r_[self.outer, self.inner])]


def _solved(lower: Array, right: Array) -> Array:
    """Forward substitution for a stack of triangular systems, which SciPy would take one at a time."""
    solution = np.empty(right.shape)
    for k in range(right.shape[1]):
        solution[:, k] = (right[:, k] - np.einsum("nj,nj->n", lower[:, k, :k], solution[:, :k])) / lower[:, k, k]
    return solution
