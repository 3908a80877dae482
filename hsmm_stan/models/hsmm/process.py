"""An HSMM at one value of its parameters, in numpy. The Stan program computes the same, with derivatives."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.evaluation import Emitter
from hsmm_stan.models.hsmm.custom_laws import connect_custom_laws
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.recursion import Chain
from hsmm_stan.results.process import Process
from hsmm_stan.switching.matrix import entry_rates
from hsmm_stan.toolchain import codes


class HSMMProcess(Process):
    def __init__(self, structure: Structure, values: Array, data: Recordings) -> None:
        self.structure, self.values, self.data = structure, values, data
        self.dwells = structure.dwells
        connect_custom_laws(structure)
        self.emitter = Emitter(structure.channels, values, data)
        self.autoregressive = self.emitter.autoregressive

    def log_densities(self) -> Array:
        return self.emitter.log_densities()

    def cdf_bounds(self) -> tuple[Array, Array]:
        bounds = [self.emitter.cdf_bounds(column, y) for column, y in enumerate(np.nan_to_num(self.data.values).T)]
        lower, upper = np.moveaxis(np.array(bounds), 0, -1)
        return lower, upper

    def resultants(self, channel: int) -> Array | None:
        return self.emitter.resultants(channel)

    def cdf(self, channel: int, at: Array) -> Array:
        return self.emitter.cdf_bounds(channel, at)[1]

    def emit(self, path: Array, rng: np.random.Generator, first: int = 0) -> Array:
        return self.emitter.emit(path, rng, first)

    def density(self, channel: int, grid: Array) -> Array:
        return self.emitter.density(channel, grid)

    @cached_property
    def _thetas(self) -> list[Array]:
        """Each state's dwell coordinates, with a row for each distinct row of the covariates if it has a formula."""
        predictors = self.dwells.predictors
        return [predictors.theta(self.values, k, predictors.sets(self.data)[0]) for k in range(self.dwells.states)]

    def theta(self, state: int, step: int | None = None) -> Array:
        """A state's dwell coordinates for a stay that begins at a step, or else for its longest stays."""
        thetas = self._thetas[state]
        if not self.dwells.varies[state]:
            return thetas
        if step is None:
            return max(
                thetas[np.r_[thetas.argmax(axis=0), thetas.argmin(axis=0)]], key=self.dwells.families[state]._ample
            )
        return thetas[self.dwells.predictors.sets(self.data)[1][step]]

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
        moves, varies = self.structure.moves, any(self.dwells.varies)
        rows, sets = moves.predictors.sets(self.data)
        switching, hazards = moves.log_switching(self.values, rows), self._hazards(thresholds, 0)
        if (varies or moves.varies) and self.structure.model.start == "stationary":
            matrices = switching.reshape(-1, *switching.shape[-2:])
            start = np.array(
                [self._log_start(self._hazards(thresholds, t), matrices[sets[t]]) for t in self.data.firsts]
            )
        else:
            start = self._log_start(hazards, switching)
        leave, stay = np.concatenate(hazards, axis=1)
        chain = Chain(thresholds, leave, stay, start, switching, switching_set=sets if moves.varies else None)
        return self._with_dwell_formulas(chain) if varies else chain

    def _with_dwell_formulas(self, chain: Chain) -> Chain:
        (rows, sets), laws = self.dwells.predictors.sets(self.data), np.array(self.dwells.laws())
        if not laws.any():
            steps = np.unique(sets, return_index=True)[1]
            leave, stay = np.stack([np.concatenate(self._hazards(chain.thresholds, t), axis=1) for t in steps], axis=1)
            return replace(chain, log_leave=leave, log_stay=stay, dwell_set=sets)
        rate, shape = np.ones((2, len(laws), len(rows)))
        for state in np.flatnonzero(laws):
            rate[state], shape[state] = self._thetas[state][:, 0], self._thetas[state][:, -1]
        dispersed = laws == codes.code("dwell_negative_binomial")
        shape = shape if np.ptp(shape[dispersed], axis=1).any() else shape[:, 0]
        return replace(chain, dwell_family=laws, log_rate=np.log(rate), shape=shape, dwell_set=sets)

    def _spread_steps(self) -> Array:
        return np.linspace(0, len(self.data) - 1, 25).astype(int)

    def dwell_pmf(self, longest: int) -> Array:
        """With covariates, for a stay that begins at a random step of the data."""
        if self.structure.moves.includes_staying:
            staying = np.diagonal(self.chain.log_switching, axis1=1, axis2=2)[self.chain.switching_set]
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
