"""The hidden Markov model with free-knot spline emissions."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hsmm_stan import convergence, priors, recursion
from hsmm_stan._checks import generator, run_sizes, settled_seed
from hsmm_stan._types import Array, Covariates, Data, Labels, Seed
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.dwell import Geometric
from hsmm_stan.models.hsmm.process import StayProcess
from hsmm_stan.models.hsmm.simulation import blank_recording, draw_path
from hsmm_stan.models.spline import given
from hsmm_stan.models.spline.description import LEAST_KNOTS, Description, mass_numbers
from hsmm_stan.models.spline.fit import SplineFit
from hsmm_stan.models.spline.sampler import chain, output, start
from hsmm_stan.models.spline.sampler.cursor import PROGRAM
from hsmm_stan.models.spline.sampler.support import choose_support
from hsmm_stan.models.spline.sampler.transitions import with_dwell_prior
from hsmm_stan.models.spline.stay_fit import SplineStayFit, with_stays
from hsmm_stan.results.decoding import named
from hsmm_stan.results.interface import Details, Groups
from hsmm_stan.results.states import empty_states

GOOD_R_HAT, GOOD_KNOTS_R_HAT = 1.05, 1.3
REPEATED_SHARE = 0.05
FEWEST_REPEATS, STANDS_OUT = 10, 5  # Rounding repeats every value, so a spike must also be this many times the median.
AT_LIMIT = 0.2  # If this share of draws has the most knots allowed, the limit shapes the densities.


@dataclass(frozen=True, repr=False, eq=False)
class SplineHMM(Description[SplineFit]):
    """A hidden Markov model in which the distribution of each state's values may have any smooth shape.

    Each state's density is a weighted sum of cubic B-splines, which are overlapping bumps between points called knots.
    The number and the places of the knots are estimated too. The model takes one measured variable. By default a
    stay is equally likely to end at every step, but the dwell and the switching may be any that an `HSMM` takes.

    Parameters
    ----------
    states : int or list
        The number of states, or their names in order of increasing mean. Priors that differ by state follow that order.
    knots : {"shared", "per_state"}
        Whether all states use the same knots, or each has its own, which suits five states or more.
    point_masses : list of float or "frequent"
        Exact values that have a probability of their own, such as `[0]`. "frequent" takes them from the data.
    bounds : (float, float), optional
        The lowest and highest possible value. By default they are the range of the data and a tenth more each way.
    min_spacing : float, optional
        The least distance between knots, in the units of the data. By default it is the resolution of the data.
    max_knots : int
        The most knots within the bounds. Under the prior, every number from 2 to this is equally likely.
    min_concentration : float
        The least concentration of the Dirichlet prior on the weights, from 0.01 to 100. A lower one lets more weights
        be near zero.
    dwell : dwell family, or a list or dict with one for each state
        The distribution of a stay's length, such as `dwell.NegativeBinomial()`, which may have a formula. A
        `dwell.Prior`, or a prior on the mean length less one in steps, stands for geometric dwell with that prior.
    switching : priors.Dirichlet or switching.Logit
        The prior on which state follows when a stay ends, or a formula for it.
    start : {"stationary", "uniform"}
        Whether a recording's first state follows the long-run shares of the states, or is equally likely to be any.

    Raises
    ------
    ModelError
        If an argument is not valid.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
    >>> fit = hs.SplineHMM(["rest", "active"]).fit(y, seed=1)
    >>> list(fit.densities().columns)
    ['density', 'lower', 'upper']
    """

    @property
    def _programs_(self) -> tuple[str, ...]:
        return (PROGRAM,) if self._markov else (PROGRAM, "hsmm")

    def _recordings_(
        self, y: Data, covariates: Covariates = None, labels: Labels = None, subject: str | None = None
    ) -> Recordings:
        return self._stays_model._recordings_(y, covariates, labels, subject)

    def _with_zero_inflation_(self) -> Self:
        return self._replace(point_masses=self.point_masses or [0])

    def fit(
        self,
        y: Data,
        *,
        covariates: Covariates = None,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 300,
        seed: Seed = None,
        progress: bool | None = None,
        subject: str | None = None,
    ) -> SplineFit:
        """Estimate the model from data, by drawing from the posterior distribution of its parameters and knots.

        Parameters
        ----------
        y : array or Series, or a list or dict of them
            One measured variable, with a value for each time step and NaN where it is missing. A list or dict holds
            several recordings, which share all parameters.
        covariates : DataFrame, or a list or dict of them, optional
            The variables that the formulas name, with the same rows as `y`.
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
            A fit that also has `densities`, `knots`, `knot_counts`, `transitions` and `dic`. With a dwell family or a
            formula it has the methods for stays and covariates too, such as `coefficients` and `occupancy`.

        Raises
        ------
        DataError
            If the data cannot be used with this model. The message says where and why.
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
        data = one_channel(self._recordings_(y, covariates, subject=subject))
        return self._fit(data, run_sizes(chains, draws, warmup), settled_seed(seed), progress)

    def log_likelihood(
        self, y: Data, params: Mapping[str, Any], *, covariates: Covariates = None, subject: str | None = None
    ) -> float:
        """The log density of data at given parameters, with the states summed out.

        Parameters
        ----------
        y : array, Series, or list or dict of them
            As for `fit`. A value outside the bounds is refused.
        params : dict
            A fit's `params`, or: "transition", state by state; "knots", the interior ones in the data's units;
            "weight", for each state those of its knots + 4 B-splines, which sum to 1; and with point masses
            "point_mass", state by value in increasing order. The knots are one list, or one for each state. If the
            model leaves them to the data, "bounds" and "point_mass_value" are needed too. With a dwell family or a
            formula, their parameters and "switching" replace "transition", as for an `HSMM`.
        covariates : DataFrame, or a list or dict of them, optional
            The variables that the formulas name, with the same rows as `y`.
        subject : str, optional
            The column that tells the subjects of a long table apart.

        Returns
        -------
        float
            Minus infinity if the parameters cannot produce the data.

        Raises
        ------
        DataError
            If the data have several columns, or a value outside the bounds.
        ModelError
            If a parameter is missing, has the wrong shape or is outside its range.
        """
        data = self._recordings_(y, covariates, subject=subject).one_channel("A spline model")
        support = given.support_of(self, params)
        support.require_inside(data, "The splines have no density there.")
        process = given.process_at(self, params, support, data)
        return recursion.log_likelihood(process.chain, process.log_densities(), data.lengths)

    def simulate(
        self, length: int | pd.Index, params: Mapping[str, Any], *, seed: Seed = None, covariates: Covariates = None
    ) -> pd.DataFrame:
        """Draw a recording at given parameters.

        Parameters
        ----------
        length : int or pandas.Index
            The number of steps, or their index.
        params : dict
            As for `log_likelihood`.
        seed : int, optional
            The same seed gives the same recording.
        covariates : DataFrame, optional
            The variables that the formulas name, with a row for each step.

        Returns
        -------
        pandas.DataFrame
            The value "y" and the "state" at each step.

        Raises
        ------
        ModelError
            If a parameter is missing, has the wrong shape or is outside its range.
        """
        rng, data = generator(seed), blank_recording(length, ["y"], covariates)
        process = given.process_at(self, params, given.support_of(self, params), data)
        if isinstance(process, StayProcess):
            path = draw_path(process, rng)
        else:
            path = recursion.sample_paths(process.chain, process.log_densities(), data.lengths, rng=rng)[0]
        return data.frame(process.emit(path, rng), ["y"]).assign(state=named(path, self._names)[data.given])

    def _fit(
        self,
        data: Recordings,
        counts: dict[str, int],
        seed: int,
        progress: bool | None,
        visible: Array | None = None,
        block: Array | None = None,
    ) -> SplineFit:
        """With ``visible`` and ``block`` (see ``chain.sample``), the posterior is averaged over which steps count."""
        model, usual = with_dwell_prior(self, data) if self._markov else self, data
        if visible is not None:
            share = visible.mean(axis=(0, 1))[block]
            data, usual = only(data, share > 0), only(data, share >= 0.5)
        support = choose_support(self, data)
        problem, rng = support.problem(model, data), np.random.default_rng([seed, 2])
        histograms = start.best_histograms(problem.only(~np.isnan(usual.values[:, 0])), rng)
        if not self._markov:
            problem = with_stays(problem, self, data, histograms, rng)
        vectors, statistics = chain.sample(
            problem,
            [histograms] * counts["chains"],
            draws=counts["draws"],
            warmup=counts["warmup"],
            seed=seed,
            progress=progress,
            visible=visible,
            block=block,
        )
        if stays := problem.stays:
            model, usual = self._replace(dwell=stays.model.dwell, switching=stays.model.switching), stays.data
        else:
            usual = replace(usual, covariates=None)
        groups = output.to_groups(problem, support, vectors, statistics, self._names)
        details = {"seed": seed, "support": asdict(support), "cut": visible is not None}
        fit = (SplineStayFit if stays else SplineFit)(model, usual, groups, details)
        fit._progress = progress
        subject = "" if visible is None else "In the sub-model: "
        cautions = _convergence_problems(fit) + _model_problems(fit) + fit._stay_problems()
        fit._warn(replace(caution, text=subject + caution.text) for caution in cautions)
        return fit

    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> SplineFit:
        if not self._markov:
            return SplineStayFit(self, data, groups, details)
        return SplineFit(self._as_stored(), data, groups, details)

    def _as_stored(self) -> "SplineHMM":
        """A fit stores its dwell prior. One without it had Dirichlet(1, ..., 1) rows and a uniform first state."""
        if self.dwell != Geometric():
            return self
        return self._replace(dwell=priors.BetaPrime(1, max(len(self._names) - 1, 1)), start="uniform")


