"""Emissions of angles, such as an animal's turns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Law, Scales
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, Coordinate, prior_of
from hsmm_stan.priors import ByState


def _wrapped(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


class _Circular(Law):
    """On the circle cut at ±π, wherever the mean lies."""

    def cdf(self, y: Array) -> Array:
        return super().cdf(_wrapped(y)) - super().cdf(np.full_like(y, -np.pi))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return _wrapped(super().sample(rng, size))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class VonMises(Family):
    """Parameters "mean", a direction in radians, and "concentration", by which the states are ordered."""

    mean: ByState = None
    concentration: ByState = None
    _code, _supports, _order_by = "emission_von_mises", {"mean": REAL, "concentration": POSITIVE}, 1

    def _law(self, params: Params) -> Law:
        return _Circular(stats.vonmises, kappa=params["concentration"], loc=params["mean"])

    def _resultant(self, params: Params) -> Array:
        return np.exp(1j * params["mean"]) * special.i1e(params["concentration"]) / special.i0e(params["concentration"])

    def _refused(self, y: Array) -> list[tuple[Array, str]]:
        return [(np.abs(y) > 6.3, "VonMises emissions are angles in radians. Convert degrees with numpy.radians.")]

    def _defaults(self, y: Array) -> dict[str, Any]:
        return {"mean": priors.VonMises(0.0, 1e-6), "concentration": priors.LogNormal(0.5, 1.5)}

    def _guess(self, y: Array, scales: Scales) -> dict[str, Any]:
        resultant = np.exp(1j * y).mean()
        length = np.clip(abs(resultant), 0.05, 0.99)
        return {"mean": np.angle(resultant), "concentration": length * (2 - length**2) / (1 - length**2)}

    def _coordinates(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        mean, concentration = (prior_of(name, getattr(self, name), (states,), (state,)) for name in self._supports)
        return [Coordinate("mean", mean, circular=True), Coordinate("concentration", concentration, POSITIVE)]
