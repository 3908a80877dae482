"""Plots of what the model has learnt about each state, against the data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from hsmm_stan._checks import flag, interval_tails, one_of
from hsmm_stan._types import State
from hsmm_stan.errors import ModelError
from hsmm_stan.plots import style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.states import dwell_pmfs, long_stay


@legible
def emissions(fit: Fit, *, channel: str | None = None, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw each state's fitted density over the histogram of the data.

    Each density is weighted by its state's share of the steps, so their dashed sum should follow the histogram. Values
    with a probability of their own, such as inflated zeros, are left out.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    channel : str, optional
        Which column of the data to draw. By default it is the first.
    level : float
        The probability that each interval holds, between 0 and 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If there is no such channel.
    """
    data, column, ax = fit._data_, style.channel_number(fit._data_, channel), style.axes(ax)
    y, measure = data.values[:, column], fit._measures_()[column]
    observed = ~np.isnan(y)
    shown = y[observed & ~np.isin(y, measure.masses)]
    lowest, highest = shown.min(), min(shown.max(), shown.min() + 1.5 * (np.quantile(shown, 0.995) - shown.min()))
    count = int(np.clip(np.sqrt(len(shown)) * 1.3, 12, 60))
    if measure.counts:
        edges = np.arange(lowest - 0.5, highest + (width := np.ceil((highest - lowest + 1) / count)), width)
        grid = np.unique(np.linspace(lowest, highest, 400).round())
    else:
        edges, grid = np.linspace(lowest, highest, count + 1), np.linspace(lowest, highest, 400)
    heights = np.histogram(shown, edges)[0] / np.diff(edges) / observed.sum()
    ax.stairs(heights, edges, fill=True, color=style.GREY, alpha=0.3)

    shares = fit._probabilities_(data, 30)[observed].mean(axis=0)
    curves = np.array([process.density(column, grid) for process in fit._processes_(data, 60)]) * shares
    lower, upper = np.quantile(curves, interval_tails(level), axis=0)
    for k, (state, colour) in enumerate(zip(fit.states, style.state_colours(len(fit.states)), strict=True)):
        ax.fill_between(grid, lower[:, k], upper[:, k], color=colour, alpha=0.25, linewidth=0)
        ax.plot(grid, curves[..., k].mean(axis=0), color=colour, label=style.state_label(state))
    ax.plot(grid, curves.mean(axis=0).sum(axis=1), "k--", linewidth=0.8, label="all")
    top = min(1.1 * max(heights.max(), upper.max()), 2 * heights.max())
    ax.set(
        xlabel=style.literal(data.channels[column]),
        ylabel="probability" if measure.counts else "density",
        ylim=(0, top),
    )
    ax.legend(frameon=False)
    return ax


