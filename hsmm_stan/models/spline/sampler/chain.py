"""A sweep of all the moves, their tuning during warm-up, and whole chains."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp

import numpy as np

from hsmm_stan import recursion, toolchain
from hsmm_stan._types import Array
from hsmm_stan.models.spline.sampler import hamiltonian, knots, start
from hsmm_stan.models.spline.sampler.cursor import PROGRAM, Cursor, KnotSet, cursor_for
from hsmm_stan.models.spline.sampler.knot_ruler import MovingKnots, Ruler
from hsmm_stan.models.spline.sampler.problem import Counts, Problem
from hsmm_stan.samplers.log_draws import log_dirichlet, log_uniform
from hsmm_stan.samplers.parallel import run_chains

STATISTICS = ("lp", "acceptance_rate", "step_size", "jump_rate", "shift_rate")
SHARED_MOVES, OWN_MOVES = 24, 12  # of each set of knots in a sweep
# A state with under this share of the mean number of values gets more moves of its own knots, up to so many times.
FEW_VALUES, MOST_EXTRA = 0.8, 10
# When the visible steps change, this many sweeps are dropped, and then this many are kept.
SETTLING, SETTLED = 3, 10
# The values of a sub-model are many and lie mostly at point masses. Where its states are clear, a trajectory of this
# many steps mixes them nearly as well as one of the usual length.
CUT_LEAPS = 5
# Where all states are clear, trajectories move the transitions well, so only this share of sweeps draws them too.
GIVEN_COUNTS_SHARE = 0.25
SWEEPS_A_PATTERN = 20  # The warm-up changes the visible steps this often, so that the tuning suits them all.


@dataclass
class Tuning:
    scales: Array | None = None  # as hamiltonian.sizes gives them
    step: float = 0.2
    reach: float = 0.2
    clarity: float = 1.0  # of the least clear state, of late
    ruler: Ruler | None = None
    fewest_leaps: int = hamiltonian.LEAPS


@dataclass(frozen=True)
class Task:
    problem: Problem
    origin: start.Histograms | Array  # or the vector at which an earlier chain stopped
    draws: int
    warmup: int
    visible: Array | None  # (patterns, blocks)
    block: Array | None  # (steps,)


def draw_path(cursor: Cursor, table: Array, rng: np.random.Generator) -> Counts:
    """Draw the states given the parameters, and tally the values of each."""
    counts = cursor.problem.count(recursion.sample_paths(*cursor.recursion_inputs(table), rng=rng)[0])
    cursor.tally(counts)
    return counts


def draw_given_counts(cursor: Cursor, counts: Counts, rng: np.random.Generator, *, by_label: bool = False) -> None:
    """Draw the transitions and point masses. They move together, as the masses can change the order of the means.

    With ``by_label`` the priors go to the states as they are numbered, whatever their means. That is so only at the
    anchor, where any stays are drawn from their normal law.
    """
    problem, point, prior = cursor.problem, cursor.point, cursor.problem.transitions

    def order() -> Array:
        return np.arange(problem.states) if by_label else problem.order(point)

    def log_weight(order: Array) -> float:
        cells = np.ix_(order, order)
        return prior.log_weight(point.log_transition[cells], counts.moves[cells], counts.starts[order])

    def draw_masses() -> None:
        if problem.masses:
            point.log_mass[:] = log_dirichlet(problem.mass_counts(counts) + 1, rng)

    if problem.stays:
        masses = point.log_mass.copy()
        draw_masses()
        if by_label:
            point.raw[:] = problem.stays.drawn(rng)
        elif not problem.allows(point):
            point.log_mass[:] = masses
        return
    if problem.states == 1:
        draw_masses()
        return
    before, weight = point.vector.copy(), log_weight(order())
    draw_masses()
    cells = np.ix_(new := order(), new)
    point.log_transition[cells] = prior.propose(counts.moves[cells], rng)
    if log_weight(new) - weight < log_uniform(rng):
        point.vector[:] = before


def update_knots(
    cursor: Cursor, knot_set: KnotSet, moves: int, rng: np.random.Generator, reach: float = 0.2
) -> knots.Record:
    """The moves of the knots know nothing of the transitions, so a change in the order of the means is judged here."""
    point = cursor.point
    before, order = point.vector.copy(), cursor.problem.order(point)
    record = knots.update(knot_set, moves, rng, reach=reach)
    if (log_ratio := cursor.problem.log_order_ratio(point, order)) < 0 and log_ratio < log_uniform(rng):
        point.vector[:] = before
    return record


def _extra(cursor: Cursor, knot_set: KnotSet) -> float:
    """Return the factor on a set's number of moves, which may depend on the path since the moves leave that alone.

    Few values hardly limit the number of knots, which then walks over its whole prior. A spare state cannot take a
    share of a real one until that walk has come back to a few knots.
    """
    return min(max(FEW_VALUES * cursor.totals.mean() / (knot_set.totals.sum() + 1), 1), MOST_EXTRA)


def sweep(cursor: Cursor, tuning: Tuning, rng: np.random.Generator, gain: float = 0) -> list[float]:
    """Make one of every move, and return all the ``STATISTICS`` but the first."""
    problem = cursor.problem
    counts = draw_path(cursor, cursor.table(), rng)
    if tuning.clarity < hamiltonian.CLEAR or rng.random() < GIVEN_COUNTS_SHARE:
        draw_given_counts(cursor, counts, rng)
    moves = SHARED_MOVES if problem.sets == 1 else OWN_MOVES
    records = [update_knots(cursor, each, int(moves * _extra(cursor, each)), rng, tuning.reach) for each in cursor.sets]
    jumps, jumped, shifts, shifted = map(sum, zip(*(vars(record).values() for record in records), strict=True))

    if tuning.scales is None:
        tuning.scales = hamiltonian.sizes(problem, counts, problem.order(cursor.point))
    leaps = hamiltonian.leaps_for(tuning.clarity, tuning.fewest_leaps)
    acceptance = hamiltonian.move(cursor, tuning.scales, tuning.step, rng, leaps, tuning.ruler)
    if gain:
        moving = MovingKnots(problem, cursor.point, ruler := tuning.ruler or Ruler(), 1)
        tuning.ruler = ruler.learned(moving.places, cursor.gradient()[1][moving.entries])
        tuning.clarity += 0.05 * (hamiltonian.clarity(cursor.probabilities()).min() - tuning.clarity)
        tuning.scales = np.maximum(
            0.98 * tuning.scales, hamiltonian.sizes(problem, counts, problem.order(cursor.point))
        )
        tuning.step = min(max(tuning.step * exp(gain * (acceptance - 0.75)), 0.01), 1)
        tuning.reach = min(max(tuning.reach * exp(gain * (shifted - 0.3 * shifts) / moves), 0.01), 0.5)
    return [acceptance, tuning.step, jumped / max(jumps, 1), shifted / max(shifts, 1)]


def run_chain(task: Task, rng: np.random.Generator, advance: Callable[[int], None]) -> tuple[Array, Array]:
    """Return parameter vectors (draws, size) and ``STATISTICS`` (draws, 5)."""
    problem, tuning = task.problem, Tuning() if task.visible is None else Tuning(fewest_leaps=CUT_LEAPS)

    def seen(pattern: int) -> Problem:
        return problem if task.visible is None else problem.only(task.visible[pattern][task.block])

    if isinstance(task.origin, start.Histograms):
        cursor = start.first_cursor(seen(-1), task.origin, rng)
    else:
        cursor = cursor_for(seen(-1), task.origin)
    for iteration in range(task.warmup):
        if task.visible is not None and (iteration + 1) % SWEEPS_A_PATTERN == 0:
            cursor = cursor.on(seen(int(rng.integers(len(task.visible)))))
        sweep(cursor, tuning, rng, gain=(iteration + 4) ** -0.6)
        advance(1)

    vectors, statistics = np.empty((task.draws, len(cursor.point.vector))), np.empty((task.draws, len(STATISTICS)))
    for draw in range(task.draws):
        if task.visible is not None and draw % SETTLED == 0:
            cursor = cursor.on(seen(draw // SETTLED))
            draw_given_counts(cursor, draw_path(cursor, cursor.table(), rng), rng)
            for _ in range(SETTLING):
                sweep(cursor, tuning, rng)
        statistics[draw, 1:] = sweep(cursor, tuning, rng)
        vectors[draw], statistics[draw, 0] = cursor.point.vector, cursor.log_density()
        advance(1)
    return vectors, statistics


def patterns_needed(draws: int) -> int:
    return -(-draws // SETTLED)


def sample(
    problem: Problem,
    origins: Sequence[start.Histograms | Array],
    *,
    draws: int,
    warmup: int,
    seed: int,
    progress: bool | None,
    visible: Array | None = None,
    block: Array | None = None,
) -> tuple[Array, Array]:
    """Return the results of ``run_chain`` for a chain from each origin.

    For a cut posterior, ``visible`` (chains, patterns_needed, blocks) holds draws of which blocks of steps are
    observed, and ``block`` (steps,) says which block each step is in.
    """
    toolchain.build(PROGRAM)
    tasks = [
        Task(problem, origin, draws, warmup, None if visible is None else visible[number], block)
        for number, origin in enumerate(origins)
    ]
    vectors, statistics = zip(
        *run_chains(run_chain, tasks, seed=seed, steps=warmup + draws, progress=progress), strict=True
    )
    return np.array(vectors), np.array(statistics)
