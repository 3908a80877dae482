"""From the modes of a structure to draws, and the evidence that they cover."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hsmm_stan import convergence
from hsmm_stan._progress import progress_bar
from hsmm_stan._types import Array
from hsmm_stan.evidence.bridge import LARGEST_R_HAT, bridge_sample
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.penalised import posterior_of_scales
from hsmm_stan.models.hsmm.search import Found
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import importance, nuts
from hsmm_stan.samplers.flow import Flow
from hsmm_stan.samplers.frames import Scaled

METHODS = ("auto", "nuts")
RIVAL = 0.15  # A second mode with this share of the best one's mass gets a chain, so that R-hat can tell.
# Weighted draws are made until they are worth this share of the draws that are asked for. That is enough to keep R-hat
# from passing 1.01 by chance. The checks on the weights need the least number, however few are asked for.
EFFECTIVE_SHARE, LEAST_EFFECTIVE = 0.4, 1000
MOST_WEIGHTED_PARAMETERS = 160  # With more, learning a proposal costs about as much as NUTS, and seldom succeeds.
JOINED = 0.002  # NUTS would pass between two modes if this share of the lighter one lies on the border between them.
RIDGE = 0.05  # Joined modes with this share make a curved ridge, which may run on beyond the reach of their flows.
NOTED_SHARE = 0.02  # The evidence mentions the modes that the draws leave out, if they hold this much of it.
MOST_DIVERGENT = 0.02  # With a larger share of divergent draws, the evidence is not reliable.


@dataclass(frozen=True)
class Run:
    structure: Structure  # Its thresholds are settled.
    raw: Array  # The shape is (chains, draws, coordinates).
    stats: Mapping[str, Array]
    weighed: Evidence | None = None  # Importance sampling gives the evidence with the draws.

    def evidence(self, method: str | None, rng: np.random.Generator) -> Evidence:
        """The evidence of the part of the posterior that the draws cover."""
        if self.weighed is not None and method in (None, self.weighed.method):
            return self.weighed
        return bridged(self.structure, self.structure.layout.constrain(self.raw), self.stats, method or "warp3", rng)


def draws_from(
    peaks: Found,
    rng: np.random.Generator,
    *,
    chains: int,
    draws: int,
    warmup: int,
    method: str = "auto",
    given: list[Array] | None = None,
    target_accept: float | None = None,
    progress: bool | None = False,
) -> Run:
    """Sample by importance if the method allows it and the checks pass, and otherwise by NUTS.

    A start for each chain and a ``target_accept`` mean something only to NUTS, so they choose it.
    """
    covariance = None
    chosen = method == "nuts" or target_accept is not None or len(given or ()) > 1
    contested = any(mode.log_mass > peaks.modes[0].log_mass + np.log(3 * RIVAL) for mode in peaks.modes[1:])
    if not chosen and not contested and 0 < len(peaks.modes[0].raw) <= MOST_WEIGHTED_PARAMETERS:
        wanted = max(EFFECTIVE_SHARE * chains * draws, LEAST_EFFECTIVE)
        with progress_bar("Sampling", int(2 * wanted), progress) as advance:
            peaks, attempt = _weighted(peaks, rng, wanted, advance)
        if attempt.passed and (run := _resampled(peaks.structure, attempt, rng, chains, draws)):
            return run
        peaks, covariance = _learned(peaks, attempt)
    with progress_bar("Sampling", chains * (warmup + draws), progress) as advance:
        points, together = starts(peaks, given, chains, rng)
        # A dwell's shape sets the spread of its mean, and a learned scale that of its slopes.
        funnelled = any(len(slots) > 1 for slots in peaks.structure.dwells.slots) or _has_learned_scales(peaks)
        weights_failed = covariance is not None
        covariance = peaks.modes[0].covariance if covariance is None else covariance
        ready = nuts.Chains(points, covariance, warmup, target_accept, advance, funnelled, weights_failed)
        ready, pilot = ready.pilot(peaks.target, rng, rescue=together)
        peaks = peaks.covering(pilot)
        sampled = ready.sample(peaks.target, rng, draws)
    return Run(peaks.structure, sampled.draws, sampled.stats)


def starts(peaks: Found, given: list[Array] | None, chains: int, rng: np.random.Generator) -> tuple[list[Array], bool]:
    """Each chain's first point, and whether they are all meant to be in one mode."""
    if given is not None and len(given) > 1:
        return [peaks.structure.layout.unconstrain(values, 1e-6) for values in given], False
    best, *others = peaks.modes
    rivals = [mode for mode in others if mode.log_mass > best.log_mass + np.log(RIVAL)][: chains // 2]
    return [mode.nearby(rng) for mode in [best] * (chains - len(rivals)) + rivals], not rivals


def _has_learned_scales(peaks: Found) -> bool:
    return any(coordinate.scale is not None for coordinate in peaks.structure.layout.coordinates)


def _weighted(
    peaks: Found, rng: np.random.Generator, wanted: float, progress: Callable[[int], None] | None
) -> tuple[Found, importance.Attempt]:
    """Sample by importance, and once more if the draws reach beyond the automatic thresholds."""
    flows, best = [], peaks.modes[0]
    # The joint mode of effects and their learned scale lies far from their bulk, so its curvature would not serve.
    if _has_learned_scales(peaks) and (frame := Scaled.of(posterior_of_scales(peaks.structure, best), best.raw)):
        flows.append(Flow.normal(frame))
    attempt = importance.sample(peaks.modes, rng, wanted, progress, flows)
    if attempt.passed:
        raised = peaks.covering(attempt.draws.points[attempt.draws.resampled(rng, 60)])
        if raised is not peaks:
            modes = [replace(mode, target=raised.target) for mode in attempt.modes]
            return raised, importance.sample(modes, rng, wanted, progress, attempt.proposal.flows)
    return peaks, attempt


def _resampled(
    structure: Structure, attempt: importance.Attempt, rng: np.random.Generator, chains: int, draws: int
) -> Run | None:
    """Draws of the heaviest mode and of those that join it. There are none if another mode rivals it.

    A light, separate mode is left out of the draws as it would be by NUTS, since a mean over both describes neither.
    """
    weighted, memberships = attempt.draws, attempt.memberships
    masses = memberships @ weighted.weights
    joined = memberships @ (weighted.weights * memberships[masses.argmax()]) >= JOINED * masses
    left_out, best = masses[~joined].sum(), masses.max()
    if left_out > RIVAL * best or masses[joined].sum() > (1 + RIDGE) * best:
        return None
    with np.errstate(divide="ignore"):
        kept = weighted.times(np.log(memberships[joined].sum(axis=0)))
    # Without an order, the other mode may be this one under other labels, which the evidence counts later.
    counted = weighted if structure.layout.ordered or len(structure.unlabelled) < 2 else kept
    note = f"Lighter modes of the posterior, which the draws leave out, hold {left_out:.0%} of its mass."
    evidence = Evidence(
        log_evidence=counted.log_integral,
        se=counted.relative_error,
        method="importance",
        rejected=int(np.isinf(weighted.log_densities).sum()),
        notes=(note,) if left_out >= NOTED_SHARE else (),
    )
    rows = kept.resampled(rng, chains * draws).reshape(chains, draws)
    heights, moved = kept.log_densities[rows], np.diff(rows, prepend=-1) > 0
    return Run(structure, kept.points[rows], nuts.statistics_without_trajectories(heights, moved), evidence)


def _learned(peaks: Found, attempt: importance.Attempt) -> tuple[Found, Array]:
    """All the modes that are now known, and the heaviest one's covariance, corrected as far as the draws can tell."""
    order = np.argsort([-mode.log_mass for mode in attempt.modes], kind="stable")
    peaks = replace(peaks, modes=[attempt.modes[number] for number in order])
    covariance, weights = peaks.modes[0].covariance, attempt.draws.weights * attempt.memberships[order[0]]
    if not weights.sum() > RIVAL:
        return peaks, covariance
    count = weights.sum() ** 2 / (weights @ weights)
    trust = count / (count + nuts.DRAWS_PER_PARAMETER * len(covariance))
    return peaks, trust * np.cov(attempt.draws.points.T, aweights=weights, ddof=0) + (1 - trust) * covariance


def bridged(
    structure: Structure, values: Array, stats: Mapping[str, Array], method: str, rng: np.random.Generator
) -> Evidence:
    """The evidence of the part of the posterior that draws of the values (chains, draws, slots) cover."""
    structure = copy.copy(structure)
    structure.layout = structure.layout.centred_on(np.median(values, axis=(0, 1)))
    raw = structure.layout.unconstrain(values)
    estimate = bridge_sample(program.target(structure).log_densities, raw, method=method, rng=rng)
    if convergence.r_hat(stats["lp"]) > LARGEST_R_HAT:
        estimate = estimate._doubted_(Doubt.CHAINS_DISAGREE)
    return estimate._doubted_(Doubt.DIVERGENCES) if stats["diverging"].mean() > MOST_DIVERGENT else estimate
