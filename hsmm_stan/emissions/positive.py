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
    def _refused(self, y: Array) -> list[tuple[Array, str]]:
        name = type(self).__name__
        refused = [(y < 0, f"{name} emissions are positive. Use Gaussian or StudentT, or shift the data.")]
        if not self.zero_inflated:
            refused.append((y == 0, f"{name} emissions are never zero. Allow zeros with zero_inflated=True."))
        return refused


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LogNormal(Positive):
    """Parameters "meanlog" and "sdlog", of the normal distribution of the log."""

    meanlog: ByState = None
    sdlog: ByState = None
    _code, _supports = "emission_log_normal", {"meanlog": REAL, "sdlog": POSITIVE}

    def _law(self, params: Params) -> Law:
        return Law(stats.lognorm, s=params["sdlog"], scale=np.exp(params["meanlog"]))

    def _scales(self, y: Array) -> Scales:
        return Scales.of(np.log(y))

    def _defaults(self, y: Array) -> dict[str, Any]:
        logs = self._scales(y)
        return {"meanlog": logs.location_prior(), "sdlog": priors.InverseGamma(2, logs.noise)}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"meanlog": np.log(y).mean(), "sdlog": np.hypot(np.log(y).std(), 0.1 * scales.noise)}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Gamma(Positive):
    """Parameters "mean" and "sd"."""

    mean: ByState = None
    sd: ByState = None
    _code, _supports = "emission_gamma", {"mean": POSITIVE, "sd": POSITIVE}

    def _law(self, params: Params) -> Law:
        return Law(stats.gamma, a=(params["mean"] / params["sd"]) ** 2, scale=params["sd"] ** 2 / params["mean"])

    def _defaults(self, y: Array) -> dict[str, Any]:
        # States' sds may differ by orders of magnitude, hence the very long tail.
        return {"mean": positive_mean_prior(y), "sd": priors.InverseGamma(0.5, Scales.of(y).finest)}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": y.mean(), "sd": np.hypot(y.std(), scales.finest)}
