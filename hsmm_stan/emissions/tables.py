"""The observations as stan/hsmm.stan takes them.

A density is evaluated once for each distinct row of value and covariates, which makes counts cheap. A group of
Gaussian channels is cheaper still: the kernel evaluates it from features, except where something is missing.
"""

from typing import Any

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.channels import Channels
from hsmm_stan.emissions.custom import Custom
from hsmm_stan.emissions.group import Group
from hsmm_stan.predictors.predictor import distinct_rows
from hsmm_stan.predictors.tables import Tables
from hsmm_stan.toolchain import codes


class EmissionTables:
    def __init__(self, channels: Channels, data: Recordings, tables: Tables, use_kernel: bool) -> None:
        self._data, self._tables, self._customs = data, tables, channels.customs
        self._groups: list[list[float]] = []
        self._nodes: list[Array] = []
        self._filtered: list[Array] = []
        self.features: list[Array] = []  # a block (steps, width) for each Gaussian term
        self._distinct_features = [np.empty((len(data), 0))]  # the terms of a group share one block
        self.own_rows = 0  # of the channels that are in no group
        needs_rows: dict[int, bool] = {}
        for group in channels.groups:
            fused = use_kernel and not any("sd" in channel.regressed for channel in group.channels)
            fused &= not any(channel.predictors.formulas_differ for channel in group.channels)
            # Features have a column for each level of a term by group, which the kernel's own families do not need.
            fused &= group.dependent or not any(d.factors for d in group.channels[0].predictors.designs.values())
            if fused or group.dependent:
                needs_rows |= dict.fromkeys(group.columns, self._add_group(group, fused))
        self._channels, self._rows = zip(
            *(self._channel(c, needs_rows.get(c.column)) for c in channels.channels), strict=True
        )

    def _add_group(self, group: Group, fused: bool) -> bool:
        """Returns whether any of its steps are filtered."""
        gaps, width = group.gaps(self._data), 0
        steps = gaps.steps[~gaps.regular[gaps.steps]] if fused else gaps.steps
        if fused:
            rows, columns = np.arange(len(self._data)), [np.ones((len(self._data), 1))]
            for channel in group.channels:
                designs = channel.predictors.designs.values()
                block = np.column_stack(
                    [self._data.values[:, channel.column], *(d.matrix(self._data) for d in designs)]
                )
                columns += [block[np.maximum(rows - lag, 0)] for lag in range(group.lags + 1)]
            self.features += [np.where(gaps.regular[:, None], np.hstack(columns), 0.0)] * len(group.channels)
            self._distinct_features.append(self.features[-1])
            width = self.features[-1].shape[1]
        nodes = gaps.nodes[: len(gaps.nodes) * bool(len(steps))]
        self._groups.append(
            codes.row(
                "group",
                first_channel=group.columns[0] + 1,
                channels=len(group.channels),
                lags=group.lags,
                first_correlation=group.correlation_slots.flat[0] + 1 if group.correlation_slots.size else 0,
                features=width,
                first_node=sum(map(len, self._nodes)) + 1,
                nodes=len(nodes),
                first_step=sum(map(len, self._filtered)) + 1,
                steps=len(steps),
                first_cross=group.cross_slots.flat[0] + 1 if group.cross_slots.size else 0,
                restarts=int(group.restarts),
            )
        )
        self._nodes.append(np.pad(nodes, ((0, 0), (0, len(self._data.channels) - len(group.channels)))))
        self._filtered.append(np.column_stack([steps + 1, gaps.node[steps], gaps.known[steps] + 1]))
        return len(steps) > 0

    def _with_regressors(self, channel: Channel) -> Array:
        y, row_data = self._data.values[:, channel.column], channel.row_data(self._data).values()
        return np.column_stack([y, *row_data, channel.predictors.regressors(self._data)])

    def _channel(self, channel: Channel, filtered: bool | None) -> tuple[list[float], Array]:
        """``filtered`` is None for a channel in no group. One whose steps are all features needs no rows."""
        family, both = channel.family, self._with_regressors(channel)
        seen, row = ~np.isnan(both[:, 0]) & (filtered is not False), np.zeros(len(both), int)
        distinct, numbers = distinct_rows(both[seen])
        row[seen] = numbers + 1
        self.own_rows += len(distinct) * (filtered is None)
        y, row_data, regressors = np.hsplit(distinct, [1, 1 + len(family._row_data_())])
        basis = np.hstack([family._basis_(y[:, 0]), row_data])
        zeros = "none" if not channel.inflated else "extra_count" if family._discrete_ else "point_mass"
        described = codes.row(
            "channel",
            family=codes.code(family._code_) + (self._customs.index(family) if isinstance(family, Custom) else 0),
            zeros=codes.code(f"zeros_{zeros}"),
            parameters=channel.slots.shape[1],
            first_predictor=self._tables.add(channel.predictors, regressors),
            rows=len(distinct),
            first_y=self._tables.store(np.hstack([y, basis])),
            basis_size=basis.shape[1],
            grouped=int(filtered is not None),
        )
        return described, row

    def stan_data(self) -> dict[str, Any]:
        return {
            "C": len(self._channels),
            "channel": self._channels,
            "channel_row": np.concatenate(self._rows),
            "G": len(self._groups),
            "group": self._groups,
            "node": np.vstack(self._nodes) if self._groups else [],
            "filtered": np.vstack(self._filtered) if self._groups else [],
            "first_feature": self._tables.store(np.hstack(self._distinct_features)),
        }
