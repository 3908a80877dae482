"""The continuous-time correlated random walk (Johnson et al., 2008), given its parameters and noisy fixes.

The velocity along each axis is an Ornstein-Uhlenbeck process, and the position is its integral. The parameters may
change from one interval to the next, among a few gaits (Michelot and Blackwell, 2019). Times are in intervals.

A path holds the positions and then the velocities, by axis and node: (2, 2, nodes). Its precision matrix is banded, so
one Cholesky factor does the work of a Kalman filter and a simulation smoother, with no loop in Python.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from hsmm_stan._types import Array

TICKS = 100  # Times are rounded to this fraction of an interval. Nodes closer than that would spoil the factor.


@dataclass(frozen=True, eq=False)
class Nodes:
    """The times at which paths are drawn: every end of an interval, and every fix. Stretches lie end to end."""

    ticks: Array  # (nodes,) from the start of the node's stretch
    of_fix: Array  # (fixes,) the node of each

    @classmethod
    def of(cls, stretches: list[Array]) -> "Nodes":
        """From the ticks of each stretch's fixes, of which the first lies in the first interval."""
        ticks = [np.union1d(each, np.arange(0, max(each[-1], 1) + TICKS, TICKS)) for each in stretches]
        firsts = np.cumsum([0, *map(len, ticks)])
        found = [first + own.searchsorted(each) for first, own, each in zip(firsts, ticks, stretches, strict=False)]
        return cls(np.concatenate(ticks), np.concatenate(found))

    @cached_property
    def firsts(self) -> Array:
        return np.flatnonzero(self.ticks == 0)

    @cached_property
    def spans(self) -> Array:
        """The ticks from each node but the last to the next, or 0 where a stretch ends."""
        return np.maximum(np.diff(self.ticks), 0)

    @cached_property
    def interval(self) -> Array:
        """The number of the interval in which each of those spans lies."""
        return np.cumsum((self.ticks[:-1] % TICKS == 0) & (self.spans > 0)) - 1

    @cached_property
    def lengths(self) -> Array:
        """The number of intervals in each stretch."""
        return np.diff(self.interval[self.firsts], append=self.interval[-1] + 1)

    def summed(self, values: Array) -> Array:
        """From a value for each fix to the sum at each node."""
        return np.bincount(self.of_fix, values, len(self.ticks))


@dataclass(frozen=True, eq=False)
class Gaits:
    """The parameters of each gait."""

    spread: Array  # the sd of a move along one axis in one interval
    decay: Array  # the rate at which the velocity is forgotten

    @cached_property
    def velocity_variance(self) -> Array:
        return (self.spread * self.decay) ** 2 / (2 * (self.decay + np.expm1(-self.decay)))

    @cached_property
    def _laws(self) -> Array:
        """What ``laws`` gives, by gait and span. Nothing links the two ends of a span of 0."""
        decay, variance = self.decay[:, None], self.velocity_variance[:, None]
        elapsed = decay * np.arange(1, TICKS + 1) / TICKS
        lost = -np.expm1(-elapsed)
        of_velocity = variance * lost * (2 - lost)
        lean = np.tanh(elapsed / 2) / decay
        of_position = 2 * variance * (elapsed / decay - 2 * lean) / decay
        laws = [1 - lost, lean, 1 / of_velocity, 1 / of_position, -np.log(of_velocity * of_position)]
        return np.pad(laws, ((0, 0), (0, 0), (1, 0))).reshape(len(laws), -1)

    def laws(self, gaits: Array | int, spans: Array) -> Array:
        """Over each span, the velocity is multiplied by ``kept``, and the move is ``lean`` times the sum of the two
        velocities. The rows are those two, the precisions of the independent errors of both, and their product's log.
        """
        return self._laws.take(gaits * (TICKS + 1) + spans, axis=1)

    def log_densities(self, nodes: Nodes, path: Array) -> Array:
        """Of the path over each interval in each gait, (intervals, gaits), up to a constant."""
        columns = []
        for gait, variance in enumerate(self.velocity_variance):
            laws = self.laws(gait, nodes.spans)
            densities = _log_densities(laws, *_surprises(laws, path))
            densities[nodes.firsts] += _log_first(path[1][:, nodes.firsts], variance)
            columns.append(np.bincount(nodes.interval, densities))
        return np.column_stack(columns)


def _surprises(laws: Array, path: Array) -> tuple[Array, Array]:
    (kept, lean), (position, velocity) = laws[:2], path
    return velocity[:, 1:] - kept * velocity[:, :-1], np.diff(position) - lean * (velocity[:, 1:] + velocity[:, :-1])


def _log_densities(laws: Array, of_velocity: Array, of_position: Array) -> Array:
    return laws[4] - (laws[2] * (of_velocity**2).sum(axis=0) + laws[3] * (of_position**2).sum(axis=0)) / 2


