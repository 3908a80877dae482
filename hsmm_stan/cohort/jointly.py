"""A cohort's population by the hierarchical model, which counts each prior once and not once for each subject."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._spec import parts_of, to_plain
from hsmm_stan.analysis import candidates, measures
from hsmm_stan.cohort import quantities, work
from hsmm_stan.cohort.executors import Workers
from hsmm_stan.cohort.rounds import Runner, digest
from hsmm_stan.cohort.store import Store
from hsmm_stan.data import Recordings
from hsmm_stan.emissions import Harmonic
from hsmm_stan.errors import SamplingError
from hsmm_stan.loading import load
from hsmm_stan.models.hierarchical import fitting, tables
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.occasions import Occasions
from hsmm_stan.models.hierarchical.pooling import Pooled
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.predictors.regressed import variables_in
from hsmm_stan.results.interface import Model

SIZES = {"chains": 2, "draws": 600, "warmup": 200}


@dataclass(eq=False)
class Jointly:
    """What a cohort keeps in order to fit it. ``data`` are by subject, with whether they are of activity."""

    models: Mapping[str, Model]
    protocol: work.Protocol
    store: Store | None
    executor: Any
    workers: int | None
    data: dict[str, tuple[Recordings, bool]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"executor": None}

    def suits(self, name: str) -> bool:
        """Whether its parameters have the names and meanings there that they have in the cohort's tables."""
        model = self.models[name]
        plain = not variables_in(model) and not any(isinstance(part, Harmonic) for part in parts_of(model))
        return isinstance(model, HSMM) and model.ordered and plain and self.protocol.settings.labels is None

    def _data_of(self, subject: str, name: str) -> tuple[Recordings, bool]:
        if subject not in self.data and self.store is not None:
            fit = load(self.store.fit_path(subject, name))
            self.data[subject] = fit._data_, measures.origin_of(fit).source["activity"]
        return self.data[subject]

    def _open_executor(self) -> Any:
        """The one that fitted the cohort, unless it has been closed since."""
        with suppress(Exception):
            self.executor.submit(int).result()
            return self.executor
        return None

    def pooled(self, name: str, subjects: Sequence[str], scales: Mapping[str, str]) -> dict[str, Pooled]:
        """Of those quantities that are parameters, each with its sd between subjects on its scale. None are given if
        the usual order does not tell the states apart."""
        each, model = {subject: self._data_of(subject, name) for subject in subjects}, self.models[name]
        data = {subject: own for subject, (own, _) in each.items()}
        if self.protocol.inflate and all(activity for _, activity in each.values()):
            model = candidates.with_zero_inflation({name: model})[name]
        occasions = Occasions(data, {subject: subject for subject in data}, pd.DataFrame(index=list(data)))
        key = digest(to_plain(model), {subject: own.values for subject, own in data.items()}, self.protocol.seed, SIZES)
        failures: dict[str, str] = {}
        with Workers(self._open_executor(), self.workers, len(data), fitting.PROGRAMS) as pool:
            runner = Runner(pool, self.store.rounds if self.store else None, None, lambda _: None).within(key)
            estimate = fitting.fit(Description(model), occasions, runner, failures, **SIZES, seed=self.protocol.seed)  # type: ignore[arg-type]
        if failures:
            raise SamplingError(" ".join(f"{subject}: {error}" for subject, error in list(failures.items())[:3]))
        if not (estimate.anchors.ordered or len(estimate.population.typical.states) == 1):
            return {}

        step, found = next(iter(data.values())).step, {}
        typical = tables.quantities(estimate.population, estimate.drawn.centre[:, None])
        for parameter, simulated in tables.simulated(
            estimate.population, estimate.drawn.centre, estimate.drawn.between
        ).items():
            quantity = parameter.replace("dwell_mean[", "mean_stay[")
            if quantity in scales:
                minutes = step.total_seconds() / 60 if step is not None and quantity != parameter else 1
                centre = minutes * np.quantile(typical[parameter], [0.5, *measures.TAILS])
                spread = np.median(quantities.FORWARD[scales[quantity]](simulated).std(axis=1))
                found[quantity] = Pooled(*centre.tolist(), float(spread))  # type: ignore[call-arg]
        return found
