"""Proposals for frequencies, from the periodogram of all the steps that a state holds."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from hsmm_stan._types import Array
from hsmm_stan.models.harmonic.sampler.regression import Regression, Rhythm, Wave

OVERSAMPLING = 6
PEAKS = 8
UNIFORM_SHARE = 0.1
NARROWEST = 0.01  # of the grid's spacing: about how well a parabola places a peak
T3_HEIGHT = 2 / (math.pi * math.sqrt(3))  # the greatest density of Student's t with 3 degrees of freedom
FEWEST_STEPS = 6


@dataclass(frozen=True)
class Peaks:
    """This is a density for one more frequency: a Student t on each of the highest peaks, and a uniform floor."""

    limit: float
    centres: Array
    widths: Array
    weights: Array
    log_bayes_factor: float  # roughly, for adding a frequency

    def draw(self, rng: np.random.Generator) -> float:
        if not len(self.centres) or rng.random() < UNIFORM_SHARE:
            return self.limit * rng.random()
        peak = self.weights.cumsum()[:-1].searchsorted(rng.random())
        return float(self.centres[peak] + self.widths[peak] * rng.standard_t(3))

    def log_density(self, frequency: float) -> float:
        if not len(self.centres):
            return -math.log(self.limit)
        kernels = T3_HEIGHT / self.widths / (1 + ((frequency - self.centres) / self.widths) ** 2 / 3) ** 2
        return math.log(UNIFORM_SHARE / self.limit + (1 - UNIFORM_SHARE) * float(self.weights @ kernels))

    @property
    def best(self) -> float:
        if not len(self.centres):
            return self.limit / 2
        return min(max(float(self.centres[self.weights.argmax()]), 1e-6 * self.limit), 0.999999 * self.limit)


class Periodogram:
    """This is the least-squares (Lomb-Scargle) periodogram of a state.

    It depends on the state's steps and values alone.
    """

    def __init__(self, regression: Regression) -> None:
        self.regression, self.prior = regression, regression.prior

    @property
    def log_ceiling(self) -> float:
        """No proposal's log density is higher, which settles most deaths without a transform."""
        size = 2 * OVERSAMPLING * self.regression.density.span
        return math.log(1 / self.prior.max_frequency + T3_HEIGHT * size / NARROWEST)

    @cached_property
    def _grid(self) -> tuple[Array, int, Array, Array]:
        """Return each step's offset, the transform's size, and the a and b for which a sinusoid fitted to residuals
        with transform R explains a |R|^2 - Re(b R^2) of their squares.
        """
        count, offsets = self.regression.count, self.regression.times - self.regression.times.min()
        size = 2 * fft.next_fast_len(OVERSAMPLING * (int(offsets.max()) + 1) // 2, real=True)
        bins = min(int(self.prior.max_frequency * size) + 2, size // 2 + 1)
        window = fft.rfft(np.bincount(offsets), size)
        doubled = np.concatenate([window, window[-2::-1].conj()])[: 2 * bins : 2]
        window = window[:bins]
        diagonal = count + 0.01 - (window.real**2 + window.imag**2) / count
        skew = doubled - window * window / count
        scale = 2 / (diagonal**2 - skew.real**2 - skew.imag**2)
        return offsets, size, diagonal * scale, skew.conj() * scale

    def fit(self, frequencies: tuple[float, ...]) -> Wave:
        """Return nearly the least-squares fit of these frequencies."""
        regression = self.regression
        variance = 0.01 * regression.spreads[1] / max(regression.count, 1) + self.prior.variance_scale
        return regression.wave(Rhythm(frequencies, variance))

    def peaks(self, wave: Wave) -> Peaks:
        """Say where to put a frequency that explains what ``wave`` leaves: Laplace's approximation at each peak."""
        regression, limit = self.regression, self.prior.max_frequency
        count, none = regression.count, np.empty(0)
        if count < FEWEST_STEPS:
            return Peaks(limit, none, none, none, 0.0)
        offsets, size, a, b = self._grid
        transform = fft.rfft(np.bincount(offsets, regression.values - wave.signal[regression.rows]), size)[: len(a)]
        power = a * (transform.real**2 + transform.imag**2) - (b * transform * transform).real
        tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
        if not len(tops):
            return Peaks(limit, none, none, none, 0.0)
        tops = tops[np.argsort(power[tops])[-PEAKS:]]

        left, middle, right = power[tops - 1], power[tops], power[tops + 1]
        bend = (middle - left) + (middle - right)
        shift = (right - left) / (2 * bend)
        floor = 2 * self.prior.variance_scale
        remaining = np.maximum(wave.squares - middle - bend * shift**2 / 2, 0) + floor
        variance = remaining / (count - 3)
        widths = np.minimum(np.sqrt(2 * variance / bend + NARROWEST**2), OVERSAMPLING) / size
        occam = math.sqrt(2 * math.pi) * widths / limit / (1 + count * self.prior.coefficient_sd**2 / (2 * variance))
        logs = (count - 1) / 2 * np.log((wave.squares + floor) / remaining) + np.log(occam)
        weights = np.exp(logs - logs.max())
        total = weights.sum()
        weights = 0.85 * weights / total + 0.15 / len(tops)
        return Peaks(limit, (tops + shift) / size, widths, weights, float(logs.max()) + math.log(total))
