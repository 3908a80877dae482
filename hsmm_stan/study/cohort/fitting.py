"""`fit_many`: each model fitted to each subject, going on from whatever the store holds."""

import inspect
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hsmm_stan._checks import warn, whole_number
from hsmm_stan._spec import Spec
from hsmm_stan._types import Rest
from hsmm_stan.errors import DataWarning, HSMMError, ModelError, SamplingError
from hsmm_stan.pipeline import defaults, fitting, outputs
from hsmm_stan.pipeline.candidates import Choices
from hsmm_stan.pipeline.protocol import Protocol
from hsmm_stan.pipeline.runner import Task, running
from hsmm_stan.pipeline.sources import packed_fit, unpacked_fit
from hsmm_stan.pipeline.store import DRAWS_REVISION, Arrays, code_digest, digest, packed, unpacked
from hsmm_stan.pipeline.subject import Subject, fingerprint, read_all, seen_by
from hsmm_stan.results.interface import Model
from hsmm_stan.study import released, subjects
from hsmm_stan.study.cohort import records
from hsmm_stan.study.cohort.jointly import Jointly
from hsmm_stan.study.cohort.results import Cohort, warn_about
from hsmm_stan.study.cohort.shapes import Record

MOST_RETRIES = 6  # Each doubles the cost of the one before.


