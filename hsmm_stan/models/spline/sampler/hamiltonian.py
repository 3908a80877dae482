"""Hamiltonian Monte Carlo on the weights, point masses and transitions together, with the states summed out.

Each simplex is multiplied by an auxiliary total near the number of values that inform it, which makes its entries
counts c. The coordinate is the square root of c above 1, and 1 + log(c) / 2 below. Its posterior spread is then of
order one whatever the knots are, so no metric has to be learnt for each number of them.
"""

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.problem import Counts, Problem
from hsmm_stan.samplers.leapfrog import leapfrog
from hsmm_stan.samplers.log_draws import log_gamma, log_uniform, normalise

LEAPS, MOST_LEAPS = 7, 28
UNCLEAR, CLEAR = 0.5, 0.7  # the clarity of the least clear state at which a trajectory takes the most and the fewest


def clarity(probabilities: Array) -> Array:
    """Return, for each state, the chance that a step which one path gives to it is given to it by another."""
    return (probabilities**2).sum(axis=0) / (probabilities.sum(axis=0) + 1e-12)


def leaps_for(least_clarity: float) -> int:
    """The coordinates suit states that are known. One that can trade steps with another is far less certain than
    that, and short trajectories would cross its posterior by a slow random walk."""
    return round(float(np.interp(least_clarity, [UNCLEAR, CLEAR], [MOST_LEAPS, LEAPS])))


def sizes(problem: Problem, counts: Counts, order: Array) -> Array:
    """Return how many values inform each state's weights, its point masses and its transitions, (3, states).

    A firm prior counts as values too. ``order`` is that of ``Problem.order``.
    """
    masses = problem.mass_counts(counts)
    totals = np.array([masses[:, -1], masses.sum(axis=1), counts.moves.sum(axis=1)])
    totals = np.maximum(totals, 0.3 * totals.mean(axis=1, keepdims=True))  # a small state may grow
    totals[2, order] += problem.transitions.information
    return totals


def move(cursor: Cursor, scales: Array, step: float, rng: np.random.Generator, leaps: int = LEAPS) -> float:
    """Follow one trajectory, with ``scales`` from ``sizes``. Return its probability of acceptance."""
    point, states = cursor.point, cursor.problem.states
    simplexes = (point.log_weight, point.log_mass, point.log_transition)
    simplex = np.repeat(np.arange(3 * states), np.repeat([part.shape[1] for part in simplexes], states))
    vector, first = point.vector, len(point.vector) - len(simplex)
    free = np.flatnonzero(np.isfinite(vector[first:]))
    simplex, free = simplex[free], free + first
    shapes = scales.ravel() + 1
    before = vector[free]

    def evaluate(position: Array) -> tuple[float, Array]:
        root = np.maximum(position, 1)
        log_root = np.log(root)
        vector[free] = logs = 2 * (position - root + log_root)
        counts = np.exp(logs)
        totals = np.bincount(simplex, counts) + 1e-300
        value, gradient = cursor.gradient()
        slope = gradient[free] + counts * (shapes / totals - 1)[simplex]
        return value + shapes @ np.log(totals) - totals.sum() - log_root.sum(), (2 * slope - (position > 1)) / root

    halves = (before + log_gamma(shapes, rng)[simplex]) / 2
    position = np.where(halves > 0, np.exp(halves), 1 + halves)
    momentum = rng.standard_normal(len(free))
    change = leapfrog(evaluate, position, momentum, step * rng.uniform(0.6, 1.2), leaps)[2]
    if change > log_uniform(rng):
        for part in simplexes:
            normalise(part)
    else:
        vector[free] = before
    return float(np.exp(min(change, 0)))
