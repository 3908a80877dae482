"""Poisson dwell, for stays of regular length."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.dwell.family import Family, count_shares
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import Coordinate, check_prior, prior_of
from hsmm_stan.priors import ByState

SMALL_EXCESS = 1e-6  # With a mean this close to one, Newton's step is lost in rounding and the first guess is kept.


def _poisson_shares(rate: float, size: int) -> Array:
    return count_shares(-rate, rate, 0.0, size)


@dataclass(frozen=True, repr=False, eq=False)
class Poisson(Family):
    """Stays that last one step plus a Poisson count, and so are very regular in length.

    The parameter is "dwell_mean", in steps.

    Parameters
    ----------
    prior : dwell.Prior, prior or list of priors, optional
        What is known about the mean length of a stay. A prior from `priors` is on that mean less one, in steps. The
        default allows anything from one step to the whole recording.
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

    _code_ = "dwell_poisson"

    def _log_shares_(self, theta: Array, size: int) -> Array:
        return _poisson_shares(theta[0], size)

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        return 1 + int(rng.poisson(theta[0]))


def _truncated_rate(mean: Array) -> Array:
    """Solve rate / (1 - exp(-rate)) = mean by Newton's method, which falls to the root from above."""
    excess = np.maximum(mean - 1, 1e-12)
    rate = np.minimum(2 * excess, excess + 1)
    for _ in range(20):
        kept = -np.expm1(-rate)
        rate = np.where(
            excess < SMALL_EXCESS,
            rate,
            rate - (rate / kept - mean) * kept**2 / np.maximum(kept - rate * (1 - kept), 1e-30),
        )
    return rate


@dataclass(frozen=True, repr=False, eq=False)
class ZeroTruncatedPoisson(Family):
    """Stays whose length is a Poisson count that cannot be zero (Rojas-Salazar et al.).

    The parameter is "dwell_mean", in steps. The rate is the mean of the Poisson count before zero is ruled out.

    Parameters
    ----------
    prior : dwell.Prior, prior or list of priors, optional
        What is known about the mean length of a stay. A prior from `priors` is on the rate, in steps. The default
        allows anything from one step to the whole recording.
    threshold : int, str or list
        The length in steps beyond which a stay has a constant chance of ending, which saves time. Give a number, "auto"
        (high enough for nearly all fitted stays), "prior" (high enough for 90% of stays under the prior) or "exact" (no
        approximation), or a list with one for each state.
    formula : str, list or dict, optional
        Makes the log of the rate depend on the covariates at the start of a stay, as in `"light + age"`. Its
        coefficients are named "dwell_coef".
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

    _code_ = "dwell_truncated_poisson"

    def _matched_(self, mean: float, variance: float) -> priors.Prior:
        rate = float(_truncated_rate(np.array(mean)))
        slope = mean * (1 + rate - mean) / rate  # of the mean against the rate
        return super()._matched_(rate + 1, variance / slope**2)

    def _log_shares_(self, theta: Array, size: int) -> Array:
        return _poisson_shares(theta[0], size + 1)[1:] - np.log(-np.expm1(-theta[0]))

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        """Draw the first event of a Poisson process given that there is one, and then the rest."""
        first = -np.log1p(rng.random() * np.expm1(-theta[0]))
        return 1 + int(rng.poisson(max(theta[0] - first, 0)))

    def _decode_(self, theta: Array) -> Params:
        return {"dwell_mean": theta[..., 0] / -np.expm1(-theta[..., 0])}

    def _encode_(self, params: Params) -> Array:
        return _truncated_rate(params["dwell_mean"])[..., None]


@dataclass(frozen=True, repr=False, eq=False)
class PoissonMixture(Family):
    """Stays that are either short or long, like naps and nights. Each kind lasts one step plus a Poisson count.

    The parameters are "dwell_short_mean" and "dwell_long_mean", in steps, and "dwell_short_weight".

    Parameters
    ----------
    prior : dwell.Prior, prior or list of priors, optional
        What is known about the mean length of the long stays. A prior from `priors` is on that mean less one, in steps.
        The default allows anything from one step to the whole recording.
    ratio : priors.Beta or list of them
        The prior on the mean of the short count divided by that of the long one.
    weight : priors.Beta or list of them
        The prior on the share of stays that are short.
    threshold : int, str or list
        The length in steps beyond which a stay has a constant chance of ending, which saves time. Give a number, "auto"
        (high enough for nearly all fitted stays), "prior" (high enough for 90% of stays under the prior) or "exact" (no
        approximation), or a list with one for each state.
    formula : str, list or dict, optional
        Makes the mean of the long stays depend on the covariates at the start of a stay, as in `"light + age"`. A dict
        gives formulas for any of "mean", "ratio" and "weight".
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
    ratio: ByState = priors.Beta(1, 2)
    weight: ByState = priors.Beta(2, 2)

    _code_, _in_kernel_ = "dwell_poisson_mixture", False
    _rules_: ClassVar[dict[str, str]] = {
        "dwell_short_mean": "at least 1",
        "dwell_long_mean": "at least 1",
        "dwell_short_weight": "between 0 and 1",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("ratio", "weight"):
            check_prior(name, "nothing" if getattr(self, name) is None else getattr(self, name), priors.Beta)

    def _regressable_(self) -> list[str]:
        return ["dwell_mean", "dwell_ratio", "dwell_weight"]

    def _coordinates_(self, state: int, states: int, step: pd.Timedelta | None) -> list[Coordinate]:
        return super()._coordinates_(state, states, step) + [
            Coordinate.logit_of(f"dwell_{name}", prior_of(name, getattr(self, name), (states,), (state,)))
            for name in ("ratio", "weight")
        ]

    def _log_shares_(self, theta: Array, size: int) -> Array:
        short = _poisson_shares(theta[0] * expit(theta[1]), size) + log_expit(theta[2])
        return np.logaddexp(short, _poisson_shares(theta[0], size) + log_expit(-theta[2]))

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        return 1 + int(rng.poisson(theta[0] * (expit(theta[1]) if rng.random() < expit(theta[2]) else 1)))

    def _decode_(self, theta: Array) -> Params:
        long, short, weight = 1 + theta[..., 0], 1 + theta[..., 0] * expit(theta[..., 1]), expit(theta[..., 2])
        mean = weight * short + (1 - weight) * long
        return {"dwell_mean": mean, "dwell_short_mean": short, "dwell_long_mean": long, "dwell_short_weight": weight}

    def _encode_(self, params: Params) -> Array:
        rate = np.maximum(params["dwell_long_mean"] - 1, 1e-100)
        shares = ((params["dwell_short_mean"] - 1) / rate, params["dwell_short_weight"])
        return np.stack([rate, *(logit(np.clip(share, 1e-100, 1 - 1e-16)) for share in shares)], axis=-1)

    def _checked_(self, params: Mapping[str, Array]) -> Params:
        if params["dwell_short_mean"] > params["dwell_long_mean"]:
            raise ModelError("dwell_short_mean must not exceed dwell_long_mean.")
        return super()._checked_(params)

    def _guess_(self, mean: float, size: int) -> Array:
        return np.array([1.7 * mean, -1.7, 0.0])
