"""Fixes that an animal cannot have reached."""

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.movement.geometry import legs

FASTEST = 300.0  # No animal keeps up so many km/h from one fix to the next.
FAR = 10.0  # A move is suspect at this multiple of the speed that nine moves in ten stay below.


def out_of_reach(places: Array, hours: Array, distances: Array, lonlat: bool, limit: float) -> Array:
    """The fixes that lie off the track: too fast a move leads there, and without them there would be no such move."""
    fast = distances / np.diff(hours) > limit
    before, after = np.r_[False, fast], np.r_[fast, False]
    inner = np.flatnonzero(before & after)
    direct = legs(places[inner - 1], places[inner + 1], lonlat)[0] / (hours[inner + 1] - hours[inner - 1])
    off_track = np.zeros(len(places), bool)
    off_track[inner[direct <= limit]] = True
    if len(fast) > 1:
        off_track[[0, -1]] = fast[0] and not fast[1], fast[-1] and not fast[-2]
    return off_track


def suspect_speed(speeds: Array, in_km_an_hour: bool) -> tuple[float, float]:
    """Above which a move out and straight back is suspect, and above which any move is."""
    moving = speeds[speeds > 0]
    fastest = FASTEST if in_km_an_hour else np.inf
    return min(FAR * np.quantile(moving, 0.9) if len(moving) > 4 else np.inf, fastest), fastest
