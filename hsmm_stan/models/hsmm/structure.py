"""An HSMM bound to data: its parts, and its parameters as one vector."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hsmm_stan import recursion
from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.data.state_names import state_names
from hsmm_stan.dwell.dwells import Dwells
from hsmm_stan.emissions.channels import Channels
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.start import Start
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.design import Design
from hsmm_stan.switching.moves import Moves


class Structure:
    """Without ``priors`` it describes the likelihood alone. States that no label names are kept ``ordered``."""

    def __init__(self, model: Description, data: Recordings, *, priors: bool, ordered: bool) -> None:
        self.model, self.data, self.ordered = model, data, ordered
        self.states = state_names(model.states, data)
        self.labels = data.label_numbers(self.states)
        count, self.layout = len(self.states), Layout(priors=priors)
        self.channels = Channels(model.emission, data, count, self.layout)
        self.dwells = Dwells(model.dwell, data, count, self.layout)
        rate_slots = np.array([slots[0] for slots in self.dwells.slots]) if self.dwells.memoryless else None
        self.moves = Moves(model.switching, data, self.states, self.layout, rate_slots)
        self.start = Start(model.start, data, self.dwells, self.moves, self.layout)
        self.unlabelled = self.sortable = np.setdiff1d(np.arange(count), [] if self.labels is None else self.labels)
        self.order_slots = self._order_slots()
        if self.order_slots is not None:
            self.sortable = self.unlabelled[np.isin(self.order_slots[self.unlabelled], self.layout.free)]
            self.layout.ordered = self.order_slots[self.sortable].tolist() if ordered else []

    def _order_slots(self) -> Array | None:
        """Each state's slot of the parameter that orders them: the first channel's usual one, or else the next that
        is not the same in all states."""
        if self.channels.channels[0].family._order_by_ is None:
            return None
        keyed = [(c, c.family._order_by_) for c in self.channels.channels if c.family._order_by_ is not None]
        for channel, number in keyed + [(c, number) for c, _ in keyed for number in range(c.slots.shape[1])]:
            slots = channel.slots[:, number]
            own = [self.layout.coordinates[slot] for slot in slots]
            alike = len(set(slots)) < len(slots) or (own[0].fixed is not None and len({c.fixed for c in own}) == 1)
            if not alike and not own[0].circular:
                return slots
        return None

    def rebuilt(self, model: Description | None = None, **changes: bool) -> "Structure":
        """The same, but for another model, ``priors`` or ``ordered``."""
        return Structure(
            model or self.model, self.data, **{"priors": self.layout.priors, "ordered": self.ordered} | changes
        )

    @property
    def designs(self) -> list[Design]:
        parts = [*(channel.predictors for channel in self.channels.channels), self.dwells.predictors]
        return [design for part in (*parts, self.moves.predictors) for design in part.designs.values()]

    def used_data(self) -> Recordings:
        """The data without the covariates that no formula names, which a fit need not keep."""
        names = sorted({name for design in self.designs for name in design.covariates})
        table = self.data.covariates
        return replace(self.data, covariates=table[names] if table is not None and names else None)

    def decode(self, values: Array) -> Params:
        """The public parameters, from values whose last dimension is the slot."""
        return (
            self.channels.decode(values)
            | self.dwells.decode(values)
            | self.moves.decode(values)
            | self.start.decode(values)
        )

    def encode(self, params: Params) -> Array:
        values = self.layout.blank(params["switching"].shape[:-2])
        for part in (self.channels, self.dwells, self.moves, self.start):
            part.encode(params, values)
        return values

    def checked(self, params: Mapping[str, Any]) -> Array:
        """The values of a user's parameters, from which those that are fixed in every state may be left out."""
        if not isinstance(params, Mapping):
            raise ModelError(f"params must be a dict such as {{'mean': [0, 3], 'sd': [1, 1], ...}}, not {params!r}.")
        if len(self.layout.free) < len(self.layout):
            one, other = (self.decode(self.layout.constrain(np.full(len(self.layout.free), x))) for x in (0.3, 0.7))
            params = {name: own for name, own in one.items() if np.array_equal(own, other[name], equal_nan=True)} | {
                **params
            }
        moves = self.moves.checked(params) | self.start.checked(params)
        return self.encode(self.channels.checked(params) | self.dwells.checked({**params, **moves}) | moves)

    def dataset(self, values: Array) -> xr.Dataset:
        """A posterior from values (chains, draws, slots)."""
        dimensions = self.channels.dimensions() | self.dwells.dimensions() | self.moves.dimensions()
        variables = {}
        for name, draws in self.decode(values).items():
            coords = {"chain": range(len(values)), "draw": range(values.shape[1]), "state": self.states}
            coords |= dimensions.get(name, {})
            variables[name] = xr.DataArray(draws, coords={dim: list(labels) for dim, labels in coords.items()})
        return xr.Dataset(variables)

    def guess(self, path: Array, dwell_factor: Array | float = 1.0) -> Array:
        """Rough values for a guess at the states, whose unlabelled ones are first put in order."""
        values, count = self.layout.constrain(np.zeros(len(self.layout.free))), len(self.states)
        self.channels.guess(self.data, path, values)
        if self.ordered:
            slots = self.order_slots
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
        return np.where(np.isnan(fixed := self.layout.blank()), values, fixed)
