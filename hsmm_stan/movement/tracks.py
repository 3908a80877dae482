"""From a table of fixes to tracks of steps and turning angles."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import MOST_STEPS, positive, warn
from hsmm_stan._types import Array, Length
from hsmm_stan.data.gather import PLACE
from hsmm_stan.data.long_tables import require_one_subject
from hsmm_stan.data.time_axis import as_duration
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.io.fixes import names_longitude
from hsmm_stan.io.recording import Notes, spell
from hsmm_stan.io.times.dates import SECOND, parse_stamps
from hsmm_stan.movement import geometry, schedule, speeds

LONG_GAP = 10  # intervals


def steps(
    table: pd.DataFrame,
    x: str = "x",
    y: str = "y",
    *,
    subject: str | None = None,
    time: str | None = None,
    lonlat: bool = False,
    interval: Length | None = None,
    max_gap: Length | None = None,
    max_speed: float | None = None,
) -> dict[Any, pd.DataFrame]:
    """The step lengths and turning angles of each track, ready for `HSMM.fit`.

    A row's "step" is the distance to the next fix, and its "angle" the turn made at its own fix. So the last row has
    no step, and the first and last have no angle. Both are missing beside a missing fix, and the angle is missing
    beside a step of zero. What was changed or is suspect raises one DataWarning, and is listed in `attrs["notes"]`.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each fix.
    x, y : str
        The columns of the coordinates, eastwards and northwards. Steps are in their unit.
    subject : str, optional
        The column that says whose fix each is.
    time : str, optional
        The column of times, as dates, text or numbers. By default it is an index of times, if there is one. Without
        times, each subject's rows are taken as consecutive.
    lonlat : bool
        Whether the coordinates are longitude and latitude in degrees. Steps are then in km, on the WGS 84 ellipsoid.
    interval : duration or number, optional
        The time from one row to the next, such as "2h". By default it is the schedule that the fixes keep. A fix
        follows another if it comes within 40% of an interval of being due. Others are left out, and none is moved.
    max_gap : duration or number, optional
        A longer time between fixes splits a track. A number counts intervals, and the default is 10.
    max_speed : float, optional
        A fix that could be reached only above this speed is taken as missing. It is a distance an hour, or for each
        unit of a time that is a number. By default such fixes are reported and kept.

    Returns
    -------
    dict of pandas.DataFrame
        By subject. Each has "step", "angle" in radians and positive to the left, and the table's other columns. Dates
        are its index, with any jitter kept in "fix_time". The parts of a split track are named as in "elk (2)", and a
        column "subject" then says whose each is.

    Raises
    ------
    DataError
        If a column is absent or not of numbers, or the fixes keep no schedule and `interval` is not given.

    Warns
    -----
    DataWarning
        If fixes were left out or look wrong, or a track was split.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> tracks = hs.movement.steps(hs.examples.fixes(animals=2, days=3), subject="ID", time="time")
    >>> list(tracks), list(tracks["A1"].columns[:2])
    (['A1', 'A2'], ['step', 'angle'])
    >>> model = hs.HSMM(2, emission={"step": hs.emissions.Gamma(), "angle": hs.emissions.VonMises()})
    """
    notes = Notes()
    tracks = prepare(table, x, y, subject, time, lonlat, interval, max_gap, max_speed, notes)
    if notes.repairs:
        warn(" ".join(notes.repairs), DataWarning)
    return tracks


@dataclass(frozen=True)
class _Fixes:
    """One subject's fixes that have a place, in order of time."""

    name: Any
    rows: Array  # of the table
    times: Array  # nanoseconds; a number counts as seconds
    places: Array

    def take(self, which: Array) -> "_Fixes":
        return replace(self, rows=self.rows[which], times=self.times[which], places=self.places[which])


def prepare(
    table: pd.DataFrame,
    x: str,
    y: str,
    subject: str | None,
    time: str | None,
    lonlat: bool,
    interval: Length | None,
    max_gap: Length | None,
    max_speed: float | None,
    notes: Notes,
) -> dict[Any, pd.DataFrame]:
    """``steps`` without its warning."""
    _check(table, [x, y, subject, time])
    places, stamps = _places(table, x, y, lonlat, notes), _times(table, time, notes)
    dated = isinstance(stamps, pd.DatetimeIndex)
    if subject is None:
        require_one_subject(table.select_dtypes(exclude="float"), None, ())
    each = list(_by_subject(table, subject, places, stamps, notes))
    if not any(len(own.rows) > 1 for own in each):
        raise DataError("No subject has two fixes with a place and a time, so there is no step.")
    size = SECOND if stamps is None and interval is None else _interval([own.times for own in each], interval, dated)
    gap = LONG_GAP if max_gap is None else as_duration("max_gap", max_gap)
    if isinstance(gap, pd.Timedelta) and not dated:
        raise ModelError(f"max_gap is given as {max_gap!r}, but the fixes have no dates. Give it in intervals.")
    longest = gap.value / size if isinstance(gap, pd.Timedelta) else gap
    limit = None if max_speed is None else positive("max_speed", max_speed)

    others = table.drop(columns=[time] if time and dated else []).reset_index(drop=True)
    others = others.rename(columns={name: f"table_{name}" for name in ("step", "angle", "fix_time")})
    builder = _Builder(others, stamps, size, longest, lonlat, limit, hour=3600 * SECOND if dated else SECOND)
    made = [(own.name, name, frame) for own in each for name, frame in builder.tracks(own)]
    whose = builder.found["split"] and "subject" not in table  # Formulas would take each part for a subject.
    tracks = {name: frame.assign(subject=owner) if whose else frame for owner, name, frame in made}
    builder.report(notes, subject is not None)
    if not tracks:
        raise DataError(f"No two fixes are one interval ({builder.spelled}) apart. Give a longer interval=.")
    axes = dict(zip(("longitude", "latitude") if lonlat else (str(x), str(y)), (x, y), strict=True))
    for frame in tracks.values():
        frame.attrs = {PLACE: axes, "notes": list(notes.all)}
    return tracks


