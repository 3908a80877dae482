"""The emissions at one value of the parameters, in numpy: densities, distribution functions and draws."""

import numpy as np
from scipy.linalg import solve_triangular

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.channels import Channels


class Emitter:
    def __init__(self, channels: Channels, params: Params, data: Recordings) -> None:
        self.data, self.states = data, channels.states
        self.parts = [(channel, channels.of_channel(params, channel.column)) for channel in channels.channels]
        self.correlation = params["correlation"] if channels.correlated else None
        self.autoregressive = any(channel.lags for channel in channels.channels)

    def _own_rows(self, channel: Channel) -> tuple[Array, Array]:
        """The channel's values, and the rows that its family's own distribution applies to."""
        y = self.data.values[:, channel.column]
        return y, np.flatnonzero(~np.isnan(y) & ~channel.is_point_mass(y))

    def log_densities(self) -> Array:
        table = np.zeros((len(self.data), self.states))
        for channel, params in self.parts:
            y, rows = self._own_rows(channel)
            for state in range(self.states):
                logs = np.where(np.isnan(y), 0.0, -np.inf)
                with np.errstate(divide="ignore", over="ignore"):
                    logs[rows] = channel.law(channel.in_state(params, state, self.data, rows)).log_density(y[rows])
                    if channel.inflated:
                        zero = params["zero_probability"][state]
                        logs[rows] += np.log1p(-zero)
                        logs[y == 0] = np.logaddexp(logs[y == 0], np.log(zero))
                table[:, state] += logs
        if self.correlation is not None:
            self._add_dependence(table, self.correlation)
        return table

    def _add_dependence(self, table: Array, correlation: Array) -> None:
        """What correlation adds to the sum of the marginal log densities of the channels observed."""
        seen = ~np.isnan(self.data.values)
        patterns = [seen[0]] if (seen == seen[0]).all() else np.unique(seen, axis=0)
        for state in range(self.states):
            moments = [channel.in_state(params, state, self.data) for channel, params in self.parts]
            scores = np.array(
                [(y - own["mean"]) / own["sd"] for y, own in zip(self.data.values.T, moments, strict=True)]
            )
            for pattern in (pattern for pattern in patterns if pattern.sum() > 1):
                rows = (seen == pattern).all(axis=1)
                root = np.linalg.cholesky(correlation[state][np.ix_(pattern, pattern)])
                marginal = scores[np.ix_(pattern, rows)]
                joint = solve_triangular(root, marginal, lower=True)
                table[rows, state] += 0.5 * (marginal**2 - joint**2).sum(axis=0) - np.log(np.diag(root)).sum()

    def cdf_bounds(self) -> tuple[Array, Array]:
        lower, upper = np.empty((2, len(self.data), self.states, len(self.parts)))
        for channel, params in self.parts:
            y = np.nan_to_num(self.data.values[:, channel.column])
            for state in range(self.states):
                law = channel.law(channel.in_state(params, state, self.data))
                zero = params["zero_probability"][state] if channel.inflated else 0.0
                at_most = law.cdf(y)
                below = law.cdf(y - 1) if channel.family._discrete else at_most
                lower[:, state, channel.column] = (1 - zero) * below + zero * (y > 0)
                upper[:, state, channel.column] = (1 - zero) * at_most + zero * (y >= 0)
        return lower, upper

    def density(self, column: int, grid: Array) -> Array:
        channel, params = self.parts[column]
        result = np.empty((len(grid), self.states))
        for state in range(self.states):
            own = {name: value[state] for name, value in params.items()}
            if channel.lags:
                own["sd"] = channel.predictors(params, state)[1][0]
            variants = [own]
            if len(channel.design):
                trend = np.quantile(channel.trend(params, state, self.data), (np.arange(15) + 0.5) / 15)
                variants = [own | {channel.location: location} for location in trend]
            with np.errstate(all="ignore"):
                result[:, state] = np.mean([np.exp(channel.law(v).log_density(grid)) for v in variants], axis=0)
            if channel.inflated:
                zero = own["zero_probability"]
                result[:, state] = (1 - zero) * result[:, state] + zero * (grid == 0) * channel.family._discrete
        return result

    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        values = self.data.values.copy()
        noise = rng.standard_normal((len(path) - first, len(self.parts)))
        if self.correlation is not None:
            noise = np.einsum("tij,tj->ti", np.linalg.cholesky(self.correlation)[path[first:]], noise)
        for channel, params in self.parts:
            y = values[:, channel.column]
            if channel.lags:
                self._emit_lagged(channel, params, path, noise[:, channel.column], y)
                continue
            for state in np.unique(path[first:]):
                rows = first + np.flatnonzero(path[first:] == state)
                own = channel.in_state(params, state, self.data, rows)
                if self.correlation is not None:
                    y[rows] = own["mean"] + own["sd"] * noise[rows - first, channel.column]
                else:
                    y[rows] = channel.law(own).sample(rng, len(rows))
                if channel.inflated:
                    y[rows[rng.random(len(rows)) < own["zero_probability"]]] = 0
        return values

    def _emit_lagged(self, channel: Channel, params: Params, path: Array, noise: Array, y: Array) -> None:
        """Fills the last ``len(noise)`` values of y."""
        first, position = len(y) - len(noise), self.data.position
        predictors = [channel.predictors(params, state) for state in range(self.states)]
        trends = [np.broadcast_to(channel.trend(params, state, self.data), len(y)) for state in range(self.states)]
        order = int(channel.usable_lags(self.data)[first]) - 1
        for t in range(first, len(y)):
            order = min(order + 1, channel.lags, position[t])
            (coefficients, sds), trend = predictors[path[t]], trends[path[t]]
            carried = sum(coefficients[order, lag] * (y[t - 1 - lag] - trend[t - 1 - lag]) for lag in range(order))
            y[t] = trend[t] + carried + sds[order] * noise[t - first]
