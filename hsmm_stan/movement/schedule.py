"""Placing fixes on a grid of equal steps. Times are whole nanoseconds, in order and distinct."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data.time_axis import JITTER
from hsmm_stan.io.times.dates import SECOND
from hsmm_stan.io.times.spacing import find_phase, find_step

_ROUND = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800]) * SECOND
_ROUND = np.r_[_ROUND, np.array([1, 2, 3, 4, 6, 8, 12, 24, 48, 168]) * 3600 * SECOND]


def _gaps(tracks: Sequence[Array]) -> Array:
    return np.concatenate([np.diff(times) for times in tracks])


def usual_interval(tracks: Sequence[Array]) -> int | None:
    """The time between most successive fixes of each track, if there is one."""
    gaps = _gaps(tracks)
    near = gaps[np.abs(gaps / np.median(gaps) - 1) < 2 * JITTER]
    if not len(near):
        return None
    found = find_step(np.cumsum(np.r_[0, near]))
    closest = int(_ROUND[np.abs(_ROUND / near.mean() - 1).argmin()])
    # Jitter cancels from one gap to the next, so the mean tells a round schedule from one that drifts.
    exact = np.mean(near == found) > 0.5
    interval = found if exact or abs(closest - near.mean()) > 3 * near.std() / np.sqrt(len(near)) else closest
    interval = interval if abs(interval / near.mean() - 1) < 0.1 else int(near.mean())
    multiples = gaps / interval
    on_time = np.abs(multiples - np.maximum(np.round(multiples), 1)) <= 1.5 * JITTER
    return interval if on_time.mean() >= 0.8 and len(near) >= len(gaps) / 2 else None


def serving_interval(tracks: Sequence[Array], least: int = 0) -> int:
    """A round interval at which nearly every step would have a fix."""
    gaps = _gaps(tracks)
    longer = float(np.quantile(gaps, 0.85, method="lower"))
    fits = _ROUND[_ROUND >= max(0.95 * longer, least)]  # noqa: SIM300
    return int(fits[0]) if len(fits) else int(longer)


def _phase(times: Array, interval: int) -> int:
    """Where within an interval the fixes are due: the roundest time that their jitter allows."""
    phase = find_phase(times, interval)
    jitter = np.abs((times - phase + interval // 2) % interval - interval // 2).mean()
    rounded = (round(phase / unit) * int(unit) for unit in _ROUND[::-1] if not interval % unit)
    return next((own for own in rounded if abs(own - phase) <= jitter), phase)


def place(times: Array, interval: int) -> tuple[Array, Array, int]:
    """The fixes that are kept, the step of each, and the time of step 0.

    A fix follows the one before only if it comes about an interval later. Of several, the most punctual is kept.
    """
    first = _phase(times[: bisect_right(times, times[0] + 20 * interval)], interval)
    origin = first + round((int(times[0]) - first) / interval) * interval
    places = ((times - origin) / interval).tolist()
    if len(times) > 2 and np.median(np.diff(places)) < 0.6:  # Thinned fixes begin at the first.
        origin, places = int(times[0]), ((times - times[0]) / interval).tolist()
    kept, steps = [0], [0]
    while True:
        low, high = (bisect_left(places, places[kept[-1]] + 1 + side * (2 * JITTER + 1e-9)) for side in (-1, 1))
        due = steps[-1] + 1
        after = bisect_left(places, due, low, high)
        near = [row for row in (after - 1, after) if low <= row < high and abs(places[row] - due) <= 1]
        if near:
            row, step = min(near, key=lambda own: abs(places[own] - due)), due
        elif (row := max(high, bisect_left(places, due + 0.5))) < len(places):
            step = max(round(places[row]), due + 1)
        else:
            return np.array(kept), np.array(steps), origin
        kept.append(row)
        steps.append(step)
