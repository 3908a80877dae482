"""All that fitting a study finds, what follows from it for each subject, and how it is stored."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.data.datasets import from_datasets, to_datasets
from hsmm_stan.models.hierarchical import sites
from hsmm_stan.models.hierarchical.anchors import Anchored, Anchors
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.occasions import Occasions
from hsmm_stan.models.hierarchical.population import Parameters, Population
from hsmm_stan.models.hierarchical.regression import as_rows
from hsmm_stan.models.hierarchical.subject import Local, settled
from hsmm_stan.models.hsmm.fit import HSMMFit

_TABLE_GROUPS = ("observed_data", "constant_data")


@dataclass(frozen=True, eq=False)
class Estimate:
    description: Description  # with the model's priors filled in
    anchors: Anchors
    occasions: Occasions
    locals: dict[str, Local]
    values: Array  # (chains, draws, slots) of the population
    stats: dict[str, Array]
    seed: int

    @cached_property
    def population(self) -> Population:
        return self.occasions.population(self.description, self.anchors)

    @cached_property
    def drawn(self) -> Parameters:
        """With the chains laid end to end."""
        return self.population.parameters(self.values.reshape(-1, self.values.shape[-1]))

    def links(self, data: Recordings, local: Local) -> Anchored:
        model = settled(self.description.model, local.thresholds)
        return Anchored(model, data, self.anchors, priors=False, pull=local.pull)

    def subject_draws(self, name: str) -> Array:
        """Raw coordinates (chains, draws, size), each moved from under the pull to go with a draw of the population."""
        names, local, drawn = list(self.locals), self.locals[name], self.drawn
        rows = next(rows for rows in self.population.subjects if names.index(name) in rows)
        flat = local.draws.reshape(-1, local.draws.shape[-1])
        some = np.linspace(0, len(drawn.centre) - 1, len(flat)).astype(int)
        expected = drawn.expected(self.population.regression.x[rows])[some].reshape(len(flat), -1)
        own_sites = [self.locals[names[row]].site for row in rows]
        mean, covariance = sites.given(own_sites, expected, drawn.between[some], drawn.within[some])
        first = rows.tolist().index(names.index(name)) * flat.shape[1]
        own = slice(first, first + flat.shape[1])
        return sites.carried(flat, local.site, local.pull, mean[:, own], covariance[:, own, own]).reshape(
            local.draws.shape
        )

    def fit_of(self, data: Recordings, local: Local, raw: Array) -> HSMMFit:
        """The population names the states, so they need not be in order in every draw."""
        links = self.links(data, local)
        posterior = links.dataset(links.layout.constrain(raw))
        details = {"seed": self.seed, "kind": "posterior", "from_population": True}
        return HSMMFit(links.model._replace(ordered=False), links.used_data(), {"posterior": posterior}, details)

    def subject(self, name: str) -> HSMMFit:
        return self.fit_of(self.occasions.data[name], self.locals[name], self.subject_draws(name))

    def pull(self, x: Array) -> Array:
        """What the population expects of a new subject whose regressors are any one of some rows."""
        drawn = self.drawn
        expected = drawn.expected(x).reshape(-1, drawn.centre.shape[1])
        variance = expected.var(axis=0) + np.mean(drawn.between**2 + drawn.within**2, axis=0)
        return np.array([expected.mean(axis=0), np.sqrt(variance)])

    def posterior(self) -> xr.Dataset:
        """The typical subject's parameters, and then the effects and sds on each parameter's link scale."""
        population, shape = self.population, self.values.shape[:2]
        layout, drawn = population.links.layout, population.parameters(self.values)
        posterior = population.links.dataset(self.values[..., : len(layout)])
        coordinates = [layout.coordinates[slot] for slot in layout.free]
        units = np.array([own.spread if np.isinf(own.support).all() else 1.0 for own in coordinates])
        coords = {"chain": range(shape[0]), "draw": range(shape[1]), "parameter": population.labels}
        for level in ("between", "within")[: 1 + population.repeated]:
            posterior[f"{level}_link_sd"] = xr.DataArray(getattr(drawn, level) * units, coords=coords)
        if terms := population.regression.terms:
            posterior["effect"] = xr.DataArray(drawn.effects * units[:, None], coords=coords | {"subject_term": terms})
        return posterior

    def stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Groups and details that, with the description and the joined data, give it back."""
        each = [local.as_arrays() for local in self.locals.values()]
        arrays = {name: np.array([own[name] for own in each]) for name in each[0] if name != "thresholds"}
        arrays["values"] = self.values
        table, about = to_datasets(as_rows(self.occasions.table))
        groups = {
            "posterior": self.posterior(),
            "sample_stats": xr.Dataset({name: (("chain", "draw"), own) for name, own in self.stats.items()}),
            "study": xr.Dataset(
                {name: ([f"{name}_{n}" for n in range(own.ndim)], own) for name, own in arrays.items()}
            ),
            **{f"subjects_{name}": table[name] for name in _TABLE_GROUPS},
        }
        details = {
            "seed": self.seed,
            "anchors": asdict(self.anchors),
            "table": about,
            "subjects": self.occasions.subjects,
            "recordings": [own.names and list(own.names) for own in self.occasions.data.values()],
            "thresholds": [local.thresholds for local in self.locals.values()],
        }
        return groups, details

    @classmethod
    def restored(
        cls, description: Description, data: Recordings, groups: dict[str, xr.Dataset], details: dict[str, Any]
    ) -> "Estimate":
        names, arrays = list(details["subjects"]), {str(name): own.to_numpy() for name, own in groups["study"].items()}
        rows = from_datasets({name: groups[f"subjects_{name}"] for name in _TABLE_GROUPS}, details["table"])
        table = pd.DataFrame(rows.covariates, index=range(len(names))).set_axis(names)
        values, stats = (
            arrays.pop("values"),
            {str(name): own.to_numpy() for name, own in groups["sample_stats"].items()},
        )
        locals_ = {
            name: Local.from_arrays({key: own[number] for key, own in arrays.items()}, details["thresholds"][number])
            for number, name in enumerate(names)
        }
        occasions = Occasions(
            data.split(dict(zip(names, details["recordings"], strict=True))), details["subjects"], table
        )
        return cls(description, Anchors(**details["anchors"]), occasions, locals_, values, stats, details["seed"])
