"""One spline for each state that stands for its posterior mean density."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import nnls

from hsmm_stan._types import Array

KNOTS = 60
NODES = 6  # of Gauss-Legendre quadrature between two knots
LEAST_WEIGHT = 1e-12  # Like the mean of the draws, the spline should rule out no value between the bounds.


def common_knots(drawn: Array) -> Array:
    """Return quantiles of the knots of all draws, which are on [0, 1] and padded with NaN."""
    levels = (np.arange(KNOTS) + 0.5) / KNOTS
    return (1 - 1e-9) * np.nanquantile(drawn, levels) + 1e-9 * levels  # A knot that never moved would be tied.


def nearest_weights(interior: Array, density: Callable[[Array], Array]) -> Array:
    """Return the weights (states, knots + 4) of the splines that are nearest to densities (values, states) on [0, 1].

    Draws differ in their knots, so their weights cannot be averaged. The distance is chi-squared, which unlike plain
    least squares keeps the tails.
    """
    knots, (nodes, sizes) = np.r_[[0] * 4, interior, [1] * 4], np.polynomial.legendre.leggauss(NODES)
    widths = np.diff(knots[3:-3])[:, None]
    places, sizes = (knots[3:-4, None] + widths * (nodes + 1) / 2).ravel(), (widths * sizes).ravel()
    basis, rows = BSpline.design_matrix(places, knots, 3).toarray() * 4 / (knots[4:] - knots[:-4]), []
    for heights in density(places).T:
        root = np.sqrt(sizes / np.maximum(heights, 1e-12 * heights.max()))
        weights = nnls(basis * root[:, None], heights * root, maxiter=50 * len(knots))[0]
        rows.append(np.maximum(weights, LEAST_WEIGHT * weights.sum()))
    return rows / np.sum(rows, axis=1, keepdims=True)
