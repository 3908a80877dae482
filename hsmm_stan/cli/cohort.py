"""`hsmm-stan cohort`."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import hsmm_stan as hs
from hsmm_stan.cli.options import Json, Modelling, Preparing, Reading, Sampling, Sleeping, Studying, command, say
from hsmm_stan.errors import DataError, ModelError, SamplingError
from hsmm_stan.pipeline.keywords import as_command, as_typed


@command(Studying, Sleeping, Preparing, Modelling, Sampling, Reading)
def cohort(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder with a file for each subject, or one table of all.")
    ],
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
    json: Json = False,
    force: Annotated[bool, typer.Option("--force", help="Replace a study, or files that no cohort wrote.")] = False,
    progress: bool | None = None,
    **options: Any,
) -> None:
    """Fit each subject of a study, and summarise the population.

    Activity is prepared as for a report. Run the same command again to resume: only subjects that are missing, or whose
    file or model changed, are fitted. A bad file is reported and stops nothing.

    With --subjects, one hierarchical model is fitted to them all, and a page gives the contrasts of --formula.
    With --measures-only as well, the study is of sleep, rhythm and activity alone, which is much quicker.
    """
    from hsmm_stan.cli import printing
    from hsmm_stan.pipeline import outputs, protocol, store
    from hsmm_stan.study.cohort.evidence import ranking_warning
    from hsmm_stan.study.folder import write_cohort

    output = output or Path(f"{folder.resolve().name if folder.is_dir() else outputs.stem(folder)}-cohort")
    typed = as_command("cohort", folder.name, options | ({} if pattern == "*" else {"pattern": pattern}))
    study = {name: options.pop(name) for name in Studying.__annotations__ if name in options}
    if study and "subjects" not in study:
        raise ModelError(f"{as_typed(study)[0]} needs the table of subjects. Give it with --subjects.")
    if "max_speed" in options:
        raise ModelError("A cohort does not make tracks of fixes, so it has no use for --max-speed. Leave it out.")
    choices, sampling, keywords = protocol.sort_flags(options)
    if study and (unused := sampling.keys() - {"chains", "draws", "warmup"}):
        raise ModelError(f"A study cannot be fitted with {as_typed({min(unused): ''})[0]}. Leave that out.")
    files, inputs = store.Store(output), [folder, choices.spec, study.get("subjects"), keywords.get("diary")]

    with _client(scheduler) as client, files.locked():
        files.claim(store.STUDY_FILES + store.FOR_A_PAPER if study else store.COHORT_FILES, force=force, inputs=inputs)
        keywords |= sampling | {"executor": client, "workers": workers, "progress": progress}
        keywords |= {"folder": output, "pattern": pattern}
        if study:
            return _study(folder, choices, study, keywords, json, force=force, command=typed)
        result = hs.fit_many(folder, choices, retries=retries, **keywords)
        tables = write_cohort(result, files)
    say(f"Wrote {', '.join(store.COHORT_FILES)} in {output}")
    about = {"output": output, "subjects": result.subjects, "resumed": result.resumed}
    typer.echo(
        outputs.as_json(about | tables) if json else printing.cohort_text(tables, ranking_warning(result.evidence))
    )
    if not result.subjects:
        raise DataError(f"No subject could be fitted. The reasons are in {output / 'failures.csv'}.")


def _study(
    folder: Path, choices: Any, flags: dict[str, Any], keywords: dict[str, Any], json: bool, **shown: Any
) -> None:
    """Fit each model that the flags name, write the folder, and print the contrasts."""
    from hsmm_stan.cli import printing
    from hsmm_stan.pipeline import defaults, outputs
    from hsmm_stan.study.folder import write_study
    from hsmm_stan.study.joint import fit_rivals

    parts = defaults.for_study(choices, keywords.get("labels"), measures_only=flags.get("measures_only", False))
    models = {
        name: hs.Hierarchical(part, flags.get("formula"), shared=flags.get("shared", ()))
        for name, part in parts.items()
    }
    shown |= {name: keywords[name] for name in ("executor", "workers", "progress")}
    shown |= {"level": keywords.pop("level", defaults.LEVEL), "pages": flags.get("pages", True)}
    keywords |= {name: flags.get(name) for name in ("within", "fewest_nights")}
    keywords["reference"] = dict(text.partition("=")[::2] for text in flags.get("reference", ()))
    studies = fit_rivals(models, folder, flags["subjects"], zero_inflated=choices.zero_inflated and None, **keywords)
    best, tables = write_study(studies, keywords["folder"], title=folder.resolve().name, **shown)
    about = {"page": keywords["folder"] / "study.html", "model": best, "warnings": studies[best].warnings}
    contrasts = tables["contrasts"].groupby(["column", "contrast"], sort=False)
    texts = [printing.with_intervals(": ".join(key), rows, "column", "contrast") for key, rows in contrasts]
    typer.echo(outputs.as_json(about | tables) if json else "\n\n".join([*texts, str(about["page"])]))


def _client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client

        return Client(address, set_as_default=False)
    except ImportError:
        raise SamplingError("--scheduler needs Dask. Install it with: pip install 'hsmm-stan[cluster]'") from None
    except (OSError, ValueError) as error:
        raise SamplingError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that it is running, and give its address "
            "as tcp://HOST:PORT."
        ) from None
