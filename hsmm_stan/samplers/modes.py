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
STEP = 1e-6  # of finite differences
RENEWAL = 15  # iterations after which a climb measures the curvature again, besides one for each dimension
OFFSET = 1e4  # added to the loss, so that scipy's relative tolerance acts as an absolute one
NEAR = 10.0  # nats of a climb over which the curvature at its start still serves


@dataclass(frozen=True)
class Mode:
    target: Target
    raw: Array
    log_density: float

    @cached_property
    def covariance(self) -> Array:
        root = _inverse_root(self.target, self.raw)
        return root @ root.T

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


def _inverse_root(target: Target, raw: Array) -> Array:
    """A square root of the inverse curvature, by differences of the gradient, with flat directions held in."""
    slope = target.with_gradient(raw)[1]
    hessian = np.array([slope - target.with_gradient(raw + step)[1] for step in STEP * np.eye(len(raw))]) / STEP
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), WIDEST**-2))


def climb(target: Target, starts: Sequence[Array], *, tolerance: float = 1e-3, iterations: int = 1000) -> list[Mode]:
    """L-BFGS from each start, until a step gains less than ``tolerance`` nats."""
    target.load()
    return map_threads(lambda raw, stop: _climb(target, raw, tolerance, iterations, stop), starts)


def _climb(target: Target, raw: Array, tolerance: float, iterations: int, stop: Event) -> Mode:
    """In coordinates that make the curvature even, renewed as it changes. On the raw scale a narrow state's mean is
    so stiff that steps become tiny, and the climb would end several nats short."""
    height = target.with_gradient(raw)[0]

    def loss(offset: Array) -> tuple[float, Array]:
        value, gradient = (height, 0 * raw) if stop.is_set() else target.with_gradient(raw + root @ offset)
        return min(height - value, abs(height) + 1e6) + OFFSET, -gradient @ root  # no line search survives infinity

    options = {"maxiter": RENEWAL + len(raw), "ftol": tolerance / OFFSET, "gtol": 1e-8, "maxcor": 30}
    affordable = 4 * len(raw) <= iterations  # the curvature costs a gradient for each dimension
    while height > -np.inf and iterations > 0 and not stop.is_set():
        root = _inverse_root(target, raw) if affordable else np.eye(len(raw))
        result = minimize(loss, np.zeros(len(raw)), jac=True, method="L-BFGS-B", options=options)
        raw, before, iterations = raw + root @ result.x, height, iterations - max(result.nit, 1)
        height = target.with_gradient(raw)[0]
        if height - before < (NEAR if result.success else tolerance):
            break
    return Mode(target, raw, height)


def distinct(modes: list[Mode], within: float) -> list[Mode]:
    """Those no more than ``within`` nats below the highest, without repeats, the heaviest first."""
    ranked = sorted((mode for mode in modes if mode.log_density > -np.inf), key=lambda mode: -mode.log_density)
    kept: list[Mode] = []
    for mode in ranked:
        if mode.log_density >= ranked[0].log_density - within and not any(other.contains(mode.raw) for other in kept):
            kept.append(mode)
    return sorted(kept, key=lambda mode: -mode.log_mass)
