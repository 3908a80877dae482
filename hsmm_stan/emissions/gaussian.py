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

    With ``ar=p``, the deviation from the state's mean is a stationary autoregression on the last p deviations from
    that same mean: the coefficients are "ar", and "sd" is that of the innovations.
    """

    mean: ByState = None
    sd: ByState = None
    variance: ByState = None
    ar: int = 0
    _code, _supports = "emission_gaussian", {"mean": REAL, "sd": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_prior("variance", self.variance)
        self._set("ar", whole_number("ar", self.ar, least=0, most=50))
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

    "mean" and "sd" are state by channel, and a full covariance adds "correlation". Under ``ar=p`` each channel
    depends on its own lags, and the innovations are correlated.
    """

    covariance: str = "full"
    correlation: LKJ | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("covariance", self.covariance, ("full", "diagonal"))
        if self.correlation is not None and (not isinstance(self.correlation, LKJ) or self.covariance != "full"):
            raise ModelError("correlation takes a priors.LKJ, and needs covariance='full'.")
        if self.covariance == "full" and self.zero_inflated:
            raise ModelError("A full covariance cannot be zero-inflated: use covariance='diagonal'.")
