"""A Gibbs sampler of the population given the sites, which runs all its chains as one array.

The recordings' deviations and then the coefficients are integrated out exactly, so that a slope enters or leaves on its
own Bayes factor. docs/reference/study-methods.md gives the steps.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import gammaln

from hsmm_stan._types import Array
from hsmm_stan.models.hierarchical.sites import Blurred, Sites, extended, log_volume

TAILS = 4  # The priors on slopes and sds have this many degrees of freedom, so that a large one is not shrunk.
SPARSITY = 2  # The prior probability that a term acts on so many parameters falls as this power of their number.
COVARIANCE_STEPS = 2  # A covariance and its prior's scales follow each other slowly, and their steps cost little.
SWEEPS_PER_LEAP = 6  # A recording with several modes gets its own costly move about once in this many sweeps.

# A term acts on "all" the parameters that its formula names, or on "some" of them, or on "some or none" at even odds.
Acting = Literal["all", "some", "some or none"]


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """All that the sampler needs to know of a study besides its sites."""

    x: Array  # (recordings, columns)
    terms: Array  # This numbers the term of each column, since a factor's columns enter and leave together.
    subject: Array  # This numbers the subject of each recording.
    varies: Array  # (size,)
    slope_scales: Array  # (size, columns), with zero where a column does not act
    between_scale: float
    correlated: bool

    @cached_property
    def varying(self) -> Array:
        return np.flatnonzero(self.varies)

    @cached_property
    def repeated(self) -> bool:
        return len(np.unique(self.subject)) < len(self.subject)

    @cached_property
    def blocks(self) -> list[list[Array]]:
        """For each term and each parameter that it may act on, the places of its slopes among all the slopes."""
        acts = self.slope_scales.T > 0
        places = np.cumsum(acts).reshape(acts.shape) - 1
        by_term = [(places[self.terms == term].T, acts[self.terms == term].T) for term in np.unique(self.terms)]
        listed = [[row[used] for row, used in zip(*pair, strict=True) if used.any()] for pair in by_term]
        return [blocks for blocks in listed if blocks]

    @cached_property
    def slopes(self) -> Array:
        """The slopes' places among the coefficients, which are a flattened (1 + columns, size + 1)."""
        return np.flatnonzero(np.pad(self.slope_scales.T, ((1, 0), (0, 1))))

    @cached_property
    def scales(self) -> Array:
        """The prior scale of each slope, in the same order."""
        return self.slope_scales.T[self.slope_scales.T > 0]

    def by_subject(self, values: Array) -> Array:
        """Sum values (chains, recordings, ...) over each subject's recordings."""
        order = np.argsort(self.subject, kind="stable")
        return np.add.reduceat(values[:, order], np.unique(self.subject[order], return_index=True)[1], axis=1)


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of the population on the recordings' raw coordinates, with the chains laid end to end."""

    centre: Array  # (draws, size)
    effects: Array  # (draws, size, columns)
    precisions: Array  # (draws, levels, varying, varying): between subjects, and then within them if any is repeated
    variances: Array  # (draws, slopes): the prior variance of each slope, or zero if it is left out
    parts: Array  # (draws, recordings): the part of each site, counted from its first
    log_likelihood: Array

    def __len__(self) -> int:
        return len(self.centre)

    def at(self, rows: Array) -> "Draws":
        return Draws(*(getattr(self, field.name)[rows] for field in fields(self)))

    def expected(self, x: Array) -> Array:
        """Return what is expected at some rows of regressors, (draws, rows, size)."""
        return self.centre[:, None] + x @ self.effects.swapaxes(1, 2)

    @cached_property
    def covariances(self) -> Array:
        return np.linalg.inv(self.precisions)


