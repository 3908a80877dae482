"""Studies that version 0.2.0 saved, whose subjects' draws and evidence are worked out from sites of an older kind.

Their deviations were independent, and every slope was in the model. None of these results may change.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import block_diag
from scipy.special import logsumexp, ndtr, softmax
from scipy.stats import rankdata

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.evidence.bridge import bridge_sample
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hierarchical.gibbs import TAILS
from hsmm_stan.models.hierarchical.population import Parameters, Population
from hsmm_stan.models.hsmm.sampling import MOST_DIVERGENT
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate
from hsmm_stan.priors import StudentT

LEAST_CURVATURE = 0.05
KNOTS = np.array([-6.0, *range(-4, 5), 6.0])  # A curve's slope is linear between these, and constant beyond them.
NODES, INNER_NODES = 20, 7  # These are the sizes of the quadrature between subjects and within them.
NOTE = "Each subject's likelihood enters through a normal approximation, whose error is not in se."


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

    def split(self) -> tuple[Array, Array]:
        """Where it curves upwards, the normal part could have no integral. So it is taken as a precision that is
        positive, and for each of some rows b a "bend" 1 + (b·x)² / 2, which has the curvature that is left over."""
        sizes, directions = np.linalg.eigh(self.curvature + np.diag(self.units > 0))
        low = sizes < LEAST_CURVATURE
        bends = (directions[:, low] * np.sqrt(LEAST_CURVATURE - sizes[low])).T
        precision = self.curvature + bends.T @ bends
        return (precision + precision.T) / 2, bends


@dataclass(frozen=True, eq=False)
class Released:
    """Each recording's site, and the draws (recordings, chains, draws, size) under a pull that it was made from."""

    sites: list[Site]
    pulls: Array
    draws: Array

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> "Released":
        columns = (arrays[field.name] for field in fields(Site))
        return cls([Site(*row) for row in zip(*columns, strict=True)], arrays["pull"], arrays["draws"])

    def subject_draws(self, row: int, population: Population, drawn: Parameters) -> Array:
        """Move each draw from under the pull to the same place under a draw of the population."""
        rows, site, pull = next(rows for rows in population.subjects if row in rows), self.sites[row], self.pulls[row]
        draws = self.draws[row].reshape(-1, size := len(site.point))
        some = np.linspace(0, len(drawn.centre) - 1, len(draws)).astype(int)
        expected = drawn.expected(population.regression.x[rows])[some].reshape(len(draws), -1)
        mean, covariance, _ = _given([self.sites[r] for r in rows], expected, drawn.between[some], drawn.within[some])
        span = slice(first := rows.tolist().index(row) * size, first + size)
        mean, covariance = mean[:, span], covariance[:, span, span]
        old_mean, old_covariance, _ = _given([site], pull[:1], pull[1:], 0 * pull[1:])
        unit = np.sqrt(np.diag(old_covariance[0]))

        def root(matrices: Array) -> Array:
            sizes, directions = np.linalg.eigh(matrices / np.outer(unit, unit))
            return directions * np.sqrt(np.where(sizes > 1e-12, sizes, 0))[:, None] @ directions.swapaxes(1, 2)

        standard = np.linalg.solve(root(old_covariance)[0], ((draws - old_mean) / unit).T).T
        moved = mean + unit * np.einsum("cij,cj->ci", root(covariance), standard)
        for k in np.flatnonzero(site.units):
            point, width, levels = site.point[k], site.units[k], (rankdata(draws[:, k]) - 0.5) / len(draws)
            normal = (mean[:, k] - point) / width, np.sqrt(covariance[:, k, k]) / width
            moved[:, k] = point + width * _quantiles(site.slopes[k], *normal, levels)
        return moved.reshape(self.draws[row].shape)

    def evidence(
        self,
        population: Population,
        values: Array,
        diverging: Array,
        density_of: Callable[[int, Array], Callable[[Array], Array]],
        method: str,
        rng: np.random.Generator,
    ) -> Evidence:
        """A site's constant makes its integral under the pull that of the density of that row under that pull."""
        typical, hierarchy = population.typical, population.hierarchy
        layout = copy.deepcopy(typical.layout).centred_on(np.array(typical.anchors.centres))
        scales = hierarchy.slope_scales[population.acts].tolist()
        layout.add(Coordinate("effect", StudentT(TAILS, 0, scale), spread=scale) for scale in scales)
        layout.add(
            [Coordinate("sd", StudentT(TAILS, 0, hierarchy.between_scale), POSITIVE)] * (values.shape[2] - len(layout))
        )

        def log_density(raw: Array) -> Array:
            drawn = population.parameters(constrained := layout.constrain(raw))
            total = layout.log_prior(constrained, layout.free) + layout.log_constant()
            for rows in population.subjects:
                expected = drawn.expected(hierarchy.x[rows]).reshape(len(raw), -1)
                total += _log_integral([self.sites[row] for row in rows], expected, drawn.between, drawn.within)
            return total + layout.log_jacobians(raw).sum(axis=1)

        total = bridge_sample(log_density, layout.unconstrain(values), method=method, rng=rng)
        total = total._doubted_(Doubt.DIVERGENCES) if diverging.mean() > MOST_DIVERGENT else total
        for row, (site, pull, draws) in enumerate(zip(self.sites, self.pulls, self.draws, strict=True)):
            alone = bridge_sample(density_of(row, pull), draws, method=method, rng=rng)
            constant = alone.log_evidence - float(_log_integral([site], pull[:1], pull[1:], 0 * pull[1:])[0])
            # A subject's short chains often pass the usual R-hat by chance, so its own wider limit decides.
            doubts: list[Doubt] = [doubt for doubt in alone.problems if doubt is not Doubt.CHAINS_DISAGREE]
            if not all(convergence.r_hat(chains) <= convergence.BAD_R_HAT for chains in np.moveaxis(draws, -1, 0)):
                doubts.append(Doubt.CHAINS_DISAGREE)
            total = total._shifted_(constant, alone.se)._doubted_(*doubts)
        return total._shifted_(0, 0, NOTE)


