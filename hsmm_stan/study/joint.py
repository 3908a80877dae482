"""The joint fit of a study: from its files and its table of subjects, through rounds on the workers, to a `Study`."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from hsmm_stan import convergence, wearables
from hsmm_stan._checks import interval_tails, warn
from hsmm_stan._types import Rest
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, HSMMError, ModelError, ModelWarning
from hsmm_stan.evidence.estimate import Doubt
from hsmm_stan.models.hierarchical import fitting, reliability
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.estimate import Estimate
from hsmm_stan.models.hierarchical.fit import BY_STATES, HOURS, About, Measured, Study, with_subjects
from hsmm_stan.models.hierarchical.occasions import Occasions
from hsmm_stan.models.hierarchical.pooling import IMPUTATIONS
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.models.hierarchical.subject import check
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.models.hsmm.fitting import criticise
from hsmm_stan.pipeline import defaults, measures
from hsmm_stan.pipeline.fitting import check_rest
from hsmm_stan.pipeline.preparation import Source
from hsmm_stan.pipeline.runner import Runner, Task, log, running
from hsmm_stan.pipeline.store import DRAWS_REVISION, Arrays, code_digest, digest, packed, unpacked
from hsmm_stan.pipeline.subject import Subject, fingerprint, seen_by
from hsmm_stan.results.fit import Fit
from hsmm_stan.study import enrolment, released, roster
from hsmm_stan.wearables import circadian

_ALSO_COUNTS = object()  # The command makes up its own models, so it suits those of counts to the zeros too.


def fit_study(model: Description, recordings: Any, subjects: Any, options: Mapping[str, Any]) -> Study:
    """Do the work of ``Hierarchical.fit``, whose keywords are the ``options``."""
    enrolled = enrolment.Enrolment.of(model, recordings, subjects, options)
    listed, protocol, sizes = enrolled.listed, enrolled.protocol, enrolled.sizes
    check_rest({"": model.model}, protocol.rest, protocol.preparation.labels)
    where = options["folder"], options["executor"], options["workers"]

    with running(*where, len(listed.sources), fitting.PROGRAMS, options["progress"]) as runner:
        read, failures = enrolled.read(runner)
        kept = {name: subject for name, subject in read.items() if name not in failures}
        model, data = _for_zeros(model, kept, options["zero_inflated"]), {}
        for name, subject in kept.items():
            try:
                check(model.model, seen := seen_by(model.model, subject.data))
                data[name] = seen
            except HSMMError as error:
                failures[name] = str(error)
        occasions = Occasions(data, listed.subjects, listed.table).without(failures)
        released.forget_withdrawn(runner.store, read)
        estimate, doubts = in_rounds(model, occasions, runner, failures, sizes, protocol.seed)
        about = _examined(estimate, doubts, read, protocol.rest, runner)
        if runner.store is not None:
            runner.store.keep_only(listed.sources)

    account, cautions = enrolled.conclude(read, about, failures, estimate.population.regression)
    enrolment.announce(cautions := _cautions(estimate) + enrolment.of_subjects(about) + cautions, failures)
    (groups, details), sleep_fits = estimate.stored(), {name: read[name].sleep_fit for name in about}
    stored = with_subjects(
        groups, details | {"rest": list(protocol.rest)}, about, failures, cautions, account, sleep_fits
    )
    return Study(estimate.description, Recordings.joined(estimate.occasions.data), *stored)  # type: ignore[arg-type]


def fit_rivals(models: Mapping[str, Any], recordings: Any, subjects: Any, **options: Any) -> dict[str, Study]:
    """Fit several ``Hierarchical`` models so that they compare: a recording that one cannot take is left out of all."""
    tables = [subjects, options.get("diary")]
    given = roster.recordings(recordings, tables, options["pattern"], options["read_options"], options["folder"])
    parts = {name: model.model for name, model in models.items()}
    if defaults.for_zeros(parts, True, None) == parts:
        options["zero_inflated"] = None if any(part._scores_sleep_ for part in parts.values()) else False
    elif options["zero_inflated"] is None:
        options["zero_inflated"] = _ALSO_COUNTS
    studies, lost = dict[str, Study](), dict[str, DataError]()
    while left := [name for name in models if name not in studies or len(studies[name].failures) < len(lost)]:
        log.info(f"Fitting {left[0]}")
        studies[left[0]] = models[left[0]].fit(given | lost, subjects, **options)
        lost |= {name: DataError(error) for name, error in studies[left[0]].failures.to_numpy()}
    return studies


def _for_zeros(model: Description, read: Mapping[str, Subject], wanted: object) -> Description:
    """No state of counts can shrink onto the zeros, so such a model is left as its author wrote it."""
    if wanted is None and model.model._of_counts_:
        return model
    wanted = None if wanted is _ALSO_COUNTS else wanted
    activity = wanted is None and all(subject.source["activity"] for subject in read.values())
    moving = [subject.data.values for subject in read.values() if np.nansum(subject.data.values)]
    (suited,) = defaults.for_zeros({"": model.model}, bool(wanted) or activity, None if wanted else moving).values()
    if wanted and model.model._with_zero_inflation_() is None:
        raise ModelError("This model's emission has no form with zero inflation. Leave out zero_inflated=True.")
    if wanted is None and suited != model.model:
        reason = "The activity holds many exact zeros, so they were given a probability of their own."
        warn(f"{reason} To prevent that, pass zero_inflated=False.", ModelWarning)
    return model._replace(model=suited)


def in_rounds(
    model: Description,
    occasions: Occasions,
    runner: Runner,
    failures: dict[str, str],
    sizes: dict[str, int],
    seed: int,
) -> tuple[Estimate, dict[str, list[Caution]]]:
    """Fit the model, keeping each round's work on each subject. Also return the doubts about each recording."""
    data = {name: fingerprint(recordings) for name, recordings in occasions.data.items()}
    table = [occasions.table.to_dict("list"), Regression(model, occasions.table).terms]
    key = digest(DRAWS_REVISION, fitting.REVISION, model, data, occasions.subjects, table, seed)

    def run(title: str, works: Mapping[str, Callable[[], Arrays]]) -> dict[str, Arrays | str]:
        slot = f"{title} {digest(model)}"
        tasks = (Task(name, slot, key, work) for name, work in works.items())
        results, failed = runner.run(title, len(works), tasks, lambda _, arrays: arrays)
        return {**results, **failed}

    return fitting.fit(model, occasions, run, failures, **sizes, seed=seed)


