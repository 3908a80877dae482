"""The states behind the data, averaged over posterior draws."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hsmm_stan import recursion
from hsmm_stan._types import Array, State
from hsmm_stan.data import Recordings
from hsmm_stan.data.observation_times import after
from hsmm_stan.results.process import Process

Draws = Iterable[tuple[Process, Array]]  # each with its log densities, known labels applied
CANDIDATES = 12  # The best paths of so many draws compete to be the likeliest of all.
SHORT_GAP, SHORT_GAP_SHARE = 2, 0.25  # A whole stay seldom hides in so many steps, or in this share of a mean stay.


def probabilities(draws: Draws, algorithm: Callable[..., Array] = recursion.smooth) -> Array:
    """Return the mean of ``recursion.smooth`` or ``recursion.filtered``, (steps, states)."""
    total, count = np.zeros(()), 0
    for process, table in draws:
        total, count = total + algorithm(process.chain, table, process.data.lengths), count + 1
    return total / count


def most_likely_path(draws: Callable[[int], Draws], count: int) -> Array:
    """For each recording, choose the best path of some draw whose probability is highest on average.

    The best path of the posterior mixture has no recursion of its own, and plugging in mean parameters can give a
    path that no draw favours.
    """
    candidates = []
    for process, table in draws(min(count, CANDIDATES)):
        data = process.data
        candidates.append(recursion.best_path(process.chain, table, data.lengths))
    paths = np.array(list({path.tobytes(): path for path in candidates}.values()))
    if len(paths) == 1:
        return paths[0]

    def log_densities(process: Process, table: Array) -> Array:
        if len(data.indexes) == 1:
            return np.array([recursion.log_likelihood(process.chain, table)])
        return np.add.reduceat(recursion.filter_forward(process.chain, table, data.lengths)[1], data.firsts)

    scores = [
        [log_densities(process, recursion.with_labels(table, path)) for path in paths] - log_densities(process, table)
        for process, table in draws(min(count, 2 * CANDIDATES))
    ]
    winners = logsumexp(np.array(scores), axis=0).argmax(axis=0)
    return paths[winners[data.recording_of], np.arange(len(data))]


def sampled_paths(draws: Draws, count: int, available: int, rng: np.random.Generator) -> Array:
    """Draw ``count`` paths (count, steps), shared evenly among the ``available`` draws."""
    shares = np.diff(np.linspace(0, count, available + 1).round().astype(int))
    return np.concatenate(
        [
            recursion.sample_paths(process.chain, table, process.data.lengths, rng=rng, count=share)
            for (process, table), share in zip(draws, shares, strict=True)
        ]
    )


def named(path: Array, states: tuple[State, ...]) -> Array:
    return np.array(states, dtype=int if all(isinstance(state, int) for state in states) else object)[path]


def state_table(path: Array, shares: Array, states: tuple[State, ...]) -> pd.DataFrame:
    table = pd.DataFrame(shares, columns=list(states))
    table.insert(0, "state", named(path, states))
    return table


def long_gaps(path: Array, data: Recordings) -> Array:
    """Say whether each step lies in a long gap, where a path is only the model's imagination.

    A gap is long if it lies at an end of a recording, or lasts over two steps and over a quarter of the mean stay of a
    state beside it.
    """
    informed, hidden = data.informed, np.zeros(len(path), bool)
    begins_recording = np.r_[data.position == 0, True]
    if informed.any() and not informed.all():
        first, _ = recursion.stays(path, data.lengths)
        seen = np.add.reduceat(informed.astype(int), first)
        typical = np.bincount(path[first], seen) / np.maximum(np.bincount(path[first], seen > 0), 1)
        first, steps = recursion.stays(informed, data.lengths)
        beside = np.minimum(typical[path[first - 1]], typical[path[(first + steps) % len(path)]])
        long = (
            (steps > np.maximum(SHORT_GAP, SHORT_GAP_SHARE * beside))
            | begins_recording[first]
            | begins_recording[first + steps]
        )
        hidden = np.repeat(long & ~informed[first], steps)
    return hidden


def seen_stays(path: Array, data: Recordings) -> tuple[Array, Array, Array]:
    """Return the first step and length of each stay of a path outside long gaps, and whether a gap or an end cuts it
    short.
    """
    hidden = long_gaps(path, data)
    first, steps = recursion.stays(np.where(hidden, -1, path), data.lengths)
    edge = np.r_[data.position == 0, True] | np.r_[False, hidden] | np.r_[hidden, False]
    kept = ~hidden[first]
    return first[kept], steps[kept], (edge[first] | edge[first + steps])[kept]


def bouts(path: Array, data: Recordings, states: tuple[State, ...]) -> pd.DataFrame:
    """Return a row for each seen stay. It covers [start, end) on a time index, and [start, end] on any other."""
    first, steps, censored = seen_stays(path, data)
    last, times, recording = first + steps - 1, data.times, data.recording_of[first]
    timed = data.step is not None and times.dtype.kind in "mM"
    table = pd.DataFrame(
        {
            "state": named(path[first], states),
            "start": times[first],
            "end": times[last] + data.step if timed else times[last],
            "duration": steps * data.step if timed else steps,
            "steps": steps,
            "censored": censored,
        }
    )
    if data.continuous:
        halves = np.r_[data.gaps, 0] / 2
        table["start"], table["end"] = after(times[first], -halves[first]), after(times[last], halves[last + 1])
        table["duration"] = table["end"] - table["start"]
    if data.names is not None:
        table.insert(0, "recording", named(recording, data.names))
    return table
