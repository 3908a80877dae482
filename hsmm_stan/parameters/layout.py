"""The vector of all coordinates, and its transform from the raw scale (as in stan/functions/parameters.stan)."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, logit, ndtr

from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import Coordinate


class Layout:
    """A slot is a coordinate's position. Without ``priors`` the coordinates keep only their own ranges."""

    def __init__(self, *, priors: bool) -> None:
        self.priors = priors
        self.coordinates: list[Coordinate] = []
        self.ordered: list[int] = []  # slots whose values increase
        self._bounds: list[tuple[float, float]] = []

    def __len__(self) -> int:
        return len(self.coordinates)

    def add(self, coordinates: Iterable[Coordinate]) -> Array:
        """Returns their slots."""
        first = len(self)
        for coordinate in coordinates:
            self.coordinates.append(coordinate if self.priors else replace(coordinate, prior=None))
            self._bounds.append(self.coordinates[-1].bounds)
        return np.arange(first, len(self))

    def centred_on(self, values: Array) -> "Layout":
        """Directions are left unbounded for optimising. A density needs the circle cut: here, opposite ``values``."""
        other = copy.copy(self)
        other._bounds = [
            (np.angle(np.exp(1j * value)) - np.pi, np.angle(np.exp(1j * value)) + np.pi) if c.circular else bounds
            for c, bounds, value in zip(self.coordinates, self._bounds, values, strict=True)
        ]
        return other

    def _previous(self) -> dict[int, int]:
        return {later: earlier for earlier, later in pairwise(self.ordered)}

    def constrain(self, raw: Array) -> Array:
        """Values from raw coordinates; the last dimension is the slot."""
        values, previous = np.empty_like(raw), self._previous()
        for slot, (coordinate, (lower, upper)) in enumerate(zip(self.coordinates, self._bounds, strict=True)):
            base = np.maximum(values[..., previous[slot]], lower) if slot in previous else lower
            if np.isinf(base).all():
                values[..., slot] = coordinate.centre + coordinate.spread * raw[..., slot]
            elif np.isinf(upper):
                values[..., slot] = base + coordinate.spread * np.exp(raw[..., slot])
            else:
                values[..., slot] = base + (upper - base) * expit(raw[..., slot])
        return values

    def unconstrain(self, values: Array, margin: float = 1e-300) -> Array:
        """The reverse of ``constrain``. A value beyond a bound is put ``margin`` inside it, relative to its spread."""
        raw, previous = np.empty_like(values), self._previous()
        for slot, (coordinate, (lower, upper)) in enumerate(zip(self.coordinates, self._bounds, strict=True)):
            value = values[..., slot]
            base = np.maximum(values[..., previous[slot]], lower) if slot in previous else lower
            if np.isinf(base).all():
                raw[..., slot] = (value - coordinate.centre) / coordinate.spread
            elif np.isinf(upper):
                raw[..., slot] = np.log(np.maximum((value - base) / coordinate.spread, margin))
            else:
                share = (value - base) / np.maximum(upper - base, 1e-300)
                raw[..., slot] = logit(
                    np.clip(share % 1 if coordinate.circular else share, margin, 1 - max(margin, 1e-16))
                )
        return raw

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Values from the prior, (count, slots)."""

        def independent(slots: Sequence[int], size: int) -> Array:
            return np.array([self.coordinates[slot].quantile(rng.random(size)) for slot in slots]).T

        values = independent(range(len(self)), count)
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
        """A grid, and for each ordered slot the probability that it lies in each cell with all before it in order."""
        chain = [self.coordinates[slot] for slot in self.ordered]
        grid = np.concatenate([coordinate.quantile(ndtr(np.linspace(-7, 7, 3001))) for coordinate in chain])
        grid = np.unique(grid[np.isfinite(grid)])
        below, masses = np.ones(len(grid)), []
        for coordinate in chain:
            masses.append(np.diff(coordinate.cdf(grid)) * (below[1:] + below[:-1]) / 2)
            below = np.r_[0, np.cumsum(masses[-1])]
        return grid, masses

    def log_order_probability(self) -> float:
        """Of the ordered slots falling in order under their independent priors."""
        by_chance = -float(gammaln(len(self.ordered) + 1))
        if self._alike():
            return by_chance
        log_probability = float(np.log(max(self._order_masses()[1][-1].sum(), 1e-300)))
        if log_probability < by_chance + np.log(1e-3):
            raise ModelError(
                f"States are kept in order of increasing {self.coordinates[self.ordered[0]].name}, but the priors all "
                "but rule that order out. List the states from lowest to highest, or pass ordered=False."
            )
        return log_probability

    def stan_data(self) -> dict[str, Any]:
        codes, arguments = zip(*(coordinate.stan_prior() for coordinate in self.coordinates), strict=True)
        previous = self._previous()
        return {
            "use_prior": self.priors,
            "P": len(self),
            "lowest": [lower for lower, _ in self._bounds],
            "highest": [upper for _, upper in self._bounds],
            "previous": [previous.get(slot, -1) + 1 for slot in range(len(self))],
            "centre": [coordinate.centre for coordinate in self.coordinates],
            "spread": [coordinate.spread for coordinate in self.coordinates],
            "prior": codes,
            "prior_arguments": arguments,
            "prior_squared": [coordinate.squared for coordinate in self.coordinates],
            "log_prior_constant": self._log_constant() if self.priors else 0.0,
        }

    def _log_constant(self) -> float:
        return -sum(np.log(coordinate.mass) for coordinate in self.coordinates) - self.log_order_probability()


def stan_slots(rows: Sequence[Array], fill: int = 1) -> Array:
    """Lists of slots as one array counted from 1, padded with ``fill``."""
    result = np.full((len(rows), max(map(len, rows))), fill)
    for padded, slots in zip(result, rows, strict=True):
        padded[: len(slots)] = np.asarray(slots) + 1
    return result