def _given(sites: Sequence[Site], expected: Array, between: Array, within: Array) -> tuple[Array, Array, Array]:
    """Return the mean and covariance of a subject's coordinates at all its occasions, and the log integral, by the
    precisions alone. Each of some populations has what it expects (count, occasions * size) and its two sds."""
    precision = block_diag(*(site.split()[0] for site in sites))
    point, gradient = (np.concatenate([getattr(site, name) for site in sites]) for name in ("point", "gradient"))
    varies, repeated = np.asarray(between.any(axis=0)), bool(within.any())
    scales = np.hstack([between[:, varies], *[within[:, varies]] * (len(sites) * repeated)])
    columns = np.eye(len(varies))[:, varies]
    moved = np.hstack([np.tile(columns, (len(sites), 1)), *[np.kron(np.eye(len(sites)), columns)] * repeated])
    loadings = moved * scales[:, None]
    turned = loadings.swapaxes(1, 2)
    inner = np.eye(scales.shape[1]) + turned @ precision @ loadings
    covariance, slope = loadings @ np.linalg.solve(inner, turned), gradient - (expected - point) @ precision
    shift = np.einsum("cij,cj->ci", covariance, slope)
    quadratic = ((expected - point) * (gradient + slope) + slope * shift).sum(axis=1)
    return expected + shift, covariance, (quadratic - np.linalg.slogdet(inner)[1]) / 2


def _log_integral(sites: Sequence[Site], expected: Array, between: Array, within: Array) -> Array:
    """Integrate the sites of one subject, with their constants taken as 0, against each of some populations."""
    mean, covariance, total = _given(sites, expected, between, within)
    bends, point = block_diag(*(site.split()[1] for site in sites)), np.concatenate([site.point for site in sites])
    total += np.log1p((((mean - point) @ bends.T) ** 2 + ((bends @ covariance) * bends).sum(axis=2)) / 2).sum(axis=1)
    (outer, outer_weights), (inner, inner_weights) = hermegauss(NODES), hermegauss(INNER_NODES)
    offsets = (expected - point).reshape(len(total), len(sites), -1)
    for k in np.flatnonzero(np.any([site.units for site in sites], axis=0)):
        deviations = between[:, k, None, None] * outer[:, None] + within[:, k, None, None] * inner
        logs = np.log(outer_weights / outer_weights.sum())
        for site, offset in zip(sites, offsets[..., k].T, strict=True):
            if site.units[k]:
                curve = _log_curve(site.slopes[k], (offset[:, None, None] + deviations) / site.units[k])
                logs = logs + logsumexp(curve, axis=2, b=inner_weights / inner_weights.sum())
        total += logsumexp(logs, axis=1)
    return total


def _heights_of(slopes: Array) -> Array:
    """At the knots, with 0 at the middle one."""
    heights = cumulative_trapezoid(slopes, KNOTS, initial=0)
    return heights - heights[..., len(KNOTS) // 2, None]


def _log_curve(slopes: Array, standard: Array) -> Array:
    before = np.clip(np.searchsorted(KNOTS, standard) - 1, 0, len(KNOTS) - 1)
    mean_slope = (slopes[before] + np.interp(standard, KNOTS, slopes)) / 2
    return _heights_of(slopes)[before] + (standard - KNOTS[before]) * mean_slope


def _quantiles(slopes: Array, means: Array, sds: Array, levels: Array) -> Array:
    """Of the curve times each of some normal densities."""
    edges = np.linspace(-5, 5, 101)
    middles = means[:, None] + sds[:, None] * (edges[1:] + edges[:-1]) / 2
    shares = np.cumsum(softmax(_log_curve(slopes, middles) + np.log(np.diff(ndtr(edges))), axis=1), axis=1)
    return means + sds * [np.interp(level, np.r_[0, row], edges) for level, row in zip(levels, shares, strict=True)]