def fit_many(
    data: subjects.Given,
    models: Model | Mapping[str, Model] | Choices | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    executor: Any = None,
    workers: int | None = None,
    pattern: str = "*",
    read_options: Mapping[str, Any] | None = None,
    column: str | Sequence[str] | None = None,
    nonwear: str | None = "auto",
    epoch: str | None = "auto",
    transform: str | None = "auto",
    labels: str | None = None,
    rest: Rest = None,
    seed: int = 0,
    progress: bool | None = None,
    retries: int = 2,
    sleep: bool | None = None,
    start: Any = None,
    stop: Any = None,
    valid_day: str = "16h",
    free_nights: str | Sequence[str] = "Fri,Sat",
    diary: Any = None,
    markers: bool = False,
    cut_points: str | Sequence[float] | None = None,
    level: float = 0.9,
    **sampling: Any,
) -> Cohort:
    """Fit each model to each subject separately, and summarise the results across subjects.

    A subject that fails is listed in the result's `failures` and stops nothing. To compare groups of subjects, use
    `Hierarchical`.

    Parameters
    ----------
    data : path, list or dict
        A folder, a file with many subjects, a list of files, or a dict of files, Series or DataFrames by name.
    models : model or dict of models, optional
        One model, or several by name. By default there are two with three states, one with geometric and one with
        negative binomial dwell, and both with zero inflation for activity. A model that you give is fitted as it is.
    folder : str or path, optional
        Where each fit is saved as it finishes. A later run redoes only what is missing or has changed. It also
        removes the work on subjects who are no longer given. Without a folder, only the tables are kept.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the work. By default it runs on this computer.
    workers : int, optional
        How many subjects to work on at once. By default there is one for each core.
    pattern : str
        Which files of a folder to take, such as `"*.awd"`, or `"**/*"` to include subfolders.
    read_options : dict, optional
        Keywords for `hsmm_stan.read`, used for every file.
    column : str or list of str, optional
        The columns to model. By default it is "activity", or the only numeric column.
    nonwear : str or None
        The shortest run of zeros to treat as time without the device, such as "90min". With "auto" this is done only to
        activity that is read from a file, and with None it is not done.
    epoch : str or None
        The length of time to average over, such as "5min". With "auto", activity that is read from a file is averaged
        over five minutes and other data are left alone. With None nothing is averaged.
    transform : str or None
        "sqrt", "log1p", "log" or None. With "auto", the square root is taken of activity that is read from a file, and
        other data are left alone.
    labels : str, optional
        The column that holds the states where they are known.
    rest : str, int or list, optional
        The state or states that count as rest. By default it is the least active, if the column is activity.
    seed : int
        The same seed gives the same fits, whatever the order of the subjects.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown in a terminal or a notebook.
    retries : int
        How often a fit is tried again if its evidence is unreliable or its sampling fails. Each attempt has another
        seed, and twice the draws and warm-up of the one before.
    sleep : bool, optional
        Whether `SleepHSMM` finds each recording's time off the wrist and its sleep measures. By default it does for
        files of a day or more from a wrist.
    start, stop : time or dict of times by subject, optional
        What lies before `start` and after `stop` is left out.
    valid_day : str or timedelta
        The least time that the device must be worn in a day for that day to count, such as "16h".
    free_nights : str or list of str
        The evenings before days without work, for social jet lag.
    diary : path, DataFrame or dict, optional
        Times in bed, in any form that `SleepHSMM.fit` reads: one table with a column of the subjects' names, a folder
        with a file named for each, or a dict by name. A subject who has none is analysed without, with a warning.
    markers : bool
        Whether to take presses of the devices' buttons for times of going to bed and getting up.
    cut_points : three numbers, optional
        Where light, moderate and vigorous activity begin, as for `wearables.activity_days`. Without them, counts give
        no time at each intensity.
    level : float
        The probability that each interval of the tables holds. With a `folder`, another level refits nothing.
    **sampling
        Passed to each model's `fit`, such as `chains`, `draws` and `warmup`.

    Returns
    -------
    Cohort
        Tables of each subject's results, of the population, and of the evidence for each model.

    Raises
    ------
    DataError
        If no recordings are found, `read_options` are not valid, or `folder` holds the recordings or is in use.
    ModelError
        If a model or an option is not valid, or `labels` is given without `models`.

    Warns
    -----
    DataWarning
        If subjects failed, or their steps are of different lengths.
    ConvergenceWarning
        If a fit or its evidence is not reliable.
    ModelWarning
        If a subject's states cannot be matched with those of the others.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> data = {"ann": hs.examples.activity(1, seed=1), "bob": hs.examples.activity(1, seed=2)}
    >>> model = hs.HSMM(3, dwell=hs.dwell.Geometric())
    >>> cohort = hs.fit_many(data, model, transform="sqrt", retries=0)
    >>> cohort.table.query("quantity == 'mean[0]'")["subject"].tolist()
    ['ann', 'bob']
    """
    keywords = Protocol.keywords_among({**locals(), "diary": None})
    if models is None and labels is not None:
        raise ModelError("With labels, give the models too, with the states that the labels name.")
    choices = Choices() if models is None else models if isinstance(models, Choices) else None
    named = _named(models) if choices is None else defaults.for_many(choices, defaults.TWO_DWELLS, labels)
    for_activity = defaults.for_zeros(named, choices is not None and choices.zero_inflated is None, None)
    protocol, retries = Protocol.of(named, sampling, **keywords), whole_number("retries", retries, 0, MOST_RETRIES)
    fitting.check_rest(named, protocol.rest, labels)
    sources = subjects.gather(data, pattern, protocol.reading, folder, [diary])
    protocol.sleep.check_subjects(sources)
    sleeping, unmatched = protocol.sleep.with_diaries(diary, {name: [name] for name in sources})
    protocol = replace(protocol, sleep=sleeping)
    for text in unmatched:
        warn(text, DataWarning)
    programs = sorted({program for model in named.values() for program in model._programs_})

    with running(folder, executor, workers, len(sources), programs, progress) as runner:
        read, unread = read_all({name: [one] for name, one in sources.items()}, protocol, runner)
        results: dict[str, dict[str, Record]] = {name: {} for name in read}
        errors, stored, store = {name: {"": error} for name, error in unread.items()}, set[str](), runner.store

        def tasks(name: str) -> Iterator[Task]:
            for who, subject in read.items():
                model = (for_activity if subject.source["activity"] else named)[name]
                job = _Job(who, subject, name, model, protocol, retries, keep_fit=store is not None)
                if store is not None:
                    old = store, who, sources[who], name, named[name], protocol, for_activity != named
                    if earlier := store.get(who, job.slot) or released.cohort_fit(*old):
                        job = replace(job, earlier=earlier)
                        stored.add(digest(earlier["fit"]))
                yield Task(who, job.slot, digest(code_digest(), job.slot, subject.key, retries), job)

        def keep(name: str, task: Task, arrays: Arrays) -> Record:
            if store is not None:
                (path := store.fit_path(task.subject, name)).with_suffix(".json").unlink(missing_ok=True)
                outputs.write(path, arrays["fit"].tobytes())
            return unpacked(arrays["record"])

        for name in named:
            fitted, failed = runner.run(f"Fitting {name}", len(read), tasks(name), partial(keep, name))
            for who, record in fitted.items():
                results[who][name] = record
            for who, error in failed.items():
                errors.setdefault(who, {})[name] = error
        if store is not None and any(results.values()):
            store.keep_only(sources)
    resumed = [who for who in set(read) - set(errors) if {one["fit_digest"] for one in results[who].values()} <= stored]
    activity, kept = all(one.source["activity"] for one in read.values()), {who: one.data for who, one in read.items()}
    jointly = Jointly(
        for_activity if activity else named, kept, protocol.seed, store and store.folder, executor, workers
    )
    cohort = Cohort(list(named), results, errors, resumed, store, jointly, level)
    warn_about(cohort)
    return cohort


