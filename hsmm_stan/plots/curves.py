"""What a model implies against one covariate, with bands."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hsmm_stan.errors import ModelError
from hsmm_stan.plots import style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.results.fit import Fit

_DASHES = ("-", "--", ":", "-.")
_HELD = {"all": "averaged over {name}", "typical": "a typical {name}"}


@legible
def occupancy(
    fit: Fit, covariate: str, *, at: Mapping[str, Any] | None = None, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Draw the long-run share of time in each state against a covariate, as `fit.occupancy` gives it.

    Parameters
    ----------
    fit : Fit
        A fit of an `HSMM` whose dwell or switching has a formula.
    covariate : str
        The covariate on the horizontal axis. It runs over its range in the data, or over its cycle.
    at : dict, optional
        One value for any of the other covariates, or a list of values for this one. The title says where the others
        were held.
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
        If the covariate does not act on what is drawn, or `at` gives another covariate several values.
    """
    ax = _drawn(fit, "occupancy", covariate, at, level, ax)
    ax.set(ylabel="share of time", ylim=(0, 1))
    return ax


@legible
def transitions(
    fit: Fit, covariate: str, *, at: Mapping[str, Any] | None = None, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Draw the probability of each move in one step against a covariate, coloured by the state that is left.

    Parameters
    ----------
    fit : Fit
        A fit of an `HSMM` whose dwell or switching has a formula.
    covariate : str
        The covariate on the horizontal axis. It runs over its range in the data, or over its cycle.
    at : dict, optional
        One value for any of the other covariates, or a list of values for this one. The title says where the others
        were held.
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
        If the covariate does not act on what is drawn, or `at` gives another covariate several values.
    """
    ax = _drawn(fit, "transitions", covariate, at, level, ax)
    ax.set(ylabel="probability of the move", ylim=(0, None))
    return ax


@legible
def curve(
    fit: Fit,
    parameter: str,
    covariate: str,
    *,
    at: Mapping[str, Any] | None = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw a parameter that has a formula against a covariate, as `fit.curve` gives it.

    Parameters
    ----------
    fit : Fit
        A fit of an `HSMM` with a formula.
    parameter : str
        Its name in the summary, without the state, such as "step_mean" or "dwell_mean".
    covariate : str
        The covariate on the horizontal axis. It runs over its range in the data, or over its cycle.
    at : dict, optional
        One value for any of the other covariates, or a list of values for this one. The title says where the others
        were held.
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
        If the covariate does not act on what is drawn, or `at` gives another covariate several values.
    """
    ax = _drawn(fit, "curve", covariate, at, level, ax, parameter)
    ax.set_ylabel(f"mean stay ({fit._data_.unit_name})" if parameter == "dwell_mean" else style.literal(parameter))
    return ax


def _drawn(
    fit: Fit, method: str, covariate: str, at: Mapping[str, Any] | None, level: float, ax: Axes | None, *first: str
) -> Axes:
    span, others = fit._span_(covariate), dict(at or {})
    follows_clock = covariate not in others and (method == "occupancy" or "dwell_mean" in first)
    values = np.array(list(np.ravel(others.pop(covariate))), span.dtype) if covariate in others else span
    if several := [name for name, value in others.items() if np.size(value) != 1]:
        raise ModelError(f"A plot holds each other covariate at one value, but {several[0]!r} has several.")
    # These two are exact a whole number of steps from the first value, and straight between. So that the line has no
    # corners, each set of values a step apart is asked for on its own.
    shifts = fit._points_a_step_(covariate) if follows_clock else 1
    parts = [getattr(fit, method)(*first, {covariate: values[k::shifts], **others}, level=level) for k in range(shifts)]
    table = parts[0] if shifts == 1 else pd.concat(parts).sort_values(parts[0].columns[0], kind="stable")
    held = {name: np.ravel(value).tolist()[0] for name, value in others.items()} | parts[0].attrs["held"]

    ax, joined = style.axes(ax), values.dtype.kind == "f"
    lines = list(_lines(fit, table, len(values)))
    for number, (label, look, rows) in enumerate(lines):
        x = values if joined else np.arange(len(values)) + 0.08 * (number - (len(lines) - 1) / 2)
        band: Callable[..., Any] = ax.fill_between if joined else ax.vlines
        band(x, rows["lower"], rows["upper"], color=look["color"], **{"alpha": 0.2, "linewidth": 0} if joined else {})
        ax.plot(x, rows["mean"], label=label, **look | ({} if joined else {"marker": "o", "linestyle": ""}))
    ax.set_xlabel(style.literal(covariate))
    if not joined:
        ax.set_xticks(range(len(values)), [style.literal(value) for value in values])
    elif covariate == "hour" and 0 <= values.min() < 1 and 20 < values.max() <= 24:
        style.hour_axis(ax, 0, every=6)
    else:
        seen = getattr(fit._data_.covariates, "get", lambda _: None)(covariate)
        marks = [] if seen is None else seen[seen.between(values.min(), values.max())].drop_duplicates()[:2000]
        ax.plot(marks, np.full(len(marks), 0.012), "|", color=style.GREY, alpha=0.4, transform=ax.get_xaxis_transform())
        ax.margins(x=0)
    words = [
        _HELD[value].format(name=name)
        if value in _HELD
        else f"{name} = {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in held.items()
    ]
    ax.set_title(style.literal(", ".join(words)), loc="left", fontsize="small")
    ax.legend(frameon=False)
    return ax


def _lines(fit: Fit, table: pd.DataFrame, values: int) -> Any:
    """Yield the label, look and rows of each state, of each category in each, or of each move that can occur."""
    count, colours = len(fit.states), style.state_colours(len(fit.states))
    for cell in range(cells := len(table) // values):
        rows, (origin, target) = table.iloc[cell::cells], divmod(cell, count)
        if "category" in table:
            state, number = divmod(cell, cells // count)
            label = f"{style.state_label(fit.states[state])}: {style.literal(rows['category'].iloc[0])}"
            yield label, {"color": colours[state], "linestyle": _DASHES[number % 4]}, rows
        elif cells == count:
            yield style.state_label(fit.states[cell]), {"color": colours[cell]}, rows
        elif origin != target and rows["mean"].any():
            label = " → ".join(style.state_label(fit.states[k]) for k in (origin, target))
            yield label, {"color": colours[origin], "linestyle": _DASHES[(target - (target > origin)) % 4]}, rows
