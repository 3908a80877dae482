"""The report's figures, each as a data URI. They are drawn without pyplot, so no window or backend is involved."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsmm_stan import plots
from hsmm_stan._types import State
from hsmm_stan.analysis import measures
from hsmm_stan.errors import DataError
from hsmm_stan.models.harmonic.hdp_fit import HDPFit
from hsmm_stan.plots import sleep
from hsmm_stan.plots.style import axes, literal, state_label
from hsmm_stan.report.findings import Findings
from hsmm_stan.wearables.sleep_log import SleepLog

WIDTH, NARROW = 10, 4.4  # inches
MOST_PANELS = 6


def drawn(panels: Sequence[Callable[..., Any]], height: float, columns: int = 1, width: float = WIDTH) -> str:
    rows = -(-len(panels) // columns)
    with matplotlib.rc_context({"font.size": 10, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page gives every name as text too
        figure = Figure(figsize=(width, height * rows), layout="constrained")
        for number, panel in enumerate(panels, 1):
            panel(ax=figure.add_subplot(rows, columns, number))
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=150 if width == WIDTH else 220)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _actogram(log: SleepLog, ax: Axes, narrow: bool) -> None:
    sleep.actogram(log, axes(ax), narrow=narrow)


def draw(findings: Findings) -> dict[str, str]:
    """The figures that suit this fit, by name."""
    fit, main = findings.fit, findings.main
    data, channels = main._data_, main._data_.channels[:MOST_PANELS]

    scale = measures.scale_words(fit)

    def series(channel: str, ax: Axes) -> None:
        longest = None if data.names is None else data.names[data.lengths.argmax()]
        plots.series(main, channel=channel, recording=longest, ax=ax).set_ylabel(scale + literal(channel))

    def emissions(channel: str, ax: Axes) -> None:
        plots.emissions(main, channel=channel, level=measures.LEVEL, ax=ax).set_xlabel(scale + literal(channel))

    def track(name: State, ax: Axes) -> None:
        plots.track(main, recording=name, ax=ax).set_title(literal(name), loc="left", fontsize=10)

    def stays(state: State, ax: Axes) -> None:
        plots.dwell(main, state=state, level=measures.LEVEL, ax=ax).set_title(state_label(state), loc="left")
        ax.legend(*(entries[1:] for entries in ax.get_legend_handles_labels()), frameon=False)

    figures = {
        "series": drawn([partial(series, name) for name in channels], 2.8),
        "emissions": drawn([partial(emissions, name) for name in channels], 3.0),
        "residuals": drawn(
            [partial(plots.residuals, main, kind=kind, channel=name) for name in channels for kind in ("qq", "acf")],
            3.1,
            2,
        ),
    }
    if data.place is not None:
        figures["track"] = drawn([partial(plots.track, main)], 6.4)
        if data.names is not None and len(data.names) > 1:
            longest = [data.names[number] for number in sorted(np.argsort(-data.lengths, kind="stable")[:MOST_PANELS])]
            figures["tracks"] = drawn([partial(track, name) for name in longest], 4.2, 2)
    if findings.sleep is not None:
        log = findings.sleep.log
        for name, width in (("actogram", WIDTH), ("narrow_actogram", NARROW)):
            panel = partial(_actogram, log, narrow=width == NARROW)
            figures[name] = drawn([panel], 1.0 + min((0.3 if width == NARROW else 0.42) * len(log.dates), 30), 1, width)
    elif "tracks" not in findings.origin.source and measures.why_no_days(main) is None:
        days = len(data) * data.step.total_seconds() / 86400  # type: ignore[union-attr]
        figures["actogram"] = drawn([partial(plots.actogram, main)], 1.4 + min(0.42 * (days + 1), 30))
    if findings.daily is not None or findings.sleep is not None:
        with suppress(DataError):  # The nights of a sleep model need no day that is observed all round the clock.
            figures["profile"] = drawn([partial(plots.daily_profile, main)], 2.6)
    if len(main.states) > 1:
        figures["survival"] = drawn([partial(plots.dwell, main, level=measures.LEVEL)], 3.3)
    if 1 < len(main.states) <= MOST_PANELS:
        columns = 2 if len(main.states) in (2, 4) else 3
        figures["dwell"] = drawn([partial(stays, state) for state in main.states], 2.7, columns)
    if hasattr(fit, "sub"):
        figures["sub"] = drawn([partial(plots.series, fit.sub)], 2.8)
    if isinstance(fit, HDPFit):
        figures["state_counts"] = drawn([partial(plots.state_counts, fit)], 2.4)
    return figures
