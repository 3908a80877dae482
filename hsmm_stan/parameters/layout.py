"""The vector of all coordinates, and its transform from the raw scale (as in stan/functions/parameters.stan)."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, log_expit, logit, ndtr, ndtri

from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import TINY, Coordinate
from hsmm_stan.priors import Fixed
from hsmm_stan.toolchain import codes

UNLIKELY_ORDER = 1e-3  # Priors that make the order this much rarer than chance were surely meant for another order.


class Layout:
    """A slot is a coordinate's position among the values. The raw vector that samplers see has no fixed ones.

    Without ``priors`` the other coordinates keep only their own ranges.
    """

    def __init__(self, *, priors: bool) -> None:
        self.priors = priors
        self.coordinates: list[Coordinate] = []
        self.free: list[int] = []  # the slots that have a raw coordinate
        self.ordered: list[int] = []  # slots whose values increase
        self.pull: Array | None = None  # the mean and sd of a normal prior on the raw vector, in place of the priors
        self._bounds: list[tuple[float, float]] = []
        self._fixed: list[float] = []

    def __len__(self) -> int:
        return len(self.coordinates)

    def add(self, coordinates: Iterable[Coordinate]) -> Array:
        """Add coordinates, and return their slots."""
        first = len(self)
        for coordinate in coordinates:
            if (fixed := coordinate.fixed) is None:
                self.free.append(len(self))
            self._fixed.append(np.nan if fixed is None else fixed)
            self.coordinates.append(coordinate if self.priors or fixed is not None else replace(coordinate, prior=None))
            self._bounds.append(self.coordinates[-1].bounds)
        return np.arange(first, len(self))

    def blank(self, shape: tuple[int, ...] = ()) -> Array:
        """Return values of which only the fixed ones are known."""
        return np.tile(self._fixed, (*shape, 1))

    def put(self, values: Array, slots: Array, given: Array) -> None:
        """Write into blank values, and refuse to contradict one that is fixed, or that another state shares."""
        known = values[..., slots]
        clash = ~np.isnan(known) & ~np.isclose(given, known, rtol=1e-6, atol=1e-9)
        if clash.any():
            coordinate = self.coordinates[slots[np.argwhere(clash)[0, -1]]]
            how = "shared by the states" if coordinate.fixed is None else f"held by {coordinate.prior!r}"
            raise ModelError(f"In this model {coordinate.name} is {how}, but the parameters give it another value.")
        values[..., slots] = np.where(np.isnan(known), given, known)

    def centred_on(self, values: Array) -> "Layout":
        """Directions are left unbounded for optimising. A density needs the circle cut: here, opposite ``values``."""
        other = copy.copy(self)
        other._bounds = [
            (np.angle(np.exp(1j * value)) - np.pi, np.angle(np.exp(1j * value)) + np.pi) if c.circular else bounds
            for c, bounds, value in zip(self.coordinates, self._bounds, values, strict=True)
        ]
        return other

    def holding(self, slot: int, value: float) -> "Layout":
        """Return the same layout with one more slot fixed, and so with one raw coordinate fewer."""
        other = copy.copy(self)
        other.free = [each for each in self.free if each != slot]
        other.coordinates, other._fixed, other._bounds = list(self.coordinates), list(self._fixed), list(self._bounds)
        other.coordinates[slot] = held = replace(self.coordinates[slot], prior=Fixed(value))
        other._fixed[slot], other._bounds[slot] = value, held.bounds
        return other

    def _previous(self) -> dict[int, int]:
        return {later: earlier for earlier, later in pairwise(self.ordered)}

    def _ranges(self, values: Array) -> Iterator[tuple[int, int, Coordinate, Any, float]]:
        """Yield each raw coordinate's number and slot, with the bounds that the values before it leave."""
        previous = self._previous()
        for number, slot in enumerate(self.free):
            lower, upper = self._bounds[slot]
            base = np.maximum(values[..., previous[slot]], lower) if slot in previous else lower
            yield number, slot, self.coordinates[slot], base, upper

    def constrain(self, raw: Array) -> Array:
        """Return values from raw coordinates; the last dimension is the slot."""
        values = self.blank(raw.shape[:-1])
        for number, slot, coordinate, base, upper in self._ranges(values):
            if coordinate.scale is not None:
                values[..., slot] = values[..., coordinate.scale] * raw[..., number]
            elif np.isinf(base).all():
                values[..., slot] = coordinate.centre + coordinate.spread * raw[..., number]
            elif np.isinf(upper):
                values[..., slot] = base + np.maximum(coordinate.spread * np.exp(raw[..., number]), TINY)
            else:
                values[..., slot] = base + (upper - base) * expit(raw[..., number])
        return values

    def unconstrain(self, values: Array, margin: float = TINY) -> Array:
        """This is the reverse of ``constrain``.

        A value beyond a bound is put ``margin`` inside it, relative to its spread.
        """
        raw = np.empty((*values.shape[:-1], len(self.free)))
        for number, slot, coordinate, base, upper in self._ranges(values):
            value = values[..., slot]
            if coordinate.scale is not None:
                raw[..., number] = value / np.maximum(values[..., coordinate.scale], margin)
            elif np.isinf(base).all():
                raw[..., number] = (value - coordinate.centre) / coordinate.spread
            elif np.isinf(upper):
                raw[..., number] = np.log(np.maximum((value - base) / coordinate.spread, margin))
            else:
                share = (value - base) / np.maximum(upper - base, TINY)
                share = share % 1 if coordinate.circular else share
                raw[..., number] = logit(np.clip(share, margin, 1 - max(margin, 1e-16)))
        return raw

    def log_jacobians(self, raw: Array) -> Array:
        """Return the log of the derivative of each value by its own raw coordinate."""
        values, logs = self.constrain(raw), np.empty(raw.shape)
        for number, _, coordinate, base, upper in self._ranges(values):
            at = raw[..., number]
            if coordinate.scale is not None:
                logs[..., number] = np.log(values[..., coordinate.scale])
            elif np.isinf(upper):
                logs[..., number] = np.log(coordinate.spread) + at * np.isfinite(base)
            else:
                logs[..., number] = np.log(upper - base) + log_expit(at) + log_expit(-at)
        return logs

    def log_prior(self, values: Array, slots: Iterable[int]) -> Array:
        """Return the log prior of some slots, up to a constant and without the order."""
        total = np.zeros(values.shape[:-1])
        for slot in slots:
            coordinate, value = self.coordinates[slot], values[..., slot]
            if coordinate.scale is None:
                total += coordinate.log_density(value)
            else:
                total -= 0.5 * (value / values[..., coordinate.scale]) ** 2 + np.log(values[..., coordinate.scale])
        return total

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw values from the prior, (count, slots)."""
        values = np.empty((count, len(self)))
        for slot, coordinate in enumerate(self.coordinates):
            levels, scale = rng.random(count), coordinate.scale
            values[:, slot] = coordinate.quantile(levels) if scale is None else values[:, scale] * ndtri(levels)
        if self._alike():
            values[:, self.ordered] = np.sort(values[:, self.ordered], axis=1)
            return values
        grid, masses = self._order_masses()
        above = np.full(count, len(grid))
        for slot, mass in zip(self.ordered[::-1], masses[::-1], strict=True):
            cumulative = np.r_[0, np.cumsum(mass)]
            above = np.interp(
                rng.random(count) * np.interp(above, range(len(grid)), cumulative), cumulative, range(len(grid))
            )
            values[:, slot] = np.interp(above, range(len(grid)), grid)
        return values

    def _alike(self) -> bool:
        return len({(repr(self.coordinates[slot].stan_prior()), self._bounds[slot]) for slot in self.ordered}) <= 1

    def _order_masses(self) -> tuple[Array, list[Array]]:
        """Return a grid, and for each ordered slot the probability that it lies in each cell with all before it in
        order.
        """
        chain = [self.coordinates[slot] for slot in self.ordered]
        grid = np.concatenate([coordinate.quantile(ndtr(np.linspace(-7, 7, 3001))) for coordinate in chain])
        grid = np.unique(grid[np.isfinite(grid)])
        below, masses = np.ones(len(grid)), []
        for coordinate in chain:
            masses.append(np.diff(coordinate.cdf(grid)) * (below[1:] + below[:-1]) / 2)
            below = np.r_[0, np.cumsum(masses[-1])]
        return grid, masses

    def log_order_probability(self) -> float:
        """Return the log probability of the ordered slots falling in order under their independent priors."""
        by_chance = -float(gammaln(len(self.ordered) + 1))
        if self._alike():
            return by_chance
        log_probability = float(np.log(max(self._order_masses()[1][-1].sum(), TINY)))
        if log_probability < by_chance + np.log(UNLIKELY_ORDER):
            raise ModelError(
                f"States are kept in order of increasing {self.coordinates[self.ordered[0]].name}, but the priors all "
                "but rule that order out. List the states from lowest to highest, or pass ordered=False."
            )
        return log_probability

    def stan_data(self) -> dict[str, Any]:
        previous, rows, transforms, arguments = self._previous(), [], [], []
        for slot, (coordinate, (lower, upper)) in enumerate(zip(self.coordinates, self._bounds, strict=True)):
            prior, prior_arguments = coordinate.stan_prior()
            slots = {
                "previous": previous.get(slot, -1) + 1,
                "scale": 0 if coordinate.scale is None else coordinate.scale + 1,
            }
            centre = coordinate.centre if np.isnan(self._fixed[slot]) else self._fixed[slot]
            rows.append(codes.row("coordinate", prior=prior, squared=int(coordinate.squared), **slots))
            transforms.append(
                codes.row("transform", lowest=lower, highest=upper, centre=centre, spread=coordinate.spread)
            )
            arguments.append(prior_arguments)
        return {
            "P": len(self),
            "coordinate": rows,
            "transform": transforms,
            "prior_arguments": arguments,
            "use_prior": self.priors,
            "pulled": 0 if self.pull is None else len(self.free),
            "pull": np.empty((2, 0)) if self.pull is None else self.pull,
            "log_prior_constant": self.log_constant() if self.priors else 0.0,
        }

    def log_constant(self) -> float:
        """Return what truncation and the order add to the log prior."""
        return -sum(np.log(coordinate.mass) for coordinate in self.coordinates) - self.log_order_probability()