def _check(table: object, columns: list[str | None]) -> None:
    if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
        raise DataError("The fixes must be a DataFrame with a row for each, in which no column's name repeats.")
    for name in filter(None, columns):
        if name not in table:
            raise DataError(f"The fixes have no column {name!r}. Their columns are {list(table)}.")


def _places(table: pd.DataFrame, x: str, y: str, lonlat: bool, notes: Notes) -> Array:
    places = table[[x, y]].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (wrong := ~np.isfinite(places) & table[[x, y]].notna().to_numpy()).any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"Row {row} of {(x, y)[column]!r} is {table[[x, y]].iat[row, column]!r}, which is no coordinate."
        )
    beyond = (np.abs(places) > [360, 90]).any(axis=1)
    if lonlat and beyond.any():
        raise DataError(
            f"Row {beyond.argmax()} has the longitude and latitude {places[beyond.argmax()].tolist()}, which are not "
            "on the globe. Give the longitude as x, in degrees; or leave out lonlat=True for projected coordinates."
        )
    if not lonlat and not beyond.any() and names_longitude(x):
        notes.repair(f"{x!r} looks like a longitude, but was taken as a distance. If it is one, pass lonlat=True.")
    return places


def _times(table: pd.DataFrame, time: str | None, notes: Notes) -> pd.Index | None:
    if time is None:
        return table.index.as_unit("ns") if isinstance(table.index, pd.DatetimeIndex) else None
    column = table[time].reset_index(drop=True)
    if column.dtype.kind in "iufm":
        return pd.Index(column.dt.total_seconds() if column.dtype.kind == "m" else column, dtype=float)
    if column.dtype.kind != "M":
        known = column.dropna().astype(str).str.strip().astype(object)
        known = known[known != ""]
        column = pd.Series(parse_stamps(known, None, notes), known.index).reindex(column.index)
    return pd.DatetimeIndex(column, name=time).as_unit("ns")


def _by_subject(
    table: pd.DataFrame, subject: str | None, places: Array, stamps: pd.Index | None, notes: Notes
) -> Iterator[_Fixes]:
    names = pd.Series(["track"] * len(table)) if subject is None else table[subject].reset_index(drop=True)
    if names.isna().any():
        raise DataError(f"Row {names.isna().argmax()} has no {subject!r}. Fill it in, or drop the row.")
    usable: Array = np.asarray(np.isfinite(places).all(axis=1))
    if stamps is None:
        ticks = names.groupby(names, observed=True).cumcount().to_numpy() * SECOND
    else:
        if untimed := int((usable & stamps.isna()).sum()):
            notes.repair(f"Left out {_fixes(untimed)} without a time.")
        usable &= stamps.notna()
        dated = isinstance(stamps, pd.DatetimeIndex)
        ticks = stamps.asi8 if dated else np.rint(np.nan_to_num(stamps - stamps.min()) * SECOND).astype(np.int64)
    repeated: list[int] = []
    elsewhere = 0
    groups = names.groupby(names, observed=True).indices
    for name in names.drop_duplicates().tolist():
        rows = groups[name][usable[groups[name]]]
        rows = rows[np.argsort(ticks[rows], kind="stable")]
        again = np.r_[False, np.diff(ticks[rows]) == 0][: len(rows)]
        repeated += rows[again].tolist()
        elsewhere += int((places[rows] != np.roll(places[rows], 1, axis=0)).any(axis=1)[again].sum())
        yield _Fixes(name, rows, ticks[rows], places[rows]).take(~again)
    if subject is None and elsewhere > len(table) / 5:
        raise DataError(
            f"{_fixes(elsewhere)} repeat a time at another place. If there are several animals, pass subject=."
        )
    if repeated:
        notes.repair(
            f"Left out {_fixes(len(repeated))} with a duplicate time, {elsewhere} of them at another place than "
            f"the one that was kept. The first is row {min(repeated)}."
        )


