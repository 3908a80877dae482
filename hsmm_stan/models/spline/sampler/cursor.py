"""The compiled model at a current point: spline_hmm.stan, and the functions of stan/cpp/spline/exports.hpp."""

import ctypes
from ctypes import c_double, c_int, c_uint64, c_void_p
from typing import Any

import numpy as np

from hsmm_stan import recursion, toolchain
from hsmm_stan._types import Array
from hsmm_stan.models.spline.sampler.problem import Counts, Point, Problem
from hsmm_stan.models.spline.sampler.transitions import markov_chain
from hsmm_stan.samplers.log_draws import normalise
from hsmm_stan.samplers.target import Target
from hsmm_stan.toolchain.builds import Artefacts

PROGRAM = "spline_hmm"
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "spline_tabulate": (None, [c_void_p] * 2),
    "spline_pull_back": (None, [c_void_p] * 5),
    "spline_tally": (None, [c_int] * 2 + [c_void_p] * 3),
    "spline_score": (c_double, [c_void_p, c_int]),
    "spline_propose": (c_double, [c_void_p] + [c_int] * 4 + [c_double] * 3 + [c_uint64]),
    "spline_apportion": (None, [c_int] * 2 + [c_void_p] * 2),
}


class _Emissions(ctypes.Structure):
    _fields_ = [
        *((name, c_int) for name in ("states", "sets", "most_knots", "masses", "distinct")),
        *((name, c_void_p) for name in ("value", "knot_count", "knots", "log_weight", "log_mass")),
    ]


class _Set(ctypes.Structure):
    _fields_ = [
        *((name, c_int) for name in ("states", "width", "distinct")),
        *((name, c_void_p) for name in ("knots", "log_weights", "new_knots", "new_log_weights", "tallies")),
        ("log_proposal_ratio", c_double),
    ]


def _addresses(*arrays: Array) -> list[int]:
    return [array.ctypes.data for array in arrays]


def _with_signatures(library: ctypes.CDLL) -> ctypes.CDLL:
    for name, (result, arguments) in _SIGNATURES.items():
        getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
    return library


class Cursor:
    """Moves change ``point`` in place, and leave every simplex normalised."""

    def __init__(
        self,
        problem: Problem,
        vector: Array | None = None,
        anchor: Counts | None = None,
        built: Artefacts | None = None,
    ) -> None:
        self.problem, self._anchor = problem, anchor
        self.point = point = Point(problem, None if vector is None else vector.copy())
        self._target = Target(PROGRAM, problem.stan_data(anchor), built=built or toolchain.build(PROGRAM))
        self._library = _with_signatures(self._target.compiled.stanlib)
        self._emissions = _Emissions(
            *(problem.states, problem.sets, problem.most_knots, problem.masses, problem.distinct),
            *_addresses(problem.value, point.knot_count, point.knots, point.log_weight, point.log_mass),
        )
        self._table = np.zeros((problem.rows + 1, problem.states))
        self._tallies = np.zeros((problem.states, 1 + 6 * (problem.distinct + 1)))
        self.totals = np.zeros(problem.states)  # how many tallied values each state has
        self.sets = [KnotSet(self, number) for number in range(problem.sets)]

    def on(self, problem: Problem) -> "Cursor":
        """Return a cursor at the same point, for other data."""
        return Cursor(problem, self.point.vector, built=self._target.built)

    def log_density(self) -> float:
        return self._target.log_density(self.point.vector)

    def gradient(self) -> tuple[float, Array]:
        """Return the log density, and its gradient."""
        return self._target.with_gradient(self.point.vector)

    def log_ratio_to_anchor(self, table: Array) -> float:
        """Return the log of the likelihood over that of the anchor's counts."""
        assert self._anchor is not None
        known = np.vdot(self._anchor.cells, table[1:]) + np.vdot(self._anchor.moves, self.point.log_transition)
        return float(recursion.log_likelihood(*self.recursion_inputs(table)) - known)

    def table(self) -> Array:
        """Return log densities (1 + rows, states), the first row for missing values. The next call overwrites them."""
        self._library.spline_tabulate(ctypes.byref(self._emissions), self._table[1:].ctypes.data)
        return self._table

    def recursion_inputs(self, table: Array) -> tuple[recursion.Chain, Array, Array]:
        return (
            markov_chain(np.exp(self.point.log_transition), self.problem.transitions.stationary),
            table.take(self.problem.row, axis=0),
            self.problem.lengths,
        )

    def probabilities(self) -> Array:
        """Return the probability of each state at the observed steps, (observed, states)."""
        return recursion.smooth(*self.recursion_inputs(self.table()))[self.problem.row > 0]

    def tally(self, counts: Counts) -> None:
        """Set the values that each state's spline is to explain in the moves of the knots."""
        problem, cells = self.problem, np.ascontiguousarray(counts.cells, dtype=float)
        self._library.spline_tally(problem.states, problem.distinct, *_addresses(problem.value, cells, self._tallies))
        self.totals[:] = problem.mass_counts(counts)[:, -1]

    def apportion(self, probabilities: Array) -> Array:
        """Choose a state for each step, so that over any range of values each state has about its expected count."""
        order = np.argsort(self.problem.row, kind="stable")
        shares, chosen = np.ascontiguousarray(probabilities[order], dtype=float), np.empty(len(order), np.intc)
        self._library.spline_apportion(*shares.shape, *_addresses(shares, chosen))
        return chosen[np.argsort(order)]


