"""From a table of fixes to tracks of steps and turning angles."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import flag, positive, warn
from hsmm_stan._types import Array, Length
from hsmm_stan.data.gather import PLACE
from hsmm_stan.data.imputations import Tracks
from hsmm_stan.data.long_tables import require_one_subject
from hsmm_stan.data.time_axis import as_duration
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.io.devices.movebank import SENSOR, usable_rows
from hsmm_stan.io.names import listed, plain
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.times.dates import SECOND
from hsmm_stan.movement import schedule
from hsmm_stan.movement.builder import IMPUTE, Builder, spell_interval
from hsmm_stan.movement.fixes import Fixes, by_subject, check_columns, places_in, times_in

LONG_GAP = 10  # After so many intervals without a fix, the state before says little about the state after.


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
    day_first: bool | None = None,
) -> dict[Any, pd.DataFrame]:
    """The step lengths and turning angles of each track, ready for `HSMM.fit`.

    A row's "step" is the distance to the next fix, and its "angle" the turn made at its own fix. So the last row has
    no step, and the first and last have no angle. Both are missing beside a missing fix, and the angle is missing
    beside a step of zero. What was changed or is suspect raises one DataWarning, and is listed in `attrs["notes"]`.
    For fixes that keep no schedule, or whose errors are not small beside the steps, use `impute`.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each fix. Of a table from Movebank, outliers and all but one sensor are left out.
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
    day_first : bool, optional
        Whether 03/04 is the third of April, for times given as text that leave it in doubt.

    Returns
    -------
    dict of pandas.DataFrame
        By subject. Each has "step", "angle" in radians and positive to the left, and the table's other columns. Dates
        are its index, with any jitter kept in "fix_time". The parts of a split track are named as in "elk (2)", and a
        column "subject" then says whose each is.

    Raises
    ------
    DataError
        If a column is absent or not of numbers, or the fixes keep no one schedule and `interval` is not given.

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
    notes, lonlat = Notes(), flag("lonlat", lonlat, digits=True)
    day_first = None if day_first is None else flag("day_first", day_first, digits=True)
    tracks = prepare(table, x, y, subject, time, lonlat, interval, max_gap, max_speed, notes, day_first)
    if notes.repairs:
        warn(" ".join(notes.repairs), DataWarning)
    return tracks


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
    day_first: bool | None = None,
) -> dict[Any, pd.DataFrame]:
    """``steps`` without its warning."""
    check_columns(table, [x, y, subject, time])
    places, stamps = places_in(table, x, y, lonlat, notes), times_in(table, time, day_first, notes)
    subjects = usable_fixes(table, subject, places, stamps, notes)
    builder = builder_for(table, time, stamps, subjects, lonlat, interval, max_gap, max_speed, notes)
    made = [(fixes.name, name, frame) for fixes in subjects for name, frame in builder.tracks(fixes)]
    tracks = {name: builder.owned(frame, owner) for owner, name, frame in made}
    builder.report(notes, subject is not None)
    if not tracks:
        length = builder.spell(builder.size)
        raise DataError(f"No two fixes are one interval ({length}) apart. Give a longer interval=. {IMPUTE}")
    return described(tracks, x, y, lonlat, notes)


def usable_fixes(
    table: pd.DataFrame,
    subject: str | None,
    places: Array,
    stamps: pd.Index | None,
    notes: Notes,
    errors: Array | None = None,
) -> list[Fixes]:
    """Each subject's fixes, without outliers. They are of one sensor, unless each has its own of the ``errors``."""
    sensors = [] if errors is None else [name for name in table if re.fullmatch(SENSOR, plain(name))]
    placed, remedy = np.isfinite(places.sum(axis=1)), "For another, select its rows first."
    # A blank column of sensors lets the rows of them all through.
    usable = usable_rows(table.assign(**dict.fromkeys(sensors, "")), placed, notes, None, remedy)
    if subject is None:
        require_one_subject(table.drop(columns=sensors).select_dtypes(exclude="float")[usable], None, ())
    places, errors = np.where(usable[:, None], places, np.nan), np.zeros(len(table)) if errors is None else errors
    subjects = list(by_subject(table, subject, places, stamps, notes, errors))
    if not any(len(fixes.rows) > 1 for fixes in subjects):
        raise DataError("No subject has two fixes with a place and a time, so there is no step.")
    return subjects


def builder_for(
    table: pd.DataFrame,
    time: str | None,
    stamps: pd.Index | None,
    subjects: list[Fixes],
    lonlat: bool,
    interval: Length | None,
    max_gap: Length | None,
    max_speed: float | None,
    notes: Notes,
    *,
    imputing: bool = False,
) -> Builder:
    """Check the options that shape the tracks, and settle those that were left out."""
    dated = isinstance(stamps, pd.DatetimeIndex)
    size = SECOND if stamps is None and interval is None else _interval(subjects, interval, dated, notes, imputing)
    gap = LONG_GAP if max_gap is None else as_duration("max_gap", max_gap)
    if isinstance(gap, pd.Timedelta) and not dated:
        raise ModelError(f"max_gap is given as {max_gap!r}, but the fixes have no dates. Give it in intervals.")
    longest = gap.value / size if isinstance(gap, pd.Timedelta) else gap
    limit = None if max_speed is None else positive("max_speed", max_speed)
    others = table.drop(columns=[time] if time and dated else []).reset_index(drop=True)
    others = others.rename(columns={name: f"table_{name}" for name in ("step", "angle", "fix_time")})
    return Builder(others, stamps, size, longest, lonlat, limit, hour=3600 * SECOND if dated else SECOND)


def described(tracks: Tracks, x: str, y: str, lonlat: bool, notes: Notes) -> Tracks:
    """The tracks, each with the notes and the names of its coordinates."""
    axes = dict(zip(("longitude", "latitude") if lonlat else (str(x), str(y)), (x, y), strict=True))
    for frame in tracks.values():
        frame.attrs = {PLACE: axes, "notes": list(notes.all)}
    return tracks


def _interval(subjects: list[Fixes], given: Length | None, dated: bool, notes: Notes, imputing: bool) -> int:
    times = [fixes.times for fixes in subjects]
    schedules = "; ".join(
        f"every {spell_interval(interval, dated)} for {listed(subjects[position].name for position in positions)}"
        for interval, positions in schedule.differing_schedules(times).items()
    )
    if given is not None:
        size = as_duration("interval", given)
        if isinstance(size, pd.Timedelta) != dated:
            raise ModelError("interval must be a duration such as '2h' if the fixes have dates, and else a number.")
        if schedules and not imputing:
            notes.repair(f"The fixes keep different schedules: {schedules}.")
        return size.value if isinstance(size, pd.Timedelta) else max(round(size * SECOND), 1)
    if (usual := schedule.usual_interval(times)) is None:
        filled, serving = (
            repr(spell_interval(length, dated).replace(" ", "")) if dated else spell_interval(length, dated)
            for length in (schedule.filled_interval(times, LONG_GAP), schedule.serving_interval(times))
        )
        problem = f"The fixes keep no one schedule{schedules and f' ({schedules})'}"
        if imputing:
            raise DataError(f"{problem}. Pass an interval that usually holds a fix, such as interval={filled}.")
        raise DataError(
            f"{problem}, and steps compare only if they take equally long. {IMPUTE} Or pass an interval at which to "
            f"thin them, such as interval={serving}."
        )
    return usual
