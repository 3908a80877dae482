"""The frequency of a series' main cycle (Hadj-Amar, Jewson and Fiecas, section 6.1.1 and appendix A.5)."""

from dataclasses import dataclass

import numpy as np

from hsmm_stan._checks import generator, warn, whole_number
from hsmm_stan._types import Array, Data, Seed
from hsmm_stan.data import as_recordings
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from hsmm_stan.models.harmonic.sampler import jumps, proposals
from hsmm_stan.models.harmonic.sampler.periodogram import FEWEST_STEPS, Periodogram
from hsmm_stan.models.harmonic.sampler.regression import Density, EmissionPrior, Regression, Rhythm, noise_scale
from hsmm_stan.samplers.log_draws import log_uniform

__all__ = ["FrequencyEstimate", "estimate_frequency"]


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyEstimate:
    """What `estimate_frequency` returns.

    Attributes
    ----------
    draws : numpy.ndarray
        The posterior draws of the frequency, in cycles a step.
    """

    draws: Array

    @property
    def frequency(self) -> float:
        """Return the posterior mean of the frequency, in cycles a step."""
        return float(self.draws.mean())

    @property
    def sd(self) -> float:
        """Return the posterior standard deviation of the frequency, in cycles a step."""
        return float(self.draws.std())

    @property
    def period(self) -> float:
        """Return the steps in one cycle of the mean frequency."""
        return 1 / self.frequency

    def __repr__(self) -> str:
        return f"Frequency {self.frequency:.6g} (sd {self.sd:.2g}) cycles a step: a period of {self.period:.6g} steps"


def estimate_frequency(
    y: Data, *, max_frequency: float = 0.1, draws: int = 4000, warmup: int = 500, seed: Seed = None
) -> FrequencyEstimate:
    """Estimate the frequency of a series' main cycle, as that of one sinusoid in normal noise.

    Parameters
    ----------
    y : array or Series, or a list or dict of them
        One measured variable, with NaN where it is missing. Several recordings share the frequency, and each has its
        own level, amplitude, phase and noise.
    max_frequency : float
        The top of the uniform prior on the frequency, in cycles a step and at most 0.5. The default allows periods of
        ten steps or more.
    draws, warmup : int
        How many draws the sampler keeps, and how many it first discards.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.

    Returns
    -------
    FrequencyEstimate
        It has the "frequency" and its "sd" in cycles a step, the "period" in steps, and the "draws", as attributes. The
        units are steps even if the data have a time index.

    Raises
    ------
    DataError
        If the data have several columns, or too few values that vary.
    ModelError
        If an option is not valid.

    Warns
    -----
    ModelWarning
        If no one frequency stands out.

    Examples
    --------
    >>> import numpy as np
    >>> import hsmm_stan as hs
    >>> y = np.sin(2 * np.pi * np.arange(240) / 24) + np.random.default_rng(1).normal(0, 0.3, 240)
    >>> round(hs.estimate_frequency(y, draws=200, warmup=50, seed=1).period)
    24
    """
    if isinstance(max_frequency, bool) or not isinstance(max_frequency, int | float) or not 0 < max_frequency <= 0.5:
        raise ModelError(f"max_frequency must be above 0 and at most 0.5 cycles a step, not {max_frequency!r}.")
    draws, warmup, rng = whole_number("draws", draws), whole_number("warmup", warmup, 0), generator(seed)
    regressions = _regressions(y, float(max_frequency))
    result = FrequencyEstimate(_sample(regressions, warmup + draws, rng)[warmup:])
    if result.sd > 0.1 * result.frequency:
        warn(
            f"No one frequency stands out below {max_frequency:g} cycles a step: the posterior mean is "
            f"{result.frequency:.3g} with sd {result.sd:.2g}. Give the period if it is known, or change max_frequency.",
            ModelWarning,
        )
    return result


def _regressions(y: Data, max_frequency: float) -> list[Regression]:
    """Return one regression for each recording that says anything about a cycle."""
    data = as_recordings(y).one_channel("estimate_frequency")
    data.require_variation()
    regressions = []
    for values in np.split(data.values[:, 0], data.firsts[1:]):
        seen = values[~np.isnan(values)]
        if len(seen) >= FEWEST_STEPS and seen.min() < seen.max():
            scaled = (values - seen.mean()) / seen.std()
            prior = EmissionPrior(1, max_frequency, variance_scale=noise_scale(scaled))
            regressions.append(Regression(Density(prior, np.arange(len(values))), scaled))
    if not regressions:
        raise DataError(f"A frequency needs a recording with {FEWEST_STEPS} or more values that vary. Give more data.")
    return regressions


def _sample(regressions: list[Regression], count: int, rng: np.random.Generator) -> Array:
    """Take Metropolis steps for the frequency with the coefficients integrated out, and Gibbs steps for
    the variances.
    """

    def log_density(frequency: float) -> float:
        return sum(r.log_density(Rhythm((frequency,), v)) for r, v in zip(regressions, variances, strict=True))

    peaks = [periodogram.peaks(periodogram.fit(())) for periodogram in map(Periodogram, regressions)]
    variances = [proposals.guess(regression)[0].variance for regression in regressions]
    frequency, draws = max((p.best for p in peaks), key=log_density), np.empty(count)
    for draw in range(count):
        if rng.random() < jumps.PERIODOGRAM_SHARE:
            source = peaks[rng.integers(len(peaks))]
            new = source.draw(rng)
            correction = source.log_density(frequency) - source.log_density(new)
        else:
            scales = [jumps.walk_scale(r, Rhythm((frequency,), v)) for r, v in zip(regressions, variances, strict=True)]
            new, correction = frequency + 2.4 * rng.standard_normal() / sum(s**-2 for s in scales) ** 0.5, 0.0
        if log_density(new) - log_density(frequency) + correction > log_uniform(rng):
            frequency = new
        for number, regression in enumerate(regressions):
            variances[number] = regression.refresh(Rhythm((frequency,), variances[number]), rng)[0].variance
        draws[draw] = frequency
    return draws