@legible
def dwell(
    fit: Fit, *, state: State | None = None, observed: bool = True, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Draw the fitted distribution of the length of a stay, beside the stays that were decoded.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    state : str or int, optional
        One state, which is drawn as a histogram. By default all are drawn, each as the share of stays that last at
        least so long, on a log axis of length.
    observed : bool
        Whether to add the complete stays of the likeliest sequence of states, which for labelled data is the labels.
    level : float
        The probability that each interval holds, between 0 and 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If there is no such state, or the model has only one.
    """
    if len(fit.states) == 1 or (state is not None and state not in fit.states):
        raise ModelError(f"Dwell needs a model with several states, and state= one of {list(fit.states)}.")
    data, ax = fit._data_, style.axes(ax)
    seconds = None if data.unit is None else data.unit.total_seconds() * data.grain
    pmfs = dwell_pmfs(fit, longest := long_stay(fit, 0.995, 100), 100)
    stays = fit.bouts(draws=12).query("not censored") if flag("observed", observed, digits=True) else None
    unit, size = (data.unit_name, data.grain) if seconds is None else _unit(seconds, longest)
    if stays is not None and data.continuous:
        stays = stays.assign(steps=stays["duration"] / (data.unit or 1) / data.grain)
    lengths, colours = np.arange(1, longest + 1), style.state_colours(len(fit.states))
    for k in range(len(fit.states)) if state is None else [fit.states.index(state)]:
        steps = np.empty(0) if stays is None else stays["steps"][stays["state"] == fit.states[k]].to_numpy()
        curves = pmfs[..., k] if state is not None else 1 - np.cumsum(pmfs[..., k], axis=1) + pmfs[..., k]
        ax.fill_between(
            lengths * size,
            *np.quantile(curves, interval_tails(level), axis=0),
            color=colours[k],
            alpha=0.2,
            linewidth=0,
        )
        ax.plot(lengths * size, curves.mean(axis=0), color=colours[k], label=style.state_label(fit.states[k]))
        if state is None:
            ax.step(
                np.sort(steps) * size,
                1 - np.arange(len(steps)) / max(len(steps), 1),
                ".:",
                color=colours[k],
                markersize=3,
            )
            continue
        reach = max(np.searchsorted(np.cumsum(curves.mean(axis=0)), 0.99) + 1, steps.max(initial=0))
        edges = np.arange(0.5, reach + (width := np.ceil(reach / 20)), width)
        if len(steps):
            heights = np.histogram(steps, edges, density=True)[0]
            ax.stairs(
                heights, edges * size, fill=True, color=style.GREY, alpha=0.3, label=f"{len(steps)} observed stays"
            )
        ax.set(xlim=(0, edges[-1] * size), ylabel="probability of each length")
    if state is None:
        ax.set(xscale="log", ylabel="share of stays at least this long")
        ax.xaxis.set_major_formatter("{x:g}")
        if observed:
            ax.plot([], [], ".:", color=style.GREY, label="observed")
    ax.set(xlabel=f"length of stay ({unit})", ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def _unit(seconds: float, longest: int) -> tuple[str, float]:
    """Return a unit that suits the longest stay, and a step in that unit."""
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next(((name, size) for name, size in units if seconds * longest > 4 * size), ("seconds", 1))
    return name, seconds / size


@legible
def switching(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw the probability of each move given that a stay ends, coloured by the state that is left.

    With covariates, these are the probabilities that `fit.summary` gives.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    level : float
        The probability that each interval holds, between 0 and 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if "switching" in (quoted := fit._quoted_()) and quoted["switching"].shape[-1] == len(fit.states):
        matrices = quoted["switching"].to_numpy().reshape(-1, len(fit.states), len(fit.states))
    else:
        matrices = np.array([process.switching() for process in fit._processes_(fit._data_, 300)])
    moves = np.argwhere(matrices.max(axis=0) > 0)
    ax, colours = style.axes(ax, (6, 1.2 + 0.3 * len(moves))), style.state_colours(len(fit.states))
    for row, (origin, target) in enumerate(moves):
        draws = matrices[:, origin, target]
        ax.plot(np.quantile(draws, interval_tails(level)), [row, row], color=colours[origin], linewidth=2)
        ax.plot(draws.mean(), row, "o", color=colours[origin])
    ax.set_yticks(range(len(moves)), [" → ".join(style.state_label(fit.states[k]) for k in move) for move in moves])
    ax.set(xlim=(-0.02, 1.02), ylim=(max(len(moves), 1) - 0.5, -0.5), xlabel=f"probability, with {level:.0%} interval")
    return ax


@legible
def residuals(fit: Fit, *, kind: str = "qq", channel: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the pseudo-residuals of `Fit.residuals`, which are standard normal if the model is right.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    kind : {"qq", "histogram", "series", "acf"}
        "qq" sets them against normal quantiles, where they should follow the line. "histogram" sets them under the
        normal curve, and "series" against time. "acf" shows the autocorrelation of the forecast residuals, which should
        mostly stay within the grey band.
    channel : str, optional
        Which column of the data to draw. By default it is the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If there is no such kind or channel.
    """
    one_of("kind", kind, ("qq", "histogram", "series", "acf"))
    column, ax, data = style.channel_number(fit._data_, channel), style.axes(ax), fit._data_
    scores = np.full(len(data), np.nan)
    scores[data.given] = fit.residuals(kind="forecast" if kind == "acf" else None, draws=20).iloc[:, column]
    seen = np.sort(scores[~np.isnan(scores)])
    points: dict[str, Any] = {"color": "#444444", "markersize": 2.5, "rasterized": len(seen) > 5000}
    if kind == "qq":
        ax.axline((0, 0), slope=1, color=style.GREY, linewidth=1)
        ax.plot(stats.norm.ppf((np.arange(len(seen)) + 0.5) / len(seen)), seen, ".", **points)
        ax.set(xlabel="normal quantile", ylabel="pseudo-residual")
    elif kind == "histogram":
        ax.hist(seen, bins=40, density=True, color=style.GREY, alpha=0.4)
        ax.plot(grid := np.linspace(-4, 4, 200), stats.norm.pdf(grid), color="black")
        ax.set(xlabel="pseudo-residual", ylabel="density")
    elif kind == "series":
        ax.plot(style.time_axis(ax, data.index), scores, ".", **points)
        ax.set_ylabel("pseudo-residual")
    else:
        centred, lags = np.nan_to_num(scores - seen.mean()), np.arange(1, min(41, len(scores)))
        products = [(centred[lag:] * centred[:-lag])[data.position[lag:] >= lag].sum() for lag in lags]
        ax.axhspan(-2 / np.sqrt(len(seen)), 2 / np.sqrt(len(seen)), color=style.GREY, alpha=0.25, linewidth=0)
        ax.vlines(lags, 0, np.array(products) / (centred @ centred), color="#444444")
        ax.set(xlabel="lag (steps)", ylabel="autocorrelation of residuals")
    return ax
