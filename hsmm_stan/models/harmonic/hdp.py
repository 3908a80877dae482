"""The sticky HDP-HMM of Fox et al. (2011), which finds its own number of states."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from hsmm_stan import priors, recursion, toolchain
from hsmm_stan._checks import MOST_STATES, as_index, generator, positive, run_sizes, settled_seed, whole_number
from hsmm_stan._types import Array, Data, GivenParams, Seed
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.harmonic.hdp_fit import HDPFit
from hsmm_stan.models.harmonic.process import HarmonicProcess, checked_params, shared_starts, step_seconds
from hsmm_stan.models.harmonic.sampler import chain
from hsmm_stan.models.harmonic.sampler.durations import DurationPrior
from hsmm_stan.models.harmonic.sampler.hdp import HierarchyPrior
from hsmm_stan.models.harmonic.sampler.output import Units, to_groups
from hsmm_stan.models.harmonic.sampler.problem import Problem
from hsmm_stan.models.harmonic.sampler.regression import PROGRAM, SMALLEST_SCALE, EmissionPrior, noise_scale
from hsmm_stan.models.harmonic.stays import Stays, check_family
from hsmm_stan.results.interface import Details, Groups, Model
from hsmm_stan.samplers.parallel import run_chains

__all__ = ["HDPHMM"]

FEWEST_VALUES = 10
Result = TypeVar("Result", bound=HDPFit)


def _pair(name: str, prior: object, kind: type[priors.Prior]) -> tuple[float, float]:
    if not isinstance(prior, kind) or any(map(np.ndim, prior._arguments_().values())):
        raise ModelError(f"{name} must be a priors.{kind.__name__} of two single numbers, not {prior!r}.")
    first, second = prior._arguments_().values()
    return first, second


@dataclass(frozen=True, repr=False, eq=False)
class StickyHDP(Model[Result]):
    """This holds what HDPHMM and HarmonicHMM share. Internal."""

    max_states: int = 10
    _: KW_ONLY
    coefficient_sd: float | None = None
    variance: priors.InverseGamma | None = None
    stickiness: priors.Beta = priors.Beta(100, 1)
    concentration: priors.Gamma = priors.Gamma(1, 0.01)
    diversity: priors.Gamma = priors.Gamma(1, 0.01)
    dwell: Any = None
    _harmonic: ClassVar[bool] = False
    _finds_states_ = True
    _programs_ = (PROGRAM,)

    def __post_init__(self) -> None:
        self._set("max_states", whole_number("max_states", self.max_states, 2, MOST_STATES))
        if self.coefficient_sd is not None:
            self._set("coefficient_sd", positive("coefficient_sd", self.coefficient_sd))
        if self.variance is not None:
            _pair("variance", self.variance, priors.InverseGamma)
        if self.dwell is not None:
            check_family(self.dwell)
        self._hierarchy(None)

    def _stays(self, data: Recordings) -> Stays | None:
        return None if self.dwell is None else Stays.of(self.dwell, data)

    def _hierarchy(self, stays: Stays | None) -> HierarchyPrior:
        pairs = (
            _pair("diversity", self.diversity, priors.Gamma),
            _pair("concentration", self.concentration, priors.Gamma),
            _pair("stickiness", self.stickiness, priors.Beta),
        )
        return DurationPrior(self.max_states, *pairs, stays=stays) if stays else HierarchyPrior(self.max_states, *pairs)

    def _frequency_prior(self, data: Recordings) -> dict[str, Any]:
        return {"max_frequencies": 0}

    def _single_channel(self, y: Data) -> Recordings:
        return as_recordings(y).one_channel(type(self).__name__)

    def _starts(self, data: Recordings) -> Array:
        """Return the time of each recording's first step, in whole steps."""
        starts = shared_starts(data) if self._harmonic else None
        return np.zeros(len(data.indexes), int) if starts is None else starts.round().astype(int)

    def _problem(self, data: Recordings) -> tuple[Problem, Units]:
        """Return the posterior for the standardised data, and the way back."""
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
        hierarchy = self._hierarchy(self._stays(data))
        problem = Problem(y, data.lengths, EmissionPrior(**options), hierarchy, self._starts(data))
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
        """Estimate the model from data, by drawing from the posterior of its parameters and its number of states.

        Parameters
        ----------
        y : array or Series, or a list or dict of them
            One measured variable, with a value for each time step and NaN where it is missing. A list or dict holds
            several recordings, which share all parameters.
        chains : int
            How many independent runs of the sampler to make. Their agreement is the check on convergence.
        draws, warmup : int
            How many draws each chain keeps, and how many it first spends on tuning and discards.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown in a terminal or a notebook.
        subject : str, optional
            The column that tells the subjects of a long DataFrame apart. Each becomes a recording of its own.

        Returns
        -------
        Fit
            A fit that also has `state_counts`, `signal` and `transitions`. That of a `HarmonicHMM` adds `frequencies`,
            `frequency_counts` and `dominant_frequency`.

        Raises
        ------
        DataError
            If the data have several columns, fewer than 10 values, or no variation.
        ModelError
            If an option is not valid.
        SamplingError
            If the sampler cannot start or does not finish.
        ToolchainError
            If the Stan program cannot be built or loaded.

        Warns
        -----
        ConvergenceWarning
            If the draws may not represent the posterior.
        ModelWarning
            If the fit suggests that the model does not suit the data.
        """
        y = as_recordings(y, subject=subject)
        chains, draws, warmup = run_sizes(chains, draws, warmup, least_warmup=0).values()
        seed, data = settled_seed(seed), self._single_channel(y)
        problem, units = self._problem(data)
        prepare()
        run = chain.Run(problem, warmup, draws)
        records = run_chains(chain.sample, [run] * chains, seed=seed, steps=run.steps, progress=progress)
        details = {"seed": seed, "warmup": warmup, "shared_clock": self._harmonic and shared_starts(data) is not None}
        hierarchy = problem.hierarchy
        resolved = self._replace(dwell=hierarchy.stays.family) if isinstance(hierarchy, DurationPrior) else self
        fit = resolved._restore_(data, to_groups(records, units), details)
        fit._warn(fit._convergence_problems() + fit._model_problems())
        return fit

    def _process(self, data: Recordings, params: GivenParams) -> HarmonicProcess:
        time, stays = data.position + self._starts(data)[data.recording_of], self._stays(data)
        return HarmonicProcess(checked_params(params, self._harmonic, stays), data, time * step_seconds(data), stays)

    def log_likelihood(self, y: Data, params: GivenParams) -> float:
        """Compute the log likelihood of data at given parameter values, summed over all sequences of states.

        Parameters
        ----------
        y : array or Series, or a list or dict of them
            One measured variable, with a value for each time step and NaN where it is missing. A list or dict holds
            several recordings, which share all parameters.
        params : dict
            The values of the parameters, as the model's class describes them. A fit's `params` will do.

        Returns
        -------
        float
            The natural log of the density of the data.

        Raises
        ------
        DataError
            If the data cannot be used with this model. The message says where and why.
        ModelError
            If a parameter is missing, has the wrong shape or is outside its range.
        """
        process = self._process(self._single_channel(y), params)
        return recursion.log_likelihood(process.chain, process.log_densities(), process.data.lengths)

    def simulate(self, length: int | pd.Index, params: GivenParams, *, seed: Seed = None) -> pd.DataFrame:
        """Simulate a recording at given parameter values.

        Parameters
        ----------
        length : int or pandas.Index
            The number of steps, or the index that they should have.
        params : dict
            The values of the parameters, as the model's class describes them. A fit's `params` will do.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        pandas.DataFrame
            The value "y" and the true "state" at each step.

        Raises
        ------
        ModelError
            If a parameter is missing, has the wrong shape or is outside its range.
        """
        process, rng = self._process(as_recordings(pd.Series(np.nan, as_index(length))), params), generator(seed)
        path = recursion.sample_paths(process.chain, process.log_densities(), rng=rng)[0]
        return process.data.frame({"y": process.emit(path, rng)[:, 0], "state": path.astype(int)})


