"""`python -m hsmm_stan.demo [FOLDER]`: three dwell families on a simulated week of activity, and its report."""

from pathlib import Path
from typing import Annotated

import typer

from hsmm_stan.cli import run
from hsmm_stan.cli.options import Modelling, Preparing, Reading, Sampling, with_groups

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
@with_groups
def demo(
    folder: Annotated[Path, typer.Argument(help="Where to write. An earlier demo there is replaced.")] = Path(
        "demo-output"
    ),
    *,
    sampling: Sampling,
) -> None:
    """Compare geometric, Poisson and negative binomial dwell on a simulated recording, and write its report."""
    from hsmm_stan import examples, report
    from hsmm_stan.analysis import outputs, verdict
    from hsmm_stan.cli import steps

    recording, plot, files = folder / "simulated-activity.csv", folder / "comparison.png", report.ReportFiles(folder)
    outputs.claim([recording, plot, *files.paths], force=recording.is_file(), remedy="Give another folder.")
    outputs.write(recording, outputs.as_csv(examples.activity()[["activity"]].reset_index()))
    typer.echo(f"These data are simulated, not a real person's: a week of five-minute activity, in {recording}.\n")

    data = Preparing().settings("auto").apply(Reading().read(recording))
    models = steps.models_for(data, Modelling(), steps.DWELLS, automatic=True)
    data.source["notes"].insert(0, "These data are simulated, by hsmm_stan.examples.activity.")
    findings = report.find(*steps.fit_all(models, data, steps.for_report(sampling, models), quiet=False))
    if findings.comparison is not None:
        typer.echo(
            "\n".join(["", steps.evidence_text(findings.comparison), "", *verdict.in_words(findings.comparison)])
        )
    steps.write_plot(plot, findings.fit, f"Simulated activity: {findings.name}", findings.comparison)
    report.write_report(findings, files, steps.as_command(["report", recording.name]))
    typer.echo(f"\nPlot:   {plot}\nReport: {files.page}")


if __name__ == "__main__":
    run(app, None, "python -m hsmm_stan.demo")
