"""The penalised columns of a smooth term. With independent normal slopes on them, the log prior density of a curve is
a multiple of the integral of its squared second derivative."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from hsmm_stan._types import Array

Basis = Callable[[Array], Array]


def cyclic(period: float, size: int) -> Basis:
    """Return harmonics, whose squares sum to 1 at every value."""
    orders = np.arange(1, size // 2 + 1)
    weights = orders**-2.0 / np.linalg.norm(orders**-2.0)

    def basis(x: Array) -> Array:
        angles = 2 * np.pi * np.outer(x / period, orders)
        return (np.stack([np.cos(angles), np.sin(angles)], axis=-1) * weights[:, None]).reshape(len(x), -1)

    return basis


def natural(fitted: Array, size: int) -> Basis:
    """Return what a natural cubic spline adds to a straight line.

    Its knots are quantiles of the distinct fitted values.

    Over those data the columns are orthogonal to the line and to each other, and their mean squares sum to 1.
    """
    distinct = np.unique(fitted)
    low, width = distinct[0], np.ptp(distinct)
    knots = np.quantile((distinct - low) / width, np.linspace(0, 1, min(size, len(distinct))))
    spline, gaps = CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), np.diff(knots)

    # The second derivative is linear between knots, so its values at the inner ones give the penalty and the curve.
    overlaps = np.diag((gaps[1:] + gaps[:-1]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    heights = np.linalg.pinv(np.linalg.cholesky(overlaps).T @ spline(knots[1:-1], 2), rcond=0)

    def with_line(x: Array) -> Array:
        place = (x - low) / width
        inside = np.clip(place, 0, 1)
        curves = (spline(inside) + (place - inside)[:, None] * spline(inside, 1)) @ heights
        return np.column_stack([np.ones(len(x)), place, curves])

    columns = with_line(fitted)
    weights = np.vstack([-np.linalg.lstsq(columns[:, :2], columns[:, 2:])[0], np.eye(len(knots) - 2)])
    _, sizes, directions = np.linalg.svd(columns @ weights, full_matrices=False)
    weights = weights @ directions.T * np.sqrt(len(fitted)) / np.linalg.norm(sizes)
    # A saved fit builds its basis again, so the signs must not be left to the linear algebra.
    weights *= np.sign(with_line(np.array([low - width])) @ weights)
    return lambda x: with_line(x) @ weights
