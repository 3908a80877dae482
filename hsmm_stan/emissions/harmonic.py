"""Gaussian emissions whose mean oscillates (Hadj-Amar, Jewson and Fiecas, section 6.1)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array, Length
from hsmm_stan.data import Recordings, in_steps
from hsmm_stan.data.time_axis import as_duration
from hsmm_stan.emissions.gaussian import Gaussian
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.predictors.design import Design


@dataclass(frozen=True, repr=False, eq=False)
class Harmonic(Gaussian):
    """Normally distributed values whose mean oscillates with a fixed period, such as a day.

    Each state's mean is an intercept plus a cosine and a sine for each harmonic. Their coefficients are the parameter
    "mean_coef", with the terms "Intercept", "cos1", "sin1" and so on. Time is 1 at the first fitted step. With a time
    index, other recordings keep that phase by the clock.

    Parameters
    ----------
    period : float, str or timedelta, optional
        The length of a cycle, in steps or as a duration such as "24h". If it is left out, it is first estimated from
        all the recordings and then held fixed, and the evidence is integrated over it.
    harmonics : int
        The number of waves. The second has half the period of the first, the third has a third, and so on.
    mean : prior or list of priors, optional
        The prior on each state's intercept, in the units of the data. By default it is normal and covers the data.
    coef : prior or list of priors, optional
        The prior on the coefficients of the cosines and sines, in the units of the data.
    sd, variance : prior or list of priors, optional
        The prior on each state's standard deviation, or on its variance. Give at most one of them. By default the
        variance has an inverse gamma prior, scaled to the differences between successive values.
    ar : int
        How many earlier steps each value is regressed on, for data that are autocorrelated within a state. The
        coefficients are the parameter "ar", and "sd" is then that of the noise which is left.
    at_switch : {"drift", "restart"}
        What the autoregression does when the state changes. With "drift" the series approaches the new mean gradually.
        With "restart", which needs `ar=1`, earlier values are forgotten and the level jumps.
    zero_inflated : bool
        Whether each state also gives exact zeros, with a probability that is estimated.
    zero_probability : priors.Beta or list of them, optional
        The prior on that probability, uniform by default. Giving it turns on `zero_inflated`.
    formula : None
        Leave this out. For both waves and covariates, use `Gaussian(formula="harmonic(hour, 24) + light")`.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    period: Length | None = None
    harmonics: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("harmonics", whole_number("harmonics", self.harmonics, most=50))
        if self.period is not None:
            as_duration("period", self.period)
        if self.formula is not None:
            raise ModelError("Harmonic takes no formula. Use Gaussian(formula='harmonic(hour, 24) + ...') for both.")

    def _formulas_(self) -> dict[str, str]:
        return {"mean": "its own waves"}

    def _design_(self, formula: str, data: Recordings) -> Design:
        if self.period is None:
            raise ModelError("Give Harmonic a period, or use the model of a fit (fit.model), which holds the estimate.")
        period = in_steps("period", self.period, data.step)
        if period < 2 * self.harmonics:
            raise ModelError(f"A period of {period:g} steps is too short for {self.harmonics} harmonic(s).")

        def evaluate(new: Recordings) -> Array:
            angles = 2 * np.pi * np.outer(clock(new, data), np.arange(1, self.harmonics + 1)) / period
            return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(new), -1)

        terms = [f"{wave}{n}" for n in range(1, self.harmonics + 1) for wave in ("cos", "sin")]
        return Design(terms, evaluate, data, centred=False)


def clock(data: Recordings, fitted: Recordings) -> Array:
    """Return each step's time, in steps: by the clock if the fitted data have one, and else within each recording."""
    if fitted.step is None or not isinstance(fitted.indexes[0], pd.DatetimeIndex):
        return data.position + 1.0
    try:
        return np.concatenate([(index - fitted.indexes[0][0]) / fitted.step + 1 for index in data.indexes])
    except TypeError:
        raise DataError(
            "The phase of a harmonic fit follows the clock: give new data a time index like the fitted one."
        ) from None