def log_configuration_priors(count: int, acting: Acting) -> Array:
    """For each number from 0 to ``count``, return the log prior of one choice of so many parameters."""
    sizes = np.arange(1, count + 1)
    shares = sizes ** -float(SPARSITY)
    choices = gammaln(count + 1) - gammaln(sizes + 1) - gammaln(count - sizes + 1)
    return np.r_[0.0 if acting == "some or none" else -np.inf, np.log(shares / shares.sum()) - choices]


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class _Spread:
    """The covariance of one level of deviations in each chain, under the prior of Huang and Wand (2013).

    It is an inverse Wishart matrix whose rows and columns are multiplied by normal scales, so each sd is half t.
    """

    def __init__(self, hierarchy: Hierarchy, chains: int, rng: np.random.Generator) -> None:
        self._scale, self._correlated, self._rng = hierarchy.between_scale, hierarchy.correlated, rng
        size = len(hierarchy.varying)
        self._freedom = TAILS + (size - 1) * hierarchy.correlated
        self._squares = self._scale**2 * rng.chisquare(1, (chains, size))
        self.precision = self._given(np.zeros((chains, 0, size)))

    def _given(self, deviations: Array) -> Array:
        chains, count, size = deviations.shape
        freedom, identity = self._freedom + count, np.eye(size)
        sums = deviations.swapaxes(1, 2) @ deviations + TAILS * self._squares[..., None] * identity
        if not self._correlated:
            return identity * (self._rng.chisquare(freedom, (chains, size)) / np.diagonal(sums, 0, 1, 2))[..., None]
        bartlett = np.tril(self._rng.standard_normal(sums.shape), -1)
        bartlett += identity * np.sqrt(self._rng.chisquare(freedom - np.arange(size), (chains, size)))[..., None]
        root = np.linalg.solve(np.linalg.cholesky(sums).swapaxes(1, 2), bartlett)
        return root @ root.swapaxes(1, 2)

    def without(self, row: int, deviations: Array) -> Array:
        """Given the others, a deviation is Student t. Draw the precision of the normal law that it then came from."""
        others, last = np.delete(deviations, row, axis=1), deviations[:, row]
        inverse = np.linalg.inv(
            others.swapaxes(1, 2) @ others + TAILS * self._squares[..., None] * np.eye(last.shape[1])
        )
        factors = self._rng.chisquare(self._freedom + deviations.shape[1], len(last))
        return inverse * (factors / (1 + (last * _times(inverse, last)).sum(axis=1)))[:, None, None]

    def follow(self, deviations: Array) -> None:
        """Draw the covariance given the deviations (chains, count, varying), which mixes well where data are strong."""
        for _ in range(COVARIANCE_STEPS):
            self.begin_at(self._given(deviations))

    def begin_at(self, precision: Array) -> None:
        """Take these precisions, and draw the prior's scales that go with them."""
        rates = TAILS * np.diagonal(precision, 0, 1, 2) + self._scale**-2
        self.precision, self._squares = precision, self._rng.chisquare(self._freedom + 1, rates.shape) / rates

    def stretch(self, deviations: Array, curvatures: Array, slopes: Array) -> Array:
        """Stretch each coordinate's deviations and sd together, which mixes well where data are weak.

        Each recording's log likelihood has a curvature, and a slope at no deviation. The deviations are returned.
        """
        precision = (curvatures * deviations[..., None] * deviations[..., None, :]).sum(axis=1)
        precision += np.eye(precision.shape[-1]) * (self._squares / self._scale**2)[..., None]
        noise = _times(np.linalg.cholesky(precision), self._rng.standard_normal(self._squares.shape))
        factors = np.linalg.solve(precision, ((deviations * slopes).sum(axis=1) + noise)[..., None])
        self._squares = self._squares * factors[..., 0] ** 2
        self.precision = self.precision / (factors * factors.swapaxes(1, 2))
        return deviations * factors.swapaxes(1, 2)


@dataclass(frozen=True)
class Collapsed:
    """The sites with every deviation integrated out, at each of some covariances."""

    parts: Blurred  # This is over each recording's own deviation.
    subjects: Blurred | None  # This is over each subject's, given the coefficients.
    form: Array  # (count, coefficients, coefficients)


