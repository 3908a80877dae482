"""Undoing label switching, by the Kullback-Leibler method of Stephens (2000)."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from hsmm_stan._types import Array

MEMORY = 100_000_000  # bytes of probabilities kept between rounds; the other draws are computed again
SMALLEST = 1e-12


def relabel(probabilities: Callable[[int], Array], count: int, *, first: int = 0, rounds: int = 30) -> Array:
    """For each of ``count`` draws, which of its states takes each label: (count, states).

    ``probabilities(i)`` gives draw i's probability of each state at each step, (steps, states). The labels start as
    those of draw ``first``. Each round matches every draw to the mean of the matched draws, until none changes.
    """
    mean = np.asarray(probabilities(first), dtype=float)
    kept: dict[int, Array] = {}
    room = MEMORY // (4 * max(mean.size, 1))
    orders = np.full((count, mean.shape[1]), -1)
    for _ in range(rounds):
        before, log_mean, total = orders.copy(), np.log(np.maximum(mean, SMALLEST)), np.zeros_like(mean)
        for draw in range(count):
            shares = kept[draw] if draw in kept else np.asarray(probabilities(draw), dtype=np.float32)
            if draw < room:
                kept[draw] = shares
            # The divergence is the draw's entropy, which no labelling changes, less this sum over matched pairs.
            orders[draw] = linear_sum_assignment(log_mean.T @ shares, maximize=True)[1]
            total += shares[:, orders[draw]]
        mean = total / count
        if np.array_equal(orders, before):
            break
    return orders


def permuted(values: Array, orders: Array, axes: tuple[int, ...] = (1,)) -> Array:
    """Draws (count, ...) with each of the ``axes`` that run over states put in the order that ``relabel`` gave."""
    for axis in axes:
        shape = [len(orders), *(-1 if position == axis else 1 for position in range(1, values.ndim))]
        values = np.take_along_axis(values, orders.reshape(shape), axis=axis)
    return values
