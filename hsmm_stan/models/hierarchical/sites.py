"""A subject's likelihood in a form that can be integrated against any population, as in expectation propagation.

stan/population.stan takes those integrals. docs/reference/study-methods.md has the reasons.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import rankdata

from hsmm_stan._types import Array
from hsmm_stan.models.hierarchical import curves

LEAST_CURVATURE = 0.05
# A coordinate gets a curve of its own if that departs from a parabola by so many nats, if the draws keep this share of
# the pull's sd so that quadrature can follow it, and if the others explain no more than this share of its variance.
CROOKED, WIDE, TIED = 0.015, 0.45, 0.3
NARROW = 0.25  # Under a pull with a smaller sd a parabola is close enough, and it keeps the correlations.


@dataclass(frozen=True)
class Site:
    """Up to a constant, the log likelihood at point + x is gradient·x - x·curvature·x / 2, plus some curves.

    A coordinate with a curve has a positive ``unit``, in which its knots lie, and no part in the gradient or curvature.
    """

    point: Array
    gradient: Array
    curvature: Array
    units: Array
    slopes: Array  # (size, knots)

    @classmethod
    def under(cls, pull: Array, point: Array, gradient: Array, curvature: Array) -> "Site":
        """From those of the log posterior under a normal ``pull``, which is divided out."""
        (mean, sd), none = pull, np.zeros((len(point), len(curves.KNOTS)))
        return cls(point, gradient + (point - mean) / sd**2, curvature - np.diag(sd**-2.0), none[:, 0], none)

    @classmethod
    def matching(cls, pull: Array, draws: Array, gradients: Array) -> "Site":
        """The one that gives the posterior's mean and covariance, from draws of it and its log's gradient at each.

        By Stein's identity, the regression of the gradient on the draws gives minus the inverse covariance. It has no
        noise if the posterior is normal, whereas the draws' own covariance would drown a weak likelihood.
        """
        point, gradient, sds = draws.mean(axis=0), gradients.mean(axis=0), draws.std(axis=0)
        root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T, ddof=0)))
        whiten = np.linalg.inv(root)
        regression = -((gradients - gradient) @ root).T @ ((draws - point) @ whiten.T) / len(draws)
        sizes, directions = np.linalg.eigh((regression + regression.T) / 2)
        covariance = root @ directions / np.clip(sizes, 0.5, 2) @ (root @ directions).T

        units, slopes = np.zeros(len(point)), np.zeros((len(point), len(curves.KNOTS)))
        explained = 1 - 1 / (sds**2 * (whiten**2).sum(axis=0))
        for own in np.flatnonzero((sds > WIDE * pull[1]) & (pull[1] > NARROW) & (explained < TIED)):
            standard = (draws[:, own] - point[own]) / sds[own]
            likelihood = gradients[:, own] + (draws[:, own] - pull[0, own]) / pull[1, own] ** 2
            found = curves.slopes_from(standard, sds[own] * likelihood, np.delete(gradients * sds, own, axis=1))
            logs = curves.log_curve(found, standard)
            if np.std(logs - np.polyval(np.polyfit(standard, logs, 2), standard)) > CROOKED:
                units[own], slopes[own] = sds[own], found

        normal, curvature = np.ix_(units == 0, units == 0), np.zeros_like(covariance)
        curvature[normal] = np.linalg.inv(covariance[normal])
        site = cls.under(pull, point, curvature @ covariance @ gradient, curvature)
        return cls(
            point, site.gradient * (units == 0), site.curvature * np.outer(units == 0, units == 0), units, slopes
        )

    def slope_at(self, point: Array) -> Array:
        slope = self.gradient - self.curvature @ (offset := point - self.point)
        for own in np.flatnonzero(self.units):
            slope[own] = np.interp(offset[own] / self.units[own], curves.KNOTS, self.slopes[own]) / self.units[own]
        return slope

    def split(self) -> tuple[Array, Array]:
        """Where it curves upwards, the normal part could have no integral. So it is taken as a precision that is
        positive, and for each of some rows b a "bend" 1 + (b·x)² / 2, which has the curvature that is left over."""
        sizes, directions = np.linalg.eigh(self.curvature + np.diag(self.units > 0))
        low = sizes < LEAST_CURVATURE
        bends = (directions[:, low] * np.sqrt(LEAST_CURVATURE - sizes[low])).T
        precision = self.curvature + bends.T @ bends
        return (precision + precision.T) / 2, bends

    def log_integral(self, pull: Array) -> float:
        """With its constant taken as 0, against a normal density."""
        (precision, bends), offset = self.split(), pull[0] - self.point
        mean, covariance = (own[0] for own in given([self], pull[:1], pull[1:], 0 * pull[1:]))
        slope = self.gradient - precision @ offset
        quadratic = offset @ (self.gradient + slope) + slope @ covariance @ slope
        spread = np.linalg.slogdet(covariance / np.outer(pull[1], pull[1]))[1]
        bent = (bends @ (mean - self.point)) ** 2 + ((bends @ covariance) * bends).sum(axis=1)
        curved = sum(
            curves.log_average(self.slopes[own], offset[own] / self.units[own], pull[1, own] / self.units[own])
            for own in np.flatnonzero(self.units)
        )
        return float((quadratic + spread) / 2 + np.log1p(bent / 2).sum() + curved)


def selection(occasions: int, varies: Array, repeated: bool) -> Array:
    """Which coordinate of which occasion each deviation moves: first the subject's own, then each occasion's."""
    columns = np.eye(len(varies))[:, varies]
    own = np.tile(columns, (occasions, 1))
    return np.hstack([own, np.kron(np.eye(occasions), columns)]) if repeated else own


def given(sites: list[Site], expected: Array, between: Array, within: Array) -> tuple[Array, Array]:
    """The mean and covariance of a subject's coordinates at all its occasions, by the precisions alone, for each
    of some populations: what they expect (count, occasions * size), and their two sds (count, size)."""
    precision = block_diag(*(site.split()[0] for site in sites))
    point, gradient = (np.concatenate([getattr(site, name) for site in sites]) for name in ("point", "gradient"))
    varies, repeated = np.asarray(between.any(axis=0)), bool(within.any())
    scales = np.hstack([between[:, varies], *[within[:, varies]] * (len(sites) * repeated)])
    loadings = selection(len(sites), varies, repeated) * scales[:, None]
    turned = loadings.swapaxes(1, 2)
    covariance = loadings @ np.linalg.solve(np.eye(scales.shape[1]) + turned @ precision @ loadings, turned)
    slope = gradient - (expected - point) @ precision
    return expected + np.einsum("cij,cj->ci", covariance, slope), covariance


def carried(draws: Array, site: Site, pull: Array, mean: Array, covariance: Array) -> Array:
    """Draws (count, size) from under a pull, each moved to the same place under another normal distribution, which
    ``given`` found."""
    old_mean, old_covariance = given([site], pull[:1], pull[1:], 0 * pull[1:])
    unit = np.sqrt(np.diag(old_covariance[0]))

    def root(matrices: Array) -> Array:
        sizes, directions = np.linalg.eigh(matrices / np.outer(unit, unit))
        return directions * np.sqrt(np.where(sizes > 1e-12, sizes, 0))[:, None] @ directions.swapaxes(1, 2)

    standard = np.linalg.solve(root(old_covariance)[0], ((draws - old_mean) / unit).T).T
    moved = mean + unit * np.einsum("cij,cj->ci", root(covariance), standard)
    for own in np.flatnonzero(site.units):
        point, size, levels = site.point[own], site.units[own], (rankdata(draws[:, own]) - 0.5) / len(draws)
        normal = (mean[:, own] - point) / size, np.sqrt(covariance[:, own, own]) / size
        moved[:, own] = point + size * curves.quantiles(site.slopes[own], *normal, levels)
    return moved


def effective_share(draws: Array, pull: Array, wanted: Array) -> float:
    """How much of some draws is left once they are weighted from one pull to another."""
    logs = 0.5 * (((draws - pull[0]) / pull[1]) ** 2 - ((draws - wanted[0]) / wanted[1]) ** 2).sum(axis=-1)
    weights = np.exp(logs - logs.max())
    return float(weights.mean() ** 2 / (weights**2).mean())
