"""A Stan program with its data, as a log density of one unconstrained vector. Every sampler reaches Stan so."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm_stan import toolchain
from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError
from hsmm_stan.samplers.ascent import Point
from hsmm_stan.samplers.curvature import DenseBowl, Matrix, Pattern, as_dense, measured
from hsmm_stan.samplers.threads import map_threads
from hsmm_stan.toolchain.builds import Artefacts
from hsmm_stan.toolchain.interchange import plain_message

if TYPE_CHECKING:
    from bridgestan import StanModel

WIDEST = 2.0  # the largest sd on the raw scale that a normal approximation may have


@dataclass(frozen=True)
class Target:
    """At a point that Stan rejects, or where the result is not finite, the log density is minus infinity."""

    program: str
    data: Mapping[str, Any]
    overrides: Mapping[str, str] | None = None
    information: Callable[[Array], Matrix] | None = None  # a rough curvature at a point, for no gradient
    pattern: Callable[[Array], Pattern] | None = None  # where the curvature at a point is not zero
    scale_of: Array | None = None  # for each coordinate, the number of the one that is the log of its sd, or -1
    built: Artefacts | None = None  # Finding a build takes milliseconds, which tell if the data change often.

    @cached_property
    def compiled(self) -> "StanModel":
        """The loaded program, for its generated quantities and any functions that it exports."""
        return toolchain.load_density(self.program, self.data, overrides=self.overrides, built=self.built)

    def load(self) -> None:
        """Compile and load now, in this thread, before others evaluate."""
        _ = self.compiled

    def log_density(self, raw: Array) -> float:
        try:
            value = self.compiled.log_density(np.ascontiguousarray(raw), propto=False, jacobian=True)
        except RuntimeError:
            return -np.inf
        return value if value < np.inf else -np.inf

    def log_density_or_error(self, raw: Array) -> float:
        """For a point that the user chose, where a rejection needs explaining."""
        model = self.compiled
        try:
            value = model.log_density(np.ascontiguousarray(raw), propto=False, jacobian=True)
        except RuntimeError as error:
            raise ModelError(f"The model has no density at these parameters: {plain_message(str(error))}") from None
        if not value < np.inf:
            raise ModelError("The density overflows at these parameters. Check their scale against the data.")
        return value

    def log_densities(self, points: Array) -> Array:
        model, batches = self.compiled, np.array_split(points, 1 + len(points) // 100)
        values = np.concatenate(map_threads(lambda batch, _: toolchain.log_densities(model, batch), batches))
        return np.where(np.isfinite(values), values, -np.inf)

    def with_gradient(self, raw: Array) -> tuple[float, Array]:
        model, gradient = self.compiled, np.empty(len(raw))
        try:
            value = model.log_density_gradient(np.ascontiguousarray(raw), propto=False, jacobian=True, out=gradient)[0]
        except RuntimeError:
            return -np.inf, np.zeros(len(raw))
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(len(raw)))

    def pattern_at(self, raw: Array) -> Pattern:
        return Pattern.dense(len(raw)) if self.pattern is None else self.pattern(raw)

    def measured_bowl(self, raw: Array) -> DenseBowl:
        """The curvature by differences of the gradient, with flat directions held in."""
        matrix = measured(self.with_gradient, Point.on(self.with_gradient, raw), self.pattern_at(raw))
        return DenseBowl.held_in(as_dense(matrix), WIDEST)

    def rough_curvature(self, raw: Array) -> Matrix:
        """A positive definite one, as cheaply as it can be had."""
        return self.measured_bowl(raw).precision if self.information is None else self.information(raw)
