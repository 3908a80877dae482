"""Steps uphill by limited-memory BFGS, from a first guess at the curvature.

scipy's L-BFGS cannot be told such a guess, nor the longest step that is safe, and its caller cannot see how much it
still expects to gain. A climb here needs all three.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsv

from hsmm_stan._types import Array

Density = Callable[[Array], tuple[float, Array]]  # the log density and its gradient

MEMORY = 30  # steps whose change of gradient corrects the curvature
STRIDE = 2.0  # the most that a step moves a raw coordinate; far beyond the data the likelihood is slow to evaluate
SUFFICIENT, STEEP = 1e-4, 0.9  # the constants of Wolfe's two conditions on a step, at their usual values
TRIALS = 12  # lengths that are tried before a direction is given up


@dataclass(frozen=True)
class Point:
    raw: Array
    height: float
    gradient: Array

    @classmethod
    def on(cls, density: Density, raw: Array) -> "Point":
        return cls(raw, *density(raw))


def steps(density: Density, point: Point, solve: Callable[[Array], Array]) -> Iterator[tuple[Point, float]]:
    """Yields the start and then each higher point, with the gain that the next step is expected to bring.

    ``solve`` divides a gradient by the guess at the curvature. The steps end where no higher point can be found.
    """
    moves = changes = np.empty((0, len(point.raw)))
    while True:
        direction = _direction(point.gradient, moves, changes, solve)
        yield point, float(direction @ point.gradient) / 2
        if (higher := _along(density, point, direction)) is None:
            return
        move, change = higher.raw - point.raw, point.gradient - higher.gradient
        if move @ change > 1e-8 * (move @ point.gradient):  # A step over convex ground says nothing of a maximum.
            moves, changes = np.vstack([moves[1 - MEMORY :], move]), np.vstack([changes[1 - MEMORY :], change])
        point = higher


def _direction(gradient: Array, moves: Array, changes: Array, solve: Callable[[Array], Array]) -> Array:
    """The two loops of L-BFGS are triangular systems in the products of the moves and the changes of gradient."""
    if not len(moves):
        return solve(gradient)
    products = moves @ changes.T
    weights = dtrsv(products, moves @ gradient)
    direction = solve(gradient - weights @ changes)
    return direction + dtrsv(products, products.diagonal() * weights - changes @ direction, trans=1) @ moves


def _along(density: Density, start: Point, direction: Array) -> Point | None:
    """A higher point on a line, at which the slope has eased if there is one within a stride."""
    slope = float(direction @ start.gradient)
    if not slope > 0:
        return None
    longest = STRIDE / np.abs(direction).max()
    length, best = min(1.0, longest), None
    for _ in range(TRIALS):
        point = Point.on(density, start.raw + length * direction)
        gain = point.height - start.height
        if gain > SUFFICIENT * length * slope and (best is None or point.height > best.height):
            if direction @ point.gradient < STEEP * slope or length >= longest:
                return point
            length, best = min(4 * length, longest), point
        elif best is not None or length * slope < np.spacing(abs(start.height)):
            break
        else:  # The next trial is at the top of the parabola through what is known.
            longest = length = length * max(0.1, 0.5 * length * slope / (length * slope - gain))
    return best


def steps_with_scales(
    density: Density, start: Point, solve: Callable[[Array], Array], scale_of: Array
) -> Iterator[tuple[Point, float]]:
    """As ``steps``, where some coordinates are effects over their sd, whose log is the coordinate ``scale_of``.

    The data fix the effects themselves, so the density has a narrow, curved ridge. Along it these steps are straight:
    they are taken in coordinates in which each effect is over its sd at the start.
    """
    effects = np.flatnonzero(scale_of >= 0)
    scales = scale_of[effects]

    def growth(raw: Array) -> Array:
        return np.where(scale_of >= 0, np.exp(raw - start.raw)[scale_of], 1.0)

    def on_scales(raw: Array, gradient: Array) -> Array:
        return np.bincount(scales, (raw * gradient)[effects], len(raw))

    def straight_density(straight: Array) -> tuple[float, Array]:
        height, gradient = density(raw := straight / growth(straight))
        return height, gradient / growth(raw) - on_scales(raw, gradient)

    def straight_solve(gradient: Array) -> Array:
        direction = solve(gradient + on_scales(start.raw, gradient))
        direction[effects] += start.raw[effects] * direction[scales]
        return direction

    first = Point(start.raw, start.height, start.gradient - on_scales(start.raw, start.gradient))
    for point, expected in steps(straight_density, first, straight_solve):
        gradient = point.gradient * growth(point.raw) + on_scales(point.raw, point.gradient)
        yield Point(point.raw / growth(point.raw), point.height, gradient), expected
