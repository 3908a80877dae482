"""`hsmm-stan report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsmm_stan.cli.options import (
    Force,
    Json,
    Modelling,
    Preparing,
    Quiet,
    Reading,
    Rest,
    Sampling,
    Sleeping,
    Wearer,
    as_typed,
    with_groups,
)
from hsmm_stan.errors import ModelError

if TYPE_CHECKING:
    from hsmm_stan.analysis.sleep import SleepResults
    from hsmm_stan.results.fit import Fit


@with_groups
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A device export, a table, or a saved fit.")],
    *,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PATH", help="A folder, or a page's name. Default: NAME-report."),
    ] = None,
    rest: Rest = None,
    sleeping: Sleeping,
    wearer: Wearer,
    preparing: Preparing,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
    json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Analyse a recording, and write an HTML page with the fit and tables beside it.

    No option is needed. The sleep model finds the nights and the off-wrist time of a wrist recording. For the levels of
    activity, counts have non-wear masked, are averaged over five minutes and square-rooted, and heaped zeros get a
    probability of their own. Three states are fitted with geometric, Poisson and negative binomial dwell, and the page
    describes the best.

    A Movebank file or a GPX track is modelled by its step lengths and turning angles, with two and three states.
    """
    from hsmm_stan.analysis import fitting, outputs, sleep, verdict
    from hsmm_stan.cli import steps
    from hsmm_stan.report import ReportFiles, find, write_report
    from hsmm_stan.report.files import tables

    files, say = ReportFiles(output or Path(f"{steps.stem(file)}-report")), steps.teller(quiet)
    outputs.claim(files.paths, force=force, inputs=[file, modelling.spec, wearer.diary])
    options = as_typed(sleeping, wearer, preparing, modelling, sampling, reading)
    failures: dict[str, str] = {}
    if _is_saved_fit(file):
        if options:
            raise ModelError(f"{file} is a saved fit, so {options[0]} can change nothing. Give the recording instead.")
        fits, slept = _saved(file)
    else:
        wanted = sleeping.settings(**vars(wearer))
        data, slept = steps.as_tracks(file, reading, preparing, modelling), None
        if data is None:
            frame, settings = steps.read_for(file, reading, preparing.settings("auto"), modelling, steps.DWELLS)
            data, slept = sleep.prepare(
                frame, settings, wanted, seed=sampling.seed, rest_named=bool(rest), progress=False if quiet else None
            )
        elif unused := as_typed(sleeping, wearer) + ["--rest"] * bool(rest):
            raise ModelError(f"{unused[0]} is not for a track. Leave it out; --dates keeps a part of one.")
        models = steps.models_for(data, modelling, steps.DWELLS, automatic=True)
        fitting.check_rest(models, rest or (), numbered=data.labels is None)
        if len(models) > 1 and (without := [name for name in models if models[name]._finds_states_]):
            raise ModelError(f"{without[0]} has no evidence to compare with the others. Give it a report of its own.")
        fits, failures = steps.fit_all(models, data, steps.for_report(sampling, models), quiet)
    say("Writing the report")
    findings = find(fits, failures, rest or (), slept)
    words = ["report", file.name, *options, *(word for name in rest or [] for word in ("--rest", name))]
    write_report(findings, files, steps.as_command(words))

    conclusion = [] if findings.comparison is None else verdict.in_words(findings.comparison)
    if json:
        result = {
            "page": files.page,
            "files": [path for path in files.paths if path.exists()],
            "model": findings.name,
            "reliable": findings.trusted,
            "conclusion": conclusion,
            **{
                name: table
                for name, table in tables(findings).items()
                if name in ("comparison", "measures", "nights", "days")
            },
            "sleep_model": slept is not None,
            "no_daily_measures": findings.no_daily,
            "warnings": findings.fit.warnings + ([] if slept is None else slept.fit.warnings),
            "seed": findings.fit.seed,
            "preparation": findings.origin.preparation,
            "source": findings.origin.source,
        }
        typer.echo(outputs.as_json(result))
    else:
        for sentence in conclusion:
            say(sentence)
        typer.echo(files.page)


def _is_saved_fit(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(4) == b"\x89HDF"


def _saved(file: Path) -> tuple[dict[str, "Fit"], "SleepResults | None"]:
    """With the sleep fit that a report wrote beside it, if that is of the same data."""
    from hsmm_stan.analysis.measures import origin_of
    from hsmm_stan.analysis.sleep import SleepResults
    from hsmm_stan.loading import load
    from hsmm_stan.results.interface import ScoresSleep

    fit = load(file)
    if isinstance(fit, ScoresSleep):
        raise ModelError(f"{file} is the fit of a sleep model. Give the recording, or the fit.nc of its report.")
    origin, beside = origin_of(fit, file), file.with_name(file.name.removesuffix("fit.nc") + "sleep.nc")
    other = load(beside) if beside.is_file() else None
    same = isinstance(other, ScoresSleep) and other._origin_ is not None and other._origin_.source == origin.source
    return {origin.name: fit}, SleepResults(other) if other and same else None
