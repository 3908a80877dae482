"""Holding a recording's site to its true likelihood, wherever the population may put that recording.

The likelihood is known at some weighted points. Both it and the site are averaged over the same points, so that a
likelihood which is normal is matched with no noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from hsmm_stan._types import Array
from hsmm_stan.models.hierarchical.gibbs import Draws, Hierarchy
from hsmm_stan.models.hierarchical.pull import Pull, typical_covariance
from hsmm_stan.models.hierarchical.sites import Blurred, bounded, extended, form_of, log_at
from hsmm_stan.samplers.importance import Weighted

# No point lies near enough to a very narrow population, so each is widened by this share of the mean covariance.
WIDENING = 0.1
STEPS, DAMPING = 3, 0.7  # These are the steps that a site takes towards its likelihood, and the length of each.
POINTS_EACH = 3  # Moments need this many effective points for each coordinate.
POWERS = (1.0, 0.7, 0.5, 0.35)  # Weights that leave too few are flattened by the first of these powers that serves.
BATCH = 500  # The weights of this many draws of the population are held at once.


@dataclass(frozen=True)
class Points:
    """Draws (count, size) of one recording's coordinates, with the log at each of its likelihood and their density."""

    raw: Array
    log_likelihood: Array
    log_proposed: Array

    def weighted(self, pull: Pull) -> Weighted:
        """Return them as draws from the posterior under a pull."""
        log_densities = self.log_likelihood + pull.log_density(self.raw)
        return Weighted(self.raw, log_densities, log_densities - self.log_proposed)


@dataclass(frozen=True, eq=False)
class Matcher:
    """Some draws of the population, as priors on each recording."""

    hierarchy: Hierarchy
    draws: Draws
    sites: list[Array]
    pulls: list[Pull]

    def _subject_given(self, rows: Array) -> tuple[Array, Array]:
        """Return the mean and covariance of a subject's own deviation in each draw, given some of its recordings."""
        draws, varying = self.draws, self.hierarchy.varying
        precision, slope = draws.precisions[:, 0].copy(), np.zeros((len(draws), len(varying), 1))
        for row in rows:
            seen = Blurred.of(self.sites[row][draws.parts[:, row]], draws.precisions[:, 1], varying).forms[:, varying]
            precision += seen[..., varying]
            slope -= seen @ extended(draws.expected(self.hierarchy.x[[row]])).swapaxes(1, 2)
        covariance = np.linalg.inv(precision)
        return (covariance @ slope)[..., 0], covariance

    def _widened(self, covariances: Array) -> Array:
        """Return precisions of all the coordinates. One that is shared is as free as under its pull."""
        varies, varying = self.hierarchy.varies, self.hierarchy.varying
        extra = ~varies * np.median([pull.margins[1] for pull in self.pulls], axis=0) ** 2
        full = np.tile(np.diag(extra), (len(covariances), 1, 1))
        full[:, varying[:, None], varying] += covariances + WIDENING * covariances.mean(axis=0)
        return np.linalg.inv(full)

    @cached_property
    def _common_precisions(self) -> Array:
        return self._widened(self.draws.covariances.sum(axis=1))

    def _cavity(self, row: int) -> tuple[Array, Array]:
        """Return the mean and precision of a recording's coordinates in each draw, given all data but its own."""
        hierarchy = self.hierarchy
        means = np.where(hierarchy.varies, self.draws.expected(hierarchy.x[[row]])[:, 0], self.pulls[row].mean)
        if not len(others := np.setdiff1d(np.flatnonzero(hierarchy.subject == hierarchy.subject[row]), row)):
            return means, self._common_precisions
        shifts, covariances = self._subject_given(others)
        means[:, hierarchy.varying] += shifts
        return means, self._widened(covariances + self.draws.covariances[:, 1])

    def matched(self, row: int, points: Points) -> tuple[Array, float]:
        """Move a site until it gives the recording the mass, mean and covariance that its likelihood does.

        That is under one normal prior like all the draws' together, which leaves far more of the points than each does.
        Also return what the points are worth under it.
        """
        forms, raw, (means, precisions) = self.sites[row].copy(), points.raw, self._cavity(row)
        covariance = typical_covariance(np.linalg.inv(precisions), 0.5) + np.atleast_2d(np.cov(means.T))
        log_cavity = Pull(means.mean(axis=0), covariance).log_density(raw) - points.log_proposed
        wanted = log_cavity + points.log_likelihood
        for _ in range(STEPS):
            logs = log_at(forms, raw)
            shares = logs - logsumexp(logs, axis=0)
            for part, (log_part, share) in enumerate(zip(logs, shares, strict=True)):
                forms[part] = _moved(forms[part], raw, log_cavity + log_part, wanted + share)
                excess = logsumexp(log_cavity + log_at(forms[part], raw)) - logsumexp(wanted + share)
                forms[part, -1, -1] += 2 * excess if np.isfinite(excess) else 0
        return forms[np.argsort(-logsumexp(log_cavity + log_at(forms, raw), axis=1))], _effective_size(wanted)

    def log_ratios(self, row: int, points: Points) -> tuple[Array, float]:
        """Return the log of the likelihood's integral over the site's in each draw, and the variance of their mean."""
        averages, log_site = (
            _Averages(points, *self._cavity(row)),
            logsumexp(log_at(self.sites[row], points.raw), axis=0),
        )
        log_ratios, total, each = points.log_likelihood - log_site, np.zeros(len(log_site)), []
        for first in range(0, len(self.draws), BATCH):
            weights = averages.weights(log_site, slice(first, first + BATCH))
            total += weights.sum(axis=0)
            each.append(_log_means(weights, log_ratios))
        with np.errstate(divide="ignore"):
            return np.concatenate(each), float(((softmax(np.log(total) + log_ratios) - total / total.sum()) ** 2).sum())

    def subject_draws(self, rows: Array, points: list[Points], rng: np.random.Generator) -> list[Array]:
        """For each recording of one subject, draw its coordinates (draws, size) to go with each draw here.

        A point is chosen under the widened prior, and then moved as a normal posterior would move without the widening.
        """
        draws, hierarchy, varying, each = self.draws, self.hierarchy, self.hierarchy.varying, []
        centres = draws.expected(hierarchy.x[rows])
        if hierarchy.repeated:
            mean, covariance = self._subject_given(rows)
            noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*mean.shape, 1))
            centres[..., varying] += (mean + noise[..., 0])[:, None]
        for row, known, centre in zip(rows, points, centres.swapaxes(0, 1), strict=True):
            means, precisions = self._cavity(row)
            totals = _Averages(known, means, precisions).weights(known.log_likelihood, slice(None)).cumsum(axis=1)
            raw = known.raw[(totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)]
            logs = log_at(self.sites[row], raw)
            forms = self.sites[row][(logs + rng.gumbel(size=logs.shape)).argmax(axis=0)]
            wide = precisions + forms[:, :-1, :-1]
            offsets = raw[..., None] - np.linalg.solve(wide, precisions @ means[..., None] - forms[:, :-1, -1:])
            standard = (np.linalg.cholesky(wide).swapaxes(1, 2) @ offsets)[:, varying]
            exact = Blurred.of(forms, draws.precisions[:, -1], varying)
            deviations = exact.covariances @ exact.roots @ standard - exact.gains @ extended(centre)[..., None]
            centre[:, varying] += deviations[..., 0]
            each.append(centre)
        return each


