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
LARGEST_ERROR = 1.0


def annealed(
    problem: Problem, vectors: Array, log_densities: Array, step: float, rng: np.random.Generator, progress: bool | None
) -> Evidence:
    """From relabelled draws (chains, draws, size) with their log densities, and the step size that they took.

    Pilot runs, which are then dropped, set the length of the others. More draws buy longer runs.
    """
    toolchain.build(PROGRAM)
    flat, best = vectors.reshape(-1, vectors.shape[-1]), vectors[log_densities.mean(axis=1).argmax()]
    anchor = annealing.choose_anchor(problem, best[-200::5])
    guides = annealing.choose_guides(problem, flat[:: len(flat) // 1000 + 1])

    def walks(count: int, cooling: float, fading: float) -> list[annealing.Works]:
        starts = flat[((np.arange(count) + rng.random(count)) * len(flat) / count).astype(int)]
        tasks = [
            annealing.Walk(problem, anchor, guides, start, 0.85 * step, int(cooling), int(fading)) for start in starts
        ]
        return run_chains(
            annealing.walk, tasks, seed=int(rng.integers(2**31)), steps=3, progress=progress, description="Evidence"
        )

    effort, share = max(vectors.shape[1] / USUAL_DRAWS, 0.25), problem.sets**-0.5
    pilots = walks(PILOTS, share * COOLING[0], FADING[0])
    cooling_gap, fading_gap = (
        np.mean([np.diff(getattr(w, part), axis=0).sum() for w in pilots]) for part in ("cooling", "fading")
    )
    works = walks(
        WALKS,
        effort * share * np.clip(COOLING[0] * cooling_gap / AIMED_GAP, *COOLING[1:]),
        effort * np.clip(FADING[0] * fading_gap / AIMED_GAP, *FADING[1:]),
    )

    parts = [bennett(*pair) for pair in np.array([w.cooling for w in works]).T]
    parts.append(bennett(*np.array([w.fading for w in works]).T))
    matched = np.array([w.matched for w in works]) + 1e-3 * (not any(w.matched for w in works))
    parts.append((np.log(matched.mean()), matched.var(ddof=1) / WALKS / matched.mean() ** 2))
    masses = problem.mass_counts(anchor)
    exact = problem.transitions.log_evidence(anchor.moves) + log_multinomial_evidence(masses, np.ones_like(masses))
    total, variance = np.sum(parts, axis=0)
    checks = {
        Doubt.ANNEALING_DISAGREES: variance > LARGEST_ERROR**2,
        Doubt.STATES_ALIKE: matched.mean() < 0.03,
    }
    return Evidence(
        log_evidence=float(total + exact + lgamma(problem.states + 1)),
        se=float(np.sqrt(variance)),
        method="annealed",
        problems=tuple(problem for problem, found in checks.items() if found),
    )


def bennett(out: Array, back: Array) -> tuple[float, float]:
    """The log ratio of two normalising constants and its variance, from equally many runs in each direction.

    The variance is that of Shirts et al. (2003). It grows without limit as the two sets part, but their means bracket
    the answer, so it is capped by the distance to the further one.
    """
    both = np.r_[out, back]
    estimate = brentq(lambda value: expit(both - value).sum() - len(out), both.min() - 1, both.max() + 1)
    information = max((expit(both - estimate) * expit(estimate - both)).sum(), 1e-300)
    variance = (1 / information - 2 / len(out)) * len(both) / (len(both) - 1)
    bracket = max(estimate - out.mean(), back.mean() - estimate, 0) ** 2 + both.var() / len(out)
    return float(estimate), float(np.clip(variance, 0, bracket))
