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
    """Stays that last one step plus a negative binomial count. This is the default family.

    The parameters are "dwell_mean", in steps, and "dwell_shape". Shape 1 gives geometric stays, larger shapes give more
    regular ones that approach `Poisson`, and smaller shapes give more variable ones.

    Parameters
    ----------
    prior : dwell.Prior, prior or list of priors, optional
        What is known about the mean length of a stay. A prior from `priors` is on that mean less one, in steps. The
        default allows anything from one step to the whole recording.
    shape : prior or list of priors
        The prior on the shape.
    threshold : int, str or list
        The length in steps beyond which a stay has a constant chance of ending, which saves time. Give a number, "auto"
        (high enough for nearly all fitted stays), "prior" (high enough for 90% of stays under the prior) or "exact" (no
        approximation), or a list with one for each state.
    formula : str, list or dict, optional
        Makes the log of the mean less one depend on the covariates at the start of a stay, as in `"light + age"`. A
        dict gives formulas by parameter. The coefficients of the mean are named "dwell_coef".
        A list has a formula or None for each state.
    during_stay : bool
        If true, the formula acts at every step on the log odds of staying, so that a change in the covariates can end a
        stay that is under way. The formula must then be for the mean alone.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    _: KW_ONLY
    shape: ByState = priors.InverseGamma(2, 2)

    _code_ = "dwell_negative_binomial"
    _rules_: ClassVar[dict[str, str]] = {"dwell_mean": "at least 1", "dwell_shape": "positive"}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape is None:
            self._set("shape", NegativeBinomial.shape)
        check_prior("shape", self.shape)

    def _coordinates_(self, state: int, states: int, step: pd.Timedelta | None) -> list[Coordinate]:
        shape = Coordinate("dwell_shape", prior_of("dwell_shape", self.shape, (states,), (state,)), POSITIVE)
        return [*super()._coordinates_(state, states, step), shape]

    def _log_shares_(self, theta: Array, size: int) -> Array:
        rate, shape = theta
        return count_shares(-shape * np.log1p(rate / shape), shape * rate / (rate + shape), rate / (rate + shape), size)

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        return 1 + int(rng.poisson(rng.gamma(theta[1], theta[0] / theta[1])))

    def _dispersion_(self, theta: Array) -> float:
        return float(theta[0] / theta[1])

    def _decode_(self, theta: Array) -> Params:
        return super()._decode_(theta) | {"dwell_shape": theta[..., 1]}

    def _encode_(self, params: Params) -> Array:
        return np.concatenate([super()._encode_(params), params["dwell_shape"][..., None]], axis=-1)

    def _guess_(self, mean: float, size: int) -> Array:
        return np.r_[super()._guess_(mean, 1), 1.0]
