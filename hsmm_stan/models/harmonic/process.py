"""A chain of states, each a level plus any number of sinusoids plus Gaussian noise."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hsmm_stan._checks import numbers
from hsmm_stan._types import Array, GivenParams, Params
from hsmm_stan.data import Recordings
from hsmm_stan.data.time_axis import is_timed
from hsmm_stan.errors import ModelError
from hsmm_stan.models.harmonic.stays import Stays
from hsmm_stan.recursion import Chain
from hsmm_stan.results.process import Process

WAVES = ("frequency", "amplitude", "phase")
SPARSEST = 10  # recordings share a clock if they span at most this many times the steps that they hold


def step_seconds(data: Recordings) -> float:
    """Return the unit that turns a frequency in Hz into cycles a step, or 1 if there is no time index."""
    return 1.0 if data.step is None else data.step / pd.Timedelta(1, "s")


def _comparable_times(index: pd.Index, other: pd.Index) -> bool:
    zoned = {getattr(each, "tz", None) is None for each in (index, other)}
    return is_timed(index) and index.dtype.kind == other.dtype.kind and len(zoned) == 1


def shared_starts(data: Recordings) -> Array | None:
    """Return when each timed recording begins, in steps from the earliest, or None if they share no clock."""
    indexes = data.indexes
    if len(indexes) == 1 or data.step is None or not all(_comparable_times(index, indexes[0]) for index in indexes):
        return None
    origin = min(index[0] for index in indexes)
    starts = np.array([(index[0] - origin) / data.step for index in indexes])
    return starts if (starts + data.lengths).max() <= SPARSEST * len(data) else None


def clock(data: Recordings, fitted: Recordings, shared: bool) -> Array:
    """Return each step's time in steps (steps,), which sets its phase.

    A recording starts at 0, unless the fit has one clock and the indexes say where on it the recording lies. It has
    one if it is of a single recording, or of several that ``shared`` theirs, each from its nearest whole step.
    """
    origin = min(fitted.indexes, key=lambda index: index[0]) if shared else fitted.indexes[0]
    starts, single = np.zeros(len(data.indexes)), len(fitted.indexes) == 1 and len(origin) > 1
    for number, index in enumerate(data.indexes if shared or single else ()):
        if _comparable_times(index, origin):
            starts[number] = (index[0] - origin[0]) / fitted.step
        elif index.dtype.kind == origin.dtype.kind in "iuf" and origin.is_monotonic_increasing and origin.is_unique:
            starts[number] = (float(index[0]) - float(origin[0])) / float(origin[1] - origin[0])
    return data.position + (starts.round() if shared else starts)[data.recording_of]


class HarmonicProcess(Process):
    """A sinusoid is amplitude * cos(2 pi frequency * time - phase). NaN pads the rows of states that have fewer."""

    def __init__(self, params: Params, data: Recordings, time: Array, stays: Stays | None = None) -> None:
        self.params, self.data, self.time, self.stays = params, data, time, stays
        self.chain = stays.chain_at(params) if stays else Chain.markov(params["transition"], params["start"])

    @cached_property
    def signals(self) -> Array:
        """Return each state's mean at each step, (steps, states)."""
        params = self.params
        signals = np.repeat(params["mean"][:, None], len(self.time), axis=1)
        if "frequency" in params:
            for at in zip(*np.nonzero(~np.isnan(params["frequency"])), strict=True):
                angles = 2 * np.pi * params["frequency"][at] * self.time - params["phase"][at]
                signals[at[0]] += params["amplitude"][at] * np.cos(angles)
        return signals.T

    def slower_than(self, fastest: float) -> "HarmonicProcess":
        """Return the process without the sinusoids of more cycles a step than this."""
        frequency = self.params["frequency"]
        kept = np.where(frequency <= fastest / step_seconds(self.data), frequency, np.nan)
        return HarmonicProcess({**self.params, "frequency": kept}, self.data, self.time, self.stays)

    def _scores(self) -> Array:
        return (self.data.values - self.signals) / self.params["sd"]

    def residual_correlations(self, path: Array, lags: tuple[int, ...]) -> Array:
        """Return the autocorrelation of the standardised residuals along a path, within recordings, at each of these
        lags.
        """
        scores = np.nan_to_num(self._scores()[np.arange(len(path)), path])
        products = [(scores[lag:] * scores[:-lag])[self.data.position[lag:] >= lag].sum() for lag in lags]
        return np.array(products) / max(scores @ scores, 1e-300)

    def log_densities(self) -> Array:
        table = -0.5 * self._scores() ** 2 - np.log(np.sqrt(2 * np.pi) * self.params["sd"])
        return np.where(np.isnan(self.data.values), 0.0, table)

    def cdf_bounds(self) -> tuple[Array, Array]:
        below = ndtr(self._scores())[:, :, None]
        return below, below

    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        values, later = self.data.values.copy(), path[first:]
        values[first:, 0] = rng.normal(self.signals[np.arange(first, len(path)), later], self.params["sd"][later])
        return values

    def density(self, channel: int, grid: Array) -> Array:
        means, sd = np.quantile(self.signals, (np.arange(100) + 0.5) / 100, axis=0), self.params["sd"]
        return np.exp(-0.5 * ((grid[:, None, None] - means) / sd) ** 2).mean(axis=1) / (np.sqrt(2 * np.pi) * sd)


