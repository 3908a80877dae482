"""Where the densities live, in the user's units: the bounds, the point masses and the least spacing of knots."""

from dataclasses import dataclass

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.spline.description import LEAST_KNOTS, Description, mass_numbers
from hsmm_stan.models.spline.sampler.problem import Problem
from hsmm_stan.models.spline.sampler.transitions import TransitionPrior

MARGIN = 0.1  # of the range of the data, on each side
FREQUENT_SHARE, FREQUENT_TIMES, MOST_FREQUENT = 0.02, 10, 6
TIED = 5  # knots can close in on a value seen this often, with a likelihood that grows faster than the prior falls
FINEST = 1e-9  # the least spacing, as a share of the distance between the bounds
CONSTANT = 1e-9  # Values that differ by less than this share of their size leave no room for knots.


@dataclass(frozen=True)
class Support:
    bounds: tuple[float, float]
    seen: tuple[float, float]  # the smallest and largest values that the splines were fitted to
    masses: tuple[float, ...]
    spacing: float
    most_knots: int

    @property
    def width(self) -> float:
        return self.bounds[1] - self.bounds[0]

    def outside(self, y: Array) -> Array:
        return ((y < self.bounds[0]) | (y > self.bounds[1])) & (mass_numbers(y, self.masses) < 0)

    def require_inside(self, data: Recordings, remedy: str) -> None:
        if (outside := self.outside(data.values[:, 0])).any():
            row, (low, high) = int(outside.argmax()), self.bounds
            raise DataError(
                f"The value {data.values[row, 0]:g} at {data.where(row)} is outside the bounds ({low:g}, {high:g}). "
                + remedy
            )

    def problem(self, model: Description, data: Recordings) -> Problem:
        """A model with stays gets the Markov problem under the default priors, from which it starts."""
        y, markov = data.values[:, 0], model if model._markov else model._replace(dwell=None, switching=None)
        mass = mass_numbers(y, self.masses)
        continuous = ~np.isnan(y) & (mass < 0)
        value, position = np.unique((y[continuous] - self.bounds[0]) / self.width, return_inverse=True)
        row = np.where(mass < 0, 0, len(value) + 1 + mass)
        row[continuous] = position + 1
        return Problem(
            states=len(model._names),
            shared=model.knots == "shared",
            most_knots=self.most_knots,
            spacing=self.spacing / self.width,
            least_concentration=model.min_concentration,
            transitions=TransitionPrior.of(markov, data),
            mass_value=(np.array(self.masses, dtype=float) - self.bounds[0]) / self.width,
            value=value,
            row=row,
            lengths=data.lengths,
        )


def choose_support(model: Description, data: Recordings) -> Support:
    """What the model leaves open is scaled to the data."""
    y = data.values[:, 0]
    y = y[~np.isnan(y)]
    masses = _frequent(y) if isinstance(model.point_masses, str) else tuple(model.point_masses)
    rest = y[mass_numbers(y, masses) < 0]
    if not rest.size or np.ptp(rest) <= CONSTANT * np.abs(rest).max():
        raise DataError(
            "Apart from any point masses the values hardly differ, so there is no density to fit. Give fewer "
            "point_masses, subtract any large offset, or use HSMM with an emission family for counts."
        )
    seen = float(rest.min()), float(rest.max())
    low, high = seen[0] - MARGIN * np.ptp(rest), seen[1] + MARGIN * np.ptp(rest)
    low, high = model.bounds or (max(low, 0) if seen[0] >= 0 else low, high)
    spacing = max(model.min_spacing or _resolution(rest), FINEST * (high - low))
    most_knots = min(model.max_knots, int((high - low) / spacing - 1.001))
    support = Support((float(low), float(high)), seen, masses, float(spacing), most_knots)
    support.require_inside(data, "Widen them, leave them out to have them chosen, or make the value a point mass.")
    if most_knots < LEAST_KNOTS:
        raise ModelError(f"min_spacing is {spacing:g}, so two knots do not fit between {low:g} and {high:g}. Lower it.")
    return support


def _frequent(y: Array) -> tuple[float, ...]:
    """Return the commonest values in turn, while each is a fair share of those that are left."""
    values, times = np.unique(y, return_counts=True)
    masses: list[float] = []
    left = len(y)
    for number in np.argsort(-times, kind="stable")[: max(min(MOST_FREQUENT, len(values) - 2), 0)]:
        new = mass_numbers(values[[number]], masses)[0] < 0
        if new and times[number] >= max(FREQUENT_SHARE * left, FREQUENT_TIMES):
            masses.append(float(values[number]))
            left -= times[number]
    return tuple(sorted(masses))


def _resolution(y: Array) -> float:
    """Return the usual distance from a tied value to the nearest other, or else a small share of the spread."""
    values, times = np.unique(y, return_counts=True)
    gaps, tied = np.diff(values), times >= TIED
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    usual = np.median(np.repeat(nearest[tied], times[tied])) if tied.any() else 0
    return float(min(max(usual, 1e-3 * np.ptp(np.quantile(values, [0.25, 0.75]))), np.ptp(values) / 20))
