"""Independent draws from a density whose modes are known, by adaptive importance sampling.

Rounds of draws teach a proposal the density's shape. The draws that are kept all come from the last proposal, which
has not seen them, so their weights are unbiased. The earlier ones still count against it, so that a round which is
lucky cannot hide a heavy weight that another has met.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from hsmm_stan._types import Array
from hsmm_stan.samplers.flow import Flow
from hsmm_stan.samplers.frames import Linear
from hsmm_stan.samplers.modes import Mode, climb
from hsmm_stan.samplers.target import Target

LARGEST_PARETO_K = 0.7  # Above this, weighted means converge too slowly to trust (Vehtari et al., 2024).
LEAST_BATCH, BATCH_PER_PARAMETER = 500, 12
LARGEST_BATCH = 50_000  # A flow's density needs some twenty arrays of the batch's size.
MOST_ROUNDS = 8
# A spread that changes by more than this with each sd of another coordinate marks a funnel. Its mouth is wider than a
# flow can learn from the few draws that reach it, and the weights would not show what is missed.
FUNNEL = 0.2
# A proposal's cost is the number of its draws that are worth one from the density. The first is good enough at
# this cost, and each later one at this much more, since a round of learning that gains little is wasted.
FIRST_COST, PATIENCE = 1.3, 1.22
HOPELESS_COST, ROUNDS_OF_GRACE = 25.0, 4  # NUTS costs less than this, and a proposal that is still so poor stays poor.
# A draw with this many times the mean weight may lie on the slope of an unknown mode, so a climb starts from it.
SUSPECT_WEIGHT, CLIMBS_PER_ROUND = 4.0, 2
MOST_MODES, LOWEST_MODE = 6, 8.0  # A mode that is this many nats lighter than the heaviest gets no flow.
LEAST_SHARE = 0.05  # Every mode gets this share of the draws, so that its mass is measured and its shape learned.
# Tails decide a variance, so a point that is this many sds out in any coordinate counts double in teaching a flow.
TAIL = 2.0
FARTHEST = 8.0  # A draw that is more sds out than this belongs to another mode, and says nothing of this one's tails.
# A squared standard score has a variance of 2 if it is normal. If weighting raises that beyond this, more draws are
# made, which keeps the error of each sd near 4%.
SQUARES_VARIANCE = 10.0
EMPHASISED_SHARE = 0.6  # Weights are flattened until they rest on this share of the points that a flow learns from.


@dataclass(frozen=True)
class Proposal:
    """A mixture with a flow for each mode."""

    flows: Sequence[Flow]
    shares: Array

    @classmethod
    def of(cls, flows: Sequence[Flow], masses: Array) -> Self:
        shares = np.maximum(masses / masses.sum(), LEAST_SHARE)
        return cls(flows, shares / shares.sum())

    @property
    def has_funnel(self) -> bool:
        return self.flows[int(self.shares.argmax())].steepest_tilt > FUNNEL

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        counts = rng.multinomial(count, self.shares)
        return rng.permutation(
            np.concatenate([flow.sample(rng, n) for flow, n in zip(self.flows, counts, strict=True)])
        )

    def log_parts(self, points: Array) -> Array:
        """The log of each flow's share of the density, (flows, count)."""
        return np.log(self.shares)[:, None] + [flow.log_density(points) for flow in self.flows]

    def refitted(self, draws: "Weighted") -> Self:
        """Each flow learns the part of the density that it already accounts for."""
        points, log_densities = draws.points, draws.log_densities
        log_weights = draws.log_weights + np.log1p(np.minimum(draws.squared_scores.max(axis=1), FARTHEST**2) / TAIL**2)
        parts = self.log_parts(points)
        parts -= np.logaddexp.reduce(parts)
        flows = []
        for flow, log_membership in zip(self.flows, parts, strict=True):
            near = np.isfinite(log_densities) & (log_membership > np.log(0.01))
            if near.sum() > 2 * points.shape[1]:
                emphasis = _flattened((log_weights + log_membership)[near])
                kept = emphasis > 1e-3 / len(emphasis)
                wanted = (log_densities + log_membership)[near]
                flow = flow.fitted(points[near][kept], wanted[kept], emphasis[kept] / emphasis[kept].sum())
            flows.append(flow)
        return self.of(flows, np.exp(parts) @ draws.weights)