def _interval(tracks: list[Array], given: Length | None, dated: bool) -> int:
    if given is not None:
        size = as_duration("interval", given)
        if isinstance(size, pd.Timedelta) != dated:
            raise ModelError("interval must be a duration such as '2h' if the fixes have dates, and else a number.")
        return size.value if isinstance(size, pd.Timedelta) else max(round(size * SECOND), 1)
    if (found := schedule.usual_interval(tracks)) is None:
        serving = schedule.serving_interval(tracks)
        example = repr(spell(pd.Timedelta(serving)).replace(" ", "")) if dated else f"{serving / SECOND:g}"
        raise DataError(
            "The fixes keep no one schedule, and steps compare only if they take equally long. Pass an interval at "
            f"which to thin them, such as interval={example}."
        )
    return found


def _fixes(count: int) -> str:
    return f"{count:,} fix{'' if count == 1 else 'es'}"


@dataclass
class _Builder:
    """Makes each subject's tracks, and keeps count of what a user should hear of."""

    table: pd.DataFrame
    stamps: pd.Index | None
    size: int  # of a step
    longest: float  # steps between fixes of one track
    lonlat: bool
    limit: float | None
    hour: int  # the time that speeds refer to

    def __post_init__(self) -> None:
        self.found: dict[str, list[Any]] = {key: [] for key in ("unused", "fast", "alone", "split", "missing", "other")}

    @property
    def spelled(self) -> str:
        return spell(pd.Timedelta(self.size)) if self.hour > SECOND else f"{self.size / SECOND:g}"

    def tracks(self, fixes: _Fixes) -> Iterator[tuple[Hashable, pd.DataFrame]]:
        parts = []
        if len(fixes.rows) > 1:
            kept, slots, origin = schedule.place(fixes.times, self.size)
            self.found["unused"] += np.delete(fixes.rows, kept).tolist()
            fixes = fixes.take(kept)
            for part in np.split(np.arange(len(slots)), np.flatnonzero(np.diff(slots) > self.longest) + 1):
                if (frame := self._frame(fixes.take(part), slots[part], origin))["step"].count():
                    parts.append(frame)
                else:
                    self.found["alone"] += fixes.rows[part].tolist()
        if len(parts) != 1:
            self.found["split" if parts else "other"].append(fixes.name)
        for number, frame in enumerate(parts, 1):
            yield (fixes.name if len(parts) == 1 else f"{fixes.name} ({number})"), frame

    def _frame(self, fixes: _Fixes, slots: Array, origin: int) -> pd.DataFrame:
        if (count := slots[-1] - slots[0] + 1) > MOST_STEPS:
            raise DataError(f"The track of {fixes.name!r} has over {MOST_STEPS:,} steps. Give a longer interval=.")
        at, places = slots - slots[0], np.full((count, 2), np.nan)
        places[at] = fixes.places
        step, angle = geometry.steps_and_turns(places, self.lonlat)
        if len(at) > 1:
            wrong, fast = self._too_fast(fixes, step[at[:-1]])
            self.found["fast"] += fixes.rows[wrong | (np.r_[False, fast] & ~np.r_[False, wrong[:-1]])].tolist()
            if self.limit is not None:
                lost = np.zeros(count, bool)
                lost[at[:-1][fast | wrong[:-1] | wrong[1:]]] = True
                step[lost], angle[lost | np.roll(lost, 1)] = np.nan, np.nan
        self.found["missing"].append(count - len(at))
        frame = self.table.iloc[fixes.rows].set_axis(at).reindex(range(count))
        frame.insert(0, "angle", angle)
        frame.insert(0, "step", step)
        if not isinstance(self.stamps, pd.DatetimeIndex):
            return frame
        if (fixes.times != origin + slots * self.size).any():
            frame["fix_time"] = pd.Series(self.stamps[fixes.rows], at)
        grid = pd.to_datetime(origin + (slots[0] + np.arange(count)) * self.size, utc=True).tz_convert(self.stamps.tz)
        return frame.set_axis(grid.rename(self.stamps.name or "time"))

    def _too_fast(self, fixes: _Fixes, known: Array) -> tuple[Array, Array]:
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
        found = self.found
        if self.stamps is not None:
            notes.add(f"A step is {self.spelled}.")
        if missing := sum(found["missing"]):
            notes.add(f"{_fixes(missing)} within the tracks {'is' if missing == 1 else 'are'} missing.")
        if found["unused"]:
            doubt = not named and 0.4 < len(found["unused"]) / len(self.table) < 0.7
            remedy = " If they are of other animals, say whose each is." * doubt
            notes.repair(f"Left out {_fixes(len(found['unused']))} between the steps of {self.spelled}.{remedy}")
        if found["split"]:
            whose = f"The tracks of {found['split'][:10]} were" if named else "The track was"
            notes.repair(f"{whose} split at gaps of over {self.longest:g} steps.")
        if found["alone"]:
            notes.repair(f"Left out {_fixes(len(found['alone']))} between long gaps, with no step to measure.")
        if found["other"] and named:
            notes.repair(f"The subjects {found['other'][:10]} have no step, and so no track.")
        if found["fast"]:
            done = (
                "were kept; max_speed= leaves such fixes out" if self.limit is None else "have no step to or from them"
            )
            notes.repair(
                f"An impossible speed, or one far above the rest, leads to {_fixes(len(found['fast']))}, the first in "
                f"row {min(found['fast'])}. They {done}."
            )
