"""The analyses of one file: fitting one model, comparing several, and finding what a report states."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan.errors import HSMMWarning, ModelError, SamplingError
from hsmm_stan.io.recording import spell
from hsmm_stan.loading import load_with_states
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.pipeline import defaults, fitting, holdout, sources, subject
from hsmm_stan.pipeline.findings import Findings, find
from hsmm_stan.pipeline.measures import origin_of
from hsmm_stan.pipeline.preparation import Prepared, step_of
from hsmm_stan.pipeline.protocol import Protocol, sort_flags
from hsmm_stan.pipeline.runner import log
from hsmm_stan.pipeline.sleep import SleepResults, SleepSettings
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model

AS_THEY_ARE = {"transform": None, "epoch": None, "nonwear": None, "sleep": False}


@dataclass(frozen=True, eq=False)
class Analysis:
    """One recording, prepared, with the models to fit to it."""

    data: Prepared
    sleep: SleepResults | None
    models: dict[str, Model]
    protocol: Protocol
    progress: bool | None

    @classmethod
    def of(
        cls, source: object, flags: Mapping[str, Any], dwells: tuple[str, ...], progress: bool | None, automatic: bool
    ) -> "Analysis":
        """Unless it is ``automatic``, the data are taken as they are and no model is suited to them."""
        choices, sampling, keywords = sort_flags(flags if automatic else AS_THEY_ARE | dict(flags))
        protocol = Protocol.of(choices.build(dwells=dwells), sampling, **keywords)
        path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        content = sources.load(source) if path is None else sources.Content(path, path.name)
        data, sleep = subject.prepare(content, protocol, alone=True, progress=progress)
        unused = [name for name in flags if name in ("rest", *SleepSettings.__annotations__)]
        if "tracks" in data.source and unused:
            raise ModelError(f"--{unused[0].replace('_', '-')} is not for a track. Leave it out; --dates keeps a part.")
        models = defaults.for_one(choices, dwells, data, automatic=automatic)
        fitting.check_rest(models, protocol.rest, data.labels)
        return cls(data, sleep, models, protocol, progress)

    def origin(self) -> dict[str, Any]:
        return {"preparation": asdict(self.data.settings), "source": self.data.source}

    def fit_all(self) -> tuple[dict[str, Fit], dict[str, str]]:
        """Return the fits, and why any other model could not be sampled. Warnings are raised under a model's name."""
        data, step = self.data, step_of(self.data.y.index)
        length = f"{len(data.y):,} steps" + (f" of {spell(step)}" if step else "")
        log.info("\n  ".join([f"Modelling {', '.join(map(repr, data.y))}: {length}", *data.source["notes"]]))
        options = {"covariates": data.covariates, "labels": data.labels, **self.protocol.sampling}
        options |= {"seed": self.protocol.seed, "progress": self.progress}
        fits, failures = {}, {}
        for number, (name, model) in enumerate(self.models.items(), 1):
            log.info(f"Fitting {name}" + (f" ({number} of {len(self.models)})" if len(self.models) > 1 else ""))
            try:
                fits[name] = fitting.fit_one(model, data.y, data.origin(name), options)
            except SamplingError as error:
                if number == len(self.models) and not fits:
                    raise
                failures[name] = str(error)
            for message in fits[name].warnings if name in fits else [f"It is left out. {failures[name]}"]:
                warn(f"{name}: {message}", HSMMWarning)
        return fits, failures

    def require_evidence(self, remedy: str) -> None:
        for name, model in self.models.items():
            if model._finds_states_:
                raise ModelError(f"{name} finds its own number of states and has no evidence. {remedy}")

    def compared(self, share: float | None) -> tuple[pd.DataFrame, dict[str, Fit], dict[str, str]]:
        """Rank the models by their evidence, or by how well they predict the last ``share`` of the data."""
        if share is None:
            self.require_evidence("Compare by prediction, with --holdout 0.2.")
        fitted, held_out = (self.data, None) if share is None else holdout.split(self.data, share, self.models)
        fits, failures = replace(self, data=fitted).fit_all()
        log.info("Estimating the evidence" if held_out is None else "Scoring the held-out steps")
        table = fitting.by_evidence(fits) if held_out is None else holdout.predictive_table(fits, held_out)
        return table, fits, failures

    def findings(self) -> Findings:
        """Fit the models as a report does, and describe the best."""
        protocol = self.protocol
        if len(self.models) > 1:
            self.require_evidence("Give it a report of its own.")
        if "draws" not in protocol.sampling and all(isinstance(model, HSMM) for model in self.models.values()):
            protocol = replace(protocol, sampling={**defaults.REPORT_SIZES, **protocol.sampling})
        return find(*replace(self, protocol=protocol).fit_all(), protocol.rest, self.sleep, protocol.level)


def is_saved_fit(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def saved_findings(path: Path, flags: Mapping[str, Any]) -> Findings:
    """Describe a saved fit, with the sleep fit that a report wrote beside it if that is of the same data."""
    if fixed := [name.replace("_", "-") for name in flags if name not in ("rest", "level")]:
        raise ModelError(f"{path} is a saved fit, so --{fixed[0]} can change nothing. Give the recording instead.")
    fit, protocol = load_with_states(path), Protocol.of({}, {}, **flags)
    if fit.model._scores_sleep_:
        raise ModelError(f"{path} is the fit of a sleep model. Give the recording, or the fit.nc of its report.")
    origin, beside = origin_of(fit, path), path.with_name(path.name.removesuffix("fit.nc") + "sleep.nc")
    other = load_with_states(beside) if beside.is_file() else fit
    same = other.model._scores_sleep_ and other._origin_ is not None and other._origin_.source == origin.source
    return find(
        {origin.name: fit}, {}, protocol.rest, SleepResults(other, protocol.level) if same else None, protocol.level
    )
