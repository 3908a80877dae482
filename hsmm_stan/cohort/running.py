"""`fit_many`: deciding what is left to do, and gathering what comes back."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsmm_stan._checks import whole_number
from hsmm_stan._progress import progress_bar
from hsmm_stan._spec import Spec
from hsmm_stan._types import Rest
from hsmm_stan.analysis import candidates, fitting
from hsmm_stan.analysis.sleep import SleepSettings
from hsmm_stan.cohort import subjects, work
from hsmm_stan.cohort.executors import Workers, describe
from hsmm_stan.cohort.jointly import Jointly
from hsmm_stan.cohort.results import Cohort, warn_about
from hsmm_stan.cohort.store import Record, Store
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.io.options import checked_options
from hsmm_stan.results.interface import Model

Subjects = str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | Mapping[Any, object]

DWELLS = ("geometric", "negative-binomial")


def fit_many(
    data: Subjects,
    models: Model | Mapping[str, Model] | None = None,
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
    retries: int = work.RETRIES,
    sleep: bool | None = None,
    start: Any = None,
    stop: Any = None,
    valid_day: str = "16h",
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
        negative binomial dwell.
    folder : str or path, optional
        Where each fit is saved as it finishes. A later run redoes only what is missing or has changed. Without a
        folder, only the tables are kept.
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
    **sampling
        Passed to each model's `fit`, such as `chains`, `draws` and `warmup`.

    Returns
    -------
    Cohort
        Tables of each subject's results, of the population, and of the evidence for each model.

    Raises
    ------
    DataError
        If no recordings are found, `read_options` are not valid, or `folder` is the folder of the recordings.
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
    default = models is None
    if default and labels is not None:
        raise ModelError("With labels, give the models too, with the states that the labels name.")
    if default:
        named = {
            name: candidates.with_level_names(model)
            for name, model in candidates.Choices().build(dwells=DWELLS).items()
        }
    else:
        named = _named(models)
    protocol = replace(
        work.Protocol.of(named, column, nonwear, epoch, transform, labels, rest, read_options, seed),
        sampling=sampling,
        inflate=default,
        retries=whole_number("retries", retries, 0, work.MOST_RETRIES),
        sleep=SleepSettings(sleep, start=start, stop=stop, valid_day=valid_day),
    )
    output = None if folder is None else Path(folder).expanduser()
    sources = find_subjects(data, pattern, named, protocol, output)
    protocol.sleep.check_subjects(sources)
    with progress_bar("Subjects", len(sources), progress) as advance:
        return run(
            sources,
            named,
            protocol,
            folder=output,
            executor=executor,
            workers=workers,
            finished=lambda subject, status: advance(1) if advance else None,
        )


def _named(models: object) -> dict[str, Model]:
    named = {type(models).__name__: models} if isinstance(models, Spec) else models
    if not isinstance(named, Mapping) or not named or not all(isinstance(model, Model) for model in named.values()):
        raise ModelError('models must be a model, or a dict of them by name, such as {"a": HSMM(2), "b": HSMM(3)}.')
    if len(result := {str(name): model for name, model in named.items() if str(name)}) < len(named):
        raise ModelError("Each model needs a name of its own that is not empty.")
    return result


def find_subjects(
    data: Subjects, pattern: str, models: Mapping[str, Model], protocol: work.Protocol, output: Path | None
) -> dict[str, Any]:
    """Each subject's source, once the options that would fail for all of them alike have been checked."""
    if output and isinstance(data, str | os.PathLike) and Path(data).expanduser().resolve() == output.resolve():
        raise DataError(f"The results cannot go among the recordings in {data}. Give them a folder of their own.")
    fitting.check_options(models, {"labels": protocol.settings.labels, **protocol.sampling})
    fitting.check_rest(models, protocol.rest, numbered=protocol.settings.labels is None)
    try:
        checked_options(**{name: value for name, value in protocol.reading.items() if name != "subject"})
    except TypeError:
        raise DataError(f"read_options must be options of read, not {list(protocol.reading)}.") from None
    if "subject" in protocol.reading:
        raise DataError("A cohort takes every subject. Leave out subject=.")
    return subjects.gather(data, pattern, protocol.reading)


def run(
    sources: Mapping[str, Any],
    models: Mapping[str, Model],
    protocol: work.Protocol,
    *,
    folder: Path | None,
    executor: Any,
    workers: int | None,
    finished: Callable[[str, str], None],
) -> Cohort:
    """``finished(subject, status)`` is called once for each subject, after its results are saved."""
    store = None if folder is None else Store(folder)
    pool = Workers(
        executor, workers, len(sources), sorted({own for model in models.values() for own in model._programs_})
    )
    if store is not None:
        store.open()
    records: dict[str, dict[str, Record]] = {subject: {} for subject in sources}
    errors: dict[str, dict[str, str]] = {}
    resumed: list[str] = []
    jointly = Jointly(models, protocol, store, executor, workers)

    def pending() -> Iterator[work.Job]:
        for subject, source in sources.items():
            try:
                content = subjects.load(source)
                saved = (
                    {}
                    if store is None
                    else _earlier(store, subject, content.digest(), models, protocol, records[subject])
                )
                left = {name: model for name, model in models.items() if name not in records[subject]}
                if left and executor is not None:
                    content = content.portable(protocol.reading)
            except (OSError, DataError, TypeError) as error:
                errors[subject] = {"": describe(error)}
                finished(subject, "failed")
                continue
            if left:
                yield work.Job(subject, content, left, protocol, store is not None, saved)
            else:
                resumed.append(subject)
                finished(subject, "kept from an earlier run")

    def receive(job: work.Job, outcome: work.Outcome | str) -> None:
        outcome = work.Outcome(errors={"": outcome}) if isinstance(outcome, str) else outcome
        for name, record in outcome.records.items():
            if store is not None:
                key = protocol.key(job.content.digest(), models[name])
                store.put(job.subject, name, key, record, outcome.fits[name])
            records[job.subject][name] = record
        if outcome.data is not None and store is None:
            jointly.data[job.subject] = outcome.data
        if outcome.errors:
            errors[job.subject] = outcome.errors
        finished(job.subject, "failed" if outcome.errors else "fitted")

    with pool:
        pool.run(pending(), receive)
    cohort = Cohort(list(models), records, errors, resumed, store, jointly)
    warn_about(cohort)
    return cohort


def _earlier(
    store: Store,
    subject: str,
    digest: str,
    models: Mapping[str, Model],
    protocol: work.Protocol,
    records: dict[str, Record],
) -> dict[str, Any]:
    """Puts a subject's finished records into ``records``, and returns the saved fits that can be taken further."""
    saved = {}
    for name, model in models.items():
        record = store.get(subject, name, key := protocol.key(digest, model))
        if record and record["attempts"] > protocol.retries + 1:
            continue  # it comes from an attempt that this run would not make
        if record and protocol.is_finished(record):
            records[name] = record
        elif found := store.saved(subject, name, key):
            saved[name] = found
    return saved
