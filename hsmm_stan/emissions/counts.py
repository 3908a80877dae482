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
    _discrete = True

    def _refused(self, y: Array) -> list[tuple[Array, str]]:
        remedy = "Use the raw counts (summed, not averaged), or a continuous family such as Gamma."
        return [((y < 0) | (y % 1 > 0), f"{type(self).__name__} emissions are whole numbers from 0. {remedy}")]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Poisson(_Counts):
    """Parameter "mean"."""

    _code, _supports = "emission_poisson", {"mean": POSITIVE}

    def _law(self, params: Params) -> Law:
        return Law(stats.poisson, mu=params["mean"])

    def _defaults(self, y: Array) -> dict[str, Any]:
        return {"mean": positive_mean_prior(y + 0.5)}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": y.mean() + 0.05}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class NegativeBinomial(_Counts):
    """Parameters "mean" and "shape"; the variance is mean + mean² / shape."""

    shape: ByState = None
    _code, _supports = "emission_negative_binomial", {"mean": POSITIVE, "shape": POSITIVE}

    def _law(self, params: Params) -> Law:
        return Law(stats.nbinom, n=params["shape"], p=params["shape"] / (params["shape"] + params["mean"]))

    def _defaults(self, y: Array) -> dict[str, Any]:
        return {"mean": positive_mean_prior(y + 0.5), "shape": priors.LogNormal(1.0, 1.5)}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        mean = y.mean() + 0.05
        return {"mean": mean, "shape": np.clip(mean**2 / max(y.var() - mean, 1e-9), 0.2, 10)}
