"""`hsmm-stan decode`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from hsmm_stan.cli.options import Force, Json, Reading, command, say

_again = partial(typer.Option, rich_help_panel="Preparing the data (by default as the fit remembers)")


@command(Reading)
def decode(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="The recording to decode. Default: the fitted one.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write here and not to standard output.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="smoothed, filtered (from earlier data alone) or viterbi.")
    ] = "smoothed",
    bouts: Annotated[bool, typer.Option("--bouts", help="A row for each stay, and not for each step.")] = False,
    column: Annotated[list[str] | None, _again(metavar="NAME", help="If this file names the column otherwise.")] = None,
    transform: Annotated[str | None, _again(metavar="NAME", help="sqrt, log, log1p or none.")] = None,
    nonwear: Annotated[str | None, _again(metavar="LENGTH", help="Mask runs of zeros this long, or none.")] = None,
    json: Json = False,
    force: Force = False,
    progress: bool | None = None,
    **options: Any,
) -> None:
    """Find the states of a recording under a saved fit, as CSV.

    The column, non-wear rule, epoch and transform of the fit are applied to the new data.
    """
    from hsmm_stan._checks import one_of
    from hsmm_stan.loading import load_with_states
    from hsmm_stan.pipeline import decoding, outputs, protocol

    one_of("--method", method, ("smoothed", "filtered", "viterbi"))
    given = {"columns": column or None, "transform": transform, "nonwear": nonwear}
    changes = {name: value for name, value in given.items() if value is not None}
    if file is None and (changes or options):
        raise typer.BadParameter("options for reading and preparing data need a FILE.")
    outputs.claim(filter(None, [output]), force=force, inputs=[saved, file])
    if (fit := load_with_states(saved)).model._scores_sleep_ and changes:
        raise typer.BadParameter("a sleep model takes the data as they were recorded.")
    table = decoding.decode_file(fit, file, protocol.sort_flags(options)[2]["read_options"], changes, method, bouts)
    text = outputs.as_json(table) + "\n" if json else outputs.as_csv(table)
    if output is None:
        typer.echo(text, nl=False)
    else:
        outputs.write(output, text)
        say(f"Wrote {output}")
