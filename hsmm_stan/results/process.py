"""What a model must provide for all the methods of a fit to work."""

from abc import ABC, abstractmethod

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.recursion import Chain


class Process(ABC):
    """A model at one value of its parameters, over the steps of some recordings."""

    data: Recordings
    chain: Chain
    autoregressive = False  # whether a step's emission depends on earlier observations

    @abstractmethod
    def log_densities(self) -> Array:
        """Return the log density of each step's observations in each state, (steps, states); 0 where nothing was
        observed.
        """

    @abstractmethod
    def cdf_bounds(self) -> tuple[Array, Array]:
        """Return P(Y < y) and P(Y <= y), each (steps, states, channels). Entries for missing values are ignored."""

    @abstractmethod
    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        """Return observations (steps, channels) along a path of states: the data before step ``first``, then draws."""

    @abstractmethod
    def density(self, channel: int, grid: Array) -> Array:
        """Return one channel's density (or probability, for counts) over all steps, (grid, states), without point
        masses.
        """

    def log_densities_without(self, channel: int) -> Array:
        """Return ``log_densities`` with one channel missing, if there are no lags.

        This default is for a lone channel.
        """
        return np.zeros((len(self.data), len(self.chain.thresholds)))

    def redraw(self, channel: int, path: Array, rng: np.random.Generator) -> Array:
        """Return one channel's values (steps,), each given its state and the data's other channels, if there are no
        lags.
        """
        return self.emit(path, rng)[:, channel]

    def entry_cdf_bounds(self) -> tuple[Array, Array]:
        """Return the bounds of a stay's first step, which differ where the chain has a ``log_entry``."""
        return self.cdf_bounds()

    def resultants(self, channel: int) -> Array | None:
        """For a channel of angles, return the mean of exp(iy), (steps, states). Such a channel has a ``cdf`` too."""
        return None

    def cdf(self, channel: int, at: Array) -> Array:
        """Return P(Y <= at) of a channel of angles, counted from -pi, (steps, states)."""
        raise NotImplementedError

    def dwell_pmf(self, longest: int) -> Array:
        """Return the probability that a stay lasts 1, ..., longest times the data's grain, (longest, states)."""
        return np.exp(self.chain.log_dwell_pmf(longest))

    def mean_stays(self) -> Array:
        """For a chain in continuous time, return the mean stay under each step's covariates, (states, steps)."""
        raise NotImplementedError

    def switching(self) -> Array:
        """Return where a stay that ends leads, (from, to)."""
        return np.exp(self.chain.log_switching)
