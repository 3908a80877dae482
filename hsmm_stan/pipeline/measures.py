"""What reports and cohorts measure on a fit of any model."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from hsmm_stan._types import Array, Rest, State
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.io.recording import NO_DATE, spell
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Origin
from hsmm_stan.results.states import lowest_states
from hsmm_stan.wearables import rest_measures
from hsmm_stan.wearables.clock import why_rest_is_unclear

USUAL_REST = (4.0, 13.0)  # Outside these hours a day, the resting state is unlikely to be the nightly rest.


class Estimate(TypedDict):
    """One measure of one recording, in a form that JSON holds."""

    mean: float
    sd: float
    lower: float
    upper: float
    unit: str


def estimates(table: pd.DataFrame) -> dict[str, Estimate]:
    """A measure that is not known is left out, and one that comes straight from the activity has no error."""
    known = table.dropna(subset="mean")
    return known.fillna({"sd": 0.0, "lower": known["mean"], "upper": known["mean"]})[
        [*Estimate.__annotations__]
    ].to_dict("index")


def unusual_rest(table: pd.DataFrame) -> list[Caution]:
    """Return a caution if the daily measures hold far less or far more rest than people take."""
    wording = (
        "Rest takes {hours:.1f} hours a day, which is unusual for a person's nightly rest. Check against the "
        "actogram that the resting state means what you want it to."
    )
    hours = float(table["mean"]["rest_per_day"])
    return [Kind.UNUSUAL_SLEEP.caution(wording, hours=hours)] * (hours < USUAL_REST[0] or hours > USUAL_REST[1])


def has_clock(data: Recordings) -> bool:
    return data.step is not None and isinstance(data.times, pd.DatetimeIndex) and data.times[0].date() != NO_DATE.date()


def why_no_days(fit: Fit) -> str | None:
    """Why the fitted recording cannot be laid out by day, if it cannot."""
    data = fit._data_
    if data.continuous:
        return "A model in continuous time has no even steps to lay out by day."
    if data.step is None or not isinstance(data.times, pd.DatetimeIndex):
        return "The file gives no times, so there is no time of day."
    if data.times[0].date() == NO_DATE.date():
        return f"The file gives no dates; its times are only counted from {NO_DATE.date()}."
    if (length := len(data) * data.step) < pd.Timedelta(days=1):
        return f"The recording lasts {length / pd.Timedelta(hours=1):.3g} h, which is under a day."
    if data.step > pd.Timedelta(hours=3):
        return f"Steps of {spell(data.step)} are too long to show the course of a day."
    return None


def why_no_rest(fit: Fit, source: Mapping[str, Any], rest: Rest = None) -> str | None:
    """Why rest and its rhythm cannot be measured, if that can be told beforehand."""
    if "tracks" in source:
        return "The steps of a track are not a measure of rest."
    if reason := why_no_days(fit):
        return reason
    if len(fit.states) == 1:
        return "A model with one state cannot tell rest from activity."
    if rest is None and not source["activity"]:
        return (
            f"{fit._data_.channels[0]!r} is not a column of activity counts, so no state is taken for rest unless it "
            "is named with rest=."
        )
    if rest is None and len(lowest := lowest_states(fit)) > 1:
        return why_rest_is_unclear(fit, lowest)
    return None


def rest_by_states(
    fit: Fit, source: Mapping[str, Any], rest: Rest, level: float
) -> tuple[pd.DataFrame, None] | tuple[None, str]:
    """Return the daily measures of rest under a fit's own states, or else why there are none."""
    if reason := why_no_rest(fit, source, rest):
        return None, reason
    try:
        return rest_measures(fit, rest=rest, level=level), None
    except DataError as error:
        return None, str(error)


def states_named(names: Sequence[str], states: Sequence[State]) -> list[State]:
    """The resting states, from their names as text."""
    known = {str(state): state for state in states}
    if not set(names) <= set(known) or len(set(names)) == len(known):
        raise ModelError(f"rest= must name some but not all of the states {', '.join(known)}, not {', '.join(names)}.")
    return [known[name] for name in names]


def origin_of(fit: Fit, name: object = "This fit") -> Origin:
    if fit._origin_ is None:
        raise DataError(
            f"{name} was saved from Python, so it does not say where its data came from or how they were prepared. "
            "Give the recording instead, with the model in --spec."
        )
    return fit._origin_


def transforms_of(fit: Fit) -> tuple[str, str]:
    """What made the modelled values of the file's, the last first."""
    return getattr(fit.model, "transform", "none"), origin_of(fit).preparation["transform"]


def scale_words(fit: Fit) -> str:
    """What goes before a column's name on an axis of the modelled values, such as "sqrt of "."""
    return "".join(f"{name} of " for name in transforms_of(fit) if name != "none")


def mean_stays(fit: Fit) -> tuple[Array, str] | None:
    """Draws of each state's mean stay (draws, states), and their unit. A lone state has no stays."""
    if len(fit.states) == 1:
        return None
    if "dwell_mean" in fit.posterior:
        steps = fit._quoted_().get("dwell_mean", fit.posterior["dwell_mean"]).to_numpy()
    else:
        steps = 1 / np.maximum(1 - np.diagonal(fit.posterior["transition"].to_numpy(), axis1=2, axis2=3), 1e-12)
    steps = steps.reshape(-1, len(fit.states))
    unit = fit._data_.unit
    return (steps, fit._data_.unit_name) if unit is None else (steps * unit.total_seconds() / 60, "minutes")


def unequal_rows(seconds: Iterable[float | None]) -> list[Caution]:
    """Return a caution if the subjects' files have rows of different lengths."""
    wording = (
        "The files have rows of different lengths ({steps} s). If the values are counts a row, the subjects' emission "
        "parameters are not on one scale, and their population values mean little. Times of rest still compare, "
        "but those at each intensity of ENMO do not: read the files with one epoch=."
    )
    steps = [f"{step:g}" for step in sorted(set(filter(None, seconds)))]
    return [Kind.UNEQUAL_ROWS.caution(wording, steps=", ".join(steps))] if len(steps) > 1 else []
