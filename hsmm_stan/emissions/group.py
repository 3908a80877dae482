"""Gaussian channels that are evaluated together: one with its lags, or several that are correlated."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.gaps import Filtered, Gaps, filtered
from hsmm_stan.parameters import codecs, vector_lags
from hsmm_stan.toolchain import codes


class Group:
    """The slots are by state, and are empty without a correlation, or without lags across channels."""

    def __init__(self, channels: list[Channel], correlation_slots: Array, cross_slots: Array) -> None:
        self.channels, self.correlation_slots, self.cross_slots = channels, correlation_slots, cross_slots
        self.columns, self.lags = [channel.column for channel in channels], channels[0].lags or cross_slots.shape[1]
        self.restarts = getattr(channels[0].family, "at_switch", None) == "restart" and len(cross_slots) > 1
        self._kept: tuple[Recordings, Gaps] | None = None

    @property
    def dependent(self) -> bool:
        return self.lags > 0 or len(self.channels) > 1

    def gaps(self, data: Recordings) -> Gaps:
        kept = self._kept
        if kept is None or kept[0] is not data:
            self._kept = kept = data, Gaps(~np.isnan(data.values[:, self.columns]), data.position, self.lags)
        return kept[1]

    def correlation(self, values: Array) -> Array:
        """Return the innovations' correlation, (states, channels, channels) after any dimensions of the values."""
        logits, size = values[..., self.correlation_slots], len(self.channels)
        if not logits.size:
            return np.broadcast_to(np.eye(size), (*logits.shape[:-1], size, size))
        return codecs.to_correlation(logits, size)

    def coefficients(self, values: Array) -> Array:
        """Return the lags in units of each channel's sd, (states, channels, channels, lags)."""
        if self.cross_slots.size:
            return np.moveaxis(vector_lags.to_coefficients(values[self.cross_slots], self.correlation(values)), 1, -1)
        logits = np.stack([values[channel.slots[:, 2:]] for channel in self.channels], axis=1)
        return codecs.to_lag_coefficients(logits)[:, :, None] * np.eye(len(self.channels))[..., None]


