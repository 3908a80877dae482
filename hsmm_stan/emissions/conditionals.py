"""Each channel given the others at the same step, for emissions that have no lags."""

from functools import cached_property

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channels import Channels
from hsmm_stan.emissions.evaluation import Emitter
from hsmm_stan.emissions.group import GroupLaw


class Independent:
    """These are channels that the state alone connects."""

    def __init__(self, channels: Channels, values: Array, data: Recordings) -> None:
        self._emitters = [Emitter(channels, values, data, only=column) for column in range(len(data.channels))]
        self._shape = len(data), channels.states

    @cached_property
    def _tables(self) -> list[Array]:
        return [emitter.log_densities() for emitter in self._emitters]

    def log_densities_without(self, column: int) -> Array:
        # The others are summed because a density of zero cannot be taken out of the total.
        others = (self._tables[other] for other in range(len(self._emitters)) if other != column)
        return sum(others, np.zeros(self._shape))

    def redraw(self, column: int, path: Array, rng: np.random.Generator) -> Array:
        return self._emitters[column].emit(path, rng)[:, column]


class Correlated:
    """This is one Gaussian over all the channels."""

    def __init__(self, channels: Channels, values: Array, data: Recordings) -> None:
        (group,) = channels.groups
        self._law, self._y, gaps = GroupLaw(group, values, data), data.values, group.gaps(data)
        # Steps that have the same channels share their regression of each on the others.
        self._patterns = [(np.flatnonzero(node[2:]), rows) for node, rows in zip(gaps.nodes, gaps.members, strict=True)]

    @cached_property
    def _table(self) -> Array:
        return self._law.log_densities()

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Return the mean and sd of each observed value given the others of its step, (states, steps, channels)."""
        law = self._law
        mean, sd, deviations = law.mean.copy(), law.sd.copy(), (self._y - law.mean) / law.sd
        for seen, rows in self._patterns:
            precision, at = np.linalg.inv(law.correlation[:, seen[:, None], seen]), (slice(None), rows[:, None], seen)
            diagonal = precision.diagonal(axis1=1, axis2=2)[:, None]
            mean[at] += sd[at] * (deviations[at] - deviations[at] @ precision / diagonal)
            sd[at] /= np.sqrt(diagonal)
        return mean, sd

    def log_densities_without(self, column: int) -> Array:
        mean, sd = (moment[..., column].T for moment in self._moments)
        y = self._y[:, [column]]
        conditional = -0.5 * ((y - mean) / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd)
        return self._table - np.where(np.isnan(y), 0.0, conditional)

    def redraw(self, column: int, path: Array, rng: np.random.Generator) -> Array:
        mean, sd = (moment[path, np.arange(len(path)), column] for moment in self._moments)
        return rng.normal(mean, sd)


def conditionals(channels: Channels, values: Array, data: Recordings) -> Independent | Correlated:
    return (Correlated if channels.correlated else Independent)(channels, values, data)
