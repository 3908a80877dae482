"""`Hierarchical`: from a study's files and its table of subjects to one model of them all."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import convergence
from hsmm_stan._checks import run_sizes, warn
from hsmm_stan._spec import to_plain
from hsmm_stan.analysis import candidates
from hsmm_stan.analysis.sleep import SleepSettings
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.cohort import roster, running, subjects, work
from hsmm_stan.cohort.executors import Workers, describe
from hsmm_stan.cohort.rounds import Keyed, Runner, digest
from hsmm_stan.cohort.store import Store
from hsmm_stan.cohort.study_tasks import SLEEP_FIT, Examine, Prepare, facts_in, recordings_in
from hsmm_stan.data import Recordings
from hsmm_stan.emissions import Gaussian, StudentT
from hsmm_stan.errors import DataError, DataWarning, ModelWarning
from hsmm_stan.models.hierarchical import fitting
from hsmm_stan.models.hierarchical.description import Description, columns_of
from hsmm_stan.models.hierarchical.fit import Study
from hsmm_stan.models.hierarchical.occasions import Occasions
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.models.hierarchical.subject import Arrays
from hsmm_stan.results.interface import Details, Groups

SIZES, MOST_DRAWS = {"chains": 4, "draws": 500, "warmup": 200}, 100_000


@dataclass(frozen=True, repr=False, eq=False)
class Hierarchical(Description):
    """One `HSMM` for a whole study, in which each parameter varies between subjects as in a mixed model.

    Each subject's parameters scatter about a regression on a table of subjects, so that groups can be compared and
    subjects with little data are drawn towards the others. The regression is on each parameter's link scale, which is
    the log for a positive parameter and the logit for a probability.

    Parameters
    ----------
    model : HSMM
        The model of one subject. Its priors apply, once, to the typical subject.
    formula : str or dict, optional
        A formula in the columns of the table, such as `"group + age"`, for every parameter that is not shared. A dict
        gives formulas to only some, as in `{"dwell_mean": "group"}` or `{"dwell_mean[rest]": "group"}`.
    shared : str or list of str, optional
        Parameters that do not vary between subjects, named as in a fit's summary.
    effect_scale : float
        The prior scale of the change that one standard deviation of a term makes. It is on the link scale, and for a
        mean it is in standard deviations of the data. The default lets two groups differ by a factor of about 1.6.
    between_scale : float
        The prior scale of the standard deviation between subjects, in the same units.

    Raises
    ------
    ModelError
        If `model` is not an `HSMM`, a scale is not positive, or the formula has a smooth or a term by group.

    Examples
    --------
    >>> import pandas as pd
    >>> import hsmm_stan as hs
    >>> model = hs.HSMM(["rest", "active"], emission=hs.emissions.Poisson(), dwell=hs.dwell.Geometric())
    >>> subjects = pd.DataFrame({"group": ["control", "control", "treated", "treated"]}, index=list("abcd"))
    >>> recordings = {
    ...     name: model.simulate(200, {"mean": [1, active], "dwell_mean": [10, 10]}, seed=active)["y"]
    ...     for name, active in zip("abcd", [10, 11, 19, 20])
    ... }
    >>> study = hs.Hierarchical(model, "group").fit(recordings, subjects)
    >>> bool(study.contrast("group").loc["mean[active]", "mean"] > 0)
    True
    """

    def fit(
        self,
        recordings: Any,
        subjects: pd.DataFrame | None = None,
        *,
        within: str | None = None,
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
        rest: Any = None,
        sleep: bool | None = None,
        start: Any = None,
        stop: Any = None,
        valid_day: str = "16h",
        chains: int = SIZES["chains"],
        draws: int = SIZES["draws"],
        warmup: int = SIZES["warmup"],
        seed: int = 0,
        progress: bool | None = None,
    ) -> Study:
        """Fit the population and its subjects. A recording that fails is listed in `failures` and stops nothing.

        If activity that is read from files holds many exact zeros, a Gaussian or Student t emission is given zero
        inflation, with a warning.

        Parameters
        ----------
        recordings : path, list or dict
            A folder, a file with many subjects, a list of files, or a dict of files, Series or DataFrames by name. In a
            dict, a subject may have a list of recordings that share their parameters, or a dict of them by occasion,
            such as "before" and "after". A formula can then use "occasion".
        subjects : DataFrame, optional
            The table that the formula reads, indexed by the names of the recordings, or by subject and occasion.
        within : str, optional
            The column of `subjects` that says whose each recording is, if several are of one subject.
        folder : str or path, optional
            Where the work on each subject is kept as it is done, so that the same call resumes after an interruption.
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
            The shortest run of zeros to treat as time without the device, such as "90min". With "auto" this is done
            only to activity that is read from a file, and with None it is not done.
        epoch : str or None
            The length of time to average over, such as "5min". With "auto", activity that is read from a file is
            averaged over five minutes and other data are left alone. With None nothing is averaged.
        transform : str or None
            "sqrt", "log1p", "log" or None. With "auto", the square root is taken of activity that is read from a file,
            and other data are left alone.
        labels : str, optional
            The column that holds the states where they are known.
        rest : str, int or list, optional
            The state or states that count as rest. By default it is the least active, if the column is activity.
        sleep : bool, optional
            Whether `SleepHSMM` finds each recording's time off the wrist and its sleep measures. By default it does for
            files of a day or more from a wrist.
        start, stop : time or dict of times by name, optional
            What lies before `start` and after `stop` is left out. An occasion's name is as in "S01/before".
        valid_day : str or timedelta
            The least time that the device must be worn in a day for that day to count, such as "16h".
        chains : int
            How many independent runs of the sampler to make. Their agreement is the check on convergence.
        draws, warmup : int
            How many draws of the population each chain keeps, and how many it first discards. Each subject gets half as
            many draws.
        seed : int
            The same seed gives the same study, on any number of workers.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown in a terminal or a notebook.

        Returns
        -------
        Study
            The fitted population, its contrasts and each subject's fit.

        Raises
        ------
        DataError
            If the recordings cannot be found or matched with the table, or too few of them can be used.
        ModelError
            If an option is not valid.
        SamplingError
            If the sampler cannot start or does not finish.
        ToolchainError
            If the Stan program cannot be built or loaded.

        Warns
        -----
        DataWarning
            If recordings were left out.
        ConvergenceWarning
            If the draws may not represent the posterior.
        ModelWarning
            If the fit suggests that the model does not suit the data.
        """
        models, output = {"": self.model}, None if folder is None else Path(folder).expanduser()
        protocol = work.Protocol.of(models, column, nonwear, epoch, transform, labels, rest, read_options, seed)
        plain = isinstance(self.model.emission, Gaussian | StudentT) and not self.model.emission.zero_inflated
        protocol = replace(
            protocol, inflate=plain, sleep=SleepSettings(sleep, start=start, stop=stop, valid_day=valid_day)
        )
        sizes = run_sizes(chains, draws, warmup, most_draws=MOST_DRAWS)
        found = running.find_subjects(roster.nested(recordings), pattern, models, protocol, output)
        listed = roster.match(found, subjects, columns_of(self), within)
        protocol.sleep.check_subjects(listed.sources)
        with Workers(executor, workers, len(listed.sources), fitting.PROGRAMS) as pool:
            runner = runner_in(output, pool, progress)
            study = run(self, listed, read(self, listed, protocol, runner), protocol, runner, sizes)
        if plain and getattr(study.model.model.emission, "zero_inflated", False):
            warn("The activity holds many exact zeros, so they were given a probability of their own.", ModelWarning)
        return study

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> Study:
        return Study(self, data, groups, details)  # type: ignore[arg-type]


def runner_in(
    folder: Path | None, workers: Workers, progress: bool | None, say: Callable[[str], None] = lambda _: None
) -> Runner:
    if folder is not None:
        Store(folder).open()
    return Runner(workers, folder and Store(folder).rounds, progress, say)


@dataclass(frozen=True)
class Read:
    """By name: what ``Prepare`` gave for each recording, the key that it is kept by, and why others gave nothing."""

    prepared: dict[str, Arrays]
    keys: dict[str, str]
    failures: dict[str, str]


def read(model: Hierarchical, listed: roster.Roster, protocol: work.Protocol, runner: Runner) -> Read:
    Regression(model, listed.table)  # A formula that the table cannot serve is refused before any file is read.
    keys, failures = dict[str, str](), dict[str, str]()

    def tasks() -> Iterator[Keyed]:
        for name, sources in listed.sources.items():
            try:
                contents = [subjects.load(source) for source in sources]
                keys[name] = digest([protocol.key(content.digest(), model.model) for content in contents], name)
                if runner.workers.remote:
                    contents = [content.portable(protocol.reading) for content in contents]
            except (OSError, DataError, TypeError) as error:
                failures[name] = describe(error)
                continue
            yield Keyed(name, keys[name], Prepare(name, contents, protocol, model.model))

    results = runner.keyed("Reading", len(listed.sources), tasks(), on_disk=[SLEEP_FIT])
    failures |= {name: own for name, own in results.items() if isinstance(own, str)}
    return Read({name: own for name, own in results.items() if not isinstance(own, str)}, keys, failures)


def run(
    model: Hierarchical,
    listed: roster.Roster,
    read: Read,
    protocol: work.Protocol,
    runner: Runner,
    sizes: dict[str, int],
) -> Study:
    prepared, failures = read.prepared, dict(read.failures)
    data = {name: recordings_in(arrays) for name, arrays in prepared.items()}
    occasions = Occasions(data, listed.subjects, listed.table).without(failures)
    before = {name: facts_in(arrays) for name, arrays in prepared.items()}

    heaped = any(np.mean(own.values[own.observed] == 0) >= candidates.HEAPED for own in data.values())
    if protocol.inflate and heaped and all(own["origin"]["source"]["activity"] for own in before.values()):
        model = replace(model, model=model.model._with_zero_inflation_() or model.model)
    table = {name: [column.tolist(), repr(column.dtype)] for name, column in occasions.table.items()}
    key = digest(to_plain(model), prepared, occasions.subjects, table, sizes, protocol.seed)
    estimate = fitting.fit(model, occasions, runner.within(key), failures, **sizes, seed=protocol.seed)
    examined = runner.keyed(
        "Checking",
        len(estimate.locals),
        (
            Keyed(
                name,
                digest(key, estimate.values[0, 0], name, protocol.rest),
                Examine(estimate.subject(name), local, before[name]["origin"]["source"], protocol.rest),
            )
            for name, local in estimate.locals.items()
        ),
    )
    groups, details = estimate.stored()
    details["failures"], details["about"] = dict(sorted(failures.items())), {}
    for name in estimate.locals:
        own, first = examined[name], before[name]
        last: dict[str, Any] = {"warnings": [], "measures": {}, "day": None}
        last |= {"notes": [f"It could not be checked. {own}"]} if isinstance(own, str) else facts_in(own)
        joined = {kind: first[kind] + last[kind] for kind in ("notes", "warnings")}
        measures = first["measures"] | last["measures"]  # Rest is that of the study's own model.
        details["about"][name] = last | joined | {"origin": first["origin"], "measures": measures}
    cautions = _cautions(groups["posterior"], estimate.stats["diverging"], details["about"])
    details["warnings"] = [asdict(caution) for caution in cautions]
    for caution in cautions:
        warn(caution.text, caution.category)
    if failures:
        name, error = next(iter(details["failures"].items()))
        warn(f"{len(failures)} recording(s) were left out; see failures. The first is {name}: {error}", DataWarning)
    return Study(estimate.description, Recordings.joined(estimate.occasions.data), groups, details)


def _cautions(posterior: Any, diverging: Any, about: Mapping[str, Any]) -> list[Caution]:
    """Those of the population's draws, and one for each kind that the subjects' fits have."""
    found = convergence.problems(posterior, diverging if diverging.mean() > 0.005 else None)
    by_kind: dict[Kind, dict[str, str]] = defaultdict(dict)
    for name, own in about.items():
        for caution in map(Caution.restored, own["warnings"]):
            by_kind[caution.kind].setdefault(name, caution.text)
    for kind, texts in by_kind.items():
        (name, text), wording = next(iter(texts.items())), "In {count} of {total} recordings, as in {name}: {text}"
        found.append(kind.caution(wording, count=len(texts), total=len(about), name=name, text=text))
    steps = {own["origin"]["source"]["step_seconds"] for own in about.values()} - {None}
    if len(steps) > 1:
        wording = (
            "The files have rows of different lengths ({steps} s). If the values are counts a row, the subjects' "
            "emission parameters are not on one scale, and their population values mean little."
        )
        found.append(Kind.UNEQUAL_ROWS.caution(wording, steps=", ".join(f"{step:g}" for step in sorted(steps))))
    return found
