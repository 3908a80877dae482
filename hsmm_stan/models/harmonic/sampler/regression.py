"""The prior of one state's emission, and its posterior given the steps that the state holds, through Stan."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from hsmm_stan._types import Array
from hsmm_stan.samplers.target import Target

PROGRAM = "harmonic_hmm"
SMALLEST_SCALE = 1e-9  # of the variance prior: below this, sums of squares are lost in rounding


class Rhythm(NamedTuple):
    """This is what is left of a state's parameters once the coefficients are integrated out."""

    frequencies: tuple[float, ...]
    variance: float


class Wave(NamedTuple):
    """This holds the coefficients for a rhythm, and what follows from them."""

    coefficients: Array  # the level, then a cosine and a sine a frequency, padded with zeros
    signal: Array  # (steps,)
    squares: float  # the sum of the state's squared residuals


@dataclass(frozen=True)
class EmissionPrior:
    max_frequencies: int
    max_frequency: float = 0.5
    frequency_rate: float = 1.0  # of the Poisson prior on their number, which is truncated to 1, ..., max_frequencies
    coefficient_sd: float = 2.0
    variance_shape: float = 1.0
    variance_scale: float = 0.01

    @cached_property
    def log_counts(self) -> Array:
        """Return the log probability of 0, ..., max_frequencies frequencies."""
        counts = np.arange(self.max_frequencies + 1)
        logs = counts * math.log(self.frequency_rate) - gammaln(counts + 1)
        logs[0] = -np.inf if self.max_frequencies else 0.0
        return logs - logsumexp(logs)

    @cached_property
    def _cumulative(self) -> Array:
        return np.exp(self.log_counts).cumsum()[:-1]

    def draw(self, rng: np.random.Generator) -> Rhythm:
        count = self._cumulative.searchsorted(rng.random(), "right")
        variance = self.variance_scale / max(rng.standard_gamma(self.variance_shape), 1e-100)
        return Rhythm(tuple((self.max_frequency * rng.random(count)).tolist()), variance)


def noise_scale(*recordings: Array) -> float:
    """Return a scale for the variance prior of standardised data: well below the noise that its differences suggest."""
    seen = [y[~np.isnan(y)] for y in recordings]
    jumps = np.abs(np.concatenate([np.diff(y) for y in seen]))
    if not jumps.any():  # the values differ only between recordings
        jumps = np.diff(np.sort(np.concatenate(seen)))
    return max(0.05 * float(np.median(jumps[jumps > 0])) ** 2, SMALLEST_SCALE)


def state_data(prior: EmissionPrior, time: Array) -> dict[str, Any]:
    """Return the data that make the Stan program the density of one state."""
    data = {"T": len(time), "time": time, "D": prior.max_frequencies, "log_count_prior": prior.log_counts, "K": 0}
    data |= {"semi_markov": 0, "A": 0, "family": 0, "coordinates": 0}
    names = ("max_frequency", "coefficient_sd", "variance_shape", "variance_scale")
    return data | {name: getattr(prior, name) for name in names}


class Density:
    """This is the Stan program, for a series whose steps have these times (steps,)."""

    def __init__(self, prior: EmissionPrior, time: Array) -> None:
        self.prior, self.time = prior, time
        self.span = max(len(time), int(np.ptp(time)) + 1)  # no state's steps cover more
        self.target = Target(PROGRAM, state_data(prior, time))
        self.unused_rng = self.target.compiled.new_rng(0)  # bridgestan asks for one, but the noise is passed in


class Regression:
    """This is a state that holds the values of ``y`` (steps,) that are not NaN."""

    def __init__(self, density: Density, y: Array) -> None:
        self.density, self.prior, self.y = density, density.prior, y
        self.rows = np.flatnonzero(y == y)
        self.count = len(self.rows)
        self._width = 2 * self.prior.max_frequencies + 1
        self._noise = slice(2 + self.prior.max_frequencies, 2 + self.prior.max_frequencies + self._width)
        self._point = np.concatenate([np.zeros(self._noise.stop), y])

    @cached_property
    def times(self) -> Array:
        return self.density.time[self.rows]

    @cached_property
    def values(self) -> Array:
        return self.y[self.rows]

    @cached_property
    def spreads(self) -> tuple[float, float]:
        """Return the sums of squared deviations of the times, and of the values."""
        times, values = (x - x.sum() / max(self.count, 1) for x in (self.times, self.values))
        return float(times @ times), float(values @ values)

    def _at(self, rhythm: Rhythm) -> Array:
        count = len(rhythm.frequencies)
        self._point[: 2 + count] = (count, rhythm.variance, *rhythm.frequencies)
        return self._point

    def log_density(self, rhythm: Rhythm) -> float:
        """Return the log density of the state's values and its rhythm, with the frequencies taken as a list in no
        particular order.
        """
        if not all(0 < frequency < self.prior.max_frequency for frequency in rhythm.frequencies):
            return -math.inf
        return self.density.target.log_density(self._at(rhythm))

    def wave(self, rhythm: Rhythm, rng: np.random.Generator | None = None) -> Wave:
        """Return a draw of the coefficients from their posterior, or with no generator their posterior mean."""
        self._point[self._noise] = 0 if rng is None else rng.standard_normal(self._width)
        program, unused = self.density.target.compiled, self.density.unused_rng
        output = program.param_constrain(self._at(rhythm), include_gq=True, rng=unused)
        result = np.asarray(output)[len(self._point) :]
        return Wave(result[1 : 1 + self._width], result[1 + self._width :], float(result[0]))

    def variance_given(self, squares: float, fitted: int = 0) -> tuple[float, float]:
        """Return the shape and scale of the variance's inverse gamma, if ``fitted`` coefficients were chosen to fit."""
        return self.prior.variance_shape + max(self.count - fitted, 0) / 2, self.prior.variance_scale + squares / 2

    def refresh(self, rhythm: Rhythm, rng: np.random.Generator) -> tuple[Rhythm, Wave]:
        """Take Gibbs steps for the coefficients and then the variance."""
        wave = self.wave(rhythm, rng)
        shape, scale = self.variance_given(wave.squares)
        return Rhythm(rhythm.frequencies, scale / max(rng.standard_gamma(shape), 1e-100)), wave


def log_densities(y: Array, signals: Array, variances: Array) -> Array:
    """Return the log density of each step in each state, (steps, states), from the signals (states, steps); 0 where
    ``y`` is missing.
    """
    table = y - signals
    table *= table
    table *= (-0.5 / variances)[:, None]
    table -= 0.5 * np.log(2 * np.pi * variances)[:, None]
    table = np.ascontiguousarray(table.T)
    table[np.isnan(y)] = 0
    return table