class Marginal:
    """The likelihood of the population under the sites. ``centre`` has the mean and variance of a prior on that."""

    def __init__(self, hierarchy: Hierarchy, sites: Sites, centre: Array) -> None:
        self.hierarchy, self.sites = hierarchy, sites
        self.x, size = np.column_stack([np.ones(len(hierarchy.x)), hierarchy.x]), len(hierarchy.varies) + 1
        # The last coordinate of a form is always one, so its intercept is held at one and its slopes at zero.
        self.mean, self._centre_variance = np.zeros((2, self.x.shape[1] * size))
        self.mean[:size], self._centre_variance[: size - 1] = extended(centre[0]), centre[1]

    def collapsed(self, precisions: Array, parts: Array) -> Collapsed:
        """Take the precisions (count, levels, varying, varying) and a part of each site (count, recordings)."""
        hierarchy, x, varying = self.hierarchy, self.x, self.hierarchy.varying
        count, columns, size = len(parts), x.shape[1], len(hierarchy.varies) + 1
        blurred = Blurred.of(self.sites.forms, precisions[:, -1:], varying)
        forms = blurred.forms[np.arange(count)[:, None], parts]
        pairs = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        form = (pairs.T @ forms.reshape(count, len(x), -1)).reshape(count, columns, columns, size, size)
        form = form.swapaxes(2, 3).reshape(count, columns * size, -1)
        if not hierarchy.repeated:
            return Collapsed(blurred, None, form)
        rows = forms[:, :, varying]
        across = (rows[..., None, :] * x[:, None, :, None]).reshape(*rows.shape[:3], columns * size)
        across, joint = hierarchy.by_subject(across), hierarchy.by_subject(rows[..., varying]) + precisions[:, :1]
        roots, covariances = np.linalg.cholesky(joint), np.linalg.inv(joint)
        gains = covariances @ across
        form -= across.reshape(count, -1, columns * size).swapaxes(1, 2) @ gains.reshape(count, -1, columns * size)
        form[:, size - 1, size - 1] += (2 * log_volume(roots) - np.linalg.slogdet(precisions[:, :1])[1]).sum(axis=1)
        return Collapsed(blurred, Blurred(form, gains, covariances, roots), form)

    def regression(self, form: Array, variances: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients' prior sds, and in those units their precision and their slope at the prior mean."""
        sds = np.tile(self._centre_variance, (len(form), 1))
        sds[:, self.hierarchy.slopes] = variances
        sds = np.sqrt(sds)
        return sds, np.eye(sds.shape[1]) + form * sds[:, None] * sds[..., None], -sds * (form @ self.mean)

    def log_likelihood(self, form: Array, variances: Array) -> Array:
        """Integrate the coefficients out as well, given the slopes' prior variances."""
        _, precision, slope = self.regression(form, variances)
        explained = (slope * np.linalg.solve(precision, slope[..., None])[..., 0]).sum(axis=1)
        return (explained - form @ self.mean @ self.mean) / 2 - log_volume(np.linalg.cholesky(precision))


class Chains:
    """Chains that begin at each site's heaviest part, with the covariances of some ``earlier`` draws or the prior's."""

    def __init__(
        self, marginal: Marginal, acting: Acting, count: int, rng: np.random.Generator, earlier: Draws | None = None
    ) -> None:
        hierarchy, sites = marginal.hierarchy, marginal.sites
        self._marginal, self._hierarchy, self._sites, self._acting, self._rng = marginal, hierarchy, sites, acting, rng
        self._spreads = [_Spread(hierarchy, count, rng) for _ in range(1 + hierarchy.repeated)]
        if earlier is not None:
            chosen = earlier.precisions[np.linspace(0, len(earlier) - 1, count + 1).astype(int)[1:]]
            for level, spread in enumerate(self._spreads):
                spread.begin_at(chosen[:, level])
        self._variances = TAILS * hierarchy.scales**2 / rng.chisquare(TAILS, (count, len(hierarchy.scales)))
        self._included = np.ones(self._variances.shape, bool)
        self._priors = [log_configuration_priors(len(blocks), acting) for blocks in hierarchy.blocks]
        self._parts, self._each = np.tile(sites.firsts, (count, 1)), np.arange(count)[:, None]

    def _select(self, form: Array) -> None:
        """Let each block of slopes enter or leave in turn, which changes the rest by a matrix of low rank."""
        sds, precision, slope = self._marginal.regression(form, self._variances * self._included)
        slopes = self._hierarchy.slopes
        scaled = sds[..., None] * form[..., slopes]
        solved = np.linalg.solve(precision, scaled).swapaxes(1, 2)
        # These are the curvature and the slope of the log likelihood in a shift of the slopes' prior mean.
        curvature = form[:, slopes][..., slopes] - solved @ scaled
        score = -(form @ self._marginal.mean)[:, slopes] - _times(solved, slope)
        for blocks, priors in zip(self._hierarchy.blocks, self._priors, strict=True):
            sizes = sum(self._included[:, block[0]].astype(int) for block in blocks)
            for block, noise in zip(blocks, self._rng.logistic(size=(len(blocks), len(form))), strict=True):
                signs = np.where(self._included[:, block[0]], -1, 1)
                changes, columns = signs[:, None] * self._variances[:, block], curvature[..., block]
                matrix = np.eye(len(block)) + changes[..., None] * columns[:, block]
                weights = np.linalg.inv(matrix) * changes[:, None]
                shifts = _times(weights, score[:, block])
                gain = ((score[:, block] * shifts).sum(axis=1) - np.linalg.slogdet(matrix)[1]) / 2
                if (moved := gain + priors[sizes + signs] - priors[sizes] > noise).any():
                    score -= moved[:, None] * _times(columns, shifts)
                    curvature -= columns @ (moved[:, None, None] * weights) @ columns.swapaxes(1, 2)
                    self._included[:, block] ^= moved[:, None]
                    sizes = sizes + moved * signs

    def _deviations(self, blurred: Blurred, points: Array, chosen: tuple[Array, Array] | tuple[()] = ()) -> Array:
        roots = blurred.roots[chosen]
        noise = _times(blurred.covariances[chosen], _times(roots, self._rng.standard_normal(roots.shape[:-1])))
        return noise - _times(blurred.gains[chosen], points)

    def _leap(self, row: int, points: Array, deviations: Array) -> None:
        """Draw a recording's part and deviation with the covariance integrated out, which must then be drawn afresh.

        A covariance has been fitted to the recording's present mode as well, so it would seldom let it reach another.
        """
        parts, precisions = np.flatnonzero(self._sites.owners == row), self._spreads[-1].without(row, deviations)
        blurred = Blurred.of(self._sites.forms[parts], precisions[:, None], self._hierarchy.varying)
        logs = -0.5 * (points[:, None] * _times(blurred.forms, points[:, None])).sum(axis=-1)
        chosen = (logs + self._rng.gumbel(size=logs.shape)).argmax(axis=1)
        self._parts[:, row] = parts[chosen]
        deviations[:, row] = self._deviations(blurred, points, (self._each[:, 0], chosen))

    def _sweep(self, collapsed: Collapsed) -> Array:
        """Draw everything once, and return the coefficients (chains, 1 + columns, size + 1)."""
        hierarchy, sites, rng, varying = self._hierarchy, self._sites, self._rng, self._hierarchy.varying
        if self._acting != "all":
            self._select(collapsed.form)
        sds, precision, slope = self._marginal.regression(collapsed.form, self._variances * self._included)
        noise = _times(np.linalg.cholesky(precision), rng.standard_normal(slope.shape))
        coefficients = self._marginal.mean + sds * np.linalg.solve(precision, (slope + noise)[..., None])[..., 0]
        sums = TAILS * hierarchy.scales**2 + coefficients[:, hierarchy.slopes] ** 2
        self._variances = sums / rng.chisquare(TAILS + self._included)

        shaped = coefficients.reshape(len(sds), -1, len(hierarchy.varies) + 1)
        points, levels = self._marginal.x @ shaped, list[tuple[Array, Array | slice]]()
        if collapsed.subjects is not None:
            levels.append((self._deviations(collapsed.subjects, coefficients[:, None]), hierarchy.subject))
            points[..., varying] += levels[0][0][:, hierarchy.subject]
        if len(sites.forms) > len(sites.counts):
            at = points[:, sites.owners]
            self._parts = sites.chosen(-0.5 * (at * _times(collapsed.parts.forms, at)).sum(axis=-1), rng)
        levels.append((self._deviations(collapsed.parts, points, (self._each, self._parts)), slice(None)))
        if hierarchy.correlated and len(rivalled := np.flatnonzero(sites.counts > 1)):
            for row in rng.choice(rivalled, 1 + len(rivalled) // SWEEPS_PER_LEAP, replace=False):
                self._leap(row, points[:, row], levels[-1][0])
        points[..., varying] += levels[-1][0]

        rows = sites.forms[:, varying][self._parts]
        for spread, (deviations, whose) in zip(self._spreads, levels, strict=True):
            spread.follow(deviations)
            points[..., varying] -= deviations[:, whose]
            points[..., varying] += spread.stretch(deviations[:, whose], rows[..., varying], -_times(rows, points))
        return shaped

    def run(self, warmup: int, draws: int) -> Draws:
        """A draw's coefficients go with the covariances that they were drawn under."""
        kept: list[Mapping[str, Array]] = []
        for number in range(warmup + draws):
            precisions = np.stack([spread.precision for spread in self._spreads], axis=1)
            collapsed, variances = self._marginal.collapsed(precisions, self._parts), self._variances
            parts = (self._parts - self._sites.firsts).astype(np.int8)
            coefficients = self._sweep(collapsed)
            if number >= warmup:
                flat = coefficients.reshape(len(parts), -1)
                height = -0.5 * (flat * _times(collapsed.form, flat)).sum(axis=1)
                centre, effects = coefficients[:, 0, :-1], coefficients[:, 1:, :-1].swapaxes(1, 2)
                kept.append(vars(Draws(centre, effects, precisions, variances * self._included, parts, height)))
        return Draws(*(np.concatenate(np.stack([draw[name] for draw in kept], axis=1)) for name in kept[0]))
