"""All that the rest of the package may ask of a dwell family, beyond its public fields.

The names have an underscore at each end, as those of a model do in results/interface.py. ``Regressed`` states those
that concern formulas. A new family sets ``_code_``, gives the two abstract methods, and overrides what differs.
tests/dwell/test_dwell_kit.py holds every family to what is stated here.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hsmm_stan import priors
from hsmm_stan._checks import HIGHEST_THRESHOLD, flag, listed, one_of, whole_number
from hsmm_stan._types import Array, Params
from hsmm_stan.dwell.belief import Prior
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate, check_prior, prior_of
from hsmm_stan.parameters.given import require
from hsmm_stan.predictors.regressed import Regressed

SMALL_TAIL = 1e-5  # A tail smaller than this is summed, since taking the rest from one would lose its digits.


@dataclass(frozen=True, repr=False, eq=False)
class Family(Regressed, ABC):
    """A stay lasts one step plus a count, whose mean is the rate. "theta" is a state's coordinates, the rate first,
    as its branch of stan/functions/hazards.stan takes them.

    ``prior`` is a ``dwell.Prior``, or any prior on the rate itself. A ``formula`` is in the covariates of the step at
    which a stay begins. That of the "mean" acts on the log of the rate, and its coefficients are "dwell_coef".

    With ``during_stay=True`` the formula is in the covariates of every step instead. It is added to the log odds of
    staying at each age, so a change in them can end a stay that is under way.
    """

    prior: Any = None
    _: KW_ONLY
    threshold: int | str | Sequence[int | str] = "auto"
    during_stay: bool = False

    _prefix_, _slope_sd_ = "dwell_", 0.5
    _code_: ClassVar[str]  # This is the name of its number in stan/functions/codes.stan.
    _in_kernel_: ClassVar[bool] = True  # If so, the kernel follows covariates without a table for each row of them.
    _ends_geometrically_: ClassVar[bool] = False  # If so, the tail beyond a threshold is no approximation.
    _rules_: ClassVar[dict[str, str]] = {"dwell_mean": "at least 1"}  # A user gives these parameters.

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.prior, Prior):
            check_prior("A dwell family", self.prior)
        self._set("during_stay", flag("during_stay", self.during_stay))
        if self.during_stay and list(self._formulas_()) != ["dwell_mean"]:
            raise ModelError("during_stay=True needs a formula, and for the mean alone.")
        threshold = listed(self.threshold, "threshold")
        checked = [_checked_threshold(item) for item in (threshold if isinstance(threshold, list) else [threshold])]
        self._set("threshold", checked if isinstance(threshold, list) else checked[0])

    def _regressable_(self) -> list[str]:
        return list(self._rules_)

    def _coefficients_(self, name: str) -> tuple[str, str]:
        return ("dwell_coef", "term") if name == "dwell_mean" else super()._coefficients_(name)

    @abstractmethod
    def _log_shares_(self, theta: Array, size: int) -> Array:
        """Return the log probabilities of lasting 1, ..., size steps, and then of lasting longer."""

    @abstractmethod
    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        """Draw the length of one stay, in steps."""

    def _of_one_state_(self, state: int, states: int) -> "Family":
        """Return the family with only one state's entry of any setting that its law depends on."""
        return self

    @property
    def _phases_(self) -> int:
        """Return how many phases a stay in continuous time passes through."""
        return 1

    def _dispersion_(self, theta: Array) -> float:
        """Return the count's variance over its mean, less one."""
        return 0.0

    def _matched_(self, mean: float, variance: float) -> priors.Prior:
        """Return the prior on the rate that gives the mean dwell these moments."""
        return priors.Gamma((mean - 1) ** 2 / variance, (mean - 1) / variance)

    def _rate_prior(self, state: int, states: int, step: pd.Timedelta | None) -> priors.Prior | None:
        if isinstance(self.prior, Prior):
            return self._matched_(*self.prior._moments(state, states, step))
        return prior_of("the dwell rate", self.prior, (states,), (state,))

    def _coordinates_(self, state: int, states: int, step: pd.Timedelta | None) -> list[Coordinate]:
        """Return the coordinates of one state's theta, each with its prior and range."""
        return [Coordinate("dwell_mean", self._rate_prior(state, states, step), POSITIVE)]

    def _decode_(self, theta: Array) -> Params:
        """Turn theta, which is the last axis, into named parameters."""
        return {"dwell_mean": theta[..., 0] + 1}

    def _encode_(self, params: Params) -> Array:
        """Turn named parameters into theta, which becomes the last axis."""
        return np.maximum(params["dwell_mean"] - 1, 1e-300)[..., None]

    def _checked_(self, params: Mapping[str, Array]) -> Params:
        """Return a user's parameters for one state, or raise a ModelError."""
        return {name: require(name, params[name], rule) for name, rule in self._rules_.items()}

    def _guess_(self, mean: float, size: int) -> Array:
        """Return rough coordinates, ``size`` of them, for stays of about this length."""
        return np.r_[max(mean - 1, 0.2), np.zeros(size - 1)]

    def _resolved_(self, longest: float, shortest: float = 1) -> "Family":
        """Fill in every default prior. That of the rate is the same in all families: from a step to a recording."""
        if self.prior is not None:
            return self
        low, high = np.log([shortest, longest])
        return self._replace(prior=priors.LogNormal((low + high) / 2, max((high - low) / 4, 1.0)))

    def _log_hazards_(self, theta: Array, threshold: int) -> tuple[Array, Array]:
        """Return the log probabilities of leaving and of staying at ages 1, ..., threshold."""
        shares = self._log_shares_(theta, threshold)
        reached = np.logaddexp.accumulate(shares[::-1])[::-1]
        return shares[:-1] - reached[:-1], np.diff(reached)

    def _ample_(self, theta: Array) -> int:
        """Return an age that a stay outlasts with a probability below about 1e-20."""
        dispersion = self._dispersion_(theta)
        return int(min(theta[0] + 10 * np.sqrt(theta[0] * (1 + dispersion)) + 40 * dispersion + 16, HIGHEST_THRESHOLD))


def _checked_threshold(value: object) -> int | str:
    if isinstance(value, str):
        return one_of("threshold", value, ("auto", "prior", "exact"))
    return whole_number("threshold", value, most=HIGHEST_THRESHOLD)


def count_shares(log_first: float, growth: float, slope: float, size: int) -> Array:
    """Return the logs of P(N = 0), ..., P(N = size - 1) and P(N >= size).

    The count follows P(n + 1) / P(n) = (growth + slope n) / (n + 1).
    """

    def logs(count: int) -> Array:
        n = np.arange(count - 1)
        return log_first + np.r_[0, np.cumsum(np.log((growth + slope * n) / (n + 1)))]

    head = logs(size)
    if (covered := np.exp(head).sum()) < 1 - SMALL_TAIL:
        return np.r_[head, np.log1p(-covered)]
    return np.r_[head, np.logaddexp.reduce(logs(4 * size + 100)[size:])]