def prepare() -> None:
    """Build what the sampler needs, so that its workers find it cached."""
    toolchain.build(PROGRAM)
    toolchain.kernel_library()


@dataclass(frozen=True, repr=False, eq=False)
class HDPHMM(StickyHDP[HDPFit]):
    """A hidden Markov model with normally distributed values that estimates its own number of states.

    It takes one measured variable. Its prior, the sticky hierarchical Dirichlet process (HDP) of Fox et al. (2011),
    leaves unused the states that the data do not need. In that paper `stickiness` is ρ, `diversity` is γ, and
    `concentration` is the sum of the two concentrations of a row of transitions.

    The `params` of `simulate` and `log_likelihood` are "sd" and the matrix "transition", and optionally "mean" and the
    probabilities "start".

    Parameters
    ----------
    max_states : int
        The most states that the model may use. The fit warns if it needs them all.
    coefficient_sd : float, optional
        The prior standard deviation of each state's mean about that of the series, in the units of the data. By default
        it is twice the standard deviation of the series.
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
    >>> import hsmm_stan as hs
    >>> model = hs.HDPHMM(max_states=4)
    >>> truth = {"mean": [0, 6], "sd": [1, 1], "transition": [[0.95, 0.05], [0.05, 0.95]]}
    >>> fit = model.fit(model.simulate(200, truth, seed=1)["y"], seed=1)
    >>> int(fit.state_counts().idxmax())
    2
    """

    _: KW_ONLY
    diversity: priors.Gamma = priors.Gamma(1, 1)

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> HDPFit:
        return HDPFit(self, data, groups, details)
