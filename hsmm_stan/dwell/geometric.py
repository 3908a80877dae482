"""Geometric dwell, which makes the model a plain hidden Markov model."""

from dataclasses import dataclass

import numpy as np

from hsmm_stan import priors
from hsmm_stan._types import Array
from hsmm_stan.dwell.family import Family


@dataclass(frozen=True, repr=False, eq=False)
class Geometric(Family):
    """Stays that are equally likely to end at every step, which gives a plain hidden Markov model.

    The chance of leaving at a step is the reciprocal of the parameter "dwell_mean".

    Parameters
    ----------
    prior : dwell.Prior, prior or list of priors, optional
        What is known about the mean length of a stay. A prior from `priors` is on that mean less one, in steps. The
        default allows anything from one step to the whole recording.
    threshold : int, str or list
        It matters only if a formula acts at the start of a stay, and is then as for `NegativeBinomial`.
    formula : str, list or dict, optional
        Makes the log of the mean less one depend on the covariates at the start of a stay, as in `"light + age"`. A
        dict gives formulas by parameter. The coefficients of the mean are named "dwell_coef".
        A list has a formula or None for each state.
    during_stay : bool
        If true, the formula acts at every step on the log odds of staying, so that a change in the covariates can end a
        stay that is under way. The formula must then be for the mean alone.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    _code_, _ends_geometrically_ = "dwell_geometric", True

    def _matched_(self, mean: float, variance: float) -> priors.Prior:
        """The rate is the odds of staying, whose probability is beta."""
        leaving = 2 + mean * (mean - 1) / variance
        return priors.BetaPrime((mean - 1) * (leaving - 1), leaving)

    def _log_shares_(self, theta: Array, size: int) -> Array:
        return -np.arange(size + 1) * np.log1p(1 / theta[0]) - np.r_[np.full(size, np.log1p(theta[0])), 0]

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        return int(rng.geometric(1 / (1 + theta[0])))

    def _dispersion_(self, theta: Array) -> float:
        return float(theta[0])
