"""Annealing runs between the prior and the posterior, in both directions, for the evidence.

The way passes through an anchor: the posterior given a copy of the data in which every state is known. From the prior
to the anchor only the knots and weights need moves, which are cheap. From there to the posterior the labels fade, so
the states never have to find each other. Each run gives the log of an importance weight (Neal, 2001).

A state that has no steps of its own is spare, and the anchor leaves it empty. Spare states are then exactly alike, so
their labellings are counted and need not be told apart, and they add nothing to the first half of the way.

Priors on the transitions that differ by state tie the transitions to the order of the means. The first half of the way
gives them to the states as they are numbered, and the draws at the anchor are weighted for their true order.

A model with stays has only one labelling, in which the means increase. Its anchor has no moves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.models.spline.sampler import chain, hamiltonian, knots
from hsmm_stan.models.spline.sampler.cursor import Cursor, KnotSet, cursor_for
from hsmm_stan.models.spline.sampler.guide import Guide, Tempering
from hsmm_stan.models.spline.sampler.problem import Counts, Point, Problem
from hsmm_stan.samplers.log_draws import log_uniform

MOVES = 24  # of the knots at each power between the prior and the anchor
BATCHES, BATCH = 2, 8  # of such moves at each power beyond it, for shared knots
REACH = 0.3
SETTLING = 40  # sweeps at the anchor
SPARE = 0.2  # the clarity under which a state has no steps of its own


@dataclass(frozen=True)
class Anchor:
    counts: Counts
    used: Array  # (states,) false for one that is spare
    leaps: int  # that a trajectory needs in the posterior


@dataclass(frozen=True)
class Walk:
    """A half of the way that is given no powers is left out."""

    problem: Problem
    anchor: Anchor
    guides: list[Guide]  # one for each set of knots
    start: Array  # a posterior draw, or one at the anchor if there is no fading
    step: float
    cooling: int  # how many powers lie between the prior and the anchor
    fading: int  # and between the anchor and the posterior


@dataclass(frozen=True)
class Works:
    """These are estimates of log ratios of normalising constants.

    Of each pair, the first is from the run that heads for the posterior, and is too low on average; the second is from
    the run back, and is too high.
    """

    cooling: Array  # (2, sets that are used)
    fading: Array  # (2,)
    matched: float  # the share of draws at the anchor whose states match the anchor's in order, weighted as above
    anchored: Array  # one of those draws


def choose_anchor(problem: Problem, vectors: Array) -> Anchor:
    """Choose whole counts close to those expected under some draws that share one labelling."""
    cursor, seen, shares, moves, least = cursor_for(problem), problem.row > 0, np.zeros(()), np.zeros(()), []
    for vector in vectors:
        cursor.point.vector[:] = vector
        expected = recursion.gradient(*cursor.recursion_inputs(cursor.table()))[1]
        shares = shares + expected["table"]
        if problem.stays is None:
            moves = moves + expected["log_switching"] + np.diag(expected["log_stay"])
        least.append(hamiltonian.clarity(expected["table"][seen]).min())
    clarity = hamiltonian.clarity(shares[seen] / len(vectors))
    used = clarity >= min(SPARE, clarity.max())
    shares = (shares + 1e-12) * used
    cells = problem.count(cursor.apportion(shares / shares.sum(axis=1, keepdims=True))).cells
    counts = Counts(cells, np.outer(used, used) * moves / len(vectors), starts=np.zeros(problem.states))
    return Anchor(counts, used, hamiltonian.leaps_for(float(np.mean(least))))


def choose_guides(problem: Problem, vectors: Array) -> list[Guide]:
    draws = Point(problem, vectors)
    return [
        Guide.like(
            problem, [row[: int(count)].tolist() for row, count in zip(rows, counts, strict=True)], concentrations
        )
        for rows, counts, concentrations in zip(
            draws.knots.swapaxes(0, 1), draws.knot_count.T, draws.concentration.T, strict=True
        )
    ]


def walk(task: Walk, rng: np.random.Generator, advance: Callable[[int], None]) -> Works:
    """Make one run in each direction over each half of the way."""
    fader = _Fader(task, rng)
    cursor, point = fader.cursor, fader.cursor.point
    powers, fading = 1 - np.linspace(1, 0, task.fading + 1) ** 3, np.zeros(2)
    point.reorder(fader.matching(cursor.table()))
    fading[1] = -fader.run(powers[::-1])
    advance(1)

    point.power[0] = 0
    cursor.tally(task.anchor.counts)
    if task.problem.transitions.ranked:
        anchored, matched = fader.at_anchor(by_label=False)[0], fader.at_anchor(by_label=True)[1]
    else:
        anchored, matched = fader.at_anchor(by_label=True)

    cooling = [_cool_both_ways(knot_set, guide, task.cooling, rng) for knot_set, guide in _used_sets(cursor, task)]
    advance(1)
    point.vector[:] = anchored
    fading[0] = fader.run(powers)
    advance(1)
    return Works(np.array(cooling).T, fading, matched, anchored)


def _used_sets(cursor: Cursor, task: Walk) -> list[tuple[KnotSet, Guide]]:
    """Return the sets of knots without the spare states, whose priors integrate to one.

    Shared knots need those moved to the last labels.
    """
    counts, used = task.anchor.counts, task.anchor.used
    if not task.problem.shared:
        return [(cursor.sets[state], task.guides[state]) for state in np.flatnonzero(used)]
    cursor.point.reorder(order := np.argsort(~used, kind="stable"))
    cursor.tally(replace(counts, cells=counts.cells[:, order]))
    return [(KnotSet(cursor, 0, users=int(used.sum())), task.guides[0])]


def _cool_both_ways(knot_set: KnotSet, guide: Guide, levels: int, rng: np.random.Generator) -> tuple[float, float]:
    """The way starts from the ``guide``'s priors, which fade into the model's. Under the model's own, the many even
    weights that few data favour would give way abruptly to a few large ones, and runs would lag far behind."""
    powers = (np.linspace(0, 1, levels + 1) ** max(np.log1p(knot_set.totals.sum()) / 2, 1)).tolist()

    def run(powers: list[float]) -> float:
        work = 0.0
        for before, power in pairwise(powers):
            excess = knot_set.concentration[0] - knot_set.problem.least_concentration
            guided = guide.log_ratio(knot_set.positions()) + np.log(guide.rate) - (guide.rate - 1) * excess
            work += (power - before) * (knot_set.score() - guided)
            knots.update(knot_set, MOVES, rng, Tempering(power, guide), REACH)
        return work

    back = -run(powers[::-1])
    guide.draw(knot_set, rng)
    return run(powers), back


class _Fader:
    """This moves under prior * likelihood^power * anchor^(1 - power).

    Of the labellings of a point, which the likelihood cannot tell apart, only those that best match the anchor are
    allowed. At power 1 that is exactly (spare states)! / states! of the posterior, whether or not states are distinct.
    """

    def __init__(self, task: Walk, rng: np.random.Generator) -> None:
        counts, self._used = task.anchor.counts, np.flatnonzero(task.anchor.used)
        self.cursor = cursor_for(task.problem, task.start, counts)
        self._task, self._rng = task, rng
        self._scales = hamiltonian.sizes(task.problem, counts, np.arange(task.problem.states))
        # Every walk breaks ties between alike states in the same way.
        self._profiles = (counts.cells + 1e-4 * np.random.default_rng(0).random(counts.cells.shape)).T[self._used]

    def _matches(self, table: Array) -> Array:
        """Return the state that best matches each that the anchor uses."""
        return linear_sum_assignment(self._profiles @ table[1:], maximize=True)[1]

    def matching(self, table: Array) -> Array:
        """Return the order that puts a point's states in order."""
        order, used = np.arange(table.shape[1]), self._task.anchor.used
        if self._task.problem.stays is None:
            order[~used], order[used] = np.setdiff1d(order, matches := self._matches(table)), matches
        return order

    def in_order(self, table: Array) -> bool:
        if self._task.problem.stays:
            return self._task.problem.allows(self.cursor.point)
        return np.array_equal(self._matches(table), self._used)

    def at_anchor(self, *, by_label: bool) -> tuple[Array, float]:
        """Sweep at the anchor. Return the last point whose states were in order, and ``Works.matched``."""
        cursor, anchor, rng = self.cursor, self._task.anchor.counts, self._rng
        problem, point = cursor.problem, cursor.point

        @cache
        def log_evidence(*order: int) -> float:
            return problem.transitions.log_evidence(anchor.moves[np.ix_(order, order)])

        weights, last = np.zeros(SETTLING), point.vector.copy()
        for sweep in range(SETTLING):
            chain.draw_given_counts(cursor, anchor, rng, by_label=by_label)
            for knot_set in cursor.sets:
                if not by_label:
                    chain.update_knots(cursor, knot_set, MOVES, rng)
                elif knot_set.totals.any():
                    knots.update(knot_set, MOVES, rng)
                else:
                    Guide.flat(problem).draw(knot_set, rng)
            if self.in_order(cursor.table()):
                weights[sweep] = np.exp(log_evidence(*problem.order(point)) - log_evidence(*range(problem.states)))
                last = point.vector.copy()
        return last, float(weights[SETTLING // 4 :].mean())

    def run(self, powers: Array) -> float:
        work = 0.0
        self._gap, self._table = self._measure()
        for before, power in pairwise(powers):
            work += (power - before) * self._gap
            self.cursor.point.power[0] = power
            for move in self._rng.permutation(2):
                (self._trajectory, self._given_path)[move]()
        return work

    def _measure(self) -> tuple[float, Array]:
        """Return the log of likelihood over anchor, or NaN if the states are out of order, and the table."""
        table = self.cursor.table().copy()
        return self.cursor.log_ratio_to_anchor(table) if self.in_order(table) else np.nan, table

    def _settle(self, before: Array, weight: float) -> None:
        """Keep the point, or go back to ``before``, under a further factor of (anchor / likelihood)^weight."""
        if np.array_equal(before, self.cursor.point.vector):
            return
        gap, table = self._measure()
        if weight * (self._gap - gap) > log_uniform(self._rng):
            self._gap, self._table = gap, table
        else:
            self.cursor.point.vector[:] = before

    def _trajectory(self) -> None:
        """What is left of the anchor holds unclear states in place, so long ones pay only near the posterior."""
        before, left = self.cursor.point.vector.copy(), max(1 - self.cursor.point.power[0], 1e-6)
        leaps = min(round(hamiltonian.LEAPS / left**0.5), self._task.anchor.leaps)
        hamiltonian.move(self.cursor, self._scales, self._task.step, self._rng, leaps)
        self._settle(before, 0)

    def _given_path(self) -> None:
        """The posterior's own moves are reversible, so they serve as proposals."""
        cursor, rng = self.cursor, self._rng
        counts = chain.draw_path(cursor, self._table, rng)
        for number in rng.permutation(max(BATCHES, len(cursor.sets)) + 1):
            before = cursor.point.vector.copy()
            if number:
                chain.update_knots(cursor, cursor.sets[number % len(cursor.sets)], BATCH, rng)
            else:
                chain.draw_given_counts(cursor, counts, rng)
            self._settle(before, 1 - cursor.point.power[0])
