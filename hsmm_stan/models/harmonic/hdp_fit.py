"""The fit of a sticky HDP-HMM, whose number of states is unknown."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan import convergence, recursion
from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, Data, Params, Seed
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.harmonic.process import HarmonicProcess, clock, parameter_names, step_seconds
from hsmm_stan.models.harmonic.stays import Stays
from hsmm_stan.results.fit import MarkovFit, evenly_chosen
from hsmm_stan.results.interface import FoundStates
from hsmm_stan.results.intervals import with_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AT_CAP = 0.1  # a posterior probability of the largest allowed count above this is worth a warning
DISAGREEMENT = 0.4  # between chains, in the probability of the likeliest number of states
TIED_RUN = 30
LONGEST_MEAN = 0.5  # of the threshold. Beyond it, the geometric tail holds enough stays to distort the dwell.


class HDPFit(MarkovFit, FoundStates):
    """What `HDPHMM.fit` returns. It has the methods of every `Fit`, except that it has no `evidence`.

    Results that name states, such as `decode` and `summary`, use the draws with the likeliest number of states. The
    others, such as `signal`, average over that number.
    """

    @cached_property
    def _stays(self) -> Stays | None:
        family = getattr(self.model, "dwell", None)
        return None if family is None else Stays.of(family, self._data_)

    @property
    def _names(self) -> tuple[str, ...]:
        return parameter_names("frequency" in self.posterior, self._stays)

    @property
    def all_draws(self) -> xr.Dataset:
        """Return every draw, whatever its number of states, with its "state_count" and "log_likelihood".

        The states lie along the dimension "slot", whose order means nothing.
        """
        return self._groups["all_draws"]

    @property
    def params(self) -> Params:
        """Return a central value of each parameter, in the form that ``log_likelihood`` and ``simulate`` take."""
        shares = ("transition", "switching", "start")  # Their medians would not sum to one.
        return {name: (np.mean if name in shares else np.median)(self._flat[name], axis=0) for name in self._names}

    def state_counts(self) -> pd.Series:
        """Give the posterior probability of each number of states that hold at least one observation.

        Returns
        -------
        pandas.Series
            The probabilities, indexed by the number of states from 1 to `max_states`.
        """
        counts = self.all_draws["state_count"].to_numpy().ravel()
        shares = np.bincount(counts, minlength=self.all_draws.sizes["slot"] + 1)[1:] / len(counts)
        return pd.Series(shares, pd.RangeIndex(1, len(shares) + 1, name="states"), name="probability")

    def signal(
        self, y: Data | None = None, *, level: float = 0.95, draws: int = 200, seed: Seed = None
    ) -> pd.DataFrame:
        """Estimate the series without its noise.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        level : float
            The probability that each interval holds, between 0 and 1.
        draws : int
            How many posterior draws to average over. More are slower and more precise.
        seed : int or numpy.random.Generator, optional
            For the random numbers. By default the fit's own seed is used, so the result repeats.

        Returns
        -------
        pandas.DataFrame
            The "mean", "median", "lower" and "upper" of the signal at each row, in the units of the data.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.
        """
        tails, data = interval_tails(level), self._recordings_(y)
        steps = np.arange(len(data))
        signals = [process.signals[steps, path] for process, path in self._joint_(data, draws, seed)]
        return with_level(bands(data, signals, tails), level)

    def plot(self, y: Data | None = None, **options: Any) -> "Axes":
        """Draw the data coloured by state, with the fitted signal.

        Parameters
        ----------
        y : array, Series or DataFrame, or a list or dict of them, optional
            New recordings, prepared as the fitted ones were. By default the fitted data are used.
        **options
            Passed to `plots.signal`: `level`, `replicates`, `recording` and `ax`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from hsmm_stan import plots

        return plots.signal(self, y, **options)

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        raise ModelError(
            f"{type(self.model).__name__} samples the number of states itself and has no evidence estimate. "
            "Use state_counts() for that number, or log_score() on held-out data to compare with another model."
        )

    def _process_at(self, params: Params, data: Recordings) -> HarmonicProcess:
        time = clock(data, self._data_, self._details.get("shared_clock", False))
        return HarmonicProcess(params, data, time * step_seconds(self._data_), self._stays)

    def _process(self, draw: int, data: Recordings) -> HarmonicProcess:
        return self._process_at(self._params(draw), data)

    @cached_property
    def _all_flat(self) -> Params:
        arrays = {name: self.all_draws[name].to_numpy() for name in self._names}
        return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}

    def _joint_(self, data: Recordings, draws: int, seed: Seed) -> Iterator[tuple[HarmonicProcess, Array]]:
        rng = self._rng(seed)
        for draw in evenly_chosen(draws, len(self._all_flat["sd"])):
            process = self._process_at({name: values[draw] for name, values in self._all_flat.items()}, data)
            yield process, recursion.sample_paths(process.chain, process.log_densities(), data.lengths, rng=rng)[0]

    def _predicting(self, chosen: Array) -> Iterator[HarmonicProcess]:
        # Leaving a value out may change the number of states, so these come from the draws with any number.
        for draw in evenly_chosen(len(chosen), len(self._all_flat["sd"])):
            yield self._process_at({name: values[draw] for name, values in self._all_flat.items()}, self._data_)

    def _parameters_(self) -> xr.Dataset:
        moves = [*self._of_dwell, "switching"] if self._stays else ["transition", "stickiness"]
        return self.posterior[["mean", "sd", "occupancy", *moves, "concentration", "diversity"]]

    @property
    def _of_dwell(self) -> list[str]:
        return [str(name) for name in self.posterior if str(name).startswith("dwell_")]

    def _heading(self) -> str:
        return f"{super()._heading()}, given that number of states (probability {self.state_counts().max():.2f})"

    def _watched(self) -> xr.Dataset:
        return self.posterior[["mean", "sd", *self._of_dwell]]

    def _convergence_problems(self) -> list[Caution]:
        counts = self.all_draws["state_count"].to_numpy()
        shares = (counts == len(self.states)).mean(axis=1)
        r_hat = convergence.r_hat(self.all_draws["log_likelihood"].to_numpy())
        if np.ptp(shares) > DISAGREEMENT or r_hat > convergence.BAD_R_HAT:
            modes = [int(np.bincount(chain).argmax()) for chain in counts]
            wording = (
                "The chains disagree (their likeliest numbers of states are {counts}, and R-hat is {r_hat:.2f} for "
                "the log likelihood), so results for single states are not to be trusted. Those for each step, such "
                "as signal(), average over the chains. Fit with a longer warmup, or a lower max_states."
            )
            return [Kind.CHAINS_DISAGREE.caution(wording, counts=modes, r_hat=r_hat)]
        return convergence.problems(self._watched())

    def _model_problems(self) -> list[Caution]:
        cautions, most = [], self.all_draws.sizes["slot"]
        if (share := self.state_counts()[most]) > AT_CAP:
            wording = "All {limit} states are in use with probability {share:.2f}. Raise max_states to allow more."
            cautions.append(Kind.AT_LIMIT.caution(wording, limit=most, share=share))
        if self._stays and not self._stays.family._ends_geometrically_ and self._stays.ages < self._data_.longest:
            longest = np.median(self._flat["dwell_mean"], axis=0).max()
            if longest > LONGEST_MEAN * self._stays.ages:
                wording = "Stays of about {steps:.0f} steps come near the dwell's threshold of {limit}. Raise it."
                cautions.append(Kind.AT_LIMIT.caution(wording, steps=longest, limit=self._stays.ages))
        first, steps = recursion.stays(self._data_.values[:, 0], self._data_.lengths)
        if steps.max() >= TIED_RUN:
            row = first[steps.argmax()]
            wording = (
                "The value {value:g} repeats {times} times from {where}, which makes a state with almost no noise. Set "
                "such runs to NaN if the sensor was off, or use HSMM with zero inflation."
            )
            value, where = self._data_.values[row, 0], self._data_.where(row)
            cautions.append(Kind.REPEATED_VALUE.caution(wording, value=value, times=steps.max(), where=where))
        return cautions


def bands(data: Recordings, curves: list[Array], tails: tuple[float, float]) -> pd.DataFrame:
    """Return pointwise summaries of draws of a curve, on the data's index."""
    values = np.array(curves)
    lower, median, upper = np.quantile(values, [tails[0], 0.5, tails[1]], axis=0)
    return data.frame({"mean": values.mean(axis=0), "median": median, "lower": lower, "upper": upper})
