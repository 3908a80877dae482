"""The integrator of every Hamiltonian move that is made in Python."""

from collections.abc import Callable

import numpy as np

from hsmm_stan._types import Array

DIVERGED = 200.0  # nats of error in the energy


def leapfrog(
    with_gradient: Callable[[Array], tuple[float, Array]], position: Array, momentum: Array, step: float, leaps: int
) -> tuple[Array, tuple[float, float], float]:
    """One trajectory under a unit metric, over the log density and gradient that ``with_gradient`` gives.

    Returns where it ends, the log density at its start and at its end, and the log of its acceptance ratio. That is
    minus infinity if it diverges.
    """
    with np.errstate(all="ignore"):
        first, force = with_gradient(position)
        value, start, change = first, first - float(momentum @ momentum) / 2, 0.0
        for _ in range(leaps):
            momentum = momentum + step / 2 * force
            position = position + step * momentum
            value, force = with_gradient(position)
            momentum += step / 2 * force
            if not abs(change := value - float(momentum @ momentum) / 2 - start) < DIVERGED:
                return position, (first, value), -np.inf
    return position, (first, value), change
