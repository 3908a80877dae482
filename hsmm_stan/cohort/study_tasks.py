"""What a worker does with one recording of a study, before and after the rounds of fitting."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from hsmm_stan.analysis import measures
from hsmm_stan.cohort import work
from hsmm_stan.cohort.subjects import Content
from hsmm_stan.data import Recordings
from hsmm_stan.data.datasets import from_datasets, to_datasets
from hsmm_stan.errors import DataError
from hsmm_stan.models.hierarchical.subject import Arrays, Local
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.wearables import circadian

MEASURE_DRAWS = 100
_MEASURE = "measure "  # begins the key of a measure's draws


@dataclass(frozen=True)
class Findings:
    """Draws of derived measures, and facts in types that JSON holds. Under "measures" these describe each measure."""

    draws: Arrays
    facts: dict[str, Any]

    def as_arrays(self) -> Arrays:
        return {_MEASURE + name: own for name, own in self.draws.items()} | {"facts": np.array(json.dumps(self.facts))}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Findings":
        draws = {name.removeprefix(_MEASURE): own for name, own in arrays.items() if name.startswith(_MEASURE)}
        return cls(draws, json.loads(str(arrays["facts"])))


@dataclass(frozen=True, eq=False)
class Prepare:
    """Reads and prepares the data, and refuses those that the model cannot take."""

    contents: Sequence[Content]
    protocol: work.Protocol
    model: HSMM

    def __call__(self) -> Arrays:
        each = [work.prepared(content, self.protocol) for content in self.contents]
        parts = {name: [getattr(own, name) for own in each] for name in ("y", "covariates", "labels")}
        y, covariates, labels = (own[0] if len(own) == 1 or own[0] is None else own for own in parts.values())
        data = self.model._recordings_(y, covariates, labels)
        self.model._check_(data)
        groups, description = to_datasets(data)
        notes = list(dict.fromkeys(note for own in each for note in own.source["notes"]))
        origin = {"name": "Hierarchical", "preparation": asdict(each[0].settings), "source": each[0].source}
        facts = {"data": description, "origin": origin, "notes": notes, "measures": {}}
        arrays = {str(name): own.to_numpy() for group in groups.values() for name, own in group.items()}
        return arrays | Findings({}, facts).as_arrays()


def recordings_in(arrays: Arrays) -> Recordings:
    """From what ``Prepare`` returns."""
    flat = xr.Dataset({name: (f"{name}_row", own.ravel()) for name, own in arrays.items() if own.ndim})
    return from_datasets({"observed_data": flat, "constant_data": flat}, Findings.from_arrays(arrays).facts["data"])


@dataclass(frozen=True, eq=False)
class Examine:
    """Looks for signs of misfit in a subject's fit, and takes its daily measures."""

    fit: HSMMFit
    local: Local
    source: dict[str, Any]
    rest: Sequence[str]

    def __call__(self) -> Arrays:
        fit, draws = self.fit, {}
        named = measures.states_named(self.rest, fit.states) or None
        if (reason := measures.why_no_rest(fit, self.source, named)) is None:
            try:
                table = circadian.rest_draws(fit, rest=named, draws=MEASURE_DRAWS)
                draws = {str(name): np.resize(own.to_numpy(), MEASURE_DRAWS) for name, own in table.items()}
            except DataError as error:
                reason = str(error)
        about = {name: {"unit": circadian.UNITS[name], "drawn_in": 1} for name in draws}
        notes = [f"There are no daily measures. {reason}"] if reason and self.source["activity"] else []
        warnings = [asdict(caution) for caution in self.local.cautions(fit)]
        return Findings(draws, {"warnings": warnings, "notes": notes, "measures": about}).as_arrays()


def measure_table(findings: Sequence[Sequence[Findings]]) -> xr.Dataset:
    """Each measure's draws (recordings, draws) from each recording's findings, with NaN where it has none."""
    table = xr.Dataset()
    for number, own in enumerate(findings):
        for part in own:
            for name, about in part.facts["measures"].items():
                if name not in table:
                    attributes = about | {"circular": int(about["unit"] == "hour of day")}
                    table[name] = ("name", "draw"), np.full((len(findings), MEASURE_DRAWS), np.nan), attributes
                table[name][number] = part.draws[name]
    return table
