"""The half of a fit that holds the draws: summaries, evidence, printing and saving."""

import html
import os
import warnings
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import convergence
from hsmm_stan._checks import warn, whole_number
from hsmm_stan._spec import to_plain
from hsmm_stan._types import Params, State
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.data.datasets import to_datasets
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.results import storage
from hsmm_stan.results.interface import Anatomy, Details, Fitted, Groups, Measure, Model, Origin


class Posterior(Fitted):
    """A model, the data it was fitted to, and the draws."""

    def __init__(self, model: Model, data: Recordings, groups: Groups, details: Details) -> None:
        self.model = model
        self._data_ = data
        self._groups = groups
        self._details = {"warnings": [], **details}
        self._evidence: dict[tuple[str | None, int | None], Evidence] = {}

    @abstractmethod
    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        """Raise a ModelError that says why, if this kind of fit has none."""

    def _measures_(self) -> tuple[Measure, ...]:
        return (Measure(),) * len(self._data_.channels)

    def _anatomy_(self) -> Anatomy:
        return Anatomy.plain(len(self.states))

    def _parameters_(self) -> xr.Dataset:
        return self.posterior

    def _watched(self) -> xr.Dataset:
        """The variables whose convergence decides whether results can be trusted."""
        return self.posterior

    @property
    def posterior(self) -> xr.Dataset:
        """The draws of each parameter, with dimensions chain, draw, state and so on."""
        return self._groups["posterior"]

    @cached_property
    def states(self) -> tuple[State, ...]:
        """The states' names, in the order of every result."""
        return tuple(self.posterior["state"].to_numpy().tolist())

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit."""
        return int(self._details["seed"])

    @property
    def warnings(self) -> list[str]:
        """The warnings that fitting gave."""
        return [caution.text for caution in self._cautions_]

    @property
    def _cautions_(self) -> list[Caution]:
        return [Caution.restored(stored) for stored in self._details["warnings"]]

    def _warn(self, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            self._details["warnings"].append(asdict(caution))
            warn(caution.text, caution.category)

    def _chains_agree_(self) -> bool:
        warned = any(caution.kind is Kind.CHAINS_DISAGREE for caution in self._cautions_)
        return not warned and convergence.chains_agree(self._watched())

    @property
    def _origin_(self) -> Origin | None:
        if "source" not in (details := self._details):
            return None
        return Origin(details.get("name", type(self.model).__name__), details["preparation"], details["source"])

    @_origin_.setter
    def _origin_(self, origin: Origin) -> None:
        self._details.update(asdict(origin))

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ: an InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
        groups = {**self._groups, **to_datasets(self._data_)[0]}
        arviz = convergence.arviz()
        return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)

    @property
    def _count(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @cached_property
    def _flat(self) -> Params:
        """Each variable with chains and draws in one leading dimension."""
        return {str(name): v.to_numpy().reshape(self._count, *v.shape[2:]) for name, v in self.posterior.items()}

    def _params(self, draw: int) -> Params:
        return {name: values[draw] for name, values in self._flat.items()}

    @property
    def params(self) -> Params:
        """The posterior mean of each parameter, in the form that ``log_likelihood`` and ``simulate`` take."""
        return {name: values.mean(axis=0) for name, values in self._flat.items()}

    def summary(self) -> pd.DataFrame:
        """ArviZ's summary, unrounded, with a row for each parameter that is not fixed by the model."""
        scalars = convergence.scalars(self._parameters_())
        draws = {name: (("chain", "draw"), convergence.comparable(values)) for name, values in scalars}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            table = convergence.arviz().summary(xr.Dataset(draws), round_to="none")
        return pd.DataFrame(table).loc[list(draws)]

    def multivariate_psrf(self) -> float:
        """Brooks and Gelman's potential scale reduction over all parameters at once. It is near 1 if chains agree."""
        return convergence.multivariate_psrf(
            np.stack([d for _, d in convergence.scalars(self._parameters_())], axis=-1)
        )

    def evidence(self, *, method: str | None = None, seed: int | None = None) -> Evidence:
        """The log marginal likelihood, with its Monte Carlo error and whether it can be relied on.

        ``method`` is "warp3" (the default) or "normal" for bridge sampling; some models offer others.
        """
        if (method, seed) not in self._evidence:
            rng = np.random.default_rng([self.seed if seed is None else whole_number("seed", seed, least=0), 1])
            self._evidence[method, seed] = self._estimate_evidence(method, rng)
        return self._evidence[method, seed]

    def _stored(self) -> storage.Stored:
        groups, data = to_datasets(self._data_)
        description = {"model": to_plain(self.model), "data": data, "details": self._details}
        return storage.Stored({**self._groups, **groups}, description)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, priors, data and draws to one netCDF file, for ``hsmm_stan.load`` and for ArviZ."""
        storage.write(self._stored(), path)

    def _heading(self) -> str:
        data, sizes = self._data_, self.posterior.sizes
        steps = f"{len(data):,} steps" + ("" if data.step is None else f" of {data.step.total_seconds():g} s")
        within = "" if data.names is None else f" in {len(data.names)} recordings"
        draws = f"{sizes['chain']} chains of {sizes['draw']} draws" if self._count > 1 else "one estimate"
        return f"{type(self.model).__name__} with {len(self.states)} states, fitted to {steps}{within}: {draws}"

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, max_rows=60)
        return "\n".join([self._heading(), table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings)
        table = self.summary().to_html(float_format="{:.4g}".format, max_rows=60)
        return f"<div><p><b>{html.escape(self._heading())}</b></p>{table}{notes}</div>"
