"""`hsmm-stan fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hsmm_stan.cli.options import File, Force, Json, Modelling, Preparing, Reading, Sampling, command, say
from hsmm_stan.errors import ModelError


def _share(text: str | None) -> float | str | None:
    try:
        return text if text in (None, "auto") else float(str(text))
    except ValueError:
        raise typer.BadParameter(f"give a share such as 0.2, or auto, not {text!r}.") from None


@command(Preparing, Modelling, Sampling, Reading)
def fit(
    file: File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The saved fit. Default: NAME-fit.nc.")
    ] = None,
    subsample: Annotated[
        str | None, typer.Option(metavar="SHARE", help="Of autocorrelated data, for each update to see; or auto.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the states: .png, .pdf or .svg.")] = None,
    json: Json = False,
    force: Force = False,
    progress: bool | None = None,
    **options: Any,
) -> None:
    """Fit one model, save it, and print its parameters.

    The data are taken as they are unless options say otherwise. The default is three Gaussian states with negative
    binomial dwell.
    """
    from hsmm_stan.cli import printing
    from hsmm_stan.pipeline import outputs, single

    output = output or Path(f"{outputs.stem(file)}-fit.nc")
    printing.claim_with_plot([output], plot, force, file, options.get("spec"))
    analysis = single.Analysis.of(file, options | {"subsample": _share(subsample)}, (), progress, automatic=False)
    if (count := len(analysis.models)) > 1:
        raise ModelError(f"fit takes one model, but the options name {count}. Choose one, or use compare.")
    ((name, result),) = analysis.fit_all()[0].items()
    output.resolve().parent.mkdir(parents=True, exist_ok=True)
    result.save(output)
    say(f"Saved {output}")
    summary = result.summary().rename_axis("parameter")
    if json:
        fitted = {"model": name, "states": result.states, "saved": output, "seed": result.seed}
        tables = {"summary": summary.reset_index(), "warnings": result.warnings}
        typer.echo(outputs.as_json(fitted | tables | analysis.origin()))
    else:
        typer.echo(printing.as_text(summary.drop(columns=["mcse_mean", "mcse_sd", "ess_tail"])))
    printing.write_plot(plot, result, f"{file.name}: {name}")
