"""The dwell, the switching and the start of an HSMM, for a model that computes its emissions itself.

Such a model hands stan/hsmm.stan a table of log densities (rows, states) along with the raw parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._types import Array, GivenParams, Params, State
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.dwells import with_thresholds
from hsmm_stan.emissions.gaussian import Gaussian
from hsmm_stan.errors import SamplingError
from hsmm_stan.models.hsmm import program, thresholds
from hsmm_stan.models.hsmm.defaults import resolve
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.hsmm.process import HSMMProcess
from hsmm_stan.models.hsmm.program import Handed
from hsmm_stan.models.hsmm.search import MOST_RAISES, PLAUSIBLE
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.priors import Fixed
from hsmm_stan.samplers.modes import Mode, climb
from hsmm_stan.samplers.target import Target

STAND_IN = ("mean", "sd")  # the parameters of the emission that holds the place of the table


def stays_model(states: int | Sequence[State], dwell: Any, switching: Any, start: str) -> HSMM:
    emission = Gaussian(mean=Fixed(0), sd=Fixed(1))
    return HSMM(states, emission=emission, dwell=dwell, switching=switching, start=start, ordered=False)


def at_given(model: HSMM, params: GivenParams, data: Recordings) -> tuple[Structure, Array]:
    """Return the structure and the values of a user's parameters, among which may be those of the emissions."""
    return model._at({name: value for name, value in params.items() if name not in STAND_IN}, data)


def encoded(structure: Structure, draws: Params) -> Array:
    shape = draws["switching"].shape[:-1]
    return structure.encode(draws | {"mean": np.zeros(shape), "sd": np.ones(shape)})


@dataclass(frozen=True)
class _AtTable(Target):
    table: Array = field(kw_only=True)

    def log_density(self, raw: Array) -> float:
        return super().log_density(np.r_[raw, self.table.ravel()])

    def with_gradient(self, raw: Array) -> tuple[float, Array]:
        value, gradient = super().with_gradient(np.r_[raw, self.table.ravel()])
        return value, gradient[: len(raw)]


@dataclass(frozen=True, eq=False)
class HandedStays:
    """The model has its priors and thresholds. A normal law roughly describes the posterior of its raw vector."""

    model: Description
    data: Recordings
    handed: Handed
    centre: Array
    factor: Array  # of Cholesky, for the covariance

    @classmethod
    def settled(
        cls, model: HSMM, data: Recordings, handed: Handed, table: Array, path: Array, rng: np.random.Generator
    ) -> Self:
        """Climb from the stays of a rough ``path`` to the mode under a rough table, and choose the thresholds there."""
        structure = Structure(resolve(model, data), data, priors=True, ordered=False)
        automatic = [state for state, given in enumerate(structure.dwells.thresholds) if given == "auto"]
        values = structure.guess_stays(path, structure.layout.constrain(np.zeros(len(structure.layout.free))))
        raw, wanted = structure.layout.unconstrain(values, 0.01), thresholds.initial(structure)
        by_step = np.vstack([np.zeros(table.shape[1]), table])[handed.row]
        for _ in range(MOST_RAISES):
            structure = structure.rebuilt(
                structure.model._replace(dwell=with_thresholds(structure.model.dwell, wanted))
            )
            mode = _mode(structure, handed, table, raw)
            raw, current = mode.raw, wanted
            chain = HSMMProcess(structure, structure.layout.constrain(raw), data).chain
            path = recursion.best_path(chain, by_step, data.lengths)
            plausible = structure.layout.constrain(np.array([mode.nearby(rng) for _ in range(PLAUSIBLE)]))
            needed = {state: thresholds.needed(structure, plausible, state, path) for state in automatic}
            if all(ages <= current[state] for state, ages in needed.items()):
                break
            wanted = [max(ages, needed[state]) if state in needed else ages for state, ages in enumerate(current)]
        return cls(structure.model, structure.used_data(), handed, raw, np.linalg.cholesky(mode.covariance))

    @classmethod
    def around(cls, model: HSMM, data: Recordings, handed: Handed, raw: Array) -> Self:
        """Take the normal law from draws (count, size) of a model that is settled."""
        offsets = raw - raw.mean(axis=0)
        covariance = offsets.T @ offsets / len(raw) + 1e-8 * np.eye(raw.shape[1])
        return cls(model, data, handed, raw.mean(axis=0), np.linalg.cholesky(covariance))

    def __getstate__(self) -> dict[str, Any]:
        """Compiled programs and formulas do not travel between processes."""
        return {name: value for name, value in vars(self).items() if name not in ("structure", "_target")}

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.model, self.data, priors=True, ordered=False)

    @cached_property
    def _target(self) -> Target:
        return Target("hsmm", program.stan_data(self.structure, self.handed))

    def chain(self, raw: Array) -> recursion.Chain:
        return HSMMProcess(self.structure, self.structure.layout.constrain(raw), self.data).chain

    def log_density(self, raw: Array, table: Array) -> float:
        """Return the log of the prior times the likelihood."""
        return self._target.log_density(np.concatenate([raw, table.ravel()]))

    def with_gradient(self, raw: Array, table: Array) -> tuple[float, Array, Array]:
        """Return that, and its derivatives by the raw vector and by the table. The second are the expected counts."""
        value, gradient = self._target.with_gradient(np.concatenate([raw, table.ravel()]))
        return value, gradient[: len(raw)], gradient[len(raw) :].reshape(table.shape)

    def drawn(self, rng: np.random.Generator, width: float = 1.0) -> Array:
        return self.centre + width * self.factor @ rng.standard_normal(len(self.centre))

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.factor)

    def normal_density(self, raw: Array) -> tuple[float, Array]:
        """Return the log density of the normal law, and its gradient."""
        scores = self._whitening @ (raw - self.centre)
        constant = np.log(np.sqrt(2 * np.pi) * self.factor.diagonal()).sum()
        return float(-scores @ scores / 2 - constant), -scores @ self._whitening

    def dataset(self, raw: Array) -> xr.Dataset:
        """Name the draws (chains, draws, size)."""
        return self.structure.dataset(self.structure.layout.constrain(raw)).drop_vars(STAND_IN)


def _mode(structure: Structure, handed: Handed, table: Array, start: Array) -> Mode:
    target = _AtTable("hsmm", program.stan_data(structure, handed), scale_of=structure.scale_numbers(), table=table)
    (mode,) = climb(target, [start])
    if not np.isfinite(mode.log_density):
        raise SamplingError("The dwell and the switching give these data no finite density. Check their priors.")
    return mode
