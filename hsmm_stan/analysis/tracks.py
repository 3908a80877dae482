"""A file of fixes as the steps and turns that a model sees, and the models that suit them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import emissions
from hsmm_stan._checks import warn
from hsmm_stan.analysis.preparation import Preparation, Prepared, with_place
from hsmm_stan.errors import DataError, DataWarning, ModelError
from hsmm_stan.io.fixes import position_columns, read_fixes
from hsmm_stan.io.options import as_duration
from hsmm_stan.io.recording import Notes, spell
from hsmm_stan.io.times.dates import SECOND
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.movement import schedule
from hsmm_stan.movement.tracks import prepare
from hsmm_stan.results.interface import Model, Origin

CHANNELS = ("step", "angle")
DWELLS = ("geometric", "negative-binomial")
SHORTEST = 5 * SECOND  # A shorter step is mostly the error of its two fixes.
_SPEEDS = {2: ["slow", "fast"], 3: ["slow", "moderate", "fast"]}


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
            raise ModelError(f"The steps of a track are modelled as they are. Leave out --{name}.")
    given = reading.get("epoch") if settings.epoch in ("none", "auto") else settings.epoch
    interval = _interval(table) if given is None else as_duration(given, "epoch")
    axes, subject = position_columns(table), "subject" if "subject" in table else None
    assert axes is not None
    tracks = prepare(table, *axes, subject, None, True, interval, None, max_speed, notes)
    if notes.repairs:
        warn(f"{path.name}: {' '.join(notes.repairs)}", DataWarning)

    first = next(iter(tracks.values()))
    whole = first if list(tracks) == ["track"] else pd.concat(tracks, names=["recording"])
    step = None if interval is None else interval.total_seconds()
    source = {key: str(table.attrs[key]) for key in ("format", "device") if key in table.attrs} | {
        "file": path.name,
        "rows": len(whole),
        "step_seconds": step,
        "missing": int(whole["step"].isna().sum()),
        "masked": 0,
        "activity": False,
        "tracks": len(tracks),
        "max_speed": max_speed,
        "notes": [*notes.all, "Steps are in km, and turning angles in radians, positive to the left."],
    }
    epoch = "none" if interval is None else spell(interval).replace(" ", "")
    settled = replace(settings, columns=settings.columns or CHANNELS, transform="none", nonwear="none", epoch=epoch)
    if settings.labels is not None and settings.labels not in whole:
        raise DataError(f"There is no column {settings.labels!r} of labels. The file has {list(table)}.")
    covariates = with_place(whole[[name for name in settings.covariates if name in whole]], whole)
    labels = None if settings.labels is None else whole[settings.labels].astype(object)
    return Prepared(whole[list(settled.columns)], covariates, labels, settled, source)


def prepared_like(origin: Origin, path: Path, reading: Mapping[str, Any], **changes: Any) -> Prepared:
    """New fixes, treated as the fitted ones were."""
    settings = replace(Preparation(**origin.preparation | changes), labels=None)
    if (data := prepared(path, reading, settings, origin.source["max_speed"])) is None:
        raise DataError(
            f"The fit is of the steps of a track, but {path.name} has no longitude and latitude to give them."
        )
    return data


def _interval(table: pd.DataFrame) -> pd.Timedelta | None:
    """The schedule of the fixes. If they keep none, or come too fast, one at which to thin them."""
    if not isinstance(table.index, pd.DatetimeIndex):
        return None
    known = table.dropna(subset=list(position_columns(table) or ()))
    groups = known.groupby("subject") if "subject" in known else [(None, known)]
    times = [np.unique(own.index.as_unit("ns").asi8) for _, own in groups]
    if all(len(own) < 2 for own in times):
        return None
    usual = schedule.usual_interval(times)
    return pd.Timedelta(usual if usual and usual >= SHORTEST else schedule.serving_interval(times, SHORTEST))


def for_tracks(models: Mapping[str, Model], data: Prepared, zero_inflated: bool | None) -> dict[str, Model]:
    """Gamma steps and von Mises turns in place of the default emission, and two or three states named by speed."""
    zeros = bool((data.y.get("step", pd.Series()) == 0).any()) if zero_inflated is None else zero_inflated
    families = {"step": emissions.Gamma(zero_inflated=zeros), "angle": emissions.VonMises()}

    def suited(model: Model) -> Model:
        if not isinstance(model, HSMM) or model.emission != emissions.Gaussian(zero_inflated=bool(zero_inflated)):
            return model
        named = isinstance(model.states, int) and model.ordered and data.labels is None and "step" in data.y
        states = _SPEEDS.get(model.states, model.states) if named else model.states  # type: ignore[arg-type]
        return replace(model, emission={name: families[name] for name in data.y}, states=states)

    return {name: suited(model) for name, model in models.items()}
