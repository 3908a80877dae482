"""From the amplitudes of the states along sampled paths to apneas and hypopneas."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.wearables.apnea_flow import ENVELOPE_SECONDS, Flow
from hsmm_stan.wearables.bouts import covering, long_runs, runs

SIGH_SECONDS = 10  # how soon after a sigh an event must begin to be put down to it
BLIP_SECONDS = 1  # an interruption shorter than this is no breath, and does not end an event
LIKELY = 0.5
PAUSE_DROP = 0.9  # in a stretch's root mean square, which leaves no room in it for part of a normal breath
CLEAR_DROP = 0.5  # in the breaths' excursions: by the AASM's criteria of 1999, a hypopnea with no other evidence
STABLE_SECONDS = 120  # before an event, over which those criteria judge the breathing
STANDS_OUT = 3  # times the scatter of that breathing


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
    """For each step (2, steps), return the root mean square of all the flow in its state, and that of the state's
    rhythm.

    The rhythm is the fitted signal about its own mean, which leaves out noise and a steady leak.
    """
    seen = ~np.isnan(values)

    def by_state(terms: Array) -> Array:
        totals = np.bincount(path, np.where(seen, terms, 0))
        return (totals / np.maximum(np.bincount(path, seen), 1))[path]

    squares = np.array([by_state(values**2), by_state((signal - by_state(signal)) ** 2)])
    return np.where(seen, np.sqrt(squares), np.nan)


def find_events(amplitudes: Array, flow: Flow, sighs: Array, rules: Rules) -> Events:
    """An event is a long enough stretch in shallow states, and an apnea if it is still for that long.

    Any other must also be borne out by the height of its breaths.
    """
    shortest, most_left = rules.min_seconds * flow.rate - 1e-6, 1 - rules.hypopnea_drop
    shallow = amplitudes[0] <= most_left * flow.normal
    still = shallow & (amplitudes[1] <= (1 - rules.apnea_drop) * flow.normal)
    # States can hide a plain apnea: one may also hold shallow breaths, or its neighbours may take its first second.
    width = max(math.ceil(shortest), 1)
    left = _shares_left(flow, width)
    pauses = np.flatnonzero(left <= 1 - max(rules.apnea_drop, PAUSE_DROP))
    paused = covering(pauses, pauses + width, len(shallow))
    firsts, ends = runs(~long_runs(~(shallow | paused), BLIP_SECONDS * flow.rate))
    real = (ends - firsts >= shortest) & (flow.share_left(firsts, ends) <= most_left)
    firsts, ends = firsts[real], ends[real]
    is_apnea = _sums(still, firsts, ends) >= shortest
    is_apnea |= _sums(left <= 1 - rules.apnea_drop, firsts, ends - width + 1) > 0

    # The deep breaths that end one event are a recovery, and not a sigh that explains the next.
    reach = SIGH_SECONDS * flow.rate
    earliest = np.maximum(firsts - reach, np.r_[-np.inf, ends[:-1] + reach])
    after_sigh = sighs.searchsorted(firsts, "right") > sighs.searchsorted(earliest)
    events = Events(firsts, ends, is_apnea, after_sigh)
    kept = is_apnea | _borne_out(events, flow, sighs, rules)
    return Events(*(field[kept] for field in events))


def _sums(terms: Array, firsts: Array, ends: Array) -> Array:
    totals = np.r_[0, terms.cumsum()]
    return totals[ends] - totals[firsts]


def _shares_left(flow: Flow, width: int) -> Array:
    """Return ``share_left`` of every stretch of this many steps, by its first; NaN if it has a missing value."""
    firsts = np.arange(len(flow.values) - width + 1)
    whole = _sums(np.isnan(flow.values + flow.normal), firsts, firsts + width) == 0
    return np.where(whole, flow.share_left(firsts, firsts + width), np.nan)


def _borne_out(events: Events, flow: Flow, sighs: Array, rules: Rules) -> Array:
    """Say whether the breaths themselves, from trough to peak, make each event a hypopnea.

    The clinic counts a drop of less than half only with an arousal or a fall in oxygen, since restless breathing is
    full of such dips. Airflow shows neither, so here it must end in a deep breath, as at an arousal, or stand out
    from stable breathing.
    """
    firsts, ends, _, after_sigh = events
    excursions = flow.excursions(rules.min_seconds)
    drops = 1 - np.array([np.fmin.reduce(excursions[first:end]) for first, end in zip(firsts, ends, strict=True)])
    recovers = sighs.searchsorted(ends + SIGH_SECONDS * flow.rate) > sighs.searchsorted(ends)
    stands_out = drops >= STANDS_OUT * _scatter_before(firsts, ends, flow)
    return (drops >= rules.hypopnea_drop) & ((drops >= CLEAR_DROP) | (~after_sigh & (recovers | stands_out)))


def _scatter_before(firsts: Array, ends: Array, flow: Flow) -> Array:
    """Return how far the excursions stray from normal before each event, outside events, as a root mean square."""
    strays = flow.excursions(ENVELOPE_SECONDS) - 1
    usable = ~np.isnan(strays) & ~covering(firsts, ends, len(strays))
    since = np.maximum(firsts - round(STABLE_SECONDS * flow.rate), 0)
    squares, steps = (_sums(terms, since, firsts) for terms in (np.where(usable, strays**2, 0), usable))
    return np.where(steps > 0, np.sqrt(squares / np.maximum(steps, 1)), np.inf)


def event_probability(draws: list[Events], steps: int) -> Array:
    return sum((covering(draw.firsts, draw.ends, steps) for draw in draws), np.zeros(steps)) / len(draws)


def likely_events(draws: list[Events], probability: Array, flow: Flow) -> pd.DataFrame:
    """Return a row for each event that at least half of the draws have, with the median of their first and
    end steps.
    """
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
