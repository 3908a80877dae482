"""A subject's likelihood as a normal curve in its raw coordinates, as in expectation propagation.

stan/population.stan integrates the same curves. docs/studies.md has the reasons.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hsmm_stan._types import Array

LEAST_CURVATURE = 0.05


@dataclass(frozen=True)
class Site:
    """Up to a constant, the log likelihood at point + x is gradient·x - x·curvature·x / 2.

    Where it curves upwards, such a curve could have no integral. So it is split into a ``precision`` that is positive
    and a factor 1 + (b·x)² / 2 for each row b of the ``bends``, which has the curvature that is left over.
    """

    point: Array
    gradient: Array
    curvature: Array

    @classmethod
    def under(cls, pull: Array, point: Array, gradient: Array, curvature: Array) -> "Site":
        """From those of the log posterior under a normal ``pull``, which is divided out."""
        mean, sd = pull
        return cls(point, gradient + (point - mean) / sd**2, curvature - np.diag(sd**-2.0))

    @classmethod
    def matching(cls, pull: Array, draws: Array, gradients: Array) -> "Site":
        """The one that gives the posterior's mean and covariance, from draws of it and its log's gradient at each.

        By Stein's identity, the regression of the gradient on the draws gives minus the inverse covariance. It has no
        noise if the posterior is normal, whereas the draws' own covariance would drown a weak likelihood.
        """
        point, gradient = draws.mean(axis=0), gradients.mean(axis=0)
        root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T, ddof=0)))
        whiten = np.linalg.inv(root)
        slopes = -((gradients - gradient) @ root).T @ ((draws - point) @ whiten.T) / len(draws)
        sizes, directions = np.linalg.eigh((slopes + slopes.T) / 2)
        back = whiten.T @ directions
        return cls.under(pull, point, gradient, back * np.clip(sizes, 0.5, 2) @ back.T)

    def split(self) -> tuple[Array, Array]:
        """The precision and the bends."""
        sizes, directions = np.linalg.eigh(self.curvature)
        low = sizes < LEAST_CURVATURE
        bends = (directions[:, low] * np.sqrt(LEAST_CURVATURE - sizes[low])).T
        return self.curvature + bends.T @ bends, bends

    def log_integral(self, pull: Array) -> float:
        """Of the curve, with its constant taken as 0, against a normal density."""
        (precision, bends), offset = self.split(), pull[0] - self.point
        mean, covariance = (own[0] for own in given([self], pull[:1], pull[1:], 0 * pull[1:]))
        slope = self.gradient - precision @ offset
        quadratic = offset @ (self.gradient + slope) + slope @ covariance @ slope
        spread = np.linalg.slogdet(covariance / np.outer(pull[1], pull[1]))[1]
        bent = (bends @ (mean - self.point)) ** 2 + ((bends @ covariance) * bends).sum(axis=1)
        return float((quadratic + spread) / 2 + np.log1p(bent / 2).sum())


def selection(occasions: int, varies: Array, repeated: bool) -> Array:
    """Which coordinate of which occasion each deviation moves: first the subject's own, then each occasion's."""
    columns = np.eye(len(varies))[:, varies]
    own = np.tile(columns, (occasions, 1))
    return np.hstack([own, np.kron(np.eye(occasions), columns)]) if repeated else own


def given(sites: list[Site], expected: Array, between: Array, within: Array) -> tuple[Array, Array]:
    """The mean and covariance of a subject's coordinates at all its occasions, without the bends, for each of some
    populations: what they expect (count, occasions * size), and their two sds (count, size)."""
    precision = block_diag(*(site.split()[0] for site in sites))
    point, gradient = (np.concatenate([getattr(site, name) for site in sites]) for name in ("point", "gradient"))
    varies, repeated = between.any(axis=0), bool(within.any())
    scales = np.hstack([between[:, varies], *[within[:, varies]] * (len(sites) * repeated)])
    loadings = selection(len(sites), varies, repeated) * scales[:, None]
    turned = loadings.swapaxes(1, 2)
    covariance = loadings @ np.linalg.solve(np.eye(scales.shape[1]) + turned @ precision @ loadings, turned)
    slope = gradient - (expected - point) @ precision
    return expected + np.einsum("cij,cj->ci", covariance, slope), covariance


def carried(draws: Array, site: Site, pull: Array, mean: Array, covariance: Array) -> Array:
    """Draws (count, size) from under a pull, each moved to the same place in another normal distribution."""
    old_mean, old_covariance = given([site], pull[:1], pull[1:], 0 * pull[1:])
    unit = np.sqrt(np.diag(old_covariance[0]))

    def root(matrices: Array) -> Array:
        sizes, directions = np.linalg.eigh(matrices / np.outer(unit, unit))
        return directions * np.sqrt(np.where(sizes > 1e-12, sizes, 0))[:, None] @ directions.swapaxes(1, 2)

    standard = np.linalg.solve(root(old_covariance)[0], ((draws - old_mean) / unit).T).T
    return mean + unit * np.einsum("cij,cj->ci", root(covariance), standard)


def effective_share(draws: Array, pull: Array, wanted: Array) -> float:
    """How much of some draws is left once they are weighted from one pull to another."""
    logs = 0.5 * (((draws - pull[0]) / pull[1]) ** 2 - ((draws - wanted[0]) / wanted[1]) ** 2).sum(axis=-1)
    weights = np.exp(logs - logs.max())
    return float(weights.mean() ** 2 / (weights**2).mean())
