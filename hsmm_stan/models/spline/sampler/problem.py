"""The data as the sampler sees them, and the layout of its parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma, log
from typing import Any

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.models.hsmm.handed import HandedStays
from hsmm_stan.models.hsmm.program import Handed
from hsmm_stan.models.spline.description import LEAST_KNOTS
from hsmm_stan.models.spline.sampler.transitions import TransitionPrior

SQUARINGS = 5  # The density crosses gaps in strides of 2^5 steps. Longer ones leave more odd steps at a gap's ends.


@dataclass(frozen=True)
class Counts:
    """This holds how often each state has each row of the table (rows, states), each move is made (from, to), and each
    state begins a recording (states,).
    """

    cells: Array
    moves: Array
    starts: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Values are scaled to [0, 1]. Tables have a row for each distinct value, and then one for each point mass."""

    states: int
    shared: bool
    most_knots: int
    spacing: float
    least_concentration: float
    transitions: TransitionPrior
    mass_value: Array  # (masses,)
    value: Array  # (distinct,) ascending
    row: Array  # (steps,) counted from 1, 0 if missing
    lengths: Array
    # If there are stays, they replace the transitions, and the states are kept in order of increasing mean.
    stays: HandedStays | None = None

    def only(self, visible: Array) -> "Problem":
        """Return the problem with all other steps missing."""
        return replace(self, row=np.where(visible, self.row, 0))

    @property
    def sets(self) -> int:
        return 1 if self.shared else self.states

    @property
    def masses(self) -> int:
        return len(self.mass_value)

    @property
    def distinct(self) -> int:
        return len(self.value)

    @property
    def rows(self) -> int:
        return self.distinct + self.masses

    @property
    def handed(self) -> Handed:
        return Handed(self.rows, self.row)

    @cached_property
    def _crossings(self) -> Array:
        return np.cumsum(self.lengths)[:-1] - 1

    def count(self, path: Array) -> Counts:
        states = self.states
        cells = np.bincount(self.row * states + path, minlength=(self.rows + 1) * states)[states:]
        pairs = path[:-1] * states + path[1:]
        moves = np.bincount(pairs, minlength=states**2) - np.bincount(pairs[self._crossings], minlength=states**2)
        starts = np.bincount(path[np.cumsum(self.lengths) - self.lengths], minlength=states)
        return Counts(cells.reshape(-1, states).astype(float), moves.reshape(states, states).astype(float), starts)

    def order(self, point: "Point") -> Array:
        """Return the state that takes each of the priors on the transitions: by increasing mean, if they differ."""
        return np.argsort(self.means(point)) if self.transitions.ranked else np.arange(self.states)

    def means(self, point: "Point") -> Array:
        shares = np.exp(point.log_mass)
        return shares[:, :-1] @ self.mass_value + shares[:, -1] * point.moments()[0]

    def allows(self, point: "Point") -> bool:
        return self.stays is None or bool((np.diff(self.means(point)) > 0).all())

    def log_order_ratio(self, point: "Point", order: Array) -> float:
        """Return the log prior of the point's transitions, less what it would be with the states in this ``order``."""
        if np.array_equal(point_order := self.order(point), order):
            return 0.0 if self.allows(point) else -np.inf
        actual, other = (self.transitions.log_density(point.log_transition[np.ix_(o, o)]) for o in (point_order, order))
        return actual - other

    def mass_counts(self, counts: Counts) -> Array:
        """Return each state's count at each point mass, and then under its spline, (states, masses + 1)."""
        continuous = np.ones(self.distinct) @ counts.cells[: self.distinct]
        return np.vstack([counts.cells[self.distinct :], continuous]).T

    def spaced(self, places: Array) -> Array:
        """Make knots from ascending places in [0, 1], pushed apart by the least spacing."""
        return self.spacing * np.arange(1, len(places) + 1) + (1 - (len(places) + 1) * self.spacing) * places

    def log_volume(self, width: float, count: int) -> float:
        """Return the log volume of the ways to place ``count`` ascending knots between two others that are ``width``
        apart.
        """
        return count * log(max(width - (count + 1) * self.spacing, 1e-300)) - lgamma(count + 1)

    @cached_property
    def log_volumes(self) -> list[float]:
        """Return the log volume between the bounds, for each number of knots from 0."""
        return [self.log_volume(1, count) for count in range(self.most_knots + 1)]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the parameters of spline_hmm.stan, in order. With stays, those of hsmm.stan replace the last."""
        return {
            "power": (1,),
            "knot_count": (self.sets,),
            "concentration": (self.sets,),
            "knots": (self.sets, self.most_knots),
            "log_weight": (self.states, self.most_knots + 4),
            "log_mass": (self.states, self.masses + 1),
            "log_transition": (self.states, 0 if self.stays else self.states),
            "raw": (len(self.stays.centre) if self.stays else 0,),
        }

    def stan_data(self, anchor: Counts | None) -> dict[str, Any]:
        """With stays, the program sees no data, and so gives the prior of the emissions and a constant."""
        if self.stays:
            return replace(
                self, stays=None, value=np.empty(0), row=np.zeros(1, int), lengths=np.ones(1, int)
            ).stan_data(None)
        names = ("states", "sets", "most_knots", "spacing", "masses", "distinct", "value")
        return {
            **{name: getattr(self, name) for name in names},
            **self.transitions.stan_data(),
            "mass_value": self.mass_value,
            "least_knots": LEAST_KNOTS,
            "least_concentration": self.least_concentration,
            **self._in_strides(),
            "recordings": len(self.lengths),
            "anchored": anchor is not None,
            "anchor": [] if anchor is None else anchor.cells.ravel(),
            "anchor_moves": [] if anchor is None else anchor.moves.ravel(),
        }

    def _in_strides(self) -> dict[str, Any]:
        """Return the steps for spline_hmm.stan, with each whole stride of missing ones reduced to its last.

        This changes no result. It saves most of the work on a sub-model, whose steps are mostly missing.
        """
        stride, firsts, idle = 2**SQUARINGS, np.cumsum(self.lengths) - self.lengths, self.row == 0
        idle[firsts] = False
        crossed = np.pad(idle, (0, -len(idle) % stride)).reshape(-1, stride).all(axis=1).repeat(stride)[: len(idle)]
        kept = ~crossed | (np.arange(len(idle)) % stride == stride - 1)
        return {
            "steps": int(kept.sum()),
            "row": self.row[kept],
            "lengths": np.add.reduceat(kept.astype(int), firsts),
            "move": 1 + crossed[kept],
            "squarings": SQUARINGS if crossed.any() else 0,
        }


class Point:
    """These are named views of a parameter vector, or of an array of them. Weights are padded with minus infinity."""

    power: Array
    knot_count: Array
    concentration: Array
    knots: Array
    log_weight: Array
    log_mass: Array
    log_transition: Array
    raw: Array

    def __init__(self, problem: Problem, vector: Array | None = None) -> None:
        ends = np.cumsum([np.prod(shape) for shape in problem.shapes.values()])
        self.vector = np.zeros(ends[-1]) if vector is None else vector
        for (name, shape), part in zip(problem.shapes.items(), np.split(self.vector, ends[:-1], axis=-1), strict=True):
            setattr(self, name, part.reshape(*part.shape[:-1], *shape))
        if vector is None:
            self.power[:] = 1

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and variance of each state's spline.

        A B-spline is the law of a uniformly weighted mean of its five knots (Curry and Schoenberg, 1966).
        """
        padded = np.where(np.arange(self.knots.shape[-1]) < self.knot_count[..., None], self.knots, 1)
        padded = np.pad(padded, [(0, 0)] * (padded.ndim - 1) + [(4, 4)], constant_values=(0, 1))
        size = self.log_weight.shape[-1]
        centres = sum(padded[..., i : i + size] for i in range(5)) / 5
        spreads = sum((padded[..., i : i + size] - centres) ** 2 for i in range(5)) / 30
        weights = np.exp(self.log_weight)
        mean = (weights * centres).sum(axis=-1)
        return mean, (weights * (spreads + (centres - mean[..., None]) ** 2)).sum(axis=-1)

    def reorder(self, order: Array) -> None:
        """Give state ``order[k]`` of a single point the label k."""
        knots_by_state = (self.knot_count, self.concentration, self.knots) if len(self.knots) > 1 else ()
        for values in (*knots_by_state, self.log_weight, self.log_mass):
            values[:] = values[order]
        if self.log_transition.size:
            self.log_transition[:] = self.log_transition[np.ix_(order, order)]
