"""Plots of a study: its contrasts, its subjects and their days."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from hsmm_stan.plots.style import GREY, PALETTE, WIDE, axes, legend_above, literal

ROW = 0.27  # inches


def _rows(ax: Axes | None, names: Sequence[object], texts: Sequence[str]) -> Axes:
    """Draw a row for each name, from the top, with a text at its right."""
    ax = axes(ax, (8, 1.1 + ROW * len(names)))
    ax.set_yticks(range(len(names)), [literal(name) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(names)), [literal(text) for text in texts], fontsize="small")
    for side in (ax, right):
        side.tick_params(axis="y", length=0)
        side.spines[["left", "right"]].set_visible(False)
    return ax


def _in_words(table: pd.DataFrame, sign: str = "") -> list[str]:
    return [
        f"{row.mean:{sign}.3g} ({row.lower:{sign}.3g} to {row.upper:{sign}.3g}) {row.unit}".strip()
        for row in table.itertuples()
    ]


def forest(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw some rows of a study's ``contrast``. They differ in their units, so each has a scale of its own."""
    title, level = f"{table.attrs['column']}: {'; '.join(table.attrs['contrasts'])}", table.attrs["level"]
    table = table[table["sd"] > 0]
    reliable = table["reliable"]
    ax = _rows(
        ax,
        [": ".join(map(str, label)) if isinstance(label, tuple) else label for label in table.index],
        [words + ", not reliable" * (not sound) for words, sound in zip(_in_words(table, "+"), reliable, strict=True)],
    )
    scaled = table[["lower", "mean", "upper"]].div(table[["lower", "mean", "upper"]].abs().max(axis=1), axis=0)
    colours = [PALETTE[0] if apart else GREY for apart in reliable & (table["lower"] * table["upper"] > 0)]
    ax.axvline(0, color="black", linewidth=0.8)
    ax.hlines(range(len(table)), scaled["lower"], scaled["upper"], colors=colours, linewidth=2)
    ax.scatter(scaled["mean"], range(len(table)), c=colours, s=24, zorder=3)
    ax.set(xlim=(-1.05, 1.05), xlabel=f"{level:.0%} interval, each row on its own scale")
    ax.set_xticks([-0.6, 0, 0.6], ["lower", "no difference", "higher"])
    ax.set_title(literal(title), loc="left")
    return ax


def spreads(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a study's ``population`` as each interval for the typical subject, within one sd between subjects."""
    ax, rows = _rows(ax, list(table.index), _in_words(table)), range(len(table))
    ends = table[["lower", "upper"]].sub(table["mean"], axis=0).assign(spread=table["between_sd"])
    ends = ends.div(ends.abs().max(axis=1), axis=0)
    ax.hlines(
        rows, -ends["spread"], ends["spread"], colors=PALETTE[4], alpha=0.4, linewidth=9, label="subjects (± 1 sd)"
    )
    ax.hlines(rows, ends["lower"], ends["upper"], colors=PALETTE[0], linewidth=2, label="typical subject")
    ax.scatter([0] * len(table), rows, color=PALETTE[0], s=24, zorder=3)
    ax.set(xticks=[], xlabel="each row on its own scale")
    legend_above(ax)
    return ax


def days(profiles: pd.DataFrame, groups: pd.Series, label: str = "probability", *, ax: Axes | None = None) -> Axes:
    """Draw each group's mean of some ``profiles`` (a row a recording, a column an hour), with two standard errors."""
    ax, hours = axes(ax, WIDE), profiles.columns.to_numpy(float)
    top = 1 if label == "probability" else None
    for colour, (group, members) in zip(PALETTE, profiles.groupby(groups, observed=True), strict=False):
        mean, error = members.mean(), 2 * members.sem().fillna(0)
        ax.fill_between(
            hours, (mean - error).clip(0), (mean + error).clip(upper=top), color=colour, alpha=0.2, linewidth=0
        )
        ax.plot(hours, mean, color=colour, label=f"{literal(group)} ({len(members)})")
    ax.set(xlim=(0, 24), ylim=(0, top), xticks=range(0, 25, 3), xlabel="hour of day", ylabel=label)
    legend_above(ax)
    return ax