def _named(models: object) -> dict[str, Model]:
    named = {type(models).__name__: models} if isinstance(models, Spec) else models
    if not isinstance(named, Mapping) or not named or not all(isinstance(model, Model) for model in named.values()):
        raise ModelError('models must be a model, or a dict of them by name, such as {"a": HSMM(2), "b": HSMM(3)}.')
    if len(result := {str(name): model for name, model in named.items() if str(name)}) < len(named):
        raise ModelError("Each model needs a name of its own that is not empty.")
    return result


@dataclass(frozen=True, eq=False)
class _Job:
    """One model for one subject, attempt by attempt. ``earlier`` is what an earlier run stored in its slot."""

    who: str
    subject: Subject
    name: str
    model: Model
    protocol: Protocol
    retries: int
    keep_fit: bool
    earlier: Arrays | None = None

    @property
    def slot(self) -> str:
        """Fits that differ in these settings lie side by side, so a run never takes the place of another's."""
        settings = self.protocol.preparation, self.protocol.sampling, self.protocol.seed
        return f"fit {digest(DRAWS_REVISION, self.name, self.model, *settings)}"

    def _options(self, attempt: int) -> dict[str, Any]:
        """Each attempt has a seed of its own, and twice the draws and warm-up of the last."""
        given, usual = self.protocol.sampling, inspect.signature(self.model.fit).parameters
        sizes = {name: given.get(name, usual[name].default) * 2**attempt for name in ("draws", "warmup") if attempt}
        return {**given, **sizes, "seed": self.protocol.seed_of(self.who, attempt), "progress": False}

    def __call__(self) -> Arrays:
        """Keep the last attempt that gave a fit. An earlier run's stands in for its attempts if its data are these."""
        data, record, content = seen_by(self.model, self.subject.data), Record(), np.empty(0, np.uint8)
        summary = partial(records.record, model=self.model, subject=self.subject, protocol=self.protocol)
        if self.earlier is not None and (before := unpacked(self.earlier["record"]))["attempts"] <= self.retries + 1:
            with suppress(HSMMError):  # A fit that cannot be opened is made again.
                fitted = (fit := unpacked_fit(self.earlier["fit"]))._steps_()
                if fingerprint(fitted) == fingerprint(data, like=fitted):
                    record, content = summary(fit), self.earlier["fit"]
                    record |= {"attempts": before["attempts"], "earlier": before["earlier"]}
        for attempt in range(record.get("attempts", 0), self.retries + 1):
            if record and not (record["evidence"] and record["evidence"][2]):
                break
            try:
                fit = fitting.fit_one(self.model, data, self.subject.origin(self.name), self._options(attempt))
                earlier = [*record["earlier"], record["evidence"][0]] if record else []
                record, content = summary(fit) | {"earlier": earlier}, packed_fit(fit) if self.keep_fit else content
            except SamplingError:
                if not record and attempt == self.retries:
                    raise
            if record:
                record["attempts"] = attempt + 1
        return {"record": packed(record | {"slot": self.slot, "fit_digest": digest(content)}), "fit": content}
