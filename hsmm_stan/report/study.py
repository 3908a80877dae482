"""The page of a study, the tables beside it, and each subject's report."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from hsmm_stan.analysis import measures, outputs, verdict
from hsmm_stan.analysis.sleep import SleepResults
from hsmm_stan.cohort import saved
from hsmm_stan.cohort.rounds import Runner
from hsmm_stan.cohort.store import file_name
from hsmm_stan.cohort.study_tasks import SLEEP_FIT
from hsmm_stan.models.hierarchical.description import columns_of
from hsmm_stan.models.hierarchical.fit import Study
from hsmm_stan.plots import studies
from hsmm_stan.plots.style import state_label
from hsmm_stan.report import figures, page
from hsmm_stan.report.findings import find
from hsmm_stan.results.comparison import compare
from hsmm_stan.results.fit import Fit

PAGE = "study.html"
BESIDE = {
    "contrasts.csv": "each contrast",
    "contrasts_by_model.csv": "the same under each model that was fitted",
    "population.csv": "the typical subject's values, and the spread between subjects",
    "table.csv": "each subject's values",
    "subjects.csv": "who was included, and how much of each recording was used",
    "failures.csv": "who was left out, and why",
    "messages.csv": "each note and warning",
    "evidence.csv": "the evidence for each model",
    "study.nc": "the fitted study, for hsmm_stan.load",
}
MOST_GROUPS = 6


@dataclass(frozen=True, eq=False)
class SubjectPage:
    """Its last line is a digest of the fit, so that a later run can keep it."""

    path: Path
    name: str
    fit: Fit
    rest: Sequence[str]
    sleep: bytes | None

    @property
    def last_line(self) -> bytes:
        draws = b"".join(own.to_numpy().tobytes() for own in self.fit.posterior.values())
        return f"\n<!-- {hashlib.sha256(draws + repr(self.rest).encode()).hexdigest()} -->\n".encode()

    def __call__(self) -> bytes:
        sleep = None if self.sleep is None else SleepResults(saved.from_bytes(self.sleep))
        findings = find({f"{self.name}, within the study": self.fit}, {}, self.rest, sleep)
        return page.render(findings, {}, None).encode(errors="replace") + self.last_line


def write_subjects(
    study: Study, model: str, keys: Mapping[str, str], rest: Sequence[str], runner: Runner, folder: Path
) -> dict[str, str]:
    """Returns the link to each report that could be made. ``keys`` find what was kept from reading each recording."""
    links = {name: f"reports/{file_name(name)}.html" for name in study.subjects.index}

    def pending() -> Iterator[SubjectPage]:
        for name, link in list(links.items()):
            sleep = (runner.kept(keys[name]) or {}).get(SLEEP_FIT)
            job = SubjectPage(
                folder / link, model, study.subject(name), rest, None if sleep is None else sleep.tobytes()
            )
            if not (job.path.is_file() and job.path.read_bytes().endswith(job.last_line)):
                yield job

    def receive(job: SubjectPage, result: bytes | str) -> None:
        if isinstance(result, str):
            del links[name := next(name for name, link in links.items() if folder / link == job.path)]
            runner.say(f"{name} has no report: {result}")
        else:
            outputs.write(job.path, result)

    runner.say(f"Reports: {len(links)} recording(s)")
    runner.workers.run(pending(), receive)
    return links


def best_of(fitted: Mapping[str, Study]) -> tuple[str, pd.DataFrame]:
    """The model with the highest evidence, a reliable one if there is one, and the table of them all."""
    comparison = compare(fitted)
    return max(comparison.index, key=lambda name: comparison["reliable"][name]), comparison


def _contrasts(study: Study) -> pd.DataFrame:
    contrasts = []
    for column in columns_of(study.model):
        own = study.contrast(column)
        parts = own.groupby(level=0, sort=False) if own.index.nlevels > 1 else [(None, own)]
        for (_, part), words in zip(parts, own.attrs["contrasts"], strict=True):
            rows = part.reset_index("quantity").reset_index(drop=True)
            contrasts.append(rows.assign(column=column, contrast=words)[["column", "contrast", *rows]])
    return pd.concat(contrasts) if contrasts else pd.DataFrame(columns=["column", "contrast", "quantity", "unit"])


def tables(fitted: Mapping[str, Study], model: str, comparison: pd.DataFrame) -> dict[str, pd.DataFrame]:
    study, contrasts = fitted[model], {name: _contrasts(own) for name, own in fitted.items()}
    return {
        "contrasts": contrasts[model],
        "contrasts_by_model": pd.concat(contrasts, names=["model"]).reset_index("model"),
        "population": study.population().reset_index(),
        "table": study.subject_table().reset_index(),
        "subjects": study.subjects.reset_index(allow_duplicates=True),
        "failures": study.failures,
        "messages": study.messages,
        "evidence": comparison.reset_index(),
    }


def _figures(study: Study) -> dict[str, str]:
    subjects, days, step, drawn = study.subjects, study.days(), study._data_.step, {}
    for column in columns_of(study.model):
        table = study.contrast(column)
        for kind, rows in (("measures", table["unit"] != ""), ("parameters", table["unit"] == "")):
            if count := int((rows & (table["sd"] > 0)).sum()):
                drawn[f"{kind} by {column}"] = figures.drawn(
                    [partial(studies.forest, table[rows])], 1 + studies.ROW * count
                )
    amounts = subjects[["observed", "masked", "missing"]].set_axis(["used", "not worn", "missing"], axis=1)
    scale, unit = (1, "steps") if step is None else (step / pd.Timedelta(days=1), "days")
    drawn["quality"] = figures.drawn([partial(studies.quality, amounts * scale, unit)], 3.4)
    if len(days):
        factors = [name for name in columns_of(study.model) if subjects[name].nunique() <= MOST_GROUPS]
        groups = subjects[factors[0]] if factors else pd.Series("all", subjects.index)

        def day(state: object) -> Callable[..., object]:
            return lambda ax: studies.days(days.loc[state], groups, ax=ax).set_title(state_label(state), loc="left")  # type: ignore[arg-type]

        drawn["days"] = figures.drawn([day(state) for state in study.states[: figures.MOST_PANELS]], 2.3)
    return drawn


def write_study(
    fitted: Mapping[str, Study],
    model: str,
    comparison: pd.DataFrame,
    links: Mapping[str, str],
    folder: Path,
    title: str,
    command: str,
) -> dict[str, pd.DataFrame]:
    """Everything is made before anything is written, and the page is written last. Returns the tables."""
    study, made = fitted[model], tables(fitted, model, comparison)
    html = page.filled(
        "study.html",
        title=title,
        study=study,
        model=model,
        columns=columns_of(study.model),
        tables=made,
        trusted=study._chains_agree_(),
        conclusion=verdict.in_words(comparison) if len(comparison) > 1 else [],
        level=f"{measures.LEVEL:.0%}",
        figures=_figures(study),
        links=links,
        warnings=made["messages"].query("kind == 'warning'").groupby("name")["message"].agg(list).to_dict(),
        files=BESIDE,
        command=command,
    )
    for name, text in [(name, outputs.as_csv(table)) for name, table in made.items()]:
        outputs.write(folder / f"{name}.csv", text)
    study.save(folder / "study.nc")
    outputs.write(folder / PAGE, html)
    return made