def _rest_by_states(fit: Fit, rest: Rest) -> dict[str, Measured]:
    """Measure rest on paths that go with the same draws of the population in every recording."""
    draws = circadian.rest_by_path(fit, fit._data_, rest, IMPUTATIONS, zlib.crc32(fit._data_.values.tobytes()))
    table, measured = circadian.summary_of(draws, circadian.UNITS, interval_tails(defaults.LEVEL)), {}
    for (measure, value), errors in zip(table.iterrows(), (draws.to_numpy() - table["mean"].to_numpy()).T, strict=True):
        if np.isfinite(value["mean"]):
            mean, sd, kept = float(value["mean"]), float(value["sd"]), np.nan_to_num(errors).tolist()
            measured[str(measure)] = Measured(mean=mean, sd=sd, unit=value["unit"], drawn_in=True, errors=kept)
    return measured


def _examine(fit: HSMMFit, source: Source, rest: Sequence[str]) -> Arrays:
    """Look for signs of misfit in a subject's fit, and take its average day and its measures of rest."""
    named, day, resting = measures.states_named(rest, fit.states) or None, None, {}
    reason = measures.why_no_rest(fit, source, named)
    try:
        if measures.why_no_days(fit) is None:
            profile = wearables.daily_profile(fit, draws=10)["probability"].unstack(level="state", sort=False)
            day = [np.interp(HOURS, profile.index, profile[state], period=24).tolist() for state in fit.states]
        resting = {} if reason else _rest_by_states(fit, named)
    except DataError as error:
        reason = reason or str(error)
    notes = [f"There are no daily measures by the states. {reason}"] if reason and source["activity"] else []
    return {"examined": packed([list(map(asdict, criticise(fit))), notes, day, resting])}


def _examined(
    estimate: Estimate,
    doubts: Mapping[str, list[Caution]],
    read: Mapping[str, Subject],
    rest: Sequence[str],
    runner: Runner,
) -> dict[str, About]:
    """Where the sleep model is used, the plain names of the measures of rest are its own, as they are in a report."""

    def task(name: str) -> Task:
        fit = estimate.subject(name)
        key = digest(code_digest(), [draws.to_numpy() for draws in fit.posterior.values()], read[name].key, rest)
        work = partial(_examine, fit, read[name].source, rest)
        return Task(name, f"checks {digest(estimate.description.formula, len(fit.states))}", key, work)

    names = list(estimate.thresholds)
    checked, failed = runner.run("Checking", len(names), map(task, names), lambda _, got: unpacked(got["examined"]))
    suffix, about = BY_STATES if any(read[name].sleep for name in names) else "", {}
    for name, subject in ((name, read[name]) for name in names):
        cautions, notes, day, resting = checked.get(name) or (
            [],
            [f"It could not be checked. {failed[name]}"],
            None,
            {},
        )
        about[name] = enrolment.about_reading(subject)
        about[name]["notes"] += notes
        about[name]["warnings"] += cautions + list(map(asdict, doubts[name]))
        about[name]["day"] = day
        about[name]["measures"] |= {measure + suffix: value for measure, value in resting.items()}
    return about


def _cautions(estimate: Estimate) -> list[Caution]:
    """Return those of the population."""
    cautions = convergence.problems(estimate.posterior()) + reliability.diffuse_differences(estimate)
    if Doubt.ROUGH_SITES in estimate.doubts:
        wording = (
            "The subjects' likelihoods are too far from normal to be approximated, so estimates and evidence are not "
            "to be trusted. Try fewer states or longer recordings, or share the least known parameters."
        )
        cautions.append(Kind.ROUGH_SITES.caution(wording))
    return cautions
