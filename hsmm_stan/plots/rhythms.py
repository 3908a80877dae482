"""Plots of HarmonicHMM and HDPHMM fits. Of several recordings each shows the first, or the one named."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array, Data, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.harmonic.fit import HarmonicFit
from hsmm_stan.models.harmonic.hdp_fit import HDPFit
from hsmm_stan.plots import style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.plots.timeline import series


def _require(fit: object, kind: type, models: str) -> None:
    if not isinstance(fit, kind):
        raise ModelError(f"This plot needs a fit of {models}, not a {type(fit).__name__}.")


def _band(ax: Axes, x: Array, data: Recordings, table: pd.DataFrame, name: str, level: float, colour: str) -> None:
    x = x[data.given]
    label = f"{100 * level:g}% interval"
    ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.3, linewidth=0, label=label)
    ax.plot(x, table["mean"], color=colour, linewidth=0.7, label=name, zorder=1.5)


@legible
def signal(
    fit: HDPFit,
    y: Data | None = None,
    *,
    level: float = 0.95,
    replicates: int = 0,
    recording: State | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data coloured by state, the fitted signal with its band, and the likeliest state as a strip above.

    Parameters
    ----------
    fit : Fit
        A fit of `HarmonicHMM` or `HDPHMM`.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    level : float
        The probability that each interval holds, between 0 and 1.
    replicates : int
        How many simulated series to add in grey, each along a sequence of states drawn given the data.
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
    ModelError
        If the fit is of another model.
    """
    _require(fit, HDPFit, "HarmonicHMM or HDPHMM")
    data = style.one_recording(fit._recordings_(y), recording)
    ax = series(fit, data, ax=ax)
    x = style.time_axis(ax, data.times)
    if whole_number("replicates", replicates, least=0):
        rng = np.random.default_rng(fit.seed)
        for process, path in fit._joint_(data, replicates, rng):
            ax.plot(x, process.emit(path, rng), color=style.GREY, linewidth=0.3, alpha=0.3, zorder=1)
    _band(ax, x, data, fit.signal(data, level=level), "signal", level, "#222222")
    path, (low, high) = fit._probabilities_(data, 100).argmax(axis=1), ax.get_ylim()
    for number, colour in enumerate(style.state_colours(len(fit.states))):
        ax.fill_between(x, high, high + 0.04 * (high - low), where=path == number, color=colour, linewidth=0.5)
    ax.set_ylim(low, high + 0.05 * (high - low))
    style.legend_above(ax, markerscale=3)
    return ax


@legible
def dominant_frequency(
    fit: HarmonicFit,
    y: Data | None = None,
    *,
    level: float = 0.95,
    recording: State | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the frequency with the largest amplitude against time, with its interval.

    It is in Hz if the data have a time index, and in cycles a step otherwise.

    Parameters
    ----------
    fit : Fit
        A fit of `HarmonicHMM`.
    y : array, Series or DataFrame, or a list or dict of them, optional
        New recordings, prepared as the fitted ones were. By default the fitted data are used.
    level : float
        The probability that each interval holds, between 0 and 1.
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
    ModelError
        If the fit is of another model.
    """
    _require(fit, HarmonicFit, "HarmonicHMM")
    data, ax = style.one_recording(fit._recordings_(y), recording), style.axes(ax, style.WIDE)
    table = fit.dominant_frequency(data, level=level)
    _band(ax, style.time_axis(ax, data.times), data, table, "dominant frequency", level, style.PALETTE[0])
    ax.set_ylabel("cycles a step" if fit._data_.step is None else "Hz")
    ax.set_ylim(bottom=0)
    ax.margins(x=0.005)
    style.legend_above(ax)
    return ax


@legible
def state_counts(fit: HDPFit, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior probability of each number of states.

    Parameters
    ----------
    fit : Fit
        A fit of `HarmonicHMM` or `HDPHMM`.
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
    _require(fit, HDPFit, "HarmonicHMM or HDPHMM")
    shares, ax = fit.state_counts(), style.axes(ax)
    ax.bar(shares.index, shares, color=style.GREY)
    ax.set(xlabel="number of states", ylabel="posterior probability", ylim=(0, 1))
    ax.set_xticks(np.arange(1, len(shares) + 1, -(-len(shares) // 15)))
    return ax
