"""The curvature of a log density, which is minus its Hessian, from differences of its gradient."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri
from scipy.sparse.linalg import splu

from hsmm_stan._types import Array
from hsmm_stan.samplers.ascent import Density, Point
from hsmm_stan.samplers.threads import map_threads

STEP = 1e-6  # of a first difference on the raw scale
SECOND_STEP = 1e-3  # of a second difference, in sds, which must be larger if it is to outlast rounding
SMALL = 200  # coordinates up to which dense algebra is quicker than sparse, whatever the zeros
BATCH = 16  # gradients that are worth handing to a thread


@dataclass(frozen=True)
class Pattern:
    """Which entries of a curvature may be other than zero, and how to read them from few gradients.

    A ``local`` coordinate, such as the effect of one subject, meets only a few other local ones. Those that have no
    neighbour in common get the same colour, and one gradient measures them all (Curtis, Powell and Reid, 1974).
    """

    local: Array  # (coordinates,) of booleans
    neighbours: sparse.csr_array  # (locals, locals), with the diagonal

    @classmethod
    def dense(cls, size: int) -> "Pattern":
        return cls(np.zeros(size, bool), sparse.csr_array((0, 0)))

    def among(self, chosen: Array) -> "Pattern":
        """For some of the coordinates, by number."""
        kept = (np.cumsum(self.local) - 1)[chosen[self.local[chosen]]]
        return Pattern(self.local[chosen], self.neighbours[kept][:, kept])

    @cached_property
    def colours(self) -> Array:
        """The number of the gradient that measures each coordinate."""
        clashes, greedy = self.neighbours @ self.neighbours, np.full(self.local.sum(), -1)
        for number in range(len(greedy)):
            taken = greedy[clashes.indices[clashes.indptr[number] : clashes.indptr[number + 1]]]
            greedy[number] = np.isin(np.arange(len(taken)), taken).argmin()
        colours = np.cumsum(~self.local) - 1
        colours[self.local] = (~self.local).sum() + greedy
        return colours

    @cached_property
    def probes(self) -> Array:
        """The directions (colours, coordinates) along which the gradient is differenced."""
        return (self.colours == np.arange(self.colours.max(initial=-1) + 1)[:, None]).astype(float)

    @cached_property
    def entries(self) -> tuple[Array, Array, Array]:
        """The rows and columns that are read, and a weight of one half for those whose mirror image is read too."""
        size, numbers, pairs = len(self.local), np.flatnonzero(self.local), self.neighbours.tocoo()
        common = np.flatnonzero(~self.local)
        rows = np.r_[np.tile(np.arange(size), len(common)), numbers[pairs.row]]
        columns = np.r_[np.repeat(common, size), numbers[pairs.col]]
        return rows, columns, np.where(self.local[rows] == self.local[columns], 0.5, 1.0)


class SparseBowl:
    """A positive definite curvature, factorised. Any other raises LinAlgError."""

    def __init__(self, precision: sparse.sparray) -> None:
        self.precision = sparse.csc_array(precision)
        try:  # Without pivoting this is Cholesky's factorisation in another form.
            self._factors = splu(self.precision, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self._pivots = self._factors.U.diagonal()
        if not (self._pivots > 0).all():
            raise np.linalg.LinAlgError("The curvature is not positive definite.")
        self.log_determinant = float(np.log(self._pivots).sum())

    def solve(self, right: Array) -> Array:
        return np.asarray(self._factors.solve(right))

    def offsets(self, standard: Array) -> Array:
        """Turns standard normal draws, (coordinates,) or (draws, coordinates), into draws with this precision."""
        scaled = self._factors.L @ (standard * np.sqrt(self._pivots)).T
        return self.solve(scaled[self._factors.perm_r]).T

    @cached_property
    def covariance(self) -> Array:
        return self.solve(np.eye(len(self._pivots)))


@dataclass(frozen=True)
class DenseBowl:
    """The same for a dense one."""

    precision: Array
    root: Array  # of the covariance, which is root @ root.T
    log_determinant: float

    @classmethod
    def of(cls, precision: Array) -> "DenseBowl":
        lower = np.linalg.cholesky(precision)
        return cls(precision, dtrtri(lower, lower=1)[0].T, 2 * float(np.log(lower.diagonal()).sum()))

    @classmethod
    def held_in(cls, curvature: Array, widest: float) -> "DenseBowl":
        """With every direction made to curve down, to an sd of at most ``widest``."""
        heights, directions = np.linalg.eigh(curvature)
        heights = np.maximum(np.abs(heights), widest**-2)
        return cls(directions * heights @ directions.T, directions / np.sqrt(heights), float(np.log(heights).sum()))

    def solve(self, right: Array) -> Array:
        return self.root @ (self.root.T @ right)

    def offsets(self, standard: Array) -> Array:
        return standard @ self.root.T

    @cached_property
    def covariance(self) -> Array:
        return self.root @ self.root.T


Bowl = SparseBowl | DenseBowl
Matrix = Any  # a numpy array or one of scipy's sparse ones


def assembled(entries: Array, rows: Array, columns: Array, shape: tuple[int, int], *, dense: bool) -> Matrix:
    """A matrix in which entries at the same place add up."""
    if dense:
        return np.bincount(rows * shape[1] + columns, entries, shape[0] * shape[1]).reshape(shape)
    return sparse.csc_array((entries, (rows, columns)), shape)


def plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    return matrix + (sparse.diags_array(diagonal) if sparse.issparse(matrix) else np.diag(diagonal))


def as_dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def bowl_of(precision: Matrix) -> Bowl:
    return SparseBowl(precision) if sparse.issparse(precision) else DenseBowl.of(precision)


def gradients(density: Density, points: Sequence[Array] | Array) -> Array:
    """At each point, on all cores."""
    batches = [points[first : first + BATCH] for first in range(0, len(points), BATCH)]
    return np.vstack(map_threads(lambda batch, _: [density(raw)[1] for raw in batch], batches))


def measured(density: Density, point: Point, pattern: Pattern, *, central_step: float | None = None) -> Matrix:
    """The curvature at a point. Central differences cost twice as much, and are accurate to about eight digits."""
    step = central_step or STEP
    ahead = gradients(density, point.raw + step * pattern.probes)
    if central_step is None:
        slopes = (point.gradient - ahead) / step
    else:
        slopes = (gradients(density, point.raw - step * pattern.probes) - ahead) / (2 * step)
    (rows, columns, weights), size = pattern.entries, len(point.raw)
    half = weights * slopes[pattern.colours[columns], rows]
    dense = size <= SMALL or not pattern.local.any()
    return assembled(np.r_[half, half], np.r_[rows, columns], np.r_[columns, rows], (size, size), dense=dense)


def log_determinant_slope(density: Density, point: Point, chosen: Array, pattern: Pattern, bowl: Bowl) -> Array:
    """The gradient, by all coordinates, of the log determinant of the curvature among the ``chosen`` ones.

    It is the trace of the covariance times the change in the curvature. That trace is a sum over colours of the
    curvature between two directions, whose gradient is a second difference of the density's gradient.
    """
    (rows, columns, weights), sizes = pattern.entries, np.sqrt(bowl.precision.diagonal())
    probes, partners = pattern.probes / sizes, np.zeros(pattern.probes.shape)
    partners[pattern.colours[columns], rows] = 2 * weights * bowl.covariance[rows, columns] * sizes[columns]
    lengths = np.abs(partners * sizes).max(axis=1, keepdims=True)
    one, other = np.zeros((2, len(probes), len(point.raw)))
    one[:, chosen], other[:, chosen] = SECOND_STEP * probes, SECOND_STEP * partners / lengths
    both, first, second = np.split(gradients(density, point.raw + np.vstack([one + other, one, other])), 3)
    return -(lengths * (both - first - second + point.gradient)).sum(axis=0) / SECOND_STEP**2
