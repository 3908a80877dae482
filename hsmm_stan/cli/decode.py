"""`hsmm-stan decode`."""

from pathlib import Path
from typing import Annotated

import typer

from hsmm_stan.cli.options import Force, Json, Quiet, Reading, with_groups

_PANEL = "Preparing the data (by default as the fit remembers)"


@with_groups
def decode(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="The recording to decode. Default: the fitted one.")
    ] = None,
    *,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here and not to standard output.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="smoothed, filtered (from earlier data alone) or viterbi.")
    ] = "smoothed",
    bouts: Annotated[bool, typer.Option("--bouts", help="A row for each stay, and not for each step.")] = False,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="If this file names the column otherwise.", rich_help_panel=_PANEL),
    ] = None,
    transform: Annotated[
        str | None, typer.Option(metavar="NAME", help="sqrt, log, log1p or none.", rich_help_panel=_PANEL)
    ] = None,
    nonwear: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help="Mask runs of zeros this long, or none.", rich_help_panel=_PANEL),
    ] = None,
    reading: Reading,
    json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Find the states of a recording under a saved fit, as CSV.

    The column, non-wear rule, epoch and transform of the fit are applied to the new data.
    """
    from hsmm_stan._checks import one_of
    from hsmm_stan.analysis import outputs, preparation, tables, tracks
    from hsmm_stan.cli import steps
    from hsmm_stan.loading import load
    from hsmm_stan.results.interface import ScoresSleep

    one_of("--method", method, ("smoothed", "filtered", "viterbi"))
    given = {"columns": column or None, "transform": transform, "nonwear": nonwear}
    changes = {name: value for name, value in given.items() if value is not None}
    if file is None and (changes or reading.keywords()):
        raise typer.BadParameter("options for reading and preparing data need a FILE.")
    if output is not None:
        outputs.claim([output], force=force, inputs=[saved, file])
    fit, data, y, covariates = load(saved), None, None, None
    sleeping = isinstance(fit, ScoresSleep)
    if sleeping and changes:
        raise typer.BadParameter("a sleep model takes the data as they were recorded.")
    if file is not None and sleeping:
        y = reading.read(file, raw=False)
    elif file is not None:
        raw = False if "activity" in (column or fit._steps_().channels) else None
        if fit._origin_ is not None and "tracks" in fit._origin_.source:
            data = tracks.prepared_like(fit._origin_, file, reading.keywords(), **changes)
        else:
            data = preparation.prepared_like(fit, reading.read(file, raw=raw), **changes)
        y, covariates = data.y, data.covariates
        for note in data.source["notes"]:
            steps.teller(quiet)(note)
    options = {} if covariates is None else {"covariates": covariates}
    table = fit.bouts(y, **options) if bouts else fit.decode(y, method=method, **options)
    if not bouts:
        table = tables.sleep_table(fit, table, y) if sleeping else tables.state_table(fit, table, data)
    text = outputs.as_json(table) + "\n" if json else outputs.as_csv(table)
    if output is None:
        typer.echo(text, nl=False)
    else:
        outputs.write(output, text)
        steps.teller(quiet)(f"Wrote {output}")
