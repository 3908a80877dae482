"""Local maxima of a density, and the normal approximation at each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.samplers import ascent
from hsmm_stan.samplers.ascent import Point
from hsmm_stan.samplers.curvature import Bowl, DenseBowl, bowl_of, plus_diagonal
from hsmm_stan.samplers.target import Target
from hsmm_stan.samplers.threads import map_threads

FEW = 100  # coordinates up to which it is worth a gradient for each to measure the curvature during a search
RENEWAL = 15  # steps after which a climb takes the curvature again, besides one for each gradient that this costs
NEAR = 500.0  # nats of a climb over which the curvature at its start still serves, besides one for each coordinate
BOWL, FAITHFUL = 200.0, 0.3  # nats below a mode, and the relative error of its gradient, within which a climb joins it
HOPELESS = 1e-3  # a climb ends once a step gains only this share of what it lacks of a known mode's height


@dataclass(frozen=True)
class Mode:
    target: Target
    raw: Array
    log_density: float

    @cached_property
    def bowl(self) -> DenseBowl:
        """The measured curvature, with flat directions held in."""
        return self.target.measured_bowl(self.raw)

    @cached_property
    def rough_bowl(self) -> Bowl:
        """The same for few coordinates. For many it is the information, which is too narrow where states overlap."""
        if len(self.raw) <= FEW or self.target.information is None:
            return self.bowl
        return bowl_of(self.target.information(self.raw))

    @property
    def covariance(self) -> Array:
        return self.bowl.covariance

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the integral around it, up to a constant."""
        return self.log_density - self.bowl.log_determinant / 2

    def contains(self, raw: Array) -> bool:
        """Whether a point lies where draws from this mode would."""
        offset = raw - self.raw
        return bool(offset @ (self.rough_bowl.precision @ offset) < (np.sqrt(len(raw)) + 2) ** 2)

    def attracts(self, point: Point) -> bool:
        """Whether a climb from a point would end here: its height and slope are those of this mode's own bowl."""
        if not -0.1 < self.log_density - point.height < BOWL:
            return False
        offset, precision = point.raw - self.raw, self.rough_bowl.precision
        miss = offset + self.rough_bowl.solve(point.gradient)  # This is where a Newton step would land.
        return bool(miss @ (precision @ miss) < FAITHFUL**2 * (offset @ (precision @ offset)) + 0.1)

    def nearby(self, rng: np.random.Generator, *, roughly: bool = False) -> Array:
        """A draw from the approximation, drawn in until its density is believable."""
        offset = (self.rough_bowl if roughly else self.bowl).offsets(rng.standard_normal(len(self.raw)))
        for shrink in (1.0, 0.5, 0.2):
            if self.target.log_density(self.raw + shrink * offset) > self.log_density - len(offset) - 10:
                return self.raw + shrink * offset
        return self.raw


def climb(
    target: Target,
    starts: Sequence[Array | Mode],
    *,
    tolerance: float = 1e-3,
    iterations: int = 1000,
    known: Sequence[Mode] = (),
) -> list[Mode]:
    """From each start, until a step gains less than ``tolerance`` nats, or it heads for a ``known`` mode.

    A start that is a mode, of this density or of one much like it, lends the climb its curvature.
    """
    target.load()
    return map_threads(lambda start, stop: _climb(target, start, tolerance, iterations, known, stop), starts)


def _climb(
    target: Target, start: Array | Mode, tolerance: float, iterations: int, known: Sequence[Mode], stop: Event
) -> Mode:
    """In legs, each of which begins with a fresh guess at the curvature. Without one, a narrow state's mean is so
    stiff that steps become tiny, and the climb would end several nats short."""
    point = Point.on(target.with_gradient, start.raw if isinstance(start, Mode) else start)
    size, top = len(point.raw), max((mode.log_density for mode in known), default=-np.inf)
    measurable = size <= FEW or target.information is None
    lent, slow = start.rough_bowl.solve if isinstance(start, Mode) else None, False
    while point.height > -np.inf and size:
        first, solve, lent = point, lent or _solver(target, point, measure=slow and measurable), None
        before = point.height
        for count, (point, expected) in enumerate(_steps(target, first, solve)):
            if joined := next((mode for mode in known if mode.attracts(point)), None):
                return joined
            enough = max(tolerance, HOPELESS * (top - point.height))
            if max(expected, point.height - before) < enough or (iterations := iterations - 1) < 0 or stop.is_set():
                return Mode(target, point.raw, point.height)
            before, slow = point.height, count >= RENEWAL + (size if measurable else RENEWAL)
            if slow or point.height - first.height > NEAR + size:
                break
        else:
            if point.height - first.height < tolerance:
                break
    return Mode(target, point.raw, point.height)


def _steps(target: Target, start: Point, solve: Callable[[Array], Array]) -> Iterator[tuple[Point, float]]:
    if target.scale_of is None or (target.scale_of < 0).all():
        return ascent.steps(target.with_gradient, start, solve)
    return ascent.steps_with_scales(target.with_gradient, start, solve, target.scale_of)


def _solver(target: Target, point: Point, *, measure: bool) -> Callable[[Array], Array]:
    """The information costs no gradient. The curvature is measured where there is none, or it has served poorly."""
    if target.information is None or measure:
        return target.measured_bowl(point.raw).solve
    # A coordinate that is pulled hard but has little information would otherwise take up the whole stride.
    return bowl_of(plus_diagonal(target.information(point.raw), np.abs(point.gradient) / ascent.STRIDE)).solve


def distinct(modes: list[Mode], within: float) -> list[Mode]:
    """Those no more than ``within`` nats below the highest, without repeats, the heaviest first by the rough bowls."""
    ranked = sorted((mode for mode in modes if mode.log_density > -np.inf), key=lambda mode: -mode.log_density)
    kept: list[Mode] = []
    for mode in ranked:
        if mode.log_density >= ranked[0].log_density - within and not any(other.contains(mode.raw) for other in kept):
            kept.append(mode)
    if len(kept) > 1:
        kept.sort(key=lambda mode: mode.rough_bowl.log_determinant / 2 - mode.log_density)
    return kept
