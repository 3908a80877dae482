"""Figures as the bytes of a file or as data URIs. They are drawn without pyplot, so no window is involved."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsmm_stan import plots
from hsmm_stan.errors import DataError
from hsmm_stan.pipeline import measures
from hsmm_stan.plots import sleep
from hsmm_stan.plots.fonts import add_fallback_fonts
from hsmm_stan.plots.style import axes, literal, state_label
from hsmm_stan.results.fit import Fit
from hsmm_stan.wearables.sleep_log import SleepLog

WIDTH, NARROW = 10, 4.4  # These are inches, for a desk's screen and for a telephone's.
MOST_PANELS = 6


def as_bytes(figure: Figure, kind: str = "png", dpi: int = 150) -> bytes:
    add_fallback_fonts(figure)
    if layout := figure.get_layout_engine():  # Left to ``savefig``, the layout would cost a second drawing.
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi)
    return buffer.getvalue()


def drawn(panels: Sequence[Callable[..., Any]], height: float, columns: int = 1, width: float = WIDTH) -> str:
    rows = -(-len(panels) // columns)
    with matplotlib.rc_context({"font.size": 10, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|No installed font"
        )  # The page gives every name as text too.
        figure = Figure(figsize=(width, height * rows), layout="constrained")
        for number, panel in enumerate(panels, 1):
            panel(ax=figure.add_subplot(rows, columns, number))
        return (
            "data:image/png;base64," + base64.b64encode(as_bytes(figure, dpi=150 if width == WIDTH else 220)).decode()
        )


def overview(fit: Fit, title: str, evidence: pd.DataFrame | None, kind: str) -> bytes:
    """Draw the series coloured by state, over the comparison if there is one."""
    heights = [3.2] if evidence is None else [3.2, 1.2 + 0.4 * len(evidence)]
    figure = Figure(figsize=(WIDTH, sum(heights)), layout="constrained")
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    series = plots.series(fit._main_, ax=panels[0].subplots())
    series.set_title(literal(title), loc="left", fontsize=10)
    series.set_ylabel(measures.scale_words(fit) + series.get_ylabel())
    if evidence is not None:
        plots.comparison(evidence, ax=panels[1].subplots())
    return as_bytes(figure, kind)


@dataclass(frozen=True)
class Drawing:
    """The figures of one fit. The sections of its page ask for those that apply."""

    fit: Fit
    level: float

    def plot(self, name: str, height: float, fit: Fit | None = None, **options: Any) -> str | None:
        """Draw one function of ``hsmm_stan.plots``, unless the data do not allow it."""
        with suppress(DataError):
            return drawn([partial(getattr(plots, name), fit or self.fit._main_, **options)], height)
        return None

    def by_channel(self, name: str, height: float, labelled: str, **options: Any) -> str:
        def panel(channel: str, ax: Axes) -> None:
            label = measures.scale_words(self.fit) + literal(channel)
            getattr(plots, name)(self.fit._main_, channel=channel, ax=ax, **options).set(**{labelled: label})

        return drawn([partial(panel, channel) for channel in self.fit._main_._data_.channels[:MOST_PANELS]], height)

    def residuals(self) -> str:
        plot, channels = partial(plots.residuals, self.fit._main_), self.fit._main_._data_.channels[:MOST_PANELS]
        return drawn([partial(plot, kind=kind, channel=name) for name in channels for kind in ("qq", "acf")], 3.1, 2)

    def tracks(self) -> str:
        def panel(name: Any, ax: Axes) -> None:
            plots.track(self.fit._main_, recording=name, ax=ax).set_title(literal(name), loc="left", fontsize=10)

        data = self.fit._main_._data_
        longest = sorted(np.argsort(-data.lengths, kind="stable")[:MOST_PANELS])
        return drawn([partial(panel, (data.names or ())[number]) for number in longest], 4.2, 2)

    def stays(self) -> str | None:
        def panel(state: Any, ax: Axes) -> None:
            plots.dwell(self.fit._main_, state=state, level=self.level, ax=ax).set_title(state_label(state), loc="left")
            ax.legend(*(entries[1:] for entries in ax.get_legend_handles_labels()), frameon=False)

        panels = [partial(panel, state) for state in self.fit._main_.states]
        return drawn(panels, 2.7, 2 if len(panels) in (2, 4) else 3) if len(panels) <= MOST_PANELS else None

    def nights(self, log: SleepLog, narrow: bool) -> str:
        height, width = 1.0 + min((0.3 if narrow else 0.42) * len(log.dates), 30), NARROW if narrow else WIDTH
        return drawn([lambda ax: sleep.actogram(log, axes(ax), narrow=narrow)], height, 1, width)
