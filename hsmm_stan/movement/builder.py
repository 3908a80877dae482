"""From a subject's fixes to its tracks on a grid of equal steps."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import MOST_STEPS
from hsmm_stan._types import Array
from hsmm_stan.errors import DataError
from hsmm_stan.io.names import listed
from hsmm_stan.io.recording import Notes, spell
from hsmm_stan.io.times.dates import SECOND
from hsmm_stan.movement import geometry, schedule, speeds
from hsmm_stan.movement.fixes import Fixes, counted_fixes

IMPUTE = "movement.impute draws regular tracks from fixes at any times."
_MANY_UNUSED = 0.1  # A smaller share of fixes between the steps is not worth imputing for.
_FARTHEST_LAG = 0.5  # A fix that is more of a step from its row's time is nearer to the time of another row.
_LEAST_IN_STEPS = 0.75  # Even if half of all fixes fail at random, this share of the rest have a neighbour.
_OF_OTHERS = (0.4, 0.7)  # Two or three animals taken for one leave a share of unused fixes in this range.


def spell_interval(length: float, dated: bool) -> str:
    """A length in nanoseconds as a duration, or as a number if the fixes are timed by numbers."""
    return spell(pd.Timedelta(round(length))) if dated else f"{length / SECOND:g}"


def part_name(subject: Hashable, number: int, parts: int) -> Hashable:
    return subject if parts == 1 else f"{subject} ({number})"


def to_blame(wrong: Array, fast: Array) -> Array:
    """The fixes to report, from ``Builder.too_fast``: those off the track, and the ends of other fast moves."""
    return wrong | np.r_[False, fast & ~wrong[:-1]]


@dataclass
class _Remarks:
    """What a user should hear of, gathered over all subjects."""

    unused: int = 0  # These fixes lie between the steps.
    alone: int = 0  # These lie between long gaps.
    missing: int = 0  # So many rows of the tracks have no fix.
    lag: int = 0  # This is the longest time between a fix and its row.
    fast: list[int] = field(default_factory=list)  # These are rows of the table.
    split: list[Any] = field(default_factory=list)  # This and the rest hold subjects.
    stepless: list[Any] = field(default_factory=list)
    sparse: list[Any] = field(default_factory=list)
    lengths: dict[Any, float] = field(default_factory=dict)  # Their steps last so long, and not for one interval.


@dataclass
class Builder:
    """Makes each subject's tracks, and keeps count of what a user should hear of."""

    table: pd.DataFrame
    stamps: pd.Index | None
    size: int  # A step has so many nanoseconds.
    longest: float  # More steps than this between two fixes split a track.
    lonlat: bool
    limit: float | None
    hour: int  # Speeds are distances in this time.
    remarks: _Remarks = field(default_factory=_Remarks)

    def spell(self, length: float) -> str:
        return spell_interval(length, self.hour > SECOND)

    def tracks(self, fixes: Fixes) -> Iterator[tuple[Hashable, pd.DataFrame]]:
        parts, remarks = [], self.remarks
        if len(fixes.rows) > 1:
            kept, slots, origin = schedule.place(fixes.times, self.size)
            remarks.unused += len(fixes.rows) - len(kept)
            fixes = fixes.take(kept)
            for part in np.split(np.arange(len(slots)), np.flatnonzero(np.diff(slots) > self.longest) + 1):
                if (frame := self._frame(fixes.take(part), slots[part], origin))["step"].count():
                    parts.append(frame)
                    remarks.missing += len(frame) - len(part)
                elif len(part) < len(slots):
                    remarks.alone += len(part)
            if parts:
                self._check_timing(fixes, slots, origin)
        if len(parts) != 1:
            (remarks.split if parts else remarks.stepless).append(fixes.name)
        for number, frame in enumerate(parts, 1):
            yield part_name(fixes.name, number, len(parts)), frame

    def owned(self, frame: pd.DataFrame, owner: Hashable) -> pd.DataFrame:
        """If any track was split, say whose this one is, or formulas would take each part for a subject."""
        return frame.assign(subject=owner) if self.remarks.split and "subject" not in self.table else frame

    def on_times(self, frame: pd.DataFrame, times: Array) -> pd.DataFrame:
        """Index a track by the times of its rows, if the fixes have dates."""
        if not isinstance(self.stamps, pd.DatetimeIndex):
            return frame
        grid = pd.to_datetime(times, utc=True).tz_convert(self.stamps.tz)
        return frame.set_axis(grid.rename(self.stamps.name or "time"))

    def _check_timing(self, fixes: Fixes, slots: Array, origin: int) -> None:
        follows = np.diff(slots) == 1
        if schedule.lasts_otherwise(lengths := np.diff(fixes.times)[follows], self.size):
            self.remarks.lengths[fixes.name] = float(np.median(lengths))
        if np.mean(np.r_[False, follows] | np.r_[follows, False]) < _LEAST_IN_STEPS:
            self.remarks.sparse.append(fixes.name)
        self.remarks.lag = max(self.remarks.lag, int(np.abs(fixes.times - origin - slots * self.size).max()))

    def _frame(self, fixes: Fixes, slots: Array, origin: int) -> pd.DataFrame:
        if (count := slots[-1] - slots[0] + 1) > MOST_STEPS:
            raise DataError(f"The track of {fixes.name!r} has over {MOST_STEPS:,} steps. Give a longer interval=.")
        at, places = slots - slots[0], np.full((count, 2), np.nan)
        places[at] = fixes.places
        step, angle = geometry.steps_and_turns(places, self.lonlat)
        if len(at) > 1:
            wrong, fast = self.too_fast(fixes, step[at[:-1]])
            self.remarks.fast += fixes.rows[to_blame(wrong, fast)].tolist()
            if self.limit is not None:
                lost = np.zeros(count, bool)
                lost[at[:-1][fast | wrong[:-1] | wrong[1:]]] = True
                step[lost], angle[lost | np.roll(lost, 1)] = np.nan, np.nan
        frame = self.table.iloc[fixes.rows].set_axis(at).reindex(range(count))
        frame.insert(0, "angle", angle)
        frame.insert(0, "step", step)
        if isinstance(self.stamps, pd.DatetimeIndex) and (fixes.times != origin + slots * self.size).any():
            frame["fix_time"] = pd.Series(self.stamps[fixes.rows], at)
        return self.on_times(frame, origin + (slots[0] + np.arange(count)) * self.size)

    def too_fast(self, fixes: Fixes, known: Array) -> tuple[Array, Array]:
        """Which fixes lie off the track, and which moves are too fast whatever follows. ``known`` lacks the gaps."""
        distances, hours, gaps = (
            known.copy(),
            (fixes.times - fixes.times[0]) / self.hour,
            np.flatnonzero(np.isnan(known)),
        )
        distances[gaps] = geometry.legs(fixes.places[gaps], fixes.places[gaps + 1], self.lonlat)[0]
        pace = distances / np.diff(hours)
        if self.limit is not None:
            return speeds.out_of_reach(fixes.places, hours, distances, self.lonlat, self.limit), pace > self.limit
        spike, fastest = speeds.suspect_speed(pace, self.lonlat and self.hour > SECOND)
        wrong = speeds.out_of_reach(fixes.places, hours, distances, self.lonlat, spike)
        wrong[[0, -1]] &= pace[[0, -1]] > fastest  # An animal may well set off as its track ends.
        return wrong, pace > fastest

    def report(self, notes: Notes, named: bool) -> None:
        """Add the remarks to the notes. They name subjects only if the table does."""
        remarks, step = self.remarks, self.spell(self.size)

        def of(names: Iterable[Any]) -> str:
            return f" of {listed(names)}" if named else ""

        if self.stamps is not None:
            notes.add(f"A step is {step}.")
        if missing := remarks.missing:
            notes.add(f"{counted_fixes(missing)} within the tracks {'is' if missing == 1 else 'are'} missing.")
        if remarks.unused:
            doubt = not named and _OF_OTHERS[0] < remarks.unused / len(self.table) < _OF_OTHERS[1]
            remedy = " If they are of other animals, say whose each is." * doubt
            notes.repair(f"Left out {counted_fixes(remarks.unused)} between the steps of {step}.{remedy}")
        if remarks.lengths:
            low, high = (self.spell(extreme(remarks.lengths.values())) for extreme in (min, max))
            usual = low if low == high else f"{low} to {high}"
            notes.repair(f"The steps{of(remarks.lengths)} usually last {usual}, not {step}, and were not rescaled.")
        if remarks.lag > _FARTHEST_LAG * self.size and isinstance(self.stamps, pd.DatetimeIndex):
            notes.repair(
                f"The index is up to {self.spell(remarks.lag)} from the times of the fixes, which are in 'fix_time'. "
                "Take times of day from there, or give an interval= that is a multiple of their schedule."
            )
        if remarks.sparse and self.stamps is not None:
            notes.repair(
                f"Over a quarter of the fixes{of(remarks.sparse)} are not {step} from another, and so give no step. If "
                "the schedule changed, a longer interval= would use them."
            )
        irregular = remarks.lengths or remarks.sparse or remarks.unused > _MANY_UNUSED * len(self.table)
        if irregular and self.stamps is not None:
            notes.repair(IMPUTE)
        if remarks.split:
            whose = f"The tracks of {remarks.split[:10]} were" if named else "The track was"
            notes.repair(f"{whose} split at gaps of over {self.longest:g} steps.")
        if remarks.alone:
            notes.repair(f"Left out {counted_fixes(remarks.alone)} between long gaps, with no step to measure.")
        if remarks.stepless and named:
            notes.repair(f"The subjects {remarks.stepless[:10]} have no two fixes {step} apart, and so no track.")
        if remarks.fast:
            done = (
                "were kept; max_speed= leaves such fixes out" if self.limit is None else "have no step to or from them"
            )
            notes.repair(
                f"An impossible speed, or one far above the rest, leads to {counted_fixes(len(remarks.fast))}, the "
                f"first in row {min(remarks.fast)}. They {done}."
            )
