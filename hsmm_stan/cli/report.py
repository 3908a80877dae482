"""`hsmm-stan report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import hsmm_stan as hs
from hsmm_stan.cli.options import Force, Json, Modelling, Preparing, Reading, Sampling, Sleeping, Wearer, command, say


@command(Sleeping, Wearer, Preparing, Modelling, Sampling, Reading)
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A device export, a table, or a saved fit.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PATH", help="A folder, or a page's name. Default: NAME-report."),
    ] = None,
    json: Json = False,
    force: Force = False,
    **options: Any,
) -> None:
    """Analyse a recording, and write an HTML page with the fit and tables beside it.

    No option is needed. The sleep model finds the nights and the off-wrist time of a wrist recording. For the levels of
    activity, counts have non-wear masked, are averaged over five minutes and square-rooted, and heaped zeros get a
    probability of their own. Three states are fitted with geometric, Poisson and negative binomial dwell, and the page
    describes the best.

    A Movebank file or a GPX track is modelled by its step lengths and turning angles, with two and three states.
    """
    from hsmm_stan.pipeline.outputs import as_json

    written = hs.write_report(file, output, force=force, **options)
    for sentence in [] if json else written.conclusion:
        say(sentence)
    typer.echo(as_json(vars(written)) if json else written.page)
