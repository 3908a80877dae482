"""Splitting a state in two and merging two in one, after Jain and Neal (2007).

The transition matrix and the coefficients are integrated out. A move proposes the allocation of the steps concerned,
the rhythms of the states that hold them, and how the two states share their global weight.
"""

import math

import numpy as np
from scipy.special import betaln

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.models.harmonic.sampler import hdp, proposals
from hsmm_stan.models.harmonic.sampler.problem import Point, Problem
from hsmm_stan.models.harmonic.sampler.regression import log_densities
from hsmm_stan.samplers.log_draws import log_dirichlet, log_uniform

ROUNDS = 3
BLIND_SHARE = 0.1
SHORTEST_WINDOW = 8


class Allocation:
    """This is a distribution over the ways to put some steps on two sides, built without seeing how they are divided
    now.

    It is the posterior of a rough two-state HMM of those steps, or sometimes a Markov chain that ignores the data:
    only that can retrace the arbitrary division between two copies of one state.
    """

    def __init__(self, problem: Problem, rows: Array, rng: np.random.Generator) -> None:
        count = len(rows)
        self.firsts = np.flatnonzero((np.diff(rows, prepend=-2) > 1) | np.isin(rows, problem.firsts))
        self.lengths = np.diff(self.firsts, append=count)
        first = window(count, rng)
        groups = [first, window(count, rng) if rng.random() < 0.5 else ~first]
        moves = np.array([[50, 1], [1, 50]])
        for remaining in reversed(range(ROUNDS)):
            rhythms, waves = zip(*(proposals.guess(problem.regression(rows[group])) for group in groups), strict=True)
            signals, variances = np.array([w.signal[rows] for w in waves]), np.array([r.variance for r in rhythms])
            table = log_densities(problem.y[rows], signals, variances)
            if remaining:
                sides = recursion.sample_paths(_two_states(moves), table, self.lengths, rng=rng)[0]
                if sides.min() < sides.max():
                    groups, moves = [sides == 0, sides == 1], hdp.count_moves(sides, self.firsts, 2).moves + 0.5
        blind = (BLIND_SHARE, np.array([[count, 1], [1, count]]), np.zeros((count, 2)))
        self.parts = [blind, (1 - BLIND_SHARE, moves, table)]

    def draw(self, rng: np.random.Generator) -> Array:
        _, moves, table = self.parts[int(rng.random() >= BLIND_SHARE)]
        sides = recursion.sample_paths(_two_states(moves), table, self.lengths, rng=rng)[0]
        return sides if rng.random() < 0.5 else 1 - sides

    def log_probability(self, sides: Array) -> float:
        terms = []
        for share, moves, table in self.parts:
            log_moves = np.log(moves / moves.sum(axis=1, keepdims=True))
            constant = math.log(share / 2) - len(self.firsts) * math.log(2)
            constant -= recursion.log_likelihood(_two_states(moves), table, self.lengths)
            for way in (sides, 1 - sides):
                emitted = table[np.arange(len(way)), way].sum()
                terms.append(constant + emitted + (hdp.count_moves(way, self.firsts, 2).moves * log_moves).sum())
        return float(np.logaddexp.reduce(terms))


def _two_states(moves: Array) -> recursion.Chain:
    return recursion.Chain.markov(moves / moves.sum(axis=1, keepdims=True), np.full(2, 0.5))


