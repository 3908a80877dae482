"""All that the rest of the package may ask of a model and of a fit, beyond their public methods.

A name with an underscore at each end, such as ``_data_``, belongs to this interface: any module may use it, and no user
is promised it. A name with only a leading underscore is private. tests/test_private_names.py enforces both rules, and
tests/models/test_kit.py holds every model to what is stated here.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._spec import Spec
from hsmm_stan._types import Array, Covariates, Data, Labels, Seed
from hsmm_stan.cautions import Caution
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.emissions.family import Family
from hsmm_stan.errors import ModelError
from hsmm_stan.predictors.design import Design
from hsmm_stan.results.process import Process

Groups = dict[str, xr.Dataset]  # as ArviZ has them, with "posterior" among them
Details = dict[str, Any]  # whatever else a loaded fit needs, in types that JSON holds, with at least "seed"
Result = TypeVar("Result", bound="Fitted", covariant=True)


class Model(Spec, ABC, Generic[Result]):
    """A description that can be fitted. A new model gives the three abstract members, and overrides what differs."""

    _finds_states_ = False  # If it samples their number, it has no evidence, and its states match no other fit's.
    _scores_sleep_ = False  # If it does, it takes a wrist's signals as they were recorded, and its fit `ScoresSleep`.

    @abstractmethod
    def fit(self, y: Data, *args: Any, **options: Any) -> Result:
        """Sample the posterior. Its keywords include chains, draws, warmup, seed, progress and subject."""

    @abstractmethod
    def _restore_(self, data: Recordings, groups: Groups, details: Details) -> Result:
        """Return the fit that a file holds."""

    @property
    @abstractmethod
    def _programs_(self) -> tuple[str, ...]:
        """Return the Stan programs that fitting needs."""

    @property
    def _main_(self) -> "Model":
        """Return the main level of a model with two, and else the model itself."""
        return self

    @property
    def _of_counts_(self) -> bool:
        """Say whether any channel must hold whole numbers."""
        return False

    @property
    def _continuous_(self) -> bool:
        """Say whether it takes each row at its own time, and needs no grid."""
        return False

    def _recordings_(
        self, y: Data, covariates: Covariates = None, labels: Labels = None, subject: str | None = None
    ) -> Recordings:
        """Return a user's data, checked and gathered as ``fit`` would."""
        return as_recordings(y, covariates=covariates, labels=labels, subject=subject)

    def _epochs_(self, data: Recordings) -> tuple[Recordings, Array]:
        """Return what the main level sees of some data, and its row for each of their steps."""
        return data, np.arange(len(data))

    def _with_zero_inflation_(self) -> Self | None:
        """Return the model in which an exact zero has a probability of its own, or None if it has no such form."""
        return None


@dataclass(frozen=True)
class Measure:
    """What a channel's likelihood is a density of. Only fits that agree in it can be compared."""

    counts: bool = False
    masses: tuple[float, ...] = ()  # the values in the fitted data that have a probability of their own
    modelled: bool = True  # The output of a classifier is taken as given, and has no density.

    def __str__(self) -> str:
        if not self.modelled:
            return "the output of a classifier"
        places = ", ".join(dict.fromkeys(f"{mass + 0.0:.12g}" for mass in self.masses))
        return "counts" if self.counts else "continuous" + (f" with mass at {places}" if places else "")


@dataclass(frozen=True, eq=False)
class Observed:
    """The values that a likelihood is a density of, in no order. A user's Stan program shows no more of its data."""

    values: Array
    counts: int  # how many of them are taken as counts
    missing: int = 0  # the further values that are missing, for which a program may hold a placeholder
    unseen: bool = False  # whether labels or point masses are part of it too, which no program could be checked for


@dataclass(frozen=True)
class Origin:
    """How the command line or a cohort came by a fit: the model's name there, and what was done to which file."""

    name: str
    preparation: dict[str, Any]
    source: dict[str, Any]


