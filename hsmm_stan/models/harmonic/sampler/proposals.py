"""A whole rhythm proposed from a state's data alone, a frequency at a time, for splits, merges and starts."""

import math

import numpy as np
from scipy.special import expit

from hsmm_stan.models.harmonic.sampler.periodogram import Peaks, Periodogram
from hsmm_stan.models.harmonic.sampler.regression import Regression, Rhythm, Wave

RANKED_SHARE = 0.9  # how often existing frequencies are retraced strongest first, and not in a random order


def _chance_of_more(periodogram: Periodogram, peaks: Peaks, count: int) -> float:
    if count == 0:
        return 1.0
    logs = periodogram.prior.log_counts
    return 0.05 + 0.9 * float(expit(peaks.log_bayes_factor + logs[count + 1] - logs[count] + math.log(count + 1)))


def guess(regression: Regression) -> tuple[Rhythm, Wave]:
    """Take the highest peak of what is left, for as long as that seems worth a frequency."""
    periodogram = Periodogram(regression)
    frequencies: tuple[float, ...] = ()
    wave = periodogram.fit(frequencies)
    while len(frequencies) < regression.prior.max_frequencies:
        peaks = periodogram.peaks(wave)
        if _chance_of_more(periodogram, peaks, len(frequencies)) <= 0.5:
            break
        frequencies = (*frequencies, peaks.best)
        wave = periodogram.fit(frequencies)
    shape, scale = regression.variance_given(wave.squares, 3 * len(frequencies) + 1)
    return Rhythm(frequencies, scale / shape), wave


def propose(regression: Regression, rng: np.random.Generator) -> tuple[Rhythm, float]:
    """Return a new rhythm, and the log of its posterior density over its proposal density."""
    return _build(regression, rng, None)


def weigh(regression: Regression, rhythm: Rhythm, rng: np.random.Generator) -> float:
    """Return the log weight that ``propose`` would have given this rhythm, for the reverse of a move."""
    order = rng.permutation(len(rhythm.frequencies))
    if len(order) > 1 and rng.random() < RANKED_SHARE:
        order = _ranking(Periodogram(regression).fit(rhythm.frequencies), len(order))
    return _build(regression, rng, Rhythm(tuple(rhythm.frequencies[i] for i in order), rhythm.variance))[1]


def _ranking(wave: Wave, count: int) -> np.ndarray:
    return np.argsort(-np.hypot(wave.coefficients[1::2], wave.coefficients[2::2])[:count])


def _build(regression: Regression, rng: np.random.Generator, given: Rhythm | None) -> tuple[Rhythm, float]:
    """Draw each part of a rhythm, or take it from ``given``, and add up the proposal's log density."""
    periodogram, log_proposal = Periodogram(regression), 0.0
    frequencies: tuple[float, ...] = ()
    wave = periodogram.fit(frequencies)
    while (count := len(frequencies)) < regression.prior.max_frequencies:
        peaks = periodogram.peaks(wave)
        chance = _chance_of_more(periodogram, peaks, count)
        more = rng.random() < chance if given is None else count < len(given.frequencies)
        log_proposal += math.log(chance if more else 1 - chance)
        if not more:
            break
        frequencies = (*frequencies, peaks.draw(rng) if given is None else given.frequencies[count])
        log_proposal += peaks.log_density(frequencies[-1])
        wave = periodogram.fit(frequencies)

    count = len(frequencies)
    shape, scale = regression.variance_given(wave.squares, 2 * count + 1)
    variance = scale / max(rng.standard_gamma(shape), 1e-100) if given is None else given.variance
    log_proposal += shape * math.log(scale / variance) - math.lgamma(shape) - math.log(variance) - scale / variance
    # The order of the frequencies is an auxiliary variable. This is its probability over that of a random order.
    ranked = np.array_equal(_ranking(wave, count), np.arange(count))
    log_order = math.log(1 - RANKED_SHARE + ranked * RANKED_SHARE * math.factorial(count))
    rhythm = Rhythm(frequencies, variance)
    return rhythm, regression.log_density(rhythm) + log_order - log_proposal
