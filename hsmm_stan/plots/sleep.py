"""The actogram of a sleep model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.plots import style
from hsmm_stan.wearables import clock
from hsmm_stan.wearables.sleep_log import SleepLog

INK, LIGHT, MARK = "#2B3440", "#E69F00", "#D55E00"
BANDS = {"night": "#A9D2F0", "other sleep": "#B5E3D0", "off wrist": "#D4D4D4", "missing": "#FBE3EE"}
BRIGHTEST = 4  # log10 of lux at the top of a row


def actogram(log: SleepLog, ax: Axes, *, narrow: bool = False) -> Axes:
    """Draw a row for each of the log's days. A ``narrow`` one has fewer and shorter labels."""
    epochs, first = log.epochs, log.day_begins
    x = first + (clock.hours_of(clock.local_times(epochs)) - first) % 24
    signals = pd.DataFrame(epochs.values, columns=epochs.channels)
    night = np.zeros(len(x), bool)
    for start, end in log.spans.values():
        night[start:end] = True
    other = (log.scored.asleep.mean(axis=0) > 0.5) & ~night
    legend: list[Patch | Line2D] = []

    def runs(shown: Array) -> list[tuple[int, float, float]]:
        """Return the row, start and width of each."""
        starts, steps = recursion.stays(np.where(shown, log.day, -1))
        return [
            (log.day[a], x[a], x[a + n - 1] - x[a] + log.hours) for a, n in zip(starts, steps, strict=True) if shown[a]
        ]

    for (name, colour), shown in zip(BANDS.items(), (night, other, log.off_wrist, ~log.seen), strict=True):
        if bands := runs(shown):
            row, left, width = np.transpose(bands)
            ax.barh(row + 0.54, width, 0.92, left, color=colour, linewidth=0)
            legend.append(Patch(color=colour, label=name))
    root = np.sqrt(signals["activity"].fillna(0).to_numpy())
    heights = 0.8 * np.minimum(root / (np.quantile(root[log.worn], 0.995) if root[log.worn].any() else 1), 1)
    for day in range(len(log.dates)):
        day_rows = np.flatnonzero(log.day == day)
        ax.fill_between(x[day_rows], day + 1, day + 1 - heights[day_rows], step="post", color=INK, linewidth=0)
        ax.axhline(day + 1, color=style.GREY, linewidth=0.4)
    if "light" in signals and signals["light"].max() > 0:
        level = np.log10(1 + signals["light"].clip(0)).rolling(11, center=True, min_periods=1).mean() / BRIGHTEST
        line = np.where(np.diff(log.day, prepend=0) == 0, log.day + 1 - 0.9 * level.clip(upper=1), np.nan)
        legend += ax.plot(x, line, color=LIGHT, linewidth=0.8, label="light")
    if "marker" in signals and (pressed := signals["marker"].to_numpy() > 0).any():
        legend += ax.plot(x[pressed], log.day[pressed] + 0.16, "v", color=MARK, markersize=5, label="marker")
    if "diary" in signals and (written := np.abs(signals["diary"].to_numpy()) > 0).any():
        legend += ax.plot(x[written], log.day[written] + 0.16, "o", color="#882255", markersize=3.5, label="diary")

    dates = log.dates.strftime("%a %d" if narrow else "%a %Y-%m-%d")
    ax.set_yticks(
        np.arange(len(dates)) + 0.6, [date + ("" if ok else " ×") for date, ok in zip(dates, log.valid, strict=True)]
    )
    ax.tick_params(axis="y", length=0, labelsize=8)
    ax.set_ylim(len(dates), 0)
    style.hour_axis(ax, first, 6 if narrow else 3)
    style.legend_above(ax, handles=legend, ncols=3 if narrow else 7)
    return ax
