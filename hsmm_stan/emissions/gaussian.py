"""Gaussian emissions, of one channel or several, with or without autoregression."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan._checks import one_of, whole_number
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Inflatable, Law, Scales
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, Coordinate, check_prior, prior_of
from hsmm_stan.priors import LKJ, ByState, InverseGamma


def variance_prior(scales: Scales) -> InverseGamma:
    """Worth two observations, with a long upper tail, and firmly away from zero so that ties cannot collapse it."""
    return InverseGamma(1.0, 0.2 * scales.noise**2)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Gaussian(Inflatable):
    """Parameters "mean" and "sd". Give a prior on ``sd`` or on ``variance``.

    Parameters
    ----------
    ar : int
        The order of a stationary autoregression of the deviations from the state's mean. Its coefficients are "ar",
        and "sd" is then that of the innovations.
    at_switch : {"drift", "restart"}
        What an autoregression does as a stay begins. With "drift" the earlier values count as deviations from the new
        mean, which the series approaches gradually. With "restart" they are forgotten, so the level jumps and the
        first value has the state's stationary distribution. That needs ``ar=1``.
    """

    mean: ByState = None
    sd: ByState = None
    variance: ByState = None
    ar: int = 0
    at_switch: str = "drift"
    _code, _supports = "emission_gaussian", {"mean": REAL, "sd": POSITIVE}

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

    def _law(self, params: Params) -> Law:
        return Law(stats.norm, loc=params["mean"], scale=params["sd"])

    def _defaults(self, y: Array) -> dict[str, Any]:
        scales = Scales.of(y)
        return {"mean": scales.location_prior(), "variance": variance_prior(scales) if self.sd is None else None}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": y.mean(), "sd": np.hypot(y.std(), 0.1 * scales.noise)}

    def _coordinates(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        mean, sd = super()._coordinates(state, states, scales)
        if self.variance is not None:
            sd = replace(sd, prior=prior_of("variance", self.variance, (states,), (state,)), squared=True)
        return [mean, sd]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultivariateGaussian(Gaussian):
    """Gaussian over all the columns of the data, with "full" or "diagonal" ``covariance``.

    "mean" and "sd" are state by channel, and a full covariance adds "correlation". Under ``ar=p`` that is
    of the innovations.

    Parameters
    ----------
    cross_lags : bool
        Whether each channel depends on the lags of all channels, and not only on its own. "ar" is then state by
        channel by other channel by lag: the effect on the channel of one unit of the other.
    """

    covariance: str = "full"
    correlation: LKJ | None = None
    cross_lags: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("covariance", self.covariance, ("full", "diagonal"))
        if self.correlation is not None and (not isinstance(self.correlation, LKJ) or self.covariance != "full"):
            raise ModelError("correlation takes a priors.LKJ, and needs covariance='full'.")
        if not isinstance(self.cross_lags, bool):
            raise ModelError(f"cross_lags is True or False, not {self.cross_lags!r}.")
        if self.cross_lags and not self.ar:
            raise ModelError("cross_lags needs the number of lags too, as in ar=1.")
        if self.cross_lags and "ar" in self.shared:
            raise ModelError("The states cannot share lags across channels: leave out cross_lags, or shared='ar'.")
        if self.covariance == "full" and self.zero_inflated:
            raise ModelError("A full covariance cannot be zero-inflated: use covariance='diagonal'.")
