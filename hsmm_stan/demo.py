"""`python -m hsmm_stan.demo [FOLDER]`: three dwell families on a simulated week of activity, and its report."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hsmm_stan.cli import run
from hsmm_stan.cli.options import Sampling, command

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
@command(Sampling)
def demo(
    folder: Annotated[Path, typer.Argument(help="Where to write. An earlier demo there is replaced.")] = Path(
        "demo-output"
    ),
    progress: bool | None = None,
    **options: Any,
) -> None:
    """Compare geometric, Poisson and negative binomial dwell on a simulated recording, and write its report."""
    from hsmm_stan import examples
    from hsmm_stan.cli import printing
    from hsmm_stan.pipeline import defaults, keywords, outputs, single, verdict
    from hsmm_stan.report.recording import ReportFiles

    recording, plot, files = folder / "simulated-activity.csv", folder / "comparison.png", ReportFiles(folder)
    outputs.claim([recording, plot, *files.paths], force=recording.is_file(), remedy="Give another folder.")
    outputs.write(recording, outputs.as_csv(examples.activity()[["activity"]].reset_index()))
    typer.echo(f"These data are simulated, not a real person's: a week of five-minute activity, in {recording}.\n")

    analysis = single.Analysis.of(recording, options, defaults.ALL_DWELLS, progress, automatic=True)
    analysis.data.source["notes"].insert(0, "These data are simulated, by hsmm_stan.examples.activity.")
    findings = analysis.findings()
    if (table := findings.comparison) is not None:
        typer.echo("\n".join(["", printing.evidence_text(table), "", *verdict.in_words(table)]))
    printing.write_plot(plot, findings.fit, f"Simulated activity: {findings.name}", table)
    files.write(findings, keywords.as_command("report", recording.name, options))
    typer.echo(f"\nPlot:   {plot}\nReport: {files.page}")


if __name__ == "__main__":
    run(app, None, "python -m hsmm_stan.demo")
