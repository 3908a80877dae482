"""An HSMM bound to data: its parts, and its parameters as one vector."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import gammaln

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params, State
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.dwells import Dwells
from hsmm_stan.emissions.channels import Channels
from hsmm_stan.emissions.custom import Custom
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors import Design
from hsmm_stan.switching.moves import Moves, recurrent_states

if TYPE_CHECKING:
    from hsmm_stan.models.hsmm import HSMM


def state_names(states: Any, data: Recordings) -> tuple[State, ...]:
    """Unnamed states are numbered, unless there are labels to name them."""
    if not isinstance(states, int):
        return tuple(states)
    found = set() if data.labels is None else set(data.labels) - {None}
    if found <= set(range(states)):
        return tuple(range(states))
    if -1 in found:
        raise DataError("The label -1 often means unknown. Use None or NaN for that, or name the states to keep it.")
    if len({type(label) for label in found}) > 1:
        raise DataError(f"The labels mix text and numbers: {sorted(found, key=str)}. Use None or NaN where unknown.")
    if len(found) > states:
        raise DataError(f"The labels name {len(found)} states ({sorted(found)}), but the model has {states}.")
    spare = range(1, states - len(found) + 1)
    if all(isinstance(label, str) for label in found):
        return (*sorted(found), *(f"unlabelled {number}" for number in spare))
    return (*sorted(found), *(max(found) + number for number in spare))


class Structure:
    """Without ``priors`` it describes the likelihood alone. States that no label names are kept ``ordered``."""

    def __init__(self, model: "HSMM", data: Recordings, *, priors: bool, ordered: bool) -> None:
        self.model, self.data = model, data
        self.states = state_names(model.states, data)
        self.labels = data.label_numbers(self.states)
        count, self.layout = len(self.states), Layout(priors=priors)
        self.channels = Channels(model.emission, data, count, self.layout)
        self.dwells = Dwells(model.dwell, data, count, self.layout)
        rate_slots = np.array([slots[0] for slots in self.dwells.slots]) if self.dwells.memoryless else None
        self.moves = Moves(model.switching, data, count, self.layout, rate_slots)
        self.recurrent = recurrent_states(self.moves.allowed) if model.start == "stationary" else np.empty(0, int)
        self.unlabelled = np.setdiff1d(np.arange(count), [] if self.labels is None else self.labels)
        if ordered and (slots := self.channels.order_slots()) is not None:
            self.layout.ordered = slots[self.unlabelled].tolist()
        self.customs = [channel.family for channel in self.channels.channels if isinstance(channel.family, Custom)]

    @property
    def designs(self) -> tuple[Design, ...]:
        return (*(channel.design for channel in self.channels.channels), self.dwells.design, self.moves.design)

    def used_data(self) -> Recordings:
        """The data without the covariates that no formula names, which a fit need not keep."""
        names = sorted({name for design in self.designs for name in design.covariates})
        table = self.data.covariates
        return replace(self.data, covariates=table[names] if table is not None and names else None)

    def decode(self, values: Array) -> Params:
        """The public parameters, from values whose last dimension is the slot."""
        return self.channels.decode(values) | self.dwells.decode(values) | self.moves.decode(values)

    def encode(self, params: Params) -> Array:
        values = np.zeros((*params["switching"].shape[:-2], len(self.layout)))
        for part in (self.channels, self.dwells, self.moves):
            part.encode(params, values)
        return values

    def checked(self, params: Mapping[str, Any]) -> Array:
        """The values of a user's parameters."""
        if not isinstance(params, Mapping):
            raise ModelError(f"params must be a dict such as {{'mean': [0, 3], 'sd': [1, 1], ...}}, not {params!r}.")
        moves = self.moves.checked(params)
        return self.encode(self.channels.checked(params) | self.dwells.checked({**params, **moves}) | moves)

    def dataset(self, values: Array) -> xr.Dataset:
        """A posterior from values (chains, draws, slots)."""
        dimensions = self.channels.dimensions() | self.dwells.dimensions() | self.moves.dimensions(self.states)
        variables = {}
        for name, draws in self.decode(values).items():
            coords = {"chain": range(len(values)), "draw": range(values.shape[1]), "state": self.states}
            coords |= dimensions.get(name, {})
            variables[name] = xr.DataArray(draws, coords={dim: list(labels) for dim, labels in coords.items()})
        return xr.Dataset(variables)

    def guess(self, path: Array, dwell_factor: Any = 1.0) -> Array:
        """Rough values for a guess at the states, whose unlabelled ones are first put in order."""
        values, count = np.zeros(len(self.layout)), len(self.states)
        self.channels.guess(self.data, path, values)
        if self.model.ordered:
            slots = self.channels.order_slots()
            key = (
                next(iter(self.channels.decode(values).values())).reshape(count, -1)[:, 0]
                if slots is None
                else values[slots]
            )
            renamed = np.arange(count)
            renamed[self.unlabelled[np.argsort(key[self.unlabelled])]] = self.unlabelled
            path = renamed[path]
            self.channels.guess(self.data, path, values)
        first, _ = recursion.stays(path, self.data.lengths)
        visited = path[first]
        means = (np.bincount(path, minlength=count) + 2) / (np.bincount(visited, minlength=count) + 1)
        self.dwells.guess(means * dwell_factor, values)
        moves = np.bincount(visited[:-1] * count + visited[1:], minlength=count**2).reshape(count, count)
        self.moves.guess(moves, values)
        return values

    def log_labellings(self) -> float:
        """The log of the number of equal copies of the posterior's mode, when no order picks out one of them."""
        free = self.unlabelled
        if self.layout.ordered or len(free) < 2:
            return 0.0

        def priors_of(state: int) -> str:
            slots = [*(s[state] for s in self.channels.slots), self.dwells.slots[state], self.dwells.slope_slots[state]]
            priors = [self.layout.coordinates[slot].prior for slot in np.concatenate(slots)]
            return repr((type(self.dwells.families[state]), priors))

        def interchangeable(one: int, other: int) -> bool:
            swapped, matrix = np.arange(len(self.states)), self.moves.concentration
            swapped[[one, other]] = other, one
            return priors_of(one) == priors_of(other) and np.array_equal(matrix, matrix[np.ix_(swapped, swapped)])

        groups = [next(other for other in free if interchangeable(state, other)) for state in free]
        return float(gammaln(np.bincount(groups) + 1).sum())
