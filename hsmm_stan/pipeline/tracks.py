"""A file of fixes as the steps and turns that a model sees."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan._types import Array
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.io.fixes import position_columns, read_fixes
from hsmm_stan.io.options import as_duration
from hsmm_stan.io.recording import Notes, spell
from hsmm_stan.io.times.dates import SECOND
from hsmm_stan.movement import schedule
from hsmm_stan.movement.tracks import LONG_GAP, prepare
from hsmm_stan.pipeline import imputing
from hsmm_stan.pipeline.preparation import Preparation, Prepared, Source, described, with_place
from hsmm_stan.results.interface import Origin

CHANNELS = ("step", "angle")
SHORTEST = 5 * SECOND  # A shorter step is mostly the error of its two fixes.
ROUNDING = 1e-6  # Angles, or steps as a share of their length, that vary less than this differ only by rounding.


def prepared(
    path: Path, reading: Mapping[str, Any], settings: Preparation, max_speed: float | None = None
) -> Prepared | None:
    """None unless the file is of fixes and no other column is asked for. The ``epoch`` is the time between fixes."""
    if not set(settings.columns) <= set(CHANNELS):
        return None
    notes = Notes()
    try:
        table = read_fixes(path, notes, **reading)
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    if table is None or any(name in table for name in settings.columns):
        return None
    for name in ("transform", "nonwear"):
        if getattr(settings, name) not in ("none", "auto"):
            raise ModelError(f"The steps of a track are modelled as they are. Leave out {name}=.")
    given = reading.get("epoch") if settings.epoch in ("none", "auto") else settings.epoch
    times = _times(table)
    interval, to_impute = _intervals(times) if given is None else (as_duration(given, "epoch"),) * 2
    axes, subject = position_columns(table), "subject" if "subject" in table else None
    assert axes is not None
    tracks = prepare(table, *axes, subject, None, True, interval, None, max_speed, notes)
    steps = sum(track["step"].count() for track in tracks.values())
    offer = imputing.offer(path, reading, table, times, to_impute, steps) if times and to_impute else None
    if doubts := [*notes.repairs, *filter(None, [offer])]:
        warn(f"{path.name}: {' '.join(doubts)}", DataWarning)

    first = next(iter(tracks.values()))
    whole = first if list(tracks) == ["track"] else pd.concat(tracks, names=["recording"])
    step = None if interval is None else interval.total_seconds()
    share, accounting = _share_used(table, whole, interval)
    source: Source = described(table) | {
        "file": path.name,
        "rows": len(whole),
        "step_seconds": step,
        "missing": int(whole["step"].isna().sum()),
        "masked": 0,
        "activity": False,
        "tracks": len(tracks),
        "max_speed": max_speed,
        "share_used": share,
        "notes": [*notes.all, accounting, "Steps are in km, and turning angles in radians, positive to the left."],
    }
    if offer:
        source["offer"] = offer
    epoch = "none" if interval is None else spell(interval).replace(" ", "")
    settled = replace(settings, columns=settings.columns or CHANNELS, transform="none", nonwear="none", epoch=epoch)
    if settings.labels is not None and settings.labels not in whole:
        raise DataError(f"There is no column {settings.labels!r} of labels. The file has {list(table)}.")
    covariates = with_place(whole[[name for name in settings.covariates if name in whole]], whole)
    labels = None if settings.labels is None else whole[settings.labels].astype(object)
    return Prepared(whole[list(settled.columns)], covariates, labels, settled, source)


def varying(track: Prepared, *, chosen: bool) -> Prepared:
    """Return a track that can be fitted. Angles that tell nothing are left out, unless its columns were ``chosen``."""
    name, y = track.source.get("file"), track.y
    if "step" in y and not y["step"].count():
        raise DataError(f"{name} has no two fixes in a row, so it has no step. Try a longer --epoch.")
    if "step" in y and y["step"].std(ddof=0) <= ROUNDING * y["step"].mean():
        raise DataError(
            f"Every step in {name} is {y['step'].mean():.3g} km long, so the track has no states to find. Check that "
            "its positions are fixes, and were not filled in along a line."
        )
    if chosen or y["angle"].std(ddof=0) > ROUNDING:
        return track
    reason = "is the same" if y["angle"].count() else "lacks one of its three fixes"
    note = f"Every turning angle {reason}, so only the lengths of steps are modelled."
    warn(f"{name}: {note}", DataWarning)
    track.source["notes"].append(note)
    return replace(track, y=y[["step"]], settings=replace(track.settings, columns=("step",)))


def _share_used(fixes: pd.DataFrame, steps: pd.DataFrame, interval: pd.Timedelta | None) -> tuple[float, str]:
    """Return the share of the file's span in which a step was measured, and a note on where the rest went.

    Failed fixes are often absent from a file, so the span is counted from each animal's first row to its last.
    """
    whose = fixes["subject"].to_numpy() if "subject" in fixes else np.zeros(len(fixes))
    if interval is None or not isinstance(fixes.index, pd.DatetimeIndex):
        due = len(fixes)
    else:
        times = fixes.index.to_series().groupby(whose)
        due = int(((times.max() - times.min()) / interval).round().add(1).sum())
    due, placed = max(due, len(steps)), int(steps[list(position_columns(fixes) or ())].notna().all(axis=1).sum())
    share = float(steps["step"].count() / max(due - len(set(whose)), 1))
    return share, (
        f"Of the {due:,} fixes that were due in the file's span of time, {1 - placed / due:.0%} failed, are absent "
        f"or were left out. Splitting at long gaps dropped {1 - len(steps) / due:.0%} of that time. A step needs a fix "
        f"at each end, so the model sees {steps['step'].count():,} steps, which are {share:.0%} of those due."
    )


def prepared_like(origin: Origin, path: Path, reading: Mapping[str, Any], **changes: Any) -> Prepared:
    """New fixes, treated as the fitted ones were."""
    settings = replace(Preparation(**origin.preparation | changes), labels=None)
    if (data := prepared(path, reading, settings, origin.source["max_speed"])) is None:
        raise DataError(
            f"The fit is of the steps of a track, but {path.name} has no longitude and latitude to give them."
        )
    return data


def _times(table: pd.DataFrame) -> list[Array]:
    """The times of each animal's fixes, or none if no animal has two dated ones."""
    if not isinstance(table.index, pd.DatetimeIndex):
        return []
    known = table.dropna(subset=list(position_columns(table) or ()))
    groups = known.groupby("subject") if "subject" in known else [(None, known)]
    times = [np.unique(fixes.index.as_unit("ns").asi8) for _, fixes in groups]
    return times if any(len(ticks) > 1 for ticks in times) else []


def _intervals(times: list[Array]) -> tuple[pd.Timedelta | None, pd.Timedelta | None]:
    """The schedule of the fixes, twice. If they keep none, or come too fast, an interval at which to thin them and one
    at which they could be imputed."""
    if not times:
        return None, None
    if (usual := schedule.usual_interval(times)) and usual >= SHORTEST:
        return pd.Timedelta(usual), pd.Timedelta(usual)
    filled = max(schedule.filled_interval(times, LONG_GAP), SHORTEST)
    return pd.Timedelta(schedule.serving_interval(times, SHORTEST)), pd.Timedelta(filled)
