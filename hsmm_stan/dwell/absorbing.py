"""The dwell of a state that the switching gives no way out of."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from hsmm_stan import priors
from hsmm_stan._checks import MOST_STEPS
from hsmm_stan._types import Array, Params
from hsmm_stan.dwell.family import Family
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate


@dataclass(frozen=True, repr=False, eq=False)
class NeverLeft(Family):
    """It takes the place of the user's family. It has a fixed coordinate, so that every state has one."""

    _code_, _ends_geometrically_ = "dwell_never_left", True
    _rules_: ClassVar[dict[str, str]] = {"dwell_mean": "anything"}

    def _coordinates_(self, state: int, states: int, step: pd.Timedelta | None) -> list[Coordinate]:
        return [Coordinate("dwell_mean", priors.Fixed(1.0), POSITIVE)]

    def _decode_(self, theta: Array) -> Params:
        return {"dwell_mean": np.full(theta.shape[:-1], np.inf)}

    def _encode_(self, params: Params) -> Array:
        return np.ones((*params["dwell_mean"].shape, 1))

    def _log_shares_(self, theta: Array, size: int) -> Array:
        return np.r_[np.full(size, -np.inf), 0.0]

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        return MOST_STEPS
