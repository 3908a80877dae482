"""Gaussian channels that depend on their lags or on each other, with missing values summed out by a Kalman filter.

stan/functions/filter.stan computes the same, and describes the filter's vector and its "nodes".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from hsmm_stan._types import Array


class Gaps:
    """This holds the history of missing values behind each step at which something was ``seen`` (steps, channels)."""

    def __init__(self, seen: Array, position: Array, lags: int) -> None:
        self._seen, self._position, rows = seen, position, np.arange(len(seen))
        broken = np.maximum.accumulate(np.where(seen.all(axis=1), rows - position - 1, rows))
        complete = rows - broken  # steps in a row, up to this one
        self.regular = complete > lags  # where nothing needs summing out
        self.steps = np.flatnonzero(seen.any(axis=1))
        self.latest = np.maximum.accumulate(np.where(seen.any(axis=1), rows, -1))
        self.latest[self.latest < rows - position] = -1  # the last step with a value, within the recording
        self.previous = np.where((position > 0) & (lags > 0), np.roll(self.latest, 1), -1)
        self.known = np.where((self.previous >= 0) & (complete[self.previous] >= lags), self.previous, -1)

        numbers = {(0, 1, *[True] * seen.shape[1]): 1}
        self.node = self.regular.astype(int)  # counted from 1
        for t in self.steps[~self.regular[self.steps]].tolist():
            before = int(self.previous[t])
            parent = int(self.node[before]) if before >= 0 and self.known[t] < 0 else 0
            gap = t - before if before >= 0 else int(lags == 0)
            self.node[t] = numbers.setdefault((parent, gap, *seen[t].tolist()), len(numbers) + 1)
        self.nodes = np.array(list(numbers), dtype=int)

    @cached_property
    def without_lags(self) -> "Gaps":
        return Gaps(self._seen, self._position, 0)

    @cached_property
    def after_gap(self) -> Array:
        """Return whether each step is predicted across a missing value."""
        parent, gap = self.nodes[self.node - 1, :2].T
        return (self.node > 0) & ((parent > 0) | (gap > 1))

    @cached_property
    def members(self) -> list[Array]:
        """Return the steps of each node."""
        ranked = self.steps[np.argsort(self.node[self.steps], kind="stable")]
        return np.split(ranked, np.searchsorted(self.node[ranked], np.arange(2, len(self.nodes) + 1)))


@dataclass(frozen=True)
class Filtered:
    """This is the law of each step given all earlier ones, in units of each channel's sd."""

    mean: Array  # (steps, channels)
    sd: Array
    log_density: Array  # (steps,) of the channels observed
    vector: Array  # (steps, size) its mean once the step is seen too
    covariances: list[Array]  # its covariance then: the stationary one, and then that of each node


def filtered(gaps: Gaps, deviations: Array, coefficients: Array, correlation: Array) -> Filtered:
    """Filter for one state, from its deviations (steps, channels) and their coefficients (channels, channels, lags)."""
    (channels, _, lags), each = coefficients.shape, max(coefficients.shape[2], 1)
    step, latest = np.eye(channels * each, k=-1), np.arange(channels) * each
    step[latest], noise = coefficients.reshape(channels, -1) if lags else 0, np.zeros_like(step)
    noise[np.ix_(latest, latest)] = correlation
    stationary = solve_discrete_lyapunov(step, noise)
    steps = len(deviations)
    result = Filtered(
        np.zeros((steps, channels)),
        np.ones((steps, channels)),
        np.zeros(steps),
        np.zeros((steps, len(step))),
        [stationary],
    )
    for (parent, gap, *seen), rows in zip(gaps.nodes, gaps.members, strict=True):
        carry = np.linalg.matrix_power(step, gap) * (gap > 0)
        covariance = noise if gap == 1 else stationary - carry @ stationary @ carry.T
        if parent:
            covariance = covariance + carry @ result.covariances[parent] @ carry.T
            vector = result.vector[gaps.previous[rows]] @ carry.T
        elif gap and lags:
            known = deviations[gaps.previous[rows, None] - np.arange(lags)]
            vector = known.swapaxes(1, 2).reshape(len(rows), len(step)) @ carry.T
        else:
            vector = np.zeros((len(rows), len(step)))
        result.mean[rows], result.sd[rows] = vector[:, latest], np.sqrt(covariance[latest, latest])
        for channel in np.flatnonzero(seen):
            shared = covariance[latest[channel]]
            variance, surprise = shared[latest[channel]], deviations[rows, channel] - vector[:, latest[channel]]
            result.log_density[rows] -= 0.5 * (surprise**2 / variance + np.log(2 * np.pi * variance))
            vector += surprise[:, None] * (shared / variance)
            covariance = covariance - np.outer(shared, shared / variance)
        result.vector[rows] = vector
        result.covariances.append(covariance)
    return result
