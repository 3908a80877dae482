"""Plots by time of day."""

import numpy as np
from matplotlib.axes import Axes

from hsmm_stan._types import Covariates, Data, State
from hsmm_stan.plots import sleep, style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import ScoresSleep
from hsmm_stan.wearables import circadian, clock, sleep_log


@legible
def actogram(
    fit: Fit,
    y: Data | None = None,
    *,
    covariates: Covariates = None,
    recording: State | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an actogram, which has a row for each day from noon to noon with the activity as bars coloured by state.

    The bars are the first column of the data. For a sleep model the days are centred on its sleep, and show the nights,
    time off the wrist, light and presses of the marker.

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
        If the data have no dates and times.
    """
    data = style.one_recording(fit._recordings_(y, covariates), recording)
    if isinstance(fit, ScoresSleep):
        (log,) = sleep_log.logs(fit, data)
        return sleep.actogram(log, style.axes(ax, (10, 1.2 + min(0.45 * len(log.dates), 14))))
    local = clock.local_times(data) - np.timedelta64(12, "h")
    days, row = np.unique(local.astype("datetime64[D]"), return_inverse=True)
    hours, width = 12 + clock.hours_of(local), clock.step_hours(data)
    values, path = data.values[:, 0], fit._probabilities_(data, 100).argmax(axis=1)
    lowest, highest = np.nanquantile(values, [0, 0.995])
    heights = 0.14 + 0.76 * np.clip((values - lowest) / ((highest - lowest) or 1), 0, 1)
    ax = style.axes(ax, (10, 1.2 + min(0.45 * len(days), 14)))
    edges = np.column_stack([hours, hours + width]).ravel()
    for k, (state, colour) in enumerate(zip(fit.states, style.state_colours(len(fit.states)), strict=True)):
        tops = np.repeat(np.where((path == k) & ~np.isnan(values), heights, 0), 2)
        for day in range(len(days)):
            in_day, label = np.repeat(row == day, 2), style.state_label(state) if day == 0 else None
            ax.fill_between(edges[in_day], day + 1, day + 1 - tops[in_day], color=colour, linewidth=0, label=label)
    ax.set_yticks(np.arange(len(days)) + 0.6, np.datetime_as_string(days))
    ax.tick_params(axis="y", length=0, labelsize=8)
    ax.set_ylim(len(days), 0)
    style.hour_axis(ax, 12)
    style.legend_above(ax)
    return ax


@legible
def daily_profile(fit: Fit, y: Data | None = None, *, covariates: Covariates = None, ax: Axes | None = None) -> Axes:
    """Draw the probability of each state at each time of day, stacked, from noon to noon.

    Parameters
    ----------
    fit : Fit
        A fitted model.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    covariates : DataFrame, or a list or dict of them, optional
        The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the data have no dates and times, or more than 3 hours of the clock were never observed.
    """
    profile = circadian.daily_profile(fit, y, covariates=covariates)["probability"].unstack("state")[list(fit.states)]
    profile = profile.set_axis((profile.index - 12) % 24 + 12).sort_index()
    profile.loc[36.0] = profile.iloc[-1]
    ax, labels = style.axes(ax, style.WIDE), [style.state_label(state) for state in fit.states]
    ax.stackplot(
        profile.index, profile.T, colors=style.state_colours(len(labels)), labels=labels, step="post", linewidth=0
    )
    ax.set(ylabel="probability", ylim=(0, 1))
    style.hour_axis(ax, 12)
    style.legend_above(ax)
    return ax
