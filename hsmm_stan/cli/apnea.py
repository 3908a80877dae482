"""`hsmm-stan apnea`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsmm_stan.cli.options import File, Force, Json, Reading, command, say
from hsmm_stan.errors import DataError

if TYPE_CHECKING:
    from hsmm_stan.wearables import Apneas

NOTICE = "This is a research tool, not a diagnosis."
ROW_MINUTES = 30
MOST_ROWS = 24


@command(Reading)
def apnea(
    file: File,
    out: Annotated[
        Path, typer.Option("--out", "--output", "-o", metavar="FOLDER", help="For NAME_events.csv and NAME_events.png.")
    ] = Path(),
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="Samples a second, if there are no times.")] = None,
    apnea_drop: Annotated[float, typer.Option(metavar="SHARE", help="An apnea's least fall in amplitude.")] = 0.9,
    hypopnea_drop: Annotated[float, typer.Option(metavar="SHARE", help="A hypopnea's least fall.")] = 0.3,
    min_duration: Annotated[str, typer.Option(metavar="LENGTH", help="The shortest event.")] = "10s",
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")] = 0,
    json: Json = False,
    force: Force = False,
    progress: bool | None = None,
    **options: Any,
) -> None:
    """Find apneas and hypopneas in airflow, and write the events and a plot. A research tool, not a diagnosis.

    Name the airflow with --channel: a signal of an EDF file, or a column of a table.
    """
    from hsmm_stan import io
    from hsmm_stan.pipeline import outputs, protocol
    from hsmm_stan.wearables import detect_apneas

    table, picture = (out / f"{outputs.stem(file)}_events.{kind}" for kind in ("csv", "png"))
    outputs.claim([table, picture], force=force, inputs=[file])
    frame, channel = io.read(file, **protocol.sort_flags(options)[2]["read_options"]), options.get("channel")
    if channel is None and len(columns := list(frame.select_dtypes("number"))) > 1:
        raise DataError(f"{file.name} has the signals {columns}. Name the airflow with --channel.")
    flow = io.pick_column(frame, None if frame.attrs["format"] == "EDF" else channel)
    say(f"Scoring {len(flow):,} samples of {flow.name}")
    rules: dict[str, Any] = {"apnea_drop": apnea_drop, "hypopnea_drop": hypopnea_drop, "min_duration": min_duration}
    apneas = detect_apneas(flow, rate=rate, seed=seed, progress=progress, **rules)
    events = apneas.events.round(dict.fromkeys(("probability", "apnea_probability", "drop"), 3))
    outputs.write(table, outputs.as_csv(events))
    outputs.write(picture, _drawn(apneas, f"{file.name}: {flow.name}"))
    if json:
        result = {name: getattr(apneas, name) for name in ("hours", "ahi", "ahi_interval", "level", "seed")}
        files = {"events": table, "plot": picture}
        typer.echo(outputs.as_json({**result, "events": events, "files": files, "notice": NOTICE}))
    else:
        typer.echo(f"{apneas!r}\nWrote {table} and {picture}\n{NOTICE}")


def _drawn(apneas: "Apneas", title: str) -> bytes:
    """A PNG of the trace, in rows of about half an hour."""
    from matplotlib.figure import Figure

    from hsmm_stan.plots.style import literal
    from hsmm_stan.report.figures import as_bytes
    from hsmm_stan.wearables.apnea_flow import RATE

    times = apneas.trace.index
    rows = min(math.ceil(len(times) / (60 * ROW_MINUTES * RATE)), MOST_ROWS)
    figure = Figure(figsize=(16, 1.2 + 1.7 * rows), layout="constrained")
    for row, ax in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
        apneas.plot(start=times[row * len(times) // rows], end=times[(row + 1) * len(times) // rows - 1], ax=ax)
        if row:
            ax.get_legend().remove()
    figure.suptitle(f"{literal(title)}\n{apneas!r}. {NOTICE}", x=0.01, ha="left", fontsize=10)
    return as_bytes(figure, dpi=110)
