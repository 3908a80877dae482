"""A distribution that begins as standard normal in a frame, and learns the skews and funnels that are left.

Each coordinate is normal but for three things: its centre bends with the coordinates before it, its spread grows or
shrinks with them, and each of its tails has a power of its own. Both its density and its draws have a closed form.
docs/methods.md gives the formulas.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from hsmm_stan._types import Array
from hsmm_stan.samplers.frames import Frame

KNEE = 0.7  # A tail's own power takes over at about this many sds.
LARGEST_LOG_POWER = 1.5  # With a lower power than this allows, draws could overflow.
# For safety, about this share of the draws have one coordinate that is this many times wider than the fit says.
STRAY_SHARE, STRAY_SCALE = 0.2, 4.5
STEPS = 25  # L-BFGS gains little after this many steps, and the next round goes on from there.
TYPICAL_MISFIT = 0.3  # This variance of the errors in log density sets how far the draws outweigh the priors on terms.


class _Terms(NamedTuple):
    """Views of a flow's coefficients. Entry (j, k) of a matrix is the effect of coordinate j on a later one, k."""

    slopes: Array
    bends: Array
    tilts: Array  # These act on the log of the spread.
    shifts: Array
    log_scales: Array
    log_powers: Array  # The first row is for the upper tails, and the second for the lower.

    @classmethod
    def of(cls, coefficients: Array) -> Self:
        slopes, bends, tilts = np.split(coefficients[:-4], 3)
        log_powers = np.clip(coefficients[-2:], -LARGEST_LOG_POWER, LARGEST_LOG_POWER)
        return cls(slopes, bends, tilts, coefficients[-4], coefficients[-3], log_powers)


@dataclass(frozen=True)
class Flow:
    """All points are arrays (count, size)."""

    frame: Frame
    coefficients: Array  # These are the stacked `_Terms`, (3 size + 4, size).

    @classmethod
    def normal(cls, frame: Frame) -> Self:
        size = len(frame.widths)
        return cls(frame, np.zeros((3 * size + 4, size)))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        terms, size = _Terms.of(self.coefficients), len(self.frame.widths)
        normal = rng.standard_normal((count, size))
        normal *= np.where(rng.random((count, size)) < self._stray_chances(), STRAY_SCALE, 1)
        power = np.exp(np.where(normal > 0, *terms.log_powers))
        residuals = np.sign(normal) * KNEE * np.expm1(np.log1p(np.abs(normal) * power / KNEE) / power)
        white, bent, levelled = np.zeros((3, count, size))
        for k in range(size):
            centre = terms.shifts[k] + white @ terms.slopes[:, k] + bent @ terms.bends[:, k]
            white[:, k] = centre + residuals[:, k] * np.exp(terms.log_scales[k] + levelled @ terms.tilts[:, k])
            _, bent[:, k], levelled[:, k] = _features(white[:, k])
        return self.frame.raw(white)

    def log_density(self, points: Array) -> Array:
        white, log_jacobians = self.frame.whitened(points)
        return _Evaluation(_features(white), self.coefficients, self._stray_chances()).log_density + log_jacobians

    def fitted(self, points: Array, log_densities: Array, emphasis: Array) -> Self:
        """The flow whose log density at the points is nearest to the given one, but for a constant.

        Matching densities needs far fewer points than matching moments, since it has no noise where the flow can be
        exact. The ``emphasis`` on the points sums to one.
        """
        white, log_jacobians = self.frame.whitened(points)
        features, prior_sds = _features(white), self._prior_sds()
        strays = self._stray_chances()
        free, noise = prior_sds > 0, TYPICAL_MISFIT * (emphasis @ emphasis)
        penalties = noise / prior_sds[free] ** 2
        units = 1 / np.sqrt(1 + penalties)  # In these, the loss curves about equally in all directions.

        def filled(scaled: Array) -> Array:
            coefficients = np.zeros(free.shape)
            coefficients[free] = scaled * units
            return coefficients

        def loss(scaled: Array) -> tuple[float, Array]:
            evaluation, values = _Evaluation(features, filled(scaled), strays), scaled * units
            errors = log_densities - log_jacobians - evaluation.log_density
            errors -= emphasis @ errors
            softened = np.sqrt(1 + errors**2 / 4)  # An error of over two nats counts in proportion, not as a square.
            pulls = emphasis * errors / softened
            gradient = penalties * values - evaluation.gradient(pulls - emphasis * pulls.sum())[free]
            return 4 * emphasis @ (softened - 1) + penalties @ values**2 / 2, gradient * units

        with np.errstate(all="ignore"):
            options = {"maxiter": STEPS, "ftol": 1e-4}
            best = minimize(loss, self.coefficients[free] / units, jac=True, method="L-BFGS-B", options=options)
        return replace(self, coefficients=filled(best.x)) if np.isfinite(best.fun) else self

    @property
    def steepest_tilt(self) -> float:
        """The most by which the log of one coordinate's spread changes with one sd of another."""
        return float(np.abs(_Terms.of(self.coefficients).tilts).max())

    def _stray_chances(self) -> Array:
        """A narrow coordinate is nearly normal, so most of the stray draws go to the wide ones."""
        shares = np.clip(self.frame.widths, 0.1, 0.3) ** 2
        return STRAY_SHARE * shares / shares.sum()

    def _prior_sds(self) -> Array:
        """A density changes its shape over about one raw unit, so a coordinate's effects grow with its raw sd."""
        widths = self.frame.widths
        effects = 0.1 * np.triu(np.clip(widths, 0.03, 0.5)[:, None] * np.ones(len(widths)), 1)
        return np.vstack([effects, effects, effects, np.tile(np.clip(2 * widths, 0.1, 1), (4, 1))])


