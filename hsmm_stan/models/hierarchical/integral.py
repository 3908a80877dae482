"""The evidence under the sites, by bridge sampling over the covariances.

The deviations and the coefficients are integrated out exactly. Which slopes are in the model, their prior variances and
the sites' parts are drawn from simple laws that are fitted to the posterior, and weighted.
"""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp, multigammaln

from hsmm_stan._types import Array
from hsmm_stan.evidence.bridge import from_log_ratios
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hierarchical.gibbs import (
    TAILS,
    Acting,
    Chains,
    Draws,
    Hierarchy,
    Marginal,
    log_configuration_priors,
)
from hsmm_stan.models.hierarchical.sites import Sites

CHAINS, WARMUP = 16, 80
# So many draws shape the proposal, and as many are bridged.
DRAWS_PER_COORDINATE, FEWEST_DRAWS, MOST_DRAWS = 30, 1600, 12_000
THINNING = 2  # Neighbouring draws say much the same, and each costs as much to weigh as to make.
PROPOSAL_TAILS = 30  # A covariance strays in all its entries at once, as the draws of a Student t do.
SLOPE_TRIALS = 4  # Each covariance is weighed with this many choices of slopes, which cost little beside it.
ENTRIES = 1_000_000  # The sites' matrices are held for as many draws at once as have this many entries.
# With a hundred coordinates the overlap is always small, so the error alone decides. Beyond this, so few draws carry
# the estimate that the error is itself in doubt.
LARGEST_ERROR = 0.4


class _Covariances:
    """Coordinates in which covariances are nearly normal: each precision's log scales and partial correlations.

    Those whose scales are least known come first, so that their funnels stay out of the others.
    """

    def __init__(self, hierarchy: Hierarchy, draws: Draws) -> None:
        self._scale, self._correlated = hierarchy.between_scale, hierarchy.correlated
        spreads = np.log(np.diagonal(draws.precisions, axis1=2, axis2=3)).std(axis=0)
        self._orders, (self._levels, self._size) = np.argsort(-spreads, axis=1), spreads.shape
        self._rows, self._columns = np.tril_indices(self._size * hierarchy.correlated, -1)

    def of(self, precisions: Array) -> Array:
        ordered = [
            matrices[:, order][..., order]
            for matrices, order in zip(precisions.swapaxes(0, 1), self._orders, strict=True)
        ]
        roots, rows, columns = np.linalg.cholesky(np.stack(ordered, axis=1)), self._rows, self._columns
        left = np.sqrt(np.cumsum(roots[..., ::-1] ** 2, axis=-1)[..., ::-1])
        angles = np.arcsinh(roots[..., rows, columns] / left[..., rows, columns + 1])
        return np.concatenate([np.log(np.linalg.norm(roots, axis=-1)), angles], axis=-1).reshape(len(roots), -1)

    def precisions(self, points: Array) -> tuple[Array, Array]:
        """This is the reverse of ``of``. Also return the log prior density of the coordinates."""
        size, places = self._size, np.arange(self._size)
        log_scales, lower = np.split(points.reshape(len(points), self._levels, -1), [size], axis=-1)
        angles = np.zeros((*log_scales.shape, size))
        angles[..., self._rows, self._columns] = lower
        log_cosh = np.log(np.cosh(angles))
        log_left = log_scales[..., None] - np.cumsum(log_cosh, axis=-1) + log_cosh
        roots = (np.tanh(angles) + np.eye(size)) * np.exp(log_left)
        back = zip((roots @ roots.swapaxes(-1, -2)).swapaxes(0, 1), np.argsort(self._orders, axis=1), strict=True)
        precisions = np.stack([matrices[:, order][..., order] for matrices, order in back], axis=1)

        # This is Huang and Wand's density with its scales integrated out, times the Jacobian.
        width, rank = (size, places) if self._correlated and size else (1, 0 * places)
        freedom, log_diagonal = TAILS + width - 1, np.diagonal(log_left, axis1=-2, axis2=-1)
        constant = (
            freedom / 2 * np.log(TAILS / 2) + gammaln((freedom + 1) / 2) - multigammaln(freedom / 2, width) / width
        )
        constant += np.log(2 / self._scale) - np.log(2 * np.pi) / 2
        logs = constant + (freedom - 1 - rank) * log_diagonal + (1 + rank) * log_scales
        logs -= (freedom + 1) / 2 * np.log((TAILS * np.exp(2 * log_scales) + self._scale**-2) / 2)
        logs -= (log_cosh * (places[:, None] - places)).sum(axis=-1)
        return precisions, logs.sum(axis=(1, 2))


