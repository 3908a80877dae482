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
from hsmm_stan._checks import MOST_STEPS, flag, generator, interval_tails, one_of, whole_number
from hsmm_stan._types import Array, Covariates, Data, Labels, Length, Seed, State
from hsmm_stan.data import Recordings, as_recordings, in_steps
from hsmm_stan.data.gather import labels_of
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.predictors.regressed import variables_in
from hsmm_stan.results import classification, continuous_time, decoding, forecasts, scores
from hsmm_stan.results.draws import Posterior
from hsmm_stan.results.interface import Fitted
from hsmm_stan.results.intervals import with_level
from hsmm_stan.results.process import Process
from hsmm_stan.results.residuals import pseudo_residuals
from hsmm_stan.results.states import dwell_pmfs, long_stay, stay_lengths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LISTED_SHARE = 0.999  # A table of the lengths of stays stops once it covers this much probability.
SEARCHED_SHARE = 0.9999  # The stay under way may be a long one, so it is followed further than it is listed.


class Fit(Posterior, Fitted):
    """A fitted model, as every model's `fit` returns it. Do not construct or subclass it yourself.

    It holds draws from the posterior, which is the distribution of the parameters given the data. Results are averaged
    over evenly spaced draws, so they allow for the uncertainty of the parameters. Methods that take `y` work on the
    fitted data by default, or on new recordings without fitting again.

    Attributes
    ----------
    model : model
        The model that was fitted.
    """

    @abstractmethod
    def _process(self, draw: int, data: Recordings) -> Process:
        """Return the model at one draw (chains laid end to end) over some recordings."""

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
        """Estimate which state each time step was in.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        method : {"smoothed", "filtered", "viterbi"}
            With "smoothed", each step gets its likeliest state given all the data. With "filtered" it gets the
            likeliest given the data up to that step. With "viterbi" the states follow the likeliest whole sequence, and
            the probabilities are the smoothed ones.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        labels : array or Series, or a list or dict of them, optional
            The state at each row of `y` where it is known, and None or NaN elsewhere.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        pandas.DataFrame
            A row for each row of the data, with its "state" and a column of probabilities named after each state.
            Several recordings are stacked, with the recording as the first level of the index.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If an option is not valid.

        Examples
        --------
        >>> import hsmm_stan as hs
        >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
        >>> fit = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1)
        >>> states = fit.decode()
        >>> list(states.columns)
        ['state', 'rest', 'moderate', 'high']
        >>> states.loc["2024-03-05 03:00", "state"]
        'rest'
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
        """Draw whole sequences of states that are plausible given the data.

        Compute any quantity on each sequence, such as the time spent at rest, to get its posterior distribution.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        count : int
            The number of sequences.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            The state at each row of the data, with a column for each sequence.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        """
        data = self._recordings_(y, covariates)
        return data.frame(decoding.named(self._paths_(data, count, seed), self.states).T)

    def bouts(self, y: Data | None = None, *, covariates: Covariates = None, draws: int = 200) -> pd.DataFrame:
        """List the stays in the likeliest sequence of states. A stay, or bout, is an unbroken run in one state.

        Long gaps in the data have no stays.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        pandas.DataFrame
            A row for each stay, with its "state", "start", "end", "duration" and number of "steps", and its "recording"
            if there are several. On a time index, "end" is when the last step ends. Otherwise it is the label of the
            last step, and the duration is in steps. "censored" is true if a long gap or an end of the recording cuts
            the stay short. In continuous time a stay reaches halfway to the rows on either side, and any that fell
            between two rows is missed.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.

        Examples
        --------
        >>> import hsmm_stan as hs
        >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
        >>> bouts = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1).bouts()
        >>> len(bouts.query("state == 'rest' and steps > 60"))  # the nights
        2
        """
        data = self._recordings_(y, covariates)
        return decoding.bouts(self._best_path(data, draws), data, self.states)

    def _with_future(self, past: Recordings, horizon: Length, future: Covariates) -> Recordings:
        table = None if future is None else pd.DataFrame(future)
        if past.continuous:
            ahead = continuous_time.times_ahead(past, horizon, None if table is None else len(table))
        else:
            ahead = whole_number("horizon", round(in_steps("horizon", horizon, past.step)), most=MOST_STEPS)
        if future is None and self._data_.covariates is not None:
            raise DataError("This model has covariates: give their coming values as future_covariates, a row a step.")
        return past.extended(ahead, table)

    def forecast(
        self,
        horizon: Any,
        y: Data | None = None,
        *,
        level: float = 0.9,
        recording: State | None = None,
        covariates: Covariates = None,
        future_covariates: Covariates = None,
        draws: int = 200,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Predict the values and the states that follow the end of a recording.

        Parameters
        ----------
        horizon : int, str or list
            How far to look ahead, in steps or as a duration such as "4h". In continuous time a number is in the units
            of "dwell_mean", and gives a row for each unit up to 200 rows. A list there gives the times themselves.
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        level : float
            The probability that each interval holds, between 0 and 1.
        recording : str or int, optional
            The name or position of the recording to use. It is needed if there are several.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        future_covariates : DataFrame, optional
            The covariates of the coming steps, with a row for each. They are needed if the fit was given covariates.
        draws : int
            How many posterior draws to average over. More are slower and more precise.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            A row for each coming step. It has the "mean", "median", "lower" and "upper" of the value in the units of
            the fitted data, the likeliest "state", and the probability of each state. With several columns of data, the
            first four are given for each and prefixed with its name.

        Raises
        ------
        DataError
            If new data do not match the fitted ones, or the future covariates are missing or of the wrong length.
        ModelError
            If an option is not valid.

        Examples
        --------
        >>> import hsmm_stan as hs
        >>> y = hs.examples.activity(days=2)["activity"] ** 0.5
        >>> ahead = hs.HSMM(["rest", "moderate", "high"]).fit(y, seed=1).forecast("1h")
        >>> len(ahead), list(ahead.columns)
        (12, ['mean', 'median', 'lower', 'upper', 'state', 'rest', 'moderate', 'high'])
        """
        tails = interval_tails(level)
        known = self._recordings_(y, covariates).single(recording)
        data, past = self._with_future(known, horizon, future_covariates), len(known)
        shares, observations = forecasts.states_and_observations(
            self._draws(data, draws), len(self._chosen(draws)), past, self._rng(seed)
        )
        parts = [
            forecasts.observation_table(observations, data.channels, tails),
            decoding.state_table(shares.argmax(axis=1), shares, self.states),
        ]
        return with_level(pd.concat(parts, axis=1).set_axis(data.index[past:]), level)

    def time_left(
        self, y: Data | None = None, *, recording: State | None = None, covariates: Covariates = None, draws: int = 100
    ) -> pd.DataFrame:
        """Predict how much longer the stay that is under way at the end of a recording will last.

        Covariates other than the time are taken to keep their last values.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        recording : str or int, optional
            The name or position of the recording to use. It is needed if there are several.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        pandas.DataFrame
            Indexed by the number of further "steps", from zero until 99.9% of the probability is covered. "probability"
            is that of exactly so many, and "survival" that of at least so many. Data with a time index add the
            "duration". In continuous time the index is the further "length", in even parts of the unit of time.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If the model has only one state.
        """
        past = self._recordings_(y, covariates).single(recording)
        if len(self.states) == 1:
            raise ModelError("A model with one state never leaves it.")
        horizon = long_stay(self, SEARCHED_SHARE, draws)
        lengths = stay_lengths(self._data_, np.arange(horizon + 2))
        if past.continuous:
            survival = continuous_time.stay_survival(self._draws(past, draws), lengths.to_numpy())
        else:
            survival = forecasts.stay_survival(self._draws(past.extended(horizon + 1), draws), len(past))
        table = pd.DataFrame({"probability": survival[:-1] - survival[1:], "survival": survival[:-1]}, lengths[:-1])
        if past.unit is not None:
            table.insert(0, "duration", table.index * past.unit)
        return table[table["survival"] > 1 - LISTED_SHARE]

    def log_score(
        self,
        held_out: Data,
        *,
        kind: str = "forecast",
        recording: State | None = None,
        covariates: Covariates = None,
        draws: int = 200,
    ) -> scores.LogScore:
        """Score how well the fit predicts data that it has not seen, as minus their log density. Lower is better.

        Parameters
        ----------
        held_out : array, Series or DataFrame, or a list or dict of them
            The unseen data, prepared as the fitted ones were.
        kind : {"forecast", "joint", "separate"}
            With "forecast" the data continue the fitted recording, and each step is predicted from the fitted data
            alone. With "joint" each is also predicted from the held-out steps before it. With "separate" the data are
            new recordings.
        recording : str or int, optional
            Which fitted recording the data continue. It is needed if there are several, unless `kind` is "separate".
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the held-out data, if the model has formulas.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        LogScore
            A float in natural-log units, with its Monte Carlo error as `se`.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If `kind` is not valid, or is "forecast" for an autoregressive model.

        Warns
        -----
        ConvergenceWarning
            If so few draws carry the score that it is probably too high.
        """
        one_of("kind", kind, ("forecast", "joint", "separate"))
        if not all(measure.modelled for measure in self._measures_()):
            raise ModelError("A Classifier does not predict the probabilities that it is given. Use score with labels.")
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
        """Compute pseudo-residuals, which are standard normal if the model is right.

        Each is the normal quantile of where a value falls in the distribution that the model predicts for it. Those of
        counts, and of other values with a probability of their own, are randomised.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        kind : str, optional
            "ordinary" predicts each step from all the others, and "forecast" from the earlier ones. The default is
            "ordinary", except for autoregressive models, where later steps would give the value away.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        draws : int
            How many posterior draws to average over. More are slower and more precise.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            A residual for each row and column of the data, with NaN where the value is missing.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        ModelError
            If `kind` is not valid, or is "ordinary" for an autoregression that restarts.
        """
        if kind is not None:
            one_of("kind", kind, ("ordinary", "forecast"))
        data = replace(self._recordings_(y, covariates), labels=None)
        return data.frame(pseudo_residuals(self._draws(data, draws), kind, self._rng(seed)), list(data.channels))

    def posterior_predictive(self, count: int = 100, *, given_states: bool = False, seed: Seed = None) -> xr.Dataset:
        """Simulate replicates of the fitted data, which should resemble the real data if the model is right.

        Parameters
        ----------
        count : int
            The number of replicates.
        given_states : bool
            If true, each replicate follows a sequence of states drawn given the real data, which checks only the
            emissions. Otherwise the states are simulated afresh.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        xarray.Dataset
            The values "y" and their "state", by "draw" and "step". With several columns, "y" also has a "channel".
        """
        data, rng = self._data_, self._rng(seed)
        paths, values, given_states = [], [], flag("given_states", given_states, digits=True)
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
        """Decode recordings without their labels, and measure how well the result agrees with the labels.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        labels : array or Series, or a list or dict of them, optional
            The true state at each row. Rows with None or NaN are not scored. For the fitted data, the default is the
            labels that they were fitted with.
        covariates : DataFrame, or a list or dict of them, optional
            The covariates of the new recordings, with the same rows as `y`, if the model has formulas.
        draws : int
            How many posterior draws to average over. More are slower and more precise.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        Scores
            The "accuracy", "accuracy_viterbi", "cross_entropy", "confusion", "recall" and "rmse", as attributes.

        Raises
        ------
        DataError
            If there is no label, or new data do not match the fitted ones.
        """
        data = self._recordings_(y, covariates, labels) if y is not None or labels is None else self._relabelled(labels)
        hidden, count = replace(data, labels=None), len(self._chosen(draws))
        return classification.score(partial(self._draws, hidden), count, data, self.states, self._rng(seed))

    def _relabelled(self, labels: Labels) -> Recordings:
        """Return the fitted data with other labels."""
        data = self._data_
        return replace(data, labels=labels_of(data, labels))

    def dwell_distribution(self, longest: int | None = None, *, level: float = 0.9, draws: int = 200) -> pd.DataFrame:
        """Give the probability that a new stay in each state lasts 1, 2, 3 or more steps.

        Parameters
        ----------
        longest : int, optional
            The greatest length to list, in the units of "dwell_mean". By default it covers 99.9% of each state's stays.
        level : float
            The probability that each interval holds, between 0 and 1.
        draws : int
            How many posterior draws to average over. More are slower and more precise.

        Returns
        -------
        pandas.DataFrame
            The "probability" of each length, with its "lower" and "upper" bounds, indexed by "state" and "steps". In
            continuous time each row is a "length", and holds the stays that end since the length before.
        """
        tails = interval_tails(level)
        if longest is None:
            longest = long_stay(self, LISTED_SHARE, draws)
        elif self._data_.continuous:
            longest = int(np.ceil(in_steps("longest", longest, self._data_.unit) / self._data_.grain))
        longest = whole_number("longest", longest)
        pmfs = dwell_pmfs(self, longest, draws).transpose(0, 2, 1).reshape(-1, len(self.states) * longest)
        lower, upper = np.quantile(pmfs, tails, axis=0)
        index = pd.MultiIndex.from_product(
            [pd.Index(self.states, name="state"), stay_lengths(self._data_, np.arange(1, longest + 1))]
        )
        return with_level(
            pd.DataFrame({"probability": pmfs.mean(axis=0), "lower": lower, "upper": upper}, index), level
        )

    def plot(self, y: Data | None = None, **options: Any) -> "Axes | Array":
        """Draw the data against time, coloured by their likeliest state.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        **options
            Passed to `plots.series`: `covariates`, `channel`, `recording` and `ax`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from hsmm_stan import plots

        return plots.series(self, y, **options)


class MarkovFit(Fit):
    """A fit whose states follow a plain Markov chain, with the parameter "transition"."""

    def transitions(self) -> pd.DataFrame:
        """Give the probability that a step in one state is followed by a step in each state, itself included.

        Returns
        -------
        pandas.DataFrame
            Posterior means, with a row for the state moved "from" and a column for the state moved "to".
        """
        index = pd.Index(self.states)
        return pd.DataFrame(self._flat["transition"].mean(axis=0), index.rename("from"), index.rename("to"))


def evenly_chosen(draws: int, available: int) -> Array:
    """Return the numbers of at most so many evenly spaced draws."""
    count = min(whole_number("draws", draws), available)
    return ((np.arange(count) + 0.5) * available / count).astype(int)


def replicates(values: Array, paths: Array, data: Recordings) -> xr.Dataset:
    """Return simulated data sets (draws, steps, channels) and their states (draws, steps), labelled like ``data``."""
    y = xr.DataArray(values, dims=("draw", "step", "channel"), coords={"channel": list(data.channels)})
    if len(data.channels) == 1:
        y = y.squeeze("channel", drop=True)
    return xr.Dataset({"y": y, "state": (("draw", "step"), paths)})
