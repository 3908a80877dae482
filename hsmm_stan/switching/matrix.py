"""A matrix of moves between states: its prior, the checks of a given one, and its long run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.given import given
from hsmm_stan.priors import Dirichlet
from hsmm_stan.switching.logit import Logit


def concentrations(switching: object, states: int) -> Array:
    """Return the Dirichlet's matrix, checked."""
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
    """Check a user's switching matrix. It may be left out where each state has only one move."""
    if len(allowed) == 1 or ("switching" not in params and allowed.sum(axis=1).max() == 1):
        return allowed.astype(float)
    matrix = given(params, "switching", allowed.shape, "between 0 and 1")
    if matrix.diagonal().any() or not np.allclose(matrix.sum(axis=1), 1, atol=1e-4):
        raise ModelError(f"switching needs a zero diagonal and rows that sum to 1, not {matrix.tolist()}.")
    if matrix[~allowed].any():
        raise ModelError("switching gives probability to a move that the model's switching prior forbids.")
    return matrix / matrix.sum(axis=1, keepdims=True)


def recurrent_states(allowed: Array) -> Array:
    """Return the states that the chain keeps returning to, which the stationary start needs to be one group."""
    count, group = connected_components(allowed, connection="strong")
    closed = [g for g in range(count) if not allowed[np.ix_(group == g, group != g)].any()]
    if len(closed) > 1:
        raise ModelError(
            "The allowed moves split the states into groups that never meet, so there is no one stationary "
            "distribution. Use start='uniform'."
        )
    return np.flatnonzero(group == closed[0])


def entry_rates(switching: Array, recurrent: Array) -> Array:
    """Return how often each state is entered in the long run, up to a factor (Grassmann, Taksar and Heyman)."""
    move, rates = np.maximum(switching[..., recurrent[:, None], recurrent], 1e-300), np.zeros(switching.shape[:-1])
    for n in range(len(recurrent) - 1, 0, -1):
        move[..., :n, n] /= move[..., n, :n].sum(axis=-1, keepdims=True)
        move[..., :n, :n] += move[..., :n, n, None] * move[..., n, None, :n]
    for n, state in enumerate(recurrent):
        rates[..., state] = (rates[..., recurrent[:n]] * move[..., :n, n]).sum(axis=-1) if n else 1.0
    return rates
