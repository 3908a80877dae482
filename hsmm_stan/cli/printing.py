"""How the commands print tables, and write plots."""

from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.pipeline import outputs
from hsmm_stan.pipeline.keywords import with_flags

_TWO_PLACES = "log_evidence log_bayes_factor log_predictive difference shift_lower shift_upper"
_FORMATS = dict.fromkeys(_TWO_PLACES.split(), ".2f") | {
    "se": ".3f",
    "probability": ".3f",
    "r_hat": ".3f",
    "ess_bulk": ".0f",
}


def as_text(table: pd.DataFrame) -> str:
    """Lay a table out for a terminal, with numbers to four figures unless a column has a format."""
    shown = pd.DataFrame(table, copy=True)
    for name, column in table.items():
        if column.dtype.kind == "f":
            shown[name] = ["" if pd.isna(value) else format(value, _FORMATS.get(str(name), ".4g")) for value in column]
        elif column.dtype.kind == "b":
            shown[name] = column.map({True: "yes", False: "NO"})
    return shown.rename_axis(index=[None] * table.index.nlevels).to_string()


def evidence_text(table: pd.DataFrame) -> str:
    """No difference or probability is shown that rests on an unreliable estimate."""
    score, gap = ("log_evidence", "log_bayes_factor") if "log_evidence" in table else ("log_predictive", "difference")
    sound = table[score].where(table["reliable"])
    hidden = ["problems", "notes"] + ([] if table["reliable"].all() else ["probability"])
    return as_text(table.assign(**{gap: sound - sound.max()}).drop(columns=hidden, errors="ignore"))


def with_intervals(title: str, table: pd.DataFrame, *hidden: str) -> str:
    """A column that is empty is left out, and each problem is given once, beneath the table."""
    shown = table.drop(columns=["level", "problems", *hidden], errors="ignore").dropna(axis=1, how="all")
    problems = [f"Not reliable: {with_flags(text)}" for text in dict.fromkeys(table.get("problems", [])) if text]
    heading = f"{title}, with {100 * table['level'].iloc[0]:g}% intervals"
    return "\n".join([heading, as_text(shown.set_index("quantity")), *problems])


def cohort_text(tables: dict[str, pd.DataFrame], ranking_warning: str | None) -> str:
    parts, evidence, population = [], tables["evidence"].set_index("model"), tables["population"]
    if len(evidence) > 1:
        parts.append(f"Evidence summed over subjects\n{as_text(evidence)}")
        parts += [f"Warning: {with_flags(ranking_warning)}"] if ranking_warning else []
        population = population[population["model"] == evidence.index[0]]
    elif tables["table"]["model"].nunique() > 1:
        parts.append("No subject has reliable evidence for every model, so none is summed.")
    for model, rows in population.groupby("model", sort=False):
        parts.append(with_intervals(f"Population under {model}", rows, "model"))
    parts += [
        f"{row.model}: {row.message}"
        for row in tables["messages"].query("subject == '' and kind == 'note'").itertuples()
    ]
    if lines := [f"  {', '.join(filter(None, row[:2]))}: {row[2]}" for row in tables["failures"].to_numpy()]:
        parts.append("\n".join(["Failed", *lines]))
    return "\n\n".join(parts)


def claim_with_plot(paths: list[Path], plot: Path | None, force: bool, *inputs: Path | None) -> None:
    if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise DataError(f"Cannot tell the kind of plot from the name {plot}. End it with .png, .pdf or .svg.")
    outputs.claim(filter(None, [*paths, plot]), force=force, inputs=inputs)


def write_plot(path: Path | None, fit: Any, title: str, evidence: pd.DataFrame | None = None) -> None:
    if path is not None:
        from hsmm_stan.report.figures import overview  # Matplotlib takes a second to load.

        outputs.write(path, overview(fit, title, evidence, path.suffix.lower()[1:]))
