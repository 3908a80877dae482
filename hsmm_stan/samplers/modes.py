"""Local maxima of a density, and the normal approximation at each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event

import numpy as np
from scipy.optimize import minimize

from hsmm_stan._types import Array
from hsmm_stan.samplers.target import Target
from hsmm_stan.samplers.threads import map_threads

WIDEST = 2.0  # the largest sd on the raw scale that the approximation may have


@dataclass(frozen=True)
class Mode:
    target: Target
    raw: Array
    log_density: float

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the curvature, by differences of the gradient, with flat directions held in."""
        steps = 1e-5 * np.eye(len(self.raw))
        hessian = np.array(
            [self.target.with_gradient(self.raw - s)[1] - self.target.with_gradient(self.raw + s)[1] for s in steps]
        )
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 4e-5)
        return directions / np.maximum(np.abs(curvatures), WIDEST**-2) @ directions.T

    @cached_property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral around it, up to a constant."""
        return self.log_density + 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    def contains(self, raw: Array) -> bool:
        """Whether a point lies where draws from this mode would."""
        offset = raw - self.raw
        return bool(offset @ np.linalg.solve(self.covariance, offset) < (np.sqrt(len(raw)) + 2) ** 2)

    def nearby(self, rng: np.random.Generator) -> Array:
        """A draw from the approximation, drawn in until its density is believable."""
        offset = np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(self.raw))
        for shrink in (1.0, 0.5, 0.2):
            if self.target.with_gradient(self.raw + shrink * offset)[0] > self.log_density - len(offset) - 10:
                return self.raw + shrink * offset
        return self.raw


def climb(target: Target, starts: Sequence[Array], *, tolerance: float = 1e-3, iterations: int = 1000) -> list[Mode]:
    """L-BFGS from each start, until a step gains less than ``tolerance`` nats."""
    target.load()
    return map_threads(lambda raw, stop: _climb(target, raw, tolerance, iterations, stop), starts)


def _climb(target: Target, raw: Array, tolerance: float, iterations: int, stop: Event) -> Mode:
    first, _ = target.with_gradient(raw)
    if first == -np.inf:
        return Mode(target, raw, first)

    def objective(point: Array) -> tuple[float, Array]:
        value, gradient = (first, 0 * point) if stop.is_set() else target.with_gradient(point)
        return -max(value, first - abs(first) - 1e6), -gradient  # the line search cannot back away from infinity

    for _ in range(2):  # scipy's tolerance is relative, so it is set again once the scale is known
        size = max(abs(target.with_gradient(raw)[0]), 1.0)
        options = {"maxiter": iterations, "ftol": tolerance / size, "gtol": 1e-8, "maxcor": 30}
        result = minimize(objective, raw, jac=True, method="L-BFGS-B", options=options)
        raw = result.x
        if abs(result.fun) > size / 3:
            break
    return Mode(target, raw, target.with_gradient(raw)[0])


def distinct(modes: list[Mode], within: float) -> list[Mode]:
    """Those no more than ``within`` nats below the highest, without repeats, the heaviest first."""
    ranked = sorted((mode for mode in modes if mode.log_density > -np.inf), key=lambda mode: -mode.log_density)
    kept: list[Mode] = []
    for mode in ranked:
        if mode.log_density >= ranked[0].log_density - within and not any(other.contains(mode.raw) for other in kept):
            kept.append(mode)
    return sorted(kept, key=lambda mode: -mode.log_mass)
