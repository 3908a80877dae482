"""The fit of an HSMM, by importance sampling, NUTS, the subsampling sampler or by maximum likelihood."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from hsmm_stan._checks import interval_tails, positive
from hsmm_stan._types import Array, Seed
from hsmm_stan.cautions import Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hsmm import curves, dwell_tables, periods, refitting, relabelling, sampling, sensitivity, wald
from hsmm_stan.models.hsmm.anatomy import anatomy, measures
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.order import Traits
from hsmm_stan.models.hsmm.penalised import Likelihood
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.slope_evidence import log_bayes_factors
from hsmm_stan.models.hsmm.stay_fit import StayFit
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.interface import Anatomy, Measure
from hsmm_stan.results.intervals import with_level

PERIOD_DRAWS = 20  # The states' probabilities only weight the search over periods.
USUAL_CONFIDENCE = 0.95  # Other programs print confidence intervals of this level.


class HSMMFit(StayFit):
    """What `HSMM.fit` returns. It has the methods of every `Fit`, and more for stays and covariates.

    Attributes
    ----------
    model : HSMM
        The fitted model, with every default prior and automatic threshold filled in.
    """

    model: Description

    @cached_property
    def _structure(self) -> Structure:
        ordered = self.model.ordered and not self._details.get("ordered_by")
        return Structure(self.model, self._data_, priors=True, ordered=ordered)

    @cached_property
    def _values(self) -> Array:
        return self._structure.encode(self._flat)

    @property
    def _method_(self) -> str:
        return self.method

    @property
    def _ordered_by_(self) -> tuple[str, ...]:
        return self.ordered_by

    def _process(self, draw: int, data: Recordings) -> HSMMProcess:
        return HSMMProcess(self._structure, self._values[draw], data)

    def _measures_(self) -> tuple[Measure, ...]:
        return measures(self._structure, self._data_)

    def _anatomy_(self) -> Anatomy:
        return anatomy(self._structure)

    def _check_new(self, data: Recordings) -> None:
        for channel in self._structure.channels.channels:
            channel.check(data)

    def _prior(self, count: int, rng: np.random.Generator) -> xr.Dataset | None:
        if self._details.get("from_population"):  # Its prior is the population, which the fit does not hold.
            return None
        return self._structure.dataset(self._structure.layout.sample(rng, count)[None])

    def _why_no_leave_one_out(self) -> str | None:
        if self.subsample is not None:
            return "The draws of a fit with subsample= come from no posterior. Use log_score on held-out data."
        return super()._why_no_leave_one_out()

    def _sampled(self) -> tuple[Array, dict[str, Array]]:
        """Return the values (chains, draws, slots) and the sampler's statistics, if they are from this model's
        posterior.
        """
        if self._details.get("from_population"):
            raise ModelError("A subject of a study has no evidence of its own. Use that of the study.")
        if self.subsample is not None:
            raise ModelError(
                "A fit with subsample= has no evidence: each update sees different data, so the draws come from no "
                "posterior and there is nothing to integrate. Use emissions.Gaussian(ar=1) for autocorrelated data."
            )
        values = self._values.reshape(self.posterior.sizes["chain"], -1, len(self._structure.layout))
        return values, {str(name): statistic.to_numpy() for name, statistic in self._groups["sample_stats"].items()}

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        structure, details, (values, stats) = self._structure, self._details, self._sampled()
        if (weighed := details.get("weighed_evidence")) and method in (None, "importance"):
            estimate = Evidence(**weighed | {"problems": (), "notes": tuple(weighed["notes"])})
        else:
            estimate = sampling.bridged(structure, values, stats, method or "warp3", rng)
        if not structure.layout.ordered and len(structure.sortable if structure.ordered else structure.unlabelled) > 1:
            estimate = relabelling.summed(estimate, structure, values, details.get("automatic_thresholds", True), rng)
        for column in details.get("estimated_periods", ()):
            centre, shares = np.median(self._values, axis=0), self._probabilities_(self._data_, PERIOD_DRAWS)
            estimate = periods.integrated(estimate, structure, centre, shares, column)
        unconfirmed = any(caution.kind is Kind.UNCONFIRMED_MODE for caution in self._cautions_)
        return estimate._doubted_(Doubt.UNCONFIRMED_MODE) if unconfirmed else estimate

    @property
    def method(self) -> str:
        """Say how the draws were made: by "importance" sampling, "nuts", "subsampling" or "maximum likelihood"."""
        if self._details.get("kind") == "maximum likelihood":
            return "maximum likelihood"
        if self.subsample is not None:
            return "subsampling"
        return "importance" if "weighed_evidence" in self._details else "nuts"

    @property
    def ordered_by(self) -> tuple[str, ...]:
        """Return the names of the quantities that increase from one unlabelled state to the next.

        Later entries settle ties in earlier ones. It is empty if the states are not ordered.
        """
        if not self.model.ordered or len(self._structure.sortable) < 2:
            return ()
        return tuple(self._details.get("ordered_by") or Traits.of(self._structure, self._values[:1]).names[:1])

    def _heading(self) -> str:
        unusual = self._details.get("ordered_by")
        return super()._heading() + (f"; states ordered by {', then '.join(unusual)}" if unusual else "")

    @property
    def subsample(self) -> float | None:
        """Return the share of the observations that each update of the emissions saw, or None if it saw all of them."""
        return self._details.get("subsample")

    def check_thresholds(self, *, seed: Seed = None, progress: bool | None = None) -> pd.DataFrame:
        """Check that the dwell thresholds are high enough not to distort the mean length of a stay.

        Data are simulated from the exact model at the posterior mean, and are fitted with the same thresholds.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown in a terminal or a notebook.

        Returns
        -------
        pandas.DataFrame
            For each state: its "threshold", the "dwell_mean" that was simulated, and the "refitted" one with its
            "refitted_sd", all in steps. "beyond" is the share of stays that outlast the threshold. "too_low" is true if
            the mean does not come back, or if most stays outlast the threshold. Under a formula both means are those
            of `params`, at the mean of its columns, and serve only to be set against each other.

        Raises
        ------
        ModelError
            If the model has only one state.

        Warns
        -----
        ModelWarning
            If a threshold is too low.
        """
        return refitting.check_thresholds(self._structure, self._values.mean(axis=0), self._rng(seed), progress)

    def sensitivity(self, *, factor: float = 2.0, seed: Seed = None) -> pd.DataFrame:
        """Show how the estimates and the evidence change as each parameter's prior is widened and narrowed.

        Parameters
        ----------
        factor : float
            How many times wider, and narrower, each prior is made. It must exceed 1. The width is on the log scale for
            a positive parameter and on the logit scale for a probability, and the peak stays where it is.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            A row for each prior and factor. It has the "log_evidence_change" with its Monte Carlo error "se", the
            parameter whose mean is "most_moved" with its "shift" in posterior standard deviations, and the "sd_ratio"
            of the one whose standard deviation changes most. The "method" is "weights" if reweighting the draws serves,
            "refit" if the model was fitted again, and "impossible" if the prior rules out the order of the states.
            "reliable" says whether to trust the row. A shift of many standard deviations means that the other prior
            prefers different states altogether.

        Raises
        ------
        ModelError
            If the fit is by maximum likelihood, is subsampled or is one subject of a study, or if no prior can be
            widened.
        """
        if not self._structure.layout.priors:
            raise ModelError("A maximum-likelihood fit has no priors to be sensitive to. Use model.fit.")
        if positive("factor", factor) <= 1:
            raise ModelError(f"factor must be above 1, not {factor!r}.")
        return sensitivity.table(self._structure, *self._sampled(), (factor, 1 / factor), self._rng(seed))

    @cached_property
    def _slope_evidence(self) -> dict[int, tuple[float, float]]:
        if self._details.get("from_population") or self.subsample is not None:
            return {}
        return log_bayes_factors(self._structure, *self._sampled(), self._rng(None))

    def curve(self, parameter: str, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """Give the value of an emission or dwell parameter that has a formula, at given values of the covariates.

        Parameters
        ----------
        parameter : str
            Its name in the summary, without the state, such as "mean", "step_sd" or "dwell_mean".
        covariates : dict, optional
            A value or a list of values for each covariate, as in `{"light": [0, 10, 100], "sex": "f"}`. Every
            combination is taken. A covariate that is left out is held at its mean, or at its commonest value if it has
            few, and a term by group that is left out has no effect.
        level : float
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each combination and "state", with "mean", "lower" and "upper" in the parameter's own units.
            The probabilities of `emissions.Categorical` have a row for each "category" too.

        Raises
        ------
        ModelError
            If the parameter has no formula, or a covariate does not act on it.
        """
        if parameter == "dwell_mean":
            return self.mean_stays(covariates, level=level)
        return self._tabulated(curves.of_parameter(self._structure, parameter, covariates), level)


class MaximumLikelihoodFit(HSMMFit):
    """What `HSMM.fit_ml` returns. It has the methods of a fit of `HSMM.fit`, which use the one estimate, `params`.

    Decodings and forecasts therefore ignore the uncertainty of the parameters. There is no `evidence` or `sensitivity`.
    """

    @cached_property
    def _structure(self) -> Likelihood:
        return Likelihood(self.model, self._data_)

    @property
    def log_likelihood(self) -> float:
        """Return the natural log of the likelihood at its maximum.

        The effects of a smooth or of a term by group are integrated out of it, by Laplace's approximation.
        """
        return float(self._details["log_likelihood"])

    @property
    def parameter_count(self) -> int:
        """Return the number of parameters that were estimated. A shared one counts once, and a fixed one not at all.

        The sd of a smooth or of a term by group counts once, and its effects, which are integrated out, do not.
        """
        return self._structure.parameter_count + len(self._details.get("estimated_periods", ()))

    @property
    def aic(self) -> float:
        """Return Akaike's information criterion. Among fits of the same data, lower is better."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Return the Bayesian information criterion. Among fits of the same data, lower is better.

        The sample size is the number of steps at which anything was observed.
        """
        return float(np.log(self._data_.observed.sum())) * self.parameter_count - 2 * self.log_likelihood

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError("A maximum-likelihood fit has no evidence. Compare its aic or bic, or use model.fit.")

    def _heading(self) -> str:
        return f"{super()._heading()}, log likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"

    @cached_property
    def _curvature(self) -> wald.Curvature:
        return wald.Curvature(self._structure, self._values[0])

    def _band(self, function: Callable[[Array], Array], link: str, tails: tuple[float, float]) -> list[Array]:
        with np.errstate(over="ignore"):  # A bound of a parameter that has run to 0 may be infinite.
            return self._curvature.band(function, link, tails)

    def _wald(self, level: float) -> pd.DataFrame:
        return wald.table(self._structure, self._curvature, interval_tails(level))

    def summary(self, *, level: float | None = None) -> pd.DataFrame:
        """Tabulate the estimates, with standard errors from the curvature of the likelihood (Wald's method).

        Parameters
        ----------
        level : float, optional
            The confidence level of the intervals, between 0 and 1. By default it is 0.95.

        Returns
        -------
        pandas.DataFrame
            For each parameter, its "estimate", standard error ("sd") and confidence interval ("lower", "upper").
            The last three are missing where the curvature does not give them, and "reason" says why. Under a curved
            formula the plain parameter is averaged over the fitted data, and the column "condition" says so.
        """
        level = USUAL_CONFIDENCE if level is None else level
        table = self._wald(level)
        for scalar in self._quoted_scalars:
            if scalar.average is not None:
                table.loc[scalar.name] = pd.Series(self._wald_of_average(scalar.average, scalar.link, level))
        return with_level(self._with_conditions(table), level)

    def _wald_of_average(self, average: Callable[[Array], Array], link: str, level: float) -> dict[str, Any]:
        def at(values: Array) -> Array:
            return average(values[None])

        estimate, lower, upper = np.ravel(self._band(at, link, interval_tails(level)))
        sd = self._band(at, "identity", (ndtr(-1), ndtr(1)))[2].item() - estimate
        reason = wald.UNDETERMINED if np.isnan(lower) else ""
        return {"estimate": estimate, "sd": np.nan if reason else sd, "lower": lower, "upper": upper, "reason": reason}

    def coefficients(self, *, level: float = 0.95, bayes_factors: bool = True) -> pd.DataFrame:
        """Summarise the regression coefficients of all the model's formulas.

        Parameters
        ----------
        level : float
            The confidence level of the intervals, between 0 and 1.
        bayes_factors : bool
            This has no effect, since a fit by maximum likelihood has no Bayes factors.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, state and term, with the estimate ("mean"), its standard error ("sd"), "lower" and
            "upper" bounds, whether the interval "excludes_zero", and the "reason" where those are missing.
            Under a switching formula, the column "move" names each move, such as "0 → 1". Its index is then
            `("switching_coef[1]", 0, term)`, in which "state" is the state that is left.

        Raises
        ------
        ModelError
            If the model has no formula.
        """
        table, slopes = self._wald(level), dwell_tables.coefficient_draws(self.posterior)
        rows = table.loc[[name for name, _ in slopes.values()]]
        numbers = dict(zip(slopes, rows.drop(columns="reason").to_numpy(), strict=True))
        table = dwell_tables.coefficients(numbers).assign(reason=rows["reason"].to_numpy())
        return with_level(dwell_tables.with_moves(table), level)
