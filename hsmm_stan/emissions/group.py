"""Gaussian channels that are evaluated together: one with its lags, or several that are correlated."""

from functools import cached_property

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.gaps import Filtered, Gaps, filtered
from hsmm_stan.parameters import codecs


class Group:
    def __init__(self, channels: list[Channel], correlation_slots: Array) -> None:
        self.channels, self.correlation_slots = channels, correlation_slots
        self.columns, self.lags = [channel.column for channel in channels], channels[0].lags
        self._kept: tuple[Recordings, Gaps] | None = None

    @property
    def dependent(self) -> bool:
        return self.lags > 0 or len(self.channels) > 1

    def gaps(self, data: Recordings) -> Gaps:
        kept = self._kept
        if kept is None or kept[0] is not data:
            self._kept = kept = data, Gaps(~np.isnan(data.values[:, self.columns]), data.position, self.lags)
        return kept[1]


class GroupLaw:
    """A group at one value of the parameters. Arrays are (states, steps, channels)."""

    def __init__(self, group: Group, values: Array, data: Recordings) -> None:
        self.group, self.data = group, data
        states, size = len(group.correlation_slots), len(group.channels)
        self.mean, self.sd = np.empty((2, states, len(data), size))
        for state, number in np.ndindex(states, size):
            own = group.channels[number].in_state(values, state, data)
            self.mean[state, :, number], self.sd[state, :, number] = own["mean"], own["sd"]
        logits = np.stack([values[channel.slots[:, 2:]] for channel in group.channels], axis=1)
        self.coefficients = codecs.to_lag_coefficients(logits)
        self.correlation = codecs.to_correlation(values[group.correlation_slots], size)

    @cached_property
    def filtered(self) -> list[Filtered]:
        deviations = (self.data.values[:, self.group.columns] - self.mean) / self.sd
        return [
            filtered(self.group.gaps(self.data), *own)
            for own in zip(deviations, self.coefficients, self.correlation, strict=True)
        ]

    def log_densities(self) -> Array:
        """(steps, states)."""
        seen = ~np.isnan(self.data.values[:, self.group.columns])
        return (np.array([own.log_density for own in self.filtered]) - (np.log(self.sd) * seen).sum(axis=-1)).T

    def given_the_past(self, state: int, column: int) -> tuple[Array, Array]:
        """One channel's mean and sd at each step."""
        at, own = (..., self.group.columns.index(column)), self.filtered[state]
        return self.mean[state][at] + self.sd[state][at] * own.mean[at], self.sd[state][at] * own.sd[at]

    def stationary_spread(self, state: int, column: int) -> float:
        """One channel's sd in the long run, over that of its innovations."""
        at = self.group.columns.index(column) * max(self.group.lags, 1)
        return float(np.sqrt(self.filtered[state].covariances[0][at, at]))

    def emit(self, path: Array, rng: np.random.Generator, first: int) -> Array:
        """Values from step ``first`` on, carried on from the last ones before it."""
        if not self.group.lags:
            rows = np.arange(first, len(path))
            return self.mean[path[rows], rows] + self.sd[path[rows], rows] * self._noise(path[rows], rng)
        spans = zip(self.data.firsts, self.data.firsts + self.data.lengths, strict=True)
        return np.vstack(
            [self._carried_on(path, rng, begin, max(first, begin), end) for begin, end in spans if end > first]
        )

    def _noise(self, path: Array, rng: np.random.Generator) -> Array:
        standard = rng.standard_normal((len(path), len(self.group.channels)))
        return np.einsum("tij,tj->ti", np.linalg.cholesky(self.correlation)[path], standard)

    def _carried_on(self, path: Array, rng: np.random.Generator, begin: int, first: int, end: int) -> Array:
        """Within one recording. Missing steps just before ``first`` are drawn too, and lags come from the filter."""
        gaps, lags = self.group.gaps(self.data), self.group.lags
        last = gaps.latest[first - 1] if first > begin else -1
        start, state = (last + 1, path[last]) if last >= 0 else (first, path[first])
        own = self.filtered[state]
        centre, covariance = (
            (own.vector[last], own.covariances[gaps.node[last]]) if last >= 0 else (0, own.covariances[0])
        )
        spreads, directions = np.linalg.eigh(covariance)
        vector = centre + directions @ (np.sqrt(np.maximum(spreads, 0)) * rng.standard_normal(len(spreads)))
        rows, noise = np.maximum(np.arange(start - lags, end), begin), self._noise(path[start:end], rng)
        columns = []
        for number, deviations in enumerate(vector.reshape(-1, lags)):
            means, sds = self.mean[:, rows, number], self.sd[:, rows, number]
            y = (means[state, :lags] + sds[state, :lags] * deviations[::-1]).tolist()
            by_state = list(zip(means.tolist(), sds.tolist(), self.coefficients[:, number].tolist(), strict=True))
            for t, (now, shock) in enumerate(
                zip(path[start:end].tolist(), noise[:, number].tolist(), strict=True), lags
            ):
                mean, sd, weights = by_state[now]
                carried = sum(w * (y[t - lag] - mean[t - lag]) / sd[t - lag] for lag, w in enumerate(weights, 1))
                y.append(mean[t] + sd[t] * (carried + shock))
            columns.append(y[lags + first - start :])
        return np.transpose(columns)
