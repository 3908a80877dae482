"""`hsmm-stan apnea`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from hsmm_stan.errors import DataError

NOTICE = "This is a research tool, not a diagnosis."
ROW_MINUTES = 30
MOST_ROWS = 24


def apnea(
    file: Annotated[Path, typer.Argument(help="An EDF file or a table with airflow.")],
    channel: Annotated[str | None, typer.Option(help="The airflow signal or column, if there are several.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for NAME_events.csv and NAME_events.png.")] = Path(),
    rate: Annotated[float | None, typer.Option(help="Samples a second, if the file has no times.")] = None,
    apnea_drop: Annotated[float, typer.Option(help="The least fall in amplitude for an apnea.")] = 0.9,
    hypopnea_drop: Annotated[float, typer.Option(help="The least fall in amplitude for a hypopnea.")] = 0.3,
    min_duration: Annotated[str, typer.Option(help="The shortest event.")] = "10s",
    seed: Annotated[int | None, typer.Option(help="Makes the result repeatable.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite earlier results.")] = False,
) -> None:
    """Find apneas and hypopneas in airflow, and write the events and a plot. A research tool, not a diagnosis."""
    name = Path(file.name.removesuffix(".gz")).stem
    table, picture = out / f"{name}_events.csv", out / f"{name}_events.png"
    for path in (table, picture):
        if path.exists() and not force:
            raise DataError(f"{path} exists. Give --force to overwrite it, or another --out.")
    flow = _read_flow(file, channel)
    out.mkdir(parents=True, exist_ok=True)

    from hsmm_stan.wearables import detect_apneas

    rules: dict[str, Any] = {"apnea_drop": apnea_drop, "hypopnea_drop": hypopnea_drop, "min_duration": min_duration}
    found = detect_apneas(flow, rate=rate, seed=seed, **rules)
    found.events.round(dict.fromkeys(("probability", "apnea_probability", "drop"), 3)).to_csv(table, index=False)
    _draw(found, f"{file.name}: {flow.name}", picture)
    if not as_json:
        typer.echo(f"{found!r}\nWrote {table} and {picture}\n{NOTICE}")
        return
    result = {
        **{key: getattr(found, key) for key in ("hours", "ahi", "ahi_interval", "level", "seed")},
        "events": found.events.to_dict("records"),
        "files": {"events": str(table), "plot": str(picture)},
        "notice": NOTICE,
    }
    typer.echo(json.dumps(result, indent=2, default=lambda time: time.isoformat()))


def _read_flow(file: Path, channel: str | None) -> Any:
    from hsmm_stan import io

    is_edf = file.name.lower().removesuffix(".gz").endswith((".edf", ".rec"))
    frame = io.read(file, channel=channel if is_edf else None)
    if channel is None and len(columns := list(frame.select_dtypes("number"))) > 1:
        raise DataError(f"{file.name} has the signals {columns}. Name the airflow with --channel.")
    return io.pick_column(frame, None if is_edf else channel)


def _draw(found: Any, title: str, path: Path) -> None:
    """The trace in rows of about half an hour."""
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
    figure.savefig(path, dpi=110)