def one_channel(y: Data, subject: str | None = None) -> Recordings:
    data = as_recordings(y, subject=subject).one_channel("A spline model")
    data.require_variation()
    return data


def only(data: Recordings, visible: Array) -> Recordings:
    """Return the data with all other steps missing."""
    return replace(data, values=np.where(visible[:, None], data.values, np.nan))


def _convergence_problems(fit: SplineFit) -> list[Caution]:
    cautions = convergence.problems(fit._watched(), good_r_hat=GOOD_R_HAT)
    worst = max(
        (convergence.r_hat(draws) for _, draws in convergence.scalars(fit.posterior[["knot_count"]])), default=1
    )
    if worst > GOOD_KNOTS_R_HAT:
        wording = (
            "The chains have settled on different knots (R-hat is {r_hat:.2f} for their number), so knot counts and "
            "fine detail of the densities are uncertain. Fit with a longer warmup and more draws, or raise min_spacing."
        )
        cautions.append(Kind.KNOTS_DISAGREE.caution(wording, r_hat=worst))
    return cautions


def _model_problems(fit: SplineFit) -> list[Caution]:
    y, support = fit._data_.values[:, 0], fit._support
    seen = ~np.isnan(y)
    cautions = empty_states(fit._probabilities_(fit._data_, 20)[seen], fit.states)
    values, times = np.unique(y[seen & (mass_numbers(y, support.masses) < 0)], return_counts=True)
    if times.size and times.max() >= max(REPEATED_SHARE * seen.sum(), FEWEST_REPEATS, STANDS_OUT * np.median(times)):
        wording = (
            "{share:.0%} of the values are exactly {value:g}, which a density can only imitate with a spike. Add it to "
            "point_masses, or use point_masses='frequent'."
        )
        cautions.append(
            Kind.REPEATED_VALUE.caution(wording, share=times.max() / seen.sum(), value=values[times.argmax()])
        )
    share = (fit._flat["knot_count"] == support.most_knots).mean(axis=0).max()
    if share > AT_LIMIT and support.most_knots > LEAST_KNOTS:
        wording = (
            "The largest number of knots, {limit}, has probability {share:.2f}. If the data are rounded, raise "
            "min_spacing or add point masses; otherwise raise max_knots or lower min_spacing."
        )
        cautions.append(Kind.AT_LIMIT.caution(wording, limit=support.most_knots, share=share))
    return cautions