class _Averages:
    """The log density of each of some normal priors at each point, as a product of two matrices."""

    def __init__(self, points: Points, means: Array, precisions: Array) -> None:
        origin, (first, second) = np.median(points.raw, axis=0), np.triu_indices(means.shape[1])
        raw, self._log_proposed = points.raw - origin, points.log_proposed
        linear = (precisions @ (means - origin)[..., None])[..., 0]
        self._features = np.hstack([raw[:, first] * raw[:, second], raw]).T.astype(np.float32)
        quadratic = precisions[:, first, second] * np.where(first == second, -0.5, -1)
        self._coefficients = np.hstack([quadratic, linear]).astype(np.float32)

    def weights(self, log_likelihood: Array, draws: slice) -> Array:
        """Return the points' weights (draws, points) as draws from the posterior under each prior."""
        log_ratios = log_likelihood - self._log_proposed
        logs = self._coefficients[draws] @ self._features + (log_ratios - log_ratios.max()).astype(np.float32)
        logs -= logs.max(axis=1, keepdims=True)
        # Numbers that are smaller than this would be denormal in single precision, which is slow.
        weights = np.exp(logs, out=np.zeros_like(logs), where=logs > -60)
        return weights / weights.sum(axis=1, keepdims=True)


def _log_means(weights: Array, logs: Array) -> Array:
    """Return the log of the mean of some numbers, under each row of weights."""
    used = weights.any(axis=0)
    top = logs[used].max()
    return top + np.log(np.maximum(weights @ np.exp(np.where(used, logs - top, -np.inf)), 1e-300))


def _effective_size(log_weights: Array) -> float:
    return float(1 / (softmax(log_weights) ** 2).sum()) if np.isfinite(log_weights).any() else 0.0


def _moved(form: Array, raw: Array, log_weights: Array, log_wanted: Array) -> Array:
    """Take one step of expectation propagation, from the points' weights under a form towards the wanted ones."""
    for power in POWERS:
        if min(_effective_size(power * logs) for logs in (log_weights, log_wanted)) > POINTS_EACH * raw.shape[1]:
            break
    else:
        return form
    moments = []
    for weights in (softmax(power * log_weights), softmax(power * log_wanted)):
        offsets = raw - (mean := weights @ raw)
        moments.append((mean, np.linalg.inv(offsets.T * weights @ offsets)))
    (mean, precision), (wanted_mean, wanted_precision) = moments
    old, slope, shift = form[:-1, :-1], -form[:-1] @ extended(mean), DAMPING * (wanted_mean - mean)
    curvature = bounded(slope + precision @ shift, old + DAMPING * (wanted_precision - precision))
    return form_of(mean, float(log_at(form, mean[None])[0]), slope + (precision + curvature - old) @ shift, curvature)
