"""Emissions whose parameter lies between 0 and 1: a share of something, or whether and how often it happened."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan import priors
from hsmm_stan._checks import flag, whole_number
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Inflatable, Law, Scales
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, UNIT
from hsmm_stan.priors import ByState

MOST_TRIALS = 10**9  # With more, rounding would show in the log of the binomial coefficient.


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _Successes(Family):
    """Counts of successes among some ``trials``, which are a number or the name of a column."""

    probability: ByState = None
    _code_, _supports_, _discrete_ = "emission_binomial", {"probability": UNIT}, True

    @property
    def _trials(self) -> int | str:
        return 1

    def _row_data_(self) -> dict[str, str]:
        return {"trials": self._trials} if isinstance(self._trials, str) else {}

    def _basis_(self, y: Array) -> Array:
        return super()._basis_(y) if self._row_data_() else np.full((len(y), 1), self._trials, float)

    def _law_(self, params: Params) -> Law:
        return Law(stats.binom, n=np.asarray(params.get("trials", self._trials), np.int64), p=params["probability"])

    def _comparable_(self, y: Array, row_data: Params) -> Array:
        trials = row_data.get("trials", self._trials)
        return y / np.where(trials, trials, np.nan)

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return {"probability": priors.Beta(1, 1)}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Bernoulli(_Successes):
    """Values that are 0 or 1, or False or True. This is `Binomial` with one trial.

    Parameters
    ----------
    probability : priors.Beta or list of them, optional
        The prior on the chance of a 1, by which the states are ordered. It is uniform by default.
    formula : str, list or dict, optional
        Makes the first parameter depend on covariates, as in `"light + age"`. A dict gives formulas by parameter. A
        formula acts on the log of a positive parameter and on the logit of a probability.
        A list has a formula or None for each state.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        remedy = "For counts out of some trials use Binomial, and for more categories Categorical."
        return [(np.abs(y * (1 - y)) > 0, f"Bernoulli emissions are 0 or 1. {remedy}")]

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"probability": 0.1 + 0.8 * y.mean()}


@dataclass(frozen=True, repr=False, eq=False)
class Binomial(_Successes):
    """Counts of successes among a known number of trials, which may differ from step to step.

    Parameters
    ----------
    trials : int or str
        The number of trials at every step, or the name of the column that holds it. That column is one of the
        covariates, or stands beside the channels that a dict of emissions names. A step may have no trials.
    probability : priors.Beta or list of them, optional
        The prior on the chance of a success, by which the states are ordered. It is uniform by default.
    formula : str, list or dict, optional
        Makes the first parameter depend on covariates, as in `"light + age"`. A dict gives formulas by parameter. A
        formula acts on the log of a positive parameter and on the logit of a probability.
        A list has a formula or None for each state.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If `trials` is neither a name nor a whole number from 1, or a prior or a setting does not suit the family.
    """

    trials: int | str

    def __post_init__(self) -> None:
        if not isinstance(self.trials, str):
            try:
                self._set("trials", whole_number("trials", self.trials, most=MOST_TRIALS))
            except ModelError as error:
                raise ModelError(f"{error} If it differs between steps, give the name of its column.") from None
        super().__post_init__()

    @property
    def _trials(self) -> int | str:
        return self.trials

    def _refused_with_(self, y: Array, row_data: Params) -> list[tuple[Array, str]]:
        trials, named = np.broadcast_to(row_data.get("trials", self.trials), y.shape), f"trials={self.trials!r}"
        strange = (trials < 0) | (trials % 1 > 0) | (trials > MOST_TRIALS)
        return [
            (strange, f"its {named} must be a whole number from 0 to {MOST_TRIALS:,}."),
            (
                (y < 0) | (y % 1 > 0),
                "Binomial emissions are whole numbers from 0. Give the successes, not their share.",
            ),
            (y > trials, f"it is more than its {named}."),
        ]

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        """Clusters of few trials lie too far apart, so they are drawn towards the share in the whole series."""
        return {"probability": np.clip(0.8 * y.mean() + 0.2 * scales.mean, 1 / MOST_TRIALS, 1 - 1 / MOST_TRIALS)}


