"""The page of a study, and the tables beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from hsmm_stan.io.recording import spell
from hsmm_stan.models.hierarchical.account import Account
from hsmm_stan.models.hierarchical.description import columns_as_written, columns_of
from hsmm_stan.models.hierarchical.fit import BY_STATES, HOURS, Study, origins_of
from hsmm_stan.models.hierarchical.participants import account_of, listed_exclusions
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.pipeline import verdict
from hsmm_stan.pipeline.outputs import with_level_column
from hsmm_stan.plots import studies as study_plots
from hsmm_stan.plots.style import state_label
from hsmm_stan.report import figures, page, study_methods
from hsmm_stan.report.answer import Answer
from hsmm_stan.report.quantities import Quantity

SECTIONS = ("answer", "days", "left_out", "subjects", "further", "methods", "files")
BESIDE = {
    "groups.csv": "the n, mean and sd of each quantity in each group",
    "contrasts.csv": "each contrast",
    "contrasts_by_model.csv": "the same under each model that was fitted",
    "population.csv": "the typical subject's values, and the spread between subjects",
    "table.csv": "each subject's values",
    "nights.csv": "each night that was used, for a mixed model",
    "days.csv": "each valid day, likewise",
    "exclusions.csv": "each subject, night and day that was left out, and why",
    "flow.csv": "their counts by group, for a flow chart",
    "subjects.csv": "who was included, and how much of each recording was used",
    "failures.csv": "the recordings that were left out",
    "messages.csv": "each note and warning",
    "evidence.csv": "the evidence for each model",
    "methods.txt": "the paragraph of methods, with its references",
    "study.nc": "the fitted study, for hsmm_stan.load",
}
MOST_GROUPS = 6  # More lines than this cannot be told apart in one figure.


def _contrasts(study: Study, level: float) -> pd.DataFrame:
    contrasts = []
    for column in columns_as_written(study.model):
        table = study.contrast(column, level=level)
        parts = table.groupby(level=0, sort=False) if table.index.nlevels > 1 else [(None, table)]
        for (_, part), words in zip(parts, table.attrs["contrasts"], strict=True):
            rows = with_level_column(part.reset_index("quantity").reset_index(drop=True), level)
            contrasts.append(rows.assign(column=column, contrast=words)[["column", "contrast", *rows]])
    return pd.concat(contrasts) if contrasts else pd.DataFrame(columns=["column", "contrast", "quantity", "unit"])


@dataclass(frozen=True, eq=False)
class StudyPage:
    """It describes the ``best`` of some studies of the same recordings. One of measures alone has no ``comparison``."""

    studies: Mapping[str, Study]
    best: str
    comparison: pd.DataFrame | None
    level: float

    @property
    def study(self) -> Study:
        return self.studies[self.best]

    @property
    def account(self) -> Account:
        return account_of(self.study)

    @cached_property
    def _values(self) -> pd.DataFrame:
        return self.study.subject_table(level=self.level)

    @cached_property
    def _activity_unit(self) -> str:
        seconds = {origin.source["step_seconds"] for origin in origins_of(self.study)}
        if len(seconds) > 1 or not (step := seconds.pop()):
            return "per step"
        return "per minute" if step == 60 else f"per {spell(pd.Timedelta(seconds=step))}"

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        data, units = self.study._data_, dict(self._values["unit"].droplevel("name").items())
        units |= dict(self._population["unit"].items())
        minutes = data.unit and data.unit / pd.Timedelta(minutes=1)
        return {
            name: Quantity.of(name, unit, minutes, self._activity_unit, data.unit_name) for name, unit in units.items()
        }

    @cached_property
    def _population(self) -> pd.DataFrame:
        return self.study.population(level=self.level)

    @cached_property
    def answers(self) -> list[Answer]:
        """There is one for each column of the formula, and the first is the study's question."""
        study, subjects = self.study, self.study.subjects
        regression = Regression(study.model, subjects[columns_of(study.model)])
        values = self._values["mean"].unstack().reindex(subjects.index, columns=list(self.quantities))
        return [
            Answer(study, regression, values, self.quantities, name, self.level)
            for name in columns_as_written(study.model)
        ]

    @property
    def grouping(self) -> str | None:
        """Return the first column that makes a few groups."""
        return next((answer.column for answer in self.answers if 0 < len(answer.groups) <= MOST_GROUPS), None)

    @cached_property
    def methods(self) -> list[str]:
        return study_methods.of(self.study, self.level, has_measures=bool((self._population["unit"] != "").any()))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return each table that applies, by the name of its file."""
        study, level = self.study, self.level
        contrasts = {name: _contrasts(rival, level) for name, rival in self.studies.items()}
        tables = {
            "contrasts": contrasts[self.best],
            "population": with_level_column(self._population.reset_index(), level),
            "table": with_level_column(self._values.reset_index(), level),
            "subjects": study.subjects.reset_index(allow_duplicates=True),
            "failures": study.failures,
            "messages": study.messages,
            "exclusions": listed_exclusions(study),
            "flow": self.account.flow(self.grouping).reset_index(allow_duplicates=True),
        }
        if groups := {answer.column: answer.by_group for answer in self.answers}:
            table, units = (
                pd.concat(groups, names=["column"]).reset_index(),
                self._values["unit"].groupby("quantity").first(),
            )
            tables["groups"] = table.assign(unit=table["quantity"].map(units))
        if len(self.account.nights):
            tables |= {"nights": study.night_table(), "days": study.day_table()}
        if self.comparison is not None:
            tables["contrasts_by_model"] = pd.concat(contrasts, names=["model"]).reset_index("model")
            tables["evidence"] = self.comparison.reset_index()
        return tables

    def _drawn_days(self, profiles: Mapping[tuple[str, str], pd.DataFrame]) -> str | None:
        """The keys of the ``profiles`` are their titles and the labels of their axes."""

        def panel(title: str, label: str, ax: Any) -> None:
            study_plots.days(profiles[title, label], groups, label, ax=ax).set_title(title, loc="left")

        subjects = self.study.subjects
        groups = subjects[self.grouping] if self.grouping else pd.Series("all", subjects.index)
        return figures.drawn([partial(panel, *key) for key in profiles], 2.3) if profiles else None

    def days(self) -> str | None:
        titles = {"activity": ("Activity", f"mean {self._activity_unit}"), "asleep": ("Asleep", "probability")}
        kept = self.account.profiles
        return self._drawn_days(
            {key: pd.DataFrame(kept[name], HOURS).T for name, key in titles.items() if name in kept}
        )

    def days_in_states(self) -> str | None:
        days = self.study.days()
        states = self.study.states[: figures.MOST_PANELS] if len(days) and self.comparison is not None else ()
        return self._drawn_days({(state_label(state), "probability"): days.loc[state] for state in states})

    def render(self, links: Mapping[str, str], title: str, command: str | None) -> str:
        """``links`` lead to the subjects' pages."""
        rivals = self.comparison if len(self.studies) > 1 else None
        files = {name: words for name, words in BESIDE.items() if name[:-4] in self.tables or ".csv" not in name}
        values: dict[str, Any] = {
            "page": self,
            "study": self.study,
            "tables": self.tables,
            "links": links,
            "files": files,
        }
        values["suffix"] = BY_STATES * any(name.endswith(BY_STATES) for name in self.quantities)
        return page.assembled(
            "study", SECTIONS, self.level, title=title, command=command, conclusion=verdict.in_words(rivals), **values
        )
