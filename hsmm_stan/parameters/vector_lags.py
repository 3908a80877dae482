"""A stationary vector autoregression as unconstrained matrices, each way, after Ansley and Kohn (1986).

Arrays end in (lags, channels, channels). Coefficients are in units of each channel's sd, so that the innovations'
covariance is their correlation. stan/functions/cross_lags.stan computes the first way too.
"""

import numpy as np
from numpy.linalg import cholesky, inv

from hsmm_stan._types import Array
from hsmm_stan.priors import StudentT

PRIOR = StudentT(2, 0, np.sqrt(0.5))  # of each entry; for one channel it makes the partial autocorrelations uniform
LARGEST_ROOT = 1 - 1e-12  # A root of one may be computed as just below it.
FORGOTTEN = 1e-10  # Innovations whose weight has fallen below this add nothing to a covariance in double precision.


def _turned(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


class _Orders:
    """Whittle's recursion for a process of unit covariance runs forwards and backwards in time, an order at a time."""

    def __init__(self, size: int) -> None:
        self.unit = self.whiten = self.whiten_back = np.eye(size)  # the inverse roots of the innovations' covariances
        self.ahead: list[Array] = []
        self.behind: list[Array] = []

    def add(self, free: Array) -> None:
        root = cholesky(self.unit + free @ _turned(free))
        partial = inv(root) @ free
        ahead = inv(self.whiten) @ partial @ self.whiten_back
        behind = inv(self.whiten_back) @ _turned(partial) @ self.whiten
        self.ahead, self.behind = (
            [matrix - last @ other for matrix, other in zip(matrices, others[::-1], strict=True)] + [last]
            for matrices, others, last in ((self.ahead, self.behind, ahead), (self.behind, self.ahead, behind))
        )
        self.whiten = root @ self.whiten
        self.whiten_back = _turned(cholesky(self.unit + _turned(free) @ free)) @ self.whiten_back


def to_coefficients(free: Array, correlation: Array) -> Array:
    orders = _Orders(free.shape[-1])
    for matrix in np.moveaxis(free, -3, 0):
        orders.add(matrix)
    scale = (cholesky(correlation) @ orders.whiten)[..., None, :, :]
    return scale @ np.stack(orders.ahead, axis=-3) @ inv(scale)


def from_coefficients(coefficients: Array, correlation: Array) -> Array:
    """The coefficients must be stationary."""
    covariances = _autocovariances(coefficients, correlation)
    unscale, orders, free = inv(cholesky(covariances[0])), _Orders(correlation.shape[-1]), []
    unit = [unscale @ covariance @ _turned(unscale) for covariance in covariances]
    for lag in range(1, len(unit)):
        left = unit[lag] - sum(coefficient @ unit[lag - number] for number, coefficient in enumerate(orders.ahead, 1))
        partial = orders.whiten @ left @ _turned(orders.whiten_back)
        free.append(inv(cholesky(orders.unit - partial @ _turned(partial))) @ partial)
        orders.add(free[-1])
    return np.stack(free, axis=-3)


def are_stationary(coefficients: Array) -> bool:
    return bool(np.abs(np.linalg.eigvals(_companion(coefficients))).max() < LARGEST_ROOT)


def _companion(coefficients: Array) -> Array:
    *batch, lags, size, _ = coefficients.shape
    step = np.zeros((*batch, lags * size, lags * size)) + np.eye(lags * size, k=-size)
    step[..., :size, :] = np.concatenate(list(np.moveaxis(coefficients, -3, 0)), axis=-1)
    return step


def _autocovariances(coefficients: Array, correlation: Array) -> list[Array]:
    """Return the covariance of a step with the one 0, 1, ..., lags steps before it.

    The sum over all earlier innovations goes by doubling.
    """
    size, step = correlation.shape[-1], _companion(coefficients)
    total, power = np.zeros_like(step), step
    total[..., :size, :size] = correlation
    for _ in range(64):
        if np.abs(power).max() < FORGOTTEN:
            break
        total, power = total + power @ total @ _turned(power), power @ power
    return [total[..., :size, :size], *np.split((step @ total)[..., :size, :], coefficients.shape[-3], axis=-1)]
