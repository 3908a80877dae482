"""Random draws as their logs, which stay finite where the draws themselves would underflow."""

import numpy as np

from hsmm_stan._types import Array


def log_uniform(rng: np.random.Generator) -> float:
    """A move is accepted if its log ratio exceeds this."""
    return -rng.standard_exponential()


def normalise(logs: Array) -> None:
    """Make the exponentials of each row sum to one."""
    logs -= np.logaddexp.reduce(logs, axis=-1, keepdims=True)


def log_gamma(shape: Array | float, rng: np.random.Generator) -> Array:
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(np.shape(shape)) / shape


def log_dirichlet(concentration: Array, rng: np.random.Generator) -> Array:
    logs = log_gamma(concentration, rng)
    normalise(logs)
    return logs
