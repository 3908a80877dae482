"""From raw triaxial acceleration to features of behaviour (Wilson et al., 2008; Ruiz-Suarez et al.)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hsmm_stan._types import Length
from hsmm_stan.data import in_steps
from hsmm_stan.data.time_axis import is_timed
from hsmm_stan.errors import DataError, ModelError

AXES = ("surge", "sway", "heave")


def _samples(acceleration: pd.DataFrame | ArrayLike, rate: float | None) -> tuple[pd.DataFrame, pd.Timedelta]:
    """Return the three axes on a time index, and the time from one sample to the next."""
    try:
        frame = pd.DataFrame(acceleration).astype(float)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.shape[1] != 3 or len(frame) < 2 or np.isinf(frame.to_numpy()).any():
        raise DataError("Give acceleration as three columns of finite numbers: surge (forward), sway and heave.")
    frame = frame.set_axis(AXES, axis=1)
    if rate is not None and not (isinstance(rate, int | float) and 0 < rate < np.inf):
        raise ModelError(f"rate is the number of samples a second, not {rate!r}.")
    if not is_timed(frame.index):
        if rate is None:
            raise DataError("Give the sampling rate in Hz as rate=, or give the acceleration a time index.")
        frame.index = pd.to_timedelta(np.round(np.arange(len(frame)) * 1e9 / rate).astype("int64"), unit="ns")
    elif not frame.index.is_monotonic_increasing:
        raise DataError("The times of the acceleration go backwards. Sort the rows first.")
    if rate is None:
        # Loggers often stamp many samples with the same second.
        stamps = frame.index.value_counts(sort=False)
        if len(stamps) < 2:
            raise DataError("Every sample has the same time. Give the sampling rate in Hz as rate=.")
        return frame, pd.Timedelta(stamps.index.to_series().diff().median()).as_unit("ns") / stamps.median()
    return frame, pd.Timedelta(round(1e9 / rate), unit="ns")


def body_acceleration(
    acceleration: pd.DataFrame | ArrayLike,
    *,
    rate: float | None = None,
    static_window: Length = "2s",
    smoothing: Length | None = None,
) -> pd.DataFrame:
    """Split raw acceleration into the part due to gravity (static) and the part due to movement (dynamic).

    No running mean reaches across a long gap in the times.

    Parameters
    ----------
    acceleration : DataFrame or array
        A row for each sample, and three columns in the order surge (forward), sway (sideways) and heave (up).
    rate : float, optional
        The number of samples a second. It is needed if the rows have no time index.
    static_window : str or int
        The width of the centred running mean that estimates gravity, as a duration or a number of samples.
    smoothing : str or int, optional
        The width of a running mean that is applied first, to remove noise. By default there is none.

    Returns
    -------
    pandas.DataFrame
        A row for each sample, indexed by time. Each axis has columns such as "static_surge" and "dynamic_surge". "odba"
        (overall dynamic body acceleration) is the sum of the absolute dynamic parts, and "vedba" is the length of their
        vector, both in the units of the input. "pitch" is in degrees, and is positive when the surge axis reads
        positive at rest.

    Raises
    ------
    DataError
        If there are not three numeric columns, the times go backwards, or the sampling rate is unknown.
    ModelError
        If `rate` or a window is not valid.
    """
    frame, step = _samples(acceleration, rate)
    size = max(round(in_steps("static_window", static_window, step)), 1)
    stretch = np.cumsum(np.r_[0, np.diff(frame.index) > max(size * step, pd.Timedelta("1s"))])
    raw = frame.reset_index(drop=True)

    def running_mean(values: pd.DataFrame, samples: int) -> pd.DataFrame:
        means = values.groupby(stretch).rolling(samples, center=True, min_periods=1).mean()
        return means.droplevel(0).where(values.notna())

    if smoothing is not None:
        raw = running_mean(raw, max(round(in_steps("smoothing", smoothing, step)), 1))
    static = running_mean(raw, size)
    dynamic = raw - static
    table = pd.concat([static.add_prefix("static_"), dynamic.add_prefix("dynamic_")], axis=1)
    table["odba"] = dynamic.abs().sum(axis=1, skipna=False)
    table["vedba"] = np.sqrt((dynamic**2).sum(axis=1, skipna=False))
    table["pitch"] = np.degrees(np.arctan2(static["surge"], np.hypot(static["sway"], static["heave"])))
    return table.set_axis(frame.index)


def acceleration_features(
    acceleration: pd.DataFrame | ArrayLike,
    *,
    rate: float | None = None,
    window: Length = "1s",
    static_window: Length = "2s",
    smoothing: Length | None = None,
) -> pd.DataFrame:
    """Summarise raw acceleration over short windows, as variables from which to classify behaviour.

    Parameters
    ----------
    acceleration : DataFrame or array
        A row for each sample, and three columns in the order surge (forward), sway (sideways) and heave (up).
    rate : float, optional
        The number of samples a second. It is needed if the rows have no time index.
    window : str or int
        The length of each window, as a duration or a number of samples.
    static_window : str or int
        The width of the centred running mean that estimates gravity, as a duration or a number of samples.
    smoothing : str or int, optional
        The width of a running mean that is applied first, to remove noise. By default there is none.

    Returns
    -------
    pandas.DataFrame
        A row for each window, with "mean_odba", "mean_vedba" and "sd_pitch" of the columns of `body_acceleration`, and
        the three features of Ruiz-Suarez et al.: "log_mean_vedba", "mean_pitch" and "log_sd_pitch". An empty window, or
        the log of zero, gives NaN.

    Raises
    ------
    DataError
        If there are not three numeric columns, the times go backwards, or the sampling rate is unknown.
    ModelError
        If `rate` is not valid, or a window holds fewer than two samples.
    """
    body = body_acceleration(acceleration, rate=rate, static_window=static_window, smoothing=smoothing)
    step = _samples(acceleration, rate)[1]
    if (samples := in_steps("window", window, step)) < 2:
        raise ModelError(f"A window of {window!r} holds fewer than two samples.")
    windows = body.resample((samples * step).round("ms") if samples * step >= pd.Timedelta("10ms") else samples * step)
    means, spread = windows.mean(), windows["pitch"].std()
    return pd.DataFrame(
        {
            "log_mean_vedba": np.log(means["vedba"].where(means["vedba"] > 0)),
            "mean_pitch": means["pitch"],
            "log_sd_pitch": np.log(spread.where(spread > 0)),
            "mean_odba": means["odba"],
            "mean_vedba": means["vedba"],
            "sd_pitch": spread,
        }
    )
