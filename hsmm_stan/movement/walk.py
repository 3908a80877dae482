"""The continuous-time correlated random walk (Johnson et al., 2008), given its parameters and noisy fixes.

The velocity along each axis is an Ornstein-Uhlenbeck process, and the position is its integral. The parameters may
change from one interval to the next, among a few gaits (Michelot and Blackwell, 2019). Times are in intervals.
Such a walk cannot tend to turn back, as a foraging animal does, so the animal also strays from it afresh at each node.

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
        """The number of each node's interval. A node between two of them belongs to the later."""
        return np.cumsum((self.ticks % TICKS == 0) & np.r_[self.spans > 0, False]) - 1

    @cached_property
    def lengths(self) -> Array:
        """The number of intervals in each stretch."""
        return np.diff(self.interval[self.firsts], append=self.interval[-1] + 1)

    @cached_property
    def with_fixes(self) -> tuple[Array, Array, Array]:
        """The nodes that have fixes, the first fix of each, and for each fix the place of its node among them."""
        return np.unique(self.of_fix, return_index=True, return_inverse=True)


@dataclass(frozen=True, eq=False)
class Gaits:
    """The parameters of each gait."""

    spread: Array  # the sd of a move along one axis in one interval
    decay: Array  # the rate at which the velocity is forgotten
    stray: Array  # the sd of the animal's place about the walk's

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


def _inverse(matrices: Array) -> tuple[Array, Array]:
    """Of symmetric matrices (2, 2, ...), with their determinants."""
    (a, b), (_, d) = matrices
    return np.array([[d, -b], [-b, a]]) / (determinants := a * d - b * b), determinants


def _product(matrices: Array, vectors: Array) -> Array:
    return matrices[:, 0] * vectors[0] + matrices[:, 1] * vectors[1]


def _surprises(laws: Array, path: Array) -> tuple[Array, Array, Array]:
    """The log density of the path over each span, and its errors in velocity and position times their precisions."""
    (kept, lean, of_velocity, of_position, height), (position, velocity) = laws, path
    turn = velocity[:, 1:] - kept * velocity[:, :-1]
    slip = np.diff(position) - lean * (velocity[:, 1:] + velocity[:, :-1])
    on_velocity, on_position = of_velocity * turn, of_position * slip
    return height - (on_velocity * turn + on_position * slip).sum(axis=0) / 2, on_velocity, on_position


def _log_first(velocity: Array, variance: Array) -> Array:
    return -np.log(variance) - (velocity**2).sum(axis=0) / (2 * variance)


@dataclass(frozen=True, eq=False)
class Seen:
    """What the fixes say of the nodes that have any: their weighted mean, and the covariance of its error."""

    nodes: Nodes
    places: Array  # (2, nodes with fixes)
    errors: Array  # (2, 2, nodes with fixes)

    @classmethod
    def of(cls, nodes: Nodes, places: Array, precisions: Array) -> "Seen":
        """From the ``places`` (2, fixes) and the ``precisions`` of their errors (2, 2, fixes)."""
        _, firsts, which = nodes.with_fixes
        errors = _inverse(np.add.reduceat(precisions, firsts, axis=-1))[0]
        pulls = np.add.reduceat(_product(precisions, places - places[:, firsts[which]]), firsts, axis=-1)
        return cls(nodes, places[:, firsts] + _product(errors, pulls), errors)

    @cached_property
    def axes(self) -> int:
        """How many axes must be factored together. With circular errors, one factor serves both."""
        return 2 if self.errors[0, 1].any() or (self.errors[0, 0] != self.errors[1, 1]).any() else 1

    def about(self, positions: Array, strays: Array) -> tuple[Array, Array, Array]:
        """Given the walk's positions at those nodes and the sd of straying there: the log densities, their gradients
        and their precisions.
        """
        precisions, determinants = _inverse(self.errors + strays**2 * np.eye(2)[..., None])
        pulls = _product(precisions, misses := self.places - positions)
        return -((pulls * misses).sum(axis=0) + np.log(determinants)) / 2, pulls, precisions

    def log_densities(self, parameters: Gaits, path: Array) -> Array:
        """Of the path and the fixes over each interval in each gait, (intervals, gaits), up to a constant."""
        nodes, columns = self.nodes, []
        positions = path[0].take(nodes.with_fixes[0], axis=1)
        for gait, variance in enumerate(parameters.velocity_variance):
            densities = np.r_[_surprises(parameters.laws(gait, nodes.spans), path)[0], 0]
            densities[nodes.firsts] += _log_first(path[1][:, nodes.firsts], variance)
            densities[nodes.with_fixes[0]] += self.about(positions, parameters.stray[gait])[0]
            columns.append(np.bincount(nodes.interval, densities))
        return np.column_stack(columns)


