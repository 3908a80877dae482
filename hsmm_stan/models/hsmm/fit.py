"""The fit of an HSMM, by NUTS, by the subsampling sampler or by maximum likelihood."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._checks import interval_tails, positive
from hsmm_stan._types import Array, Covariates, Seed, State
from hsmm_stan.cautions import Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hsmm import curves, dwell_tables, periods, refitting, relabelling, sampling, sensitivity, wald
from hsmm_stan.models.hsmm.anatomy import anatomy, measures
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.order import Traits
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Anatomy, Measure


class HSMMFit(Fit):
    """What ``HSMM.fit`` returns. Its ``model`` has every default prior and automatic threshold filled in."""

    model: Description

    @cached_property
    def _structure(self) -> Structure:
        ordered = self.model.ordered and not self._details.get("ordered_by")
        return Structure(self.model, self._data_, priors=True, ordered=ordered)

    @cached_property
    def _values(self) -> Array:
        return self._structure.encode(self._flat)

    def __getstate__(self) -> dict[str, Any]:
        """Compiled programs and formulas do not travel between processes; they are rebuilt when needed."""
        return {name: value for name, value in vars(self).items() if name not in ("_structure", "_curvature", "idata")}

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
        """The values (chains, draws, slots) and the sampler's statistics, if they are from this model's posterior."""
        if self._details.get("from_population"):
            raise ModelError("A subject of a study has no evidence of its own. Use that of the study.")
        if self.subsample is not None:
            raise ModelError(
                "A fit with subsample= has no evidence: each update sees different data, so the draws come from no "
                "posterior and there is nothing to integrate. Use emissions.Gaussian(ar=1) for autocorrelated data."
            )
        values = self._values.reshape(self.posterior.sizes["chain"], -1, len(self._structure.layout))
        return values, {str(name): own.to_numpy() for name, own in self._groups["sample_stats"].items()}

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        structure, details, (values, stats) = self._structure, self._details, self._sampled()
        estimate = sampling.bridged(structure, values, stats, method or "warp3", rng)
        if not structure.layout.ordered and len(structure.sortable if structure.ordered else structure.unlabelled) > 1:
            estimate = relabelling.summed(estimate, structure, values, details.get("automatic_thresholds", True), rng)
        for column in details.get("estimated_periods", ()):
            centre, shares = np.median(self._values, axis=0), self._probabilities_(self._data_, 20)
            estimate = periods.integrated(estimate, structure, centre, shares, column)
        unconfirmed = any(caution.kind is Kind.UNCONFIRMED_MODE for caution in self._cautions_)
        return estimate._doubted(Doubt.UNCONFIRMED_MODE) if unconfirmed else estimate

    @property
    def ordered_by(self) -> tuple[str, ...]:
        """What the states that no label names are in increasing order of. Later entries settle ties in earlier ones."""
        if not self.model.ordered or len(self._structure.sortable) < 2:
            return ()
        return tuple(self._details.get("ordered_by") or Traits.of(self._structure, self._values[:1]).names[:1])

    def _heading(self) -> str:
        unusual = self._details.get("ordered_by")
        return super()._heading() + (f"; states ordered by {', then '.join(unusual)}" if unusual else "")

    @property
    def thresholds(self) -> dict[State, int | str]:
        """The age at which each state's geometric tail begins, or "exact"."""
        return dict(zip(self.states, self._structure.dwells.thresholds or [1], strict=True))

    @property
    def subsample(self) -> float | None:
        """The share of the observations that each update of the emissions saw, if not all."""
        return self._details.get("subsample")

    def check_thresholds(self, *, seed: Seed = None, progress: bool | None = None) -> pd.DataFrame:
        """Simulate from the exact model at the posterior mean, fit that with the same thresholds, and compare.

        "too_low" marks a state whose mean dwell does not come back, and a warning names it.
        """
        return refitting.check_thresholds(self._structure, self._values.mean(axis=0), self._rng(seed), progress)

    def sensitivity(self, *, factor: float = 2.0, seed: Seed = None) -> pd.DataFrame:
        """How the posterior and the log evidence move as each parameter's priors are widened and narrowed.

        Parameters
        ----------
        factor : float
            How many times wider, and narrower, a prior is made on its link scale. Its peak stays where it is.
        seed : int, optional
            For any refits. By default it is the fit's own.

        Returns
        -------
        pandas.DataFrame
            By prior and factor: the "log_evidence_change" with its "se", the parameter whose mean is "most_moved" with
            its "shift" in posterior sds, and the "sd_ratio" of the one whose sd changes most. The "method" is
            "weights" if reweighting the draws serves, and else "refit".
        """
        if not self._structure.layout.priors:
            raise ModelError("A maximum-likelihood fit has no priors to be sensitive to. Use model.fit.")
        if positive("factor", factor) <= 1:
            raise ModelError(f"factor must be above 1, not {factor!r}.")
        return sensitivity.table(self._structure, *self._sampled(), (factor, 1 / factor), self._rng(seed))

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """Every regression coefficient with its mean, sd and interval, and whether that "excludes_zero"."""
        tails, found = interval_tails(level), dwell_tables.coefficient_draws(self.posterior)
        return dwell_tables.coefficients(
            {key: [d.mean(), d.std(), *np.quantile(d, tails)] for key, (_, d) in found.items()}
        )

    def stays(self, *, draws: int = 200, seed: Seed = None) -> pd.DataFrame:
        """For each state, averaged over sampled paths: the number of "stays", their "mean_steps", and the mean, least
        and greatest of the dwell that the model expected of them as they began. Long gaps are left out."""
        return dwell_tables.stays((self._process(draw, self._data_) for draw in self._chosen(draws)), self._rng(seed))

    def expected_dwell(self, covariates: Covariates = None, *, level: float = 0.9) -> pd.DataFrame:
        """The "mean", "lower" and "upper" of each state's mean dwell in steps, for a stay that begins at each row of
        ``covariates`` (taken as one recording), or at each fitted step. Where covariates act during a
        stay, it is for ones that stay as they are in that row."""
        tails = interval_tails(level)
        return dwell_tables.expected_dwell(self._structure, covariates, lambda of: self._band(of, "log", tails))

    def _band(self, function: Callable[[Array], Array], link: str, tails: tuple[float, float]) -> list[Array]:
        """The mean and the bounds of a function of the values."""
        draws = np.array([function(values) for values in self._values[self._chosen(400)]])
        return [draws.mean(axis=0), *np.quantile(draws, tails, axis=0)]

    def _tabulated(self, curve: curves.Curve, level: float) -> pd.DataFrame:
        return curve.table(*self._band(curve.of, curve.link, interval_tails(level)))

    def occupancy(self, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The share of time in each state in the long run, at given values of the covariates.

        If dwell or switching follows the time of day, or another cycle, this is the periodically stationary share at
        that time. Where no time is given, it is the average over the cycle.

        Parameters
        ----------
        covariates : dict, optional
            A value or a list of values for each covariate, as in ``{"dist_water": grid, "sex": "f"}``. Every
            combination is taken. One that is left out is held at its mean, or at its commonest value if it has few.
            A term by group that is left out has no effect.
        level : float
            The share of the posterior within the band. For a maximum-likelihood fit, the band comes from the curvature.

        Returns
        -------
        pandas.DataFrame
            A row for each combination and "state", with "mean", "lower" and "upper". ``attrs["held"]`` says where the
            other covariates were held.
        """
        return self._tabulated(curves.Moving(self._structure, covariates).occupancy(), level)

    def transitions(self, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The probability that a step in each "state" is followed by one in each "to_state", staying included.

        Where that depends on how long the stay has lasted, it is the average over all steps in the state.

        Parameters
        ----------
        covariates, level
            As for ``occupancy``, whose table this one is like.
        """
        return self._tabulated(curves.Moving(self._structure, covariates).transitions(), level)

    def mean_stays(self, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """The mean number of steps in a stay that begins at given values of the covariates.

        If covariates act during the stay, they stay as they are, except that the time of day moves on.

        Parameters
        ----------
        covariates, level
            As for ``occupancy``, whose table this one is like.
        """
        return self._tabulated(curves.Moving(self._structure, covariates).mean_stays(), level)

    def curve(self, parameter: str, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """A parameter of the emission or the dwell that has a formula, at given values of the covariates.

        Parameters
        ----------
        parameter : str
            As the summary names it, such as "mean" or "step_sd".
        covariates, level
            As for ``occupancy``, whose table this one is like.
        """
        if parameter == "dwell_mean":
            return self.mean_stays(covariates, level=level)
        return self._tabulated(curves.of_parameter(self._structure, parameter, covariates), level)

    def _span_(self, covariate: str) -> Array:
        return curves.span(self._structure, covariate)

    def _partial_dependence_(self, covariate: str) -> tuple[Array, Array]:
        return dwell_tables.partial_dependence(self._structure, self._values[self._chosen(300)], covariate)


class MaximumLikelihoodFit(HSMMFit):
    """What ``HSMM.fit_ml`` returns. Every method plugs in the one estimate, ``params``."""

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.model, self._data_, priors=False, ordered=False)

    @property
    def log_likelihood(self) -> float:
        return float(self._details["log_likelihood"])

    @property
    def parameter_count(self) -> int:
        return len(self._structure.layout.free) + len(self._details.get("estimated_periods", ()))

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The sample size is the number of steps at which anything was observed."""
        return float(np.log(self._data_.observed.sum())) * self.parameter_count - 2 * self.log_likelihood

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError("A maximum-likelihood fit has no evidence. Compare its aic or bic, or use model.fit.")

    def _heading(self) -> str:
        return f"{super()._heading()}, log likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"

    @cached_property
    def _curvature(self) -> wald.Curvature:
        return wald.Curvature(self._structure, self._values[0])

    def _band(self, function: Callable[[Array], Array], link: str, tails: tuple[float, float]) -> list[Array]:
        return self._curvature.band(function, link, tails)

    def _wald(self, level: float) -> pd.DataFrame:
        return wald.table(self._structure, self._curvature, interval_tails(level))

    def summary(self) -> pd.DataFrame:
        """The "estimate" of each parameter, with its Wald standard error ("sd") and 95% interval ("lower", "upper").

        Those are missing where the curvature of the likelihood does not give them, and "reason" says why.
        """
        return self._wald(0.95)

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """Every regression coefficient with its estimate ("mean"), Wald standard error ("sd") and interval, whether
        that "excludes_zero", and the "reason" where they are missing."""
        table, found = self._wald(level), dwell_tables.coefficient_draws(self.posterior)
        rows = table.loc[[name for name, _ in found.values()]]
        numbers = dict(zip(found, rows.drop(columns="reason").to_numpy(), strict=True))
        return dwell_tables.coefficients(numbers).assign(reason=rows["reason"].to_numpy())
