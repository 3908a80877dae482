"""A fitted spline model."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hsmm_stan import convergence
from hsmm_stan._checks import interval_tails, numbers, one_of, warn
from hsmm_stan._types import Array, Data, Params
from hsmm_stan.cautions import Caution
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.errors import DataError, DataWarning, ModelError, ModelWarning, SamplingError
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.spline import deviance, mean_spline
from hsmm_stan.models.spline.description import Description, mass_numbers
from hsmm_stan.models.spline.evidence_annealed import annealed
from hsmm_stan.models.spline.evidence_harmonic import harmonic
from hsmm_stan.models.spline.process import SplineEmissions, SplineProcess
from hsmm_stan.models.spline.sampler import chain
from hsmm_stan.models.spline.sampler.output import to_groups, to_statistics, to_vectors
from hsmm_stan.models.spline.sampler.problem import Problem
from hsmm_stan.models.spline.sampler.support import Support
from hsmm_stan.models.spline.sampler.transitions import markov_chain
from hsmm_stan.predictors.regressed import variables_in
from hsmm_stan.recursion import Chain
from hsmm_stan.results.fit import MarkovFit
from hsmm_stan.results.interface import Measure
from hsmm_stan.results.intervals import with_level
from hsmm_stan.results.scores import LogScore

LEAST_DRAWS = 50  # in all, for the evidence
# For the evidence, chains that disagree are doubled in length this often at most, and to no more sweeps than this in
# all. The second is twice a default fit, and chains that still disagree then are most likely in separate modes.
MOST_DOUBLINGS, MOST_SWEEPS = 3, 8000
RETUNING = 60  # sweeps in which a chain that goes on finds its tuning again
AVERAGED = 500  # draws in the mean of a density


class SplineFit(MarkovFit):
    """What `SplineHMM.fit` returns. It has the methods of every `Fit`, and more for the densities and their knots.

    Its `evidence` takes `method="annealed"`, the default, or `method="harmonic"` for the truncated harmonic mean.
    """

    model: Description
    _progress: bool | None = None  # as given to ``fit``; it holds for the evidence too

    @cached_property
    def _support(self) -> Support:
        return Support(**self._details["support"])

    @property
    def bounds(self) -> tuple[float, float]:
        """Return the lowest and highest value that the splines cover, in the units of the data."""
        low, high = self._support.bounds
        return low, high

    @property
    def min_spacing(self) -> float:
        """Return the least distance between knots in the units of the data, as given or as chosen from the data."""
        return self._support.spacing

    @cached_property
    def _flat_splines(self) -> Params:
        return {
            str(name): v.to_numpy().reshape(self._count, *v.shape[2:]) for name, v in self._groups["splines"].items()
        }

    def _with_splines(self, draw: int) -> Params:
        return self._params(draw) | {name: values[draw] for name, values in self._flat_splines.items()}

    def _process(self, draw: int, data: Recordings) -> SplineEmissions:
        return SplineProcess(self._with_splines(draw), self._support, data, self.model.start == "stationary")

    def _mean_chain(self, chosen: Array) -> Chain:
        return markov_chain(self._flat["transition"][chosen].mean(axis=0), self.model.start == "stationary")

    def _problem(self) -> Problem:
        return self._support.problem(self.model, self._data_)

    @property
    def params(self) -> Params:
        """Return the posterior mean of each parameter, in the form that ``log_likelihood`` and ``simulate`` take.

        "knots" and "weight" are those of a fine spline that follows each state's posterior mean density.
        """
        places = {"bounds": np.array(self.bounds), "point_mass_value": np.array(self._support.masses)}
        return super().params | places | {name: values.copy() for name, values in self._mean_spline.items()}

    @cached_property
    def _mean_spline(self) -> Params:
        low, width = self.bounds[0], self._support.width

        def density(places: Array) -> Array:
            return np.mean([each.density(0, low + width * places) for each in processes], axis=0)

        processes, drawn = list(self._processes_(self._data_, AVERAGED)), self._flat_splines["knots"]
        if self.model.knots == "shared":
            knots = mean_spline.common_knots(drawn)
            return {"knots": low + width * knots, "weight": mean_spline.nearest_weights(knots, density)}
        knots = np.array([mean_spline.common_knots(drawn_knots) for drawn_knots in drawn.swapaxes(0, 1)])
        weights = [mean_spline.nearest_weights(state_knots, density)[state] for state, state_knots in enumerate(knots)]
        return {"knots": low + width * knots, "weight": np.array(weights)}

    def dic(self, *, draws: int = 1000) -> pd.Series:
        """Compute the deviance information criterion (DIC), a Bayesian counterpart of the AIC. Lower is better.

        It charges little for a state that is empty, so choose the number of states by the evidence.

        Parameters
        ----------
        draws : int
            How many evenly spaced draws to average over.

        Returns
        -------
        pandas.Series
            The "dic" with its Monte Carlo error "se", and its two terms: the "mean_deviance", and the
            "effective_parameters" by which that exceeds the deviance at the mean densities and transitions.

        Raises
        ------
        ModelError
            If this is the sub-model of a `ConditionalHMM`.

        Warns
        -----
        ModelWarning
            If the chains disagree, or the effective number of parameters is not positive.
        """
        self._require_uncut("DIC")
        mean_chain = self._mean_chain(self._chosen(draws))
        criterion = deviance.information_criterion(self._processes_(self._data_, draws), mean_chain)
        if criterion["effective_parameters"] <= 0 or not self._chains_agree_():
            warn(
                "The DIC is not to be trusted, as the chains disagree or the posterior mean fits worse than a typical "
                "draw. Fit with more draws or fewer states.",
                ModelWarning,
            )
        return criterion

    def _require_uncut(self, wanted: str) -> None:
        if self._details["cut"]:
            raise ModelError(
                f"The sub-model's posterior is averaged over the main model's paths, so it has no {wanted}."
            )

    def _why_no_leave_one_out(self) -> str | None:
        if self._details["cut"]:
            return "The sub-model's posterior is averaged over the main model's paths. Use the main model's fit."
        return None

    def _outside(self, data: Recordings) -> str | None:
        if not (outside := self._support.outside(data.values[:, 0])).any():
            return None
        low, high = self.bounds
        return (
            f"{outside.sum()} value(s), the first at {data.where(int(outside.argmax()))}, lie outside the bounds of "
            f"the fitted densities ({low:g}, {high:g})"
        )

    def _check_new(self, data: Recordings) -> None:
        if complaint := self._outside(data):
            warn(
                f"{complaint}, and count as the nearest fitted value. Fit with wider bounds to avoid that.", DataWarning
            )

    def log_score(self, held_out: Data, **options: Any) -> LogScore:  # type: ignore[override]
        """Score how well the fit predicts data that it has not seen, as minus their log density. Lower is better.

        Parameters
        ----------
        held_out : array or Series, or a list or dict of them
            The unseen data, prepared as the fitted ones were.
        **options
            `kind`, `recording` and `draws`, as for `Fit.log_score`.

        Returns
        -------
        LogScore
            A float in natural-log units, with its Monte Carlo error as `se`.

        Raises
        ------
        DataError
            If a value lies outside the fit's `bounds`, which would make the score infinite.
        """
        if complaint := self._outside(as_recordings(held_out, like=self._data_, beside=variables_in(self.model))):
            raise DataError(f"{complaint}, so the score is infinite. Fit with bounds that hold the held-out data too.")
        return super().log_score(held_out, **options)

    def densities(self, grid: ArrayLike | None = None, *, level: float = 0.95, draws: int = AVERAGED) -> pd.DataFrame:
        """Give the estimated density of the values in each state.

        A state's density integrates to one less the probability of its point masses.

        Parameters
        ----------
        grid : array, optional
            The values at which to evaluate it, in the units of the data. By default 401 of them span the bounds.
        level : float
            The probability that the interval at each value holds, between 0 and 1.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        pandas.DataFrame
            The posterior mean "density", with "lower" and "upper" bounds, indexed by "state" and "value".

        Raises
        ------
        ModelError
            If the grid holds anything but finite numbers.
        """
        tails = interval_tails(level)
        grid = np.linspace(*self.bounds, 401) if grid is None else np.ravel(numbers("grid", grid))
        if not np.isfinite(grid).all():
            raise ModelError("grid must hold finite numbers.")
        curves = np.array([self._process(draw, self._data_).density(0, grid).T.ravel() for draw in self._chosen(draws)])
        lower, upper = np.quantile(curves, tails, axis=0)
        index = pd.MultiIndex.from_product([self.states, grid], names=["state", "value"])
        return with_level(pd.DataFrame({"density": curves.mean(axis=0), "lower": lower, "upper": upper}, index), level)

    def knot_counts(self) -> pd.DataFrame:
        """Give the posterior probability of each number of knots within the bounds.

        Returns
        -------
        pandas.DataFrame
            Indexed by the number of "knots", with one column, "shared", or one for each state.
        """
        counts = self._flat["knot_count"].reshape(self._count, -1)
        index = pd.RangeIndex(counts.min(), counts.max() + 1, name="knots")
        shares = (counts[:, None] == index.to_numpy()[:, None]).mean(axis=0)
        return pd.DataFrame(shares, index, ["shared"] if self.model.knots == "shared" else list(self.states))

    def knots(self) -> xr.DataArray:
        """Give the places of the knots in every draw.

        Returns
        -------
        xarray.DataArray
            The knots within the bounds, in the units of the data. Draws with fewer knots are padded with NaN.
        """
        return self.bounds[0] + self._support.width * self._groups["splines"]["knots"]

    def _measures_(self) -> tuple[Measure, ...]:
        y = self._data_.values[:, 0]
        return (Measure(masses=tuple(np.unique(y[mass_numbers(y, self._support.masses) >= 0]).tolist())),)

    def _stay_problems(self) -> list[Caution]:
        return []

    def _watched(self) -> xr.Dataset:
        return self.posterior.drop_vars(["knot_count", "concentration", "dwell_mean"], errors="ignore")

    def _doubled(self, problem: Problem, apart: int, seed: int) -> Self:
        """Run each chain for as long again, and keep as many draws as now, which are ``apart`` sweeps apart."""
        vectors = to_vectors(problem, self._groups)
        draws = vectors.shape[1]
        later = chain.sample(
            problem, list(vectors[:, -1]), draws=apart * draws, warmup=RETUNING, seed=seed, progress=self._progress
        )
        vectors, statistics = (
            np.concatenate([old, new[:, apart - 1 :: apart]], axis=1)[:, 1::2].copy()
            for old, new in zip((vectors, to_statistics(self._groups)), later, strict=True)
        )
        groups = to_groups(problem, self._support, vectors, statistics, self.model._names)
        fit = type(self)(self.model, self._data_, groups, self._details)
        fit._progress = self._progress
        return fit

    def _with_chains_that_agree(self, problem: Problem, rng: np.random.Generator) -> tuple[Self, bool]:
        """Return this fit or a copy with longer chains, and whether its chains agree.

        A spare state takes tens of sweeps to drift from one role to another, so short chains each see only some.
        """
        fit, apart = self, 1
        while not (agree := convergence.chains_agree(fit._watched())):
            if apart == 2**MOST_DOUBLINGS or 2 * apart * self._count > MOST_SWEEPS:
                break
            fit, apart = fit._doubled(problem, apart, int(rng.integers(2**31))), 2 * apart
        return fit, agree

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        self._require_uncut("evidence")
        one_of("method", "annealed" if method is None else method, ("annealed", "harmonic"))
        if self._count < LEAST_DRAWS:
            raise SamplingError(f"{self._count} draws are too few to give the evidence. Fit again with more draws.")
        problem = self._problem()
        fit, agree = self._with_chains_that_agree(problem, rng)
        vectors = to_vectors(problem, fit._groups)
        if method == "harmonic":
            evidence = harmonic(problem, vectors, rng)
        else:
            step = float(self._groups["sample_stats"]["step_size"].median())
            evidence = annealed(problem, vectors, step, rng, self._progress, persist=agree)
        if not agree:
            evidence = evidence._doubted_(Doubt.CHAINS_DISAGREE)
        # The sampler's values are scaled to [0, 1].
        continuous = np.count_nonzero((problem.row > 0) & (problem.row <= problem.distinct))
        return replace(evidence, log_evidence=evidence.log_evidence - continuous * float(np.log(self._support.width)))
