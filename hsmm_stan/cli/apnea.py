"""`hsmm-stan apnea`."""

import math
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsmm_stan.cli.options import File, Force, Json, Quiet, Reading, with_groups
from hsmm_stan.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

    from hsmm_stan.wearables import Apneas

NOTICE = "This is a research tool, not a diagnosis."
ROW_MINUTES = 30
MOST_ROWS = 24


@with_groups
def apnea(
    file: File,
    *,
    reading: Reading,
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
    quiet: Quiet = False,
) -> None:
    """Find apneas and hypopneas in airflow, and write the events and a plot. A research tool, not a diagnosis.

    Name the airflow with --channel: a signal of an EDF file, or a column of a table.
    """
    from hsmm_stan.analysis import outputs
    from hsmm_stan.cli import steps
    from hsmm_stan.wearables import detect_apneas

    table, picture = (out / f"{steps.stem(file)}_events.{kind}" for kind in ("csv", "png"))
    outputs.claim([table, picture], force=force, inputs=[file])
    flow = _read_flow(file, reading)
    steps.teller(quiet)(f"Scoring {len(flow):,} samples of {flow.name}")
    rules: dict[str, Any] = {"apnea_drop": apnea_drop, "hypopnea_drop": hypopnea_drop, "min_duration": min_duration}
    found = detect_apneas(flow, rate=rate, seed=seed, progress=False if quiet else None, **rules)
    events = found.events.round(dict.fromkeys(("probability", "apnea_probability", "drop"), 3))
    outputs.write(table, outputs.as_csv(events))
    outputs.write(picture, _drawn(found, f"{file.name}: {flow.name}"))
    if json:
        result = {name: getattr(found, name) for name in ("hours", "ahi", "ahi_interval", "level", "seed")}
        files = {"events": table, "plot": picture}
        typer.echo(outputs.as_json({**result, "events": events, "files": files, "notice": NOTICE}))
    else:
        typer.echo(f"{found!r}\nWrote {table} and {picture}\n{NOTICE}")


def _read_flow(file: Path, reading: Reading) -> "pd.Series":
    from hsmm_stan import io

    frame = reading.read(file)
    if reading.channel is None and len(columns := list(frame.select_dtypes("number"))) > 1:
        raise DataError(f"{file.name} has the signals {columns}. Name the airflow with --channel.")
    return io.pick_column(frame, None if frame.attrs["format"] == "EDF" else reading.channel)


def _drawn(found: "Apneas", title: str) -> bytes:
    """A PNG of the trace, in rows of about half an hour."""
    from matplotlib.figure import Figure

    from hsmm_stan.plots.style import literal
    from hsmm_stan.wearables.apnea_flow import RATE

    times = found.trace.index
    rows = min(math.ceil(len(times) / (60 * ROW_MINUTES * RATE)), MOST_ROWS)
    figure = Figure(figsize=(16, 1.2 + 1.7 * rows), layout="constrained")
    for row, ax in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
        found.plot(start=times[row * len(times) // rows], end=times[(row + 1) * len(times) // rows - 1], ax=ax)
        if row:
            ax.get_legend().remove()
    figure.suptitle(f"{literal(title)}\n{found!r}. {NOTICE}", x=0.01, ha="left", fontsize=10)
    figure.savefig(buffer := BytesIO(), format="png", dpi=110)
    return buffer.getvalue()
