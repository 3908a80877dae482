"""Stays in continuous time, for observations that are not evenly spaced."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import gammaincc

from hsmm_stan import priors
from hsmm_stan._checks import listed, whole_number
from hsmm_stan._types import Array, Params
from hsmm_stan.dwell.belief import Prior, for_state
from hsmm_stan.dwell.family import Family
from hsmm_stan.parameters.coordinate import prior_of

MOST_PHASES = 20  # of one state. The work grows with the square of all states' phases together.


@dataclass(frozen=True, repr=False, eq=False)
class Continuous(Family):
    """A stay passes through some phases in turn, each of which lasts an exponential time. Theta is the mean stay."""

    threshold: str = field(default="exact", init=False)
    during_stay: bool = field(default=False, init=False)

    _code_, _ends_geometrically_ = "dwell_erlang", True
    _rules_: ClassVar[dict[str, str]] = {"dwell_mean": "positive"}

    def _matched_(self, mean: float, variance: float) -> priors.Prior:
        """The rate of leaving is then gamma."""
        shape = 2 + mean**2 / variance
        return priors.InverseGamma(shape, mean * (shape - 1))

    def _rate_prior(self, state: int, states: int, step: pd.Timedelta | None) -> priors.Prior | None:
        if isinstance(self.prior, Prior):
            return self._matched_(*self.prior._moments(state, states, step, least=0))
        return prior_of("dwell_mean", self.prior, (states,), (state,))

    def _decode_(self, theta: Array) -> Params:
        return {"dwell_mean": theta[..., 0]}

    def _encode_(self, params: Params) -> Array:
        return params["dwell_mean"][..., None]

    def _guess_(self, mean: float, size: int) -> Array:
        return np.array([mean])

    def _log_shares_(self, theta: Array, size: int) -> Array:
        """Lengths are rounded up to whole units."""
        longer = outlasting(np.array(self._phases_), self._phases_ / theta[0], np.arange(size + 1))
        with np.errstate(divide="ignore"):
            return np.log(-np.diff(longer, append=0))

    def _draw_(self, theta: Array, rng: np.random.Generator) -> int:
        return int(np.ceil(rng.gamma(self._phases_, theta[0] / self._phases_)))


def outlasting(phases: Array, rates: Array, lengths: Array) -> Array:
    """Return the chance that so many phases, which are left at these rates, outlast each length: (lengths, ...)."""
    return gammaincc(phases, np.multiply.outer(lengths, rates))


@dataclass(frozen=True, repr=False, eq=False)
class Exponential(Continuous):
    """Stays in continuous time that are equally likely to end at every moment, for observations at uneven times.

    The data's index gives the times, and may be any numbers, dates or durations that increase. The parameter
    "dwell_mean" is in the units of the index, or in hours if that holds dates or durations. The rate of a move is its
    "switching" divided by the "dwell_mean" of the state that it leaves.

    Parameters
    ----------
    prior : dwell.Prior, prior or list of priors, optional
        What is known about the mean length of a stay. A prior from `priors` is on that mean. The default allows
        anything from the usual gap between observations to the whole recording.
    formula : str or list, optional
        Makes the log of the mean depend on covariates, as in `"sex + age"`, and so scales the rates of all moves out of
        the state. The covariates of a row hold from the row before. The coefficients are named "dwell_coef".
        A list has a formula or None for each state.
    coef : prior or list of priors, optional
        The prior on the slopes of the formula: one for all states, or a list by state.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.

    Examples
    --------
    >>> import pandas as pd
    >>> import hsmm_stan as hs
    >>> model = hs.HSMM(2, dwell=hs.dwell.Exponential())
    >>> data = model.simulate(pd.Index([0.0, 0.4, 3.1, 3.2]), {"mean": [0, 5], "sd": 1, "dwell_mean": [2, 0.5]}, seed=1)
    >>> data.index.tolist()
    [0.0, 0.4, 3.1, 3.2]
    """


@dataclass(frozen=True, repr=False, eq=False)
class Erlang(Continuous):
    """Stays in continuous time that have a typical length. Times and parameters are as for `Exponential`.

    The length of a stay is gamma with a whole shape, so its standard deviation is its mean over the root of the shape.

    Parameters
    ----------
    shape : int or list of int
        From 1, which is `Exponential`, to 20: one for all states, or one for each. It is not estimated, so compare the
        evidence of a few values. A fit's time grows with the square of the sum of the states' shapes.
    prior : dwell.Prior, prior or list of priors, optional
        What is known about the mean length of a stay, as for `Exponential`.
    formula : str or list, optional
        Makes the log of the mean depend on covariates, which set the pace of a stay for as long as they hold.
        A list has a formula or None for each state.
    coef : prior or list of priors, optional
        The prior on the slopes of the formula: one for all states, or a list by state.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a shape is not a whole number in that range, or a prior or a setting does not suit the family.
    """

    shape: int | Sequence[int]  # type: ignore[misc]
    prior: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = listed(self.shape, "shape")
        each = [
            whole_number("shape", item, most=MOST_PHASES) for item in (shape if isinstance(shape, list) else [shape])
        ]
        self._set("shape", each if isinstance(shape, list) else each[0])

    def _of_one_state_(self, state: int, states: int) -> Family:
        return self._replace(shape=for_state("shape", self.shape, state, states))

    @property
    def _phases_(self) -> int:
        assert isinstance(self.shape, int)
        return self.shape
