"""Emissions of positive, skewed values such as step lengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Inflatable, Law, Scales
from hsmm_stan.parameters.coordinate import POSITIVE, REAL
from hsmm_stan.priors import ByState


def positive_mean_prior(y: Array) -> priors.LogNormal:
    logs = Scales.of(np.log(y))
    return priors.LogNormal(logs.mean, 2 * logs.sd)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Positive(Inflatable):
    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        name = type(self).__name__
        refused = [(y < 0, f"{name} emissions are positive. Use Gaussian or StudentT, or shift the data.")]
        if not self.zero_inflated:
            refused.append((y == 0, f"{name} emissions are never zero. Allow zeros with zero_inflated=True."))
        return refused


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LogNormal(Positive):
    """Positive, skewed values whose natural log is normally distributed.

    Parameters
    ----------
    meanlog : prior or list of priors, optional
        The prior on the mean of the log in each state. By default it is normal and covers the logs of the data.
    sdlog : prior or list of priors, optional
        The prior on the standard deviation of the log. By default it is inverse gamma and scaled to the data.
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

    meanlog: ByState = None
    sdlog: ByState = None
    _code_, _supports_ = "emission_log_normal", {"meanlog": REAL, "sdlog": POSITIVE}

    def _law_(self, params: Params) -> Law:
        return Law(stats.lognorm, s=params["sdlog"], scale=np.exp(params["meanlog"]))

    def _scales_(self, y: Array) -> Scales:
        return Scales.of(np.log(y))

    def _defaults_(self, y: Array) -> dict[str, Any]:
        logs = self._scales_(y)
        return {"meanlog": logs.location_prior(), "sdlog": priors.InverseGamma(2, logs.noise)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"meanlog": np.log(y).mean(), "sdlog": np.hypot(np.log(y).std(), 0.1 * scales.noise)}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Gamma(Positive):
    """Positive, skewed values with a gamma distribution, such as the lengths of an animal's steps.

    Parameters
    ----------
    mean : prior or list of priors, optional
        The prior on each state's mean, in the units of the data. By default it is log-normal and covers the data.
    sd : prior or list of priors, optional
        The prior on each state's standard deviation. By default it is inverse gamma with a very long upper tail.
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

    mean: ByState = None
    sd: ByState = None
    _code_, _supports_ = "emission_gamma", {"mean": POSITIVE, "sd": POSITIVE}

    def _law_(self, params: Params) -> Law:
        return Law(stats.gamma, a=(params["mean"] / params["sd"]) ** 2, scale=params["sd"] ** 2 / params["mean"])

    def _defaults_(self, y: Array) -> dict[str, Any]:
        # States' sds may differ by orders of magnitude, hence the very long tail.
        return {"mean": positive_mean_prior(y), "sd": priors.InverseGamma(0.5, Scales.of(y).finest)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": y.mean(), "sd": np.hypot(y.std(), scales.finest)}