class Paths:
    """The normal law of the path, given the fixes, the parameters and each interval's gait.

    ``log_likelihood`` is the fixes' log density with the path integrated out, from a flat prior on each first position,
    up to a constant. The result does not depend on the path that is ``near``, which only keeps the numbers small.
    """

    def __init__(self, seen: Seen, parameters: Gaits, gaits: Array, near: Array) -> None:
        nodes, at, gaits = seen.nodes, seen.nodes.with_fixes[0], gaits[seen.nodes.interval]
        self._seen, self._near, self._strays = seen, near, parameters.stray[gaits]
        laws, variance = parameters.laws(gaits[:-1], nodes.spans), parameters.velocity_variance[gaits[nodes.firsts]]
        of_moves, on_velocity, on_position = _surprises(laws, near)
        of_fixes, pulls, precisions = seen.about(near[0].take(at, axis=1), self._strays[at])
        height = of_moves.sum() + of_fixes.sum() + _log_first(first := near[1][:, nodes.firsts], variance).sum()

        gradient, (kept, lean) = np.zeros_like(near), laws[:2]
        gradient[0][:, at] = pulls
        gradient[0, :, :-1] += on_position
        gradient[0, :, 1:] -= on_position
        gradient[1, :, :-1] += kept * on_velocity + lean * on_position
        gradient[1, :, 1:] += lean * on_position - on_velocity
        gradient[1][:, nodes.firsts] -= first / variance

        self._factor, failed = dpbtrf(self._band(laws, variance, precisions), lower=True, overwrite_ab=True)
        self.log_likelihood = -np.inf
        if not failed:
            columns = gradient.T.reshape(-1, 1) if seen.axes == 2 else gradient.transpose(2, 0, 1).reshape(-1, 2)
            self._whitened = dtbtrs(self._factor, columns, uplo="L")[0]
            determinant = 2 / seen.axes * np.log(self._factor[0]).sum()
            self.log_likelihood = height + (self._whitened**2).sum() / 2 - determinant

    def _band(self, laws: Array, first_variance: Array, of_fixes: Array) -> Array:
        """The lower diagonals of the precision. Each node has a position and a velocity for each axis in turn."""
        nodes, axes, (kept, lean, of_velocity, of_position, _) = self._seen.nodes, self._seen.axes, laws
        band, onward, at = np.zeros((len(nodes.ticks), axes, 2, 2 * axes + 2)), 2 * axes, nodes.with_fixes[0]
        position, velocity, cross = band[:, 0, 0].T, band[:, 0, 1].T, lean * of_position
        position[0, :-1] = of_position
        position[0, 1:] += of_position
        position[1, :-1] = cross
        position[1, 1:] -= cross
        position[onward, :-1], position[onward + 1, :-1] = -of_position, cross
        velocity[0, :-1] = kept**2 * of_velocity + lean * cross
        velocity[0, 1:] += of_velocity + lean * cross
        velocity[0, nodes.firsts] += 1 / first_variance
        velocity[onward - 1, :-1], velocity[onward, :-1] = -cross, lean * cross - kept * of_velocity
        if axes == 2:
            band[:, 1] = band[:, 0]
            band[at, 1, 0, 0] += of_fixes[1, 1]
            position[2, at] = of_fixes[0, 1]
        position[0, at] += of_fixes[0, 0]
        return band.reshape(-1, band.shape[-1]).T

    def draw(self, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal(self._whitened.shape)
        moved = dtbtrs(self._factor, self._whitened + noise, uplo="L", trans="T")[0].reshape(-1, 2, 2)
        return np.ascontiguousarray(self._near + (moved.T if self._seen.axes == 2 else moved.transpose(1, 2, 0)))

    def places(self, path: Array, rng: np.random.Generator) -> Array:
        """Draw where the animal was at each node, (2, nodes), by correcting a draw of its strays and of the errors."""
        at, errors = self._seen.nodes.with_fixes[0], self._seen.errors
        places = path[0] + self._strays * rng.standard_normal(path[0].shape)
        noise = rng.standard_normal((2, len(at)))
        own, leaning = np.sqrt(errors[0, 0]), errors[0, 1] / np.sqrt(errors[0, 0])
        blur = np.array([own * noise[0], leaning * noise[0] + np.sqrt(errors[1, 1] - leaning**2) * noise[1]])
        places[:, at] += self._strays[at] ** 2 * self._seen.about(places[:, at] + blur, self._strays[at])[1]
        return places
