"""The posterior that a chain explores, and a point in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.models.harmonic.sampler.hdp import Counts, Hierarchy, HierarchyPrior
from hsmm_stan.models.harmonic.sampler.regression import Density, EmissionPrior, Regression, Rhythm


class Point(NamedTuple):
    """This holds all but the coefficients and the transition matrix, which each sweep integrates out and then draws
    afresh.
    """

    path: Array  # (steps,)
    rhythms: tuple[Rhythm, ...]  # one a state, used or not
    hierarchy: Hierarchy


@dataclass(frozen=True, eq=False)
class Problem:
    y: Array  # (steps,) standardised, NaN where missing
    lengths: Array  # (recordings,)
    emission: EmissionPrior
    hierarchy: HierarchyPrior
    starts: Array | int = 0  # the time of each recording's first step, in whole steps

    @cached_property
    def firsts(self) -> Array:
        return self.lengths.cumsum() - self.lengths

    @cached_property
    def density(self) -> Density:
        return Density(self.emission, np.arange(len(self.y)) - np.repeat(self.firsts - self.starts, self.lengths))

    def markov(self) -> "Problem":
        """Return the problem without a dwell family. One that has none keeps the densities that it has loaded."""
        hierarchy = self.hierarchy.markov()
        return self if hierarchy == self.hierarchy else replace(self, hierarchy=hierarchy)

    def counts(self, path: Array) -> Counts:
        return self.hierarchy.count(path, self.lengths)

    def regression(self, steps: Array) -> Regression:
        """Return the regression of a state that holds these steps, given as a mask or by number."""
        y = np.full(len(self.y), np.nan)
        y[steps] = self.y[steps]
        return Regression(self.density, y)
