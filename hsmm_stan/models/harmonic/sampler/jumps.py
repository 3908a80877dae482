"""Moves of one state's frequencies: birth, death, and moves within a dimension. The variance stays as it is."""

import math

import numpy as np

from hsmm_stan.models.harmonic.sampler.periodogram import Periodogram
from hsmm_stan.models.harmonic.sampler.regression import EmissionPrior, Regression, Rhythm
from hsmm_stan.samplers.log_draws import log_uniform

JUMP_SHARE = 0.4  # the c of Green (1995)
PERIODOGRAM_SHARE = 0.05  # of proposals; the other births come from the prior, and the other moves are random walks
WALKS = 2  # for each frequency in an update

Scored = tuple[Rhythm, float]  # with its log density


def jump_probability(prior: EmissionPrior, count: int, to: int) -> float:
    if not 1 <= to <= prior.max_frequencies:
        return 0.0
    return JUMP_SHARE * math.exp(min(0.0, prior.log_counts[to] - prior.log_counts[count]))


def log_birth_odds(prior: EmissionPrior, count: int) -> float:
    """Return how much likelier a death is to be tried after a birth from ``count`` than that birth was."""
    return math.log(jump_probability(prior, count + 1, count) / jump_probability(prior, count, count + 1))


def update_frequencies(
    regression: Regression, rhythm: Rhythm, rng: np.random.Generator, informed: float = PERIODOGRAM_SHARE
) -> Rhythm:
    """Perhaps try a birth or a death, then random walks. An ``informed`` share use the periodogram."""
    if not rhythm.frequencies:
        return rhythm
    periodogram, state = Periodogram(regression), (rhythm, regression.log_density(rhythm))
    count, choice = len(rhythm.frequencies), rng.random()
    if choice < jump_probability(regression.prior, count, count + 1):
        state = birth(periodogram, state, rng, rng.random() < informed)
    elif 1 - choice < jump_probability(regression.prior, count, count - 1):
        state = death(periodogram, state, rng, rng.random() < informed)
    if rng.random() < informed / 2:
        state = leap(periodogram, state, rng)
    for _ in range(WALKS * len(state[0].frequencies)):
        state = walk(regression, state, rng)
    return state[0]


def _one_and_others(rhythm: Rhythm, rng: np.random.Generator) -> tuple[float, tuple[float, ...]]:
    chosen = int(rng.random() * len(rhythm.frequencies))
    return rhythm.frequencies[chosen], rhythm.frequencies[:chosen] + rhythm.frequencies[chosen + 1 :]


def birth(periodogram: Periodogram, state: Scored, rng: np.random.Generator, informed: bool) -> Scored:
    (rhythm, current), prior = state, periodogram.prior
    if informed:
        peaks = periodogram.peaks(periodogram.fit(rhythm.frequencies))
        frequency = peaks.draw(rng)
        log_proposal = peaks.log_density(frequency)
    else:
        frequency, log_proposal = prior.max_frequency * rng.random(), -math.log(prior.max_frequency)
    new = Rhythm((*rhythm.frequencies, frequency), rhythm.variance)
    value = periodogram.regression.log_density(new)
    log_ratio = value - current + log_birth_odds(prior, len(rhythm.frequencies)) - log_proposal
    return (new, value) if log_ratio > log_uniform(rng) else state


def death(periodogram: Periodogram, state: Scored, rng: np.random.Generator, informed: bool) -> Scored:
    (rhythm, current), prior = state, periodogram.prior
    frequency, others = _one_and_others(rhythm, rng)
    new = Rhythm(others, rhythm.variance)
    value = periodogram.regression.log_density(new)
    needed = log_uniform(rng) - (value - current - log_birth_odds(prior, len(others)))
    if not informed:
        accepted = -math.log(prior.max_frequency) > needed
    else:
        accepted = (
            periodogram.log_ceiling > needed
            and periodogram.peaks(periodogram.fit(others)).log_density(frequency) > needed
        )
    return (new, value) if accepted else state


def leap(periodogram: Periodogram, state: Scored, rng: np.random.Generator) -> Scored:
    """Replace a frequency by one from the periodogram of what the others leave."""
    rhythm, current = state
    old, others = _one_and_others(rhythm, rng)
    peaks = periodogram.peaks(periodogram.fit(others))
    frequency = peaks.draw(rng)
    new = Rhythm((*others, frequency), rhythm.variance)
    value = periodogram.regression.log_density(new)
    log_ratio = value - current + peaks.log_density(old) - peaks.log_density(frequency)
    return (new, value) if log_ratio > log_uniform(rng) else state


def walk_scale(regression: Regression, rhythm: Rhythm) -> float:
    """Return a frequency's posterior sd if all had equal power.

    It does not depend on them, so the walk is symmetric.
    """
    times, values = regression.spreads
    signal_to_noise = max(values / rhythm.variance - regression.count, 1) / len(rhythm.frequencies)
    information = (2 * math.pi) ** 2 * times / max(regression.count, 1) * signal_to_noise
    return 1 / math.sqrt(information + 100 / regression.prior.max_frequency**2)


def walk(regression: Regression, state: Scored, rng: np.random.Generator) -> Scored:
    rhythm, current = state
    old, others = _one_and_others(rhythm, rng)
    stretch = 2.4 if rng.random() < 0.8 else 2.4 * 20 ** rng.random()  # a weak component is less well placed
    new = Rhythm((*others, old + stretch * walk_scale(regression, rhythm) * rng.standard_normal()), rhythm.variance)
    value = regression.log_density(new)
    return (new, value) if value - current > log_uniform(rng) else state
