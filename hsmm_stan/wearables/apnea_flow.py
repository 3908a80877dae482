"""An airflow trace made ready for scoring: its breathing band, its normal amplitude, and its sighs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import signal

from hsmm_stan import recursion
from hsmm_stan._types import Array

RATE = 2.0  # Hz, at which a night is fitted
FASTEST_BREATHING = 0.7  # Hz: above an adult's breathing, and below the heartbeat that shows in a pause
ENVELOPE_SECONDS = 10
BASELINE_SECONDS = 300
DRIFT_SECONDS = 120
LOST_SECONDS = 120  # no airflow for longer than this is a sensor that has come off
LOST_SHARE = 0.1
BRIDGED_SECONDS = 1  # of missing values


def runs(mask: Array) -> tuple[Array, Array]:
    """The first step of each run of True, and the step after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def covering(firsts: Array, ends: Array, steps: int) -> Array:
    """The reverse of ``runs``."""
    return (np.bincount(firsts, minlength=steps + 1) - np.bincount(ends, minlength=steps + 1)).cumsum()[:-1] > 0


def long_runs(mask: Array, shortest: float) -> Array:
    """The mask without its runs of fewer steps than this."""
    firsts, ends = runs(mask)
    long = ends - firsts >= shortest - 1e-6
    return covering(firsts[long], ends[long], len(mask))


def _rolling(values: Array | pd.Series, steps: float) -> "pd.core.window.Rolling":
    return pd.Series(values).rolling(max(round(steps), 1), center=True, min_periods=1)


@dataclass(frozen=True, eq=False)
class Flow:
    values: Array  # (steps,) about a zero of no flow, NaN where missing
    rate: float  # Hz

    @classmethod
    def centred(cls, values: Array, rate: float) -> "Flow":
        """Without a sensor's offset or a mask's leak, and without the stretches where the sensor was off."""
        spread = _rolling(values, ENVELOPE_SECONDS * rate).std(ddof=0).to_numpy()
        flat = ~(spread > LOST_SHARE * np.nanquantile(spread, 0.9))
        # The window hides each end of a flat stretch, so the stretch is widened by as much.
        lost = _rolling(long_runs(flat, LOST_SECONDS * rate), ENVELOPE_SECONDS * rate).max().to_numpy() > 0
        values = np.where(lost, np.nan, values)
        return cls(values - _rolling(values, DRIFT_SECONDS * rate).mean().to_numpy(), rate)

    @classmethod
    def resampled(cls, values: Array, rate: float) -> "Flow":
        """The breathing band of a raw trace, at no more than ``RATE``."""
        steps, missing = np.arange(len(values)), np.isnan(values)
        smooth = np.interp(steps, steps[~missing], values[~missing])
        if rate > 2.1 * FASTEST_BREATHING:
            smooth = signal.sosfiltfilt(signal.butter(4, FASTEST_BREATHING, fs=rate, output="sos"), smooth)
        smooth[long_runs(missing, BRIDGED_SECONDS * rate)] = np.nan
        new_rate = min(rate, RATE)
        return cls.centred(np.interp(np.arange(0, len(values) - 0.999, rate / new_rate), steps, smooth), new_rate)

    @cached_property
    def normal(self) -> Array:
        """The root mean square of normal breathing around each step: the median, leaving out the shallow stretches.

        Those are found against the upper quartile, so that events may fill more than half of the time.
        """
        envelope = np.sqrt(_rolling(self.values**2, ENVELOPE_SECONDS * self.rate).mean().clip(lower=0))
        ample = envelope > 0.5 * _rolling(envelope, BASELINE_SECONDS * self.rate).quantile(0.75)
        return _rolling(envelope.where(ample), BASELINE_SECONDS * self.rate).median().to_numpy()

    @cached_property
    def _energy(self) -> Array:
        return np.r_[0, np.nan_to_num((self.values / self.normal) ** 2).cumsum()]

    def share_left(self, firsts: Array, ends: Array) -> Array:
        """The root mean square of each stretch, as a share of normal breathing."""
        return np.sqrt((self._energy[ends] - self._energy[firsts]) / (ends - firsts))

    def sighs(self, ratio: float) -> Array:
        """The middle step of each breath in or out that moves ``ratio`` times the usual volume of air."""
        scaled = np.nan_to_num(self.values / self.normal)
        direction = np.sign(scaled) * (np.abs(scaled) > 0.25)  # a pause belongs to neither half of a breath
        firsts, steps = recursion.stays(direction)
        volumes, peaks = np.add.reduceat(np.abs(scaled), firsts), np.maximum.reduceat(np.abs(scaled), firsts)
        large = np.zeros(len(firsts), bool)
        for way in (-1, 1):
            breaths = (direction[firsts] == way) & (peaks > 0.75)
            large[breaths] = volumes[breaths] >= ratio * _rolling(volumes[breaths], 61).median().to_numpy()
        return (firsts + steps // 2)[large]
