"""Weibull emissions, for step lengths and other positive values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Law, Scales
from hsmm_stan.emissions.positive import Positive, positive_mean_prior
from hsmm_stan.parameters.coordinate import POSITIVE
from hsmm_stan.priors import ByState


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Weibull(Positive):
    """Positive values with a Weibull distribution, such as the lengths of an animal's steps.

    Parameters
    ----------
    scale : prior or list of priors, optional
        The prior on each state's scale, which is in the units of the data and by which the states are ordered. By
        default it is log-normal and covers the data.
    shape : prior or list of priors, optional
        The prior on the shape. Shape 1 is the exponential distribution. The default is `LogNormal(0.5, 1)`.
    zero_inflated : bool
        Whether each state also gives exact zeros, with a probability that is estimated.
    zero_probability : priors.Beta or list of them, optional
        The prior on that probability, uniform by default. Giving it turns on `zero_inflated`.
    formula : str, list or dict, optional
        Makes the first parameter depend on covariates, as in `"light + age"`. A dict gives formulas by parameter. A
        formula acts on the log of a positive parameter and on the logit of a probability.
        A list has a formula or None for each state.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    scale: ByState = None
    shape: ByState = None
    _code_, _supports_ = "emission_weibull", {"scale": POSITIVE, "shape": POSITIVE}

    def _law_(self, params: Params) -> Law:
        return Law(stats.weibull_min, c=params["shape"], scale=params["scale"])

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return {"scale": positive_mean_prior(y), "shape": priors.LogNormal(0.5, 1.0)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        """The log of a Weibull value is Gumbel, whose moments give both parameters."""
        shape = np.pi / np.sqrt(6) / max(np.log(y).std(), 0.05)
        return {"scale": np.exp(np.log(y).mean() + np.euler_gamma / shape), "shape": shape}
