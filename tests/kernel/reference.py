"""The likelihood the slow way, sharing no code with the package."""

import itertools
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from hsmm_stan import recursion
from hsmm_stan.recursion import Chain


def random_chain(rng, thresholds, *, steps=None, recordings=None):
    states, ages = len(thresholds), sum(thresholds)
    hazards = rng.uniform(0.02, 0.9, ages) * rng.choice([1, 0.1])
    switching = rng.dirichlet(np.ones(states), (states,) if steps is None else (steps, states)) * (1 - np.eye(states))
    with np.errstate(divide="ignore"):
        log_switching = np.log(switching / switching.sum(axis=-1, keepdims=True))
    log_start = np.log(rng.dirichlet(np.ones(ages), recordings))
    return Chain(np.array(thresholds), np.log(hazards), np.log1p(-hazards), log_start, log_switching)


def log_hazards(chain, state, age, start):
    """Of leaving and of staying at an age counted from 0, for a stay that began at the given step."""
    row = start if chain.dwell_set is None else chain.dwell_set[start]
    if chain.dwell_family is None or not chain.dwell_family[state]:
        at = chain.thresholds[:state].sum() + age
        at = (row, at) if chain.log_leave.ndim == 2 else at
        return chain.log_leave[at], chain.log_stay[at]
    rate, shape = np.exp(chain.log_rate[state, row]), chain.shape[(state, row) if chain.shape.ndim == 2 else state]
    if chain.dwell_family[state] == 4:
        return -np.log1p(rate), np.log(rate / (1 + rate))
    law = stats.nbinom(shape, shape / (shape + rate)) if chain.dwell_family[state] == 2 else stats.poisson(rate)
    count = age + (chain.dwell_family[state] == 3)
    return law.logpmf(count) - law.logsf(count - 1), law.logsf(count) - law.logsf(count - 1)


def log_switching_into(chain, step):
    if chain.log_switching.ndim == 2:
        return chain.log_switching
    return chain.log_switching[step if chain.switching_set is None else chain.switching_set[step]]


def dense_matrix(chain, step=0, first=0):
    """The log transition matrix over ages for the move after a step of the recording that begins at ``first``."""
    offsets = np.cumsum(chain.thresholds) - chain.thresholds
    switching = log_switching_into(chain, step + 1)
    matrix = np.full((chain.thresholds.sum(),) * 2, -np.inf)
    for state, threshold in enumerate(chain.thresholds):
        for age in range(threshold):
            leave, stay = log_hazards(chain, state, age, max(step - age, first))
            row, onward = offsets[state] + age, offsets[state] + min(age + 1, threshold - 1)
            matrix[row, offsets] = leave + switching[state]
            matrix[row, onward] = np.logaddexp(matrix[row, onward], stay)
    return matrix


def dense_forward(chain, table, lengths=None):
    """The log likelihood, and the filtered state probabilities."""
    state_of = np.repeat(np.arange(len(chain.thresholds)), chain.thresholds)
    constant = chain.log_switching.ndim == 2 and chain.log_leave.ndim == 1 and chain.dwell_family is None
    matrix = dense_matrix(chain) if constant else None
    total, filtered, first = 0.0, [], 0
    for number, length in enumerate([len(table)] if lengths is None else lengths):
        alpha = chain.log_start if chain.log_start.ndim == 1 else chain.log_start[number]
        for step in range(first, first + length):
            if step > first:
                alpha = logsumexp(
                    alpha[:, None] + (matrix if constant else dense_matrix(chain, step - 1, first)), axis=0
                )
            alpha = alpha + table[step, state_of]
            filtered.append(np.bincount(state_of, np.exp(alpha - logsumexp(alpha))))
        total, first = total + logsumexp(alpha), first + length
    return total, np.array(filtered)


def all_paths(chain, table):
    """Every sequence of states (paths, steps), and its joint log density with the data."""
    steps, states = table.shape
    paths = np.array(list(itertools.product(range(states), repeat=steps)))
    offsets = np.cumsum(chain.thresholds) - chain.thresholds
    logs, hazards = [], cache(partial(log_hazards, chain))
    for path in paths:
        by_first_age = []
        for age in range(chain.thresholds[path[0]]):
            log = chain.log_start[offsets[path[0]] + age]
            for step, (now, then) in enumerate(itertools.pairwise(path)):
                leave, stay = hazards(now, age, max(step - age, 0))
                log += stay if now == then else leave + log_switching_into(chain, step + 1)[now, then]
                age = min(age + 1, chain.thresholds[now] - 1) if now == then else 0
            by_first_age.append(log)
        logs.append(np.logaddexp.reduce(by_first_age) + table[np.arange(steps), path].sum())
    return paths, np.array(logs)


def assert_gradient_matches_differences(chain, table, lengths, depth, rng):
    _, derivatives = recursion.gradient(chain, table, lengths, depth=depth)
    for name, derivative in derivatives.items():
        direction = rng.normal(size=derivative.shape)

        def moved(size, name=name, direction=direction):
            if name == "table":
                return recursion.log_likelihood(chain, table + size * direction, lengths)
            return recursion.log_likelihood(
                replace(chain, **{name: getattr(chain, name) + size * direction}), table, lengths
            )

        difference = (moved(1e-5) - moved(-1e-5)) / 2e-5
        np.testing.assert_allclose((derivative * direction).sum(), difference, rtol=0, atol=1e-6, err_msg=name)
