"""The names under which releases up to 0.2.0 pickled cohorts and hierarchical models, so that those still open."""

import hashlib
import sys
from contextlib import suppress
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from hsmm_stan.errors import HSMMError
from hsmm_stan.models.hierarchical.model import Hierarchical
from hsmm_stan.pipeline import defaults
from hsmm_stan.pipeline.sources import unpacked_fit
from hsmm_stan.pipeline.store import Store, digest
from hsmm_stan.results.intervals import with_level
from hsmm_stan.study.cohort.fitting import fit_many
from hsmm_stan.study.cohort.jointly import Jointly
from hsmm_stan.study.cohort.results import Cohort

__all__ = ["Cohort", "fit_many"]


class _ReleasedCohort(Cohort):
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Become today's cohort. A fit in the folder counts as this cohort's only if it is of the same data."""
        old, records = state.get("_jointly"), state["_records"]
        store, data = state["_store"] and Store(state["_store"].folder), dict(old.data if old else {})
        for subject, name in [(who, model) for who in records for model in records[who]]:
            record = records[subject][name]
            record |= {"slot": "", "fit_digest": ""}
            with suppress(OSError, HSMMError):
                if store and (content := np.fromfile(store.fit_path(subject, name), np.uint8)).size:
                    fit = unpacked_fit(content)
                    if hashlib.sha256(fit._main_._data_.values.tobytes()).hexdigest() == record["likelihood_of"][0]:
                        record["fit_digest"] = digest(content)
                        data[subject] = fit._steps_(), fit._origin_ and fit._origin_.source["activity"]
        jointly = None
        if old and set(records) <= set(data):
            models = defaults.for_zeros(old.models, old.protocol.inflate and all(one[1] for one in data.values()), None)
            recordings = {subject: one[0] for subject, one in data.items()}
            jointly = Jointly(models, recordings, old.protocol.seed, store and store.folder, None, old.workers)
        self.__class__ = Cohort  # type: ignore[assignment]
        Cohort.__init__(self, state["_models"], records, state["_errors"], state["resumed"], store, jointly)
        if "population" in state:
            self.population = with_level(state["population"], defaults.LEVEL)


# Unpickling imports this module first, and then finds these. The inner classes are needed only for their fields.
for _module, _name, _kind in (
    ("cohort.hierarchical", "Hierarchical", Hierarchical),
    ("cohort.results", "Cohort", _ReleasedCohort),
    ("cohort.alignment", "Aligned", SimpleNamespace),
    ("cohort.jointly", "Jointly", SimpleNamespace),
    ("cohort.store", "Store", SimpleNamespace),
    ("cohort.work", "Protocol", SimpleNamespace),
    ("analysis.preparation", "Preparation", SimpleNamespace),
    ("analysis.sleep", "SleepSettings", SimpleNamespace),
):
    setattr(sys.modules.setdefault(f"hsmm_stan.{_module}", ModuleType(f"hsmm_stan.{_module}")), _name, _kind)
