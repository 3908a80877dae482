"""NUTS from a known mode, in two runs.

Stan's own warm-up throws a given metric away after 25 iterations. Here a pilot run keeps the curvature at the mode,
and its draws from all chains together correct that metric for the run that is kept.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hsmm_stan import toolchain
from hsmm_stan._types import Array
from hsmm_stan.samplers.target import Target

LEAST_PILOT = 60  # a shorter warm-up is spent on the step size alone


def sample(
    target: Target,
    starts: list[Array],
    covariance: Array,
    *,
    warmup: int,
    draws: int,
    target_accept: float,
    rescue: bool,
    rng: np.random.Generator,
    progress: Callable[[int], None] | None,
) -> toolchain.NutsRun:
    """With ``rescue``, a chain that ends the pilot far below another goes on from that one's draws."""

    def run(starts: list[Array], covariance: Array, **options: Any) -> toolchain.NutsRun:
        return toolchain.run_nuts(
            target.program,
            target.data,
            overrides=target.overrides,
            inits=[{"raw": start} for start in starts],
            inv_metric=covariance,
            adapt_metric=False,
            seed=int(rng.integers(2**31)),
            target_accept=target_accept,
            progress=progress,
            **options,
        )

    if warmup >= LEAST_PILOT:
        pilot = run(starts, covariance, warmup=warmup // 6, draws=warmup // 2, step_size=0.5, max_depth=7)
        warmup -= warmup // 6 + warmup // 2
        heights = pilot.stats["lp"][:, pilot.draws.shape[1] // 2 :].mean(axis=1)
        behind = rescue & (heights < heights.max() - 3 - np.sqrt(len(covariance) / 2))
        best = pilot.draws[heights.argmax()]
        starts = [
            best[-1 - number % len(best)] if behind[number] else chain[-1] for number, chain in enumerate(pilot.draws)
        ]
        kept = pilot.draws[~behind]
        centred = (kept - kept.mean(axis=1, keepdims=True)).reshape(-1, len(covariance))
        weight = len(centred) / (len(centred) + 8 * len(covariance))
        covariance = weight * centred.T @ centred / len(centred) + (1 - weight) * covariance
    return run(starts, covariance, warmup=warmup, draws=draws, step_size=0.3)
