"""The emissions at one value of the parameters, in numpy: densities, distribution functions and draws."""

from functools import cached_property

import numpy as np

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.channels import Channels
from hsmm_stan.emissions.group import GroupLaw
from hsmm_stan.toolchain import codes


class Emitter:
    def __init__(self, channels: Channels, values: Array, data: Recordings, only: int | None = None) -> None:
        self.channels, self.values, self.data, self.states = channels.channels, values, data, channels.states
        self._groups = [group for group in channels.groups if group.dependent]
        self._alone = [c for c in self.channels if not any(c.column in group.columns for group in self._groups)]
        if only is not None:  # The other channels are left out, so they must be independent of this one.
            self._alone = [self.channels[only]]
        self.autoregressive = any(group.lags for group in self._groups)
        self.restarts = channels.restarts

    @cached_property
    def _laws(self) -> list[GroupLaw]:
        return [GroupLaw(group, self.values, self.data) for group in self._groups]

    def _law_of(self, column: int) -> GroupLaw | None:
        return next((law for law in self._laws if column in law.group.columns), None)

    def in_state(self, channel: Channel, state: int, rows: Array | slice = slice(None)) -> Params:
        return channel.in_state(self.values, state, self.data, rows)

    @cached_property
    def _entry_ratios(self) -> Array:
        return np.sum([law.log_densities(entering=True) - law.log_densities() for law in self._laws], axis=0)

    def log_entry(self) -> Array | None:
        """Return what a step's log density gains by being the first of its stay, (steps, states), if that matters."""
        return np.minimum(self._entry_ratios, codes.code("entry_largest_log_ratio")) if self.restarts else None

    def log_densities(self) -> Array:
        """Return the log densities within a stay. The part of an entry's gain that is beyond its cap is in these."""
        table = np.zeros((self.states, len(self.data)))
        for channel in self._alone:
            y = self.data.values[:, channel.column]
            rows, zeros = np.flatnonzero(~np.isnan(y) & ~channel.is_extra_zero(y)), np.flatnonzero(y == 0)
            for state in range(self.states):
                params, logs = self.in_state(channel, state, rows), np.where(np.isnan(y), 0.0, -np.inf)
                with np.errstate(divide="ignore", over="ignore"):
                    logs[rows] = channel.law(params).log_density(y[rows])
                    if channel.inflated:
                        logs[rows] += np.log1p(-params["zero_probability"])
                        extra = np.log(self.in_state(channel, state, zeros)["zero_probability"])
                        logs[zeros] = np.logaddexp(logs[zeros], extra) if channel.family._discrete_ else extra
                table[state] += logs
        if (kept := self.log_entry()) is not None:
            table += (self._entry_ratios - kept).T
        return sum((law.log_densities() for law in self._laws), np.ascontiguousarray(table.T))

    def cdf_bounds(self, column: int, y: Array, *, entering: bool = False) -> tuple[Array, Array]:
        """Return P(Y < y) and P(Y <= y) of one channel, (steps, states), given the steps before each."""
        channel, group = self.channels[column], self._law_of(column)
        if group is not None:
            shares = np.transpose([group.cdf(state, column, y, entering=entering) for state in range(self.states)])
            return shares, shares
        lower, upper = np.empty((2, len(y), self.states))
        for state in range(self.states):
            params = self.in_state(channel, state)
            law, zero = channel.law(params), params.get("zero_probability", 0.0)
            at_most = law.cdf(y)
            below = (
                law.cdf(y - 1) if channel.family._discrete_ else law.below(y) if channel.family._masses_() else at_most
            )
            lower[:, state], upper[:, state] = (
                (1 - zero) * below + zero * (y > 0),
                (1 - zero) * at_most + zero * (y >= 0),
            )
        return lower, upper

    def resultants(self, column: int) -> Array | None:
        """For a channel of angles, return the mean of exp(iy) at each step in each state."""
        channel = self.channels[column]
        by_state = [channel.family._resultant_(self.in_state(channel, state)) for state in range(self.states)]
        known = [np.broadcast_to(each, len(self.data)) for each in by_state if each is not None]
        return np.transpose(known) if known else None

    def density(self, column: int, grid: Array) -> Array:
        """Where it differs between steps, it is averaged over some that span the range of the trials or the effect."""
        channel, group = self.channels[column], self._law_of(column)
        result = np.zeros((len(grid), self.states))
        for state in range(self.states):
            rows, regressors = np.zeros(1, int), channel.predictors.regressors(self.data)
            effects = [p.effect(self.values, regressors) for p in channel.predictors.of[state] if p.variable]
            if varying := [*channel.row_data(self.data).values(), *effects]:
                ranked = np.argsort(varying[0])
                rows = ranked[((np.arange(15) + 0.5) / 15 * len(ranked)).astype(int)]
            for params in (self.in_state(channel, state, row) for row in rows):
                if group is not None:
                    params["sd"] = params["sd"] * group.stationary_spread(state, column)
                zero = params.get("zero_probability", 0.0)
                with np.errstate(all="ignore"):
                    result[:, state] += (1 - zero) * np.exp(channel.law(params).log_density(grid)) / len(rows)
                result[:, state] += zero * (grid == 0) * channel.family._discrete_ / len(rows)
        return result

    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        values = self.data.values.copy()
        if not self._laws:  # Skipping these numbers keeps the data that a seed gives the same in every release.
            rng.standard_normal((len(path) - first, len(self.channels)))
        for law in self._laws:
            values[first:, law.group.columns] = law.emit(path, rng, first)
        for channel in self._alone:
            y = values[:, channel.column]
            for state in np.unique(path[first:]):
                rows = first + np.flatnonzero(path[first:] == state)
                params = self.in_state(channel, state, rows)
                y[rows] = channel.law(params).sample(rng, len(rows))
                if channel.inflated:
                    y[rows[rng.random(len(rows)) < params["zero_probability"]]] = 0
        return values
