"""The coordinate in which a trajectory moves the knots.

Where two states overlap, the border between them is tied to the knots there. Moves of the knots given the path cannot
shift it, and nor can moves of the weights given the knots, so a trajectory moves both with the path summed out.

A knot's place is its position less the spacing that it owes to those before it. One monotone map, learned in the
warm-up, gives every place about the same posterior spread. Knots that cross trade their ranks, and those that pass an
end are reflected, so every coordinate is valid.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hsmm_stan._types import Array
from hsmm_stan.models.spline.sampler.problem import Point, Problem

CELLS, SMOOTHING = 200, 4.0  # of the map over [0, 1], and the cells over which what is learned is spread
WIDEST_SD = 0.03  # of a knot that the data do not hold, as a share of the range
MEMORY = 0.98  # the weight that a sweep of the warm-up leaves to those before it
EDGES = np.linspace(0, 1, CELLS + 1)


@dataclass(frozen=True)
class Ruler:
    """The mean square of a log density's slope is its mean curvature, so slopes at the knots tell their spreads."""

    squares: Array = field(default_factory=lambda: np.zeros(CELLS))
    sightings: Array = field(default_factory=lambda: np.zeros(CELLS))

    def learned(self, places: Array, slopes: Array) -> "Ruler":
        cells = np.minimum((places * CELLS).astype(int), CELLS - 1)
        squares, sightings = (np.bincount(cells, weights, CELLS) for weights in (slopes**2, None))
        return Ruler(MEMORY * self.squares + squares, MEMORY * self.sightings + sightings)

    @cached_property
    def marks(self) -> Array:
        """Return the coordinate at each edge of a cell, in posterior sds."""
        squares, sightings = (gaussian_filter1d(each, SMOOTHING) for each in (self.squares, self.sightings))
        return np.r_[0, np.cumsum(np.sqrt(WIDEST_SD**-2 + squares / (sightings + 1e-3))) / CELLS]


class MovingKnots:
    """The knots of a point during one trajectory, with coordinates whose posterior spread is ``spread``."""

    def __init__(self, problem: Problem, point: Point, ruler: Ruler, spread: float) -> None:
        sets, ranks = np.nonzero(np.arange(problem.most_knots) < point.knot_count[:, None])
        self._knots, self._sets, self._ranks, self._marks = point.knots, sets, ranks, spread * ruler.marks
        self._owed = problem.spacing * (ranks + 1)
        self._ends = np.interp(1 - problem.spacing * (point.knot_count[sets] + 1), EDGES, self._marks)
        self._stretches = 1 / (CELLS * np.diff(self._marks))
        self._log_bends = np.gradient(np.log(self._stretches)) * CELLS
        # These are the entries of the point's vector that hold the knots.
        self.entries = 1 + 2 * problem.sets + sets * problem.most_knots + ranks
        self.places = np.maximum(point.knots[sets, ranks] - self._owed, 0)
        self.start = np.interp(self.places, EDGES, self._marks)

    def put(self, coordinates: Array) -> float:
        """Move the knots there, and return the log Jacobian."""
        turned = np.where(np.isfinite(coordinates), coordinates, 0) % (2 * self._ends) - self._ends
        places = np.interp(self._ends - np.abs(turned), self._marks, EDGES)
        self._cells, self._signs = np.minimum((places * CELLS).astype(int), CELLS - 1), -np.sign(turned)
        self._order = np.lexsort((places, self._sets))
        self._knots[self._sets, self._ranks] = places[self._order] + self._owed
        return float(np.log(self._stretches[self._cells]).sum())

    def force(self, gradient: Array) -> Array:
        """Turn the gradient by the point's vector, where the knots were last put, into that by the coordinates."""
        slopes = np.empty(len(self._order))
        slopes[self._order] = gradient[self.entries]
        return (slopes + self._log_bends[self._cells]) * self._stretches[self._cells] * self._signs
