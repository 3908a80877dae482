"""Emissions of counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Inflatable, Law, Scales
from hsmm_stan.emissions.positive import positive_mean_prior
from hsmm_stan.parameters.coordinate import POSITIVE
from hsmm_stan.priors import ByState


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _Counts(Inflatable):
    mean: ByState = None
    _discrete_ = True

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        remedy = "Use the raw counts (summed, not averaged), or a continuous family such as Gamma."
        return [((y < 0) | (y % 1 > 0), f"{type(self).__name__} emissions are whole numbers from 0. {remedy}")]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Poisson(_Counts):
    """Counts whose variance within a state equals their mean.

    Parameters
    ----------
    mean : prior or list of priors, optional
        The prior on each state's mean count in a step. By default it is log-normal and covers the data.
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

    _code_, _supports_ = "emission_poisson", {"mean": POSITIVE}

    def _law_(self, params: Params) -> Law:
        return Law(stats.poisson, mu=params["mean"])

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return {"mean": positive_mean_prior(y + 0.5)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": y.mean() + 0.05}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class NegativeBinomial(_Counts):
    """Counts that vary more than Poisson counts do, with variance `mean + mean**2 / shape`.

    Parameters
    ----------
    mean : prior or list of priors, optional
        The prior on each state's mean count in a step. By default it is log-normal and covers the data.
    shape : prior or list of priors, optional
        The prior on the shape, which is large for counts that are nearly Poisson. The default is `LogNormal(1, 1.5)`.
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

    shape: ByState = None
    _code_, _supports_ = "emission_negative_binomial", {"mean": POSITIVE, "shape": POSITIVE}

    def _law_(self, params: Params) -> Law:
        return Law(stats.nbinom, n=params["shape"], p=params["shape"] / (params["shape"] + params["mean"]))

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return {"mean": positive_mean_prior(y + 0.5), "shape": priors.LogNormal(1.0, 1.5)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        mean = y.mean() + 0.05
        return {"mean": mean, "shape": np.clip(mean**2 / max(y.var() - mean, 1e-9), 0.2, 10)}
