"""The map of a track."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hsmm_stan._types import Covariates, Data, State
from hsmm_stan.data.imputations import Versions
from hsmm_stan.errors import DataError
from hsmm_stan.plots import style
from hsmm_stan.plots.fonts import legible
from hsmm_stan.results.fit import Fit

MOST_NAMES = 12
MOST_IMPUTATIONS = 5  # More than these would hide the mean track.


@legible
def track(
    fit: Fit,
    y: Data | None = None,
    *,
    covariates: Covariates = None,
    recording: State | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the tracks on a map, with each step coloured by its likeliest state.

    A dotted line bridges missing fixes. Imputed tracks are drawn at their mean, over a few of them in faint grey.

    Parameters
    ----------
    fit : Fit
        A fit to tracks that `movement.steps` or `movement.impute` made.
    y : dict of pandas.DataFrame, optional
        Other such tracks to decode and draw. By default the fitted ones are drawn.
    covariates : dict of pandas.DataFrame, optional
        Any covariates of those tracks that are not among their columns.
    recording : str, optional
        The one track to draw. By default all are drawn, each with a ring at its first fix.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    DataError
        If the data have no coordinates.
    """
    data = fit._recordings_(y, covariates)
    if data.place is None:
        raise DataError(
            "These data have no coordinates. Fit the tracks that movement.steps gives, with all their columns."
        )
    data = data if recording is None else data.single(recording)
    assert data.place is not None
    ax, places, lonlat = style.axes(ax, (6.4, 5.6)), data.place.to_numpy().copy(), data.place.columns[0] == "longitude"
    versions = data.versions[:MOST_IMPUTATIONS] if isinstance(data, Versions) else ()
    strays = [version.place.to_numpy() - places for version in versions if version.place is not None]
    if lonlat:  # The map is cut in the widest stretch of longitude without a fix, which need not be the date line.
        seen = np.unique(places[np.isfinite(places[:, 0]), 0] % 360)
        west = seen[(np.diff(seen, append=seen[0] + 360).argmax() + 1) % len(seen)]
        west -= 360 * (west >= 180)
        places[:, 0] = west + (places[:, 0] - west + 1e-9) % 360
        for stray in strays:
            stray[:, 0] = (stray[:, 0] + 180) % 360 - 180
        ax.xaxis.set_major_formatter(lambda value, _: f"{(value + 180) % 360 - 180:.10g}".replace("-", "−"))
    path, colours = fit._probabilities_(data, 100).argmax(axis=1), np.array(style.state_colours(len(fit.states)))
    many = len(data) > 5000
    for number in range(len(data.indexes)):
        rows = np.arange(len(data))[data.rows_of(number)]
        if not len(rows := rows[np.isfinite(places[rows]).all(axis=1)]):
            continue
        for stray in strays:
            ax.plot(*(places + stray)[rows].T, color=style.GREY, linewidth=0.4, alpha=0.4, zorder=1, rasterized=many)
        moves, whole = (
            np.stack([places[rows[:-1]], places[rows[1:]]], axis=1),
            (np.diff(rows) == 1) & data.observed[rows[:-1]],
        )
        ax.add_collection(LineCollection(list(moves[~whole]), colors=style.GREY, linewidths=0.6, linestyles=":"))
        ax.add_collection(
            LineCollection(
                list(moves[whole]), colors=colours[path[rows[:-1]]][whole].tolist(), linewidths=0.9, rasterized=many
            )
        )
        ax.scatter(
            places[rows, 0],
            places[rows, 1],
            c=colours[path[rows]],
            s=1.5 if many else 5,
            linewidths=0,
            zorder=3,
            rasterized=many,
        )
        ax.plot(*places[rows[0]], "o", color="black", markerfacecolor="none", zorder=4)
        if data.names is not None and 1 < len(data.names) <= MOST_NAMES:
            name = style.literal(data.names[number])
            ax.annotate(name, tuple(places[rows[-1]]), (5, 5), textcoords="offset points", fontsize="small", zorder=5)
    for state, colour in zip(fit.states, colours, strict=True):
        ax.plot([], [], color=colour, label=style.state_label(state))
    squeeze = max(np.cos(np.radians(np.nanmean(places[:, 1]))), 0.05) if lonlat else 1
    ax.set_aspect(1 / squeeze, adjustable="datalim")
    ax.ticklabel_format(axis="y" if lonlat else "both", style="plain", useOffset=False)
    ax.locator_params(nbins=5)
    ax.set(xlabel=style.literal(data.place.columns[0]), ylabel=style.literal(data.place.columns[1]))
    style.legend_above(ax)
    return ax
