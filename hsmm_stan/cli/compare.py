"""`hsmm-stan compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hsmm_stan.cli.options import File, Force, Json, Modelling, Preparing, Reading, Sampling, command, say


@command(Preparing, Modelling, Sampling, Reading)
def compare(
    file: File,
    holdout: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Rank by how well this last share of the data is predicted, as 0.2."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .pdf or .svg.")] = None,
    json: Json = False,
    force: Force = False,
    progress: bool | None = None,
    **options: Any,
) -> None:
    """Fit every combination of the models named, and rank them by their evidence.

    The data are taken as they are unless options say otherwise. Without --dwell, geometric, Poisson and negative
    binomial dwell are compared.
    """
    from hsmm_stan.cli import printing
    from hsmm_stan.pipeline import defaults, outputs, single, verdict

    printing.claim_with_plot([], plot, force, file, options.get("spec"))
    analysis = single.Analysis.of(file, options, defaults.ALL_DWELLS, progress, automatic=False)
    table, fits, failures = analysis.compared(holdout)
    sentences = verdict.in_words(table)
    if json:
        rows = table.assign(warnings=[fits[name].warnings for name in table.index]).reset_index()
        rows.insert(1, "states", [len(fits[name].states) for name in table.index])
        result = {"best": verdict.favoured(table), "conclusion": sentences, "models": rows, "failures": failures}
        typer.echo(outputs.as_json(result | {"seed": analysis.protocol.seed} | analysis.origin()))
    else:
        typer.echo(printing.evidence_text(table))
        for sentence in sentences:
            say(sentence)
    shown = table["reliable"].idxmax()
    printing.write_plot(plot, fits[shown], f"{file.name}: {shown}", table if holdout is None else None)