class StayCursor(Cursor):
    """The likelihood and the prior of the stays come from hsmm.stan. At the anchor, a normal law replaces both."""

    def __init__(self, problem: Problem, vector: Array | None = None, anchor: Counts | None = None) -> None:
        super().__init__(problem, vector, anchor)
        assert problem.stays is not None
        self._stays, self._slopes = problem.stays, Point(problem)
        self._of_emissions = slice(len(self.point.vector) - len(self.point.raw))
        self._any_transitions = np.zeros(problem.states**2)

    def log_density(self) -> float:
        return self.gradient()[0]

    def gradient(self) -> tuple[float, Array]:
        point, slopes, power = self.point, self._slopes, self.point.power[0]
        normalise(point.log_weight)
        normalise(point.log_mass)
        value, by_raw, counts = self._stays.with_gradient(point.raw, table := self.table()[1:])
        if self._anchor is not None:
            normal, normal_slope = self._stays.normal_density(point.raw)
            value = power * value + (1 - power) * (normal + np.vdot(self._anchor.cells, table))
            by_raw, counts = (
                power * by_raw + (1 - power) * normal_slope,
                power * counts + (1 - power) * self._anchor.cells,
            )
        slopes.vector[:], slopes.raw[:] = 0, by_raw
        counts = np.ascontiguousarray(counts)
        self._library.spline_pull_back(
            ctypes.byref(self._emissions), *_addresses(counts, slopes.knots, slopes.log_weight, slopes.log_mass)
        )
        for slope, logs in ((slopes.log_weight, point.log_weight), (slopes.log_mass, point.log_mass)):
            slope -= np.exp(logs) * slope.sum(axis=1, keepdims=True)
        prior, of_prior = self._target.with_gradient(
            np.concatenate([point.vector[self._of_emissions], self._any_transitions])
        )
        slopes.vector[self._of_emissions] += of_prior[self._of_emissions]
        return value + prior, slopes.vector.copy()

    def log_ratio_to_anchor(self, table: Array) -> float:
        assert self._anchor is not None
        known = np.vdot(self._anchor.cells, table[1:]) + self._stays.normal_density(self.point.raw)[0]
        return float(self._stays.log_density(self.point.raw, table[1:]) - known)

    def recursion_inputs(self, table: Array) -> tuple[recursion.Chain, Array, Array]:
        return self._stays.chain(self.point.raw), table.take(self.problem.row, axis=0), self.problem.lengths


def cursor_for(problem: Problem, vector: Array | None = None, anchor: Counts | None = None) -> Cursor:
    return (StayCursor if problem.stays else Cursor)(problem, vector, anchor)


class KnotSet:
    """This is one set of knots, with the weights and tallies of the states that use it. Its arrays are views of the
    point.

    Shared knots can be restricted to the first few states, as their ``users``.
    """

    def __init__(self, cursor: Cursor, number: int, users: int | None = None) -> None:
        point, problem = cursor.point, cursor.problem
        self.problem = problem
        self.states = slice(users) if problem.shared else slice(number, number + 1)
        self.count, self.concentration = point.knot_count[number:], point.concentration[number:]
        self.knots, self.log_weight = point.knots[number], point.log_weight[self.states]
        self.totals, self._tallies = cursor.totals[self.states], cursor._tallies[self.states]
        self._knots, self._log_weight = self.knots.copy(), self.log_weight.copy()
        self._set = _Set(
            *(*self.log_weight.shape, problem.distinct),
            *_addresses(self.knots, self.log_weight, self._knots, self._log_weight, self._tallies),
        )
        self._address, self._library = ctypes.addressof(self._set), cursor._library

    def positions(self) -> list[float]:
        return self.knots[: int(self.count[0])].tolist()

    def score(self) -> float:
        """Return the log likelihood of the tallied values."""
        return self._library.spline_score(self._address, int(self.count[0]))

    def propose(
        self, knots: list[float], first: int, end: int, concentration: float, power: float, seed: int
    ) -> tuple[float, float]:
        """Draw weights for new knots in place of those from ``first`` up to ``end``; the current ones must be on the
        scale of counts. Returns what the weights and the likelihood add to the two ratios of ``knots.accepts``."""
        self._knots[: len(knots)] = knots
        self._proposed = len(knots), concentration
        log_target_ratio = self._library.spline_propose(
            self._address, int(self.count[0]), len(knots), first, end, self.concentration[0], concentration, power, seed
        )
        return log_target_ratio, self._set.log_proposal_ratio

    def accept(self) -> None:
        self.count[0], self.concentration[0] = self._proposed
        self.knots[:], self.log_weight[:] = self._knots, self._log_weight
