"""Plots of spline models, and of the two levels of a conditional model."""

from collections.abc import Hashable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hsmm_stan._types import Array, Data, State
from hsmm_stan.errors import ModelError
from hsmm_stan.models.spline.conditional_fit import ConditionalFit
from hsmm_stan.models.spline.fit import SplineFit
from hsmm_stan.plots import style, timeline
from hsmm_stan.plots.fonts import legible

OTHER = "#D0D0D0"


@legible
def knot_counts(fit: SplineFit, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior probability of each number of knots within the bounds.

    Parameters
    ----------
    fit : Fit
        A fit of `SplineHMM`. For a `ConditionalHMM`, pass the fit's `main` or `sub`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If the fit is of another model.
    """
    if not isinstance(fit, SplineFit):
        raise ModelError("Only a fit of SplineHMM has knots. For a conditional model, pass its .main or .sub.")
    table, ax = fit.knot_counts(), style.axes(ax)
    if fit.model.knots == "shared":
        ax.bar(table.index, table["shared"], color=style.GREY)
    else:
        for state, colour in zip(fit.states, style.state_colours(len(fit.states)), strict=True):
            ax.plot(table.index, table[state], "o-", color=colour, markersize=3, label=style.state_label(state))
        ax.legend(frameon=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="interior knots", ylabel="posterior probability", ylim=(0, None))
    return ax


@legible
def two_levels(
    fit: ConditionalFit,
    y: Data | None = None,
    *,
    start: Hashable = None,
    end: Hashable = None,
    recording: State | None = None,
    ax: Array | None = None,
) -> Array:
    """Draw the main model on the left and the sub-model on the right, each as its data above its state probabilities.

    Parameters
    ----------
    fit : Fit
        A fit of `ConditionalHMM`.
    y : array or Series, or a list or dict of them, optional
        New recordings in short steps, untransformed. By default the fitted ones are used.
    start, end : time or int, optional
        The stretch on the right, as labels of the index. By default it surrounds the longest spell of the state that
        the sub-model looks into, which for rest is a night.
    recording : str or int, optional
        Which recording to draw. By default it is the first.
    ax : numpy.ndarray, optional
        Four axes, as `plt.subplots(2, 2)` gives them. By default a new figure is made.

    Returns
    -------
    numpy.ndarray
        The four axes, in two rows and two columns.

    Raises
    ------
    ModelError
        If the fit is of another model, `ax` has another shape, or no steps lie between `start` and `end`.
    """
    if not isinstance(fit, ConditionalFit):
        raise ModelError("Only a fit of ConditionalHMM has two levels.")
    if ax is not None and np.shape(ax) != (2, 2):
        raise ModelError("This plot has four panels: give ax as plt.subplots(2, 2) returns it.")
    steps = style.one_recording(fit._steps_(y), recording)
    names, sub_states, shares, path = fit._both_levels_(steps, 100)
    rows = (
        _longest_spell(np.isin(path, sub_states))
        if start is None and end is None
        else _between(steps.times, start, end)
    )
    if ax is None:
        ax = plt.subplots(
            2, 2, figsize=(13, 5), sharex="col", width_ratios=(3, 2), height_ratios=(3, 2), layout="constrained"
        )[1]
    ax = np.asarray(ax)

    epochs = fit.model._epochs_(steps)[0]
    timeline.series(fit.main, epochs, ax=ax[0, 0])
    timeline.probabilities(fit.main, epochs, ax=ax[1, 0]).legend_ = None
    channel, transform = style.literal(steps.channels[0]), getattr(fit.model, "transform", "none")
    ax[0, 0].set_ylabel(f"mean {channel}" if transform == "none" else f"{transform}(mean {channel})")

    top, bottom = (style.axes(each) for each in ax[:, 1])
    style.time_axis(top, steps.times[rows])
    x, values, path = style.time_axis(bottom, steps.times[rows]), steps.values[rows, 0], path[rows]
    colours = style.state_colours(len(fit.states) + len(sub_states))[len(fit.states) :]
    for number, colour in zip(sub_states, colours, strict=True):
        label = style.literal(names[number])
        top.plot(x[path == number], values[path == number], ".", color=colour, markersize=3.5, label=label)
    others = ~np.isin(path, sub_states)
    top.plot(x[others], values[others], ".", color=OTHER, markersize=3.5, label="other states", zorder=1)
    within = shares[rows][:, sub_states].T
    bottom.stackplot(x, *within, 1 - within.sum(axis=0), colors=[*colours, OTHER], step="mid", linewidth=0)
    bottom.set(ylabel="probability", ylim=(0, 1))
    top.set_ylabel(channel)
    for each in (top, bottom):
        each.margins(x=0.005)
    for each in ax[0]:
        each.set_xlabel("")
    style.legend_above(top, markerscale=3)
    if steps.times.dtype.kind == "M":  # mark on the left what the right shows
        ax[0, 0].axvspan(x[0], x[-1], color=OTHER, alpha=0.5, linewidth=0, zorder=0)
    return ax


def _longest_spell(inside: Array) -> slice:
    """Return the longest stretch inside, across short breaks, and a little either side."""
    balance = np.r_[0, np.cumsum(np.where(inside, 1, -4))]
    end = int((balance - np.minimum.accumulate(balance)).argmax())
    start = int(balance[: end + 1].argmin())
    margin = (end - start) // 12 + 1
    return slice(max(start - margin, 0), end + margin) if inside.any() else slice(None)


def _between(index: pd.Index, start: Hashable, end: Hashable) -> slice:
    try:
        rows = index.slice_indexer(start, end)
    except (KeyError, TypeError, ValueError):
        rows = slice(0)
    if not len(index[rows]):
        raise ModelError(f"No steps lie between {start!r} and {end!r}. The data run from {index[0]} to {index[-1]}.")
    return rows
