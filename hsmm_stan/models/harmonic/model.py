"""The sticky HDP-HMM with harmonic emissions of Hadj-Amar, Finkenstädt, Fiecas and Huckstepp (2021)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from hsmm_stan._checks import positive, whole_number
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.models.harmonic.fit import HarmonicFit
from hsmm_stan.models.harmonic.hdp import StickyHDP
from hsmm_stan.models.harmonic.process import step_seconds
from hsmm_stan.results.interface import Details, Groups

__all__ = ["HarmonicHMM"]

MOST_FREQUENCIES = 20
NYQUIST = 0.5  # No frequency above half a cycle a step can be told from a lower one.
ROUNDING = 1e-6  # A limit that was given in Hz may pass it by this share.


@dataclass(frozen=True, repr=False, eq=False)
class HarmonicHMM(StickyHDP[HarmonicFit]):
    """A hidden Markov model of recurring rhythms, in which each state is a level, some sinusoids and normal noise.

    It takes one measured variable, such as airflow, and estimates the number of states and each one's frequencies.
    Frequencies are in Hz if the data have a time index, and in cycles a step otherwise.

    The `params` of `simulate` and `log_likelihood` are "frequency" and "amplitude" (a list for each state), "sd" and
    the matrix "transition", and optionally "phase" in radians, "mean" and "start". A sinusoid is
    `amplitude * cos(2 * pi * frequency * time - phase)`, where time is 0 at the first step. Recordings whose times lie
    close together share one clock, which starts with the earliest.

    Parameters
    ----------
    max_states : int
        The most states that the model may use. The fit warns if it needs them all.
    max_frequencies : int
        The most sinusoids that a state may have, up to 20. Each state has at least one.
    max_frequency : float, optional
        The top of the uniform prior on a frequency. By default it is half the sampling rate, the highest possible.
    frequency_rate : float
        The rate of the Poisson prior on a state's number of sinusoids. A lower one favours fewer.
    coefficient_sd : float, optional
        The prior standard deviation of each level, cosine and sine coefficient, in the units of the data. By default it
        is twice that of the series.
    variance : priors.InverseGamma, optional
        The prior on each state's noise variance, in squared units of the data. By default it is scaled to the data.
    stickiness : priors.Beta
        The prior on the share of each state's prior transition probability that is set aside for staying. Values near 1
        favour long stays.
    concentration : priors.Gamma
        The prior on how closely each state's transition probabilities follow their common prior.
    diversity : priors.Gamma
        The prior on how evenly that common prior spreads over the states. Larger values favour more states.
    dwell : dwell family, optional
        The distribution of a stay's length, such as `dwell.NegativeBinomial()`. Each state gets its own "dwell_mean",
        and `params` then have the family's parameters and "switching" in place of "transition". The family takes no
        formula. By default a stay is equally likely to end at every step.

    Raises
    ------
    ModelError
        If an argument is not valid, or a prior is not of the stated kind.

    Examples
    --------
    >>> import numpy as np
    >>> import hsmm_stan as hs
    >>> time = np.arange(200)
    >>> y = np.cos(2 * np.pi * time * np.where(time < 100, 0.05, 0.2)) + np.random.default_rng(1).normal(0, 0.1, 200)
    >>> fit = hs.HarmonicHMM(max_states=3, max_frequencies=1).fit(y, seed=1)
    >>> sorted(fit.frequencies()["frequency"].round(2))
    [0.05, 0.2]
    """

    _: KW_ONLY
    max_frequencies: int = 5
    max_frequency: float | None = None
    frequency_rate: float = 1.0
    _harmonic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("max_frequencies", whole_number("max_frequencies", self.max_frequencies, most=MOST_FREQUENCIES))
        self._set("frequency_rate", positive("frequency_rate", self.frequency_rate))
        if self.max_frequency is not None:
            self._set("max_frequency", positive("max_frequency", self.max_frequency))

    def _frequency_prior(self, data: Recordings) -> dict[str, Any]:
        seconds = step_seconds(data)
        limit = 0.5 if self.max_frequency is None else self.max_frequency * seconds
        if limit > NYQUIST * (1 + ROUNDING):
            unit = "cycles a step" if data.step is None else "Hz"
            raise ModelError(
                f"max_frequency is {self.max_frequency:g}, but these data show none above {0.5 / seconds:g} {unit}. "
                "Lower it, or leave it out."
            )
        return {
            "max_frequencies": self.max_frequencies,
            "max_frequency": min(limit, 0.5),
            "frequency_rate": self.frequency_rate,
        }

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> HarmonicFit:
        return HarmonicFit(self, data, groups, details)
