"""Plots along the time axis. Of several recordings each shows the first, or the one named by ``recording``."""

import numpy as np
from matplotlib.axes import Axes

from hsmm_stan._types import Covariates, Data, State
from hsmm_stan.plots import style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.results.fit import Fit


@legible
def series(
    fit: Fit,
    y: Data | None = None,
    *,
    covariates: Covariates = None,
    channel: str | None = None,
    recording: State | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data against time, coloured by their likeliest state.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    covariates : DataFrame, or a list or dict of them, optional
        The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
    channel : str, optional
        Which column of the data to draw. By default it is the first.
    recording : str or int, optional
        Which recording to draw. By default it is the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If new data do not match the fitted ones in their columns, time step or covariates.
    ModelError
        If there is no such channel.
    """
    data = style.one_recording(fit._recordings_(y, covariates), recording)
    column, ax = style.channel_number(data, channel), style.axes(ax, style.WIDE)
    path, values, x = (
        fit._probabilities_(data, 100).argmax(axis=1),
        data.values[:, column],
        style.time_axis(ax, data.times),
    )
    many = len(x) > 5000
    ax.plot(x, values, color=style.GREY, linewidth=0.3, alpha=0.6, rasterized=many)
    for number, (state, colour) in enumerate(zip(fit.states, style.state_colours(len(fit.states)), strict=True)):
        in_state, size = path == number, 1.5 if many else 3.5
        ax.plot(
            x[in_state],
            values[in_state],
            ".",
            color=colour,
            markersize=size,
            label=style.state_label(state),
            rasterized=many,
        )
    ax.set_ylabel(style.literal(data.channels[column]))
    ax.margins(x=0.005)
    style.legend_above(ax, markerscale=6 if many else 3)
    return ax


@legible
def probabilities(
    fit: Fit,
    y: Data | None = None,
    *,
    covariates: Covariates = None,
    recording: State | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability of each state against time, given all the data, as stacked bands.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    covariates : DataFrame, or a list or dict of them, optional
        The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
    recording : str or int, optional
        Which recording to draw. By default it is the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If new data do not match the fitted ones in their columns, time step or covariates.
    """
    data, ax = style.one_recording(fit._recordings_(y, covariates), recording), style.axes(ax, style.WIDE)
    ax.stackplot(
        style.time_axis(ax, data.times),
        fit._probabilities_(data, 100).T,
        colors=style.state_colours(len(fit.states)),
        labels=[style.state_label(state) for state in fit.states],
        step="mid",
        linewidth=0,
    )
    ax.set(ylabel="probability", ylim=(0, 1))
    ax.margins(x=0.005)
    style.legend_above(ax)
    return ax


@legible
def forecast(
    fit: Fit,
    horizon: int | str,
    *,
    level: float = 0.9,
    channel: str | None = None,
    recording: State | None = None,
    future_covariates: Covariates = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the end of a recording, and then the forecast's interval and its mean, coloured by the likeliest state.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    horizon : int or str
        How far to look ahead, in steps or as a duration such as "4h".
    level : float
        The probability that each interval holds, between 0 and 1.
    channel : str, optional
        Which column of the data to draw. By default it is the first.
    recording : str or int, optional
        Which recording to draw. By default it is the first.
    future_covariates : DataFrame, optional
        The covariates of the coming steps, with a row for each. They are needed if the fit was given covariates.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the future covariates are missing or of the wrong length.
    ModelError
        If an option is not valid.
    """
    data = style.one_recording(fit._data_, recording)
    column, ax = style.channel_number(data, channel), style.axes(ax, style.WIDE)
    table = fit.forecast(horizon, data, level=level, future_covariates=future_covariates)
    prefix = f"{data.channels[column]}_" if len(data.channels) > 1 else ""
    shown = min(len(data), max(3 * len(table), 50))
    x = style.time_axis(ax, data.times.append(table.index))[len(data) - shown :]
    ax.plot(
        x[:shown], data.values[-shown:, column], ".-", color=style.GREY, linewidth=0.5, markersize=3, label="observed"
    )
    band = table[prefix + "lower"], table[prefix + "upper"]
    ax.fill_between(x[shown:], *band, color=style.GREY, alpha=0.25, linewidth=0, label=f"{level:.0%} interval")
    for state, colour in zip(fit.states, style.state_colours(len(fit.states)), strict=True):
        if (in_state := np.asarray(table["state"] == state)).any():
            label = style.state_label(state)
            ax.plot(x[shown:][in_state], table[prefix + "mean"][in_state], ".", color=colour, label=label)
    ax.set_ylabel(style.literal(data.channels[column]))
    style.legend_above(ax)
    return ax
