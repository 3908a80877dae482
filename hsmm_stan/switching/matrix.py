"""A matrix of moves between states: its prior, the checks of a given one, and its long run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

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
    if states > 1 and not matrix.any():
        raise ModelError("The switching prior allows no move at all. At least one state needs a way out.")
    return matrix


def absorbing_states(switching: object, states: int) -> list[int]:
    """Return the states that others may lead to, and that lead to none."""
    return np.flatnonzero(~concentrations(switching, states).any(axis=1)).tolist() if states > 1 else []


def checked_matrix(params: Mapping[str, Any], allowed: Array) -> Array:
    """Check a user's switching matrix. It may be left out where each state has only one move."""
    if len(allowed) == 1 or ("switching" not in params and allowed.sum(axis=1).max() == 1):
        return allowed.astype(float)
    matrix = given(params, "switching", allowed.shape, "between 0 and 1")
    left = allowed.any(axis=1)
    if matrix.diagonal().any() or not np.allclose(matrix[left].sum(axis=1), 1, atol=1e-4):
        raise ModelError(
            f"switching needs a zero diagonal and rows that sum to 1, not {matrix.tolist()}. A row is all zeros only "
            "if that of the model's switching prior is."
        )
    if matrix[~allowed].any():
        raise ModelError("switching gives probability to a move that the model's switching prior forbids.")
    return matrix / np.where(left, matrix.sum(axis=1), 1)[:, None]


def log_shares(log_odds: Array) -> Array:
    """Return log probabilities along the last axis. A row without a possible move is left as it is."""
    with np.errstate(divide="ignore"):
        totals = logsumexp(log_odds, axis=-1, keepdims=True)
    return log_odds - np.where(np.isneginf(totals), 0, totals)


def recurrent_states(allowed: Array) -> Array:
    """Return the states that the chain keeps returning to, which the stationary start needs to be one group."""
    count, group = connected_components(allowed, connection="strong")
    closed = [g for g in range(count) if not allowed[np.ix_(group == g, group != g)].any()]
    if len(closed) > 1:
        raise ModelError(
            "The allowed moves split the states into groups that never meet, so there is no one stationary "
            "distribution and no one share of time in the long run. To fit such a model, use start='uniform'."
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
