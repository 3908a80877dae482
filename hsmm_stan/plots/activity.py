"""Each day divided into sleep, the intensities of waking, and time unworn."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hsmm_stan.plots.sleep import BANDS
from hsmm_stan.plots.style import axes, legend_above

# Sleep has its colour in the actogram, and waking darkens with its intensity.
COLOURS = {
    "sleep": BANDS["night"],
    "inactive": "#FBE8C4",
    "light": "#F2B84B",
    "moderate": "#D55E00",
    "vigorous": "#6B1D00",
    "unworn": BANDS["off wrist"],
}


def days(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a bar for each row of ``wearables.activity_days``."""
    ax, rows, left = axes(ax), np.arange(len(table)), np.zeros(len(table))
    for name, colour in COLOURS.items():
        hours = table[f"{name}_minutes"].to_numpy() / 60
        ax.barh(rows, hours, 0.75, left, color=colour, label=name)
        left = left + hours
    ax.set_yticks(rows, table.index.strftime("%a %d %b") + np.where(table["valid"], "", " ×"))
    ax.set(xlim=(0, left.max()), ylim=(len(table) - 0.5, -0.5), xticks=range(0, 25, 3), xlabel="hours")
    legend_above(ax)
    return ax
