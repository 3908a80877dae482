"""`hsmm-stan fit`."""

from pathlib import Path
from typing import Annotated

import typer

from hsmm_stan.cli.options import File, Force, Json, Modelling, Preparing, Quiet, Reading, Sampling, with_groups
from hsmm_stan.errors import ModelError


@with_groups
def fit(
    file: File,
    *,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The saved fit. Default: NAME-fit.nc.")
    ] = None,
    preparing: Preparing,
    modelling: Modelling,
    sampling: Sampling,
    subsample: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE", help="Of autocorrelated data, for each update to see; or auto.", rich_help_panel="Sampling"
        ),
    ] = None,
    reading: Reading,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the states: .png, .pdf or .svg.")] = None,
    json: Json = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Fit one model, save it, and print its parameters.

    The data are taken as they are unless options say otherwise. The default is three Gaussian states with negative
    binomial dwell.
    """
    from hsmm_stan.analysis import outputs
    from hsmm_stan.cli import steps

    output = output or Path(f"{steps.stem(file)}-fit.nc")
    if plot is not None:
        steps.plot_format(plot)
    outputs.claim([output] if plot is None else [output, plot], force=force, inputs=[file, modelling.spec])
    data, models = steps.gather(file, reading, preparing, modelling)
    if len(models) > 1:
        raise ModelError(f"fit takes one model, but the options name {len(models)}. Choose one, or use compare.")
    ((name, result),) = steps.fit_all(models, data, sampling, quiet, subsample=_share(subsample))[0].items()
    output.resolve().parent.mkdir(parents=True, exist_ok=True)
    result.save(output)
    steps.teller(quiet)(f"Saved {output}")

    summary = result.summary().rename_axis("parameter")
    if json:
        facts = {"model": name, "states": result.states, "saved": output, "seed": result.seed}
        typer.echo(
            outputs.as_json({**facts, "summary": summary.reset_index(), "warnings": result.warnings, **data.record()})
        )
    else:
        shown = summary.drop(columns=["mcse_mean", "mcse_sd", "ess_tail"])
        typer.echo(steps.as_text(shown, ess_bulk="{:.0f}", r_hat="{:.3f}"))
    if plot is not None:
        steps.write_plot(plot, result, f"{file.name}: {name}")


def _share(text: str | None) -> float | str | None:
    try:
        return text if text in (None, "auto") else float(str(text))
    except ValueError:
        raise typer.BadParameter(
            f"give a share such as 0.2, or auto, not {text!r}.", param_hint="--subsample"
        ) from None
