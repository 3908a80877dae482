"""Steps that the commands share. Importing this loads the numerical libraries."""

import io
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hsmm_stan.analysis import candidates, fitting, measures, outputs, tracks
from hsmm_stan.analysis.preparation import Preparation, Prepared, step_of
from hsmm_stan.cli.options import Modelling, Preparing, Reading, Sampling
from hsmm_stan.errors import DataError
from hsmm_stan.io.recording import spell
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Model

DWELLS = ("geometric", "poisson", "negative-binomial")
REPORT_DRAWS, REPORT_WARMUP = 500, 160
SHORT = 500  # observed steps below which a report also tries two states


def teller(quiet: bool) -> Callable[[str], None]:
    return lambda text: None if quiet else print(text, file=sys.stderr, flush=True)


def stem(file: Path) -> str:
    """A file's name without its kind, for naming outputs."""
    return Path(file.stem if file.suffix.lower() in (".gz", ".bz2", ".xz") else file.name).stem or "recording"


def as_command(words: Sequence[str]) -> str:
    """Quoted for this system's shell. That of Windows knows no single quotes."""
    return (subprocess.list2cmdline if sys.platform == "win32" else shlex.join)(["hsmm-stan", *words])


def gather(
    file: Path,
    reading: Reading,
    preparing: Preparing,
    modelling: Modelling,
    *,
    dwells: Sequence[str] = (),
) -> tuple[Prepared, dict[str, Model]]:
    """The data, taken as they are unless options say otherwise, and the models for them."""
    if (data := as_tracks(file, reading, preparing, modelling)) is None:
        frame, settings = read_for(file, reading, preparing.settings("none"), modelling, dwells)
        data = settings.apply(frame)
    return data, models_for(data, modelling, dwells, automatic=False)


def as_tracks(file: Path, reading: Reading, preparing: Preparing, modelling: Modelling) -> Prepared | None:
    """The steps and turns of a file of fixes, unless the options ask for another column."""
    settings = candidates.with_needs(preparing.settings("none"), modelling.choices().build())
    data = tracks.prepared(file, reading.keywords(), settings, preparing.max_speed)
    if data is None and preparing.max_speed is not None:
        raise DataError("--max-speed is for the steps of a track, which are not what is modelled here. Leave it out.")
    return data


def read_for(
    file: Path, reading: Reading, settings: Preparation, modelling: Modelling, dwells: Sequence[str]
) -> tuple[pd.DataFrame, Preparation]:
    """The file, and the settings with what the models need of it."""
    settings = candidates.with_needs(settings, modelling.choices().build(dwells=dwells))
    # Samples have no column of activity, so a file of them is read as epochs unless a column is named.
    return reading.read(file, raw=None if settings.columns else False), settings


def models_for(data: Prepared, modelling: Modelling, dwells: Sequence[str], *, automatic: bool) -> dict[str, Model]:
    """If ``automatic``, what the options leave open is suited to the data."""
    choices, tracked = modelling.choices(), "tracks" in data.source
    states = [2, 3] if automatic and (tracked or data.y.iloc[:, 0].count() < SHORT) else [3]
    if data.labels is not None:
        if not data.labels.count():
            raise DataError(f"The column of labels, {data.settings.labels!r}, is empty. Leave out labels=.")
        states = [max(data.labels.nunique(), 2)]
    models = choices.build(states=states, dwells=tracks.DWELLS if tracked and automatic else dwells)
    if tracked:
        return models if choices.emissions else tracks.for_tracks(models, data, choices.zero_inflated)
    if automatic and data.source["activity"] and data.labels is None:
        models = {name: candidates.with_level_names(model) for name, model in models.items()}
        if choices.zero_inflated is None and candidates.has_heaped_zeros(data):
            models = candidates.with_zero_inflation(models)
    return models


def for_report(sampling: Sampling, models: dict[str, Model]) -> Sampling:
    """The draws of NUTS are nearly independent, so fewer than usual settle every figure of a page."""
    if sampling.draws is None and all(isinstance(model, HSMM) for model in models.values()):
        return replace(sampling, draws=REPORT_DRAWS, warmup=sampling.warmup or REPORT_WARMUP)
    return sampling


def fit_all(
    models: dict[str, Model], data: Prepared, sampling: Sampling, quiet: bool, **more: Any
) -> tuple[dict[str, Fit], dict[str, str]]:
    say, step = teller(quiet), step_of(data.y.index)
    say(f"Modelling {', '.join(map(repr, data.y))}: {len(data.y):,} steps" + (f" of {spell(step)}" if step else ""))
    for note in data.source["notes"]:
        say(f"  {note}")
    return fitting.fit_all(models, data, {**sampling.keywords(), "progress": False if quiet else None, **more}, say)


def as_text(table: pd.DataFrame, **formats: str) -> str:
    """A table for a terminal, with numbers to four figures unless a column has a format."""
    shown = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "f":
            shown[name] = ["" if pd.isna(value) else formats.get(str(name), "{:.4g}").format(value) for value in column]
        elif column.dtype.kind == "b":
            shown[name] = column.map({True: "yes", False: "NO"})
    return shown.rename_axis(index=[None] * table.index.nlevels).to_string()


def evidence_text(table: pd.DataFrame) -> str:
    """No difference or probability is shown that rests on an unreliable estimate."""
    score, gap = ("log_evidence", "log_bayes_factor") if "log_evidence" in table else ("log_predictive", "difference")
    sound = table[score].where(table["reliable"])
    table = table.assign(**{gap: sound - sound.max()})
    hidden = ["problems", "notes"] + ([] if table["reliable"].all() else ["probability"])
    two_places = dict.fromkeys(("log_evidence", "log_bayes_factor", "log_predictive", "difference"), "{:.2f}")
    return as_text(table.drop(columns=hidden, errors="ignore"), se="{:.3f}", probability="{:.3f}", **two_places)


def plot_format(path: Path) -> str:
    if (suffix := path.suffix.lower().removeprefix(".")) not in ("png", "pdf", "svg"):
        raise DataError(f"Cannot tell the kind of plot from the name {path}. End it with .png, .pdf or .svg.")
    return suffix


def write_plot(path: Path, fit: Fit, title: str, evidence: pd.DataFrame | None = None) -> None:
    """The series coloured by state, over the comparison if there is one."""
    from matplotlib.figure import Figure

    from hsmm_stan import plots
    from hsmm_stan.plots.style import literal

    heights = [3.2] if evidence is None else [3.2, 1.2 + 0.4 * len(evidence)]
    figure = Figure(figsize=(10, sum(heights)), layout="constrained")
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    series = plots.series(fit._main_, ax=panels[0].subplots())
    series.set_title(literal(title), loc="left", fontsize=10)
    series.set_ylabel(measures.scale_words(fit) + series.get_ylabel())
    if evidence is not None:
        plots.comparison(evidence, ax=panels[1].subplots())
    figure.savefig(buffer := io.BytesIO(), format=plot_format(path), dpi=150)
    outputs.write(path, buffer.getvalue())
