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
    as_typed,
    with_groups,
)
from hsmm_stan.errors import ModelError

if TYPE_CHECKING:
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
    preparing: Preparing,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
    json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Analyse a recording, and write an HTML page with the fit and tables beside it.

    No option is needed. Activity counts have non-wear masked, are averaged over five minutes and square-rooted, and
    heaped zeros get a probability of their own. Three states are fitted with geometric, Poisson and negative binomial
    dwell, and the page describes the best.
    """
    from hsmm_stan.analysis import fitting, outputs, verdict
    from hsmm_stan.cli import steps
    from hsmm_stan.report import ReportFiles, find, write_report
    from hsmm_stan.report.files import tables

    files, say = ReportFiles(output or Path(f"{steps.stem(file)}-report")), steps.teller(quiet)
    outputs.claim(files.paths, force=force, inputs=[file, modelling.spec])
    options = as_typed(preparing, modelling, sampling, reading)
    failures: dict[str, str] = {}
    if _is_saved_fit(file):
        if options:
            raise ModelError(f"{file} is a saved fit, so {options[0]} can change nothing. Give the recording instead.")
        fits = _saved(file)
    else:
        settings = preparing.settings("auto")
        data, models = steps.gather(file, reading, settings, modelling, dwells=steps.DWELLS, automatic=True)
        fitting.check_rest(models, rest or (), numbered=data.labels is None)
        if len(models) > 1 and (without := [name for name in models if models[name]._finds_states_]):
            raise ModelError(f"{without[0]} has no evidence to compare with the others. Give it a report of its own.")
        fits, failures = steps.fit_all(models, data, steps.for_report(sampling, models), quiet)
    say("Writing the report")
    findings = find(fits, failures, rest or ())
    words = ["report", file.name, *options, *(word for name in rest or [] for word in ("--rest", name))]
    write_report(findings, files, steps.as_command(words))

    conclusion = [] if findings.comparison is None else verdict.in_words(findings.comparison)
    if json:
        result = {
            "page": files.page,
            "files": files.paths,
            "model": findings.name,
            "reliable": findings.trusted,
            "conclusion": conclusion,
            **{name: table for name, table in tables(findings).items() if name in ("comparison", "measures", "nights")},
            "no_daily_measures": findings.no_daily,
            "warnings": findings.fit.warnings,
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


def _saved(file: Path) -> dict[str, "Fit"]:
    from hsmm_stan.analysis.measures import origin_of
    from hsmm_stan.loading import load

    fit = load(file)
    return {origin_of(fit, file).name: fit}
