"""Gaussian emissions, of one channel or several, with or without autoregression."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan._checks import flag, one_of, whole_number
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Inflatable, Law, Scales
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, Coordinate, check_prior, prior_of
from hsmm_stan.priors import LKJ, ByState, InverseGamma


def variance_prior(scales: Scales) -> InverseGamma:
    """This prior is worth two observations, with a long upper tail, and firmly away from zero so that ties cannot
    collapse it.
    """
    return InverseGamma(1.0, 0.2 * scales.noise**2)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Gaussian(Inflatable):
    """Normally distributed values, with a "mean" and an "sd" in each state. This is the default family.

    Parameters
    ----------
    mean : prior or list of priors, optional
        The prior on each state's mean, in the units of the data. By default it is normal and covers the data.
    sd, variance : prior or list of priors, optional
        The prior on each state's standard deviation, or on its variance. Give at most one of them. By default the
        variance has an inverse gamma prior, scaled to the differences between successive values.
    ar : int
        How many earlier steps each value is regressed on, for data that are autocorrelated within a state. The
        coefficients are the parameter "ar", and "sd" is then that of the noise which is left.
    at_switch : {"drift", "restart"}
        What the autoregression does when the state changes. With "drift" the series approaches the new mean gradually.
        With "restart", which needs `ar=1`, earlier values are forgotten and the level jumps.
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
        If a prior does not suit the family, both `sd` and `variance` are given, or `ar` is combined with zero
        inflation.
    """

    mean: ByState = None
    sd: ByState = None
    variance: ByState = None
    ar: int = 0
    at_switch: str = "drift"
    _code_, _supports_ = "emission_gaussian", {"mean": REAL, "sd": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_prior("variance", self.variance)
        self._set("ar", whole_number("ar", self.ar, least=0, most=50))
        one_of("at_switch", self.at_switch, ("drift", "restart"))
        if self.at_switch == "restart" and self.ar != 1:
            raise ModelError(f"at_switch='restart' is for an autoregression with one lag: give ar=1, not ar={self.ar}.")
        if self.sd is not None and self.variance is not None:
            raise ModelError("Give a prior on sd or on variance, not both.")
        if self.ar and self.zero_inflated:
            raise ModelError("An autoregression cannot be zero-inflated.")

    def _law_(self, params: Params) -> Law:
        return Law(stats.norm, loc=params["mean"], scale=params["sd"])

    def _defaults_(self, y: Array) -> dict[str, Any]:
        scales = Scales.of(y)
        return {"mean": scales.location_prior(), "variance": variance_prior(scales) if self.sd is None else None}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": y.mean(), "sd": np.hypot(y.std(), 0.1 * scales.noise)}

    def _coordinates_(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        mean, sd = super()._coordinates_(state, states, scales)
        if self.variance is not None:
            sd = replace(sd, prior=prior_of("variance", self.variance, (states,), (state,)), squared=True)
        return [mean, sd]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultivariateGaussian(Gaussian):
    """Normally distributed values in all the columns of the data, which may be correlated within a state.

    The parameters "mean" and "sd" have a row for each state and a column for each column of the data. A full covariance
    adds "correlation", which under an autoregression is that of the noise.

    Parameters
    ----------
    covariance : {"full", "diagonal"}
        Whether the columns are correlated within a state, or independent.
    correlation : priors.LKJ, optional
        The prior on each state's correlation matrix. It is uniform by default.
    mean : prior or list of priors, optional
        The prior on each state's mean, in the units of the data. By default it is normal and covers the data.
    sd, variance : prior or list of priors, optional
        The prior on each state's standard deviation, or on its variance. Give at most one of them. By default the
        variance has an inverse gamma prior, scaled to the differences between successive values.
    ar : int
        How many earlier steps each value is regressed on, for data that are autocorrelated within a state. The
        coefficients are the parameter "ar", and "sd" is then that of the noise which is left.
    cross_lags : bool
        Whether each column is regressed on the earlier values of all columns, and not only on its own. "ar" is then
        indexed by state, column, other column and lag, and is the effect of one unit of the other column.
    at_switch : {"drift", "restart"}
        What the autoregression does when the state changes. With "drift" the series approaches the new mean gradually.
        With "restart", which needs `ar=1`, earlier values are forgotten and the level jumps.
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
        If a prior does not suit the family, `cross_lags` is given without `ar`, or zero inflation is combined with a
        full covariance or with `ar`.
    """

    covariance: str = "full"
    correlation: LKJ | None = None
    cross_lags: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("covariance", self.covariance, ("full", "diagonal"))
        if self.correlation is not None and (not isinstance(self.correlation, LKJ) or self.covariance != "full"):
            raise ModelError("correlation takes a priors.LKJ, and needs covariance='full'.")
        self._set("cross_lags", flag("cross_lags", self.cross_lags))
        if self.cross_lags and not self.ar:
            raise ModelError("cross_lags needs the number of lags too, as in ar=1.")
        if self.cross_lags and "ar" in self.shared:
            raise ModelError("The states cannot share lags across channels: leave out cross_lags, or shared='ar'.")
        if self.covariance == "full" and self.zero_inflated:
            raise ModelError("A full covariance cannot be zero-inflated: use covariance='diagonal'.")
