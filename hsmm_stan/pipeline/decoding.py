"""The states of a recording under a fit, as a table for a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan.pipeline import preparation, tracks
from hsmm_stan.pipeline.runner import log
from hsmm_stan.pipeline.sources import Content
from hsmm_stan.results.fit import Fit


def decode_file(
    fit: Fit, path: Path | None, reading: Mapping[str, Any], changes: Mapping[str, Any], method: str, bouts: bool
) -> pd.DataFrame:
    """Decode a file, prepared as the fitted data were but for ``changes``. Without one, decode the fitted data."""
    y, options, transform = None, {}, None
    if path is not None and fit.model._scores_sleep_:
        y = Content(path, path.name).frame({"raw": False, **reading})
    elif path is not None:
        if fit._origin_ is not None and "tracks" in fit._origin_.source:
            data = tracks.prepared_like(fit._origin_, path, reading, **changes)
        else:
            raw = False if "activity" in changes.get("columns", fit._steps_().channels) else None
            data = preparation.prepared_like(fit, Content(path, path.name).frame({"raw": raw, **reading}), **changes)
        y, transform = data.y, data.settings.transform
        options = {} if data.covariates is None else {"covariates": data.covariates}
        for note in data.source["notes"]:
            log.info(note)
    return fit.bouts(y, **options) if bouts else state_table(fit, fit.decode(y, method=method, **options), y, transform)


def state_table(
    fit: Fit, decoded: pd.DataFrame, new: pd.DataFrame | None = None, transform: str | None = None
) -> pd.DataFrame:
    """Give the time or step, the "state", a "p_" column a state, whether the step was "observed", and its values.

    ``new`` is what was decoded, if not the fitted data, and ``transform`` what had been done to it.
    """
    sleeping = fit.model._scores_sleep_
    data = fit._steps_(new if sleeping else None)
    if sleeping:
        y = data.frame(data.values[:, :1], ["activity"])
    else:
        y = data.frame(data.values, list(data.channels)) if new is None else new
    transform = transform or ("none" if fit._origin_ is None else fit._origin_.preparation["transform"])
    table = decoded.rename(columns=lambda name: name if name == "state" else f"p_{name}")
    times = decoded.index.get_level_values(-1)
    table.insert(0, "time" if isinstance(times, pd.DatetimeIndex) else "step", times)
    if decoded.index.nlevels > 1:
        table.insert(0, "recording", decoded.index.get_level_values(0))
    table["observed"] = y.notna().any(axis=1).to_numpy()
    for channel, column in y.items():
        table[f"{'value' if transform == 'none' else transform}_{channel}"] = column.to_numpy()
    table = table.reset_index(drop=True)
    return table if new is not None or data.place is None else table.join(data.place[data.given].reset_index(drop=True))