class GroupLaw:
    """This is a group at one value of the parameters. Arrays are (states, steps, channels)."""

    def __init__(self, group: Group, values: Array, data: Recordings) -> None:
        self.group, self.data = group, data
        states, size = len(group.correlation_slots), len(group.channels)
        self.mean, self.sd = np.empty((2, states, len(data), size))
        for state, number in np.ndindex(states, size):
            params = group.channels[number].in_state(values, state, data)
            self.mean[state, :, number], self.sd[state, :, number] = params["mean"], params["sd"]
        self.coefficients, self.correlation = group.coefficients(values), group.correlation(values)

    @cached_property
    def _deviations(self) -> Array:
        return (self.data.values[:, self.group.columns] - self.mean) / self.sd

    @cached_property
    def filtered(self) -> list[Filtered]:
        return [
            filtered(self.group.gaps(self.data), *state_terms)
            for state_terms in zip(self._deviations, self.coefficients, self.correlation, strict=True)
        ]

    @cached_property
    def _fresh(self) -> list[Filtered]:
        """Treat each step as the first of a stay that restarts, which has no lags and the stationary covariance."""
        gaps, none = self.group.gaps(self.data).without_lags, self.coefficients[0, ..., :0]
        return [
            filtered(gaps, deviations, none, lagged.covariances[0])
            for deviations, lagged in zip(self._deviations, self.filtered, strict=True)
        ]

    @property
    def _unseen(self) -> Array:
        """Return the share of the fresh law in that within a stay, at each step."""
        return self.group.gaps(self.data).after_gap / codes.code("entry_gaps_per_unseen_switch")

    def log_densities(self, *, entering: bool = False) -> Array:
        """Return the log densities (steps, states), within a stay or at the step of ``entering`` one."""
        logs = np.array([filtered.log_density for filtered in self.filtered])
        if self.group.restarts:
            fresh, share = np.array([filtered.log_density for filtered in self._fresh]), self._unseen
            with np.errstate(divide="ignore"):
                logs = fresh if entering else np.logaddexp(np.log1p(-share) + logs, np.log(share) + fresh)
        seen = ~np.isnan(self.data.values[:, self.group.columns])
        return (logs - (np.log(self.sd) * seen).sum(axis=-1)).T

    def cdf(self, state: int, column: int, y: Array, *, entering: bool = False) -> Array:
        """Return the distribution function of one channel at each step, given the steps before."""
        at = (..., self.group.columns.index(column))
        deviations = (y - self.mean[state][at]) / self.sd[state][at]

        def under(filtered: Filtered) -> Array:
            return ndtr((deviations - filtered.mean[at]) / filtered.sd[at])

        if not self.group.restarts:
            return under(self.filtered[state])
        share = 1.0 if entering else self._unseen
        return (1 - share) * under(self.filtered[state]) + share * under(self._fresh[state])

    def stationary_spread(self, state: int, column: int) -> float:
        """Return one channel's sd in the long run, over that of its innovations."""
        at = self.group.columns.index(column) * max(self.group.lags, 1)
        return float(np.sqrt(self.filtered[state].covariances[0][at, at]))

    def emit(self, path: Array, rng: np.random.Generator, first: int) -> Array:
        """Draw values from step ``first`` on, carried on from the last ones before it."""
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
        """Carry the values on within one recording.

        Missing steps just before ``first`` are drawn too, and lags come from the filter.
        """
        gaps, lags = self.group.gaps(self.data), self.group.lags
        last = gaps.latest[first - 1] if first > begin else -1
        start, state = (last + 1, path[last]) if last >= 0 else (first, path[first])
        filtered = self.filtered[state]
        centre, covariance = (
            (filtered.vector[last], filtered.covariances[gaps.node[last]])
            if last >= 0
            else (0, filtered.covariances[0])
        )
        spreads, directions = np.linalg.eigh(covariance)
        vector = centre + directions @ (np.sqrt(np.maximum(spreads, 0)) * rng.standard_normal(len(spreads)))
        rows, noise = np.maximum(np.arange(start - lags, end), begin), self._noise(path[start:end], rng)
        before = self.mean[state, rows[:lags]] + self.sd[state, rows[:lags]] * vector.reshape(-1, lags).T[::-1]
        restarted = (np.diff(path[start:end], prepend=state) != 0) & self.group.restarts
        for t in np.flatnonzero(restarted):
            noise[t] = self._stationary_roots[path[start + t]] @ rng.standard_normal(len(vector))
        follow = self._together if self.group.cross_slots.size else self._apart
        return follow(before, rows, path[start:end].tolist(), restarted.tolist(), noise)[lags + first - start :]

    @cached_property
    def _stationary_roots(self) -> Array:
        return np.linalg.cholesky([filtered.covariances[0] for filtered in self.filtered])

    def _together(self, before: Array, rows: Array, path: list[int], restarted: list[bool], noise: Array) -> Array:
        """Return the values at some rows: those ``before`` the path, and then one for each of its steps."""
        lags, y, means, sds = len(before), np.vstack([before, noise]), self.mean[:, rows], self.sd[:, rows]
        weights = self.coefficients[..., ::-1].swapaxes(2, 3).reshape(*self.coefficients.shape[:2], -1)
        for t, (now, afresh) in enumerate(zip(path, restarted, strict=True), lags):
            past = slice(t - lags, t)
            carried = 0 if afresh else weights[now] @ ((y[past] - means[now, past]) / sds[now, past]).ravel()
            y[t] = means[now, t] + sds[now, t] * (carried + noise[t - lags])
        return y

    def _apart(self, before: Array, rows: Array, path: list[int], restarted: list[bool], noise: Array) -> Array:
        """Do the same where each channel has its own lags, for which plain numbers are much quicker than arrays."""
        columns = before.T.tolist()
        for number, y in enumerate(columns):
            parts = self.mean[:, rows, number], self.sd[:, rows, number], self.coefficients[:, number, number]
            by_state = list(zip(*(part.tolist() for part in parts), strict=True))
            steps = zip(path, restarted, noise[:, number].tolist(), strict=True)
            for t, (now, afresh, shock) in enumerate(steps, len(before)):
                mean, sd, weights = by_state[now]
                carried = sum(w * (y[t - lag] - mean[t - lag]) / sd[t - lag] for lag, w in enumerate(weights, 1))
                y.append(mean[t] + sd[t] * (shock if afresh else carried + shock))
        return np.transpose(columns)
