"""The interim prior under which a subject is fitted apart: a normal distribution as wide as the population may be."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.models.hierarchical.sites import extended, form_of, log_at
from hsmm_stan.samplers.curvature import as_dense
from hsmm_stan.samplers.target import Target

MOST_WIDENING = 4.0  # A variance that is hardly known is taken as at most this many times its median.


def typical_covariance(draws: Array, level: float) -> Array:
    """Join the mean correlations of some covariances to a quantile of each variance, whose mean a tail would sway."""
    variances = np.diagonal(draws, axis1=1, axis2=2)
    correlation = (draws / np.sqrt(variances[..., None] * variances[:, None])).mean(axis=0)
    usual, wanted = np.quantile(variances, [0.5, level], axis=0)
    sds = np.sqrt(np.minimum(wanted, MOST_WIDENING * usual))
    return correlation * np.outer(sds, sds)


@dataclass(frozen=True, eq=False)
class Pull:
    mean: Array
    covariance: Array

    @cached_property
    def form(self) -> Array:
        height = -np.linalg.slogdet(2 * np.pi * self.covariance)[1] / 2
        return form_of(self.mean, height, 0 * self.mean, np.linalg.inv(self.covariance))

    @property
    def margins(self) -> Array:
        """The mean and sd of each coordinate, (2, size), which is as much of a pull as Stan takes."""
        return np.array([self.mean, np.sqrt(np.diag(self.covariance))])

    def uncorrelated(self) -> "Pull":
        return Pull(self.mean, np.diag(np.diag(self.covariance)))

    def log_density(self, raw: Array) -> Array:
        return log_at(self.form, raw)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.multivariate_normal(self.mean, self.covariance, count, method="cholesky")

    def completing(self, target: Target) -> Target:
        """Add the correlations to a density that Stan gives under the margins."""
        form, rough = self.form - self.uncorrelated().form, target.information
        information = None if rough is None else lambda raw: as_dense(rough(raw)) + form[:-1, :-1]
        return _Tilted(target.program, target.data, target.overrides, information, form=form)


@dataclass(frozen=True)
class _Tilted(Target):
    """A density times a normal curve. NUTS runs within Stan, so it would not see the curve."""

    form: Array = field(kw_only=True)

    def log_density(self, raw: Array) -> float:
        return super().log_density(raw) + float(log_at(self.form, raw[None])[0])

    def log_densities(self, points: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num(super().log_densities(points) + log_at(self.form, points), nan=-np.inf, neginf=-np.inf)

    def with_gradient(self, raw: Array) -> tuple[float, Array]:
        value, gradient = super().with_gradient(raw)
        if value == -np.inf:
            return value, gradient
        slope = -self.form @ (point := extended(raw))
        return value + slope @ point / 2, gradient + slope[:-1]
