"""One chain: its start, a sweep of all the moves, and the record of its draws."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params
from hsmm_stan.models.harmonic.sampler import jumps, proposals
from hsmm_stan.models.harmonic.sampler.problem import Point, Problem
from hsmm_stan.models.harmonic.sampler.regression import Regression, log_densities
from hsmm_stan.models.harmonic.sampler.split_merge import split_or_merge, window
from hsmm_stan.samplers.parallel import Advance

STARTS = ("one", "blocks", "windows")
PILOT_SWEEPS = 40
SEARCHING = (1.0, 0.5)  # the share of sweeps with a split or merge, and of proposals that use the periodogram
WARMING = (0.2, 0.2)
SAMPLING = (0.04, jumps.PERIODOGRAM_SHARE)
GAUSSIAN = (0.2, 0.0)  # with no frequencies to propose, splits and merges are cheap
QUIET_STEPS = 15
MARKS = 2000  # steps whose state is kept with each draw, for relabelling
QUIET_SHARES = (0.6, 0.25)  # Quiet and very quiet stretches have these shares of the spread's upper quartile.


class Sweep(NamedTuple):
    point: Point
    coefficients: Array  # (states, 1 + 2 * max_frequencies)
    signals: Array  # (states, steps)
    moves: Params  # the transition matrix, or the parameters of the dwell and the switching
    chain: recursion.Chain
    table: Array  # (steps, states)


class Run(NamedTuple):
    problem: Problem
    warmup: int
    draws: int
    starts: tuple[str, ...] = STARTS

    @property
    def steps(self) -> int:
        """Return how many sweeps it takes, for a progress bar."""
        return len(self.starts) * PILOT_SWEEPS + self.warmup + self.draws


def sweep(problem: Problem, point: Point, rng: np.random.Generator, effort: tuple[float, float] = SAMPLING) -> Sweep:
    if rng.random() < effort[0]:
        point = split_or_merge(problem, point, rng)
    counts = problem.counts(point.path)
    hierarchy = problem.hierarchy.update(point.hierarchy, counts, rng)
    moves, chain = problem.hierarchy.draw_moves(hierarchy, counts, rng)

    rhythms, waves = [], []
    empty, held = problem.regression(np.empty(0, int)), counts.moves.sum(axis=0) + counts.starts
    for state, rhythm in enumerate(point.rhythms):
        if held[state]:
            regression = Regression(problem.density, np.where(point.path == state, problem.y, np.nan))
            rhythm, wave = regression.refresh(jumps.update_frequencies(regression, rhythm, rng, effort[1]), rng)
        else:
            rhythm = problem.emission.draw(rng)
            wave = empty.wave(rhythm, rng)
        rhythms.append(rhythm)
        waves.append(wave)

    signals = np.array([wave.signal for wave in waves])
    table = log_densities(problem.y, signals, np.array([rhythm.variance for rhythm in rhythms]))
    path = recursion.sample_paths(chain, table, problem.lengths, rng=rng)[0]
    coefficients = np.array([wave.coefficients for wave in waves])
    return Sweep(Point(path, tuple(rhythms), hierarchy), coefficients, signals, moves, chain, table)


def rough_start(problem: Problem, kind: str, rng: np.random.Generator) -> Point:
    """Start with one state for everything, a state for each of some consecutive blocks, or states fitted to random
    windows.
    """
    steps, states, hierarchy = len(problem.y), problem.hierarchy.states, problem.hierarchy.centre()
    if kind == "windows":
        rhythms, waves = zip(
            *(proposals.guess(problem.regression(window(steps, rng))) for _ in range(states)), strict=True
        )
        table = log_densities(problem.y, np.array([w.signal for w in waves]), np.array([r.variance for r in rhythms]))
        chain = recursion.Chain.markov(0.95 * np.eye(states) + 0.05 / states, np.full(states, 1 / states))
        path = recursion.sample_paths(chain, table, problem.lengths, rng=rng)[0]
    elif kind == "blocks":
        path = _blocks(problem.y, states, rng)
    else:
        path = np.zeros(steps, int)
    return Point(path, tuple(proposals.guess(problem.regression(path == k))[0] for k in range(states)), hierarchy)


def _blocks(y: Array, states: int, rng: np.random.Generator) -> Array:
    """Start with blocks of equal length, and where there is room two states for quiet and for very quiet stretches.

    Those are often short, and once every state is in use no split can set them apart.
    """
    blocks = states - 2 if states > 3 else states
    path = (np.arange(len(y)) * blocks / len(y) + rng.random()).astype(int) % blocks
    spread = pd.Series(y).rolling(QUIET_STEPS, center=True, min_periods=2).std().to_numpy()
    for state, share in zip(range(blocks, states), QUIET_SHARES, strict=False):
        path[spread < share * np.quantile(np.nan_to_num(spread), 0.75)] = state
    return path


def _score(problem: Problem, point: Point) -> float:
    """Return roughly the log posterior of the point's path, with each state's parameters integrated out."""
    total = problem.hierarchy.log_density(point.hierarchy, problem.counts(point.path))
    for state in np.unique(point.path):
        regression, rhythm = problem.regression(point.path == state), point.rhythms[state]
        widths = [jumps.walk_scale(regression, rhythm) for _ in rhythm.frequencies]
        widths.append(rhythm.variance * np.sqrt(2 / (regression.count + 2)))
        total += regression.log_density(rhythm) + np.log(np.sqrt(2 * np.pi) * np.array(widths)).sum()
    return total


def start(problem: Problem, kinds: tuple[str, ...], rng: np.random.Generator, advance: Advance) -> Point:
    """Return the best end of short, busy runs of the Markov model from these kinds of rough start."""
    ends, markov = [], problem.markov()
    for kind in kinds:
        point = rough_start(markov, kind, rng)
        for _ in range(PILOT_SWEEPS):
            point = sweep(markov, point, rng, SEARCHING).point
            advance(1)
        ends.append(point)
    best = max(ends, key=lambda point: _score(markov, point))
    return best._replace(hierarchy=problem.hierarchy.adopt(best.hierarchy, best.path, problem.lengths))


def sweeps(run: Run, rng: np.random.Generator, advance: Advance) -> Iterator[Sweep]:
    """Yield the sweeps that follow the warm-up."""
    point = start(run.problem, run.starts, rng, advance)
    effort = SAMPLING if run.problem.emission.max_frequencies else GAUSSIAN
    for number in range(run.warmup + run.draws):
        result = sweep(run.problem, point, rng, WARMING if number < run.warmup else effort)
        point = result.point
        advance(1)
        if number >= run.warmup:
            yield result


def sample(run: Run, rng: np.random.Generator, advance: Advance) -> Params:
    """Return the draws of every state, used or not, each with a leading dimension of draws."""
    problem, states = run.problem, run.problem.hierarchy.states
    observed = np.flatnonzero(~np.isnan(problem.y))
    marks = observed[:: -(-len(observed) // MARKS)]
    record: Params = {}
    for draw, result in enumerate(sweeps(run, rng, advance)):
        path, rhythms, hierarchy = result.point
        padding = (np.nan,) * problem.emission.max_frequencies
        values: dict[str, Any] = {
            "frequency": [(rhythm.frequencies + padding)[: len(padding)] for rhythm in rhythms],
            "coefficients": result.coefficients,
            "variance": [rhythm.variance for rhythm in rhythms],
            **result.moves,
            "start": np.exp(hierarchy.log_weights),
            "steps": np.bincount(path[observed], minlength=states),
            "diversity": hierarchy.diversity,
            "concentration": hierarchy.concentration,
            "stickiness": 1 - hierarchy.looseness,
            "log_likelihood": recursion.log_likelihood(result.chain, result.table, problem.lengths),
            "marks": path[marks].astype(np.int8),
        }
        if not record:
            record = {name: np.empty((run.draws, *np.shape(v)), np.asarray(v).dtype) for name, v in values.items()}
        for name, value in values.items():
            record[name][draw] = value
    return record
