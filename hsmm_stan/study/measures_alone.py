"""A study of measures alone: the sleep model is fitted to each recording, and each measure has a regression."""

from collections.abc import Mapping
from typing import Any

from hsmm_stan.errors import ModelError
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.fit import Study, with_subjects
from hsmm_stan.models.hierarchical.measures_alone import StudyOfMeasures, posterior_of
from hsmm_stan.models.hierarchical.occasions import Occasions
from hsmm_stan.models.hierarchical.regression import Regression, as_rows
from hsmm_stan.pipeline.runner import running
from hsmm_stan.study import enrolment

# These keywords concern a model of states, so here they must keep their defaults.
_OF_STATES = {
    "zero_inflated": None,
    "labels": None,
    "rest": None,
    "nonwear": "auto",
    "epoch": "auto",
    "transform": "auto",
}


def fit_measures(model: Description, recordings: Any, subjects: Any, options: Mapping[str, Any]) -> Study:
    """Do the work of ``Hierarchical.fit`` for a sleep model. The ``options`` are its keywords."""
    unused = [name for name, default in _OF_STATES.items() if options[name] not in (default, None)]
    if unused or options["sleep"] is False:
        raise ModelError(f"A study of measures alone has no use for {[*unused, 'sleep'][0]}=. Leave that out.")
    fewest = 1 if options["fewest_nights"] is None else options["fewest_nights"]
    settled = {**options, "sleep": True, "fewest_nights": fewest, "nonwear": "auto", "epoch": None, "transform": None}
    enrolled = enrolment.Enrolment.of(model, recordings, subjects, settled)
    listed, where = enrolled.listed, (options["folder"], options["executor"], options["workers"])

    with running(*where, len(listed.sources), model.model._programs_, options["progress"]) as runner:
        read, failures = enrolled.read(runner)
        data = {name: subject.data for name, subject in read.items()}
        occasions = Occasions(data, listed.subjects, listed.table).without(failures)
        if runner.store is not None:
            runner.store.keep_only(listed.sources)

    about = {name: enrolment.about_reading(read[name]) for name in occasions.data}
    regression, shape = Regression(model, occasions.table), (enrolled.sizes["chains"], enrolled.sizes["draws"])
    account, cautions = enrolled.conclude(read, about, failures, regression)
    cautions += enrolment.of_subjects(about)
    for name, asleep in account.profiles.get("asleep", {}).items():
        about[name]["day"] = [asleep, [1 - share for share in asleep]]
    groups = {"posterior": posterior_of(about, regression, list(occasions.subjects.values()), shape)}
    details = {"seed": enrolled.protocol.seed, "subjects": occasions.subjects}
    enrolment.announce(cautions, failures)
    sleep_fits = {name: read[name].sleep_fit for name in about}
    stored = with_subjects(groups, details, about, failures, cautions, account, sleep_fits)
    return StudyOfMeasures(model, as_rows(occasions.table), *stored)  # type: ignore[arg-type]