def window(count: int, rng: np.random.Generator) -> Array:
    """Return a mask of consecutive positions out of ``count``, at a random place and of a random order of size."""
    longest = max(count // 2, 1)
    shortest = min(SHORTEST_WINDOW, longest)
    width = round(shortest * (longest / shortest) ** rng.random())
    first = rng.integers(count - width + 1)
    return (np.arange(count) >= first) & (np.arange(count) < first + width)


def log_split_odds(used: int, states: int) -> float:
    """Return how much likelier the reverse merge is to be picked than a split made when ``used`` states hold steps."""
    return math.log((states - used) / (used + 1))


def split_or_merge(problem: Problem, point: Point, rng: np.random.Generator) -> Point:
    held = np.bincount(point.path, minlength=len(point.rhythms)) > 0
    used, free = np.flatnonzero(held), np.flatnonzero(~held)
    if rng.random() < 0.5:
        if not len(free):
            return point
        pair = [rng.choice(used), rng.choice(free)]
        return _split(problem, point, pair, log_split_odds(len(used), len(held)), rng)
    if len(used) == 1:
        return point
    return _merge(problem, point, list(rng.permutation(used)[:2]), -log_split_odds(len(used) - 1, len(held)), rng)


def _split(problem: Problem, point: Point, pair: list[int], log_odds: float, rng: np.random.Generator) -> Point:
    rows = np.flatnonzero(point.path == pair[0])
    allocation = Allocation(problem, rows, rng)
    sides = allocation.draw(rng)
    if sides.min() == sides.max():
        return point
    path = point.path.copy()
    path[rows[sides == 1]] = pair[1]
    new, gain = _proposed(problem, point, path, pair, rng)
    log_ratio = gain - _current(problem, point, pair, rng) + log_odds - allocation.log_probability(sides)
    return new if log_ratio > log_uniform(rng) else point


def _merge(problem: Problem, point: Point, pair: list[int], log_odds: float, rng: np.random.Generator) -> Point:
    rows = np.flatnonzero((point.path == pair[0]) | (point.path == pair[1]))
    path = point.path.copy()
    path[rows] = pair[0]
    new, gain = _proposed(problem, point, path, pair, rng)
    needed = log_uniform(rng) - (gain - _current(problem, point, pair, rng) + log_odds)
    if needed > 0:  # no probability is that high, so the costly allocation need not be built
        return point
    sides = (point.path[rows] == pair[1]).astype(int)
    return new if Allocation(problem, rows, rng).log_probability(sides) > needed else point


def _share_shapes(hierarchy: hdp.Hierarchy, counts: hdp.Counts, pair: list[int]) -> Array:
    """Return the beta proposal for the pair's shares of their weight: the prior, updated by the entries into each."""
    return hierarchy.diversity / len(counts.starts) + counts.entries[pair]


def _transition_weight(problem: Problem, hierarchy: hdp.Hierarchy, counts: hdp.Counts, pair: list[int]) -> float:
    """Return the log density of path and hierarchy, less that of proposing the log ratio of the pair's weights."""
    shapes, log_weights = _share_shapes(hierarchy, counts, pair), hierarchy.log_weights[pair]
    log_proposal = shapes @ (log_weights - np.logaddexp(*log_weights)) - betaln(*shapes)
    return problem.hierarchy.log_density(hierarchy, counts) - float(log_proposal)


def _proposed(
    problem: Problem, point: Point, path: Array, pair: list[int], rng: np.random.Generator
) -> tuple[Point, float]:
    """Return a point with this path, and its log weight.

    An empty state is drawn from the prior, so its weight is one.
    """
    counts, log_weights = problem.counts(path), point.hierarchy.log_weights.copy()
    shares = log_dirichlet(_share_shapes(point.hierarchy, counts, pair), rng)
    log_weights[pair] = np.logaddexp(*log_weights[pair]) + shares
    hierarchy, rhythms = point.hierarchy._replace(log_weights=log_weights), list(point.rhythms)
    total = _transition_weight(problem, hierarchy, counts, pair)
    for state in pair:
        if (steps := path == state).any():
            rhythms[state], weight = proposals.propose(problem.regression(steps), rng)
            total += weight
        else:
            rhythms[state] = problem.emission.draw(rng)
    return Point(path, tuple(rhythms), hierarchy), total


def _current(problem: Problem, point: Point, pair: list[int], rng: np.random.Generator) -> float:
    """Return the log weight that ``_proposed`` would have given the point as it is."""
    total = _transition_weight(problem, point.hierarchy, problem.counts(point.path), pair)
    for state in pair:
        if (steps := point.path == state).any():
            total += proposals.weigh(problem.regression(steps), point.rhythms[state], rng)
    return total
