"""Geometric dwell, which makes the model a plain hidden Markov model."""

from dataclasses import dataclass

import numpy as np

from hsmm_stan import priors
from hsmm_stan._types import Array
from hsmm_stan.dwell.family import Family


@dataclass(frozen=True, repr=False, eq=False)
class Geometric(Family):
    """The chance of leaving is 1 / "dwell_mean" at every age. It is exact at threshold 1, unless it has a formula."""

    _code, _ends_geometrically = "dwell_geometric", True

    def _matched(self, mean: float, variance: float) -> priors.Prior:
        """The rate is the odds of staying, whose probability is beta."""
        leaving = 2 + mean * (mean - 1) / variance
        return priors.BetaPrime((mean - 1) * (leaving - 1), leaving)

    def _log_shares(self, theta: Array, size: int) -> Array:
        return -np.arange(size + 1) * np.log1p(1 / theta[0]) - np.r_[np.full(size, np.log1p(theta[0])), 0]

    def _draw(self, theta: Array, rng: np.random.Generator) -> int:
        return int(rng.geometric(1 / (1 + theta[0])))

    def _dispersion(self, theta: Array) -> float:
        return float(theta[0])
