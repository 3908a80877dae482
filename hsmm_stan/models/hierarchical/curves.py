"""A subject's log likelihood in one coordinate, where no normal curve describes it.

A dwell's shape is the usual case: a few stays can show that it is not small, but never that it is not huge. The curve's
slope is linear between knots, and constant beyond them. stan/population.stan evaluates the same.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.integrate import cumulative_trapezoid
from scipy.special import logsumexp, ndtr, softmax

from hsmm_stan._types import Array

KNOTS = np.array([-6.0, *range(-4, 5), 6.0])  # in sds of the draws, from their mean
SMOOTHING = 0.5  # draws' worth of belief that the slope changes steadily
NODES, INNER_NODES = 20, 7  # of quadrature, between subjects and within them


def quadrature(count: int) -> tuple[Array, Array]:
    """The nodes and log weights of an average over a standard normal."""
    nodes, weights = hermegauss(count)
    return nodes, np.log(weights / weights.sum())


def slopes_from(standard: Array, slopes: Array, controls: Array) -> Array:
    """The slope at each knot of a marginal log likelihood: the mean of the full one's ``slopes`` at draws near there.

    The ``controls`` have a mean of zero wherever the draws are, so they take noise out and change nothing else.
    """
    inner = KNOTS[1:-1]
    hats = np.array([np.interp(standard, inner, row) for row in np.eye(len(inner))]).T
    steadiness = np.pad(np.sqrt(SMOOTHING) * np.diff(np.eye(len(inner)), 2, axis=0), ((0, 0), (0, controls.shape[1])))
    system = np.vstack([np.hstack([hats, controls]), steadiness])
    found = np.linalg.lstsq(system, np.r_[slopes, np.zeros(len(steadiness))])[0][: len(inner)]
    return np.r_[max(found[0], 0), found, min(found[-1], 0)]  # A likelihood cannot rise for ever.


def heights_of(slopes: Array) -> Array:
    """At the knots, with 0 at the middle one."""
    heights = cumulative_trapezoid(slopes, KNOTS, initial=0)
    return heights - heights[..., len(KNOTS) // 2, None]


def log_curve(slopes: Array, standard: Array) -> Array:
    before = np.clip(np.searchsorted(KNOTS, standard) - 1, 0, len(KNOTS) - 1)
    mean_slope = (slopes[before] + np.interp(standard, KNOTS, slopes)) / 2
    return heights_of(slopes)[before] + (standard - KNOTS[before]) * mean_slope


def log_average(slopes: Array, mean: float, sd: float) -> float:
    """Of the curve over a normal distribution, in the units of the knots."""
    nodes, log_weights = quadrature(NODES)
    return float(logsumexp(log_curve(slopes, mean + sd * nodes) + log_weights))


def quantiles(slopes: Array, means: Array, sds: Array, levels: Array) -> Array:
    """Of the curve times each of some normal densities."""
    edges = np.linspace(-5, 5, 101)
    middles = means[:, None] + sds[:, None] * (edges[1:] + edges[:-1]) / 2
    shares = np.cumsum(softmax(log_curve(slopes, middles) + np.log(np.diff(ndtr(edges))), axis=1), axis=1)
    return means + sds * [np.interp(level, np.r_[0, own], edges) for level, own in zip(levels, shares, strict=True)]
