"""Constrained arrays as vectors of logits, each way. The last dimension holds the logits.

Under a Dirichlet prior the shares of a broken stick are independent betas, and so are the canonical partial
correlations under an LKJ prior. That is what lets every parameter be a scalar with a prior of its own.
"""

import numpy as np
from scipy.special import log_expit

from hsmm_stan._types import Array
from hsmm_stan.priors import Beta


def stick_priors(concentration: Array) -> list[Beta]:
    return [Beta(concentration[i], concentration[i + 1 :].sum()) for i in range(len(concentration) - 1)]


def from_sticks(logits: Array) -> Array:
    """Return probabilities that sum to one."""
    edge = np.zeros((*logits.shape[:-1], 1))
    left = np.concatenate([edge, np.cumsum(log_expit(-logits), axis=-1)], axis=-1)
    return np.exp(left + np.concatenate([log_expit(logits), edge], axis=-1))


def to_sticks(probabilities: Array) -> Array:
    positive = np.maximum(probabilities, 1e-300)
    return np.log(positive[..., :-1]) - np.log(np.cumsum(positive[..., :0:-1], axis=-1)[..., ::-1])


def correlation_priors(size: int, eta: float) -> list[Beta]:
    return [
        Beta(eta + (size - 2 - column) / 2, eta + (size - 2 - column) / 2) for column in np.tril_indices(size, -1)[1]
    ]


def to_correlation(logits: Array, size: int) -> Array:
    partial = np.zeros((*logits.shape[:-1], size, size)) + np.eye(size)
    partial[(..., *np.tril_indices(size, -1))] = np.tanh(logits / 2)
    root = partial.copy()
    root[..., 1:] *= np.cumprod(np.sqrt(1 - partial[..., :-1] ** 2), axis=-1)
    return root @ np.swapaxes(root, -1, -2)


def from_correlation(correlation: Array) -> Array:
    root = np.linalg.cholesky(correlation)
    left = np.sqrt(np.cumsum(root[..., ::-1] ** 2, axis=-1)[..., ::-1])
    below = (..., *np.tril_indices(root.shape[-1], -1))
    return 2 * np.arctanh(root[below] / left[below])


def to_lag_coefficients(logits: Array) -> Array:
    """Return the stationary autoregression whose partial autocorrelations are tanh(logits / 2)."""
    result = np.tanh(logits / 2)
    for k in range(1, logits.shape[-1]):
        result[..., :k] = result[..., :k] - result[..., k : k + 1] * result[..., k - 1 :: -1]
    return result


def from_lag_coefficients(coefficients: Array) -> Array:
    """The result is not finite where the autoregression is not stationary."""
    partial = np.array(coefficients, dtype=float)
    with np.errstate(all="ignore"):
        for k in range(partial.shape[-1] - 1, 0, -1):
            last = partial[..., k : k + 1]
            partial[..., :k] = (partial[..., :k] + last * partial[..., k - 1 :: -1]) / (1 - last**2)
        return 2 * np.arctanh(partial)
