"""Smooths and effects by group, whose sds are learned: an HSMM's density with them integrated out."""

from dataclasses import replace

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.models.hsmm import program
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.samplers.curvature import Matrix, plus_diagonal
from hsmm_stan.samplers.laplace import Marginal
from hsmm_stan.samplers.modes import Mode


class Likelihood(Structure):
    """A structure without priors or order that keeps a slot for each learned sd, which Stan's density ignores.

    An sd and its effects have raw coordinates in the same unit: the log of the sd, and the effects themselves.
    """

    def __init__(self, model: Description, data: Recordings) -> None:
        super().__init__(model, data, priors=True, ordered=False)
        coordinates = list(self.layout.coordinates)
        scale_of, free = self.scale_numbers(), np.array(self.layout.free, dtype=int)
        for number in np.unique(scale_of[scale_of >= 0]):
            unit = float(coordinates[free[number]].quantile(np.array(0.5)))
            for slot in (free[number], *free[scale_of == number]):
                coordinates[slot] = replace(coordinates[slot], centre=0.0, spread=unit, scale=None)
        self.layout = Layout(priors=False)
        self.layout.add(coordinates)
        self.scale_of, self.effects = scale_of, np.flatnonzero(scale_of >= 0)

    @property
    def parameter_count(self) -> int:
        """An sd counts once, and the effects that are integrated out not at all."""
        return len(self.layout.free) - len(self.effects)

    def marginal(self, raw: Array) -> Marginal:
        """The likelihood times the normal law of the effects, integrated over them, for use near a point."""
        target, effects, scales = program.target(self), self.effects, self.scale_of[self.effects]
        target.load()

        def density(raw: Array) -> tuple[float, Array]:
            height, gradient = target.with_gradient(raw)
            standard = raw[effects] * np.exp(-raw[scales])
            gradient[effects] -= standard * np.exp(-raw[scales])
            gradient += np.bincount(scales, standard**2 - 1, len(raw))
            return height - np.sum(standard**2 / 2 + raw[scales] + np.log(2 * np.pi) / 2), gradient

        def information(raw: Array) -> Matrix:
            return plus_diagonal(target.rough_curvature(raw), np.bincount(effects, np.exp(-2 * raw[scales]), len(raw)))

        return Marginal(density, information, target.pattern_at(raw), effects, self.scale_of, standardised=False)

    def with_scales_of_effects(self, raw: Array) -> Array:
        """With each sd set to the root mean square of its effects. The sd at a joint mode is far too large."""
        raw = raw.copy()
        for number in np.unique(self.scale_of[self.effects]):
            raw[number] = np.log(np.mean(raw[self.scale_of == number] ** 2) + 1e-6) / 2
        return raw


def posterior_of_scales(structure: Structure, mode: Mode) -> Marginal:
    """The posterior of a mode's target with all but the learned sds integrated out, in that target's coordinates."""
    scale_of, target = structure.scale_numbers(), mode.target
    inner = np.setdiff1d(np.arange(len(scale_of)), scale_of)
    pattern = target.pattern_at(mode.raw)
    return Marginal(target.with_gradient, target.rough_curvature, pattern, inner, scale_of, standardised=True)
