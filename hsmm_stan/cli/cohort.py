"""`hsmm-stan cohort`."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsmm_stan.cli.options import (
    Json,
    Modelling,
    Preparing,
    Quiet,
    Reading,
    Rest,
    Sampling,
    Sleeping,
    Studying,
    as_typed,
    with_groups,
)
from hsmm_stan.errors import DataError, ModelError, SamplingError

if TYPE_CHECKING:
    from hsmm_stan.cohort import Cohort

_TABLES = ("table", "population", "evidence", "failures", "messages")


@with_groups
def cohort(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder with a file for each subject, or one table of all.")
    ],
    *,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="Where to write and resume. Default: NAME-cohort."),
    ] = None,
    pattern: Annotated[str, typer.Option(metavar="GLOB", help="Which files of the folder to take.")] = "*",
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Subjects fitted at once. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    retries: Annotated[
        int, typer.Option(min=0, max=6, metavar="N", help="Further tries, each twice as long, for unreliable evidence.")
    ] = 2,
    rest: Rest = None,
    studying: Studying,
    sleeping: Sleeping,
    preparing: Preparing,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
    json: Json = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files in an output folder that no cohort has used.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Fit each subject of a study, and summarise the population.

    Activity is prepared as for a report. Run the same command again to resume: only subjects that are missing, or whose
    file or model changed, are fitted. A bad file is reported and stops nothing.

    With --subjects, one hierarchical model is fitted to them all, and a page gives the contrasts of --formula.
    """
    from hsmm_stan.analysis import candidates, outputs
    from hsmm_stan.cli import steps, study
    from hsmm_stan.cohort import running, store, work

    output = output or Path(f"{folder.resolve().name if folder.is_dir() else steps.stem(folder)}-cohort")
    paths = {name: output / f"{name}.csv" for name in _TABLES}
    if studying.subjects is None and (given := as_typed(studying)):
        raise ModelError(f"{given[0]} needs the table of subjects. Give it with --subjects.")
    if preparing.max_speed is not None:
        raise ModelError("A cohort does not make tracks of fixes, so it has no use for --max-speed. Leave it out.")
    outputs.claim(
        study.paths_in(output) if studying.subjects else paths.values(),
        force=force or (output / store.MARKER).exists(),
        inputs=[folder, modelling.spec, studying.subjects],
    )
    choices, options = modelling.choices(), sampling.keywords()
    models = choices.build(dwells=running.DWELLS[-1:] if studying.subjects else running.DWELLS)
    if preparing.labels is None:
        models = {name: candidates.with_level_names(model) for name, model in models.items()}
    protocol = work.Protocol(
        settings=candidates.with_needs(preparing.settings("auto"), models),
        reading=reading.keywords(),
        seed=options.pop("seed"),
        sampling=options,
        rest=tuple(rest or ()),
        inflate=choices.zero_inflated is None and candidates.can_inflate(models),
        retries=retries,
        sleep=sleeping.settings(),
    )
    sources = running.find_subjects(folder, pattern, models, protocol, output)
    if studying.subjects:
        words = ["cohort", folder.name, *as_typed(studying, sleeping, preparing, modelling, sampling, reading)]
        words += [word for name in rest or [] for word in ("--rest", name)]
        with _client(scheduler) as client:
            where = {"output": output, "client": client, "workers": workers, "title": folder.resolve().name}
            return study.run(studying, sources, models, protocol, **where, words=words, json=json, quiet=quiet)  # type: ignore[arg-type]
    say, done = steps.teller(quiet), count(1)
    say(f"Fitting {'; '.join(models)} to {len(sources)} subject(s)")
    with _client(scheduler) as client:
        result = running.run(
            sources,
            models,
            protocol,
            folder=output,
            executor=client,
            workers=workers,
            finished=lambda subject, status: say(f"{next(done)} of {len(sources)}: {subject}: {status}"),
        )
    tables = _tables(result)
    for name, text in [(name, outputs.as_csv(table)) for name, table in tables.items()]:
        outputs.write(paths[name], text)
    say(f"Wrote {', '.join(path.name for path in paths.values())} in {output}")
    if json:
        typer.echo(
            outputs.as_json({"output": output, "subjects": result.subjects, "resumed": result.resumed, **tables})
        )
    else:
        _show(result, len(models))
    if not result.subjects:
        raise DataError(f"No subject could be fitted. The reasons are in {paths['failures']}.")


def _tables(result: "Cohort") -> dict[str, Any]:
    from hsmm_stan.analysis.keywords import with_flags

    tables = {name: getattr(result, name) for name in _TABLES}
    return tables | {
        "evidence": result.evidence.reset_index(),
        "failures": result.failures.assign(error=result.failures["error"].map(with_flags)),
        "messages": result.messages.assign(message=result.messages["message"].map(with_flags)),
    }


def _show(result: "Cohort", models: int) -> None:
    from hsmm_stan.analysis.keywords import with_flags
    from hsmm_stan.cli.steps import as_text
    from hsmm_stan.cohort.evidence import ranking_warning

    parts, evidence, population = [], result.evidence, result.population
    if models > 1 and len(evidence):
        formats = dict.fromkeys(("log_evidence", "log_bayes_factor", "shift_lower", "shift_upper"), "{:.2f}")
        parts.append(f"Evidence summed over subjects\n{as_text(evidence, se='{:.3f}', **formats)}")
        if warning := ranking_warning(evidence):
            parts.append(f"Warning: {with_flags(warning)}")
        population = population[population["model"] == evidence.index[0]]
    elif models > 1 and result.subjects:
        parts.append("No subject has reliable evidence for every model, so none is summed.")
    for model, own in population.groupby("model", sort=False):
        text = as_text(own.drop(columns="model").set_index("quantity"))
        parts.append(f"Population under {model}, with 90% intervals\n{text}")
    general = result.messages.query("subject == '' and kind == 'note'")
    parts += [f"{model}: {with_flags(text)}" for model, text in general[["model", "message"]].to_numpy()]
    if len(result.failures):
        lines = [f"  {', '.join(filter(None, row[:2]))}: {with_flags(row[2])}" for row in result.failures.to_numpy()]
        parts.append("\n".join(["Failed", *lines]))
    typer.echo("\n\n".join(parts))


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SamplingError("--scheduler needs Dask. Install it with: pip install 'hsmm-stan[cluster]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SamplingError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that it is running, and give its address "
            "as tcp://HOST:PORT."
        ) from None
    with client:
        yield client
