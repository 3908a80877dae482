"""The evidence of a spline model, from annealing runs in both directions (Neal, 2001; Crooks, 2000)."""

from math import lgamma

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from hsmm_stan import toolchain
from hsmm_stan._types import Array
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.spline.sampler import annealing
from hsmm_stan.models.spline.sampler.cursor import PROGRAM
from hsmm_stan.models.spline.sampler.problem import Problem
from hsmm_stan.models.spline.sampler.transitions import log_multinomial_evidence
from hsmm_stan.samplers.parallel import run_chains

WALKS, PILOTS = 6, 2
# Powers on each half of the way: of a pilot, and the least and most of a walk for a fit of USUAL_DRAWS draws a chain.
COOLING, FADING = (120, 300, 1200), (25, 50, 400)
USUAL_DRAWS = 1000
AIMED_GAP = 0.7  # between the runs out and the runs back
AIMED_ERROR, LARGEST_ERROR = 0.8, 1.0
MORE_ROUNDS = 4  # at most, each of which doubles the work on the half of the way that has the larger error
ANCHOR_DRAWS = 100
HALVES = ("cooling", "fading")
LEAST_MATCHED = 0.03  # A smaller share of matching draws is too rare to estimate.


def annealed(
    problem: Problem, vectors: Array, step: float, rng: np.random.Generator, progress: bool | None, *, persist: bool
) -> Evidence:
    """Estimate the evidence from relabelled draws (chains, draws, size), and the step size that they took.

    Pilot runs, which are then dropped, set the length of the others. More draws buy longer runs. If it is to
    ``persist``, further runs are made while the error is large.
    """
    toolchain.build(PROGRAM)
    flat = vectors.reshape(-1, vectors.shape[-1])
    anchor = annealing.choose_anchor(problem, flat[:: len(flat) // ANCHOR_DRAWS + 1])
    guides = annealing.choose_guides(problem, flat[:: len(flat) // 1000 + 1])

    def draws(count: int) -> Array:
        return flat[((np.arange(count) + rng.random(count)) * len(flat) / count).astype(int)]

    def walks(starts: Array, cooling: float = 0, fading: float = 0) -> list[annealing.Works]:
        tasks = [
            annealing.Walk(problem, anchor, guides, start, 0.85 * step, int(cooling), int(fading)) for start in starts
        ]
        return run_chains(
            annealing.walk, tasks, seed=int(rng.integers(2**31)), steps=3, progress=progress, description="Evidence"
        )

    effort, share = max(vectors.shape[1] / USUAL_DRAWS, 0.25), 1 if problem.shared else anchor.used.sum() ** -0.5
    pilots = walks(draws(PILOTS), share * COOLING[0], FADING[0])
    gaps = {half: np.mean([np.diff(getattr(w, half), axis=0).sum() for w in pilots]) for half in HALVES}
    powers = {
        "cooling": effort * share * np.clip(COOLING[0] * gaps["cooling"] / AIMED_GAP, *COOLING[1:]),
        "fading": effort * np.clip(FADING[0] * gaps["fading"] / AIMED_GAP, *FADING[1:]),
    }
    first = walks(draws(WALKS), **powers)
    works = {half: [getattr(w, half) for w in first] for half in HALVES}
    for _ in range(MORE_ROUNDS * persist):
        variances = {half: _joined(works[half])[1] for half in HALVES}
        if sum(variances.values()) <= AIMED_ERROR**2:
            break
        half = max(HALVES, key=variances.__getitem__)
        starts = draws(WALKS) if half == "fading" else np.array([w.anchored for w in first])
        works[half] += [getattr(w, half) for w in walks(starts, **{half: powers[half]})]
        powers[half] *= 2

    matched = np.array([w.matched for w in first]) + 1e-3 * (not any(w.matched for w in first))
    parts = [*map(_joined, works.values()), (np.log(matched.mean()), matched.var(ddof=1) / WALKS / matched.mean() ** 2)]
    masses = problem.mass_counts(anchor.counts)
    exact = problem.transitions.log_evidence(anchor.counts.moves) + log_multinomial_evidence(
        masses, np.ones_like(masses)
    )
    spare = np.count_nonzero(~anchor.used)
    labellings = lgamma(problem.states + 1) - (0 if problem.stays else lgamma(spare + 1))
    total, variance = np.array(parts, dtype=float).sum(axis=0)
    checks = {
        Doubt.ANNEALING_DISAGREES: variance > LARGEST_ERROR**2,
        # Under an order, a spare state cannot pass another, so the draws miss its other places.
        Doubt.STATES_ALIKE: matched.mean() < LEAST_MATCHED or bool(problem.stays and spare),
    }
    return Evidence(
        log_evidence=float(total + exact + labellings),
        se=float(np.sqrt(variance)),
        method="annealed",
        problems=tuple(problem for problem, is_present in checks.items() if is_present),
    )


def _joined(works: list[Array]) -> Array:
    """Return the estimate and variance of a half of the way, summed over any sets of knots, from a pair for each walk.

    Walks may differ in length, since Crooks' identity holds for any mixture that is the same in both directions.
    """
    return np.sum([bennett(*pair) for pair in np.reshape(works, (len(works), 2, -1)).T], axis=0)


def bennett(out: Array, back: Array) -> tuple[float, float]:
    """Return the log ratio of two normalising constants and its variance, from equally many runs in each direction.

    The variance is that of Shirts et al. (2003). It grows without limit as the two sets part, but their means bracket
    the answer, so it is capped by the distance to the further one.
    """
    both = np.r_[out, back]
    estimate = brentq(lambda value: expit(both - value).sum() - len(out), both.min() - 1, both.max() + 1)
    information = max((expit(both - estimate) * expit(estimate - both)).sum(), 1e-300)
    variance = (1 / information - 2 / len(out)) * len(both) / (len(both) - 1)
    bracket = max(estimate - out.mean(), back.mean() - estimate, 0) ** 2 + both.var() / len(out)
    return float(estimate), float(np.clip(variance, 0, bracket))
