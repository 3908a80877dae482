"""Emissions of angles, such as an animal's turns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Law, Scales
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, UNIT, Coordinate, prior_of
from hsmm_stan.priors import ByState

WHOLE_TURN = 6.3  # This is 2π, with room for angles that were rounded.


def _wrapped(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


class _Circular(Law):
    """This law is on the circle cut at ±π, wherever the mean lies."""

    def cdf(self, y: Array) -> Array:
        return super().cdf(_wrapped(y)) - super().cdf(np.full_like(y, -np.pi))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return _wrapped(super().sample(rng, size))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Angles(Family):
    mean: ByState = None
    concentration: ByState = None
    _order_by_ = 1

    def _concentration(self, length: float) -> float:
        """Return roughly the concentration that gives the mean of exp(iy) this length."""
        raise NotImplementedError

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        reason = f"{type(self).__name__} emissions are angles in radians. Convert degrees with numpy.radians."
        return [(np.abs(y) > WHOLE_TURN, reason)]

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return {"mean": priors.VonMises(0.0, 1e-6)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        resultant = np.exp(1j * y).mean()
        return {"mean": np.angle(resultant), "concentration": self._concentration(np.clip(abs(resultant), 0.05, 0.99))}

    def _coordinates_(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        mean, concentration = (prior_of(name, getattr(self, name), (states,), (state,)) for name in self._supports_)
        is_logit = self._supports_["concentration"] == UNIT
        spread = Coordinate("concentration", concentration, REAL if is_logit else POSITIVE, is_logit=is_logit)
        return [Coordinate("mean", mean, circular=True), spread]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class VonMises(Angles):
    """Angles in radians, such as an animal's turns, with a bell-shaped distribution round the circle.

    Parameters
    ----------
    mean : priors.VonMises or list of them, optional
        The prior on each state's mean direction, in radians. It is uniform by default.
    concentration : prior or list of priors, optional
        The prior on how closely the angles gather about that direction, where zero means not at all. The states are
        ordered by it. The default is `LogNormal(0.5, 1.5)`.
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

    _code_, _supports_ = "emission_von_mises", {"mean": REAL, "concentration": POSITIVE}

    def _law_(self, params: Params) -> Law:
        return _Circular(stats.vonmises, kappa=params["concentration"], loc=params["mean"])

    def _resultant_(self, params: Params) -> Array:
        return np.exp(1j * params["mean"]) * special.i1e(params["concentration"]) / special.i0e(params["concentration"])

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return super()._defaults_(y) | {"concentration": priors.LogNormal(0.5, 1.5)}

    def _concentration(self, length: float) -> float:
        return length * (2 - length**2) / (1 - length**2)


class _WrappedCauchy(Law):
    def __init__(self, mean: Array, concentration: Array) -> None:
        self.mean, self.width = mean, (1 - concentration) / (1 + concentration)

    def log_density(self, y: Array) -> Array:
        half = (y - self.mean) / 2
        return np.log(self.width / (2 * np.pi * ((self.width * np.cos(half)) ** 2 + np.sin(half) ** 2)))

    def _from_the_mean(self, y: Array | float) -> Array:
        """Return the probability between the mean and an angle, counting whole turns."""
        near = _wrapped(y - self.mean)
        return np.arctan(np.tan(near / 2) / self.width) / np.pi + np.rint((y - self.mean - near) / (2 * np.pi))

    def cdf(self, y: Array) -> Array:
        return self._from_the_mean(_wrapped(y)) - self._from_the_mean(-np.pi)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return _wrapped(self.mean + 2 * np.arctan(self.width * rng.standard_cauchy(size)))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WrappedCauchy(Angles):
    """Angles in radians, with a sharper peak and heavier tails than `VonMises`.

    Parameters
    ----------
    mean : priors.VonMises or list of them, optional
        The prior on each state's mean direction, in radians. It is uniform by default.
    concentration : priors.Beta or list of them, optional
        The prior on the mean cosine about that direction, which lies between 0 and 1 and by which the states are
        ordered. It is uniform by default.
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

    _code_, _supports_ = "emission_wrapped_cauchy", {"mean": REAL, "concentration": UNIT}

    def _law_(self, params: Params) -> Law:
        return _WrappedCauchy(params["mean"], params["concentration"])

    def _resultant_(self, params: Params) -> Array:
        return np.exp(1j * params["mean"]) * params["concentration"]

    def _defaults_(self, y: Array) -> dict[str, Any]:
        return super()._defaults_(y) | {"concentration": priors.Beta(1, 1)}

    def _concentration(self, length: float) -> float:
        return length
