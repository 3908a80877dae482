"""All that fitting a study finds, what follows from it for each subject, and how it is stored."""

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.data.datasets import from_datasets, to_datasets
from hsmm_stan.evidence.estimate import Doubt
from hsmm_stan.models.hierarchical.anchors import Anchored, Anchors
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.occasions import Occasions
from hsmm_stan.models.hierarchical.population import Parameters, Population
from hsmm_stan.models.hierarchical.regression import as_rows
from hsmm_stan.models.hierarchical.released import Released
from hsmm_stan.models.hierarchical.subject import settled
from hsmm_stan.models.hsmm.fit import HSMMFit

_TABLE_GROUPS = ("observed_data", "constant_data")


@dataclass(frozen=True, eq=False)
class Findings:
    """What a study holds besides the draws of its population. Saved studies hold these names."""

    draws: Array  # (recordings, chains, draws, size). They go with evenly chosen draws of the population.
    correlations: Array  # (levels, varying, varying): the posterior mean of those between the deviations
    included: Array  # (draws, size, columns): whether each slope is in the model, if only some are
    forms: Array  # This and the counts are the sites.
    counts: Array
    stand_in: Array
    correction: Array  # This is the log of the true evidence over that under the sites, and its error.
    doubts: tuple[Doubt, ...]


@dataclass(frozen=True, eq=False)
class Estimate:
    description: Description  # The model's priors are filled in.
    anchors: Anchors
    occasions: Occasions
    thresholds: dict[str, list[int | str]]
    values: Array  # (chains, draws, slots) of the population
    stats: dict[str, Array]
    seed: int
    findings: Findings | Released

    @cached_property
    def population(self) -> Population:
        return self.occasions.population(self.description, self.anchors)

    @cached_property
    def drawn(self) -> Parameters:
        """With the chains laid end to end."""
        return self.population.parameters(self.values.reshape(-1, self.values.shape[-1]))

    @cached_property
    def correlations(self) -> Array:
        """Of the deviations between subjects and of those within them, (2, size, size)."""
        varying, both = self.population.hierarchy.varying, np.array([np.eye(len(self.population.labels))] * 2)
        if isinstance(self.findings, Findings):
            both[: len(self.findings.correlations), varying[:, None], varying] = self.findings.correlations
        return both

    @property
    def included(self) -> Array | None:
        """Whether each slope is in the model in each of some draws, if the model chooses among its slopes."""
        return self.findings.included if self.population.selects and isinstance(self.findings, Findings) else None

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """All that fitting met which bears on every result."""
        met = self.findings.doubts if isinstance(self.findings, Findings) else ()
        return met if self._chains_agree else (*met, Doubt.CHAINS_DISAGREE)

    @cached_property
    def _chains_agree(self) -> bool:
        return convergence.chains_agree(self.posterior())

    def links(self, data: Recordings, thresholds: list[int | str], pull: Array | None = None) -> Anchored:
        return Anchored(settled(self.description.model, thresholds), data, self.anchors, priors=False, pull=pull)

    def subject_draws(self, name: str) -> Array:
        """Return raw coordinates (chains, draws, size), each of which goes with a draw of the population."""
        row = list(self.thresholds).index(name)
        if isinstance(self.findings, Released):
            return self.findings.subject_draws(row, self.population, self.drawn)
        return self.findings.draws[row]

    def fit_of(self, data: Recordings, thresholds: list[int | str], raw: Array) -> HSMMFit:
        """The population names the states, so they need not be in order in every draw."""
        links = self.links(data, thresholds)
        posterior = links.dataset(links.layout.constrain(raw))
        details = {"seed": self.seed, "kind": "posterior", "from_population": True}
        return HSMMFit(links.model._replace(ordered=False), links.used_data(), {"posterior": posterior}, details)

    def subject(self, name: str) -> HSMMFit:
        return self.fit_of(self.occasions.data[name], self.thresholds[name], self.subject_draws(name))

    def expectation(self, x: Array) -> tuple[Array, Array]:
        """Return the mean and covariance of a new subject whose regressors are any one of some rows."""
        drawn = self.drawn
        expected = drawn.expected(x).reshape(-1, drawn.centre.shape[1])
        covariance = np.atleast_2d(np.cov(expected.T, ddof=0))
        for sds, correlation in zip((drawn.between, drawn.within), self.correlations, strict=True):
            covariance += sds.T @ sds / len(sds) * correlation
        return expected.mean(axis=0), covariance

    def posterior(self) -> xr.Dataset:
        """The typical subject's parameters, and then the effects and sds on each parameter's link scale."""
        population, shape = self.population, self.values.shape[:2]
        layout, drawn = population.links.layout, population.parameters(self.values)
        posterior = population.links.dataset(self.values[..., : len(layout)])
        coordinates = [layout.coordinates[slot] for slot in layout.free]
        units = np.array([one.spread if np.isinf(one.support).all() else 1.0 for one in coordinates])
        coords = {"chain": range(shape[0]), "draw": range(shape[1]), "parameter": population.labels}
        for level in ("between", "within")[: 1 + population.repeated]:
            posterior[f"{level}_link_sd"] = xr.DataArray(getattr(drawn, level) * units, coords=coords)
        if terms := population.regression.terms:
            posterior["effect"] = xr.DataArray(drawn.effects * units[:, None], coords=coords | {"subject_term": terms})
        return posterior

    def stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Groups and details that, with the description and the joined data, give it back."""
        arrays = vars(self.findings) | {"values": self.values}
        doubts, (table, about) = arrays.pop("doubts"), to_datasets(as_rows(self.occasions.table))
        groups = {
            "posterior": self.posterior(),
            "sample_stats": xr.Dataset({name: (("chain", "draw"), stat) for name, stat in self.stats.items()}),
            "study": xr.Dataset({name: ([f"{name}_{n}" for n in range(a.ndim)], a) for name, a in arrays.items()}),
            **{f"subjects_{name}": table[name] for name in _TABLE_GROUPS},
        }
        details = {
            "seed": self.seed,
            "anchors": asdict(self.anchors),
            "table": about,
            "subjects": self.occasions.subjects,
            "recordings": [data.names and list(data.names) for data in self.occasions.data.values()],
            "thresholds": list(self.thresholds.values()),
            "doubts": [doubt.name for doubt in doubts],
        }
        return groups, details

    @classmethod
    def restored(
        cls, description: Description, data: Recordings, groups: dict[str, xr.Dataset], details: dict[str, Any]
    ) -> "Estimate":
        arrays, stats = ({str(name): a.to_numpy() for name, a in groups[g].items()} for g in ("study", "sample_stats"))
        rows = from_datasets({name: groups[f"subjects_{name}"] for name in _TABLE_GROUPS}, details["table"])
        names = list(details["subjects"])
        table = pd.DataFrame(rows.covariates, index=range(len(names))).set_axis(names)
        recordings = data.split(dict(zip(names, details["recordings"], strict=True)))
        occasions, anchors = Occasions(recordings, details["subjects"], table), Anchors(**details["anchors"])
        findings: Findings | Released
        if "doubts" in details:
            held = {field.name: arrays[field.name] for field in fields(Findings) if field.name != "doubts"}
            findings = Findings(**held, doubts=tuple(Doubt[name] for name in details["doubts"]))
        else:
            findings = Released.of(arrays)
        thresholds = dict(zip(names, details["thresholds"], strict=True))
        return cls(description, anchors, occasions, thresholds, arrays["values"], stats, details["seed"], findings)