def _log_first(velocity: Array, variance: Array) -> Array:
    return -np.log(variance) - (velocity**2).sum(axis=0) / (2 * variance)


@dataclass(frozen=True, eq=False)
class Seen:
    """What the fixes say of the nodes, about a path that lies near them. Working from there avoids large numbers."""

    nodes: Nodes
    path: Array
    precision: Array  # (2, 2, nodes) of the positions
    pull: Array  # (2, nodes) the gradient of the fixes' log density at the path

    @classmethod
    def of(cls, nodes: Nodes, path: Array, places: Array, precisions: Array) -> "Seen":
        """From the ``places`` (2, fixes) and the ``precisions`` of their errors (2, 2, fixes)."""
        pulls = (precisions * (places - path[0][:, nodes.of_fix])).sum(axis=1)
        summed = np.array([[nodes.summed(entry) for entry in row] for row in precisions])
        return cls(nodes, path, summed, np.array([nodes.summed(pull) for pull in pulls]))

    @cached_property
    def axes(self) -> int:
        """How many axes must be factored together. With round errors, one factor serves both."""
        return 2 if self.precision[0, 1].any() or (self.precision[0, 0] != self.precision[1, 1]).any() else 1


class Paths:
    """The normal law of the path, given the fixes, the parameters and each interval's gait.

    ``log_likelihood`` is the fixes' log density with the path integrated out, from a flat prior on each first position.
    It leaves out the fixes' own density at the path of ``seen``, and a constant, since no parameter changes those.
    """

    def __init__(self, seen: Seen, parameters: Gaits, gaits: Array) -> None:
        nodes, self._seen = seen.nodes, seen
        laws = parameters.laws(gaits[nodes.interval], nodes.spans)
        variance = parameters.velocity_variance[gaits[nodes.interval[nodes.firsts]]]
        of_velocity, of_position = _surprises(laws, seen.path)
        first = seen.path[1][:, nodes.firsts]
        height = _log_densities(laws, of_velocity, of_position).sum() + _log_first(first, variance).sum()

        gradient, (kept, lean) = np.zeros_like(seen.path), laws[:2]
        on_velocity, on_position = laws[2] * of_velocity, laws[3] * of_position
        gradient[0] = seen.pull
        gradient[0, :, :-1] += on_position
        gradient[0, :, 1:] -= on_position
        gradient[1, :, :-1] += kept * on_velocity + lean * on_position
        gradient[1, :, 1:] += lean * on_position - on_velocity
        gradient[1][:, nodes.firsts] -= first / variance

        self._factor, failed = dpbtrf(self._band(laws, variance), lower=True, overwrite_ab=True)
        self.log_likelihood = -np.inf
        if not failed:
            self._whitened = dtbtrs(self._factor, self._stacked(gradient), uplo="L")[0]
            determinant = 2 / seen.axes * np.log(self._factor[0]).sum()
            self.log_likelihood = height + (self._whitened**2).sum() / 2 - determinant

    def _band(self, laws: Array, first_variance: Array) -> Array:
        """The lower diagonals of the precision. Each node has a position and a velocity for each axis in turn."""
        seen, axes, (kept, lean, of_velocity, of_position, _) = self._seen, self._seen.axes, laws
        band, onward = np.zeros((len(seen.nodes.ticks), axes, 2, 2 * axes + 2)), 2 * axes
        cross = lean * of_position
        position, velocity = band[:, 0, 0].T, band[:, 0, 1].T
        position[0, :-1] = of_position
        position[0, 1:] += of_position
        position[1, :-1] = cross
        position[1, 1:] -= cross
        position[onward, :-1], position[onward + 1, :-1] = -of_position, cross
        velocity[0, :-1] = kept**2 * of_velocity + lean * cross
        velocity[0, 1:] += of_velocity + lean * cross
        velocity[0, seen.nodes.firsts] += 1 / first_variance
        velocity[onward - 1, :-1], velocity[onward, :-1] = -cross, lean * cross - kept * of_velocity
        if axes == 2:
            band[:, 1] = band[:, 0]
            band[:, 1, 0, 0] += seen.precision[1, 1]
            position[2] = seen.precision[0, 1]
        position[0] += seen.precision[0, 0]
        return band.reshape(-1, band.shape[-1]).T

    def _stacked(self, path: Array) -> Array:
        """In the order of the band, with a column for each axis if they share the factor."""
        return path.T.reshape(-1, 1) if self._seen.axes == 2 else path.transpose(2, 0, 1).reshape(-1, 2)

    def draw(self, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal(self._whitened.shape)
        moved = dtbtrs(self._factor, self._whitened + noise, uplo="L", trans="T")[0].reshape(-1, 2, 2)
        return self._seen.path + (moved.T if self._seen.axes == 2 else moved.transpose(1, 2, 0))
