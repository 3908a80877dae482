"""Where the chains of an unknown program begin, and which of its modes they then leave out.

From random points, chains of a model with states often end in poor modes. So they begin at the heaviest peak that a
search finds. A funnel has no peak, and there they begin at random as Stan's own do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.errors import ModelError, SamplingError
from hsmm_stan.samplers.ascent import Point
from hsmm_stan.samplers.curvature import DenseBowl, as_dense, measured
from hsmm_stan.samplers.modes import Mode, climb
from hsmm_stan.samplers.target import Target
from hsmm_stan.toolchain.interchange import plain_message, to_json

MOST_SEARCHED = 300  # With more parameters, measuring the curvature would cost more than sampling.
CLIMBS, MOST_ROUNDS, LONGEST_CLIMB = 12, 4, 400
CONFIRMATIONS = 3  # The search ends once this many climbs have reached the greatest height.
SAME_HEIGHT = 0.1  # nats; this is far more than a climb stops short by
NOTICED_SHARE = 0.05  # A mode with less of the heaviest one's mass would change the log evidence by less than this.


@dataclass(frozen=True)
class Peak:
    """A true maximum, with its curvature as measured. A program's parameters may be on any scale."""

    mode: Mode
    bowl: DenseBowl

    @classmethod
    def at(cls, mode: Mode) -> Self | None:
        """Return None if the climb ended on a slope, a ridge or a saddle."""
        target = mode.target
        point = Point.on(target.with_gradient, mode.raw)
        try:
            bowl = DenseBowl.of(as_dense(measured(target.with_gradient, point, target.pattern_at(mode.raw))))
        except np.linalg.LinAlgError:
            return None
        return cls(mode, bowl) if point.gradient @ bowl.solve(point.gradient) < SAME_HEIGHT else None

    @property
    def log_mass(self) -> float:
        return self.mode.log_density - self.bowl.log_determinant / 2

    def is_reached_by(self, mode: Mode) -> bool:
        offset = mode.raw - self.mode.raw
        return bool(offset @ self.bowl.precision @ offset < 1 and self.mode.log_density - mode.log_density < 1)


@dataclass(frozen=True)
class Landscape:
    peaks: Sequence[Peak] = ()  # The heaviest is first.
    topped: bool = False  # whether the highest point that any climb reached is one of them
    arrivals: int = 0  # the climbs that reached that height

    def cautions(self, raw: Array, *, began_at_peak: bool) -> list[Caution]:
        """Say what may be wrong with draws (count, size). Chains that began at the heaviest peak have not missed it."""
        cautions, raw = [], raw[np.isfinite(raw).all(axis=1)]
        shares = np.exp([peak.log_mass - self.peaks[0].log_mass for peak in self.peaks])
        others = list(zip(self.peaks, shares, strict=True))[began_at_peak:]
        if missed := [share for peak, share in others if share > NOTICED_SHARE and _lies_beyond(peak.mode.raw, raw)]:
            wording = (
                "The posterior has {count} other mode(s) that the draws leave out, the heaviest with about {share:.0%} "
                "of the mass of the main one. So the estimates describe only part of it, and the evidence is too low. "
                "If labels can switch, order a parameter; otherwise use firmer priors, or look at each with init=."
            )
            cautions.append(Kind.MISSED_MODE.caution(wording, count=len(missed), share=max(missed)))
        if self.topped and self.arrivals == 1 and len(self.peaks) > 1:
            wording = (
                "The posterior has several modes, and only one climb of {climbs} found the highest, so there may be a "
                "higher one still. Fit again with another seed, or use firmer priors."
            )
            cautions.append(Kind.UNCONFIRMED_MODE.caution(wording, climbs=CLIMBS * MOST_ROUNDS))
        return cautions


def _lies_beyond(point: Array, draws: Array) -> bool:
    """Say whether every draw falls short of a point, along the direction that best tells it from them."""
    if len(draws) < 2:
        return True
    centre, scale = draws.mean(axis=0), np.maximum(draws.std(axis=0), np.finfo(float).eps)
    centred, offset = (draws - centre) / scale, (point - centre) / scale
    direction = np.linalg.solve(centred.T @ centred + np.eye(len(point)), offset)
    return bool(offset @ direction > (centred @ direction).max())


@threadpool_limits.wrap(limits=1, user_api="blas")  # The matrices are small, and idle BLAS threads spin.
def explored(target: Target, rng: np.random.Generator) -> Landscape:
    """Climb from random points until the highest peak has been found often enough."""
    ends, peaks, landscape = list[Mode](), list[Peak](), Landscape()
    for _ in range(MOST_ROUNDS if target.compiled.param_unc_num() <= MOST_SEARCHED else 0):
        try:
            points = [start(target, rng) for _ in range(CLIMBS)]
        except SamplingError:  # The chains may yet have starts from the user.
            break
        for mode in sorted(climb(target, points, iterations=LONGEST_CLIMB), key=lambda mode: -mode.log_density):
            ends.append(mode)
            if not any(peak.is_reached_by(mode) for peak in peaks) and (peak := Peak.at(mode)):
                peaks.append(peak)
        level = max(mode.log_density for mode in ends) - SAME_HEIGHT
        topped = any(peak.mode.log_density > level for peak in peaks)
        arrivals = sum(mode.log_density > level for mode in ends)
        landscape = Landscape(sorted(peaks, key=lambda peak: -peak.log_mass), topped, arrivals)
        if not topped or arrivals >= CONFIRMATIONS:
            break
    return landscape


def start(target: Target, rng: np.random.Generator, given: Mapping[str, Any] | None = None) -> Array:
    """Return a point with a density and a gradient. As in Stan, what is not given is uniform from -2 to 2."""
    model = target.compiled
    try:
        return np.asarray(model.param_initialize(model.new_rng(int(rng.integers(2**31))), to_json(given or {})))
    except RuntimeError as error:
        reason = plain_message(str(error))
    if given:
        raise ModelError(f"The chains cannot start from init ({reason}). Check its shapes and the parameters' bounds.")
    try:  # Stan's search for a start keeps to itself why each point was rejected.
        model.log_density(rng.uniform(-2, 2, model.param_unc_num()), propto=False)
    except RuntimeError as error:
        reason = plain_message(str(error)).rstrip(".")
    raise SamplingError(f"The chains cannot start: {reason}. Correct the program or its data, or give init=.")
