"""An airflow trace made ready for scoring: its breathing band, its normal amplitude, and its sighs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.wearables.bouts import long_runs

RATE = 2.0  # Hz, at which a night is fitted
FASTEST_BREATHING = 0.7  # Hz: above an adult's breathing, and below the heartbeat that shows in a pause
SHARPEST_PEAK = 2.0  # Hz: keeps the height of a quick breath, but not a CPAP machine's probing pulses
ENVELOPE_SECONDS = 10
BASELINE_SECONDS = 300
DRIFT_SECONDS = 120
LOST_SECONDS = 120  # no airflow for longer than this is a sensor that has come off
LOST_SHARE = 0.1
BRIDGED_SECONDS = 1  # of missing values


def _rolling(values: Array | pd.Series, steps: float) -> "pd.core.window.Rolling":
    return pd.Series(values).rolling(max(round(steps), 1), center=True, min_periods=1)


def _slower_than(fastest: float, values: Array, rate: float) -> Array:
    """Return the flow low-passed at this many Hz, with straight lines across the missing values."""
    steps, seen = np.arange(len(values)), ~np.isnan(values)
    filled = np.interp(steps, steps[seen], values[seen])
    if rate <= 2.1 * fastest:
        return filled
    from scipy import signal  # It is slow to load, and the other measures do without it.

    return signal.sosfiltfilt(signal.butter(4, fastest, fs=rate, output="sos"), filled)


def _extremes(values: Array, rate: float, firsts: Array) -> Array:
    """Return the lowest and highest flow (2, steps) in steps that begin at these samples."""
    sharp = _slower_than(SHARPEST_PEAK, values, rate)
    return np.array([np.minimum.reduceat(sharp, firsts), np.maximum.reduceat(sharp, firsts)])


@dataclass(frozen=True, eq=False)
class Flow:
    values: Array  # (steps,) about a zero of no flow, NaN where missing
    rate: float  # Hz
    extremes: Array  # (2, steps) the lowest and highest flow in each step, before smoothing flattened its peaks

    @classmethod
    def centred(cls, values: Array, rate: float, extremes: Array | None = None) -> "Flow":
        """Return the flow without a sensor's offset or a mask's leak, and without the stretches where the sensor was
        off.
        """
        spread = _rolling(values, ENVELOPE_SECONDS * rate).std(ddof=0).to_numpy()
        flat = ~(spread > LOST_SHARE * np.nanquantile(spread, 0.9))
        # The window hides each end of a flat stretch, so the stretch is widened by as much.
        lost = _rolling(long_runs(flat, LOST_SECONDS * rate), ENVELOPE_SECONDS * rate).max().to_numpy() > 0
        if extremes is None:
            extremes = _extremes(values, rate, np.arange(len(values)))
        values = np.where(lost, np.nan, values)
        drift = _rolling(values, DRIFT_SECONDS * rate).mean().to_numpy()
        return cls(values - drift, rate, np.where(np.isnan(values), np.nan, extremes))

    @classmethod
    def resampled(cls, values: Array, rate: float) -> "Flow":
        """Return the breathing band of a raw trace, at no more than ``RATE``."""
        steps, smooth = np.arange(len(values)), _slower_than(FASTEST_BREATHING, values, rate)
        smooth[long_runs(np.isnan(values), BRIDGED_SECONDS * rate)] = np.nan
        new_rate = min(rate, RATE)
        kept = np.arange(0, len(values) - 0.999, rate / new_rate)
        return cls.centred(np.interp(kept, steps, smooth), new_rate, _extremes(values, rate, kept.astype(int)))

    def _usual(self, sizes: pd.Series) -> Array:
        """Return the median of some measure of the breaths around each step, leaving out the shallow stretches.

        Those are found against the upper quartile, so that events may fill more than half of the time.
        """
        ample = sizes > 0.5 * _rolling(sizes, BASELINE_SECONDS * self.rate).quantile(0.75)
        return _rolling(sizes.where(ample), BASELINE_SECONDS * self.rate).median().to_numpy()

    @cached_property
    def normal(self) -> Array:
        """Return the root mean square of normal breathing around each step."""
        return self._usual(np.sqrt(_rolling(self.values**2, ENVELOPE_SECONDS * self.rate).mean().clip(lower=0)))

    @cached_property
    def _excursions(self) -> dict[float, Array]:
        return {}

    def excursions(self, seconds: float) -> Array:
        """Measure the flow from trough to peak in the stretch of this length around each step, as a share of normal
        breathing.

        It is NaN where the stretch is not whole, since a breath may be hidden there.
        """

        def over(length: float) -> pd.Series:
            lows, highs = (pd.Series(e).rolling(max(round(length * self.rate), 2), center=True) for e in self.extremes)
            return highs.max() - lows.min()

        if seconds not in self._excursions:  # every draw asks for the same
            self._excursions[seconds] = over(seconds).to_numpy() / self._usual(over(ENVELOPE_SECONDS))
        return self._excursions[seconds]

    @cached_property
    def _energy(self) -> Array:
        return np.r_[0, np.nan_to_num((self.values / self.normal) ** 2).cumsum()]

    def share_left(self, firsts: Array, ends: Array) -> Array:
        """Return the root mean square of each stretch, as a share of normal breathing."""
        return np.sqrt((self._energy[ends] - self._energy[firsts]) / (ends - firsts))

    def sighs(self, ratio: float) -> Array:
        """Return the middle step of each breath in or out that moves ``ratio`` times the usual volume of air."""
        scaled = np.nan_to_num(self.values / self.normal)
        direction = np.sign(scaled) * (np.abs(scaled) > 0.25)  # a pause belongs to neither half of a breath
        firsts, steps = recursion.stays(direction)
        volumes, peaks = np.add.reduceat(np.abs(scaled), firsts), np.maximum.reduceat(np.abs(scaled), firsts)
        large = np.zeros(len(firsts), bool)
        for way in (-1, 1):
            breaths = (direction[firsts] == way) & (peaks > 0.75)
            large[breaths] = volumes[breaths] >= ratio * _rolling(volumes[breaths], 61).median().to_numpy()
        return (firsts + steps // 2)[large]
