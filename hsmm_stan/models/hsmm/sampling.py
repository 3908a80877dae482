"""From the modes of a structure to draws, and the evidence that they cover."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hsmm_stan import convergence
from hsmm_stan._types import Array
from hsmm_stan.evidence.bridge import LARGEST_R_HAT, bridge_sample
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.search import Found
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import nuts

RIVAL = 0.15  # a second mode with this share of the best one's mass gets a chain, so that R-hat can tell


@dataclass(frozen=True)
class Run:
    structure: Structure  # with its thresholds settled
    raw: Array  # (chains, draws, coordinates)
    stats: Mapping[str, Array]


def starts(found: Found, given: list[Array] | None, chains: int, rng: np.random.Generator) -> tuple[list[Array], bool]:
    """Each chain's first point, and whether they are all meant to be in one mode."""
    if given is not None and len(given) > 1:
        return [found.structure.layout.unconstrain(values, 1e-6) for values in given], False
    best, *others = found.modes
    rivals = [mode for mode in others if mode.log_mass > best.log_mass + np.log(RIVAL)][: chains // 2]
    return [mode.nearby(rng) for mode in [best] * (chains - len(rivals)) + rivals], not rivals


def nuts_from(
    found: Found,
    rng: np.random.Generator,
    *,
    chains: int,
    draws: int,
    warmup: int,
    given: list[Array] | None = None,
    target_accept: float | None = None,
    progress: Callable[[int], None] | None = None,
) -> Run:
    points, together = starts(found, given, chains, rng)
    # A dwell's shape sets the spread of its mean, and a learned scale that of its slopes.
    funnelled = any(len(slots) > 1 for slots in found.structure.dwells.slots)
    funnelled |= any(coordinate.scale is not None for coordinate in found.structure.layout.coordinates)
    ready = nuts.Chains(points, found.modes[0].covariance, warmup, target_accept, progress, funnelled)
    ready, pilot = ready.pilot(found.target, rng, rescue=together)
    found = found.covering(pilot)
    run = ready.sample(found.target, rng, draws)
    return Run(found.structure, run.draws, run.stats)


def bridged(
    structure: Structure, values: Array, stats: Mapping[str, Array], method: str, rng: np.random.Generator
) -> Evidence:
    """Of the part of the posterior that draws of the values (chains, draws, slots) cover."""
    structure = copy.copy(structure)
    structure.layout = structure.layout.centred_on(np.median(values, axis=(0, 1)))
    raw = structure.layout.unconstrain(values)
    estimate = bridge_sample(program.target(structure).log_densities, raw, method=method, rng=rng)
    if convergence.r_hat(stats["lp"]) > LARGEST_R_HAT:
        estimate = estimate._doubted_(Doubt.CHAINS_DISAGREE)
    return estimate._doubted_(Doubt.DIVERGENCES) if stats["diverging"].mean() > 0.02 else estimate
