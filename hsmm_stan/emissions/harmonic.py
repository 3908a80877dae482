"""Gaussian emissions whose mean oscillates (Hadj-Amar, Jewson and Fiecas, section 6.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings, in_steps
from hsmm_stan.data.time_axis import as_duration
from hsmm_stan.emissions.gaussian import Gaussian
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.predictors import Design


@dataclass(frozen=True, repr=False, eq=False)
class Harmonic(Gaussian):
    """Each state's mean is an intercept plus a cosine and a sine for each of some ``harmonics`` of a ``period``.

    The period is in steps or a duration such as "24h". Left out, it is estimated from the whole series first and
    then held fixed. The parameter "mean_coef" is state by (Intercept, cos1, sin1, ...). Time is 1 at the first fitted
    step; with a time index, other recordings keep that phase by the clock.
    """

    period: Any = None
    harmonics: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("harmonics", whole_number("harmonics", self.harmonics, most=50))
        if self.period is not None:
            as_duration("period", self.period)
        if self.formula is not None:
            raise ModelError("Harmonic takes no formula. Use Gaussian(formula='harmonic(hour, 24) + ...') for both.")

    def _design(self, data: Recordings) -> Design:
        if self.period is None:
            raise ModelError("Give Harmonic a period, or use the model of a fit (fit.model), which holds the estimate.")
        period = in_steps("period", self.period, data.step)
        if period < 2 * self.harmonics:
            raise ModelError(f"A period of {period:g} steps is too short for {self.harmonics} harmonic(s).")
        origin, step = data.indexes[0][0], data.step if isinstance(data.indexes[0], pd.DatetimeIndex) else None

        def evaluate(new: Recordings) -> Array:
            time = new.position + 1.0
            if step is not None:
                try:
                    time = np.concatenate([(index - origin) / step + 1 for index in new.indexes])
                except TypeError:
                    raise DataError(
                        "The phase of a harmonic fit follows the clock: give new data a time index like the fitted one."
                    ) from None
            angles = 2 * np.pi * np.outer(time, np.arange(1, self.harmonics + 1)) / period
            return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(new), -1)

        terms = [f"{wave}{n}" for n in range(1, self.harmonics + 1) for wave in ("cos", "sin")]
        return Design(terms, evaluate, data, centred=False)
