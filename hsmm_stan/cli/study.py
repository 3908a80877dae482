"""`hsmm-stan cohort --subjects`: one hierarchical model of a study, and its page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from hsmm_stan._checks import run_sizes
from hsmm_stan.analysis import outputs
from hsmm_stan.cli import steps
from hsmm_stan.cli.options import Studying
from hsmm_stan.cohort import hierarchical, roster, work
from hsmm_stan.cohort.executors import Workers
from hsmm_stan.errors import ModelError
from hsmm_stan.io.tables.subject_table import CUTS, read_subject_table
from hsmm_stan.models.hierarchical import fitting
from hsmm_stan.models.hierarchical.description import columns_of
from hsmm_stan.models.hierarchical.fit import Study
from hsmm_stan.report import study as pages
from hsmm_stan.results.interface import Model


def paths_in(output: Path) -> list[Path]:
    return [output / name for name in (pages.PAGE, *pages.BESIDE)]


def _with_references(table: pd.DataFrame, references: Sequence[str]) -> pd.DataFrame:
    """Each is COLUMN=LEVEL, and puts that level first."""
    for column, _, level in (text.partition("=") for text in references):
        levels = sorted(set(table[column].dropna().astype(str))) if column in table else []
        if level not in levels:
            choices = levels or list(table)
            raise ModelError(f"--reference takes COLUMN=LEVEL, not '{column}={level}'. The table has {choices}.")
        ordered = pd.CategoricalDtype([level, *(own for own in levels if own != level)])
        table = table.assign(**{column: table[column].dropna().astype(str).astype(ordered)})
    return table


def run(
    studying: Studying,
    sources: Mapping[str, Any],
    models: Mapping[str, Model],
    protocol: work.Protocol,
    *,
    output: Path,
    client: Any,
    workers: int | None,
    title: str,
    words: Sequence[str],
    json: bool,
    quiet: bool,
) -> None:
    assert studying.subjects is not None
    say, table = steps.teller(quiet), read_subject_table(studying.subjects, protocol.reading.get("day_first"))
    table = _with_references(table, studying.reference or ())
    if unused := [name for name in protocol.sampling if name not in hierarchical.SIZES]:
        raise ModelError(f"A study cannot be fitted with {unused[0]}=. Leave that out.")
    sizes = run_sizes(*({**hierarchical.SIZES, **protocol.sampling}.values()), most_draws=hierarchical.MOST_DRAWS)
    described = {
        name: hierarchical.Hierarchical(model, studying.formula, shared=studying.shared or ())  # type: ignore[arg-type]
        for name, model in models.items()
    }
    # The table may lie among the recordings.
    table_file = studying.subjects.resolve()
    sources = {
        name: own for name, own in sources.items() if not (isinstance(own, Path) and own.resolve() == table_file)
    }
    listed = roster.match(sources, table, columns_of(next(iter(described.values()))), studying.within)
    cuts = {name: table[name] for name in CUTS if name in table}
    protocol = replace(protocol, sampling={}, sleep=replace(protocol.sleep, **cuts))

    with Workers(client, workers, len(sources), fitting.PROGRAMS) as pool:
        runner, fitted = hierarchical.runner_in(output, pool, False if quiet else None, say), dict[str, Study]()
        read = hierarchical.read(next(iter(described.values())), listed, protocol, runner)
        # Models compare only on the same recordings, so one that any model cannot take is left out of all.
        while left := [
            name for name in described if name not in fitted or len(fitted[name].failures) < len(read.failures)
        ]:
            say(f"Fitting {left[0]}")
            fitted[left[0]] = hierarchical.run(described[left[0]], listed, read, protocol, runner, sizes)
            read.failures.update(fitted[left[0]].failures.to_numpy())
        best, comparison = pages.best_of(fitted)
        links = pages.write_subjects(fitted[best], best, read.keys, protocol.rest, runner, output)
    tables = pages.write_study(fitted, best, comparison, links, output, title, steps.as_command(words))
    if json:
        about = {"page": output / pages.PAGE, "model": best, "warnings": fitted[best].warnings}
        typer.echo(outputs.as_json(about | tables))
        return
    for (column, words_of), own in tables["contrasts"].groupby(["column", "contrast"], sort=False):
        shown = own.drop(columns=["column", "contrast"]).set_index("quantity")
        typer.echo(f"{column}: {words_of}, with 90% intervals\n{steps.as_text(shown)}\n")
    typer.echo(output / pages.PAGE)
