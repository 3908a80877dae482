"""An HSMM at one value of its parameters, in numpy. The Stan program computes the same, with derivatives."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import log_expit

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.conditionals import Correlated, Independent, conditionals
from hsmm_stan.emissions.evaluation import Emitter
from hsmm_stan.models.hsmm.custom_laws import connect_custom_laws
from hsmm_stan.models.hsmm.dynamics import Dynamics
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.recursion import Chain
from hsmm_stan.results.process import Process

PLACES = 25  # So many steps, spread over the data, stand for all those at which a stay may begin.


class StayProcess(Process):
    """The part that the dwell, the switching and the start decide, whatever the states emit."""

    def __init__(self, structure: Structure, values: Array, data: Recordings) -> None:
        self.structure, self.values, self.data, self.dwells = structure, values, data, structure.dwells

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics.over(self.structure, self.values, self.data)

    def _log_start(self) -> Array:
        structure, start, thresholds = self.structure, self.structure.start, self.dynamics.thresholds
        if start.kind == "flat":
            return np.full(thresholds.sum(), -np.log(thresholds.sum()))
        if start.kind == "stationary" and not start.periodic:
            varies = any(self.dwells.varies) or structure.moves.varies
            return np.squeeze([self.dynamics.log_stationary(t) for t in self.data.firsts[: None if varies else 1]])
        if start.periodic:
            cycles, numbers = start.cycles(self.data)
            shares = np.array([Dynamics.at(structure, self.values, cycle).periodic(thresholds)[0] for cycle in cycles])[
                numbers
            ]
        else:
            shares = np.zeros(thresholds.sum())
            shares[np.cumsum(thresholds) - thresholds] = start.decode(self.values).get("start", start.shares)
        with np.errstate(divide="ignore"):
            return np.log(shares)

    @cached_property
    def chain(self) -> Chain:  # type: ignore[override]
        if not self.dwells.families:
            return Chain.markov(np.ones((1, 1)), np.ones(1))
        return replace(self.dynamics.chain(self._log_start()), log_entry=self._log_entry())

    def _log_entry(self) -> Array | None:
        return None

    def dwell_pmf(self, longest: int) -> Array:
        """With covariates, for a stay that begins at a random step of the data."""
        if not self.dwells.families:
            return super().dwell_pmf(longest)
        begun = np.linspace(0, len(self.data) - 1, PLACES).astype(int)
        varies = self.structure.moves.includes_staying or any(self.dwells.varies)
        if self.dwells.continuous:
            means = self.mean_stays()[:, begun if varies else [0], None] / self.data.grain
            each = zip(self.dwells.families, means, strict=True)
            logs = [[family._log_shares_(mean, longest)[:-1] for mean in row] for family, row in each]
            return np.exp(logs).mean(axis=1).T
        if not varies:
            # The start is most of the cost of a chain, and has no bearing on a stay.
            return np.exp(self.dynamics.chain(np.zeros(self.dynamics.thresholds.sum())).log_dwell_pmf(longest))
        pmfs = []
        for state, family in enumerate(self.dwells.families):
            if self.dynamics.follows(state):
                (by_age, by_step), ages = self.dynamics.log_odds(state), np.arange(longest)
                odds = by_age[np.minimum(ages, len(by_age) - 1)] + by_step[(begun[:, None] + ages + 1) % len(self.data)]
                pmfs.append(-np.diff(np.exp(np.cumsum(log_expit(odds), axis=1)), prepend=1))
            else:
                pmfs.append(np.exp([family._log_shares_(self.dynamics.theta(state, t), longest)[:-1] for t in begun]))
        return np.mean(pmfs, axis=1).T

    def mean_stays(self) -> Array:
        return self.dynamics.mean_stays()

    def switching(self) -> Array:
        """With covariates, at their average."""
        return self.structure.moves.decode(self.values)["switching"]


class HSMMProcess(StayProcess):
    def __init__(self, structure: Structure, values: Array, data: Recordings) -> None:
        super().__init__(structure, values, data)
        connect_custom_laws(structure)
        self.emitter = Emitter(structure.channels, values, data)
        self.autoregressive = self.emitter.autoregressive

    def _log_entry(self) -> Array | None:
        return self.emitter.log_entry()

    def log_densities(self) -> Array:
        return self.emitter.log_densities()

    @cached_property
    def _conditionals(self) -> Independent | Correlated:
        return conditionals(self.structure.channels, self.values, self.data)

    def log_densities_without(self, channel: int) -> Array:
        return self._conditionals.log_densities_without(channel)

    def redraw(self, channel: int, path: Array, rng: np.random.Generator) -> Array:
        return self._conditionals.redraw(channel, path, rng)

    def cdf_bounds(self) -> tuple[Array, Array]:
        return self._cdf_bounds(entering=False)

    def entry_cdf_bounds(self) -> tuple[Array, Array]:
        return self._cdf_bounds(entering=True)

    def _cdf_bounds(self, *, entering: bool) -> tuple[Array, Array]:
        columns = enumerate(np.nan_to_num(self.data.values).T)
        bounds = [self.emitter.cdf_bounds(column, y, entering=entering) for column, y in columns]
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
