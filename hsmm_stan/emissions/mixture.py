"""Emissions that are a mixture of Gaussians in each state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from hsmm_stan import priors
from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Family, Law, Scales
from hsmm_stan.emissions.gaussian import variance_prior
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.coordinate import POSITIVE, REAL, Coordinate, prior_of
from hsmm_stan.parameters.given import given
from hsmm_stan.priors import ByState


class _Mixture(Law):
    def __init__(self, means: Array, sds: Array, weights: Array) -> None:
        self.means, self.sds, self.weights = means, sds, weights

    def log_density(self, y: Array) -> Array:
        return logsumexp(stats.norm.logpdf(y[:, None], self.means, self.sds), b=self.weights, axis=1)

    def cdf(self, y: Array) -> Array:
        return (stats.norm.cdf(y[:, None], self.means, self.sds) * self.weights).sum(axis=1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        means, sds, weights = (
            np.broadcast_to(parameter, (size, parameter.shape[-1]))
            for parameter in (self.means, self.sds, self.weights)
        )
        chosen = np.arange(size), (np.cumsum(weights[:, :-1], axis=1) < rng.random((size, 1))).sum(axis=1)
        return rng.normal(means[chosen], sds[chosen])


@dataclass(frozen=True, repr=False, eq=False)
class GaussianMixture(Family):
    """Values with several humps within one state, modelled as a mixture of normal distributions.

    The parameters "component_mean", "component_sd" and "component_weight" have a row for each state and a column for
    each component. The weights have a Dirichlet prior with concentration 2.

    Parameters
    ----------
    components : int
        The number of normal distributions in each state, from 2 to 20.
    mean : prior or list of priors, optional
        The prior on each state's overall mean, in the units of the data. By default it is normal and covers the data.
    gap : prior or list of priors, optional
        The prior on the distance from one component's mean to the next. By default it is scaled to the data.
    variance : prior or list of priors, optional
        The prior on each component's variance. By default it is scaled to the data.
    formula : str or list, optional
        Makes the overall mean depend on covariates, as in `"light + age"`. All components move together.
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

    components: int = 2
    mean: ByState = None
    gap: ByState = None
    variance: ByState = None
    _code_, _supports_ = "emission_gaussian_mixture", {"mean": REAL, "gap": POSITIVE, "variance": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("components", whole_number("components", self.components, least=2, most=20))

    def _regressable_(self) -> list[str]:
        return ["mean"]

    def _law_(self, params: Params) -> Law:
        return _Mixture(*(params[name] for name in self._dimensions_()))

    def _defaults_(self, y: Array) -> dict[str, Any]:
        scales = Scales.of(y)
        gap = priors.Gamma(2, self.components / scales.sd)
        return {"mean": scales.location_prior(), "gap": gap, "variance": variance_prior(scales)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        levels = (np.arange(self.components) + 0.5) / self.components
        return {
            "component_mean": np.quantile(y, levels) + levels * 0.1 * scales.noise,
            "component_sd": np.full(self.components, np.hypot(y.std() / self.components, 0.1 * scales.noise)),
            "component_weight": np.full(self.components, 1 / self.components),
        }

    def _coordinates_(self, state: int, states: int, scales: Scales) -> list[Coordinate]:
        mean, gap, variance = (prior_of(name, getattr(self, name), (states,), (state,)) for name in self._supports_)
        return [
            Coordinate("mean", mean, REAL, scales.mean, scales.sd),
            *[Coordinate("gap", gap, POSITIVE)] * (self.components - 1),
            *[Coordinate("component_sd", variance, POSITIVE, squared=True)] * self.components,
            *(Coordinate.logit_of("weight", prior) for prior in codecs.stick_priors(np.full(self.components, 2.0))),
        ]

    def _dimensions_(self) -> dict[str, dict[str, Any]]:
        return {f"component_{name}": {"component": range(self.components)} for name in ("mean", "sd", "weight")}

    def _decode_(self, theta: Array) -> Params:
        size = self.components
        weights, centres = codecs.from_sticks(theta[..., 2 * size :]), np.cumsum(theta[..., :size], axis=-1)
        means = centres + (theta[..., 0] - (weights * centres).sum(axis=-1))[..., None]
        sds = theta[..., size : 2 * size]
        return {"mean": theta[..., 0], "component_mean": means, "component_sd": sds, "component_weight": weights}

    def _encode_(self, params: Params) -> Array:
        order = np.argsort(params["component_mean"], axis=-1)
        means, sds, weights = (np.take_along_axis(params[name], order, axis=-1) for name in self._dimensions_())
        overall = (means * weights).sum(axis=-1, keepdims=True)
        return np.concatenate([overall, np.diff(means, axis=-1), sds, codecs.to_sticks(weights)], axis=-1)

    def _checked_(self, params: Mapping[str, Any], states: int) -> Params:
        rules = zip(self._dimensions_(), ("finite", "positive", "between 0 and 1"), strict=True)
        checked = {name: given(params, name, (states, self.components), rule) for name, rule in rules}
        if not np.allclose(checked["component_weight"].sum(axis=1), 1, atol=1e-4):
            raise ModelError("Each row of component_weight must sum to 1.")
        return checked
