"""The simulations of Chen and Finkenstädt (supplement, B.2 and C.2), and some that are made after them."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

norm = stats.norm


@dataclass(frozen=True)
class Case:
    steps: int
    transition: np.ndarray
    mixtures: list  # for each state, pairs of a weight and a scipy distribution

    @property
    def states(self):
        return len(self.mixtures)

    def simulate(self, seed):
        """Values and their states."""
        rng = np.random.default_rng(seed)
        path = [rng.integers(self.states)]
        for u in rng.random(self.steps - 1):
            path.append(min(np.searchsorted(np.cumsum(self.transition[path[-1]]), u), self.states - 1))
        path, y = np.array(path), np.empty(self.steps)
        for state, mixture in enumerate(self.mixtures):
            component = rng.choice(len(mixture), self.steps, p=[weight for weight, _ in mixture])
            for number, (_, law) in enumerate(mixture):
                chosen = (path == state) & (component == number)
                y[chosen] = law.rvs(chosen.sum(), random_state=rng)
        return y, path

    def density(self, grid):
        """(grid, states)"""
        return np.array([sum(weight * law.pdf(grid) for weight, law in mixture) for mixture in self.mixtures]).T


def _two_states(leave):
    return np.array([[1 - leave, leave], [leave, 1 - leave]])


def _t3(mean, sd):
    return stats.t(3, mean, sd / np.sqrt(3))


_FIVE = 0.05 + 0.75 * np.eye(5)
_FIVE[0, :2], _FIVE[2, 1:3] = (0.75, 0.1), (0.1, 0.75)

_FOUR = _FIVE[:4, :4] + 0.05 * np.eye(4)
_FIVE_LAWS = [
    [(1, norm(-3, 2))],
    [(0.5, norm(0.5, 0.5)), (0.5, norm(2, 0.5))],
    *([(1, norm(mean, sd))] for mean, sd in ((4, 1.5), (8, 3), (11, 1))),
]

CASES = {
    "model-1": Case(800, _two_states(0.1), [[(1, norm(-15, 11))], [(0.35, norm(-5, 9)), (0.65, norm(30, 10))]]),
    "model-3": Case(
        2000,
        _two_states(0.05),
        [[(0.5, stats.laplace(-1 + shift, 0.2)), (0.5, _t3(2 + shift, 2))] for shift in (0, 1.5)],
    ),
    "model-4": Case(
        5000, _two_states(0.05), [[(1 / 3, norm(mean + shift)) for mean in (-4, 0, 8)] for shift in (0, 1)]
    ),
    # Model 2's length and transitions. Of its densities the paper gives only the shapes, which these have.
    "three-state": Case(
        1500,
        np.array([[0.85, 0.1, 0.05], [0.075, 0.85, 0.075], [0.05, 0.1, 0.85]]),
        [
            [(1, stats.skewnorm(5, 0, 2.5))],
            [(0.5, norm(3.5, 0.9)), (0.5, norm(6.5, 0.9))],
            [(1, stats.skewnorm(-5, 10, 2.5))],
        ],
    ),
    "four-state": Case(2400, _FOUR, _FIVE_LAWS[:4]),  # the next without its last state
    "five-state": Case(3000, _FIVE, _FIVE_LAWS),
    # The transitions are those estimated for the shark; its data are not public, so the emissions are made up.
    "shark-sized": Case(
        5760,
        np.array([[0.944, 0.055, 0.001], [0.029, 0.959, 0.012], [0.009, 0.052, 0.939]]),
        [
            [(0.4, norm(-4.3, 0.15)), (0.6, norm(-3.8, 0.22))],
            [(0.7, stats.laplace(-3.25, 0.12)), (0.3, norm(-3.1, 0.3))],
            [(1, stats.skewnorm(4, -3, 0.55))],
        ],
    ),
}
