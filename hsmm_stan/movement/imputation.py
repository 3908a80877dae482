"""From fixes with error, or off any schedule, to several plausible regular tracks."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import MOST_STEPS, flag, generator, warn, whole_number
from hsmm_stan._types import Array, Length, Seed
from hsmm_stan.data.imputations import Imputations, Tracks
from hsmm_stan.errors import DataError, DataWarning
from hsmm_stan.io.recording import Notes
from hsmm_stan.io.times.dates import SECOND
from hsmm_stan.movement import geometry
from hsmm_stan.movement.accuracy import KINDS, Accuracy, Error, accuracy_in
from hsmm_stan.movement.builder import Builder, part_name
from hsmm_stan.movement.fixes import check_columns, counted_fixes, places_in, times_in
from hsmm_stan.movement.stretches import Stretch, stretches_of
from hsmm_stan.movement.tracks import builder_for, described, usable_fixes
from hsmm_stan.movement.walk import TICKS, Nodes
from hsmm_stan.movement.walk_sampler import Drawn, Sampler, Sightings

MOST_IMPUTATIONS = 1000
FEW_FIXES = 30  # Fewer than this hardly tell a walk's speed from its persistence.
# If a smaller share of the rows have a fix within half an interval, the walk shapes the steps more than the fixes do.
LEAST_SEEN = 0.5
SHORT = 0.25  # The shortest steps, up to this share of all, stand for those of the slowest state.
FINEST = 1e-4  # No error is taken as under this share of a typical move, so that every precision is finite.
# Even a still animal's fixes lie 1.7 sds of their error apart, at the median. If they are under the first share of
# one, the error is wrong. Argos's errors are only roughly known, so for them the second share tells a wrong unit.
LEAST_SCATTER, LEAST_ROUGH_SCATTER = 0.25, 0.02


def impute(
    table: pd.DataFrame,
    x: str = "x",
    y: str = "y",
    *,
    subject: str | None = None,
    time: str | None = None,
    lonlat: bool = False,
    interval: Length | None = None,
    error: Error = None,
    imputations: int = 20,
    max_gap: Length | None = None,
    max_speed: float | None = None,
    day_first: bool | None = None,
    seed: Seed = None,
) -> Imputations:
    """Draw several plausible regular tracks from fixes that have errors or keep no schedule, ready for `HSMM.fit`.

    The tracks come from a continuous-time correlated random walk that is fitted to the fixes of all subjects. Its speed
    and persistence change among a few gaits, and each track has its own draw of those and of the parameters. A fit to
    the result pools the tracks, and so carries the doubt about where the animal was.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each fix. Of a table from Movebank, outliers are left out, and so are all sensors but one unless each
        fix has its own error.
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
        The time from one row to the next, such as "2h". Choose one that holds about one fix or more. By default it is
        the schedule that the fixes keep, if they keep one.
    error : float, str or list of str, optional
        The standard deviation of a fix's error along each axis, or a column of them. It is in the unit of the steps,
        which is km with `lonlat`, unless it is written like "40m". With "argos", the table's ellipses and classes are
        found by their usual names. It may also name a column of Argos classes, or list the columns of the semi-major
        axis, the semi-minor axis and the orientation. The default is "argos" if the table has such columns, and else 0.
    imputations : int
        How many versions of the tracks to draw. More take longer to fit, and depend less on the seed.
    max_gap : duration or number, optional
        A longer time between fixes splits a track, and is not filled in. A number counts intervals. The default is 10.
    max_speed : float, optional
        A fix that could be reached only above this speed, even allowing for its error, is left out. It is a distance an
        hour, or for each unit of a time that is a number. By default such fixes are reported and kept.
    day_first : bool, optional
        Whether 03/04 is the third of April, for times given as text that leave it in doubt.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.

    Returns
    -------
    Imputations
        The versions, of which `tracks[0]` is the first, and their `notes`. Each is a dict of tables as `steps` gives,
        with the drawn coordinates. The table's other columns are interpolated in time if they hold fractions, and are
        otherwise those of the nearest fix.

    Raises
    ------
    DataError
        If a column is absent or not of numbers, the fixes keep no one schedule and `interval` is not given, or they
        scatter far less than `error` says.
    ModelError
        If an option is not valid.

    Warns
    -----
    DataWarning
        If fixes were left out or look wrong, a track was split, or the fixes are too few or too rough for the interval.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> table = hs.examples.fixes(animals=1, days=5).sample(frac=0.8, random_state=1)
    >>> tracks = hs.movement.impute(table, time="time", interval="1h", error=0.02, imputations=5, seed=1)
    >>> len(tracks), int(tracks[0]["track"]["step"].isna().sum())
    (5, 1)
    """
    notes, lonlat, rng = Notes(), flag("lonlat", lonlat, digits=True), generator(seed)
    day_first = None if day_first is None else flag("day_first", day_first, digits=True)
    count = whole_number("imputations", imputations, least=2, most=MOST_IMPUTATIONS)
    check_columns(table, [x, y, subject, time])
    places, stamps = places_in(table, x, y, lonlat, notes), times_in(table, time, day_first, notes)
    accuracy = accuracy_in(table, error, np.isfinite(places.sum(axis=1)), lonlat, notes)
    places[np.isnan(accuracy.major)] = np.nan
    subjects = usable_fixes(table, subject, places, stamps, notes, accuracy.size if accuracy.by_fix else None)
    builder = builder_for(table, time, stamps, subjects, lonlat, interval, max_gap, max_speed, notes, imputing=True)
    stretches = [stretch for fixes in subjects for stretch in stretches_of(fixes, accuracy, builder)]
    if not stretches:
        raise DataError(
            f"No run of fixes spans an interval ({builder.spell(builder.size)}) without a gap of over "
            f"{builder.longest:g} intervals. Give an interval= near the usual time between fixes."
        )
    if sum(len(stretch.slots) for stretch in stretches) > MOST_STEPS:
        raise DataError(f"The tracks have over {MOST_STEPS:,} steps. Give a longer interval=.")
    builder.report(notes, subject is not None)

    unit = _typical_move(stretches, accuracy, lonlat)
    sightings = _sightings(stretches, accuracy, unit)
    drawn = Sampler(sightings, rng).draws(count)
    versions: list[Tracks] = [{} for _ in drawn]
    on_grid = np.flatnonzero(sightings.nodes.ticks % TICKS == 0)
    for stretch, first, (name, rows) in zip(stretches, sightings.nodes.firsts, _rows(stretches, builder), strict=True):
        nodes = on_grid[np.searchsorted(on_grid, first) + stretch.slots]
        rows = rows.drop(columns=accuracy.columns, errors="ignore")
        if time in rows:
            rows[time] = _numbered_times(stretch, table[time])
        for version, draw in zip(versions, drawn, strict=True):
            places = stretch.places([unit, 1j * unit] @ draw.positions[:, nodes], accuracy.major)
            version[name] = frame = rows.copy()
            frame[x], frame[y] = places.T
            frame["step"], frame["angle"] = geometry.steps_and_turns(places, lonlat)
    _remark(drawn, versions[0], stretches, accuracy, notes)
    if notes.repairs:
        warn(" ".join(notes.repairs), DataWarning)
    return Imputations([described(version, x, y, lonlat, notes) for version in versions], notes.all)


def _typical_move(stretches: list[Stretch], accuracy: Accuracy, lonlat: bool) -> float:
    """How far the fixes usually move in an interval, which their errors must leave room for."""
    moves = np.concatenate([stretch.moves() for stretch in stretches])
    if not len(moves := moves[moves > 0]):  # Some tags repeat their last fix while they lie still.
        raise DataError("The fixes never move from one interval to the next, so there is no walk to fit.")
    typical, error = np.median(moves), np.median(np.concatenate([accuracy.size[s.fixes.rows] for s in stretches]))
    least = LEAST_ROUGH_SCATTER if (accuracy.kinds >= 0).any() else LEAST_SCATTER
    if len(moves) >= FEW_FIXES and typical < least * error:
        units = "With lonlat=True it is in km, unless written like '40m'."
        raise DataError(
            f"The fixes usually move {typical:.3g} in an interval, which is far less than errors of about {error:.3g} "
            "alone would move them. Check the size and the unit of the error. "
            + (units if lonlat else "It is that of the coordinates, which must be metres for Argos or for '40m'.")
        )
    return float(typical)


def _sightings(stretches: list[Stretch], accuracy: Accuracy, unit: float) -> Sightings:
    rows = np.concatenate([stretch.fixes.rows for stretch in stretches])
    points = np.concatenate([stretch.plane.points for stretch in stretches]) / unit
    ticks = [stretch.ticks for stretch in stretches]
    # A fix whose time was rounded is out by as far as the animal went meanwhile.
    rounding = np.concatenate([stretch.times for stretch in stretches]) - np.concatenate(ticks) / TICKS
    major, minor = (1 / ((sds[rows] / unit) ** 2 + rounding**2 + FINEST**2) for sds in (accuracy.major, accuracy.minor))
    axis = np.concatenate([stretch.plane.norths for stretch in stretches]) * np.exp(-1j * accuracy.bearing[rows])
    along = np.array([axis.real, axis.imag])
    return Sightings(
        Nodes.of(ticks),
        np.array([points.real, points.imag]),
        minor * np.eye(2)[..., None] + (major - minor) * along * along[:, None],
        accuracy.kinds[rows],
        np.concatenate([stretch.suspect(accuracy.major) for stretch in stretches]),
    )


def _rows(stretches: list[Stretch], builder: Builder) -> list[tuple[Any, pd.DataFrame]]:
    """The name of each track, and its table with all that the imputations share."""
    made, totals, seen = [], Counter(stretch.fixes.name for stretch in stretches), Counter[Any]()
    for stretch in stretches:
        seen[owner := stretch.fixes.name] += 1
        frame = stretch.covariates(builder.table)
        frame.insert(0, "angle", np.nan)
        frame.insert(0, "step", np.nan)
        frame = builder.owned(builder.on_times(frame, stretch.origin + stretch.slots * stretch.size), owner)
        made.append((part_name(owner, seen[owner], totals[owner]), frame))
    return made


def _numbered_times(stretch: Stretch, column: pd.Series) -> Array:
    """The rows' times, if the table has numbers or durations for them."""
    ticks = stretch.origin + stretch.slots * stretch.size
    return column.min() + (pd.to_timedelta(ticks) if column.dtype.kind == "m" else ticks / SECOND)


