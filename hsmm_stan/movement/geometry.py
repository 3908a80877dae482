"""Distances and directions between fixes, on a plane or on the WGS 84 ellipsoid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmm_stan._types import Array


def _globe() -> Any:
    from pyproj import Geod  # Only tracks on the globe need it, so the package does not wait for its import.

    return Geod(ellps="WGS84")


def legs(origins: Array, ends: Array, lonlat: bool) -> tuple[Array, Array, Array]:
    """From each row of coordinates to its end: the distance, and the heading on leaving and on arriving.

    Headings are in radians, anticlockwise, and missing without movement. On the ellipsoid the distance is in km.
    """
    if lonlat:
        lon1, lat1, lon2, lat2 = np.hstack([origins, ends]).T.tolist()
        *azimuths, metres = _globe().inv(lon1, lat1, lon2, lat2, return_back_azimuth=False)
        distance, headings = np.array(metres) / 1000, -np.radians(azimuths)
    else:
        move = (ends - origins) @ [1, 1j]
        distance, headings = np.abs(move), np.tile(np.angle(move), (2, 1))
    leaving, arriving = np.where(distance > 0, headings, np.nan)
    return distance, leaving, arriving


def steps_and_turns(places: Array, lonlat: bool) -> tuple[Array, Array]:
    """At each fix, the distance to the next, and the angle turned there: positive to the left, in (-pi, pi]."""
    distance, leaving, arriving = legs(places[:-1], places[1:], lonlat)
    turns = np.pi - (np.pi - (leaving[1:] - arriving[:-1])) % (2 * np.pi)
    return np.r_[distance, np.nan], np.r_[np.nan, turns, np.nan][: len(places)]


@dataclass(frozen=True, eq=False)
class Plane:
    """Fixes as complex numbers, with the first at zero.

    The globe is rolled along the track, which keeps the length of every leg and the turn between two of them. So no
    projection has to suit the whole track, and the date line and the poles need no care.
    """

    fixes: Array  # their coordinates
    points: Array
    norths: Array  # the direction of north at each, of length 1
    lonlat: bool

    @classmethod
    def of(cls, places: Array, lonlat: bool) -> "Plane":
        if not lonlat:
            return cls(places, (places - places[0]) @ [1, 1j], np.full(len(places), 1j), lonlat)
        distance, leaving, arriving = np.nan_to_num(legs(places[:-1], places[1:], lonlat))
        norths = 1j * np.exp(1j * np.cumsum(np.r_[0, leaving - arriving]))
        return cls(places, np.cumsum(np.r_[0, distance * norths[:-1] * np.exp(1j * leaving)]), norths, lonlat)

    def places(self, points: Array, near: Array) -> Array:
        """The coordinates of other points, each by its offset from the fix that it is ``near``."""
        offsets, fixes = points - self.points[near], self.fixes[near]
        if not self.lonlat:
            return fixes + np.column_stack([offsets.real, offsets.imag])
        azimuths, metres = -np.angle(offsets / self.norths[near], deg=True), 1000 * np.abs(offsets)
        longitude, latitude, _ = _globe().fwd(*fixes.T.tolist(), azimuths.tolist(), metres.tolist())
        from_zero = (self.fixes[:, 0] > 180).any()  # Some tables count longitude from 0 to 360.
        return np.column_stack([np.mod(longitude, 360) if from_zero else longitude, latitude])