@dataclass(frozen=True)
class Part:
    """An emission channel, the dwell or the switching, with the name of its coefficients in the posterior."""

    design: Design
    coefficients: str
    family: Family | None = None  # of an emission channel, as are the fields below
    prefix: str = ""
    channel: int = 0


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What is needed to set one fit's states and parameters beside another's."""

    alike: Array  # (states, states) whether two have the same families and priors, and so could change places
    concentration: Array  # (from, to) of the prior on the moves, with zero for one that is forbidden
    references: Array | None = None  # (states,) where the move leads that "switching_coef" gives odds against
    parts: list[Part] = field(default_factory=list)

    @classmethod
    def plain(cls, states: int) -> "Anatomy":
        """Return the anatomy of states that nothing in the model tells apart."""
        return cls(np.ones((states, states), bool), 1 - np.eye(states))


class Fitted(ABC):
    """The inner side of ``hsmm_stan.Fit``, which gives all of it from a model's ``Process``."""

    model: Model
    _data_: Recordings  # what the states are of: the fitted data, or the epochs of a model with two levels

    @property
    @abstractmethod
    def _main_(self) -> "Fitted":
        """Return the fit of ``model._main_``, which stands for this one wherever one model of one series is needed."""

    @property
    @abstractmethod
    def _origin_(self) -> Origin | None:
        """Return where the data came from, or None for a fit that was made from Python.

        It can be set, and is saved with the fit.
        """

    @property
    @abstractmethod
    def _cautions_(self) -> list[Caution]:
        """Return what lies behind ``warnings``."""

    @abstractmethod
    def _chains_agree_(self) -> bool:
        """Say whether the draws of the main level can be taken for one posterior."""

    @abstractmethod
    def _parameters_(self) -> xr.Dataset:
        """Return the draws of the variables that ``summary`` shows, as the model and its priors have them."""

    @abstractmethod
    def _quoted_(self) -> xr.Dataset:
        """Return the same draws as they are shown to a reader, for whom a parameter under a curved term is averaged."""

    @abstractmethod
    def _measures_(self) -> tuple[Measure, ...]:
        """Return one measure for each channel."""

    @abstractmethod
    def _observed_(self) -> Observed:
        """Return the fitted values, for comparing this fit with that of a user's Stan program."""

    @abstractmethod
    def _anatomy_(self) -> Anatomy:
        """Describe the states of the main level."""

    @abstractmethod
    def _recordings_(self, y: Data | None = None, covariates: Covariates = None, labels: Labels = None) -> Recordings:
        """Return new data, checked and in the form of ``_data_``. Without ``y``, the fitted ones."""

    @abstractmethod
    def _steps_(self, y: Data | None = None) -> Recordings:
        """Return the same data with a row for each row of ``decode``, which for a model with two levels is a short
        step.
        """

    @abstractmethod
    def _processes_(self, data: Recordings, draws: int) -> Iterator[Process]:
        """Yield the model over some recordings, at each of at most so many evenly spaced draws."""

    @abstractmethod
    def _probabilities_(self, data: Recordings, draws: int = 200) -> Array:
        """Return the smoothed probability of each state at every step, the gaps included, (steps, states)."""

    @abstractmethod
    def _paths_(self, data: Recordings, count: int, seed: Seed) -> Array:
        """Return sampled sequences of states by number, (count, steps)."""

    @property
    def _method_(self) -> str | None:
        """How the draws were made, as ``method`` says it, if the model has a choice."""
        return None

    @property
    def _ordered_by_(self) -> tuple[str, ...]:
        """What puts the states in their order, if the fit can say."""
        return ()

    def _frequencies_(self, level: float) -> pd.DataFrame | None:
        """The frequencies of each state, if the model has any."""
        return None

    def _span_(self, covariate: str) -> Array:
        """Return values of a covariate to draw a curve over. They are objects unless a line may join them."""
        raise ModelError(f"{covariate!r} is not a covariate of this fit.")

    def _points_a_step_(self, covariate: str) -> int:
        """Return how many values of ``_span_`` fall in one step of the data, if the covariate is a clock."""
        return 1

    def _partial_dependence_(self, covariate: str) -> tuple[Array, Array]:
        """Return values of a covariate, and the mean dwell (draws, states, values) with it held at each."""
        raise ModelError(f"{covariate!r} is not a covariate of a dwell formula of this fit.")


class FoundStates(ABC):
    """What the fit of a model that finds its states adds."""

    @abstractmethod
    def _joint_(self, data: Recordings, draws: int, seed: Seed) -> Iterator[tuple[Process, Array]]:
        """Yield draws with any number of states, each with a path drawn given it."""


class Levels(NamedTuple):
    """The decoding of short steps, in which one state of the main level is split into sub-states."""

    names: tuple[str, ...]
    refined: Array  # the sub-states, by number
    probabilities: Array  # (steps, names)
    path: Array  # (steps,) by number


class Scored(NamedTuple):
    """Sampled paths of a sleep model, over the epochs of up to a minute in which it scores sleep."""

    epochs: Recordings  # with activity as the first channel
    epoch: Array  # (steps,) that each step of the data is in
    asleep: Array  # (paths, epochs)
    period: Array  # (paths, epochs) whether in a period of sleep, which holds brief awakenings too
    off_wrist: Array  # (paths, epochs)
    reported: list[Array]  # (epochs,) for the markers and then the diary, if used: 1 at a bed time, -1 at a rising time
    moving: Array  # (steps,) whether the device read more than it does when still
    placed_ends: bool  # whether the ends of each sleep were drawn from laws of their own, which version 0.2 lacked


class ScoresSleep(ABC):
    """What the fit of a sleep model adds. Its states are "sleep", "wake" and "off_wrist", and it has no processes."""

    @property
    @abstractmethod
    def _unit_(self) -> str | None:
        """Return "mg" or "g" if the fitted activity is known to be ENMO in that unit, and otherwise None."""

    @abstractmethod
    def _scored_(self, data: Recordings, count: int, seed: Seed, *, reported: bool = True) -> Scored:
        """Draw so many paths. Unless ``reported``, they take no account of a diary or markers."""


class TwoLevels(ABC):
    """What the fit of a model with two levels adds."""

    @abstractmethod
    def _both_levels_(self, steps: Recordings, draws: int) -> Levels:
        """Decode both levels of recordings that ``_steps_`` gave."""
