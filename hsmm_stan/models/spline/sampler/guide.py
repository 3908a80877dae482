"""Priors of one set of knots and its concentration: the model's own, or a guide that resembles the posterior."""

from bisect import bisect
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from hsmm_stan._types import Array
from hsmm_stan.models.spline.description import LEAST_KNOTS
from hsmm_stan.models.spline.sampler.cursor import KnotSet
from hsmm_stan.models.spline.sampler.problem import Problem
from hsmm_stan.samplers.log_draws import log_dirichlet

BINS = 50


@dataclass(frozen=True)
class Guide:
    """With the least spacing taken out, the knots are independent draws from a histogram on [0, 1]."""

    spacing: float
    rate: float  # of the concentration's exponential excess over its least value
    log_counts: list[float]  # of each number of knots, from the least, over its probability in the model
    edges: list[float]  # between bins
    log_heights: list[float]

    @classmethod
    def flat(cls, problem: Problem) -> "Guide":
        """Return the model's own prior."""
        return cls(problem.spacing, 1.0, [0.0] * (problem.most_knots - LEAST_KNOTS + 1), [], [0.0])

    @classmethod
    def like(cls, problem: Problem, knots: list[list[float]], concentrations: Array) -> "Guide":
        """Make a guide that is close to some draws."""
        counts = np.array([len(each) for each in knots])
        log_counts = -((np.arange(LEAST_KNOTS, problem.most_knots + 1) - counts.mean()) ** 2) / (2 + 2 * counts.var())
        log_counts += np.log(len(log_counts)) - logsumexp(log_counts)
        pooled = np.concatenate([_unspaced(each, problem.spacing) for each in knots])
        edges = np.unique(np.r_[0, np.quantile(pooled, np.arange(1, BINS) / BINS), 1])
        heights = 0.1 + 0.9 * np.histogram(pooled, edges, density=True)[0]
        rate = 1 / np.mean(concentrations - problem.least_concentration)
        return cls(problem.spacing, float(rate), log_counts.tolist(), edges[1:-1].tolist(), np.log(heights).tolist())

    def log_ratio(self, knots: list[float]) -> float:
        """Return the log ratio of the density of these knots to that under the model's prior."""
        heights, edges, spacing = self.log_heights, self.edges, self.spacing
        total, room, taken = self.log_counts[len(knots) - LEAST_KNOTS], 1 - (len(knots) + 1) * spacing, 0.0
        for knot in knots:  # This is _unspaced written out, as every move of the annealing comes here.
            taken += spacing
            total += heights[bisect(edges, (knot - taken) / room)]
        return total

    def draw(self, knot_set: KnotSet, rng: np.random.Generator) -> None:
        """Set the knots, the concentration and the weights to an independent draw."""
        count = LEAST_KNOTS + int(np.argmax(self.log_counts + rng.gumbel(size=len(self.log_counts))))
        edges = np.r_[0, self.edges, 1]
        places = np.interp(
            np.sort(rng.random(count)), np.r_[0, np.cumsum(np.exp(self.log_heights) * np.diff(edges))], edges
        )
        knot_set.count[0], knot_set.knots[:count] = count, knot_set.problem.spaced(places)
        knot_set.concentration[0] = knot_set.problem.least_concentration + rng.standard_exponential() / self.rate
        knot_set.log_weight[:] = -np.inf
        knot_set.log_weight[:, : count + 4] = log_dirichlet(
            np.full((len(knot_set.totals), count + 4), knot_set.concentration[0]), rng
        )


def _unspaced(knots: list[float], spacing: float) -> list[float]:
    room = 1 - (len(knots) + 1) * spacing
    return [(knot - number * spacing) / room for number, knot in enumerate(knots, 1)]


@dataclass(frozen=True)
class Tempering:
    """This is a target of likelihood^power * prior^power * guide^(1 - power), or of likelihood^power * prior if
    unguided.
    """

    power: float = 1
    guide: Guide | None = None

    @property
    def rate(self) -> float:
        return 1 if self.guide is None else self.power + (1 - self.power) * self.guide.rate

    def log_tilt(self, knots: list[float]) -> float:
        return 0 if self.guide is None else (1 - self.power) * self.guide.log_ratio(knots)


POSTERIOR = Tempering()