def _remark(drawn: list[Drawn], tracks: Tracks, stretches: list[Stretch], accuracy: Accuracy, notes: Notes) -> None:
    """Say how large the errors were found to be, and whether the fixes are too few or too rough for the walk."""
    rows = np.concatenate([stretch.fixes.rows for stretch in stretches])
    notes.add(f"The walk was fitted to {counted_fixes(len(rows))}.")
    if len(kinds := np.unique(accuracy.kinds[rows][accuracy.kinds[rows] >= 0])):
        factors = np.median([draw.factors for draw in drawn], axis=0)
        found = ", ".join(f"{factors[kind]:.2f} for {KINDS[kind]}" for kind in kinds)
        notes.add(f"The errors were found to be so many times their nominal size: {found}.")
    if len(rows) < FEW_FIXES:
        notes.repair(f"With only {counted_fixes(len(rows))}, the walk rests largely on its priors.")
    seen = np.concatenate([np.abs(each.times[each.nearest] - each.slots) <= 0.5 for each in stretches]).mean()
    if seen < LEAST_SEEN:
        notes.repair(
            f"Only {seen:.0%} of the rows have a fix within half an interval, so the steps and turns are more the "
            "walk's than the animal's, and estimates will be biased. Give a longer interval=, or a shorter max_gap=."
        )
    steps = np.concatenate([track["step"].dropna() for track in tracks.values()])
    # Several fixes to a row average out some of their error.
    blur, short = np.median(accuracy.size[rows]) * min(len(steps) / len(rows), 1) ** 0.5, np.quantile(steps, SHORT)
    if blur > short:
        notes.repair(
            f"The error of a place, about {blur:.3g}, exceeds {SHORT:.0%} of the steps, so the steps and turns of a "
            "slow state cannot be measured well, and its estimates will be biased. A longer interval= would help."
        )
