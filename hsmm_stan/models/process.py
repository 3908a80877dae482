"""An HSMM at one value of its parameters, in numpy. The Stan program computes the same, with derivatives."""

from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.evaluation import Emitter
from hsmm_stan.models.structure import Structure
from hsmm_stan.recursion import Chain
from hsmm_stan.results.process import Process
from hsmm_stan.switching.moves import entry_rates


class HSMMProcess(Process):
    def __init__(self, structure: Structure, values: Array, data: Recordings) -> None:
        self.structure, self.values, self.data = structure, values, data
        self.dwells = structure.dwells
        self.emitter = Emitter(structure.channels, structure.channels.decode(values), data)
        self.autoregressive = self.emitter.autoregressive

    def log_densities(self) -> Array:
        return self.emitter.log_densities()

    def cdf_bounds(self) -> tuple[Array, Array]:
        return self.emitter.cdf_bounds()

    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        return self.emitter.emit(path, rng, first)

    def density(self, channel: int, grid: Array) -> Array:
        return self.emitter.density(channel, grid)

    @cached_property
    def log_rates(self) -> Array:
        return self.dwells.log_rates(self.values, self.data)

    def theta(self, state: int, step: int | None = None) -> Array:
        """A state's dwell coordinates for a stay that begins at a step, or else for its longest stays."""
        if not self.dwells.varies[state]:
            return self.values[self.dwells.slots[state]]
        rates = self.log_rates[state]
        return self.dwells.theta(self.values, state, rates.max() if step is None else rates[step])

    def _threshold(self, state: int) -> int:
        if not isinstance(given := self.dwells.thresholds[state], str):
            return given
        ample = self.dwells.families[state]._ample(self.theta(state))
        return min(ample + int(self.data.lengths.max()), 10 * ample)  # the latter is some 500 nats into the tail

    def _hazards(self, thresholds: Array, step: int) -> list[tuple[Array, Array]]:
        if self.structure.moves.includes_staying:
            return [(np.zeros(1), np.full(1, -np.inf))] * len(thresholds)
        return [f._log_hazards(self.theta(k, step), thresholds[k]) for k, f in enumerate(self.dwells.families)]

    def _log_start(self, hazards: list[tuple[Array, Array]], log_switching: Array) -> Array:
        ages = np.concatenate([np.arange(len(leave)) for leave, _ in hazards])
        if self.structure.model.start == "flat":
            return np.full(len(ages), -np.log(len(ages)))
        if self.structure.model.start == "uniform":
            return np.where(ages == 0, -np.log(len(hazards)), -np.inf)
        weights = []
        for rate, (leave, stay) in zip(
            entry_rates(np.exp(log_switching), self.structure.recurrent), hazards, strict=True
        ):
            weights.append(np.r_[0, np.cumsum(stay[:-1])] + (np.log(rate) if rate > 0 else -np.inf))
            weights[-1][-1] -= leave[-1]
        return np.concatenate(weights) - logsumexp(np.concatenate(weights))

    @cached_property
    def chain(self) -> Chain:  # type: ignore[override]
        if not self.dwells.families:
            return Chain.markov(np.ones((1, 1)), np.ones(1))
        thresholds = np.array([self._threshold(state) for state in range(self.dwells.states)])
        switching = self.structure.moves.log_switching(self.values, self.data)
        hazards, varies = self._hazards(thresholds, 0), any(self.dwells.varies)
        if (varies or switching.ndim == 3) and self.structure.model.start == "stationary":
            firsts = self.data.firsts
            matrices = switching[firsts] if switching.ndim == 3 else [switching] * len(firsts)
            start = np.array(
                [self._log_start(self._hazards(thresholds, t), m) for t, m in zip(firsts, matrices, strict=True)]
            )
        else:
            start = self._log_start(hazards, switching)
        leave, stay = np.concatenate(hazards, axis=1)
        if not varies:
            return Chain(thresholds, leave, stay, start, switching)
        shapes = np.array([np.r_[self.values[slots], 1.0][1] for slots in self.dwells.slots])
        return Chain(
            thresholds, leave, stay, start, switching, np.array(self.dwells.rate_families()), self.log_rates, shapes
        )

    def _spread_steps(self) -> Array:
        return np.linspace(0, len(self.data) - 1, 25).astype(int)

    def dwell_pmf(self, longest: int) -> Array:
        """With covariates, for a stay that begins at a random step of the data."""
        if self.structure.moves.includes_staying:
            staying = np.diagonal(self.chain.log_switching, axis1=1, axis2=2)
            steps = (self._spread_steps()[:, None] + np.arange(1, longest + 1)) % len(self.data)
            return -np.diff(np.exp(np.cumsum(staying[steps], axis=1)).mean(axis=0), axis=0, prepend=1)
        if not any(self.dwells.varies):
            return super().dwell_pmf(longest)
        pmfs = [
            np.mean(
                [np.exp(family._log_shares(self.theta(state, t), longest)[:-1]) for t in self._spread_steps()], axis=0
            )
            for state, family in enumerate(self.dwells.families)
        ]
        return np.transpose(pmfs)

    def switching(self) -> Array:
        """With covariates, at their average."""
        return self.structure.moves.decode(self.values)["switching"]
