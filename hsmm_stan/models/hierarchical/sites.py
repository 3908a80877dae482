"""Each recording's likelihood as a "site": a sum of normal curves, with one "part" for each of its modes.

A normal curve is held as a "form", the matrix Q for which its log at x is -(x, 1)·Q·(x, 1) / 2. So curves are
multiplied by adding their forms. docs/reference/study-methods.md has the reasons.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsmm_stan._types import Array

# A curve that is fitted to a slope would rise for ever, as no likelihood does. So its top may be at most this many raw
# units away, each of which is a large difference.
REACH = 4.0
LEAST_CURVATURE = 1e-4  # This keeps a flat direction from curving upwards by rounding.


def extended(points: Array) -> Array:
    """Append a one to each point (..., size)."""
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)


def form_of(point: Array, height: float, slope: Array, curvature: Array) -> Array:
    """Return the form of the curve whose log has this height, slope and downward curvature at a point."""
    linear = -(slope + curvature @ point)
    corner = point @ curvature @ point + 2 * (slope @ point - height)
    return np.block([[curvature, linear[:, None]], [linear, corner]])


def log_at(forms: Array, points: Array) -> Array:
    """Evaluate some forms (..., size + 1, size + 1) at some points (count, size), which gives (..., count)."""
    points = extended(points)
    return -0.5 * ((points @ forms) * points).sum(axis=-1)


def bounded(slope: Array, curvature: Array) -> Array:
    """Raise a curvature in the directions in which it would leave the curve's top out of reach."""
    sizes, directions = np.linalg.eigh(curvature)
    least = np.maximum(np.abs(slope @ directions) / REACH, LEAST_CURVATURE)
    return directions * np.maximum(sizes, least) @ directions.T


@dataclass(frozen=True)
class Blurred:
    """Some curves, each averaged over a normal deviation that moves the varying coordinates."""

    forms: Array
    gains: Array  # Given the curve, the deviation from a point has the mean -gain·(point, 1).
    covariances: Array  # These are the deviation's, given the curve.
    roots: Array  # These are the Cholesky factors of their inverses.

    @classmethod
    def of(cls, forms: Array, precisions: Array, varying: Array) -> "Blurred":
        """The leading dimensions of the forms and of the deviation's precisions are broadcast together."""
        rows = forms[..., varying, :]
        joint = precisions + rows[..., varying]
        roots, covariances = np.linalg.cholesky(joint), np.linalg.inv(joint)
        gains = covariances @ rows
        blurred = forms - rows.swapaxes(-1, -2) @ gains
        blurred[..., -1, -1] += 2 * log_volume(roots) - np.linalg.slogdet(precisions)[1]
        return cls(blurred, gains, covariances, roots)


def log_volume(roots: Array) -> Array:
    """Return the log determinant of each triangular matrix."""
    return np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Sites:
    """The sites of all the recordings, with their parts laid end to end."""

    forms: Array  # (parts, size + 1, size + 1)
    counts: Array  # This is the number of parts of each recording, whose heaviest comes first.

    @classmethod
    def joined(cls, each: Sequence[Array]) -> "Sites":
        return cls(np.concatenate(each), np.array([len(forms) for forms in each]))

    @cached_property
    def firsts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def chosen(self, logs: Array, rng: np.random.Generator) -> Array:
        """Draw a part for each recording (chains, recordings), from the log weights of all (chains, parts)."""
        places = np.arange(self.counts.max())
        parts = np.minimum(self.firsts[:, None] + places, len(self.forms) - 1)
        noisy = logs[:, parts] + rng.gumbel(size=(len(logs), *parts.shape))
        return self.firsts + np.where(places < self.counts[:, None], noisy, -np.inf).argmax(axis=-1)
