"""The parts of a track between long gaps, each on a plane and with the rows that are to be imputed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from hsmm_stan._types import Array
from hsmm_stan.data.time_axis import JITTER
from hsmm_stan.movement import geometry, schedule
from hsmm_stan.movement.accuracy import Accuracy
from hsmm_stan.movement.builder import Builder, to_blame
from hsmm_stan.movement.fixes import Fixes
from hsmm_stan.movement.speeds import FAR
from hsmm_stan.movement.walk import TICKS

ALLOWANCE = 3.0  # So many sds of its two fixes' errors are taken off a move before its speed is judged.
PUNCTUAL = 0.05  # A fix within this share of an interval of a row is that row's, and so tells how far it strayed.
NEIGHBOURS = 9  # The median of so many fixes stays on the track even if four of them are wild.


@dataclass(frozen=True, eq=False)
class Stretch:
    fixes: Fixes
    origin: int  # This is the time of the last point of the grid that is not after the first fix.
    size: int
    lonlat: bool

    @cached_property
    def times(self) -> Array:
        """Of the fixes, in intervals from the origin."""
        return (self.fixes.times - self.origin) / self.size

    @cached_property
    def ticks(self) -> Array:
        """The same times as the walk takes them."""
        due = np.rint(self.times)
        return np.rint(TICKS * np.where(np.abs(self.times - due) <= PUNCTUAL, due, self.times)).astype(int)

    @cached_property
    def slots(self) -> Array:
        """The points of the grid that get a row. None lies further beyond the fixes than their jitter might."""
        return np.arange(np.ceil(self.times[0] - JITTER), np.floor(self.times[-1] + JITTER) + 1).astype(int)

    @cached_property
    def nearest(self) -> Array:
        """The fix that is nearest in time to each row."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, self.slots)

    @cached_property
    def plane(self) -> geometry.Plane:
        return geometry.Plane.of(self.fixes.places, self.lonlat)

    def moves(self) -> Array:
        """Roughly how far the animal goes in an interval, from each fix to the first that is about that much later."""
        later = np.searchsorted(self.times, self.times + 1 - 2 * JITTER)
        earlier = np.flatnonzero(later < len(later))
        distances = np.abs(self.plane.points[later[earlier]] - self.plane.points[earlier])
        return distances / np.sqrt(self.times[later[earlier]] - self.times[earlier])

    def suspect(self, errors: Array) -> Array:
        """Whether each fix lies far from its neighbours, beside its own error and the usual distance between fixes."""
        points = self.plane.points
        x, y = (median_filter(axis, NEIGHBOURS, mode="mirror") for axis in (points.real, points.imag))
        return np.abs(points - x - 1j * y) > FAR * (errors[self.fixes.rows] + np.median(np.abs(np.diff(points))))

    def places(self, points: Array, errors: Array) -> Array:
        """The rows' coordinates, from their points on the plane. An exact fix at a row's time is kept as it is."""
        places, nearest = self.plane.places(points, self.nearest), self.fixes.take(self.nearest)
        exact = (errors[nearest.rows] == 0) & (self.times[self.nearest] == self.slots)
        return np.where(exact[:, None], nearest.places, places)

    def covariates(self, table: pd.DataFrame) -> pd.DataFrame:
        """Fractions are interpolated in time. All else may be codes, and so is taken from the nearest fix."""
        frame = table.iloc[self.fixes.rows[self.nearest]].reset_index(drop=True)
        for name, column in table.iloc[self.fixes.rows].select_dtypes("floating").items():
            if (table[name].dropna() % 1 != 0).any():
                values = column.to_numpy(dtype=float, na_value=np.nan)
                # A leap over most of the range may be a clock or a bearing that has come round, by the other way.
                leaps = np.r_[False, np.abs(np.diff(values)) > (table[name].max() - table[name].min()) / 2, False]
                between = np.interp(self.slots, self.times, values)
                unsure = np.isnan(between) | leaps[np.searchsorted(self.times, self.slots)]
                frame[name] = np.where(unsure, frame[name].astype(float), between)
        return frame


def stretches_of(fixes: Fixes, accuracy: Accuracy, builder: Builder) -> Iterator[Stretch]:
    """Cut one subject's fixes at long gaps and at impossible moves, and add what was done to the builder's remarks."""
    remarks, size, count = builder.remarks, builder.size, 0
    if len(fixes.rows) > 1:
        wrong, fast = _too_fast(fixes, accuracy, builder)
        reported = to_blame(wrong, fast)
        if builder.limit is None:  # The walk itself passes over a wild fix from Argos.
            remarks.fast += fixes.rows[reported & (accuracy.kinds[fixes.rows] < 0)].tolist()
            fast[:] = False
        else:
            remarks.fast += fixes.rows[reported].tolist()
            fixes = fixes.take(~wrong)
            fast = _too_fast(fixes, accuracy, builder)[1]
        phase = schedule.kept_phase(fixes.times, size)
        cuts = np.flatnonzero(fast | (np.diff(fixes.times) / size > builder.longest + JITTER)) + 1
        for part in np.split(np.arange(len(fixes.rows)), cuts) if len(fixes.rows) else ():
            first = int(fixes.times[part[0]])
            stretch = Stretch(fixes.take(part), first - (first - phase) % size, size, builder.lonlat)
            if len(stretch.slots) > 1:
                count += 1
                yield stretch
            elif len(cuts):
                remarks.alone += len(part)
    if count != 1:
        (remarks.split if count else remarks.stepless).append(fixes.name)


def _too_fast(fixes: Fixes, accuracy: Accuracy, builder: Builder) -> tuple[Array, Array]:
    if len(fixes.rows) < 2:
        return np.zeros(len(fixes.rows), bool), np.zeros(0, bool)
    distances, sds = geometry.legs(fixes.places[:-1], fixes.places[1:], builder.lonlat)[0], accuracy.major[fixes.rows]
    return builder.too_fast(fixes, np.maximum(distances - ALLOWANCE * np.hypot(sds[:-1], sds[1:]), 0))
