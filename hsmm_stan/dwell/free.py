"""Dwell of any shape up to a threshold."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.dwell.belief import Prior, for_state
from hsmm_stan.dwell.family import Family
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import Coordinate, as_logit, prior_of

MOST_AGES = 500  # Each age has a parameter in each state, and more than this would sample too slowly.


@dataclass(frozen=True, repr=False, eq=False)
class Free(Family):
    """Stays with any distribution of lengths up to a threshold.

    The parameter "dwell_hazard" has a row for each state and a column for each length. It is the chance that a stay
    which has reached that length ends there.

    Parameters
    ----------
    prior : priors.Beta, priors.Fixed or dwell.Prior, optional
        The prior on each hazard, by default `Beta(1, threshold)`. A `dwell.Prior` gives `Beta(1, mean - 1)`. The
        arguments may be by state and length, so `priors.Fixed([hazards])` gives stays a known distribution.
    threshold : int or list of int
        The number of hazards, at most 500, for all states or for each. Longer stays keep the last hazard.
    formula, coef : None
        The hazards cannot depend on covariates, so leave these out.
    during_stay : bool
        It must be false, since there is no formula.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    _: KW_ONLY
    threshold: int | list[int] = 10

    _code_, _rules_, _ends_geometrically_ = "dwell_free", {"dwell_hazard": "between 0 and 1"}, True

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(
            isinstance(a, str) or a > MOST_AGES
            for a in (self.threshold if isinstance(self.threshold, list) else [self.threshold])
        ):
            raise ModelError(
                f"Free dwell has a parameter for each age, so its threshold must be a number, at most {MOST_AGES}."
            )

    def _regressable_(self) -> list[str]:
        return []

    def _resolved_(self, longest: float, shortest: float = 1) -> Family:
        return self if self.prior is not None else self._replace(prior=priors.Beta(1, self.threshold))

    def _coordinates_(self, state: int, states: int, step: pd.Timedelta | None) -> list[Coordinate]:
        ages = for_state("threshold", self.threshold, state, states)
        prior = self.prior
        if isinstance(prior, Prior):
            prior = priors.Beta(1, prior._moments(state, states, step)[0] - 1)
        each = [prior_of("dwell_hazard", prior, (states, ages), (state, age)) for age in range(ages)]
        return [Coordinate.logit_of("dwell_hazard", age_prior) for age_prior in each]

    def _log_shares_(self, theta: Array, size: int) -> Array:
        logits = theta[np.minimum(np.arange(size), len(theta) - 1)]
        return np.r_[0, np.cumsum(log_expit(-logits))] + np.r_[log_expit(logits), 0]

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        ended = rng.random(len(theta) - 1) < expit(theta[:-1])
        return int(ended.argmax() + 1 if ended.any() else len(theta) - 1 + rng.geometric(expit(theta[-1])))

    def _ample_(self, theta: Array) -> int:
        return len(theta)

    def _decode_(self, theta: Array) -> Params:
        reached = np.exp(np.cumsum(log_expit(-theta), axis=-1) - log_expit(-theta))
        mean = reached[..., :-1].sum(axis=-1) + reached[..., -1] / expit(theta[..., -1])
        return {"dwell_mean": mean, "dwell_hazard": expit(theta)}

    def _encode_(self, params: Params) -> Array:
        return as_logit(params["dwell_hazard"])

    def _checked_(self, params: Mapping[str, Array]) -> Params:
        if not params["dwell_hazard"][-1] > 0:
            raise ModelError("The last dwell_hazard of a state must be positive, or its stays may never end.")
        return super()._checked_(params)

    def _guess_(self, mean: float, size: int) -> Array:
        return np.full(size, -np.log(max(mean - 1, 0.2)))
