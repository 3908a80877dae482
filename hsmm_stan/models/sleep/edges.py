"""When a sleep begins and ends, which is not quite when the wrist comes to rest and stirs again.

People lie still before they fall asleep and after they wake, and some seem to doze through an evening that they spend
awake. So each end of a sleep has a law over the epochs near it: a multinomial logit, learned from reported and measured
times. It favours the start of a stillness, and counts against passing over likely sleep or taking in likely waking.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from hsmm_stan import recursion
from hsmm_stan._types import Array

ENDS = ("onset", "offset", "onset_in_bed")
TERMS = ("waking_taken_in", "sleep_taken_in", "just_asleep")
OUTWARD = 60  # An end is sought so many minutes beyond the likely one.
MOST_PASSED = 90  # Inwards it passes at most so many minutes of sleep, lest a broken night shrink to its longest piece.
SETTLING = 10  # This is the half-life, in minutes, of having only just come to rest.
LONGEST_AWAKENING = 60  # minutes


def joined(periods: list[tuple[int, int]], longest: float) -> list[tuple[int, int]]:
    """Return periods of sleep with the awakenings between them bridged, from the longest period outwards.

    Waking of up to ``longest`` is bridged to reach at least as much sleep, and twice as long to reach twice as much.
    So a broken night is one night, but a doze before bed is not its start.
    """
    left = sorted(periods)
    result: list[tuple[int, int]] = []
    while left:
        seed = max(range(len(left)), key=lambda number: left[number][1] - left[number][0])
        ends = {-1: seed, 1: seed}
        for way in ends:
            waking = gained = 0
            for number in range(seed + way, -1 if way < 0 else len(left), way):
                earlier, later = sorted((left[number], left[number - way]))
                waking, gained = waking + later[0] - earlier[1], gained + left[number][1] - left[number][0]
                if waking > 2 * longest or any(earlier[1] <= start < later[0] for start, _ in result):
                    break
                if waking <= max(min(longest, gained), gained / 2):
                    ends[way], waking, gained = number, 0, 0
        result.append((left[ends[-1]][0], left[ends[1]][1]))
        del left[ends[-1] : ends[1] + 1]
    return sorted(result)


def runs(marked: Array) -> list[tuple[int, int]]:
    """Return the start and the end of each run of true values."""
    first, steps = recursion.stays(marked)
    return [(int(start), int(start + length)) for start, length in zip(first, steps, strict=True) if marked[start]]


@dataclass(frozen=True, eq=False)
class Edge:
    """One end of one sleep."""

    end: str
    rows: Array  # These are the epochs at which it may lie, from the outside inwards.
    shares: Array  # This is the probability of a period of sleep in each of them.
    minutes: float  # in an epoch
    outside: int  # So many of the rows lie beyond the likely end.

    def terms(self) -> Array:
        """Return the `TERMS` of each row, (rows, terms). The first two are in hours.

        People leave an evening's doze out of their night, but not a return to sleep in the morning. So the awakenings
        before an offset count as part of the sleep.
        """
        shares = self.shares
        if self.end == "offset":
            shares = np.r_[shares[: self.outside], np.maximum.accumulate(shares[self.outside :])]
        taken_in = [np.cumsum(share[::-1])[::-1] * self.minutes / 60 for share in (1 - shares, shares)]
        before = pd.Series(np.r_[0, shares[:-1]]).ewm(halflife=SETTLING / self.minutes, adjust=False).mean()
        return np.column_stack([*taken_in, 1 - before])

    def _passed(self, numbers: Mapping[str, Any]) -> Array:
        """Return the probability that the end lies at or outside each row."""
        return np.cumsum(softmax(self.terms() @ [numbers[self.end][term] for term in TERMS]))

    def _last_likely(self) -> Array:
        """Return the place of the last row of likely sleep up to each, or -1. An end after that begins sleep anew."""
        return np.maximum.accumulate(np.where(self.shares > 0.5, np.arange(len(self.rows)), -1))

    def probabilities(self, period: Array, numbers: Mapping[str, Any]) -> Array:
        """Return the probability of a period of sleep in the rows, from that before this end was allowed for."""
        passed = self._passed(numbers)
        return period * passed + (1 - period) * (passed - np.r_[0, passed][self._last_likely() + 1])

    def sampled(self, periods: Array, scores: Array, numbers: Mapping[str, Any]) -> Array:
        """Do the same for paths (paths, rows), each with a standard normal score that places its end."""
        places = np.searchsorted(self._passed(numbers), ndtr(scores))[:, None]
        return (np.arange(len(self.rows)) >= places) & (periods | (places > self._last_likely()))


def edges_of(shares: Array, usable: Array, minutes: float, *, in_bed: bool) -> Iterator[Edge]:
    """Yield the ends of each likely sleep of a recording, from the probability of a period of sleep in each epoch.

    Only ``usable`` epochs can hold an end. One that a gap or the recording's limit cuts off is no end, and is left
    there, unless the recording is one night ``in_bed``. Such a night has only onsets, with a law of their own.
    """
    sleeps = joined(runs((shares > 0.5) & usable), LONGEST_AWAKENING / minutes)
    for number, (start, stop) in enumerate(sleeps):
        half, outward = (stop - start) // 2, round(OUTWARD / minutes)
        first, last = (
            min(half, int(np.searchsorted(np.cumsum(shares[start:stop][::way]), MOST_PASSED / minutes)))
            for way in (1, -1)
        )
        earliest = max(start - outward, (sleeps[number - 1][1] + start + 1) // 2 if number else 0)
        latest = min(stop + outward, (stop + sleeps[number + 1][0]) // 2 if number + 1 < len(sleeps) else len(shares))
        both = np.arange(earliest, start + first), np.arange(stop - last, latest)[::-1]
        names = ENDS[2:] if in_bed else ENDS[:2]
        for end, rows, outside in zip(names, both, (start - 1, stop), strict=False):
            if half and (usable[outside] if 0 <= outside < len(shares) else in_bed):
                kept = rows[usable[rows]]
                yield Edge(end, kept, shares[kept], minutes, int(np.sum((kept < start) | (kept >= stop))))


def with_sampled_edges(
    periods: Array, edges: Sequence[Edge], numbers: Mapping[str, Any], rng: np.random.Generator
) -> Array:
    """Return paths (paths, epochs) with their ends drawn. One who lies awake long on one night tends to on others."""
    periods, habits = periods.copy(), dict(zip(ENDS, rng.normal(size=(len(ENDS), len(periods))), strict=True))
    for edge in edges:
        share = numbers[edge.end]["between_people"]
        scores = np.sqrt(share) * habits[edge.end] + np.sqrt(1 - share) * rng.normal(size=len(periods))
        periods[:, edge.rows] = edge.sampled(periods[:, edge.rows], scores, numbers)
    return periods
