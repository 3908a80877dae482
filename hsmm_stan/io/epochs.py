"""Prepare a recording for a model: longer epochs, and non-wear as missing."""

from typing import TypeVar

import numpy as np
import pandas as pd

from hsmm_stan.errors import DataError
from hsmm_stan.io.columns import pick_column
from hsmm_stan.io.options import Duration, as_duration
from hsmm_stan.io.recording import counted, epoch_start, spell

Data = TypeVar("Data", pd.DataFrame, pd.Series)
_DRIFT = 0.02  # A logger's clock may run this far off its round step.
_MANY_STEPS = 10  # In an epoch of so many steps, one more or less hardly matters.


def change_epoch(data: Data, epoch: Duration, *, how: str = "mean", min_coverage: float = 0.5) -> Data:
    """Combine the steps of a recording into longer ones, called epochs, that start on round clock times.

    Parameters
    ----------
    data : Series or DataFrame
        A recording on a regular time index. Text columns take their commonest value in each epoch.
    epoch : str, float or timedelta
        The new length of a step, such as "5min" or a number of seconds.
    how : {"mean", "sum"}
        How numbers are combined. The sum of a partly observed epoch is scaled up to its whole length.
    min_coverage : float
        The least share of an epoch's steps that must be observed. An epoch with fewer is missing.

    Returns
    -------
    Series or DataFrame
        A new recording of the same type, with any change noted in `attrs["notes"]`.

    Raises
    ------
    DataError
        If the times are not evenly spaced, the epoch is too short or too far from a whole number of steps, or an option
        is not valid.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> len(hs.io.change_epoch(hs.examples.activity(days=1), "1h"))
    24
    """
    step, length = _step(data), as_duration(epoch, "epoch")
    if how not in ("mean", "sum"):
        raise DataError(f"how must be 'mean' or 'sum', not {how!r}.")
    if not 0 <= min_coverage <= 1:
        raise DataError(f"min_coverage must lie between 0 and 1, not {min_coverage!r}.")
    ratio = length / step
    if ratio < 1 or (abs(ratio - round(ratio)) > _DRIFT * ratio and ratio < _MANY_STEPS):
        raise DataError(f"epoch must be a whole multiple of the present step of {spell(step)}, not {spell(length)}.")
    if length == step:
        return data.copy()
    origin = epoch_start(data.index[0], length)
    bins = np.asarray((data.index - origin) // length)

    def combine(column: pd.Series) -> pd.Series:
        groups = column.groupby(bins)
        if pd.api.types.is_numeric_dtype(column):
            combined = groups.mean() if how == "mean" else groups.sum() * (round(ratio, 6) / groups.count())
        else:
            pairs = pd.DataFrame({"bin": bins, "label": column.to_numpy()}).value_counts(sort=False)
            commonest = pairs.sort_values(ascending=False, kind="stable").reset_index().drop_duplicates("bin")
            combined = commonest.set_index("bin")["label"].reindex(range(bins[-1] + 1))
        return combined.where(groups.count() >= min_coverage * ratio - 1e-6).rename(column.name)

    result = combine(data) if isinstance(data, pd.Series) else pd.DataFrame({n: combine(data[n]) for n in data})
    frequency = pd.offsets.Hour(24 * length.days) if length == pd.Timedelta(days=length.days) else length
    result.index = pd.date_range(origin, periods=len(result), freq=frequency, name=data.index.name)
    return _noted(result, data, f"Steps of {spell(step)} were combined into epochs of {spell(length)} by their {how}.")


def mask_nonwear(data: Data, minimum: Duration = "90min", *, column: str | None = None) -> Data:
    """Set long runs of zero activity to missing, since they suggest that the device was not worn.

    Missing steps within a run do not end it, but only the zeros count towards its length. In a DataFrame from a raw
    accelerometer, whose activity is seldom exactly zero, the runs are those of still epochs. In one of footsteps, a
    heart rate ends a run.

    Parameters
    ----------
    data : Series or DataFrame
        A recording on a regular time index.
    minimum : str, float or timedelta
        The shortest run to mask, such as "90min" or a number of seconds.
    column : str, optional
        The column of a DataFrame to mask. By default it is "activity", or the only numeric column.

    Returns
    -------
    Series or DataFrame
        A copy with NaN in those runs, and their number in `attrs["notes"]`.

    Raises
    ------
    DataError
        If the times are not evenly spaced, or the column is absent or not numeric.
    """
    step, shortest = _step(data), as_duration(minimum, "minimum")
    counts = data if isinstance(data, pd.Series) else pick_column(data, column)
    if not pd.api.types.is_numeric_dtype(counts):
        raise DataError(f"Column {counts.name!r} is not numeric. Pass column= with the activity counts.")
    zero, what = without_life(data, counts)
    run = np.cumsum(~zero & counts.notna().to_numpy())
    masked = zero & (np.bincount(run, weights=zero)[run] >= shortest / step)
    if isinstance(data, pd.Series):
        result = counts.mask(masked)
    else:
        result = data.copy()
        result[counts.name] = counts.mask(masked)
    runs = counted(len(np.unique(run[masked])), "run")
    note = f"Masked {runs} of {what} lasting at least {spell(shortest)} as non-wear: {counted(masked.sum(), 'step')}."
    return _noted(result, data, note)


def unit_of(data: pd.DataFrame | pd.Series, column: object) -> str | None:
    units = data.attrs.get("units")
    return units.get(column) if isinstance(units, dict) else None


def without_life(data: pd.DataFrame | pd.Series, counts: pd.Series) -> tuple[np.ndarray, str]:
    """Which steps show no sign of a wearer, and what to call them."""
    unit, others = unit_of(data, counts.name), data.columns if isinstance(data, pd.DataFrame) else ()
    values = counts.to_numpy(dtype=float, na_value=np.nan)
    if unit == "mg" and "still" in others:
        return (data["still"] > 1 - 1e-9).to_numpy() & ~np.isnan(values), "stillness"
    if unit == "steps" and "heart_rate" in others:
        return (values == 0) & data["heart_rate"].isna().to_numpy(), "zeros without a heart rate"
    return values == 0, "zeros"


def _step(data: pd.DataFrame | pd.Series) -> pd.Timedelta:
    index = data.index
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError("The data have no time index. Read the file with epoch= to give the length of a step.")
    gaps = (index[1:] - index[:-1]).unique()
    if len(gaps) != 1 or not gaps[0] > pd.Timedelta(0):
        raise DataError("The data need at least two evenly spaced times. Load them with read, which fills the gaps.")
    return gaps[0]


def _noted(result: Data, source: Data, note: str) -> Data:
    result.attrs = {**source.attrs, "notes": [*source.attrs.get("notes", []), note]}
    return result
