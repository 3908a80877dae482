"""What a worker does with one subject."""

import hashlib
import json
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hsmm_stan import __version__
from hsmm_stan._spec import to_plain
from hsmm_stan.analysis import candidates, fitting
from hsmm_stan.analysis.preparation import Preparation, Prepared
from hsmm_stan.cohort import quantities
from hsmm_stan.cohort.store import Record
from hsmm_stan.cohort.subjects import Content
from hsmm_stan.errors import HSMMError, HSMMWarning, ToolchainError
from hsmm_stan.results.fit import Fit
from hsmm_stan.toolchain.builds import CORE_LIMIT


@dataclass(frozen=True)
class Protocol:
    """All that is the same for every subject, apart from the models, and that a result depends on."""

    settings: Preparation
    reading: Mapping[str, Any]
    sampling: Mapping[str, Any]
    seed: int
    rest: tuple[str, ...] = ()
    inflate: bool = False  # whether models of activity get zero inflation

    def seed_of(self, subject: str) -> int:
        """From the name, so that neither the order of subjects nor the others' presence changes a fit."""
        digest = hashlib.sha256(f"{self.seed}:{subject}".encode(errors="surrogatepass")).digest()
        return int.from_bytes(digest[:4], "big") // 2

    def key(self, content_digest: str, model: Any) -> str:
        text = json.dumps([__version__, content_digest, to_plain(model), asdict(self)], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Job:
    subject: str
    content: Content
    models: Mapping[str, Any]
    protocol: Protocol
    cores: int
    keep_fits: bool


@dataclass
class Outcome:
    """By model. A fault that stops every model is listed under ""."""

    records: dict[str, Record] = field(default_factory=dict)
    fits: dict[str, bytes] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) if isinstance(error, HSMMError) else f"{type(error).__name__}: {error}"


def run(job: Job) -> Outcome:
    """Raises only if no subject could be fitted here. Warnings are kept in the records."""
    outcome, token = Outcome(), CORE_LIMIT.set(job.cores)
    try:
        with warnings.catch_warnings(), threadpool_limits(1):
            warnings.simplefilter("ignore", HSMMWarning)
            _fit_subject(job, outcome)
    finally:
        CORE_LIMIT.reset(token)
    return outcome


def _prepare(job: Job) -> Prepared:
    settings = job.protocol.settings
    if job.content.file_name is None:  # data in memory are their owner's to prepare
        plain = {name: "none" for name in ("transform", "epoch", "nonwear") if getattr(settings, name) == "auto"}
        settings = replace(settings, **plain)  # type: ignore[arg-type]
    # A short recording keeps the usual epoch, so that all subjects are measured alike.
    return settings.apply(job.content.frame(job.protocol.reading), fewest_epochs=0)


def _fit_subject(job: Job, outcome: Outcome) -> None:
    protocol = job.protocol
    try:
        data = _prepare(job)
    except Exception as error:
        outcome.errors[""] = describe(error)
        return
    models = candidates.with_zero_inflation(job.models) if protocol.inflate and data.source["activity"] else job.models
    options = {**protocol.sampling, "seed": protocol.seed_of(job.subject), "progress": False}
    for name, model in models.items():
        try:
            fit = fitting.fit_one(name, model, data, options)
            record = quantities.record(fit, protocol.rest)
            if job.keep_fits:
                outcome.fits[name] = _as_bytes(fit)
            outcome.records[name] = record
        except ToolchainError:
            raise
        except Exception as error:
            outcome.errors[name] = describe(error)


def _as_bytes(fit: Fit) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.nc"))
        return path.read_bytes()
