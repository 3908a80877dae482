"""Time of day, and which states count as rest."""

import numpy as np
import pandas as pd

from hsmm_stan._checks import listed, warn
from hsmm_stan._types import Array, Rest
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import ScoresSleep
from hsmm_stan.results.states import lowest_states


def local_times(data: Recordings) -> Array:
    """Return what a clock on the wall showed at each step."""
    if data.continuous:
        raise DataError("This needs evenly spaced steps. In continuous time, use fit.decode_at on a grid of times.")
    if data.step is None or not all(isinstance(index, pd.DatetimeIndex) for index in data.indexes):
        raise DataError("This needs the time of day: give the data a DatetimeIndex, as hsmm_stan.read does.")
    return np.concatenate([index.tz_localize(None).to_numpy(dtype="datetime64[us]") for index in data.indexes])


def hours_of(times: Array) -> Array:
    return (times - times.astype("datetime64[D]")) / np.timedelta64(1, "h")


def day_begins(centre: float) -> float:
    """Return the hour, from the midnight that begins its date, of the day around a centre of rest.

    Rest centred before noon belongs to the evening before, and rest centred later to its own date.
    """
    return (centre - 12) % 24


def step_hours(data: Recordings) -> float:
    assert data.step is not None
    return data.step.total_seconds() / 3600


def why_rest_is_unclear(fit: Fit, lowest: list[int]) -> str:
    names = " and ".join(repr(fit.states[number]) for number in sorted(lowest))
    return (
        f"{fit._data_.channels[0]!r} is about as low in the states {names}, so it does not say which is rest. "
        "Name the resting state or states with rest=."
    )


def rest_states(fit: Fit, rest: Rest) -> Array:
    """Return the states of rest by number.

    Unless named, rest is the state in which the first channel was lowest on average.
    """
    if len(fit.states) == 1:
        raise ModelError("A model with one state cannot tell rest from activity.")
    if rest is None and isinstance(fit, ScoresSleep):
        rest = "sleep"
    if rest is None and not fit._measures_()[0].modelled:
        raise ModelError(
            f"A Classifier's columns do not say which state is rest. Name it with rest=, from {list(fit.states)}."
        )
    if rest is None:
        lowest = lowest_states(fit)
        if len(lowest) > 1:
            warn(f"{why_rest_is_unclear(fit, lowest)} State {fit.states[lowest[0]]!r} is taken.", ModelWarning)
        return np.array(lowest[:1])
    names = listed(rest if pd.api.types.is_list_like(rest) else [rest], "rest", in_order=False)
    if not set(names) < set(fit.states) or not names:
        raise ModelError(f"rest must name some but not all of the states {list(fit.states)}, not {rest!r}.")
    return np.array([fit.states.index(name) for name in names])
