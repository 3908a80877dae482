"""The moves of the subsampling sampler of Rojas-Salazar et al., for autocorrelated data."""

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.samplers.leapfrog import leapfrog
from hsmm_stan.samplers.target import Target


def automatic_rate(y: Array, path: Array, position: Array) -> float:
    """One minus the lag-one autocorrelation within stays.

    At rate r the draws of a mean have variance (2 - r) / r times that under independence, counting the noise of
    subsampling itself. An AR(1) with coefficient psi needs (1 + psi) / (1 - psi), so r = 1 - psi.
    """
    seen = ~np.isnan(y)
    means = np.bincount(path[seen], y[seen], path.max() + 1) / np.maximum(
        np.bincount(path[seen], minlength=path.max() + 1), 1
    )
    deviation = y - means[path]
    pairs = np.flatnonzero(seen[1:] & seen[:-1] & (path[1:] == path[:-1]) & (position[1:] > 0))
    if len(pairs) < 10:
        return 1.0
    return float(np.clip(1 - np.corrcoef(deviation[pairs], deviation[pairs + 1])[0, 1], 0.02, 1))


def update_gaussians(y: Array, path: Array, sd: Array, prior: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Conjugate draws of each state's mean and then its sd. ``prior`` has the rows: the normal prior's mean and sd,
    and the inverse gamma prior's shape and scale."""
    count = len(sd)
    sizes = np.bincount(path, minlength=count)
    precision = sizes / sd**2 + prior[1] ** -2
    centre = (np.bincount(path, y, count) / sd**2 + prior[0] / prior[1] ** 2) / precision
    mean = rng.normal(centre, precision**-0.5)
    squares = np.bincount(path, (y - mean[path]) ** 2, count)
    return mean, np.sqrt((prior[3] + squares / 2) / rng.gamma(prior[2] + sizes / 2))


def hamiltonian_move(
    target: Target, raw: Array, moving: Array, root: Array, step_size: float, rng: np.random.Generator
) -> tuple[Array, float, float]:
    """A quarter turn of Hamiltonian dynamics in the ``moving`` coordinates, whose metric is root @ root.T.

    Returns the new point, its log density, and the probability that the proposal had of being accepted.
    """
    directions = np.eye(len(raw))[:, moving] @ root

    def with_gradient(offset: Array) -> tuple[float, Array]:
        value, gradient = target.with_gradient(raw + directions @ offset)
        return value, gradient @ directions

    momentum, step = rng.standard_normal(len(moving)), step_size * rng.uniform(0.8, 1.2)
    leaps = int(np.clip(1.5 / step, 1, 8))
    offset, (before, after), change = leapfrog(with_gradient, np.zeros(len(moving)), momentum, step, leaps)
    chance = float(np.exp(min(change, 0)))
    return (raw + directions @ offset, after, chance) if rng.random() < chance else (raw, before, chance)
