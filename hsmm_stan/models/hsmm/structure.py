"""An HSMM bound to data: its parts, and its parameters as one vector."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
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
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.predictor import Predictor, Predictors
from hsmm_stan.switching.moves import Moves

GUESS_STEPS = 1000  # of a state, which place its emissions well enough for a climb to begin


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
            first, *others = (self.layout.coordinates[slot] for slot in slots)
            fixed_alike = first.fixed is not None and all(other.fixed == first.fixed for other in others)
            if len(set(slots)) == len(slots) and not fixed_alike and not first.circular:
                return slots
        return None

    def rebuilt(self, model: Description | None = None, **changes: bool) -> "Structure":
        """The same, but for another model, ``priors`` or ``ordered``."""
        return Structure(
            model or self.model, self.data, **{"priors": self.layout.priors, "ordered": self.ordered} | changes
        )

    def on_stretches(self, count: int, steps: int, rng: np.random.Generator) -> "Structure":
        """The same parameters and priors, for evenly spaced stretches of unlabelled data without formulas."""
        data, share, spacing = self.data, copy.copy(self), len(self.data) // count
        rows = ((np.arange(count) * spacing + rng.integers(spacing - steps + 1))[:, None] + np.arange(steps)).ravel()
        begins = np.flatnonzero((data.position[rows] == 0) | (np.arange(len(rows)) % steps == 0))
        indexes = tuple(map(pd.RangeIndex, np.diff(begins, append=len(rows))))
        names = tuple(range(len(indexes)))
        share.data = Recordings(data.values[rows], data.channels, indexes, names, data.step, data.given[rows])
        return share

    @property
    def _predicted_parts(self) -> list[Predictors]:
        return [
            *(channel.predictors for channel in self.channels.channels),
            self.dwells.predictors,
            self.moves.predictors,
        ]

    @property
    def designs(self) -> list[Design]:
        return [design for part in self._predicted_parts for design in part.designs.values()]

    @property
    def predictors(self) -> list[Predictor]:
        return [predictor for part in self._predicted_parts for predictor in part]

    def scale_numbers(self) -> Array:
        """For each raw coordinate, the number of the one that is the log of its learned sd, or -1 if there is none."""
        numbers = {slot: number for number, slot in enumerate(self.layout.free)}
        scales = (self.layout.coordinates[slot].scale for slot in self.layout.free)
        return np.array([-1 if scale is None else numbers.get(scale, -1) for scale in scales], dtype=int)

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
            fixed = {name: value for name, value in one.items() if np.array_equal(value, other[name], equal_nan=True)}
            params = fixed | dict(params)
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
        rows = self._enough_rows(path)
        few = replace(self.data, values=np.asfortranarray(self.data.values[rows]))
        if self.ordered:
            renamed, key = np.arange(count), self._guessed_order(few.values, path[rows], values)
            renamed[self.unlabelled[np.argsort(key[self.unlabelled])]] = self.unlabelled
            path = renamed[path]
        self.channels.guess(few, path[rows], values)
        if self.channels.correlated:
            values[self.channels.correlation_slots] = _guessed_correlations(few.values, path[rows], count)
        return self.guess_stays(path, values, dwell_factor)

    def guess_stays(self, path: Array, values: Array, dwell_factor: Array | float = 1.0) -> Array:
        """Fill in rough values of the dwell and the switching."""
        visited, count = path[recursion.stays(path, self.data.lengths)[0]], len(self.states)
        means = (np.bincount(path, minlength=count) + 2) / (np.bincount(visited, minlength=count) + 1)
        self.dwells.guess(means * dwell_factor, values)
        moves = np.bincount(visited[:-1] * count + visited[1:], minlength=count**2).reshape(count, count)
        self.moves.guess(moves, values)
        return np.where(np.isnan(fixed := self.layout.blank()), values, fixed)

    def _enough_rows(self, path: Array) -> Array:
        """Evenly spaced steps of each state, or all steps if those would leave a channel short of values."""
        members = [np.flatnonzero(path == state) for state in range(len(self.states))]
        rows = np.concatenate([steps[:: 1 + len(steps) // GUESS_STEPS] for steps in members])
        columns = zip(self.channels.channels, self.data.values[rows].T, strict=True)
        return (
            rows if all(len(channel.own_values(y)) >= len(rows) / 4 for channel, y in columns) else np.arange(len(path))
        )

    def _guessed_order(self, observed: Array, path: Array, values: Array) -> Array:
        """Each state's rough value of what orders the states. Only the channel that holds it is guessed at."""
        slots, channels, count = self.order_slots, self.channels.channels, len(self.states)
        channel = channels[0] if slots is None else next(each for each in channels if slots[0] in each.slots)
        values[channel.slots] = [channel.guess(observed[:, channel.column], path == state) for state in range(count)]
        return self.order_key(values)

    def order_key(self, values: Array) -> Array:
        """Each state's value of what orders the states. Without a slot for that, it is the first that is decoded."""
        if self.order_slots is not None:
            return values[self.order_slots]
        return next(iter(self.channels.channels[0].decode(values).values())).reshape(len(self.states), -1)[:, 0]


def _guessed_correlations(observed: Array, path: Array, states: int) -> Array:
    """Each state's logits, drawn towards zero as if by one more observation for each channel."""
    complete, size = ~np.isnan(observed).any(axis=1), observed.shape[1]
    matrices = np.tile(size * np.eye(size), (states, 1, 1))
    for state in np.unique(path[complete]):
        members = observed[complete & (path == state)]
        standard = (members - members.mean(axis=0)) / np.maximum(members.std(axis=0), 1e-100)
        matrices[state] += standard.T @ standard
    sds = np.sqrt(matrices.diagonal(0, 1, 2))
    return codecs.from_correlation(matrices / sds[:, None] / sds[..., None])
