"""The switching of a model: which moves are allowed, and their parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import log_softmax, logsumexp, softmax

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.coordinate import Coordinate
from hsmm_stan.parameters.given import given
from hsmm_stan.parameters.layout import Layout, stan_slots
from hsmm_stan.predictors import Design
from hsmm_stan.priors import Dirichlet
from hsmm_stan.switching.logit import Logit


def concentrations(switching: Any, states: int) -> Array:
    """The Dirichlet's matrix, checked."""
    if not isinstance(switching, Dirichlet | Logit):
        raise ModelError(f"switching must be a priors.Dirichlet or a switching.Logit, not {switching!r}.")
    matrix = np.asarray((switching.prior if isinstance(switching, Logit) else switching).concentration)
    if matrix.ndim == 0:
        return matrix * (1 - np.eye(states))
    if len(matrix) != states:
        raise ModelError(f"The switching prior is {len(matrix)} by {len(matrix)}, but there are {states} states.")
    if states > 1 and not matrix.any(axis=1).all():
        raise ModelError(
            f"Row {matrix.any(axis=1).argmin()} of the switching prior allows no move; every state needs one."
        )
    return matrix


def checked_matrix(params: Mapping[str, Any], allowed: Array) -> Array:
    """A user's switching matrix. It may be left out where each state has only one move."""
    if len(allowed) == 1 or ("switching" not in params and allowed.sum(axis=1).max() == 1):
        return allowed.astype(float)
    matrix = given(params, "switching", allowed.shape, "between 0 and 1")
    if matrix.diagonal().any() or not np.allclose(matrix.sum(axis=1), 1, atol=1e-4):
        raise ModelError(f"switching needs a zero diagonal and rows that sum to 1, not {matrix.tolist()}.")
    if matrix[~allowed].any():
        raise ModelError("switching gives probability to a move that the model's switching prior forbids.")
    return matrix / matrix.sum(axis=1, keepdims=True)


def recurrent_states(allowed: Array) -> Array:
    """The states that the chain keeps returning to, which the stationary start needs to be one group."""
    count, group = connected_components(allowed, connection="strong")
    closed = [g for g in range(count) if not allowed[np.ix_(group == g, group != g)].any()]
    if len(closed) > 1:
        raise ModelError(
            "The allowed moves split the states into groups that never meet, so there is no one stationary "
            "distribution. Use start='uniform'."
        )
    return np.flatnonzero(group == closed[0])


def entry_rates(switching: Array, recurrent: Array) -> Array:
    """How often each state is entered in the long run, up to a factor (Grassmann, Taksar and Heyman)."""
    move, rates = np.maximum(switching[np.ix_(recurrent, recurrent)], 1e-300), np.zeros(len(switching))
    for n in range(len(move) - 1, 0, -1):
        move[:n, n] /= move[n, :n].sum()
        move[:n, :n] += np.outer(move[:n, n], move[n, :n])
    for n, state in enumerate(recurrent):
        rates[state] = rates[recurrent[:n]] @ move[:n, n] if n else 1.0
    return rates


