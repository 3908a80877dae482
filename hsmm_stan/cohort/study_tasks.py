"""What a worker does with one recording of a study, before and after the rounds of fitting."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import wearables
from hsmm_stan.analysis import measures
from hsmm_stan.cohort import saved, work
from hsmm_stan.cohort.subjects import Content
from hsmm_stan.data import Recordings
from hsmm_stan.data.datasets import from_datasets, to_datasets
from hsmm_stan.errors import DataError
from hsmm_stan.models.hierarchical.fit import HOURS
from hsmm_stan.models.hierarchical.pooling import about_direction
from hsmm_stan.models.hierarchical.subject import Arrays, Local, check
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.results.fit import Fit

DRAWS = 100  # of the paths behind a subject's daily measures
SLEEP_FIT = "sleep_fit"  # among what `Prepare` returns, if there is one


def facts_in(arrays: Arrays) -> dict[str, Any]:
    """What a task found besides arrays, in types that JSON holds."""
    return dict(json.loads(str(arrays["facts"])))


def _averaged(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The sleep measures of some recordings of one subject. One that comes straight from the activity has no error."""
    rows = {}
    for name, own in pd.concat(tables).dropna(subset="mean").groupby(level=0, sort=False):
        means, unit = own["mean"].to_numpy(), own["unit"].iloc[0]
        means = about_direction(means) if unit == "hour of day" else means
        rows[name] = {"mean": means.mean(), "sd": np.linalg.norm(own["sd"].fillna(0)) / len(own), "unit": unit}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd", "unit"])


def _measures(table: pd.DataFrame, *, drawn_in: bool) -> dict[str, Any]:
    return table[["mean", "sd", "unit"]].dropna().assign(drawn_in=drawn_in).to_dict("index")  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Prepare:
    """Reads and prepares the data, and refuses those that the model cannot take."""

    name: str
    contents: Sequence[Content]
    protocol: work.Protocol
    model: HSMM

    def __call__(self) -> Arrays:
        each, nights = zip(
            *(work.prepared(self.name, content, self.protocol) for content in self.contents), strict=True
        )
        parts = {name: [getattr(own, name) for own in each] for name in ("y", "covariates", "labels")}
        y, covariates, labels = (own[0] if len(own) == 1 or own[0] is None else own for own in parts.values())
        data = self.model._recordings_(y, covariates, labels)
        check(self.model, data)
        groups, description = to_datasets(data)
        notes = list(dict.fromkeys(note for own in each for note in own.source["notes"]))
        origin = {"name": "Hierarchical", "preparation": asdict(each[0].settings), "source": each[0].source}
        facts: dict[str, Any] = {"data": description, "origin": origin, "notes": notes, "measures": {}, "warnings": []}
        arrays = {str(name): own.to_numpy() for group in groups.values() for name, own in group.items()}
        if slept := [own for own in nights if own is not None]:
            facts["measures"] = _measures(_averaged([own.measures for own in slept]), drawn_in=False)
            facts["warnings"] = [asdict(caution) for own in slept for caution in own.fit._cautions_]
            notes += [own.left_out() for own in slept]
        if len(nights) == len(slept) == 1:
            arrays[SLEEP_FIT] = np.frombuffer(saved.as_bytes(slept[0].fit), np.uint8)
        return arrays | {"facts": np.array(json.dumps(facts))}


def recordings_in(arrays: Arrays) -> Recordings:
    """From what ``Prepare`` returns."""
    flat = xr.Dataset({name: (f"{name}_row", own.ravel()) for name, own in arrays.items() if own.ndim})
    return from_datasets({"observed_data": flat, "constant_data": flat}, facts_in(arrays)["data"])


@dataclass(frozen=True, eq=False)
class Examine:
    """Looks for signs of misfit in a subject's fit, and takes its daily measures."""

    fit: Fit
    local: Local
    source: dict[str, Any]
    rest: Sequence[str]

    def __call__(self) -> Arrays:
        fit, named = self.fit, measures.states_named(self.rest, self.fit.states) or None
        facts: dict[str, Any] = {
            "warnings": [asdict(own) for own in self.local.cautions(fit)],
            "measures": {},
            "day": None,
        }
        try:
            if measures.why_no_days(fit) is None:
                day = wearables.daily_profile(fit, draws=10)["probability"].unstack(level="state", sort=False)
                facts["day"] = [np.interp(HOURS, day.index, day[state], period=24).tolist() for state in fit.states]
            if (reason := measures.why_no_rest(fit, self.source, named)) is None:
                facts["measures"] = _measures(wearables.rest_measures(fit, rest=named, draws=DRAWS), drawn_in=True)
        except DataError as error:
            reason = str(error)
        facts["notes"] = [f"There are no daily measures. {reason}"] if reason and self.source["activity"] else []
        return {"facts": np.array(json.dumps(facts))}
