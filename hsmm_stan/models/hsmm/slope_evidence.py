"""Each slope's Bayes factor against the same model with that slope held at zero."""

import copy
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from scipy.stats import norm

from hsmm_stan._types import Array
from hsmm_stan.models.hsmm import program, sampling
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers import importance
from hsmm_stan.samplers.modes import climb

MOVED_DRAWS = 400
GOOD_ERROR = 0.08  # Moved draws serve if the error is below this. With uneven weights it would be understated.
EFFECTIVE_DRAWS = 150  # Where the model without the slope needs draws of its own, these give an error of about 0.1.


def log_bayes_factors(
    structure: Structure, values: Array, stats: Mapping[str, Array], rng: np.random.Generator
) -> dict[int, tuple[float, float]]:
    """Give the estimate and its error for the slot of each slope that has a prior of its own.

    ``values`` are a fit's draws, (chains, draws, slots).
    """
    flat, structure = np.concatenate(values), copy.copy(structure)
    layout = structure.layout = structure.layout.centred_on(np.median(flat, axis=0))
    some = flat[:: 1 + (len(flat) - 1) // MOVED_DRAWS]
    heights = program.target(structure).log_densities(layout.unconstrain(some))

    @cache
    def whole() -> tuple[float, float]:
        evidence = sampling.bridged(structure, values, stats, "warp3", rng)
        return evidence.log_evidence, evidence.se

    slopes = [slot for slot in layout.free if (each := layout.coordinates[slot]).name == "coef" and each.scale is None]
    return {slot: _against_zero(structure, slot, flat, some, heights, whole, rng) for slot in slopes}


def _against_zero(
    structure: Structure,
    slot: int,
    flat: Array,
    some: Array,
    heights: Array,
    whole: Callable[[], tuple[float, float]],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move the fit's draws along their regression on the slope until it is zero, and weight them by the smaller model.

    That is exact for a normal posterior. If the posterior changes its shape on the way, the smaller model is sampled.
    """
    layout, number = structure.layout, structure.layout.free.index(slot)
    raw, slope = layout.unconstrain(flat), flat[:, slot] - flat[:, slot].mean()
    moved = layout.unconstrain(some)
    log_marginal = norm.logpdf(moved[:, number], raw[:, number].mean(), raw[:, number].std())
    moved = np.delete(moved - np.outer(some[:, slot], slope @ raw / (slope @ slope)), number, axis=1)
    without = copy.copy(structure)
    without.layout = layout.holding(slot, 0.0)
    target = program.target(without)
    moved_heights = target.log_densities(moved)
    ratio = importance.Weighted(moved, moved_heights, moved_heights + log_marginal - heights)
    if 0 < ratio.relative_error < GOOD_ERROR:
        return -ratio.log_integral, ratio.relative_error
    # Far from the fit the regression may lead astray, so a second climb leaves the other parameters where they were.
    starts = [moved[moved_heights.argmax()], np.delete(np.median(raw, axis=0), number)]
    best = max(climb(target, starts), key=lambda mode: mode.log_density)
    if not np.isfinite(best.log_density):
        return np.nan, np.nan
    smaller, (log_evidence, error) = importance.sample([best], rng, EFFECTIVE_DRAWS).draws, whole()
    return log_evidence - smaller.log_integral, float(np.hypot(error, smaller.relative_error))
