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
    """Parameters "scale", by which the states are ordered, and "shape". Shape 1 is the exponential distribution."""

    scale: ByState = None
    shape: ByState = None
    _code, _supports = "emission_weibull", {"scale": POSITIVE, "shape": POSITIVE}

    def _law(self, params: Params) -> Law:
        return Law(stats.weibull_min, c=params["shape"], scale=params["scale"])

    def _defaults(self, y: Array) -> dict[str, Any]:
        return {"scale": positive_mean_prior(y), "shape": priors.LogNormal(0.5, 1.0)}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        """The log of a Weibull value is Gumbel, whose moments give both parameters."""
        shape = np.pi / np.sqrt(6) / max(np.log(y).std(), 0.05)
        return {"scale": np.exp(np.log(y).mean() + np.euler_gamma / shape), "shape": shape}
