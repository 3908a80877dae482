"""NUTS from a known mode, in two runs.

Stan's own warm-up throws a given metric away after 25 iterations. Here a pilot run keeps the curvature at the mode,
and its draws from all chains together correct that metric for the run that is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsmm_stan import toolchain
from hsmm_stan._types import Array
from hsmm_stan.samplers.target import Target

LEAST_WARMUP = 60  # With less there is no pilot, and only the step size is tuned.
FEW_PARAMETERS = 20
DENSE_SIZE = 100  # Up to this many parameters, a dense metric costs next to nothing.
DOUBLING_SIZE = 300  # At this many, it can double the cost of a step.
DRAWS_PER_PARAMETER = 8  # The covariance of this many draws counts as much as the curvature at the mode.


def metric_for(covariance: Array) -> Array:
    """The covariance, or for many parameters its diagonal, unless trajectories would lengthen by more than it saves.

    Stan factorises a dense metric at every iteration, and multiplies by it at every step.
    """
    if (size := len(covariance)) <= DENSE_SIZE:
        return covariance
    variances = np.diag(covariance)
    spreads = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances)))
    return variances if np.sqrt(spreads[-1] / spreads[0]) < 1 + (size / DOUBLING_SIZE) ** 2 else covariance


def statistics_without_trajectories(log_densities: Array, moved: Array) -> dict[str, Array]:
    """Every statistic that NUTS records, for draws (chains, draws) that took no steps and had no momentum."""
    return {
        "lp": log_densities,
        "acceptance_rate": moved.astype(float),
        "step_size": np.zeros(moved.shape),
        "tree_depth": np.zeros(moved.shape, int),
        "n_steps": np.zeros(moved.shape, int),
        "diverging": np.zeros(moved.shape, bool),
        "energy": -log_densities,
    }


@dataclass(frozen=True)
class Chains:
    """Where the chains stand, and what they know of the density's shape."""

    points: list[Array]
    covariance: Array
    warmup: int  # iterations of it still to run
    target_accept: float | None
    progress: Callable[[int], None] | None
    funnelled: bool  # whether the spread of some parameter is likely to depend on another
    far_from_normal: bool = False  # as importance sampling shows by failing
    diverged: bool = False  # in the pilot

    def _acceptance(self) -> float:
        """A funnel needs a careful step, which in few dimensions seldom lengthens a trajectory."""
        if self.target_accept is not None:
            return self.target_accept
        few = len(self.covariance) <= FEW_PARAMETERS
        if self.diverged or (few and self.far_from_normal):
            return 0.93
        return 0.88 if few and self.funnelled else 0.8

    def _run(self, target: Target, rng: np.random.Generator, **options: Any) -> toolchain.NutsRun:
        return toolchain.run_nuts(
            target.program,
            target.data,
            overrides=target.overrides,
            inits=[{"raw": point} for point in self.points],
            inv_metric=metric_for(self.covariance),
            seed=int(rng.integers(2**31)),
            target_accept=self._acceptance(),
            progress=self.progress,
            **options,
        )

    def pilot(self, target: Target, rng: np.random.Generator, *, rescue: bool) -> tuple["Chains", Array]:
        """Spends two thirds of the warm-up, and returns its draws (count, size) too.

        With ``rescue``, a chain that ends far below another goes on from that one's draws.
        """
        size = len(self.covariance)
        if self.warmup < LEAST_WARMUP:
            return self, np.array(self.points)
        tuning, length = self.warmup // 8, self.warmup * 13 // 24
        run = self._run(target, rng, warmup=tuning, draws=length, step_size=0.3, max_depth=7)
        heights = run.stats["lp"][:, length // 2 :].mean(axis=1)
        behind = rescue & (heights < heights.max() - 3 - np.sqrt(size / 2))
        best, kept = run.draws[heights.argmax()], run.draws[~behind]
        points = [best[-1 - number % length] if behind[number] else chain[-1] for number, chain in enumerate(run.draws)]
        centred = (kept - kept.mean(axis=1, keepdims=True)).reshape(-1, size)
        weight = len(centred) / (len(centred) + DRAWS_PER_PARAMETER * size)
        # The mode of a term with a learned scale lies far from its bulk, so the curvature there can mislead.
        variances = centred.var(axis=0)
        misled = variances.all() and np.median(variances / np.diag(self.covariance)) > 2
        guess = np.diag(variances) if misled else self.covariance
        covariance = weight * centred.T @ centred / len(centred) + (1 - weight) * guess
        left, diverged = self.warmup - tuning - length, bool(run.stats["diverging"][~behind].sum() > 1)
        ready = replace(self, points=points, covariance=covariance, warmup=left, diverged=diverged)
        return ready, kept.reshape(-1, size)

    def sample(self, target: Target, rng: np.random.Generator, draws: int) -> toolchain.NutsRun:
        return self._run(target, rng, warmup=self.warmup, draws=draws, step_size=0.3)
