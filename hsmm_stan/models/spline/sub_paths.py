"""Paths through both levels of a conditional model, whose sub-model sees only the steps of one main state."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._types import Array, State
from hsmm_stan.data import Recordings
from hsmm_stan.results import decoding
from hsmm_stan.results.process import Process


def joined(main: Array, within: Array, refined: int, sub_states: int) -> Array:
    """Return a path over all the states, in which the sub-states take the place of the ``refined`` one."""
    return main + (main == refined) * within + (main > refined) * (sub_states - 1)


def over_visible(chain: recursion.Chain, visible: Array, data: Recordings) -> recursion.Chain:
    """Return a Markov chain that stands still at hidden steps, and makes all their moves at the next visible one.

    A best path then sums over the hidden steps. One that also chose their states would let a long gap decide which
    state its two ends are in.
    """
    transition = np.diag(np.exp(chain.log_stay)) + np.exp(chain.log_leave[:, None] + chain.log_switching)
    states, seen = len(transition), np.flatnonzero(visible)
    opens = np.diff(data.recording_of[seen], prepend=-1) > 0
    moves, waits = np.zeros(len(visible), int), np.zeros(len(data.lengths), int)
    moves[seen] = np.where(opens, 0, np.diff(seen, prepend=0))
    waits[data.recording_of[seen[opens]]] = data.position[seen[opens]]
    counts, sets = np.unique(np.r_[moves, waits], return_inverse=True)
    powers = np.array([np.linalg.matrix_power(transition, count) for count in counts.tolist()])
    with np.errstate(divide="ignore"):
        return replace(
            chain,
            log_leave=np.zeros(states),
            log_stay=np.full(states, -np.inf),
            log_start=np.log(np.exp(chain.log_start) @ powers[sets[len(moves) :]]),
            log_switching=np.log(powers),
            switching_set=sets[: len(moves)],
        )


def most_likely(processes: Callable[[int], Iterable[Process]], count: int, visible: Array) -> Array:
    """Return the sub-states of the ``visible`` steps, from so many draws. The other entries mean nothing."""

    def draws(number: int) -> decoding.Draws:
        for process in processes(number):
            process.chain = over_visible(process.chain, visible, process.data)
            yield process, process.log_densities() * visible[:, None]

    return decoding.most_likely_path(draws, count)


def stays(paths: Array, data: Recordings, names: tuple[State, ...]) -> pd.DataFrame:
    """Return the stays of sampled paths (count, steps). A state's mean length is over the paths that visit it."""
    counts, steps = np.zeros((2, len(paths), len(names)))
    for number, path in enumerate(paths):
        first, lengths, _ = decoding.seen_stays(path, data)
        counts[number] = np.bincount(path[first], minlength=len(names))
        steps[number] = np.bincount(path[first], lengths, len(names))
    means = pd.DataFrame(steps / np.where(counts > 0, counts, np.nan)).mean().to_numpy()
    return pd.DataFrame({"stays": counts.mean(axis=0), "mean_steps": means}, pd.Index(names, name="state"))
