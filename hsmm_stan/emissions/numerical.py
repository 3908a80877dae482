"""A whole law from a density alone: its distribution function and its draws come from the density on a grid."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import softmax

from hsmm_stan._types import Array
from hsmm_stan.emissions.family import Law
from hsmm_stan.errors import ModelError
from hsmm_stan.predictors.predictor import distinct_rows

MASS_TOLERANCE = 0.02  # The grid may miss this much of the mass. More means a missing constant or a wrong support.
ALL_MASS = 1 - 1e-9  # Counts are tried until they have this much, so none is tried beyond a limit such as its trials.
CELLS, REFINEMENTS = 250, 2  # of a step's own grid, which give its distribution function to about one part in 10,000
LAWS_AT_ONCE = 500  # This bounds the memory.


class NumericalLaw(Law):
    """``log_density`` takes values and a row of settings for each. ``settings`` are one row, or a row for each step.

    One law is evaluated on the whole ``grid``. That would be too slow for a law at each step, so those use less of it.
    """

    def __init__(
        self, log_density: Callable[[Array, Array], Array], settings: Array, grid: Array, *, discrete: bool
    ) -> None:
        self._log_density, self._settings, self._grid, self._discrete = log_density, settings, grid, discrete

    def log_density(self, y: Array) -> Array:
        return self._log_density(y, np.broadcast_to(self._settings, (len(y), self._settings.shape[-1])))

    def cdf(self, y: Array) -> Array:
        shares = np.empty(len(y))
        for steps, points, cumulative in self._tables():
            shares[steps] = np.interp(y[steps], points, cumulative, left=0)
        return shares

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        draws = rng.random(size)
        for steps, points, cumulative in self._tables():
            levels = draws[steps]
            draws[steps] = (
                points[np.searchsorted(cumulative, levels)] if self._discrete else np.interp(levels, cumulative, points)
            )
        return draws

    def _tables(self) -> Iterator[tuple[Array | slice, Array, Array]]:
        """For each distinct law, yield its steps, some points, and its distribution function at those."""
        if self._settings.ndim == 1:
            grid, settings = self._grid, self._settings[None]
            masses = np.exp(self.log_density(grid) if self._discrete else self._in_cells(grid[None], settings)[0])
            yield slice(None), grid, self._cumulative(masses)
            return
        distinct, numbers = distinct_rows(self._settings)
        members = np.split(np.argsort(numbers), np.cumsum(np.bincount(numbers)))
        for first in range(0, len(distinct), LAWS_AT_ONCE):
            tables = (self._of_counts if self._discrete else self._of_cells)(distinct[first : first + LAWS_AT_ONCE])
            for steps, points, masses in zip(members[first : first + LAWS_AT_ONCE], *tables, strict=False):
                yield steps, points, self._cumulative(masses)

    def _cumulative(self, masses: Array) -> Array:
        if not abs(masses.sum() - 1) < MASS_TOLERANCE:
            raise ModelError(
                f"The custom density integrates to {masses.sum():.3g} where it was sought, not 1. Include every "
                "constant in the Stan function, and give its support."
            )
        cumulative = np.cumsum(masses if self._discrete else np.r_[0, masses])
        return cumulative / cumulative[-1]

    def _of_counts(self, settings: Array) -> tuple[Array, Array]:
        """Return the counts and their probabilities, (laws, counts)."""
        total, masses = np.zeros(len(settings)), []
        for count in self._grid:
            if not (unfinished := total < ALL_MASS).any():
                break
            masses.append(np.zeros(len(settings)))
            masses[-1][unfinished] = np.exp(self._log_density(np.full(unfinished.sum(), count), settings[unfinished]))
            total += masses[-1]
        return np.broadcast_to(self._grid[: len(masses)], (len(settings), len(masses))), np.transpose(masses)

    def _of_cells(self, settings: Array) -> tuple[Array, Array]:
        """Return the edges of cells and their probabilities, (laws, cells). The cells gather where the mass is."""
        edges = np.tile(self._grid[np.linspace(0, len(self._grid) - 1, CELLS + 1).astype(int)], (len(settings), 1))
        for _ in range(REFINEMENTS):
            # The cube root evens out the midpoint rule's errors. A narrow peak may lie in a neighbour of the best cell.
            weights = softmax(np.maximum(maximum_filter1d(self._in_cells(edges, settings), 3), -1e300) / 3, axis=1)
            places = np.cumsum(np.insert(weights + 0.1 / CELLS, 0, 0, axis=1), axis=1)
            levels = np.linspace(0, places[0, -1], CELLS + 1)
            edges = np.array([np.interp(levels, own, old) for own, old in zip(places, edges, strict=True)])
        return edges, np.exp(self._in_cells(edges, settings))

    def _in_cells(self, edges: Array, settings: Array) -> Array:
        """Return the log probability of each cell of each law, by the midpoint rule."""
        middles = (edges[:, 1:] + edges[:, :-1]) / 2
        logs = self._log_density(middles.ravel(), np.repeat(settings, middles.shape[1], axis=0))
        with np.errstate(divide="ignore"):
            return logs.reshape(middles.shape) + np.log(np.diff(edges))
