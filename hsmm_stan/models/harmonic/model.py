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


@dataclass(frozen=True, repr=False, eq=False)
class HarmonicHMM(StickyHDP[HarmonicFit]):
    """Recurring rhythms in one channel: each state is a level, some sinusoids and Gaussian noise.

    It finds the number of states, up to ``max_states``, and each one's frequencies, from 1 to ``max_frequencies``.
    Frequencies are in Hz if the data have a time index, and in cycles a step otherwise.

    Priors, which by default scale with the data:
        max_frequency: the top of the uniform prior on a frequency; by default half the sampling rate.
        frequency_rate: of the truncated Poisson prior on a state's number of frequencies.
        coefficient_sd: of each level, cosine and sine coefficient; by default twice the series' sd.
        variance, stickiness, concentration, diversity: as for ``HDPHMM``.

    Its ``params`` are "frequency" and "amplitude" (a list for each state), "sd" and "transition", and optionally
    "phase", "mean" and "start". A sinusoid is amplitude * cos(2 pi frequency * time - phase), from time 0, which is
    the first step. Recordings with times that lie close together share one clock, which starts with the earliest.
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
        if limit > 0.5 * (1 + 1e-6):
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