@dataclass(frozen=True)
class Weighted:
    """Draws (count, size), with the log at each of the density and of its ratio to the one that they came from."""

    points: Array
    log_densities: Array
    log_weights: Array

    @cached_property
    def weights(self) -> Array:
        """They sum to one, unless the density rejected every draw."""
        return softmax(self.log_weights) if np.isfinite(self.log_weights).any() else np.zeros(len(self.points))

    @property
    def log_integral(self) -> float:
        return float(logsumexp(self.log_weights) - np.log(len(self.points)))

    @property
    def relative_error(self) -> float:
        """The standard error of the integral over the integral, which is that of its log."""
        return float(self.weights.std() * np.sqrt(len(self.points)))

    @cached_property
    def squared_scores(self) -> Array:
        """The square of each draw's distance from the mean in each coordinate, in sds."""
        squares = (self.points - self.weights @ self.points) ** 2
        return squares / np.maximum(self.weights @ squares, 1e-100)

    @cached_property
    def effective_size(self) -> float:
        """The least of that of the weights and that of each coordinate's mean, which suffers from weight in a tail."""
        return 1 / float(max(self.weights @ self.weights, *(self.weights**2 @ self.squared_scores)))

    def times(self, log_factors: Array) -> Self:
        return type(self)(self.points, self.log_densities, self.log_weights + log_factors)

    def resampled(self, rng: np.random.Generator, count: int) -> Array:
        return resampled(self.weights, rng, count)


def resampled(weights: Array, rng: np.random.Generator, count: int) -> Array:
    """Return the rows of ``count`` draws of equal weight, by systematic resampling.

    The copies of a draw lie together, like the repeats of a Markov chain, so ESS and R-hat allow for them.
    """
    totals = np.cumsum(weights)
    return np.searchsorted(totals, (rng.random() + np.arange(count)) / count * totals[-1])


@dataclass(frozen=True)
class Attempt:
    modes: list[Mode]  # These are the given ones and then any that were discovered, in the order of the flows.
    proposal: Proposal
    draws: Weighted  # These are the last proposal's if the checks passed, and otherwise those of every round.
    passed: bool

    @cached_property
    def memberships(self) -> Array:
        return memberships(self.modes, self.draws.points)


def memberships(modes: Sequence[Mode], points: Array) -> Array:
    """How far each point belongs to each mode, (modes, count), by their normal approximations."""
    logs = []
    for mode in modes:
        offsets = points - mode.raw
        logs.append(mode.log_density - (offsets * (offsets @ mode.bowl.precision)).sum(axis=1) / 2)
    return softmax(logs, axis=0)


def sample(
    modes: Sequence[Mode],
    rng: np.random.Generator,
    wanted: float,
    progress: Callable[[int], None] | None = None,
    flows: Sequence[Flow] = (),
) -> Attempt:
    """Try for draws from the modes' target that are worth ``wanted`` independent ones.

    ``progress`` is called with the number of draws in each batch. The first modes may come with ``flows``.
    """
    modes, size = list(modes), len(modes[0].raw)
    history, costs, climbed = _History(modes[0].target, rng, progress), list[float](), set[int]()
    proposal = _with_new_modes(flows, modes)
    for number in range(MOST_ROUNDS):
        history.begin(proposal, max(LEAST_BATCH, BATCH_PER_PARAMETER * size))
        if not np.isfinite(history.log_densities).any():
            break
        if number >= ROUNDS_OF_GRACE - 1 and proposal.has_funnel:
            break
        enough = not proposal.has_funnel and _extended(history, wanted, FIRST_COST * PATIENCE**number)
        pooled, known = history.pooled(), len(modes)
        modes += _discovered(modes, pooled, climbed)
        if enough and len(modes) == known and pareto_k(history.latest().log_weights) < LARGEST_PARETO_K:
            return Attempt(modes, proposal, history.latest(), True)
        costs.append(history.cost())
        if len(modes) > MOST_MODES or (number >= ROUNDS_OF_GRACE and min(costs[-3:]) > HOPELESS_COST):
            del modes[known:]
            break
        if len(modes) > known:
            proposal = _with_new_modes(proposal.flows, modes)
        proposal = proposal.refitted(pooled)
    return Attempt(modes, proposal, history.pooled(), False)


def _with_new_modes(flows: Sequence[Flow], modes: list[Mode]) -> Proposal:
    """The modes that have no flow yet get their normal approximations."""
    flows = [*flows, *(Flow.normal(Linear.of(mode.raw, mode.covariance)) for mode in modes[len(flows) :])]
    return Proposal.of(flows, softmax([mode.log_mass for mode in modes]))


def _extended(history: "_History", wanted: float, affordable: float) -> bool:
    """Draw on from the last proposal until there are enough draws, or until it proves to cost too much."""
    while (cost := history.cost()) < affordable:
        if (short := wanted * cost - history.count) <= 0:
            return True
        # The aim is a little high, so that chance seldom calls for one more small batch.
        history.extend(min(int(short + 0.05 * wanted), 2 * history.count, LARGEST_BATCH))
        affordable *= PATIENCE  # The draws that are already made would be lost by learning again.
    return False


