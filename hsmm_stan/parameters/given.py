"""Parameter values as a user gives them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hsmm_stan._checks import numbers
from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError

_RULES: dict[str, Callable[[Array], Array]] = {
    "finite": np.isfinite,
    "positive": lambda x: np.isfinite(x) & (x > 0),
    "at least 1": lambda x: np.isfinite(x) & (x >= 1),
    "between 0 and 1": lambda x: (x >= 0) & (x <= 1),
    "anything": lambda x: np.ones(x.shape, bool),
}


def given(params: Mapping[str, Any], name: str, shape: tuple[int, ...], rule: str = "finite") -> Array:
    """Check one parameter. A single number stands for every element."""
    if name not in params:
        raise ModelError(f"params needs {name!r}, of shape {shape} with a row for each state; it has {list(params)}.")
    value = numbers(name, params[name])
    if value.ndim and value.shape != shape:
        if value.shape + (1,) * (len(shape) - value.ndim) != shape:
            raise ModelError(f"{name} must have shape {shape}, with a row for each state, not {value.shape}.")
        value = value.reshape(shape)
    return require(name, np.broadcast_to(value, shape), rule)


def given_shares(params: Mapping[str, Any], name: str, size: int) -> Array:
    """Check probabilities that sum to one, give or take their rounding."""
    shares = given(params, name, (size,), "between 0 and 1")
    if abs(shares.sum() - 1) > 1e-4:
        raise ModelError(f"{name} must sum to 1, not {shares.tolist()}.")
    return shares


def require(name: str, value: Array, rule: str) -> Array:
    if not _RULES[rule](np.asarray(value)).all():
        raise ModelError(f"{name} must be {rule}, not {np.asarray(value).tolist()}.")
    return value
