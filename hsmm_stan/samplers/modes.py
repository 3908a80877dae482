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
BOWL, FAITHFUL = 200.0, 0.3  # nats below a mode, and the relative error of its gradient, within which a climb joins it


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
    def _precision(self) -> Array:
        return np.linalg.inv(self.covariance)

    @cached_property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral around it, up to a constant."""
        return self.log_density + 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    def contains(self, raw: Array) -> bool:
        """Whether a point lies where draws from this mode would."""
        offset = raw - self.raw
        return bool(offset @ self._precision @ offset < (np.sqrt(len(raw)) + 2) ** 2)

    def attracts(self, raw: Array, log_density: float, gradient: Array) -> bool:
        """Whether a climb from a point would end here: its height and slope are those of this mode's own bowl."""
        if not 0 < self.log_density - log_density < BOWL:
            return False
        offset = raw - self.raw
        miss = offset + self.covariance @ gradient  # of a Newton step
        return bool(miss @ self._precision @ miss < FAITHFUL**2 * (offset @ self._precision @ offset) + 0.1)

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


def climb(
    target: Target,
    starts: Sequence[Array],
    *,
    tolerance: float = 1e-3,
    iterations: int = 1000,
    known: Sequence[Mode] = (),
) -> list[Mode]:
    """L-BFGS from each start, until a step gains less than ``tolerance`` nats, or it heads for a ``known`` mode."""
    target.load()
    return map_threads(lambda raw, stop: _climb(target, raw, tolerance, iterations, known, stop), starts)


def _climb(target: Target, raw: Array, tolerance: float, iterations: int, known: Sequence[Mode], stop: Event) -> Mode:
    """In coordinates that make the curvature even, renewed as it changes. On the raw scale a narrow state's mean is
    so stiff that steps become tiny, and the climb would end several nats short."""
    height, joined = target.with_gradient(raw)[0], list[Mode]()

    def moved(offset: Array) -> Array:
        return raw + (offset if root is None else root @ offset)

    def loss(offset: Array) -> tuple[float, Array]:
        if stop.is_set() or joined:
            return OFFSET - abs(height), 0 * raw  # A flat low point ends the climb at once.
        value, gradient = target.with_gradient(point := moved(offset))
        joined.extend(mode for mode in known if value >= height and mode.attracts(point, value, gradient))
        descent = -gradient if root is None else -gradient @ root
        return min(height - value, abs(height) + 1e6) + OFFSET, descent  # no line search survives infinity

    options = {"maxiter": RENEWAL + len(raw), "ftol": tolerance / OFFSET, "gtol": 1e-8, "maxcor": 30}
    affordable = 4 * len(raw) <= iterations  # the curvature costs a gradient for each dimension
    while height > -np.inf and iterations > 0 and not stop.is_set():
        root = _inverse_root(target, raw) if affordable else None
        result = minimize(loss, np.zeros(len(raw)), jac=True, method="L-BFGS-B", options=options)
        if joined:
            return joined[0]
        raw, before, iterations = moved(result.x), height, iterations - max(result.nit, 1)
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
