"""What a worker does with one subject."""

import hashlib
import inspect
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hsmm_stan._checks import seed_from, whole_number
from hsmm_stan._spec import to_plain
from hsmm_stan._types import Rest
from hsmm_stan.analysis import candidates, fitting
from hsmm_stan.analysis.preparation import Preparation, Prepared
from hsmm_stan.analysis.sleep import SleepResults, SleepSettings, prepare
from hsmm_stan.cohort import quantities, saved
from hsmm_stan.cohort.executors import describe
from hsmm_stan.cohort.store import Record, Saved
from hsmm_stan.cohort.subjects import Content
from hsmm_stan.data import Recordings
from hsmm_stan.errors import SamplingError, ToolchainError
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.results.interface import Model

RETRIES, MOST_RETRIES = 2, 6


@dataclass(frozen=True)
class Protocol:
    """All that is the same for every subject, apart from the models, and that a result depends on."""

    settings: Preparation
    reading: Mapping[str, Any]
    sampling: Mapping[str, Any]
    seed: int
    rest: tuple[str, ...] = ()
    inflate: bool = False  # whether models of activity get zero inflation
    retries: int = RETRIES
    sleep: SleepSettings = SleepSettings()

    @classmethod
    def of(
        cls,
        models: Mapping[str, Model],
        column: str | Sequence[str] | None,
        nonwear: str | None,
        epoch: str | None,
        transform: str | None,
        labels: str | None,
        rest: Rest,
        read_options: Mapping[str, Any] | None,
        seed: int,
    ) -> "Protocol":
        """From the arguments of ``fit_many``."""
        columns = () if column is None else (column,) if isinstance(column, str) else tuple(column)
        settings = Preparation(columns, transform or "none", str(epoch or "none"), str(nonwear or "none"), labels)
        resting = () if rest is None else tuple(map(str, rest if isinstance(rest, list | tuple) else [rest]))
        reading = dict(read_options or {})
        return cls(candidates.with_needs(settings, models), reading, {}, whole_number("seed", seed, 0), resting)

    def seed_of(self, subject: str, attempt: int = 0) -> int:
        """From the name, so that neither the order of subjects nor the others' presence changes a fit."""
        return seed_from(f"{self.seed}/{attempt}:{subject}" if attempt else f"{self.seed}:{subject}")

    def options(self, subject: str, model: Model, attempt: int) -> dict[str, Any]:
        """For the model's ``fit``. Each attempt has a seed of its own, and twice the draws and warm-up of the last."""
        defaults = inspect.signature(model.fit).parameters
        sizes = {
            name: (defaults[name].default if self.sampling.get(name) is None else self.sampling[name]) * 2**attempt
            for name in ("draws", "warmup")
            if attempt
        }
        return {**self.sampling, **sizes, "seed": self.seed_of(subject, attempt), "progress": False}

    def is_finished(self, record: Record) -> bool:
        """Whether its evidence is reliable, or it has had all its attempts."""
        return not (record["evidence"] and record["evidence"][2]) or record["attempts"] > self.retries

    def key(self, content_digest: str, model: Model) -> str:
        """``retries`` is left out, so that a run with more of them goes on from the attempts that were made."""
        settings = {name: value for name, value in asdict(self).items() if name != "retries"}
        if self.sleep == SleepSettings():  # The keys in earlier folders lack it.
            del settings["sleep"]
        # The first release began its keys with its version. That stays, so that an upgrade refits nothing.
        text = json.dumps(["0.1.0", content_digest, to_plain(model), settings], sort_keys=True, default=str)
        later = (', "shared": []', ', "during_stay": false', ', "at_switch": "drift"', ', "cross_lags": false')
        for setting in (*later, ', "roughness_sd": null'):  # The keys in earlier folders lack these.
            text = text.replace(setting, "")
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Job:
    subject: str
    content: Content
    models: Mapping[str, Model]
    protocol: Protocol
    keep_fits: bool
    saved: Mapping[str, Saved] = field(default_factory=dict)  # by model

    def __call__(self) -> "Outcome":
        return run(self)


@dataclass
class Outcome:
    """By model. A fault that stops every model is listed under ""."""

    records: dict[str, Record] = field(default_factory=dict)
    fits: dict[str, bytes] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    data: tuple[Recordings, bool] | None = None  # as fitted, and whether they are of activity


def prepared(subject: str, content: Content, protocol: Protocol) -> tuple[Prepared, SleepResults | None]:
    settings, sleep = protocol.settings, protocol.sleep.of_subject(subject)
    if content.file_name is None:  # data in memory are their owner's to prepare
        plain = {name: "none" for name in ("transform", "epoch", "nonwear") if getattr(settings, name) == "auto"}
        settings = replace(settings, **plain)  # type: ignore[arg-type]
        sleep = sleep if sleep.demanded else replace(sleep, sleep=False)
    frame, seed = content.frame(protocol.reading), protocol.seed_of(subject)
    # A short recording keeps the usual epoch, so that all subjects are measured alike.
    return prepare(frame, settings, sleep, seed=seed, rest_named=bool(protocol.rest), fewest_epochs=0)


def run(job: Job) -> Outcome:
    """Raises only if the data cannot be prepared, or no subject could be fitted here. The records keep the warnings."""
    outcome, (data, sleep) = Outcome(), prepared(job.subject, job.content, job.protocol)
    inflate = job.protocol.inflate and data.source["activity"]
    models = candidates.with_zero_inflation(job.models) if inflate else job.models
    for name, model in models.items():
        try:
            _fit_model(job, name, model, data, sleep, outcome)
        except ToolchainError:
            raise
        except Exception as error:
            outcome.errors[name] = describe(error)
    return outcome


def _fit_model(job: Job, name: str, model: Model, data: Prepared, sleep: SleepResults | None, outcome: Outcome) -> None:
    """Keeps the last attempt that gave a fit, with the log evidence of the "earlier" ones."""
    protocol, before = job.protocol, job.saved.get(name)
    record, fit = None, None
    if before is not None and before.record is not None:
        record = outcome.records[name] = before.record
        outcome.fits[name] = before.fit
    elif before is not None:
        fit = saved.still_good(before.fit, model, data)
    for attempt in range(record["attempts"] if record else 0, protocol.retries + 1):
        try:
            if attempt or fit is None:
                fit = fitting.fit_one(name, model, data, protocol.options(job.subject, model, attempt))
            earlier = [*record["earlier"], record["evidence"][0]] if record else []
            latest = quantities.record(fit, model, protocol.rest, sleep) | {"earlier": earlier}
            if job.keep_fits:
                outcome.fits[name] = saved.as_bytes(fit)
            if isinstance(model, HSMM):
                outcome.data = fit._data_, data.source["activity"]
            record = latest
        except SamplingError:
            if record is None and attempt == protocol.retries:
                raise
        if record is not None:
            record = outcome.records[name] = record | {"attempts": attempt + 1}
            if protocol.is_finished(record):
                return
