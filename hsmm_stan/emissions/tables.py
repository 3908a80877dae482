"""The observations as stan/hsmm.stan takes them.

A density is evaluated once for each distinct observation, which makes counts cheap. Gaussian channels are cheaper
still: the kernel evaluates them from features, except at steps where a lag or a correlated channel is missing.
"""

from typing import Any

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.channels import Channels
from hsmm_stan.emissions.custom import Custom
from hsmm_stan.emissions.gaussian import Gaussian
from hsmm_stan.emissions.spline import PSpline
from hsmm_stan.parameters.layout import stan_slots


def _padded(blocks: list[Array]) -> Array:
    width = max([1, *(block.shape[1] for block in blocks)])  # Stan cannot slice a matrix with no columns
    return np.vstack(
        [np.empty((0, width)), *(np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks)]
    )


class _Tables:
    def __init__(self, data: Recordings, channels: int) -> None:
        self.data, self.size = data, 0
        self.rows: list[Array] = []
        self.channel_rows = [0] * channels
        self.y, self.is_zero = [np.empty(0)], [np.empty(0, bool)]
        self.x: list[Array] = []
        self.patterns: list[Array] = []
        self.pattern_sizes: list[list[int]] = []
        self.pattern_features: list[Array] = []
        self.features: list[Array] = []  # one block a term

    def add_channel(self, channel: Channel) -> None:
        y = self.data.values[:, channel.column]
        seen = ~np.isnan(y)
        both = np.column_stack([y, channel.design.matrix(self.data)])[seen]
        distinct, which = np.unique(both if len(channel.design) else y[seen], axis=0, return_inverse=True)
        distinct = distinct.reshape(len(distinct), both.shape[1])
        values = distinct[:, 0]
        self.rows.append(np.zeros(len(y), int))
        self.rows[-1][seen] = self.size + 1 + which.ravel()
        self.size += len(values)
        self.channel_rows[channel.column] = len(values)
        self.y.append(np.where(channel.is_point_mass(values), 1.0, values))  # any value with a finite density
        self.is_zero.append(values == 0)
        self.x.append(channel.family._basis(values) if isinstance(channel.family, PSpline) else distinct[:, 1:])

    def add_gaussians(self, group: list[Channel], use_kernel: bool) -> None:
        orders = np.full(self.data.values.shape, -1)
        for channel in group:
            seen = ~np.isnan(self.data.values[:, channel.column])
            orders[seen, channel.column] = channel.usable_lags(self.data)[seen]
        complete = np.full(len(self.data.channels), -1)
        complete[[channel.column for channel in group]] = [channel.lags for channel in group]
        fused = (orders == complete).all(axis=1) & use_kernel
        if use_kernel:
            features = self._features(group, complete, np.arange(len(fused)))
            self._add_pattern(complete, features.shape[1], 0)
            self.features += [np.where(fused[:, None], features, 0.0)] * len(group)
        others = ~fused & (orders >= 0).any(axis=1)
        if others.any():
            self.rows.append(np.zeros(len(orders), int))
        for pattern in np.unique(orders[others], axis=0):
            steps = np.flatnonzero((orders == pattern).all(axis=1))
            self.pattern_features.append(self._features(group, pattern, steps))
            self._add_pattern(pattern, self.pattern_features[-1].shape[1], len(steps))
            self.rows[-1][steps] = self.size + 1 + np.arange(len(steps))
            self.size += len(steps)

    def _add_pattern(self, pattern: Array, width: int, rows: int) -> None:
        self.patterns.append(pattern)
        self.pattern_sizes.append([int((pattern >= 0).sum()), width, rows])

    def _features(self, group: list[Channel], pattern: Array, steps: Array) -> Array:
        columns = [np.ones((len(steps), 1))]
        for channel in group:
            both = np.column_stack([self.data.values[:, channel.column], channel.design.matrix(self.data)])
            columns += [both[np.maximum(steps - lag, 0)] for lag in range(pattern[channel.column] + 1)]
        return np.hstack(columns)


def stan_data(channels: Channels, data: Recordings, customs: list[Custom], use_kernel: bool) -> dict[str, Any]:
    tables = _Tables(data, len(channels.channels))
    gaussians, forms = [], []
    for c in channels.channels:
        if isinstance(c.family, Gaussian) and not c.inflated and (use_kernel or c.lags or channels.correlated):
            gaussians.append(c)
        else:
            tables.add_channel(c)
        code = c.family._code + (customs.index(c.family) if isinstance(c.family, Custom) else 0)
        forms.append([code, c.own, c.inflated * (1 + c.family._discrete), len(c.design), c.log_link, c.lags])
    for group in [gaussians] if channels.correlated else [[channel] for channel in gaussians]:
        tables.add_gaussians(group, use_kernel)

    slots = stan_slots([slots[state] for state in range(channels.states) for slots in channels.slots])
    row_x, pattern_features = _padded(tables.x), _padded(tables.pattern_features)
    return {
        "C": len(forms),
        "form": forms,
        "emission_slots": slots.shape[1],
        "emission_slot": slots.reshape(channels.states, len(forms), -1),
        "correlations": channels.correlation_slots.shape[1],
        "correlation_slot": channels.correlation_slots + 1,
        "channel_rows": tables.channel_rows,
        "row_y": np.concatenate(tables.y),
        "row_is_zero": np.concatenate(tables.is_zero),
        "row_x_width": row_x.shape[1],
        "row_x": row_x,
        "Q": len(tables.patterns),
        "pattern": tables.patterns,
        "pattern_size": tables.pattern_sizes,
        "pattern_rows": len(pattern_features),
        "pattern_width": pattern_features.shape[1],
        "pattern_features": pattern_features,
        "row_sets": len(tables.rows),
        "row": np.ravel(tables.rows),
        "terms": len(tables.features),
        "term_width": [features.shape[1] for features in tables.features],
        "features": np.hstack([np.empty((len(data), 0)), *tables.features]).T.ravel(),
    }
