"""The fit of a sticky HDP-HMM whose states are rhythms."""

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._checks import interval_tails, warn
from hsmm_stan._types import Array, Data, Params, Seed
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.errors import ModelWarning
from hsmm_stan.models.harmonic.hdp_fit import AT_CAP, HDPFit, bands
from hsmm_stan.models.harmonic.process import shared_starts, step_seconds
from hsmm_stan.results.intervals import with_level

LARGEST_SLIP = 0.02  # of a cycle, from moving a recording to the nearest step of the shared clock
BEYOND_CHANCE = 4  # A correlation of so many standard errors is no accident.
LAGS = (1, 2)  # an oscillation of any frequency correlates by a half or more, in size, at one of them
CORRELATED = 0.2  # such a correlation of neighbours makes a slow rhythm's variance half as large again as the model's


class HarmonicFit(HDPFit):
    """What `HarmonicHMM.fit` returns. It has the methods of a fit of `HDPHMM`, and more for the frequencies.

    Frequencies are in Hz and periods in seconds if the data have a time index. Otherwise they are in cycles a step and
    in steps.
    """

    @property
    def params(self) -> Params:
        """Return one typical draw, in the form that ``log_likelihood`` and ``simulate`` take: phases do not average.

        It has the likeliest number of frequencies in as many states as possible, and among such draws its
        frequencies are closest to their medians.
        """
        flat = self._flat
        usual = (flat["frequency_count"] == self._modal_counts()).sum(axis=1)
        draws = np.flatnonzero(usual == usual.max())
        frequencies = np.nan_to_num(flat["frequency"][draws])
        distances = np.abs(frequencies - np.median(frequencies, axis=0))
        distances /= np.maximum(distances.mean(axis=0), 1e-300)
        return {name: flat[name][draws[distances.sum(axis=(1, 2)).argmin()]] for name in self._names}

    def frequency_counts(self) -> pd.DataFrame:
        """Give the posterior probability of each number of sinusoids in each state.

        Returns
        -------
        pandas.DataFrame
            A row for each state, and a column for each number from 1 to `max_frequencies`.
        """
        options = pd.RangeIndex(1, self.posterior.sizes["component"] + 1, name="frequencies")
        shares = (self._flat["frequency_count"][:, :, None] == options.to_numpy()).mean(axis=0)
        return pd.DataFrame(shares, pd.Index(self.states, name="state"), options)

    def _modal_counts(self) -> Array:
        return self.frequency_counts().idxmax(axis=1).to_numpy()

    def _frequencies_(self, level: float) -> pd.DataFrame:
        return self.frequencies(level=level)

    def frequencies(self, *, level: float = 0.95) -> pd.DataFrame:
        """Summarise the sinusoids of each state, given the state's likeliest number of them.

        Parameters
        ----------
        level : float
            The probability that each interval holds, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each "state" and "component", slowest first. "frequency" and "amplitude" are posterior means, each
            with columns that end in "_sd", "_lower" and "_upper". The amplitude is in the units of the data, and
            "period" is the reciprocal of the frequency.
        """
        tails, flat, rows = interval_tails(level), self._flat, {}
        for state, count in enumerate(self._modal_counts()):
            draws = flat["frequency_count"][:, state] == count
            for component in range(count):
                row: dict[str, float] = {}
                for name in ("frequency", "amplitude"):
                    values = flat[name][draws, state, component]
                    lower, upper = np.quantile(values, tails)
                    row |= {name: values.mean(), f"{name}_sd": values.std(), f"{name}_lower": lower}
                    row[f"{name}_upper"] = upper
                rows[state, component] = row
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["state", "component"])
        table.insert(4, "period", 1 / table["frequency"])
        return with_level(table, level)

    def dominant_frequency(
        self, y: Data | None = None, *, level: float = 0.95, draws: int = 200, seed: Seed = None
    ) -> pd.DataFrame:
        """Give the frequency of the sinusoid with the largest amplitude at each step.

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
            The "mean", "median", "lower" and "upper" of that frequency at each row of the data.

        Raises
        ------
        DataError
            If new data do not match the fitted ones in their columns, time step or covariates.

        Warns
        -----
        ModelWarning
            If the residuals are autocorrelated, as they are when a rhythm's phase drifts. The intervals suppose fixed
            phases and independent noise, so they are then too narrow.
        """
        tails, data = interval_tails(level), self._recordings_(y)
        curves, correlations = [], []
        for process, path in self._joint_(data, draws, seed):
            curves.append(_dominant(process.params)[path])
            correlations.append(process.residual_correlations(path, LAGS))
        means = np.mean(correlations, axis=0)
        correlation = means[np.abs(means).argmax()]
        seen = int(np.count_nonzero(~np.isnan(data.values)))
        if abs(correlation) > CORRELATED and abs(correlation) * np.sqrt(seen) > BEYOND_CHANCE:
            warn(
                f"The residuals have an autocorrelation of {correlation:.2f}, as when a rhythm's phase drifts, so the "
                "interval for the dominant frequency is too narrow. For an interval on the peak of such a spectrum, "
                "fit HSMM with emissions.Gaussian(ar=2).",
                ModelWarning,
            )
        return with_level(bands(data, curves, tails), level)

    def _rhythms(self) -> xr.Dataset:
        """Return what every draw of a state has, however many frequencies it has."""
        draws = {name: self.posterior[name].to_numpy() for name in ("frequency", "amplitude")}
        values = {
            "dominant_frequency": _dominant(draws),
            "total_amplitude": np.hypot.reduce(np.nan_to_num(draws["amplitude"]), axis=-1),
        }
        return xr.Dataset({name: self.posterior["sd"].copy(data=value) for name, value in values.items()})

    def _parameters_(self) -> xr.Dataset:
        return self._rhythms().assign(self.posterior[["frequency_count"]]).assign(super()._parameters_())

    def _watched(self) -> xr.Dataset:
        return super()._watched().assign(self._rhythms())

    def _model_problems(self) -> list[Caution]:
        cautions, most = super()._model_problems(), self.posterior.sizes["component"]
        shares = self.frequency_counts()[most]
        if most > 1 and shares.max() > AT_CAP:
            wording = (
                "State {state} uses all {limit} frequencies with probability {share:.2f}. "
                "Raise max_frequencies to allow more."
            )
            cautions.append(Kind.AT_LIMIT.caution(wording, state=shares.idxmax(), limit=most, share=shares.max()))
        return cautions + self._clock_problems()

    def _clock_problems(self) -> list[Caution]:
        data = self._data_
        if data.step is None or len(data.indexes) == 1:
            return []
        if (starts := shared_starts(data)) is None:
            wording = (
                "The recordings' times are too far apart, or too unlike, to carry a phase from one to the next, so "
                "each is timed from its first step. A rhythm whose phase then differs between them takes several "
                "states. Start them all at the same point of the cycle, or fit them one at a time."
            )
            return [Kind.NO_SHARED_CLOCK.caution(wording)]
        fastest = np.median(_dominant(self._flat), axis=0).max() * step_seconds(data)
        if fastest * np.ptp(starts - starts.round()) > LARGEST_SLIP:
            wording = (
                "The recordings' steps fall between one another's, which shifts the phase of the fastest rhythm and "
                "may split it into several states. Resample them to one grid of times."
            )
            return [Kind.NO_SHARED_CLOCK.caution(wording)]
        return []


def _dominant(params: Params) -> Array:
    strongest = np.nanargmax(params["amplitude"], axis=-1)
    return np.take_along_axis(params["frequency"], strongest[..., None], axis=-1)[..., 0]
