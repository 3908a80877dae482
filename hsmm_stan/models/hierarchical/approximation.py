"""The population under the current sites: the pulls that it gives, its matching to the subjects, and its last draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from hsmm_stan._types import Array
from hsmm_stan.models.hierarchical.gibbs import Acting, Chains, Draws, Marginal
from hsmm_stan.models.hierarchical.matching import Matcher, Points
from hsmm_stan.models.hierarchical.population import Population
from hsmm_stan.models.hierarchical.pull import Pull, typical_covariance
from hsmm_stan.models.hierarchical.sites import Blurred, Sites, extended, log_at
from hsmm_stan.samplers.importance import resampled

SHORT_CHAINS, SHORT_WARMUP, SHORT_DRAWS = 4, 20, 80  # A run of this size shows where the population lies.
LEAST_PULL_SD = 0.04  # Narrower pulls would make subjects be refitted for shifts that cannot change their sites.
# A pull's correlations are shrunk by this share. They were learned from the subject too, and are unfair to its rivals.
LOOSENING = 0.15
WIDE = 0.8  # A pull has this quantile of each variance, so that its points serve wherever the population may go.
# Sites are matched until the population moves by less than this many of its own sds, which the weights can correct.
SETTLED, FEWEST_MATCHINGS, MOST_MATCHINGS = 1.0, 2, 10
SURPLUS = 2  # This many draws are made for each that is kept, since they are correlated and their weights differ.
LEAST_SHARE = 0.05  # If the weights rest on a smaller share of the draws, the sites are too rough to be corrected.


@dataclass(frozen=True)
class Corrected:
    """Draws that have been weighted from the sites and the stand-in to the true likelihoods and prior."""

    draws: Draws
    log_ratio: float  # This is the log of the true evidence over that under the sites.
    error: float
    rough: bool


@dataclass(frozen=True, eq=False)
class Approximation:
    """Each recording's site, and the normal curve that stands in for the prior on the typical subject."""

    population: Population
    sites: list[Array]
    stand_in: Array
    rng: np.random.Generator
    earlier: Draws | None = None  # Chains begin at some of these draws, which were made under the sites before.

    def run(self, acting: Acting, chains: int, warmup: int, draws: int) -> Draws:
        marginal = Marginal(self.population.hierarchy, Sites.joined(self.sites), self.stand_in)
        return Chains(marginal, acting, chains, self.rng, self.earlier).run(warmup, draws)

    @cached_property
    def few(self) -> Draws:
        """A sparse model's sites are matched under its chosen slopes, where its evidence needs them to be right."""
        return self.run("some or none" if self.population.selects else "all", SHORT_CHAINS, SHORT_WARMUP, SHORT_DRAWS)

    @cached_property
    def pulls(self) -> list[Pull]:
        """What the population expects of each recording, as widely as it may well vary."""
        draws, hierarchy = self.few, self.population.hierarchy
        varies, varying, pulls = hierarchy.varies, hierarchy.varying, []
        wide, common = typical_covariance(draws.covariances.sum(axis=1), WIDE), LEAST_PULL_SD**2 * np.eye(len(varies))
        common[varying[:, None], varying] += (1 - LOOSENING) * wide + LOOSENING * np.diag(np.diag(wide))
        for forms, expected in zip(self.sites, draws.expected(hierarchy.x).swapaxes(0, 1), strict=True):
            mean, doubt = expected.mean(axis=0), np.atleast_2d(np.cov(expected.T))
            covariance = common + np.where(np.outer(varies, varies), doubt, np.diag(np.diag(doubt)))
            # A subject's own data draw it away from a shared value, so its pull leans the other way by as much.
            blurred = Blurred.of(forms[0], np.linalg.inv(covariance[varying[:, None], varying]), varying).forms
            pulls.append(Pull(mean + ~varies * np.diag(covariance) * (blurred[:-1] @ extended(mean)), covariance))
        return pulls

    def matcher(self, draws: Draws) -> Matcher:
        return Matcher(self.population.hierarchy, draws, self.sites, self.pulls)

    def with_sites(self, sites: list[Array]) -> "Approximation":
        stand_in = self.population.matched_stand_in(self.stand_in, self.few.centre)
        return replace(self, sites=sites, stand_in=stand_in, earlier=self.few)

    def matched(self, points: list[Points]) -> tuple["Approximation", Array]:
        """Match the sites and the population in turn. Also return what each recording's points are then worth."""
        latest = self
        for count in range(1, 1 + MOST_MATCHINGS):
            matcher = latest.matcher(latest.few)
            sites, sizes = zip(*(matcher.matched(row, known) for row, known in enumerate(points)), strict=True)
            latest = latest.with_sites(list(sites))
            before, after = (_traits(draws) for draws in (matcher.draws, latest.few))
            moved = np.abs(after.mean(axis=0) - before.mean(axis=0)) > SETTLED * after.std(axis=0)
            if count >= FEWEST_MATCHINGS and not moved.any():
                break
        return latest, np.array(sizes)

    def corrected(self, points: list[Points], acting: Acting, chains: int, warmup: int, draws: int) -> Corrected:
        many = self.run(acting, chains, warmup, SURPLUS * draws)
        matcher, logs = self.matcher(many), self.population.log_prior_ratios(self.stand_in, many.centre)
        ratios, variances = zip(*(matcher.log_ratios(row, known) for row, known in enumerate(points)), strict=True)
        of_sites = np.sum(ratios, axis=0)
        # A draw that few points serve can get a huge weight by chance, so they are truncated as by Ionides (2008).
        logs = logs + of_sites
        logs = np.minimum(logs, _log_mean(logs) + np.log(len(logs)) / 2)
        weights = softmax(logs)
        # The weights see the sites' error only where points lie, so half of its spread counts as an error of the mean.
        variance = sum(variances) + of_sites.var() / 4 + SURPLUS * weights.var() * len(weights)
        rough = bool(1 / (weights @ weights) < LEAST_SHARE * len(weights))
        rows = resampled(np.isfinite(logs) if rough else weights, self.rng, chains * draws)
        return Corrected(many.at(rows), _log_mean(logs), float(np.sqrt(variance)), rough)

    def shares_of_modes(self, row: int, raw: Array) -> Array:
        """Return the share of some draws of a recording that each part of its site accounts for."""
        return softmax(log_at(self.sites[row], raw), axis=0).mean(axis=1)


def _traits(draws: Draws) -> Array:
    sds = np.sqrt(np.diagonal(draws.covariances, axis1=2, axis2=3))
    return np.hstack([part.reshape(len(draws), -1) for part in (draws.centre, draws.effects, sds)])


def _log_mean(logs: Array) -> float:
    return float(logsumexp(logs) - np.log(len(logs)))
