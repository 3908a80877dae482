"""A cohort's population by the hierarchical model, which counts each prior once and not once for each subject."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._spec import parts_of
from hsmm_stan.data import Recordings
from hsmm_stan.emissions import Harmonic
from hsmm_stan.errors import DataError, SamplingError
from hsmm_stan.models.hierarchical import fitting, tables
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.occasions import Occasions
from hsmm_stan.models.hierarchical.pooling import Pooled
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.pipeline.runner import running
from hsmm_stan.pipeline.subject import seen_by
from hsmm_stan.predictors.regressed import variables_in
from hsmm_stan.results.interface import Model
from hsmm_stan.study import joint
from hsmm_stan.study.cohort.records import FORWARD

SIZES = {"chains": 2, "draws": 600, "warmup": 200}


@dataclass(eq=False)
class Jointly:
    """What a cohort keeps in order to fit it: the models as they were fitted, and the data by subject."""

    models: Mapping[str, Model]
    data: Mapping[str, Recordings]
    seed: int
    folder: Any
    executor: Any
    workers: int | None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"executor": None}

    def pooled(
        self, name: str, subjects: Sequence[str], scales: Mapping[str, str], tails: tuple[float, float]
    ) -> dict[str, Pooled]:
        """Pool the quantities that are parameters, each with its sd between subjects on its scale.

        None is pooled if the parameters would mean something else than in the cohort's tables, as under a formula or
        labels, or if the usual order does not tell the states apart.
        """
        model = self.models[name]
        plain = not variables_in(model) and not any(isinstance(part, Harmonic) for part in parts_of(model))
        if not (isinstance(model, HSMM) and model.ordered and plain) or len(subjects) < 2:
            return {}
        data = {subject: seen_by(model, self.data[subject]) for subject in subjects}
        if any(recordings.labels is not None for recordings in data.values()):
            return {}
        occasions = Occasions(data, {subject: subject for subject in data}, pd.DataFrame(index=list(data)))
        executor, failures = None, dict[str, str]()
        with suppress(Exception):  # The executor that fitted the cohort may have been closed since.
            self.executor.submit(int).result()
            executor = self.executor
        with ExitStack() as stack:
            workers = executor, self.workers, len(data), fitting.PROGRAMS, None
            try:
                runner = stack.enter_context(running(self.folder, *workers))
            except DataError:  # The folder is in use or cannot be written, and is only a way to save time.
                runner = stack.enter_context(running(None, *workers))
            estimate, _ = joint.in_rounds(Description(model), occasions, runner, failures, SIZES, self.seed)
        if failures:
            raise SamplingError(" ".join(f"{subject}: {error}" for subject, error in list(failures.items())[:3]))
        population, drawn = estimate.population, estimate.drawn
        if not (estimate.anchors.ordered or len(population.typical.states) == 1):
            return {}
        step, typical, pooled = data[subjects[0]].unit, tables.quantities(population, drawn.centre[:, None]), {}
        for parameter, simulated in tables.simulated(
            population, drawn.centre, drawn.between, estimate.correlations[0]
        ).items():
            if (quantity := parameter.replace("dwell_mean[", "mean_stay[")) in scales:
                minutes = step.total_seconds() / 60 if step is not None and quantity != parameter else 1
                centre = minutes * np.quantile(typical[parameter], [0.5, *tails])
                spread = np.median(FORWARD[scales[quantity]](simulated).std(axis=1))
                pooled[quantity] = Pooled(*centre.tolist(), float(spread))  # type: ignore[call-arg]
        return pooled
