"""What all plots share: a colour for each state, and the time axis."""

from typing import Any

import matplotlib.dates as dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from hsmm_stan._types import Array, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError

# Okabe and Ito's colours and two of Tol's, which stay distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000", "#999999", "#882255")
GREY = "#8C8C8C"
WIDE, PLAIN = (10, 3.2), (6, 3.6)


def state_colours(count: int) -> list[str]:
    """Give the colours that the plots use for the states, so that your own figures can match.

    Parameters
    ----------
    count : int
        The number of states.

    Returns
    -------
    list of str
        A colour such as "#0072B2" for each state, in the order of `fit.states`.
    """
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colour) for colour in plt.get_cmap("viridis")(np.linspace(0, 1, count))]


def literal(text: object) -> str:
    """Return a user's name, kept from being read as mathematics or hidden from a legend."""
    return str(text).replace("$", r"\$").lstrip("_")


def state_label(state: State) -> str:
    return literal(state) if isinstance(state, str) else f"state {state}"


def axes(ax: Axes | None, size: tuple[float, float] = PLAIN) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: Axes, ncols: int = 6, **options: Any) -> None:
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=ncols,
        fontsize="small",
        frameon=False,
        borderaxespad=0.1,
        **options,
    )


def one_recording(data: Recordings, recording: State | None) -> Recordings:
    """Return the named one, or else the first."""
    return data.single(data.names[0] if recording is None and data.names else recording)


def channel_number(data: Recordings, channel: str | None) -> int:
    if channel is not None and channel not in data.channels:
        raise ModelError(f"There is no channel {channel!r}; choose from {list(data.channels)}.")
    return 0 if channel is None else data.channels.index(channel)


def time_axis(ax: Axes, index: pd.Index) -> Array:
    """Sets up the x axis for a recording's index, and returns the position of each step on it."""
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(tz=index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
        return (index if index.tz is None else index.tz_convert(None)).to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        ax.set_xlabel("seconds")
        return index.total_seconds().to_numpy()
    numeric = pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing
    ax.set_xlabel(literal(index.name) if numeric and index.name else "step")
    return index.to_numpy() if numeric else np.arange(len(index))


def hour_axis(ax: Axes, first: float, every: int = 3) -> None:
    ticks = np.arange(np.ceil(first / every) * every, first + 25, every)
    ax.set_xticks(ticks, [f"{int(tick) % 24:02d}:00" for tick in ticks])
    ax.set(xlim=(first, first + 24), xlabel="time of day")
