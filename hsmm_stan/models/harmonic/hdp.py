"""The sticky HDP-HMM of Fox et al. (2011), which finds its own number of states."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from hsmm_stan import priors, recursion, toolchain
from hsmm_stan._checks import MOST_STATES, as_index, generator, positive, settled_seed, whole_number
from hsmm_stan._types import Array, Data, GivenParams, Seed
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.harmonic.hdp_fit import HDPFit
from hsmm_stan.models.harmonic.process import HarmonicProcess, checked_params, shared_starts, step_seconds
from hsmm_stan.models.harmonic.sampler import chain
from hsmm_stan.models.harmonic.sampler.hdp import HierarchyPrior
from hsmm_stan.models.harmonic.sampler.output import Units, to_groups
from hsmm_stan.models.harmonic.sampler.problem import Problem
from hsmm_stan.models.harmonic.sampler.regression import PROGRAM, SMALLEST_SCALE, EmissionPrior, noise_scale
from hsmm_stan.results.interface import Details, Groups, Model
from hsmm_stan.samplers.parallel import run_chains

__all__ = ["HDPHMM"]

FEWEST_VALUES = 10
Result = TypeVar("Result", bound=HDPFit)


def _pair(name: str, prior: object, kind: type[priors.Prior]) -> tuple[float, float]:
    if not isinstance(prior, kind) or any(map(np.ndim, prior._arguments().values())):
        raise ModelError(f"{name} must be a priors.{kind.__name__} of two single numbers, not {prior!r}.")
    first, second = prior._arguments().values()
    return first, second


@dataclass(frozen=True, repr=False, eq=False)
class StickyHDP(Model[Result]):
    """What HDPHMM and HarmonicHMM share. Internal."""

    max_states: int = 10
    _: KW_ONLY
    coefficient_sd: float | None = None
    variance: priors.InverseGamma | None = None
    stickiness: priors.Beta = priors.Beta(100, 1)
    concentration: priors.Gamma = priors.Gamma(1, 0.01)
    diversity: priors.Gamma = priors.Gamma(1, 0.01)
    _harmonic: ClassVar[bool] = False
    _finds_states_ = True
    _programs_ = (PROGRAM,)

    def __post_init__(self) -> None:
        self._set("max_states", whole_number("max_states", self.max_states, 2, MOST_STATES))
        if self.coefficient_sd is not None:
            self._set("coefficient_sd", positive("coefficient_sd", self.coefficient_sd))
        if self.variance is not None:
            _pair("variance", self.variance, priors.InverseGamma)
        self._hierarchy()

    def _hierarchy(self) -> HierarchyPrior:
        return HierarchyPrior(
            self.max_states,
            _pair("diversity", self.diversity, priors.Gamma),
            _pair("concentration", self.concentration, priors.Gamma),
            _pair("stickiness", self.stickiness, priors.Beta),
        )

    def _frequency_prior(self, data: Recordings) -> dict[str, Any]:
        return {"max_frequencies": 0}

    def _single_channel(self, y: Data) -> Recordings:
        return as_recordings(y).one_channel(type(self).__name__)

    def _starts(self, data: Recordings) -> Array:
        """The time of each recording's first step, in whole steps."""
        starts = shared_starts(data) if self._harmonic else None
        return np.zeros(len(data.indexes), int) if starts is None else starts.round().astype(int)

    def _problem(self, data: Recordings) -> tuple[Problem, Units]:
        """The posterior for the standardised data, and the way back."""
        data.require_variation()
        values = data.values[:, 0]
        seen = values[~np.isnan(values)]
        if len(seen) < FEWEST_VALUES:
            raise DataError(f"Finding states needs at least {FEWEST_VALUES} values, but there are {len(seen)}.")
        centre, scale = float(seen.mean()), float((seen / np.ptp(seen)).std() * np.ptp(seen))
        y, options = (values - centre) / scale, self._frequency_prior(data)
        if self.coefficient_sd is not None:
            options["coefficient_sd"] = self.coefficient_sd / scale
        if self.variance is None:
            options["variance_scale"] = noise_scale(*np.split(y, data.firsts[1:]))
        else:
            options["variance_shape"], variance_scale = _pair("variance", self.variance, priors.InverseGamma)
            options["variance_scale"] = max(variance_scale / scale**2, SMALLEST_SCALE)
        problem = Problem(y, data.lengths, EmissionPrior(**options), self._hierarchy(), self._starts(data))
        return problem, Units(centre, scale, step_seconds(data))

    def fit(
        self,
        y: Data,
        *,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 200,
        seed: Seed = None,
        progress: bool | None = None,
        subject: str | None = None,
    ) -> Result:
        """Sample the posterior for one series, or for several recordings that share their states.

        ``subject`` names the column that tells the subjects of a long table apart.
        """
        y = as_recordings(y, subject=subject)
        chains, draws = whole_number("chains", chains), whole_number("draws", draws)
        warmup, seed, data = whole_number("warmup", warmup, 0), settled_seed(seed), self._single_channel(y)
        problem, units = self._problem(data)
        prepare()
        run = chain.Run(problem, warmup, draws)
        records = run_chains(chain.sample, [run] * chains, seed=seed, steps=run.steps, progress=progress)
        details = {"seed": seed, "warmup": warmup, "shared_clock": self._harmonic and shared_starts(data) is not None}
        fit = self._restore_(data, to_groups(records, units), details)
        fit._warn(fit._convergence_problems() + fit._model_problems())
        return fit

    def _process(self, data: Recordings, params: GivenParams) -> HarmonicProcess:
        time = data.position + self._starts(data)[data.recording_of]
        return HarmonicProcess(checked_params(params, self._harmonic), data, time * step_seconds(data))

    def log_likelihood(self, y: Data, params: GivenParams) -> float:
        """The log density of the data at these parameter values, with the states summed out."""
        process = self._process(self._single_channel(y), params)
        return recursion.log_likelihood(process.chain, process.log_densities(), process.data.lengths)

    def simulate(self, length: int | pd.Index, params: GivenParams, *, seed: Seed = None) -> pd.DataFrame:
        """A series "y" and its "state", for a number of steps or on an index."""
        process, rng = self._process(as_recordings(pd.Series(np.nan, as_index(length))), params), generator(seed)
        path = recursion.sample_paths(process.chain, process.log_densities(), rng=rng)[0]
        return process.data.frame({"y": process.emit(path, rng)[:, 0], "state": path.astype(int)})


def prepare() -> None:
    """Build what the sampler needs, so that its workers find it cached."""
    toolchain.build(PROGRAM)
    toolchain.kernel_library()


@dataclass(frozen=True, repr=False, eq=False)
class HDPHMM(StickyHDP[HDPFit]):
    """A Gaussian hidden Markov model of one channel that finds its own number of states, up to ``max_states``.

    Priors, which by default scale with the data:
        coefficient_sd: of each state's mean about that of the series; by default twice the series' sd.
        variance: on each state's noise variance.
        stickiness: on ρ, the share of the prior on each row of transitions that is set aside for staying.
        concentration: on η + κ, which is how closely the rows follow that prior.
        diversity: on γ, which is how evenly that prior spreads over the states.

    Its ``params`` are "sd", "transition", and optionally "mean" and "start".
    """

    _: KW_ONLY
    diversity: priors.Gamma = priors.Gamma(1, 1)

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> HDPFit:
        return HDPFit(self, data, groups, details)
