"""The truncated harmonic mean of Chen and Finkenstädt, with the volume of each ball and every labelling counted.

The first half of each chain gives balls around its best draws. Their union is cut to where the posterior is high and
the states are in order. With h uniform on what is left, the mean of h / posterior over the second half is 1 / evidence.
"""

from math import lgamma, log, pi

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from hsmm_stan._types import Array
from hsmm_stan.convergence import effective_size
from hsmm_stan.errors import SamplingError
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.spline.sampler.cursor import Cursor
from hsmm_stan.models.spline.sampler.problem import Point, Problem

BEST_SHARE, MOST_BALLS = 0.2, 300
LEAST_DRAWS = 20  # with the same numbers of knots, for those numbers to get balls
TRIALS = 4000  # points drawn from the balls, to learn what share of them is left by the cut
LEAST_EFFECTIVE, LARGEST_ERROR = 30, 0.25


def harmonic(problem: Problem, vectors: Array, rng: np.random.Generator) -> Evidence:
    """Estimate the evidence from draws (chains, draws, size)."""
    cursor, flat = Cursor(problem), vectors.reshape(-1, vectors.shape[-1]).copy()
    for vector in flat:
        (point := Point(problem, vector)).reorder(np.argsort(point.moments()[0]))
    later = np.tile(np.arange(vectors.shape[1]) >= vectors.shape[1] // 2, len(vectors))
    counts, kinds = np.unique(Point(problem, flat).knot_count.astype(int), axis=0, return_inverse=True)
    shaping = np.bincount(kinds.ravel()[~later], minlength=len(counts))
    shares = np.where(shaping >= LEAST_DRAWS, shaping, 0) / max(shaping[shaping >= LEAST_DRAWS].sum(), 1)
    log_terms, measured, errors = np.full(len(flat), -np.inf), np.zeros(len(counts)), np.zeros(len(counts))
    for kind in np.flatnonzero(shares):
        members, space = np.flatnonzero(kinds.ravel() == kind), _Space(cursor, counts[kind])
        points = np.array([space.coordinates(flat[member]) for member in members])
        logs, kept = np.array([space.log_density(each) for each in points]), later[members]
        balls, least = _Balls(points[~kept], logs[~kept]), np.median(logs[~kept])
        trials, weights = balls.draw(int(TRIALS * shares[kind]) + 50, rng)
        left = weights * [space.log_density(each) > least for each in trials] / np.maximum(balls.holding(trials), 1)
        if left.any():
            measured[kind], errors[kind] = shares[kind], left.std() / left.mean() / np.sqrt(len(left))
            used = kept & (logs > least) & (balls.holding(points) > 0)
            log_terms[members[used]] = log(shares[kind]) - balls.log_volume - log(left.mean()) - logs[used]

    log_terms = log_terms[later].reshape(len(vectors), -1)
    if not np.isfinite(log_terms).any():
        raise SamplingError(
            "The draws have too many dimensions for the harmonic mean: no ball lies where the posterior is high and "
            "holds a later draw. Use the default method."
        )
    terms = np.exp(log_terms - log_terms.max())
    volume_variance = ((measured * errors) ** 2).sum() / measured.sum() ** 2
    variance = terms.var() / terms.mean() ** 2 / effective_size(terms) + volume_variance
    checks = {
        Doubt.LOW_BALLS: measured.sum() < 0.5 or volume_variance > LARGEST_ERROR**2,
        Doubt.THIN_MEAN: terms.sum() ** 2 < LEAST_EFFECTIVE * (terms**2).sum(),
    }
    log_reciprocal = logsumexp(log_terms) - log(log_terms.size) - log(measured.sum())
    return Evidence(
        log_evidence=float(lgamma(problem.states + 1) - log_reciprocal),
        se=float(np.sqrt(variance)),
        method="harmonic",
        problems=tuple(problem for problem, is_present in checks.items() if is_present),
    )


class _Space:
    """These are unconstrained coordinates for given numbers of knots: log ratios of every simplex, the knots' gaps
    included.
    """

    def __init__(self, cursor: Cursor, counts: Array) -> None:
        self._cursor, self._counts = cursor, counts
        point, problem = cursor.point, cursor.problem
        self._simplexes = [
            *(
                logs[: count + 4]
                for logs, count in zip(point.log_weight, np.resize(counts, problem.states), strict=True)
            ),
            *point.log_mass,
            *point.log_transition,
        ]
        self._ends = np.cumsum([*counts, *(len(logs) - 1 for logs in self._simplexes)])

    def coordinates(self, vector: Array) -> Array:
        point, problem = self._cursor.point, self._cursor.problem
        point.vector[:] = vector
        gaps = [np.log(np.diff([0, *knot_set.positions(), 1]) - problem.spacing) for knot_set in self._cursor.sets]
        ratios = [logs[1:] - logs[0] for logs in (*gaps, *self._simplexes)]
        return np.concatenate([*ratios, np.log(point.concentration - problem.least_concentration)])

    def log_density(self, coordinates: Array) -> float:
        """This is minus infinity if the states' splines are not in order of their means."""
        point, problem = self._cursor.point, self._cursor.problem
        *ratios, log_excess = np.split(coordinates, self._ends)
        simplexes = [np.r_[0, part] - np.logaddexp.reduce(part, initial=0) for part in ratios]
        point.knot_count[:], point.log_weight[:] = self._counts, -np.inf
        point.concentration[:] = problem.least_concentration + np.exp(log_excess)
        log_jacobian = log_excess.sum()
        for knots, count, gaps in zip(point.knots, self._counts, simplexes, strict=False):
            knots[:count] = problem.spaced(np.cumsum(np.exp(gaps))[:-1])
            log_jacobian += gaps.sum() + count * log(1 - (count + 1) * problem.spacing)
        for logs, values in zip(self._simplexes, simplexes[problem.sets :], strict=True):
            logs[:] = values
        in_order = (np.diff(point.moments()[0]) > 0).all()
        return self._cursor.log_density() + log_jacobian if in_order else -np.inf


class _Balls:
    """The balls have one radius in whitened coordinates, at which about half of the other draws fall in some ball."""

    def __init__(self, points: Array, log_densities: Array) -> None:
        count, size = points.shape
        covariance = np.cov(points.T)
        self._factor = np.linalg.cholesky(covariance + np.diag(np.diag(covariance) * size / count + 1e-12))
        order, best = np.argsort(-log_densities), min(int(BEST_SHARE * count), MOST_BALLS)
        self._centres = self._whiten(points[order[:best]])
        self._radius = max(np.median(cdist(self._whiten(points[order[best:]]), self._centres).min(axis=1)), 1e-6)
        unit_volume = size / 2 * log(pi) - lgamma(size / 2 + 1)
        # Of all the balls, as if none overlapped.
        self.log_volume = log(best) + unit_volume + size * log(self._radius) + np.log(np.diag(self._factor)).sum()

    def _whiten(self, points: Array) -> Array:
        return np.linalg.solve(self._factor, points.T).T

    def holding(self, points: Array) -> Array:
        """Return how many balls each point is in."""
        return (cdist(self._whiten(points), self._centres) < self._radius).sum(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw points, and the weights that make them uniform in a ball.

        They favour its centre, which the cut leaves.
        """
        size, reach = len(self._factor), rng.random(count) ** 0.25
        offsets = rng.standard_normal((count, size))
        offsets *= (self._radius * reach / np.linalg.norm(offsets, axis=1))[:, None]
        return (rng.choice(self._centres, count) + offsets) @ self._factor.T, size / 4 * reach ** (size - 4)