class _WithOnes(Law):
    def __init__(self, rest: Law, one: Array) -> None:
        self.rest, self.one = rest, one

    def log_density(self, y: Array) -> Array:
        return np.where(y == 1, np.log(self.one), np.log1p(-self.one) + self.rest.log_density(y))

    def below(self, y: Array) -> Array:
        return (1 - self.one) * self.rest.cdf(y) + self.one * (y > 1)

    def cdf(self, y: Array) -> Array:
        return self.below(y) + self.one * (y == 1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.where(rng.random(size) < self.one, 1.0, self.rest.sample(rng, size))


class _Open(Law):
    """A draw can round to an end of the range, where it would pass for a point mass."""

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.clip(super().sample(rng, size), 1e-300, np.nextafter(1, 0))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Beta(Inflatable):
    """Shares between 0 and 1, whose variance is `mean * (1 - mean) / (precision + 1)`.

    Parameters
    ----------
    mean : priors.Beta or list of them, optional
        The prior on the mean of the values that are neither 0 nor 1. It is uniform by default.
    precision : prior or list of priors, optional
        The prior on the sum of the two usual shape parameters. The default is `LogNormal(2, 1.5)`.
    one_inflated : bool
        Whether each state also gives exact ones, with a probability that is estimated.
    one_probability : priors.Beta or list of them, optional
        The prior on the chance that a value which is not 0 is 1, uniform by default. Giving it turns on `one_inflated`.
    zero_inflated : bool
        Whether each state also gives exact zeros, with a probability that is estimated.
    zero_probability : priors.Beta or list of them, optional
        The prior on that probability, uniform by default. Giving it turns on `zero_inflated`.
    formula : str, list or dict, optional
        Makes the first parameter depend on covariates, as in `"light + age"`. A dict gives formulas by parameter. A
        formula acts on the log of a positive parameter and on the logit of a probability.
        A list has a formula or None for each state.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    mean: ByState = None
    precision: ByState = None
    one_inflated: bool = False
    one_probability: ByState = None

    def __post_init__(self) -> None:
        self._set("one_inflated", flag("one_inflated", self.one_inflated) or self.one_probability is not None)
        super().__post_init__()

    @property
    def _code_(self) -> str:  # type: ignore[override]
        return "emission_beta_with_ones" if self.one_inflated else "emission_beta"

    @property
    def _supports_(self) -> Mapping[str, tuple[float, float]]:  # type: ignore[override]
        return {"mean": UNIT, "precision": POSITIVE} | ({"one_probability": UNIT} if self.one_inflated else {})

    def _masses_(self) -> tuple[float, ...]:
        return (1.0,) * self.one_inflated

    def _law_(self, params: Params) -> Law:
        law = _Open(stats.beta, a=params["mean"] * params["precision"], b=(1 - params["mean"]) * params["precision"])
        return _WithOnes(law, params["one_probability"]) if self.one_inflated else law

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        return [
            ((y < 0) | (y > 1), "Beta emissions lie between 0 and 1. Divide percentages by 100."),
            ((y == 0) & (not self.zero_inflated), "Beta emissions are never 0. Allow that with zero_inflated=True."),
            ((y == 1) & (not self.one_inflated), "Beta emissions are never 1. Allow that with one_inflated=True."),
        ]

    def _defaults_(self, y: Array) -> dict[str, Any]:
        defaults = {
            "mean": priors.Beta(1, 1),
            "precision": priors.LogNormal(2.0, 1.5),
            "one_probability": priors.Beta(1, 1),
        }
        return {name: defaults[name] for name in self._supports_}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        precision = y.mean() * (1 - y.mean()) / (y.var() + scales.finest**2) - 1
        return {"mean": y.mean(), "precision": np.clip(precision, 0.5, 1e4), "one_probability": 0.1}
