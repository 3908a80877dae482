"""Distances and directions between fixes, on a plane or on the WGS 84 ellipsoid."""

import numpy as np
from geographiclib.geodesic import Geodesic

from hsmm_stan._types import Array


def legs(origins: Array, ends: Array, lonlat: bool) -> tuple[Array, Array, Array]:
    """From each row of coordinates to its end: the distance, and the heading on leaving and on arriving.

    Headings are in radians, anticlockwise, and missing without movement. On the ellipsoid the distance is in km.
    """
    if lonlat:
        found = np.full((3, len(origins)), np.nan)
        for row in np.flatnonzero(np.isfinite(origins + ends).all(axis=1)):
            line = Geodesic.WGS84.Inverse(*origins[row, ::-1].tolist(), *ends[row, ::-1].tolist())
            found[:, row] = line["s12"] / 1000, -line["azi1"], -line["azi2"]
        distance, headings = found[0], np.radians(found[1:])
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
