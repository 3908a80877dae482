"""Everything but the data and the models that a result depends on, checked once and before any work."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hsmm_stan import io
from hsmm_stan._checks import interval_tails, seed_from, whole_number
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.io.options import checked_options
from hsmm_stan.pipeline import candidates, defaults, fitting
from hsmm_stan.pipeline.keywords import several
from hsmm_stan.pipeline.preparation import Preparation
from hsmm_stan.pipeline.sleep import SleepSettings
from hsmm_stan.results.interface import Model

SAMPLING = ("chains", "draws", "warmup", "target_accept", "subsample", "method")
_READING = [name for name in inspect.signature(io.read).parameters if name != "path"]


@dataclass(frozen=True)
class Protocol:
    """The store makes its keys from these fields, so a setting that is added here cannot be missed there."""

    preparation: Preparation
    reading: Mapping[str, Any]  # These are keywords of ``read``.
    sleep: SleepSettings
    sampling: Mapping[str, Any]  # These are keywords of each model's ``fit``.
    rest: tuple[str, ...]
    seed: int
    level: float
    max_speed: float | None
    continuous: bool = False  # If so, each row keeps its own time.

    @classmethod
    def of(
        cls,
        models: Mapping[str, Model],
        sampling: Mapping[str, Any],
        *,
        read_options: Mapping[str, Any] | None = None,
        column: Any = None,
        nonwear: str | None = "auto",
        epoch: str | None = "auto",
        transform: str | None = "auto",
        labels: str | None = None,
        rest: Any = None,
        seed: int = 0,
        level: float = defaults.LEVEL,
        max_speed: float | None = None,
        **sleeping: Any,
    ) -> "Protocol":
        """Take the public keywords, and refuse those that would fail for every recording alike."""
        reading, resting = dict(sorted((read_options or {}).items())), tuple(map(str, several(rest)))
        if unknown := [name for name in reading if name not in _READING]:
            raise DataError(f"read_options must be options of read, not {unknown}.")
        checked_options(**{name: value for name, value in reading.items() if name != "subject"})
        interval_tails(level)
        steps = (str(setting or "none") for setting in (transform, epoch, nonwear))
        preparation = candidates.with_needs(Preparation(tuple(several(column)), *steps, labels), models)  # type: ignore[arg-type, call-arg]
        sampling = {name: value for name, value in sorted(sampling.items()) if value is not None}
        fitting.check_options(models, {"labels": labels, **sampling})
        seed = whole_number("seed", seed, 0)
        if len(timings := {model._continuous_ for model in models.values()}) > 1:
            raise ModelError(
                "Models in continuous time and models on a grid see the data differently. Fit them in separate runs."
            )
        settings = SleepSettings(**sleeping)
        return cls(preparation, reading, settings, sampling, resting, seed, level, max_speed, any(timings))

    @classmethod
    def keywords_among(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Pick out the keywords that ``of`` takes."""
        names = [*cls.of.__kwdefaults__, *SleepSettings.__annotations__]  # type: ignore[misc]
        return {name: value for name, value in given.items() if name in names}

    @property
    def read_keywords(self) -> dict[str, Any]:
        """Samples have no column of activity, so a file of them is read as epochs unless a column is named."""
        return {"raw": None if self.preparation.columns else False, **self.reading}

    def of_subject(self, name: str) -> "Protocol":
        """Return what applies to one subject of many, with that subject's start, stop and seed."""
        return replace(self, sleep=self.sleep.of_subject(name), seed=self.seed_of(name))

    def seed_of(self, subject: str, attempt: int = 0) -> int:
        """The seed comes from the name, so that neither the order of subjects nor the others change a fit."""
        return seed_from(f"{self.seed}/{attempt}:{subject}" if attempt else f"{self.seed}:{subject}")


def sort_flags(flags: Mapping[str, Any]) -> tuple[candidates.Choices, dict[str, Any], dict[str, Any]]:
    """Sort keywords that are named as the flags are into the models, the sampling and those of ``Protocol.of``."""
    left = dict(flags)

    def take(*names: str) -> dict[str, Any]:
        return {name: left.pop(name) for name in names if name in left}

    choices = candidates.Choices.of(**take(*inspect.signature(candidates.Choices.of).parameters))
    sampling, keywords = take(*SAMPLING), take(*Protocol.keywords_among(left))
    reading = {name.removeprefix("file_"): value for name, value in take("file_epoch", *_READING).items()}
    if left:
        raise ModelError(f"There is no option {next(iter(left))}=. The keywords are named as the command's flags are.")
    return choices, sampling, keywords | {"read_options": {**keywords.get("read_options", {}), **reading}}
