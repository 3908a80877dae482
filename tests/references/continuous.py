"""A hidden Markov model in continuous time, from scipy's matrix exponential alone."""

import numpy as np
from scipy.linalg import expm, null_space
from scipy.special import logsumexp


def generator(rates, shapes):
    """Over phases, from the rates (from, to) at which stays would end if they were exponential."""
    firsts, matrix = np.cumsum(shapes) - shapes, np.zeros((sum(shapes),) * 2)
    for first, shape, row in zip(firsts, shapes, rates, strict=True):
        for phase in range(first, first + shape - 1):
            matrix[phase, phase + 1] = shape * row.sum()
        matrix[first + shape - 1, firsts] += shape * row
    return matrix - np.diag(matrix.sum(axis=1))


def stationary(rates, shapes):
    (vector,) = null_space(generator(rates, shapes).T).T
    return vector / vector.sum()


def beginning(shares, shapes):
    start = np.zeros(sum(shapes))
    start[np.cumsum(shapes) - shapes] = shares
    return start


def smoothed(times, rates, shapes, start, log_densities):
    """The log likelihood and the states' probabilities. ``rates`` are one matrix, or that of the move into each row."""
    rates, members = (
        np.broadcast_to(rates, (len(times), len(shapes), len(shapes))),
        np.repeat(range(len(shapes)), shapes),
    )
    with np.errstate(divide="ignore"):
        moves = [expm(generator(rate, shapes) * gap) for rate, gap in zip(rates[1:], np.diff(times), strict=True)]
        moves, logs = np.log(np.maximum(moves, 0)), log_densities[:, members]
        forward, backward = [np.log(start) + logs[0]], [np.zeros(len(start))]
        for move, row in zip(moves, logs[1:], strict=True):
            forward.append(logsumexp(forward[-1][:, None] + move, axis=0) + row)
        for move, row in zip(moves[::-1], logs[:0:-1], strict=True):
            backward.append(logsumexp(move + row + backward[-1], axis=1))
    total = logsumexp(forward[-1])
    return total, np.exp(np.array(forward) + backward[::-1] - total) @ np.eye(len(shapes))[members]


def simulated(times, means, leads, shapes, rng):
    """The state at each time, and the stays (state, start, end), from gamma lengths. It begins a stay in state 0."""
    stays, state, now = [], 0, times[0]
    while now <= times[-1]:
        stays.append((state, now, now := now + rng.gamma(shapes[state], means[state] / shapes[state])))
        state = rng.choice(len(means), p=leads[state])
    stays = np.array(stays)
    return stays[np.searchsorted(stays[:, 2], times, side="right"), 0].astype(int), stays
