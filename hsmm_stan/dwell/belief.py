"""One belief about the mean length of stays, which every dwell family turns into a prior of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hsmm_stan._checks import listed
from hsmm_stan._spec import Spec
from hsmm_stan._types import Length
from hsmm_stan.data.time_axis import as_duration, in_steps
from hsmm_stan.errors import ModelError


def for_state(name: str, value: Any, state: int, states: int) -> Any:
    """Return one state's entry of a setting that is given once for all or as a list."""
    if not isinstance(value, list):
        return value
    if len(value) != states:
        raise ModelError(f"{name} has {len(value)} entries, but there are {states} states.")
    return value[state]


@dataclass(frozen=True, repr=False, eq=False)
class Prior(Spec):
    """What is known beforehand about the mean length of a stay, in a form that every dwell family takes.

    Each family turns it into a prior with the same mean and standard deviation (Hadj-Amar, Jewson and Fiecas, section
    3.3), so that a Bayes factor weighs the families and not their priors. `Free` uses only the mean.

    Parameters
    ----------
    mean : float, str or timedelta, or a list with one for each state
        The expected mean length, in steps or as a duration such as "7.5h". It must exceed one step. A duration needs
        data with a time index. In continuous time a number is in the units of "dwell_mean".
    sd : float, str or timedelta, or a list with one for each state
        The standard deviation of your doubt about that mean. It is not the spread of single stays.

    Raises
    ------
    ModelError
        If a value is not a positive number or a duration, or the mean is one step or less.
    """

    mean: Length | Sequence[Length]
    sd: Length | Sequence[Length]

    def __post_init__(self) -> None:
        for name in ("mean", "sd"):
            self._set(name, value := listed(getattr(self, name), f"The dwell prior's {name}"))
            for item in value if isinstance(value, list) else [value]:
                duration = as_duration(f"The dwell prior's {name}", item)
                if name == "mean" and isinstance(duration, float) and duration <= 1:
                    raise _too_short(duration)

    def _moments(self, state: int, states: int, step: pd.Timedelta | None, least: float = 1) -> tuple[float, float]:
        """Return the mean, which must exceed the ``least``, and the variance in steps."""
        mean, sd = (
            in_steps(subject, for_state(subject, value, state, states), step)
            for subject, value in (("The dwell prior's mean", self.mean), ("The dwell prior's sd", self.sd))
        )
        if mean <= least:
            raise _too_short(mean)
        return mean, sd**2


def _too_short(mean: float) -> ModelError:
    return ModelError(
        f"Every stay lasts at least one step, so the dwell prior's mean must exceed 1, not {mean:g}. For shorter stays "
        "in continuous time, give a prior such as priors.LogNormal in place of dwell.Prior."
    )
