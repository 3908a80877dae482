"""The methods that every fit has."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._checks import MOST_STEPS, generator, interval_tails, one_of, whole_number
from hsmm_stan._types import Array, Covariates, Data, Labels, Length, Seed, State
from hsmm_stan.data import Recordings, as_recordings, in_steps
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.predictors.regressed import variables_in
from hsmm_stan.results import classification, decoding, forecasts, scores
from hsmm_stan.results.draws import Posterior
from hsmm_stan.results.interface import Fitted
from hsmm_stan.results.process import Process
from hsmm_stan.results.residuals import pseudo_residuals
from hsmm_stan.results.states import dwell_pmfs, long_stay

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Posterior, Fitted):
    """A fitted model. Results are averaged over ``draws`` evenly spaced posterior draws.

    Methods that take ``y`` work on the fitted data by default, or on new recordings with their ``covariates``.
    """

    @abstractmethod
    def _process(self, draw: int, data: Recordings) -> Process:
        """The model at one draw (chains laid end to end) over some recordings."""

    def _check_new(self, data: Recordings) -> None:
        """Raise a DataError if the model cannot have produced these values."""

    def _recordings_(self, y: Data | None = None, covariates: Covariates = None, labels: Labels = None) -> Recordings:
        if y is None:
            if covariates is not None or labels is not None:
                raise DataError("covariates and labels describe new data: pass that as y too.")
            return self._data_
        data = as_recordings(y, covariates=covariates, labels=labels, like=self._data_, beside=variables_in(self.model))
        self._check_new(data)
        return data

    def _steps_(self, y: Data | None = None) -> Recordings:
        return self._recordings_(y)

    @property
    def _main_(self) -> "Fit":
        return self

    def _chosen(self, draws: int) -> Array:
        return evenly_chosen(draws, self._count)

    def _processes_(self, data: Recordings, draws: int) -> Iterator[Process]:
        return (self._process(draw, data) for draw in self._chosen(draws))

    def _predicting(self, chosen: Array) -> Iterator[Process] | None:
        return (self._process(draw, self._data_) for draw in chosen)

    def _why_no_leave_one_out(self) -> str | None:
        if not self._process(0, self._data_).autoregressive:
            return None
        return (
            "In an autoregression each value also enters the densities of later ones, so leaving it out cannot be "
            "worked out from this fit. Use compare(fits, by='prediction'), or log_score on held-out data."
        )

    def _draws(self, data: Recordings, draws: int) -> decoding.Draws:
        labels = data.label_numbers(self.states)
        for process in self._processes_(data, draws):
            yield process, recursion.with_labels(process.log_densities(), labels)

    def _rng(self, seed: Seed) -> np.random.Generator:
        return generator(self.seed if seed is None else seed)

    def _probabilities_(self, data: Recordings, draws: int = 200) -> Array:
        return decoding.probabilities(self._draws(data, draws))

    def _best_path(self, data: Recordings, draws: int = 200) -> Array:
        return decoding.most_likely_path(partial(self._draws, data), len(self._chosen(draws)))

    def _paths_(self, data: Recordings, count: int, seed: Seed) -> Array:
        available = len(self._chosen(whole_number("count", count)))
        return decoding.sampled_paths(self._draws(data, count), count, available, self._rng(seed))

    def decode(
        self,
        y: Data | None = None,
        *,
        method: str = "smoothed",
        covariates: Covariates = None,
        labels: Labels = None,
        draws: int = 200,
    ) -> pd.DataFrame:
        """The "state" at each step, and a column of probabilities named after each state.

        With "smoothed" the state is the likeliest given all the data, and with "filtered" given the data so far.
        With "viterbi" it follows the most likely sequence of stays, and the probabilities are smoothed.
        """
        one_of("method", method, ("smoothed", "filtered", "viterbi"))
        data = self._recordings_(y, covariates, labels)
        if method == "filtered":
            shares = decoding.probabilities(self._draws(data, draws), recursion.filtered)
        else:
            shares = self._probabilities_(data, draws)
        path = self._best_path(data, draws) if method == "viterbi" else shares.argmax(axis=1)
        return data.frame(decoding.state_table(path, shares, self.states))

    def sample_paths(
        self, y: Data | None = None, *, count: int = 100, covariates: Covariates = None, seed: Seed = None
    ) -> pd.DataFrame:
        """Draws of the whole sequence of states, one a column."""
        data = self._recordings_(y, covariates)
        return data.frame(decoding.named(self._paths_(data, count, seed), self.states).T)

    def bouts(self, y: Data | None = None, *, covariates: Covariates = None, draws: int = 200) -> pd.DataFrame:
        """The stays of the most likely path: state, start, end, duration, steps, and whether it is "censored".

        A stay is censored if an end of the recording or a long gap cuts it short. Long gaps have no stays.
        """
        data = self._recordings_(y, covariates)
        return decoding.bouts(self._best_path(data, draws), data, self.states)

    def _with_future(
        self, y: Data, covariates: Covariates, recording: State | None, horizon: Length, future: Covariates
    ) -> Recordings:
        past = self._recordings_(y, covariates).single(recording)
        steps = whole_number("horizon", round(in_steps("horizon", horizon, past.step)), most=MOST_STEPS)
        if future is None and self._data_.covariates is not None:
            raise DataError("This model has covariates: give their coming values as future_covariates, a row a step.")
        return past.extended(steps, None if future is None else pd.DataFrame(future))

    def forecast(
        self,
        horizon: int | str,
        y: Data | None = None,
        *,
        level: float = 0.9,
        recording: State | None = None,
        covariates: Covariates = None,
        future_covariates: Covariates = None,
        draws: int = 200,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """For each of the next ``horizon`` steps (or "4h"): the mean, median, lower and upper bounds of the
        observation, the likeliest state, and each state's probability."""
        tails = interval_tails(level)
        data = self._with_future(y, covariates, recording, horizon, future_covariates)
        past = len(data) - round(in_steps("horizon", horizon, data.step))
        shares, observations = forecasts.states_and_observations(
            self._draws(data, draws), len(self._chosen(draws)), past, self._rng(seed)
        )
        parts = [
            forecasts.observation_table(observations, data.channels, tails),
            decoding.state_table(shares.argmax(axis=1), shares, self.states),
        ]
        return pd.concat(parts, axis=1).set_axis(data.index[past:])

    def time_left(
        self, y: Data | None = None, *, recording: State | None = None, covariates: Covariates = None, draws: int = 100
    ) -> pd.DataFrame:
        """The distribution of how many more steps the stay under way at the end will last, until 99.9% is covered.

        "probability" is of exactly that many, and "survival" of at least that many.
        """
        past = self._recordings_(y, covariates).single(recording)
        if len(self.states) == 1:
            raise ModelError("A model with one state never leaves it.")
        horizon = long_stay(self, 0.9999, draws)
        survival = forecasts.stay_survival(self._draws(past.extended(horizon + 1), draws), len(past))
        table = pd.DataFrame({"probability": -np.diff(survival), "survival": survival[:-1]}).rename_axis("steps")
        if past.step is not None:
            table.insert(0, "duration", table.index * past.step)
        return table[table["survival"] > 1e-3]

    def log_score(
        self,
        held_out: Data,
        *,
        kind: str = "forecast",
        recording: State | None = None,
        covariates: Covariates = None,
        draws: int = 200,
    ) -> scores.LogScore:
        """Minus the log predictive density of data that were not fitted, with their ``covariates``. Lower is better.

        "forecast" sums over steps that follow the fitted recording, each predicted from the fitted data alone.
        "joint" scores those steps together, each given the ones before. "separate" scores new recordings.
        The result is a float with its Monte Carlo error as ``se``, and a warning says when few draws carry it.
        """
        one_of("kind", kind, ("forecast", "joint", "separate"))
        new = self._recordings_(held_out, covariates)
        if kind == "separate":
            return scores.log_score(self._draws(new, draws), 0, pointwise=False)
        past = self._data_.single(recording)
        return scores.log_score(self._draws(past.followed_by(new), draws), len(past), pointwise=kind == "forecast")

    def residuals(
        self,
        y: Data | None = None,
        *,
        kind: str | None = None,
        covariates: Covariates = None,
        draws: int = 50,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Pseudo-residuals, a column a channel: standard normal if the model is right. Randomised for counts.

        "ordinary" ones condition on all other steps, and "forecast" ones on earlier steps. The default is
        "ordinary", except for autoregressive models, where later steps would give the value away.
        """
        if kind is not None:
            one_of("kind", kind, ("ordinary", "forecast"))
        data = replace(self._recordings_(y, covariates), labels=None)
        return data.frame(pseudo_residuals(self._draws(data, draws), kind, self._rng(seed)), list(data.channels))

    def posterior_predictive(self, count: int = 100, *, given_states: bool = False, seed: Seed = None) -> xr.Dataset:
        """Replicates "y" of the fitted data and their "state", with new paths or ones that are ``given_states``
        drawn from the decoding of the real data."""
        data, rng = self._data_, self._rng(seed)
        paths, values = [], []
        labels = data.label_numbers(self.states)
        for draw in np.resize(self._chosen(whole_number("count", count)), count):
            process = self._process(draw, data)
            chain, table = process.chain.without_data(), np.zeros((len(data), len(self.states)))
            if given_states:
                chain, table = process.chain, recursion.with_labels(process.log_densities(), labels)
            paths.append(recursion.sample_paths(chain, table, data.lengths, rng=rng)[0])
            values.append(process.emit(paths[-1], rng))
        return replicates(np.array(values), decoding.named(np.array(paths), self.states), data)

    def score(
        self,
        y: Data | None = None,
        labels: Labels = None,
        *,
        covariates: Covariates = None,
        draws: int = 200,
        seed: Seed = None,
    ) -> classification.Scores:
        """Decode recordings without their labels, and compare with them. Steps without a label are not scored."""
        data = self._recordings_(y, covariates, labels) if y is not None or labels is None else self._relabelled(labels)
        hidden, count = replace(data, labels=None), len(self._chosen(draws))
        return classification.score(partial(self._draws, hidden), count, data, self.states, self._rng(seed))

    def _relabelled(self, labels: Labels) -> Recordings:
        """The fitted data with other labels."""
        data = self._data_
        frame = data.frame(data.values, list(data.channels))
        return replace(data, labels=as_recordings(frame, labels=labels).labels)

    def dwell_distribution(self, longest: int | None = None, *, level: float = 0.9, draws: int = 200) -> pd.DataFrame:
        """The predictive "probability" that a new stay lasts so many steps, and its "lower" and "upper" bounds,
        indexed by state and steps."""
        tails = interval_tails(level)
        longest = long_stay(self, 0.999, draws) if longest is None else whole_number("longest", longest)
        pmfs = dwell_pmfs(self, longest, draws).transpose(0, 2, 1).reshape(-1, len(self.states) * longest)
        lower, upper = np.quantile(pmfs, tails, axis=0)
        index = pd.MultiIndex.from_product([self.states, range(1, longest + 1)], names=["state", "steps"])
        return pd.DataFrame({"probability": pmfs.mean(axis=0), "lower": lower, "upper": upper}, index=index)

    def plot(self, y: Data | None = None, **options: Any) -> "Axes | Array":
        """The series coloured by state. ``hsmm_stan.plots.series`` lists the options, beside the other plots."""
        from hsmm_stan import plots

        return plots.series(self, y, **options)


class MarkovFit(Fit):
    """A fit whose states follow a plain Markov chain, with the parameter "transition"."""

    def transitions(self) -> pd.DataFrame:
        """The posterior mean probability of each move in one step, from the row's state to the column's."""
        index = pd.Index(self.states)
        return pd.DataFrame(self._flat["transition"].mean(axis=0), index.rename("from"), index.rename("to"))


def evenly_chosen(draws: int, available: int) -> Array:
    count = min(whole_number("draws", draws), available)
    return ((np.arange(count) + 0.5) * available / count).astype(int)


def replicates(values: Array, paths: Array, data: Recordings) -> xr.Dataset:
    """Simulated data sets (draws, steps, channels) and their states (draws, steps), labelled like ``data``."""
    y = xr.DataArray(values, dims=("draw", "step", "channel"), coords={"channel": list(data.channels)})
    if len(data.channels) == 1:
        y = y.squeeze("channel", drop=True)
    return xr.Dataset({"y": y, "state": (("draw", "step"), paths)})
