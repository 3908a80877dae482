"""Distances and directions between fixes, on a plane or on the WGS 84 ellipsoid."""

import numpy as np

from hsmm_stan._types import Array


def legs(origins: Array, ends: Array, lonlat: bool) -> tuple[Array, Array, Array]:
    """From each row of coordinates to its end: the distance, and the heading on leaving and on arriving.

    Headings are in radians, anticlockwise, and missing without movement. On the ellipsoid the distance is in km.
    """
    if lonlat:
        from pyproj import Geod  # Only tracks on the globe need it, so the package does not wait for its import.

        lon1, lat1, lon2, lat2 = np.hstack([origins, ends]).T.tolist()
        *azimuths, metres = Geod(ellps="WGS84").inv(lon1, lat1, lon2, lat2, return_back_azimuth=False)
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