def _features(white: Array) -> tuple[Array, Array, Array]:
    """The values, a centred square that straightens beyond three sds, and a line that slows to a log there."""
    return white, 9 * (np.sqrt(1 + white**2 / 9) - 1) - 0.47, 3 * np.arcsinh(white / 3)


class _Evaluation:
    """The log density of whitened points, with what its gradient needs."""

    def __init__(self, features: tuple[Array, Array, Array], coefficients: Array, strays: Array) -> None:
        (white, bent, levelled), terms = features, _Terms.of(coefficients)
        size, log_scale = white.shape[1], terms.log_scales + levelled @ terms.tilts
        self._features, self._shrinking = features, np.exp(-log_scale)
        residuals = (white - terms.shifts - white @ terms.slopes - bent @ terms.bends) * self._shrinking
        self._above, self._distance = residuals > 0, np.abs(residuals)
        upper, lower = np.exp(terms.log_powers)
        self._power = np.where(self._above, upper, lower)
        self._log_reach = np.log(1 + self._distance / KNEE)
        self._grown = np.exp(self._power * self._log_reach)
        self._normal = KNEE * (self._grown - 1) / self._power

        # The narrow and the stray normal densities are taken relative to the second, which cannot underflow first.
        half_square = self._normal**2 / 2
        narrow = (1 - strays) * np.exp(half_square * (STRAY_SCALE**-2 - 1))
        both = narrow + strays / STRAY_SCALE
        self._narrow_share = narrow / both
        logs = np.log(both) - half_square / STRAY_SCALE**2 + (self._power - 1) * self._log_reach - log_scale
        self.log_density = logs.sum(axis=1) - size / 2 * np.log(2 * np.pi)

    def gradient(self, weights: Array) -> Array:
        """The derivatives of a weighted sum of the log densities, in the shape of the coefficients."""
        white, bent, levelled = self._features
        by_normal = -self._normal * (STRAY_SCALE**-2 + (1 - STRAY_SCALE**-2) * self._narrow_share)
        by_distance = (by_normal * self._grown * KNEE + self._power - 1) / (KNEE + self._distance)
        by_centre = np.where(self._above, -by_distance, by_distance) * self._shrinking * weights[:, None]
        by_scale = (-1 - by_distance * self._distance) * weights[:, None]
        by_power = self._power * self._log_reach + by_normal * (KNEE * self._log_reach * self._grown - self._normal)
        by_upper = weights @ (by_power * self._above)
        matrices = [white.T @ by_centre, bent.T @ by_centre, levelled.T @ by_scale]
        return np.vstack(
            [*matrices, by_centre.sum(axis=0), by_scale.sum(axis=0), by_upper, weights @ by_power - by_upper]
        )
