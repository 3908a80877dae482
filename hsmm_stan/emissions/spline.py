"""Emissions of any smooth shape, as penalised B-splines on fixed knots (Langrock et al., 2015)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import log_softmax, softmax

from hsmm_stan import priors
from hsmm_stan._checks import value_range, whole_number
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Law, Scales
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, Coordinate, check_prior, prior_of
from hsmm_stan.parameters.given import given
from hsmm_stan.priors import ByState


class _SplineLaw(Law):
    def __init__(self, knots: Array, weights: Array) -> None:
        self.knots, self.weights = knots, weights
        self.curve = BSpline(knots, weights * 4 / (knots[4:] - knots[:-4]), 3)

    def log_density(self, y: Array) -> Array:
        inside = (y >= self.knots[0]) & (y <= self.knots[-1])
        return np.log(np.maximum(np.where(inside, self.curve(y), 0), 1e-300))

    def cdf(self, y: Array) -> Array:
        return self.curve.antiderivative()(np.clip(y, self.knots[0], self.knots[-1]))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """A B-spline is the density of a uniformly random average of its knots (Curry and Schoenberg)."""
        first = rng.choice(len(self.weights), size, p=self.weights)
        return (self.knots[first[:, None] + np.arange(5)] * rng.dirichlet(np.ones(5), size)).sum(axis=1)


@dataclass(frozen=True, repr=False, eq=False)
class PSpline(Family):
    """Values with any smooth distribution, built from splines that are penalised for roughness.

    Each state's density is a weighted sum of cubic B-splines, which are overlapping bumps between equally spaced points
    called knots. The parameter "log_weight" has a row for each state and a column for each bump.

    Parameters
    ----------
    knots : int
        The number of knots within the bounds, at most 200. More allow finer detail.
    bounds : (float, float), optional
        The lowest and highest possible value. By default they are the range of the data and a tenth more each way.
    roughness : prior or list of priors, optional
        The prior on the second differences of the log weights. A narrower one gives a smoother density. The default is
        `StudentT(7, 0, 1)`.
    roughness_sd : prior or list of priors, optional
        Give this in place of `roughness` to estimate the smoothness. The second differences are then normal, and each
        state's "roughness_sd" has this prior, such as `priors.HalfNormal(1)`. It suits twenty knots or more.
    formula, coef : None
        The parameters of this family cannot depend on covariates, so leave these out.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If the bounds are not in order, or `roughness_sd` is combined with `roughness` or `shared`.
    """

    knots: int = 12
    bounds: Any = None
    roughness: ByState = None
    roughness_sd: ByState = None
    _code_, _supports_, _order_by_ = "emission_p_spline", {"roughness": REAL}, None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_prior("PSpline's roughness_sd", self.roughness_sd)
        if self.roughness is not None and self.roughness_sd is not None:
            raise ModelError("Give PSpline either roughness, for fixed smoothing, or roughness_sd, to learn it.")
        if self.roughness_sd is not None and self.shared:
            raise ModelError("A PSpline that learns its smoothing cannot share parameters among the states.")
        self._set("knots", whole_number("knots", self.knots, most=200))
        if self.bounds is not None:
            self._set("bounds", value_range("bounds", self.bounds))

    def _regressable_(self) -> list[str]:
        return []

    def _all_knots(self) -> Array:
        if self.bounds is None:
            raise ModelError("Give PSpline its bounds, or use the model of a fit (fit.model), which holds them.")
        return np.pad(np.linspace(self.bounds[0], self.bounds[1], self.knots + 2), 3, mode="edge")

    def _basis_(self, y: Array) -> Array:
        """Evaluate each basis density at each value."""
        knots = self._all_knots()
        if not len(y):
            return np.empty((0, self.knots + 4))
        return BSpline.design_matrix(y, knots, 3).toarray() * 4 / (knots[4:] - knots[:-4])

    def _law_(self, params: Params) -> Law:
        return _SplineLaw(self._all_knots(), softmax(params["log_weight"]))

    def _refused_(self, y: Array) -> list[tuple[Array, str]]:
        if self.bounds is None:
            return []
        return [((y < self.bounds[0]) | (y > self.bounds[1]), f"it is outside the bounds {self.bounds}. Widen them.")]

    def _defaults_(self, y: Array) -> dict[str, Any]:
        margin = 0.1 * np.ptp(y)
        roughness = priors.StudentT(7, 0.0, 1.0) if self.roughness_sd is None else None
        return {"bounds": [y.min() - margin, y.max() + margin], "roughness": roughness}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        shares = (self._basis_(y) / self._basis_(y).sum(axis=1, keepdims=True)).mean(axis=0)
        return {"log_weight": np.log(shares + 0.003)}

    def _learned_scale_(self, state: int, states: int) -> Coordinate | None:
        prior = prior_of("roughness_sd", self.roughness_sd, (states,), (state,))
        return None if prior is None else Coordinate("roughness_sd", prior, POSITIVE)

    def _coordinates_(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        roughness = Coordinate("roughness", prior_of("roughness", self.roughness, (states,), (state,)))
        return [Coordinate("slope", priors.Normal(0, 3)), *[roughness] * (self.knots + 2)]

    def _dimensions_(self) -> dict[str, dict[str, Any]]:
        return {"log_weight": {"basis": range(self.knots + 4)}}

    def _decode_(self, theta: Array) -> Params:
        logs = np.insert(np.cumsum(np.cumsum(theta, axis=-1), axis=-1), 0, 0.0, axis=-1)
        centres = np.convolve(self._all_knots(), np.full(5, 0.2), mode="valid")
        return {"mean": softmax(logs, axis=-1) @ centres, "log_weight": log_softmax(logs, axis=-1)}

    def _encode_(self, params: Params) -> Array:
        return np.diff(np.diff(params["log_weight"], axis=-1), axis=-1, prepend=0)

    def _checked_(self, params: Mapping[str, Any], states: int) -> Params:
        return {"log_weight": given(params, "log_weight", (states, self.knots + 4))}
