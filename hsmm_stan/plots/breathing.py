"""Airflow with its apneas and hypopneas."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hsmm_stan.errors import ModelError
from hsmm_stan.plots import style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.wearables.apnea import Apneas

COLOURS = {"apnea": "#D55E00", "hypopnea": "#0072B2", "after a sigh": "#009E73"}


@legible
def apneas(found: Apneas, *, start: Hashable = None, end: Hashable = None, ax: Axes | None = None) -> Axes:
    """Draw the airflow with its apneas and hypopneas shaded, and their probability in a strip above.

    Parameters
    ----------
    found : Apneas
        The result of `wearables.detect_apneas`.
    start, end : time or float, optional
        The stretch to draw, as labels of the index of `found.trace`. By default all of it is drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If the stretch lies outside the trace.
    """
    trace = found.trace.loc[start:end]
    if len(trace) < 2:
        raise ModelError(
            f"Choose start and end within the trace, from {found.trace.index[0]} to {found.trace.index[-1]}."
        )
    ax = style.axes(ax, style.WIDE)
    x, events = style.time_axis(ax, trace.index), found.events
    ax.plot(x, trace["flow"], color="#444444", linewidth=0.5 if len(x) < 5000 else 0.2, rasterized=len(x) > 5000)
    kinds = events["kind"].where(~events["after_sigh"], "after a sigh")
    edges = [style.time_axis(ax, pd.Index(events[name], name=trace.index.name)) for name in ("start", "end")]
    for kind, colour in COLOURS.items():
        ax.fill_between([], [], color=colour, alpha=0.4, label=kind)
        for first, last in np.transpose(edges)[np.asarray(kinds == kind)]:
            ax.axvspan(first, last, color=colour, alpha=0.4, linewidth=0.6)
    strip: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": "black", "linewidth": 0.3, "step": "post"}
    ax.fill_between(x, 0.9, 0.9 + 0.1 * trace["probability"], label="probability of an event", **strip)
    low, high = np.nanquantile(found.trace["flow"], [0.0005, 0.9995])
    ax.set(xlim=(x[0], x[-1]), ylim=(low - 0.1 * (high - low), high + 0.25 * (high - low)), ylabel="airflow")
    style.legend_above(ax)
    return ax
