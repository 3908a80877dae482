"""Student t emissions, for states with outliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Inflatable, Law, Scales
from hsmm_stan.parameters.coordinate import POSITIVE, REAL
from hsmm_stan.priors import ByState


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StudentT(Inflatable):
    """Parameters "mean", "scale" and "df"."""

    mean: ByState = None
    scale: ByState = None
    df: ByState = None
    _code, _supports = "emission_student_t", {"mean": REAL, "scale": POSITIVE, "df": POSITIVE}

    def _law(self, params: Params) -> Law:
        return Law(stats.t, df=params["df"], loc=params["mean"], scale=params["scale"])

    def _defaults(self, y: Array) -> dict[str, Any]:
        scales = Scales.of(y)
        scale = priors.InverseGamma(2, scales.noise)
        return {"mean": scales.location_prior(), "scale": scale, "df": priors.Gamma(2, 0.1)}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": np.median(y), "scale": np.hypot(stats.iqr(y) / 1.4, 0.1 * scales.noise), "df": 6.0}