class Moves:
    """``rate_slots`` are those of the geometric dwell rates, if staying is to be one of the logit's outcomes."""

    def __init__(self, switching: Any, data: Recordings, states: int, layout: Layout, rate_slots: Array | None) -> None:
        self.switching, self.states = switching, states
        self.concentration = concentrations(switching, states)
        self.allowed = self.concentration > 0
        self.design = Design.of(getattr(switching, "formula", None) if states > 1 else None, data)
        self.rate_slots = rate_slots if len(self.design) else None
        self.slots = [
            layout.add(Coordinate.logit_of("switching", prior) for prior in codecs.stick_priors(row[row > 0]))
            for row in self.concentration
        ]
        self.reference = np.arange(states) if self.includes_staying else self.allowed.argmax(axis=1)
        self.sloped = self.allowed & (np.arange(states) != self.reference[:, None]) & (len(self.design) > 0)
        if len(self.design) and not self.sloped.any():
            raise ModelError(
                "Each state has only one way out, so covariates cannot affect switching. Use dwell.Geometric() to let "
                "them affect leaving, or give the dwell family the formula."
            )
        self.slope_slots = np.full((states, states, len(self.design)), -1)
        for origin, target in np.argwhere(self.sloped):
            self.slope_slots[origin, target] = layout.add(
                self.design.coordinates("coef", switching.coef, origin, states)
            )

    @property
    def includes_staying(self) -> bool:
        return self.rate_slots is not None

    def resolved(self) -> Any:
        if isinstance(self.switching, Logit) and self.switching.coef is None:
            return self.switching._replace(coef=self.design.default_prior(1.0))
        return self.switching

    def dimensions(self, names: Any) -> dict[str, dict[str, Any]]:
        terms = {"switching_term": self.design.labels}
        return {"switching": {"to_state": names}, "switching_coef": {"to_state": names, **terms}}

    def _matrix(self, values: Array) -> Array:
        matrix = np.zeros((*values.shape[:-1], self.states, self.states))
        for origin, slots in enumerate(self.slots if self.states > 1 else []):
            matrix[..., origin, self.allowed[origin]] = codecs.from_sticks(values[..., slots])
        return matrix

    def _log_odds(self, values: Array) -> Array:
        """At the centre of the covariates, up to a constant a row."""
        with np.errstate(divide="ignore"):
            odds = np.log(self._matrix(values))
        if self.rate_slots is not None:
            odds[..., range(self.states), range(self.states)] = np.log(values[..., self.rate_slots])
        return odds

    def _slopes(self, values: Array) -> Array:
        return np.where(self.sloped[..., None], values[..., self.slope_slots], 0.0)

    def decode(self, values: Array) -> Params:
        params = {"switching": self._matrix(values)}
        if len(self.design):
            odds = self._log_odds(values)
            against = odds - odds[..., range(self.states), self.reference][..., None]
            params["switching_coef"] = self.design.with_intercept(
                np.where(self.sloped, against, 0.0), self._slopes(values)
            )
        return params

    def encode(self, params: Params, values: Array) -> None:
        for origin, slots in enumerate(self.slots):
            values[..., slots] = codecs.to_sticks(params["switching"][..., origin, self.allowed[origin]])
        if len(self.design):
            values[..., self.slope_slots[self.sloped]] = params["switching_coef"][..., self.sloped, 1:]

    def checked(self, params: Mapping[str, Any]) -> Params:
        """Under a formula the coefficients set the switching matrix, and the mean dwell if staying is an outcome."""
        if not len(self.design):
            return {"switching": checked_matrix(params, self.allowed)}
        coefficients = given(params, "switching_coef", (self.states, self.states, len(self.design) + 1))
        coefficients = coefficients - coefficients[range(self.states), self.reference][:, None]
        odds = np.where(self.allowed, self.design.at_centre(coefficients), -np.inf)
        checked = {"switching_coef": coefficients, "switching": softmax(odds, axis=1)}
        if self.includes_staying:
            checked["dwell_mean"] = 1 + np.exp(-logsumexp(odds, axis=1))
        return checked

    def guess(self, counts: Array, values: Array) -> None:
        for origin, slots in enumerate(self.slots):
            values[slots] = codecs.to_sticks((counts + self.concentration + 0.5)[origin, self.allowed[origin]])

    def log_switching(self, values: Array, data: Recordings) -> Array:
        """(from, to), or under a formula (steps, from, to)."""
        odds = self._log_odds(values)
        if not len(self.design):
            return odds
        return log_softmax(odds + np.einsum("tf,ijf->tij", self.design.matrix(data), self._slopes(values)), axis=-1)

    def stan_data(self, data: Recordings) -> dict[str, Any]:
        distinct, which = np.empty((1, 0)), np.empty(0, int)
        if len(self.design):
            distinct, which = np.unique(self.design.matrix(data), axis=0, return_inverse=True)
        return {
            "allowed": self.allowed,
            "switching_slot": stan_slots([*self.slots, np.zeros(self.states, int)])[:-1],
            "switching_slopes": len(self.design),
            "switching_slope_slot": self.slope_slots.reshape(self.states**2, len(self.design)) + 1,
            "switching_sets": len(distinct),
            "switching_x": distinct,
            "switching_set": which.ravel() + 1,
        }
