"""Emissions that are one of a few categories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax

from hsmm_stan._checks import listed, positive
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Law, Scales
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.coordinate import TINY, Coordinate
from hsmm_stan.parameters.given import given
from hsmm_stan.priors import Fixed

MOST_CATEGORIES = 100


class _Table(Law):
    """The probabilities may have a row for each value."""

    def __init__(self, values: Array, probabilities: Array) -> None:
        self.values, self.probabilities = values, probabilities

    def log_density(self, y: Array) -> Array:
        return np.log(np.sum((y[:, None] == self.values) * self.probabilities, axis=1))

    def cdf(self, y: Array) -> Array:
        return np.sum((y[:, None] >= self.values) * self.probabilities, axis=1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        cumulative = np.cumsum(self.probabilities, axis=-1)
        return self.values[np.sum(cumulative / cumulative[..., -1:] <= rng.random((size, 1)), axis=1)]


@dataclass(frozen=True, repr=False, eq=False)
class Categorical(Family):
    """Values that are one of a few names or whole numbers.

    The parameter "probability" has a row for each state and a column for each category. The states are ordered by the
    probability of the first category. Forecasts and replicates give a name as its position among the categories.

    Parameters
    ----------
    categories : list of str or of int, optional
        From 2 to 100 possible values. By default they are those in the data, in order.
    concentration : float
        The weight of each category in the Dirichlet prior on a state's probabilities. The default, 1, is uniform.
    formula : str or list, optional
        Makes the log odds of each category against the first depend on covariates, as in a multinomial logistic
        regression. The coefficients are "probability_coef", by state, other category and term. A list has a formula or
        None for each state.
    coef : prior or list of priors, optional
        The prior on the slopes of the formula: one for all states, or a list by state.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If the categories repeat or mix names and numbers, or the concentration is not positive.
    """

    categories: Sequence[str] | Sequence[int] | None = None
    concentration: float = 1.0
    _code_, _discrete_ = "emission_categorical", True
    _supports_: ClassVar[dict[str, tuple[float, float]]] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("concentration", positive("concentration", self.concentration))
        if self.categories is not None:
            categories = listed(self.categories, "categories", in_order=False)
            alike = isinstance(categories, list) and any(
                all(isinstance(each, kind) for each in categories) for kind in (str, int)
            )
            if not alike or not 2 <= len(set(categories)) == len(categories) <= MOST_CATEGORIES:
                raise ModelError(
                    f"categories must list 2 to {MOST_CATEGORIES} different names or whole numbers, not {categories!r}."
                )
            self._set("categories", categories)

    def _category_names_(self) -> tuple[str, ...]:
        """Return the categories if they are text, in which case the data hold their positions."""
        return tuple(category for category in self.categories or () if isinstance(category, str))

    def _values(self) -> Array:
        if self.categories is None:
            raise ModelError(
                "Give Categorical its categories, or use the model of a fit (fit.model), which holds them."
            )
        return np.array(range(len(self.categories)) if self._category_names_() else self.categories, dtype=float)

    def _for_values_(self, y: Array, names: Sequence[str] | None) -> "Categorical":
        """Return the family with its categories, given a channel's values and any names that they stand for."""
        if self.categories is not None:
            return self
        distinct = np.unique(y[~np.isnan(y)])
        if (distinct % 1).any() or len(distinct) > MOST_CATEGORIES:
            raise DataError(
                f"Categorical emissions are up to {MOST_CATEGORIES} names or whole numbers, but these data have "
                f"{len(distinct)} distinct values from {distinct[0]:g} to {distinct[-1]:g}. Use a family for "
                "measurements."
            )
        return self._replace(categories=list(names or map(int, distinct)))

    def _basis_(self, y: Array) -> Array:
        return (y[:, None] == self._values()) * 1.0

    def _law_(self, params: Params) -> Law:
        return _Table(self._values(), params["probability"])

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        return [(~np.isnan(y) & ~np.isin(y, self._values()), f"it is not one of the categories {self.categories}.")]

    def _names_(self) -> list[str]:
        return ["probability"]

    def _outcomes_(self) -> dict[str, Sequence[Any]]:
        return {"other_category": list(self.categories or ())[1:]}

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return {}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"probability": 0.85 * self._basis_(y).mean(axis=0) + 0.15 / len(self._values())}

    def _coordinates_(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        """Under a formula, the sticks are followed by its effect on each log odds, which is 0 at the centre."""
        sticks = codecs.stick_priors(np.full(len(self._values()), self.concentration))
        effects = [Fixed(0.5)] * len(sticks) * bool(self._formulas_())
        return [Coordinate.logit_of("probability", prior) for prior in (*sticks, *effects)]

    def _dimensions_(self) -> dict[str, dict[str, Any]]:
        return {"probability": {"category": self.categories}}

    def _decode_(self, theta: Array) -> Params:
        if not self._formulas_():
            return {"probability": codecs.from_sticks(theta)}
        log_odds = np.split(self._as_coefficients_(theta), 2, axis=-1)[1]
        return {"probability": softmax(np.insert(log_odds, 0, 0, axis=-1), axis=-1)}

    def _encode_(self, params: Params) -> Array:
        sticks = codecs.to_sticks(params["probability"])
        return np.concatenate([sticks, np.zeros_like(sticks)], axis=-1) if self._formulas_() else sticks

    def _as_coefficients_(self, theta: Array) -> Array:
        """The sticks become those of equal shares, and the effects the whole log odds."""
        if not self._formulas_():
            return theta
        sticks, effects = np.split(theta, 2, axis=-1)
        logs = np.log(np.maximum(codecs.from_sticks(sticks), TINY))
        return np.concatenate([codecs.to_sticks(np.ones_like(logs)), effects + logs[..., 1:] - logs[..., :1]], axis=-1)

    def _as_coordinates_(self, theta: Array) -> Array:
        return self._encode_(self._decode_(theta)) if self._formulas_() else theta

    def _checked_(self, params: Mapping[str, Any], states: int) -> Params:
        table = given(params, "probability", (states, len(self._values())), "between 0 and 1")
        if not np.allclose(table.sum(axis=1), 1, atol=1e-4):
            raise ModelError("Each row of probability must sum to 1.")
        return {"probability": table}
