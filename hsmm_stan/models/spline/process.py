"""A spline model at one draw, computed with scipy so that a saved fit needs no Stan program to decode."""

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.models.hsmm.process import StayProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.models.spline.description import mass_numbers
from hsmm_stan.models.spline.sampler.support import Support
from hsmm_stan.models.spline.sampler.transitions import markov_chain
from hsmm_stan.results.process import Process

LEAST_DENSITY = 1e-70  # on [0, 1], as in the sampler


class SplineEmissions(Process):
    """``params`` holds one draw of the groups "posterior" and "splines"."""

    def __init__(
        self, params: Params, support: Support, data: Recordings, least_density: float = LEAST_DENSITY
    ) -> None:
        self.data, self._support, self._least_density = data, support, least_density
        states = len(params["log_share"])
        self._masses = params.get("point_mass", np.zeros((states, 0)))
        self._share = np.exp(params["log_share"])
        self._weights = [np.exp(logs[~np.isnan(logs)]) for logs in params["log_weight"]]
        knots = np.broadcast_to(params["knots"], (states, params["knots"].shape[-1]))
        self._knots = [np.concatenate([np.zeros(4), row[~np.isnan(row)], np.ones(4)]) for row in knots]

    @cached_property
    def _splines(self) -> list[BSpline]:
        """Return each state's density on [0, 1], less its point masses."""
        return [
            BSpline.construct_fast(knots, share * 4 * weights / (knots[4:] - knots[:-4]), 3)
            for knots, weights, share in zip(self._knots, self._weights, self._share, strict=True)
        ]

    def _scaled(self, y: Array) -> Array:
        return np.clip((y - self._support.bounds[0]) / self._support.width, 0, 1)

    def log_densities(self) -> Array:
        """A value outside the bounds counts as the nearest one that was fitted."""
        y, support = self.data.values[:, 0], self._support
        mass, table = mass_numbers(y, support.masses), np.zeros((len(y), len(self._splines)))
        continuous = ~np.isnan(y) & (mass < 0)
        places = self._scaled(np.where(support.outside(y), np.clip(y, *support.seen), y)[continuous])
        heights = np.array([spline(places) for spline in self._splines]).T
        with np.errstate(divide="ignore"):
            table[continuous] = np.log(np.maximum(heights, self._least_density) / support.width)
            table[mass >= 0] = np.log(self._masses.T)[mass[mass >= 0]]
        return table

    def cdf_bounds(self) -> tuple[Array, Array]:
        y, masses = np.nan_to_num(self.data.values[:, 0]), np.array(self._support.masses)
        at = mass_numbers(y, masses)[:, None] == np.arange(len(masses))
        lower = np.array([spline.antiderivative()(self._scaled(y)) for spline in self._splines]).T
        lower += ((y[:, None] > masses) & ~at) @ self._masses.T
        return lower[..., None], (lower + at @ self._masses.T)[..., None]

    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        values, support = self.data.values.copy(), self._support
        for state, (knots, weights) in enumerate(zip(self._knots, self._weights, strict=True)):
            steps = first + np.flatnonzero(path[first:] == state)
            chances = np.cumsum(np.concatenate([self._share[state] * weights, self._masses[state]]))
            chosen = np.searchsorted(chances, chances[-1] * rng.random(len(steps)))
            at_mass = chosen >= len(weights)
            values[steps[at_mass], 0] = np.array(support.masses)[chosen[at_mass] - len(weights)]
            # A B-spline is the law of a uniformly weighted mean of its five knots.
            spans = knots[chosen[~at_mass, None] + np.arange(5)]
            places = (spans * rng.dirichlet(np.ones(5), len(spans))).sum(axis=1)
            values[steps[~at_mass], 0] = support.bounds[0] + support.width * places
        return values

    def density(self, channel: int, grid: Array) -> Array:
        inside = (grid >= self._support.bounds[0]) & (grid <= self._support.bounds[1])
        heights = np.array([spline(self._scaled(grid)) for spline in self._splines]).T
        return np.maximum(heights, 0) * inside[:, None] / self._support.width


class SplineProcess(SplineEmissions):
    def __init__(
        self, params: Params, support: Support, data: Recordings, stationary: bool, least_density: float = LEAST_DENSITY
    ) -> None:
        super().__init__(params, support, data, least_density)
        self.chain = markov_chain(params["transition"], stationary)


class SplineStayProcess(SplineEmissions, StayProcess):
    def __init__(
        self,
        params: Params,
        support: Support,
        data: Recordings,
        stays: tuple[Structure, Array],
        least_density: float = LEAST_DENSITY,
    ) -> None:
        SplineEmissions.__init__(self, params, support, data, least_density)
        StayProcess.__init__(self, *stays, data)
