"""The page of a study, and the tables beside it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from hsmm_stan.models.hierarchical.description import columns_of
from hsmm_stan.models.hierarchical.fit import BY_STATES, Study
from hsmm_stan.pipeline import verdict
from hsmm_stan.pipeline.outputs import with_level_column
from hsmm_stan.plots import studies as study_plots
from hsmm_stan.plots.style import state_label
from hsmm_stan.report import figures, page

SECTIONS = ("overview", "contrasts", "population", "days", "subjects", "model")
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
MOST_GROUPS = 6  # More lines than this cannot be told apart in one figure.


def _contrasts(study: Study, level: float) -> pd.DataFrame:
    contrasts = []
    for column in columns_of(study.model):
        table = study.contrast(column, level=level)
        parts = table.groupby(level=0, sort=False) if table.index.nlevels > 1 else [(None, table)]
        for (_, part), words in zip(parts, table.attrs["contrasts"], strict=True):
            rows = with_level_column(part.reset_index("quantity").reset_index(drop=True), level)
            contrasts.append(rows.assign(column=column, contrast=words)[["column", "contrast", *rows]])
    return pd.concat(contrasts) if contrasts else pd.DataFrame(columns=["column", "contrast", "quantity", "unit"])


def tables(studies: Mapping[str, Study], best: str, comparison: pd.DataFrame, level: float) -> dict[str, pd.DataFrame]:
    study, contrasts = studies[best], {name: _contrasts(rival, level) for name, rival in studies.items()}
    return {
        "contrasts": contrasts[best],
        "contrasts_by_model": pd.concat(contrasts, names=["model"]).reset_index("model"),
        "population": with_level_column(study.population(level=level).reset_index(), level),
        "table": with_level_column(study.subject_table(level=level).reset_index(), level),
        "subjects": study.subjects.reset_index(allow_duplicates=True),
        "failures": study.failures,
        "messages": study.messages,
        "evidence": comparison.reset_index(),
    }


def _forest(study: Study, level: float, column: str, of_measures: bool) -> str | None:
    table = study.contrast(column, level=level)
    table = table[((table["unit"] != "") == of_measures) & (table["sd"] > 0)]
    return figures.drawn([partial(study_plots.forest, table)], 1 + study_plots.ROW * len(table)) if len(table) else None


def _amounts(study: Study) -> str:
    amounts = study.subjects[["observed", "masked", "missing"]].set_axis(["used", "not worn", "missing"], axis=1)
    scale, unit = (1, "steps") if (step := study._data_.step) is None else (step / pd.Timedelta(days=1), "days")
    return figures.drawn([partial(study_plots.quality, amounts * scale, unit)], 3.4)


def _days(study: Study) -> str:
    def panel(state: Any, ax: Any) -> None:
        study_plots.days(days.loc[state], groups, ax=ax).set_title(state_label(state), loc="left")

    subjects, days = study.subjects, study.days()
    factors = [name for name in columns_of(study.model) if subjects[name].nunique() <= MOST_GROUPS]
    groups = subjects[factors[0]] if factors else pd.Series("all", subjects.index)
    return figures.drawn([partial(panel, state) for state in study.states[: figures.MOST_PANELS]], 2.3)


def render(
    study: Study, made: Mapping[str, pd.DataFrame], level: float, links: Mapping[str, str], **words: str | None
) -> str:
    """``links`` lead to the subjects' pages. The ``words`` are the "model" that is shown, a "title" and a "command"."""
    evidence, two_rests = made["evidence"].set_index("model"), made["table"]["quantity"].str.endswith(BY_STATES).any()
    values = {"study": study, "tables": made, "columns": columns_of(study.model), "links": links, "files": BESIDE}
    values |= {
        "conclusion": verdict.in_words(evidence if len(evidence) > 1 else None),
        "suffix": BY_STATES * int(two_rests),
    }
    draw = {
        "forest": partial(_forest, study, level),
        "amounts": partial(_amounts, study),
        "days": partial(_days, study),
    }
    return page.assembled("study", SECTIONS, level, draw=draw, **values, **words)
