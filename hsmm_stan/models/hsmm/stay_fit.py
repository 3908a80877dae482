"""What a fit says of stays and covariates, whatever its states emit."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, Covariates, Data, Seed, State
from hsmm_stan.data import Recordings
from hsmm_stan.data.observation_times import times_like
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm import curves, dwell_tables
from hsmm_stan.models.hsmm.averages import Quoted, quoted_scalars
from hsmm_stan.models.hsmm.process import StayProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.results import continuous_time, decoding
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.intervals import with_level

BAND_DRAWS = 400  # Each bound of a 90% band then has 20 draws beyond it.
DEPENDENCE_DRAWS = 300  # These are fewer, because each is evaluated at many rows.


class StayFit(Fit):
    """A fit with a dwell family and switching. It has the methods of every `Fit`, and more for stays and covariates."""

    @cached_property
    @abstractmethod
    def _structure(self) -> Structure:
        """Return the model bound to its data."""

    @cached_property
    @abstractmethod
    def _values(self) -> Array:
        """Return the draws of the structure's slots, with the chains laid end to end."""

    @abstractmethod
    def _process(self, draw: int, data: Recordings) -> StayProcess:
        """Return the model at one draw over some recordings."""

    @cached_property
    def _slope_evidence(self) -> dict[int, tuple[float, float]]:
        """Return the log Bayes factor of each slope that has one, with its error, by slot."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Compiled programs and formulas do not travel between processes; they are rebuilt when needed."""
        rebuilt = ("_structure", "_curvature", "_quoted_scalars", "idata")
        return {name: value for name, value in vars(self).items() if name not in rebuilt}

    @cached_property
    def _quoted_scalars(self) -> list[Quoted]:
        return quoted_scalars(self._structure, lambda count: self._paths_(self._data_, count, None))

    @cached_property
    def _averaged_posterior(self) -> xr.Dataset:
        posterior = self.posterior.copy(deep=True)
        for scalar in self._quoted_scalars:
            if scalar.average is not None:
                draws = scalar.average(self._values).reshape(posterior.sizes["chain"], -1)
                posterior[scalar.variable].loc[scalar.labels] = draws
        return posterior

    def _quoted_(self) -> xr.Dataset:
        return self._averaged_posterior if self._quoted_scalars else self.posterior

    def _conditions(self) -> dict[str, str]:
        return {scalar.name: scalar.condition for scalar in self._quoted_scalars}

    @property
    def thresholds(self) -> dict[State, int | str]:
        """For each state, give the length in steps beyond which a stay has a constant chance of ending, or "exact"."""
        if self._data_.continuous:
            return dict.fromkeys(self.states, "exact")
        return dict(zip(self.states, self._structure.dwells.thresholds or [1], strict=True))

    def coefficients(self, *, level: float = 0.95, bayes_factors: bool = True) -> pd.DataFrame:
        """Summarise the regression coefficients of all the model's formulas.

        Parameters
        ----------
        level : float
            The probability that each interval holds, between 0 and 1.
        bayes_factors : bool
            Whether to test each slope against zero. With many slopes, that can take longer than the fit did.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, state and term, with the posterior "mean", "sd", "lower" and "upper", and whether
            the interval "excludes_zero". Coefficients are on the scale on which their formula acts, such as the log.
            Under a switching formula, the column "move" names each move, such as "0 → 1". Its index is then
            `("switching_coef[1]", 0, term)`, in which "state" is the state that is left.

            "log_bayes_factor" sets the model against the same one with that slope alone held at zero, so a positive
            value favours the slope. "log_bayes_factor_se" is its Monte Carlo error. Both are missing for intercepts,
            for the effects of smooths and groups, and in a fit that has no evidence.

        Raises
        ------
        ModelError
            If the model has no formula.
        """
        tails, slopes = interval_tails(level), dwell_tables.coefficient_draws(self.posterior)
        rows = {key: [draws.mean(), draws.std(), *np.quantile(draws, tails)] for key, (_, draws) in slopes.items()}
        table = dwell_tables.coefficients(rows)
        if bayes_factors:
            by_draws = {self._values[:, slot].tobytes(): test for slot, test in self._slope_evidence.items()}
            tests = [by_draws.get(draws.tobytes(), (np.nan, np.nan)) for _, draws in slopes.values()]
            table[["log_bayes_factor", "log_bayes_factor_se"]] = tests
        return with_level(dwell_tables.with_moves(table), level)

    def stays(self, *, draws: int = 200, seed: Seed = None) -> pd.DataFrame:
        """Count the stays in each state, and set their lengths beside what the model expected.

        Long gaps in the data are left out.

        Parameters
        ----------
        draws : int
            How many sampled sequences of states to average over.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            For each state, the number of "stays" and their "mean_steps". "expected_mean", "expected_min" and
            "expected_max" summarise the lengths in steps that the model expected of those stays as they began.

            In continuous time it has the expected number of "stays", with those that fell between observations, the
            "time" spent in the state from each recording's first row to its last, and their ratio "mean_length".
        """
        if self._data_.continuous:
            return continuous_time.stays(self._draws(self._data_, draws), pd.Index(self.states, name="state"))
        return dwell_tables.stays((self._process(draw, self._data_) for draw in self._chosen(draws)), self._rng(seed))

    def expected_dwell(self, covariates: Covariates = None, *, level: float = 0.9) -> pd.DataFrame:
        """Give the mean length of a stay that begins at each step, given that step's covariates.

        Covariates that act during a stay are taken to remain as they are at that step.

        Parameters
        ----------
        covariates : DataFrame, optional
            Rows of covariates, which are taken as one recording. By default they are those of the fitted steps.
        level : float
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            The "mean", "lower" and "upper" of the mean length, in the units of "dwell_mean", by state and then by row.

        Raises
        ------
        DataError
            If a covariate of the model is missing.
        """
        tails = interval_tails(level)
        table = dwell_tables.expected_dwell(self._structure, covariates, lambda of: self._band(of, "log", tails))
        return with_level(table, level)

    def _band(self, function: Callable[[Array], Array], link: str, tails: tuple[float, float]) -> list[Array]:
        """Return the mean and the bounds of a function of the values."""
        draws = np.array([function(values) for values in self._values[self._chosen(BAND_DRAWS)]])
        mean = draws.mean(axis=0)  # It is infinite for the stays of an absorbing state.
        return [mean, *np.where(np.isinf(mean), mean, np.quantile(np.nan_to_num(draws, nan=np.nan), tails, axis=0))]

    def _tabulated(self, curve: curves.Curve, level: float) -> pd.DataFrame:
        return with_level(curve.table(*self._band(curve.of, curve.link, interval_tails(level))), level)

    def occupancy(self, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """Give the share of time spent in each state in the long run, at given values of the covariates.

        If the dwell or the switching follows the time of day, or another cycle, this is the share at that time of the
        cycle. Where no time is given, it is the average over the cycle.

        Parameters
        ----------
        covariates : dict, optional
            A value or a list of values for each covariate, as in `{"light": [0, 10, 100], "sex": "f"}`. Every
            combination is taken. A covariate that is left out is held at its mean, or at its commonest value if it has
            few, and a term by group that is left out has no effect.
        level : float
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each combination and "state", with the "mean", "lower" and "upper" of the share. `attrs["held"]`
            says where the other covariates were held. A maximum-likelihood fit gives confidence intervals.

        Raises
        ------
        ModelError
            If a covariate does not act on the dwell or the switching, or the model has only one state.
        """
        return self._tabulated(curves.Moving(self._structure, covariates).occupancy(), level)

    def transitions(self, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """Give the probability that a step in one state is followed by a step in each state, itself included.

        Where that depends on how long the stay has lasted, it is the average over all steps in the state. In
        continuous time a step is one unit of time.

        Parameters
        ----------
        covariates : dict, optional
            A value or a list of values for each covariate, as in `{"light": [0, 10, 100], "sex": "f"}`. Every
            combination is taken. A covariate that is left out is held at its mean, or at its commonest value if it has
            few, and a term by group that is left out has no effect.
        level : float
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each combination, "state" and "to_state", with the "mean", "lower" and "upper" of the probability.

        Raises
        ------
        ModelError
            If a covariate does not act on the dwell or the switching, or the model has only one state.
        """
        return self._tabulated(curves.Moving(self._structure, covariates).transitions(), level)

    def rates(self, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """Give how often each move is made for each unit of time spent in the state that it leaves.

        The unit is that of "dwell_mean". Under `dwell.Exponential()` these are the model's transition intensities.

        Parameters
        ----------
        covariates : dict, optional
            A value or a list of values for each covariate, as for `transitions`.
        level : float
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each combination and allowed move from "state" to "to_state", with the "mean", "lower" and "upper"
            of the rate.

        Raises
        ------
        ModelError
            If a covariate does not act on the dwell or the switching, or the model has only one state.
        """
        return self._tabulated(curves.Moving(self._structure, covariates).rates(), level)

    def decode_at(
        self,
        times: Any,
        y: Data | None = None,
        *,
        recording: State | None = None,
        covariates: Covariates = None,
        draws: int = 200,
    ) -> pd.DataFrame:
        """Estimate the state at any times, between the observations or after them, for a model in continuous time.

        Parameters
        ----------
        times : list or pandas.Index
            Times like those of the data's index, from its first on. After its last, the covariates keep their values.
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used, with their labels.
        recording : str or int, optional
            The name or position of the recording to use. It is needed if there are several.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        pandas.DataFrame
            A row for each time, with its likeliest "state" and the probability of each state given all the data.

        Raises
        ------
        DataError
            If a time is not of the data's kind, or comes before the recording's first.
        ModelError
            If the model is not in continuous time.
        """
        if not self._data_.continuous:
            raise ModelError("Only a model with dwell.Exponential() or dwell.Erlang has states between its steps.")
        data = self._recordings_(y, covariates).single(recording)
        asked = times_like(data.times, times, "times")
        shares = continuous_time.probabilities_at(self._draws(data, draws), data.times, asked)
        return decoding.state_table(shares.argmax(axis=1), shares, self.states).set_axis(asked)

    def mean_stays(self, covariates: Mapping[str, Any] | None = None, *, level: float = 0.9) -> pd.DataFrame:
        """Give the mean length of a stay that begins at given values of the covariates.

        Covariates that act during the stay remain as they are, except that the time of day moves on.

        Parameters
        ----------
        covariates : dict, optional
            A value or a list of values for each covariate, as in `{"light": [0, 10, 100], "sex": "f"}`. Every
            combination is taken. A covariate that is left out is held at its mean, or at its commonest value if it has
            few, and a term by group that is left out has no effect.
        level : float
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each combination and "state", with the "mean", "lower" and "upper" of the mean length, in the
            units of "dwell_mean".

        Raises
        ------
        ModelError
            If a covariate does not act on the dwell or the switching, or the model has only one state.
        """
        return self._tabulated(curves.Moving(self._structure, covariates).mean_stays(), level)

    def _span_(self, covariate: str) -> Array:
        return curves.span(self._structure, covariate)

    def _points_a_step_(self, covariate: str) -> int:
        return curves.points_a_step(self._structure, covariate)

    def _partial_dependence_(self, covariate: str) -> tuple[Array, Array]:
        return dwell_tables.partial_dependence(self._structure, self._values[self._chosen(DEPENDENCE_DRAWS)], covariate)
