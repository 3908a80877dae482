"""Negative binomial dwell, which runs from more variable than geometric to as regular as Poisson."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.dwell.family import Family, count_shares
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate, check_prior, prior_of
from hsmm_stan.priors import ByState


@dataclass(frozen=True, repr=False, eq=False)
class NegativeBinomial(Family):
    """One step plus a negative binomial count, with parameters "dwell_mean" and "dwell_shape".

    Shape 1 is geometric, and large shapes approach the Poisson. By default 1 / shape is Gamma(2, 2).
    """

    _: KW_ONLY
    shape: ByState = priors.InverseGamma(2, 2)

    _code = "dwell_negative_binomial"
    _rules: ClassVar[dict[str, str]] = {"dwell_mean": "at least 1", "dwell_shape": "positive"}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape is None:
            self._set("shape", NegativeBinomial.shape)
        check_prior("shape", self.shape)

    def _coordinates(self, state: int, states: int, step: pd.Timedelta | None) -> list[Coordinate]:
        shape = Coordinate("dwell_shape", prior_of("dwell_shape", self.shape, (states,), (state,)), POSITIVE)
        return [*super()._coordinates(state, states, step), shape]

    def _log_shares(self, theta: Array, size: int) -> Array:
        rate, shape = theta
        return count_shares(-shape * np.log1p(rate / shape), shape * rate / (rate + shape), rate / (rate + shape), size)

    def _draw(self, theta: Array, rng: np.random.Generator) -> int:
        return 1 + int(rng.poisson(rng.gamma(theta[1], theta[0] / theta[1])))

    def _dispersion(self, theta: Array) -> float:
        return float(theta[0] / theta[1])

    def _decode(self, theta: Array) -> Params:
        return super()._decode(theta) | {"dwell_shape": theta[..., 1]}

    def _encode(self, params: Params) -> Array:
        return np.concatenate([super()._encode(params), params["dwell_shape"][..., None]], axis=-1)

    def _guess(self, mean: float, size: int) -> Array:
        return np.r_[super()._guess(mean, 1), 1.0]