def parameter_names(harmonic: bool, stays: Stays | None) -> tuple[str, ...]:
    moves = ("switching", *stays.family._rules_) if stays else ("transition",)
    return ("mean", "sd", *moves, "start", *WAVES * harmonic)


def checked_params(params: GivenParams, harmonic: bool, stays: Stays | None = None) -> Params:
    """Check a user's parameter values as arrays. "mean" and "phase" default to zero, and "start" to equal shares."""
    names, matrix = parameter_names(harmonic, stays), "switching" if stays else "transition"
    needed = [name for name in names if name not in ("mean", "phase", "start")]
    if not isinstance(params, Mapping) or set(params) - set(names) or set(needed) - set(params):
        optional = ", ".join(name for name in names if name not in needed)
        raise ModelError(f"params must be a dict with {', '.join(needed)}, and may also have {optional}.")
    values = {name: _padded(name, value) if name in WAVES else numbers(name, value) for name, value in params.items()}
    states = values["sd"].size
    values = {"mean": np.zeros(states), "start": np.full(states, 1 / max(states, 1)), **values}
    for name in ("mean", "sd", matrix, "start"):
        shape = (states, states) if name == matrix else (states,)
        if not states or values[name].shape != shape or not np.isfinite(values[name]).all():
            raise ModelError(f"{name} must hold finite numbers in the shape {shape}, as sd has {states} states.")
    if (values["sd"] <= 0).any():
        raise ModelError("sd must be positive.")
    if stays:
        values |= stays.checked(params, states)
        if values[matrix].diagonal().any():
            raise ModelError("switching says where a stay leads, so its diagonal must be zero.")
    for name in ("start",) if stays and states == 1 else (matrix, "start"):
        if (values[name] < 0).any() or not np.allclose(values[name].sum(axis=-1), 1, atol=1e-4):
            raise ModelError(f"{name} must hold probabilities that sum to one in each row.")
        values[name] = values[name] / values[name].sum(axis=-1, keepdims=True)
    if harmonic:
        used = ~np.isnan(values["frequency"])
        values.setdefault("phase", np.where(used, 0.0, np.nan))
        if len(used) != states or any(not np.array_equal(np.isfinite(values[name]), used) for name in WAVES):
            raise ModelError(f"frequency, amplitude and phase each need {states} lists, alike in their lengths.")
    return values


def _padded(name: str, rows: Any) -> Array:
    arrays = [numbers(name, row).ravel() for row in (rows if pd.api.types.is_list_like(rows) else [rows])]
    width = max(map(len, arrays), default=0)
    return np.array([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in arrays])
