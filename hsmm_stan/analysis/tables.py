"""Decoded states as a table for a file."""

import pandas as pd

from hsmm_stan.analysis.preparation import Prepared
from hsmm_stan.results.fit import Fit


def state_table(fit: Fit, decoded: pd.DataFrame, new: Prepared | None = None) -> pd.DataFrame:
    """The time or step, the "state", a "p_" column a state, whether the step was "observed", and the modelled values.

    ``new`` is what was decoded, if not the fitted data.
    """
    if new is None:
        data, origin = fit._steps_(), fit._origin_
        y = data.frame(data.values, list(data.channels))
        transform = "none" if origin is None else origin.preparation["transform"]
    else:
        y, transform = new.y, new.settings.transform
    table = _with_values(decoded, y, transform)
    place = fit._steps_().place if new is None else None
    return table if place is None else table.join(place[fit._steps_().given].reset_index(drop=True))


def sleep_table(fit: Fit, decoded: pd.DataFrame, frame: pd.DataFrame | None = None) -> pd.DataFrame:
    """The same for a sleep model, whose value is the activity. ``frame`` is any new data that were decoded."""
    data = fit._steps_(frame)
    return _with_values(decoded, data.frame(data.values[:, :1], ["activity"]), "none")


def _with_values(decoded: pd.DataFrame, y: pd.DataFrame, transform: str) -> pd.DataFrame:
    table = decoded.rename(columns=lambda name: name if name == "state" else f"p_{name}")
    times = decoded.index.get_level_values(-1)
    table.insert(0, "time" if isinstance(times, pd.DatetimeIndex) else "step", times)
    if decoded.index.nlevels > 1:
        table.insert(0, "recording", decoded.index.get_level_values(0))
    table["observed"] = y.notna().any(axis=1).to_numpy()
    for channel, column in y.items():
        name = f"value_{channel}" if transform == "none" else f"{transform}_{channel}"
        table[name] = column.to_numpy()
    return table.reset_index(drop=True)
