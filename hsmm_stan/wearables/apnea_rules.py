"""From the amplitudes of the states along sampled paths to apneas and hypopneas."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.wearables.apnea_flow import Flow, covering, long_runs, runs

SIGH_SECONDS = 10  # how soon after a sigh an event must begin to be put down to it
BLIP_SECONDS = 1  # an interruption shorter than this is no breath, and does not end an event
LIKELY = 0.5


@dataclass(frozen=True)
class Rules:
    apnea_drop: float
    hypopnea_drop: float
    min_seconds: float
    sigh_ratio: float


class Events(NamedTuple):
    """Those of one draw. Each field has an entry an event."""

    firsts: Array
    ends: Array
    is_apnea: Array
    after_sigh: Array


def state_amplitudes(values: Array, signal: Array, path: Array) -> Array:
    """For each step (2, steps): the root mean square of all the flow in its state, and that of the state's rhythm.

    The rhythm is the fitted signal about its own mean, which leaves out noise and a steady leak.
    """
    seen = ~np.isnan(values)

    def by_state(terms: Array) -> Array:
        totals = np.bincount(path, np.where(seen, terms, 0))
        return (totals / np.maximum(np.bincount(path, seen), 1))[path]

    squares = np.array([by_state(values**2), by_state((signal - by_state(signal)) ** 2)])
    return np.where(seen, np.sqrt(squares), np.nan)


def find_events(amplitudes: Array, flow: Flow, sighs: Array, rules: Rules) -> Events:
    """An event is a long enough stretch in shallow states, and an apnea if it is still for that long."""
    shortest, most_left = rules.min_seconds * flow.rate - 1e-6, 1 - rules.hypopnea_drop
    shallow = amplitudes[0] <= most_left * flow.normal
    still = shallow & (amplitudes[1] <= (1 - rules.apnea_drop) * flow.normal)
    firsts, ends = runs(~long_runs(~shallow, BLIP_SECONDS * flow.rate))
    real = (ends - firsts >= shortest) & (flow.share_left(firsts, ends) <= most_left)
    firsts, ends = firsts[real], ends[real]
    still_steps = np.r_[0, still.cumsum()]
    is_apnea = still_steps[ends] - still_steps[firsts] >= shortest
    width = max(math.ceil(shortest), 1)
    for number in np.flatnonzero(~is_apnea):  # a state that also holds shallow breaths can hide a plain apnea
        starts = np.arange(firsts[number], ends[number] - width + 1)
        is_apnea[number] = flow.share_left(starts, starts + width).min() <= 1 - rules.apnea_drop

    # The deep breaths that end one event are a recovery, and not a sigh that explains the next.
    reach = SIGH_SECONDS * flow.rate
    earliest = np.maximum(firsts - reach, np.r_[-np.inf, ends[:-1] + reach])
    after_sigh = sighs.searchsorted(firsts, "right") > sighs.searchsorted(earliest)
    return Events(firsts, ends, is_apnea, after_sigh)


def event_probability(draws: list[Events], steps: int) -> Array:
    return sum((covering(draw.firsts, draw.ends, steps) for draw in draws), np.zeros(steps)) / len(draws)


def likely_events(draws: list[Events], probability: Array, flow: Flow) -> pd.DataFrame:
    """A row for each event that at least half of the draws have, with the median of their first and end steps."""
    firsts, ends, is_apnea, after_sigh = map(np.concatenate, zip(*draws, strict=True))
    rows: list[tuple] = []
    for first, end in zip(*runs(probability >= LIKELY), strict=True):
        surest = first + probability[first:end].argmax()
        same = (firsts <= surest) & (surest < ends)
        first, end = (int(np.quantile(edges[same], 0.5, method="lower")) for edges in (firsts, ends))
        if not rows or first >= rows[-1][1]:
            rows.append((first, end, probability[surest], is_apnea[same].sum() / len(draws), after_sigh[same].mean()))
    types = {"first": int, "end": int, "probability": float, "apnea_probability": float, "after_sigh": float}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    table.insert(2, "kind", np.where(table["apnea_probability"] >= table["probability"] / 2, "apnea", "hypopnea"))
    drop = 1 - flow.share_left(table["first"].to_numpy(), table["end"].to_numpy())
    return table.assign(after_sigh=table["after_sigh"] >= LIKELY, drop=drop)
