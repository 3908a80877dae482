"""An HSMM whose emission is a classifier: its stays are fitted to the labels, and the trust is then learned given them.

The classifier is kept out of the first stage. Its errors come in runs, which unlabelled steps would pass on as stays,
and with a confidence that grows with their number.
"""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._types import Array, Covariates, Data, Labels, State
from hsmm_stan.cautions import Kind
from hsmm_stan.data import Recordings
from hsmm_stan.emissions import classifier
from hsmm_stan.emissions.classifier import Classifier
from hsmm_stan.emissions.gaussian import Gaussian
from hsmm_stan.errors import DataError, HSMMWarning, ModelError
from hsmm_stan.evidence.estimate import Evidence
from hsmm_stan.models.hsmm import fitting, trust
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.fit import HSMMFit
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.priors import Fixed
from hsmm_stan.results.interface import Measure

# The labels are fitted as a Gaussian channel with a mean for each state. With this sd the density at the mean is 1, so
# the channel adds nothing to the evidence, and at this spacing the states cannot be confused when it is simulated.
UNIT_HEIGHT, SPACING = (2 * np.pi) ** -0.5, 10.0
STAND_IN = ["mean", "sd"]
OF_THE_STAND_IN = (Kind.HEAPED_ZEROS, Kind.REPEATED_VALUE)
CHECKED_DRAWS = 20  # These are enough to say whether the decoding beats the classifier.
NO_DISTRIBUTION = (
    "A Classifier has no model of the probabilities that it is given, so they have no density, residuals or predictive "
    "score. Judge it by the labels, with fit.score or cross_validate."
)


def _of_labels(model: Description, data: Recordings, states: tuple[State, ...]) -> tuple[Description, Recordings]:
    """Return a model and data whose likelihood is the probability of the labels."""
    labels = data.label_numbers(states)
    assert labels is not None
    emission = Gaussian(mean=Fixed(SPACING * np.arange(len(states))), sd=Fixed(UNIT_HEIGHT))
    values = np.where(labels < 0, np.nan, SPACING * labels)[:, None]
    stand_in = model._replace(emission=emission, states=list(states), ordered=False)
    return stand_in, replace(data, values=values, channels=("label",))


class ClassifierProcess(HSMMProcess):
    """The stays of the labels' model, with a table of weights in the place of its densities."""

    def __init__(self, structure: Structure, values: Array, data: Recordings, table: Array) -> None:
        super().__init__(structure, values, data)
        self._table = table

    def log_densities(self) -> Array:
        return self._table

    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        return np.where(np.arange(len(self.data))[:, None] < first, self.data.values, np.nan)

    def cdf_bounds(self) -> NoReturn:
        raise ModelError(NO_DISTRIBUTION)

    def density(self, channel: int, grid: Array) -> NoReturn:
        raise ModelError(NO_DISTRIBUTION)

    def resultants(self, channel: int) -> None:
        return None


class ClassifierFit(HSMMFit):
    """What `HSMM.fit` returns for `emissions.Classifier`. It has the parameters "trust" and "share"."""

    @cached_property
    def _structure(self) -> Structure:
        return Structure(*_of_labels(self.model, self._data_, self.states), priors=True, ordered=False)

    @cached_property
    def _values(self) -> Array:
        shape = self._count, len(self.states)
        means = np.broadcast_to(SPACING * np.arange(len(self.states)), shape)
        return self._structure.encode(self._flat | {"mean": means, "sd": np.full(shape, UNIT_HEIGHT)})

    def _process(self, draw: int, data: Recordings) -> ClassifierProcess:
        ratios = classifier.log_ratios(classifier.in_order(data, self.states), self._flat["share"][draw])
        return ClassifierProcess(self._structure, self._values[draw], data, self._flat["trust"][draw] * ratios)

    def _recordings_(self, y: Data | None = None, covariates: Covariates = None, labels: Labels = None) -> Recordings:
        if y is not None:
            classifier.require_columns(y, self.states)
        return super()._recordings_(y, covariates, labels)

    def _check_new(self, data: Recordings) -> None:
        classifier.require_probabilities(data)

    def _measures_(self) -> tuple[Measure, ...]:
        return (Measure(modelled=False),) * len(self._data_.channels)

    def _prior(self, count: int, rng: np.random.Generator) -> None:
        return None

    def _predicting(self, chosen: Array) -> None:
        return None

    def _why_no_leave_one_out(self) -> str:
        return NO_DISTRIBUTION

    def _estimate_evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        note = (
            "It is the evidence of the labels alone, so it weighs the dwell and the switching but not the classifier."
        )
        return super()._estimate_evidence(method, rng)._shifted_(0.0, 0.0, note)


def _states(model: Description, data: Recordings) -> tuple[State, ...]:
    """Unnamed states take the columns' names, as whole numbers if the labels are such."""
    if not isinstance(model.states, int):
        return tuple(model.states)
    assert data.labels is not None
    numbered = all(name.removeprefix("-").isdecimal() for name in data.channels)
    if numbered and not any(isinstance(label, str) for label in set(data.labels)):
        return tuple(sorted(map(int, data.channels)))
    return data.channels


def fit(model: Description, data: Recordings, *, subsample: float | str | None, **options: Any) -> ClassifierFit:
    """``options`` are those of ``fitting.fit``."""
    given = model.emission
    assert isinstance(given, Classifier)
    if subsample is not None:
        raise ModelError("A Classifier allows for autocorrelation through its trust, so leave out subsample=.")
    if data.labels is None or len(set(data.labels[pd.notna(data.labels) & data.observed])) < 2:
        raise DataError(
            "A Classifier learns from labels how long states last and how far to trust the probabilities. Pass labels= "
            "with at least two states among the rows that have probabilities, and then decode the other recordings."
        )
    states = _states(model, data)
    labels = data.label_numbers(states)
    assert labels is not None
    probabilities, scored = classifier.in_order(data, states), (labels >= 0) & data.observed
    if given.shares is None:
        candidates = trust.likely_shares(probabilities[scored], labels[scored])
    else:
        candidates = [classifier.shares_of(given, states)]

    with warnings.catch_warnings():  # Those that are not about the stand-in are given again below.
        warnings.simplefilter("ignore", HSMMWarning)
        stays = fitting.fit(*_of_labels(model, data, states), subsample=None, **options)
    chain = HSMMProcess(stays._structure, np.median(stays._values, axis=0), stays._data_).chain
    rng = np.random.default_rng([stays.seed, 2])
    shares, powers = trust.draws(chain, data, probabilities, labels, candidates, given.trust, stays._count, rng)
    like = stays.posterior["mean"]
    weighing = {
        "trust": (like.dims[:2], powers.reshape(like.shape[:2])),
        "share": (like.dims, shares.reshape(like.shape)),
    }
    result = ClassifierFit(
        stays.model._replace(emission=given),
        replace(data, covariates=stays._data_.covariates),
        stays._groups | {"posterior": xr.Dataset(weighing).merge(stays.posterior.drop_vars(STAND_IN))},
        stays._details | {"warnings": []},
    )
    if given.trust is None:
        decoded = result._probabilities_(replace(result._data_, labels=None), CHECKED_DRAWS)
        result._warn(trust.doubts(probabilities[scored], decoded[scored], labels[scored], powers))
    result._warn(each for each in stays._cautions_ if each.kind not in (*OF_THE_STAND_IN, Kind.SINGLE_STEPS))
    return result
