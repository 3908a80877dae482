"""Writing the tables of a cohort, and the tables and pages of a study, so that a folder shows one run and no other."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import interval_tails, warn
from hsmm_stan.errors import DataError, HSMMWarning
from hsmm_stan.models.hierarchical.fit import Kept, Study, kept_of
from hsmm_stan.pipeline import fitting, outputs
from hsmm_stan.pipeline.findings import find
from hsmm_stan.pipeline.keywords import with_flags
from hsmm_stan.pipeline.runner import Task, running
from hsmm_stan.pipeline.sleep import SleepResults
from hsmm_stan.pipeline.sources import packed_fit, unpacked_fit
from hsmm_stan.pipeline.store import (
    COHORT_FILES,
    FOR_A_PAPER,
    STUDY_FILES,
    Arrays,
    Store,
    code_digest,
    digest,
    file_name,
)
from hsmm_stan.report import recording
from hsmm_stan.report.study import StudyPage
from hsmm_stan.results.comparison import compare
from hsmm_stan.results.fit import Fit
from hsmm_stan.study.cohort.results import Cohort


def write_cohort(cohort: Cohort, store: Store) -> dict[str, pd.DataFrame]:
    """Write the tables into a store that is locked, and return them."""
    tables = {
        "table": outputs.with_level_column(cohort.table),
        "population": outputs.with_level_column(cohort.population),
        "evidence": cohort.evidence.reset_index(),
        "failures": cohort.failures.assign(error=cohort.failures["error"].map(with_flags)),
        "messages": cohort.messages.assign(message=cohort.messages["message"].map(with_flags)),
    }
    store.publish([(name, outputs.as_csv(tables[name.removesuffix(".csv")])) for name in COHORT_FILES])
    return tables


def _subject_page(title: str, fit: Fit, kept: Kept, level: float) -> Arrays:
    sleep = None if kept.sleep_fit is None else SleepResults(unpacked_fit(kept.sleep_fit), level)
    html = recording.render(find({title: fit}, {}, kept.rest, sleep, level), {}, None, kept.measures)
    return {"html": np.frombuffer(html.encode(errors="replace"), np.uint8)}


def _sleep_page(kept: Kept, level: float) -> Arrays:
    if kept.sleep_fit is None:
        raise DataError("It has several recordings.")
    html = recording.render_sleep(SleepResults(unpacked_fit(kept.sleep_fit), level))
    return {"html": np.frombuffer(html.encode(errors="replace"), np.uint8)}


def write_study(
    studies: Mapping[str, Study],
    folder: Any,
    *,
    level: float = 0.9,
    pages: bool = True,
    force: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    title: str | None = None,
    command: str | None = None,
) -> tuple[str, dict[str, pd.DataFrame]]:
    """Describe the best of some studies of the same recordings, and return its name and the tables."""
    interval_tails(level)
    store, study = Store(folder), studies[best := next(iter(studies))]
    comparison = None if study.model.model._scores_sleep_ else compare(studies)
    if comparison is not None:
        study = studies[best := fitting.best_of(studies, comparison)]
    links = {name: f"reports/{file_name(name)}.html" for name in study.subjects.index if pages}

    def task(name: str) -> Task:
        if comparison is None:
            kept = kept_of(study, name)
            return Task(name, "page", digest(code_digest(), kept, level), partial(_sleep_page, kept, level))
        given = f"{best}, within the study", (fit := study.subject(name)), (kept := kept_of(study, name)), level
        draws = [values.to_numpy() for values in fit.posterior.values()]
        return Task(
            name, "page", digest(code_digest(), best, draws, fit._origin_, kept, level), partial(_subject_page, *given)
        )

    def files(tables: Mapping[str, pd.DataFrame], methods: str, html: str) -> Iterator[tuple[str, str | bytes]]:
        yield from ((link, (store.get(name, "page") or {})["html"].tobytes()) for name, link in links.items())
        yield from ((f"{name}.csv", outputs.as_csv(table)) for name, table in tables.items())
        yield from (("study.nc", packed_fit(study).tobytes()), ("methods.txt", methods), ("study.html", html))  # type: ignore[arg-type]

    with running(folder, executor, workers, len(links), (), progress) as runner:
        store.claim([*STUDY_FILES, *FOR_A_PAPER, *links.values()], force=force)
        for name, error in runner.run("Reports", len(links), map(task, list(links)), lambda *_: None)[1].items():
            warn(f"{name} has no report: {error}", HSMMWarning)
            del links[name]
        page = StudyPage(studies, best, comparison, level)
        html = page.render(links, title or store.folder.name, command)
        store.keep_only([*study.subjects.index, *study.failures["name"]])
        store.publish(files(page.tables, "\n\n".join(page.methods) + "\n", html))
    return best, page.tables
