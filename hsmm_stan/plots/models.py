"""Plots that set models, or covariate values, side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hsmm_stan._checks import interval_tails
from hsmm_stan.errors import ModelError
from hsmm_stan.plots import style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.results.fit import Fit


@legible
def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each model's log Bayes factor against the best, with a hollow dot where it is unreliable.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `compare`. The bars reach two standard errors each way.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if "difference" in table:
        gaps, errors, label = table["difference"], table["difference_se"], "predictive log density"
    else:
        gaps, errors, label = table["log_bayes_factor"], table["se"], "log Bayes factor"
    ax = style.axes(ax, (6, 1.2 + 0.45 * len(table)))
    for row, (gap, error, reliable) in enumerate(zip(gaps, errors, table["reliable"], strict=True)):
        ax.hlines(row, gap, 0, color=style.GREY, linewidth=0.6)
        ax.errorbar(gap, row, xerr=2 * error, fmt="o", color="black", markerfacecolor="black" if reliable else "white")
        note = f"{gap:.1f}" + ("" if reliable else ", unreliable")
        ax.annotate(note, (gap, row), (0, 7), textcoords="offset points", ha="center", fontsize=8)
    ax.set_yticks(range(len(table)), [style.literal(name) for name in table.index])
    ax.set(xlabel=f"{label} against the best model", ylim=(len(table) - 0.5, -0.7))
    ax.margins(x=0.12)
    return ax


@legible
def cross_validation(table: pd.DataFrame, *, metric: str = "accuracy", ax: Axes | None = None) -> Axes:
    """Draw each model's cross-validated score, with a dot for each fold and a bar at the mean over all steps.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `cross_validate`.
    metric : str
        The column to draw, such as "accuracy" or "cross_entropy".
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        If the table is not that of `cross_validate`, or has no such column.
    """
    if metric not in table or "fold" not in table:
        raise ModelError(f"Pass the table of cross_validate, and one of its columns as metric, not {metric!r}.")
    ax, groups = style.axes(ax), table.dropna(subset=metric).groupby("model", sort=False)
    for position, (_, folds) in enumerate(groups):
        ax.plot(position + np.linspace(-0.15, 0.15, len(folds)), folds[metric], "o", color=style.GREY, alpha=0.8)
        ax.hlines(np.average(folds[metric], weights=folds["steps"]), position - 0.3, position + 0.3, color="black")
    ax.set_xticks(range(len(groups)), [style.literal(name) for name, _ in groups])
    ax.set_ylabel(metric.replace("_", " "))
    return ax


@legible
def expected_dwell(fit: Fit, covariate: str, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw each state's mean length of stay against one covariate.

    The covariate is held at each value in turn, and the result is averaged over the other covariates as they were
    observed.

    Parameters
    ----------
    fit : Fit
        A fit of an `HSMM` in which the length of a stay depends on covariates.
    covariate : str
        The covariate on the horizontal axis.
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
        If the length of a stay does not depend on the covariate.
    """
    values, means = fit._partial_dependence_(covariate)
    ax, (lower, upper) = style.axes(ax), np.quantile(means, interval_tails(level), axis=0)
    numeric = values.dtype.kind == "f"
    for k, (state, colour) in enumerate(zip(fit.states, style.state_colours(len(fit.states)), strict=True)):
        x = values if numeric else np.arange(len(values)) + 0.08 * (k - (len(fit.states) - 1) / 2)
        if numeric:
            ax.fill_between(x, lower[k], upper[k], color=colour, alpha=0.2, linewidth=0)
        else:
            ax.vlines(x, lower[k], upper[k], color=colour)
        ax.plot(x, means[:, k].mean(axis=0), "-" if numeric else "o", color=colour, label=style.state_label(state))
    if not numeric:
        ax.set_xticks(range(len(values)), [style.literal(value) for value in values])
    ax.set(xlabel=style.literal(covariate), ylabel=f"expected dwell ({fit._data_.unit_name})", ylim=(0, None))
    ax.legend(frameon=False)
    return ax
