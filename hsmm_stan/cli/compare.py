"""`hsmm-stan compare`."""

from pathlib import Path
from typing import Annotated

import typer

from hsmm_stan.cli.options import File, Force, Json, Modelling, Preparing, Quiet, Reading, Sampling, with_groups
from hsmm_stan.errors import ModelError


@with_groups
def compare(
    file: File,
    *,
    preparing: Preparing,
    modelling: Modelling,
    sampling: Sampling,
    reading: Reading,
    holdout: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Rank by how well this last share of the data is predicted, as 0.2."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .pdf or .svg.")] = None,
    json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit every combination of the models named, and rank them by their evidence.

    The data are taken as they are unless options say otherwise. Without --dwell, geometric, Poisson and negative
    binomial dwell are compared.
    """
    from hsmm_stan.analysis import fitting, outputs, verdict
    from hsmm_stan.analysis.holdout import predictive_table, split
    from hsmm_stan.cli import steps

    if plot is not None:
        steps.plot_format(plot)
        outputs.claim([plot], force=force, inputs=[file, modelling.spec])
    data, models = steps.gather(file, reading, preparing, modelling, dwells=steps.DWELLS)
    if holdout is None and (without := [name for name, model in models.items() if model._finds_states_]):
        raise ModelError(
            f"{without[0]} finds its own number of states and has no evidence. Compare by prediction, with "
            "--holdout 0.2."
        )
    fitted, held_out = (data, None) if holdout is None else split(data, holdout, models)
    fits, failures = steps.fit_all(models, fitted, sampling, quiet)
    steps.teller(quiet)("Estimating the evidence" if held_out is None else "Scoring the held-out steps")
    table = fitting.by_evidence(fits) if held_out is None else predictive_table(fits, held_out)
    sentences = verdict.in_words(table)

    if json:
        rows = table.assign(warnings=[fits[name].warnings for name in table.index]).reset_index()
        rows.insert(1, "states", [len(fits[name].states) for name in table.index])
        result = {"best": verdict.favoured(table), "conclusion": sentences, "models": rows, "failures": failures}
        typer.echo(outputs.as_json({**result, "seed": sampling.seed, **data.record()}))
    else:
        typer.echo(steps.evidence_text(table))
        for sentence in sentences:
            steps.teller(quiet)(sentence)
    if plot is not None:
        shown = table["reliable"].idxmax()
        steps.write_plot(plot, fits[shown], f"{file.name}: {shown}", table if held_out is None else None)