def _discovered(known: list[Mode], draws: Weighted, climbed: set[int]) -> list[Mode]:
    """The new modes above the heaviest draws that have not been ``climbed`` from, whose rows are added to that set."""
    heavy = np.argsort(-draws.weights)[: int((draws.weights * len(draws.weights) > SUSPECT_WEIGHT).sum())]
    rows = [row for row in heavy.tolist() if row not in climbed][:CLIMBS_PER_ROUND]
    climbed.update(rows)
    new, lightest = list[Mode](), max(mode.log_mass for mode in known) - LOWEST_MODE
    for mode in climb(known[0].target, list(draws.points[rows]), known=known) if rows else ():
        if not any(other.contains(mode.raw) for other in known + new) and mode.log_mass > lightest:
            new.append(mode)
    return new


class _History:
    """Every draw so far, with the log density of each round's proposal at it."""

    def __init__(self, target: Target, rng: np.random.Generator, progress: Callable[[int], None] | None) -> None:
        self._target, self._rng, self._progress = target, rng, progress
        self._proposals, self._counts = list[Proposal](), list[int]()
        self._batches, self._log_proposed = list[Array](), list[Array]()
        self.log_densities = np.empty(0)

    @property
    def count(self) -> int:
        """The number of draws from the last proposal."""
        return self._counts[-1]

    def begin(self, proposal: Proposal, count: int) -> None:
        self._proposals.append(proposal)
        self._counts.append(0)
        self._log_proposed.append(np.concatenate([[], *(_log_density(proposal, batch) for batch in self._batches)]))
        self.extend(count)

    def extend(self, count: int) -> None:
        self._batches.append(batch := self._proposals[-1].sample(self._rng, count))
        self._counts[-1] += count
        self.log_densities = np.r_[self.log_densities, self._target.log_densities(batch)]
        if self._progress:
            self._progress(count)
        for number, proposal in enumerate(self._proposals):
            self._log_proposed[number] = np.r_[self._log_proposed[number], _log_density(proposal, batch)]

    def latest(self) -> Weighted:
        rows = slice(-self.count, None)
        log_densities = self.log_densities[rows]
        return Weighted(
            np.concatenate(self._batches)[rows], log_densities, log_densities - self._log_proposed[-1][rows]
        )

    def pooled(self) -> Weighted:
        """All the draws, as draws from the mixture of all the proposals."""
        log_shares = np.log(self._counts)[:, None] - np.log(sum(self._counts))
        log_weights = self.log_densities - np.logaddexp.reduce(log_shares + self._log_proposed)
        return Weighted(np.concatenate(self._batches), self.log_densities, log_weights)

    def cost(self) -> float:
        """The last proposal's, by its own draws or by all the draws, for a mean or an sd, whichever is the worst."""
        pooled, count = self.pooled(), self.count
        if not np.isfinite(self.log_densities[-count:]).any():
            return np.inf
        log_ratios = self.log_densities - self._log_proposed[-1] - pooled.log_integral
        ratios = pooled.weights * np.exp(np.minimum(log_ratios, 100))
        for_sds = (ratios @ (np.minimum(pooled.squared_scores, FARTHEST**2) - 1) ** 2).max() / SQUARES_VARIANCE
        return max(float(ratios.sum()), float(for_sds), count / self.latest().effective_size)


def _log_density(proposal: Proposal, points: Array) -> Array:
    return np.logaddexp.reduce(proposal.log_parts(points))


def _flattened(log_weights: Array) -> Array:
    """The weights to the highest power, of at most one, at which they rest on enough of the points."""
    weights, power = softmax(log_weights), 1.0
    while EMPHASISED_SHARE * len(weights) * (weights @ weights) > 1:
        power *= 0.8
        weights = softmax(power * log_weights)
    return weights


def pareto_k(log_weights: Array) -> float:
    """The shape of the generalised Pareto distribution of the largest weights, by Zhang and Stephens (2009).

    The weights have a variance if it is below one half, and a mean if it is below one.
    """
    count = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    cutoff, *tail = np.exp(np.sort(log_weights)[-count - 1 :] - log_weights.max())
    excess = np.array(tail) - cutoff
    if (quartile := excess[int(count / 4 + 0.5) - 1]) <= 0:
        return -np.inf if cutoff > 0.5 else np.inf  # The largest weights are all alike, or nearly all underflow.
    nodes = 30 + int(np.sqrt(count))
    thetas = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-thetas[:, None] * excess).mean(axis=1)
    theta = softmax(count * (np.log(-thetas / shapes) - shapes - 1)) @ thetas
    return float((count * np.log1p(-theta * excess).mean() + 5) / (count + 10))  # It is drawn slightly towards a half.
