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
# A schedule must explain this share of the gaps, and an interval for thinning must span about as many.
_MOST_GAPS = 0.8
_SPANNED_GAPS = 0.85
_HELD = 0.6  # So many intervals hold a fix if there is one to each on average, at random times.
_FEWEST_GAPS = 5  # Fewer gaps than this may all be doubled by failed fixes, and so do not show a track's schedule.
_SAME_LENGTH = 0.03  # Steps that differ in time by less than this share differ far less than they scatter in distance.
_NEARLY = 0.1  # An interval within this share of a schedule still finds most of its fixes.
_STANDARD_ERRORS = 3  # A mean gap so far from an interval is not explained by jitter.
_MOST_MULTIPLES = 6  # An interval of more steps of the slowest schedule would leave too few fixes.
_OPENING_STEPS = 20  # The phase is taken from so many first steps, since a schedule may drift later.
_BEYOND_JITTER = 2 * JITTER  # The gap between two fixes has the jitter of both.


def _gaps(tracks: Sequence[Array]) -> Array:
    return np.concatenate([np.diff(times) for times in tracks])


def _single_gaps(gaps: Array) -> Array:
    """The gaps that are about as long as the median one, and so hide no failed fix."""
    return gaps[np.abs(gaps / np.median(gaps) - 1) < _BEYOND_JITTER]


def _within_jitter(gaps: Array, interval: float) -> bool:
    return bool(abs(interval - gaps.mean()) <= _STANDARD_ERRORS * gaps.std() / np.sqrt(len(gaps)))


def lasts_otherwise(gaps: Array, interval: float) -> bool:
    """Whether these times between fixes differ from the interval by enough to matter, and by more than chance."""
    if len(gaps) < _FEWEST_GAPS:
        return False
    return bool(abs(gaps.mean() / interval - 1) > _SAME_LENGTH) and not _within_jitter(gaps, interval)


def _pooled_interval(tracks: Sequence[Array]) -> int | None:
    gaps = _gaps(tracks)
    if not len(near := _single_gaps(gaps)):
        return None
    measured = find_step(np.cumsum(np.r_[0, near]))
    closest = int(_ROUND[np.abs(_ROUND / near.mean() - 1).argmin()])
    # Jitter cancels from one gap to the next, so the mean tells a round schedule from one that drifts.
    exact = np.mean(near == measured) > 0.5
    interval = measured if exact or not _within_jitter(near, closest) else closest
    interval = interval if abs(interval / near.mean() - 1) < _NEARLY else int(near.mean())
    multiples = gaps / interval
    on_time = np.abs(multiples - np.maximum(np.round(multiples), 1)) <= 1.5 * JITTER
    return interval if on_time.mean() >= _MOST_GAPS and len(near) >= len(gaps) / 2 else None


def differing_schedules(tracks: Sequence[Array]) -> dict[int, list[int]]:
    """If the tracks keep several schedules, the positions of those that keep each. Otherwise it is empty."""
    keepers: dict[int, list[int]] = {}
    for position in sorted(range(len(tracks)), key=lambda position: -len(tracks[position])):
        times = tracks[position]
        if len(tracks) > 1 and len(times) > _FEWEST_GAPS and (interval := _pooled_interval([times])) is not None:
            near = _single_gaps(np.diff(times))
            shared = (other for other in keepers if not lasts_otherwise(near, other))
            keepers.setdefault(next(shared, interval), []).append(position)
    return {interval: sorted(keepers[interval]) for interval in sorted(keepers)} if len(keepers) > 1 else {}


def usual_interval(tracks: Sequence[Array]) -> int | None:
    """The time between most successive fixes of each track, if there is one that they share."""
    return None if differing_schedules(tracks) else _pooled_interval(tracks)


def serving_interval(tracks: Sequence[Array], least: int = 0) -> int:
    """An interval at which nearly every step of every track would have a fix. It is a round one where that serves."""
    if len(schedules := np.array(list(differing_schedules(tracks)))):
        for interval in schedules.max() * np.arange(1, _MOST_MULTIPLES + 1):
            spare = np.abs(interval - schedules * np.round(interval / schedules))
            if interval >= least and (spare <= _NEARLY * schedules).all():
                return int(interval)
    longer = float(np.quantile(_gaps(tracks), _SPANNED_GAPS, method="lower"))
    fits = _ROUND[_ROUND >= max((1 - _NEARLY / 2) * longer, least)]  # noqa: SIM300
    return int(fits[0]) if len(fits) else int(longer)


def _phase(times: Array, interval: int) -> int:
    """Where within an interval the fixes are due: the roundest time that their jitter allows."""
    phase = find_phase(times, interval)
    jitter = np.abs((times - phase + interval // 2) % interval - interval // 2).mean()
    rounded = (round(phase / unit) * int(unit) for unit in _ROUND[::-1] if not interval % unit)
    return next((due for due in rounded if abs(due - phase) <= jitter), phase)


def kept_phase(times: Array, interval: int) -> int:
    """Where within an interval the fixes are due, or 0, which gives round times, if they keep to no such schedule."""
    phase = _phase(times, interval) if len(times) else 0
    on_time = np.abs((times - phase + interval // 2) % interval - interval // 2) <= JITTER * interval
    return phase if on_time.sum() >= _MOST_GAPS * len(times) else 0


def filled_interval(tracks: Sequence[Array], longest: float) -> int:
    """The shortest round interval that mostly holds a fix, if gaps of over ``longest`` intervals are not filled in."""
    gaps = _gaps(tracks)
    for interval in _ROUND[_ROUND >= (1 - _NEARLY) * np.median(gaps)]:  # noqa: SIM300
        filled = gaps[gaps <= longest * interval]
        if len(filled) >= _SPANNED_GAPS * len(gaps) and np.minimum(filled, interval).sum() >= _HELD * filled.sum():
            return int(interval)
    return int(np.quantile(gaps, _SPANNED_GAPS))


def place(times: Array, interval: int) -> tuple[Array, Array, int]:
    """The fixes that are kept, the step of each, and the time of step 0.

    A fix follows the one before only if it comes about an interval later. Of several, the most punctual is kept.
    """
    first = _phase(times[: bisect_right(times, times[0] + _OPENING_STEPS * interval)], interval)
    origin = first + round((int(times[0]) - first) / interval) * interval
    exact = (times - origin) / interval
    if len(times) > 2 and np.median(np.diff(exact)) < 1 - _BEYOND_JITTER:  # Thinned fixes begin at the first.
        origin, exact = int(times[0]), (times - times[0]) / interval
    nearest = np.rint(exact)
    if (np.diff(nearest) > 0).all() and np.abs(exact - nearest).max() < JITTER:
        return np.arange(len(times)), nearest.astype(int), origin  # The loop below would keep every fix too.
    places = exact.tolist()
    kept, steps = [0], [0]
    while True:
        low = bisect_left(places, places[kept[-1]] + 1 - _BEYOND_JITTER - 1e-9, kept[-1])
        high = bisect_left(places, places[kept[-1]] + 1 + _BEYOND_JITTER + 1e-9, low)
        due = steps[-1] + 1
        after = bisect_left(places, due, low, high)
        near = [row for row in (after - 1, after) if low <= row < high and abs(places[row] - due) <= 1]
        if near:
            row, step = min(near, key=lambda row: abs(places[row] - due)), due
        elif (row := max(high, bisect_left(places, due + 0.5))) < len(places):
            step = max(round(places[row]), due + 1)
        else:
            return np.array(kept), np.array(steps), origin
        kept.append(row)
        steps.append(step)