class _Slopes:
    """A law of the slopes' prior variances, in which each block is in the model independently of the others."""

    def __init__(self, hierarchy: Hierarchy, acting: Acting, draws: Draws) -> None:
        self._hierarchy, self._acting = hierarchy, acting
        self._blocks = [block for blocks in hierarchy.blocks for block in blocks]
        counts = (draws.variances > 0).sum(axis=0)
        squares = (draws.effects.swapaxes(1, 2)[:, hierarchy.slope_scales.T > 0] ** 2).sum(axis=0)
        self._rates = (TAILS * hierarchy.scales**2 + squares / np.maximum(counts, 1)) / 2
        self._shares = np.array([(counts[block[0]] + 1) / (len(draws) + 2) for block in self._blocks])

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        variances = self._rates / rng.gamma((TAILS + 1) / 2, size=(count, len(self._rates)))
        for block, share in zip(self._blocks, self._shares, strict=True) if self._acting != "all" else ():
            variances[:, block] *= rng.random((count, 1)) < share
        return variances

    def log_ratios(self, variances: Array) -> Array:
        """Return the log of the prior over this law."""
        included, usable = variances > 0, np.where(variances > 0, variances, 1)
        prior = stats.invgamma.logpdf(usable, TAILS / 2, scale=TAILS * self._hierarchy.scales**2 / 2)
        logs = (included * (prior - stats.invgamma.logpdf(usable, (TAILS + 1) / 2, scale=self._rates))).sum(axis=1)
        if self._acting == "all":
            return logs
        for blocks in self._hierarchy.blocks:
            sizes = included[:, [block[0] for block in blocks]].sum(axis=1)
            logs += log_configuration_priors(len(blocks), self._acting)[sizes]
        chosen = included[:, [block[0] for block in self._blocks]]
        return logs - np.log(np.where(chosen, self._shares, 1 - self._shares)).sum(axis=1)


def _log_shares_of_parts(sites: Sites, draws: Draws) -> Array:
    counts = 1 + np.bincount((sites.firsts + draws.parts).ravel(), minlength=len(sites.forms))
    return np.log(counts / (len(draws) + sites.counts[sites.owners]))


def under_sites(marginal: Marginal, acting: Acting, method: str, rng: np.random.Generator) -> Evidence:
    """Under the method "warp3" the posterior is averaged with its reflection, which takes out its skew."""
    hierarchy, sites = marginal.hierarchy, marginal.sites
    size = len(hierarchy.varying)
    size = (1 + hierarchy.repeated) * (size * (size + 1) // 2 if hierarchy.correlated else size)
    length = int(np.clip(DRAWS_PER_COORDINATE * size, FEWEST_DRAWS, MOST_DRAWS)) // CHAINS
    rows = np.arange(CHAINS * 2 * length).reshape(CHAINS, -1)
    draws = Chains(marginal, acting, CHAINS, rng).run(WARMUP, 2 * length)
    shaping, kept = draws.at(rows[:, :length].ravel()), draws.at(rows[:, length::THINNING].ravel())
    covariances, slopes = _Covariances(hierarchy, shaping), _Slopes(hierarchy, acting, shaping)
    points, log_shares = covariances.of(shaping.precisions), _log_shares_of_parts(sites, shaping)
    centre = points.mean(axis=0)
    root = np.linalg.cholesky((points - centre).T @ (points - centre) / len(points) * (1 - 2 / PROPOSAL_TAILS))
    log_constant = gammaln((PROPOSAL_TAILS + size) / 2) - gammaln(PROPOSAL_TAILS / 2)
    log_constant -= size / 2 * np.log(PROPOSAL_TAILS * np.pi) + np.log(np.diag(root)).sum()

    def weighed(standard: Array, variances: Array, parts: Array) -> Array:
        trials, logs = [variances, *(slopes.sample(rng, len(parts)) for _ in range(SLOPE_TRIALS - 1))], []
        for sign in (1, -1) if method == "warp3" else (1,):
            precisions, log_prior = covariances.precisions(centre + sign * standard @ root.T)
            form = marginal.collapsed(precisions, parts).form
            logs += [log_prior + marginal.log_likelihood(form, trial) + slopes.log_ratios(trial) for trial in trials]
        log_proposed = log_constant - (PROPOSAL_TAILS + size) / 2 * np.log1p((standard**2).sum(axis=1) / PROPOSAL_TAILS)
        return logsumexp(logs, axis=0) - np.log(len(logs)) - log_proposed - log_shares[parts].sum(axis=1)

    def log_ratios(*given: Array) -> Array:
        batches = np.array_split(np.arange(len(kept)), min(len(kept), 1 + len(kept) * sites.forms.size // ENTRIES))
        return np.concatenate([weighed(*(part[batch] for part in given)) for batch in batches])

    standard = np.linalg.solve(root, (covariances.of(kept.precisions) - centre).T).T
    posterior = log_ratios(standard, kept.variances, sites.firsts + kept.parts)
    if not np.ptp(posterior):  # Everything is shared, so nothing was left to integrate.
        return Evidence(log_evidence=float(posterior[0]), se=0.0, method=method)
    standard = rng.standard_normal(standard.shape) / np.sqrt(
        rng.chisquare(PROPOSAL_TAILS, (len(kept), 1)) / PROPOSAL_TAILS
    )
    parts = sites.chosen(np.tile(log_shares, (len(kept), 1)), rng)
    proposed = log_ratios(standard, slopes.sample(rng, len(kept)), parts)
    total = from_log_ratios(posterior.reshape(CHAINS, -1), proposed, method=method)
    excused = () if total.se > LARGEST_ERROR else (Doubt.POOR_OVERLAP,)
    return replace(total, problems=tuple(doubt for doubt in total.problems if doubt not in excused))
