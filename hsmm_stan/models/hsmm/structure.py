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
from hsmm_stan.emissions.channels import Channels, families_of, with_families
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.start import Start
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.predictor import Predictor, Predictors
from hsmm_stan.switching.matrix import absorbing_states
from hsmm_stan.switching.moves import Moves

GUESS_STEPS = 1000  # of a state, which place its emissions well enough for a climb to begin


class Structure:
    """Without ``priors`` it describes the likelihood alone. States that no label names are kept ``ordered``.

    If ties or formulas give the states roles in the emissions, and no parameter can order them all, they are
    ``unorderable``. Any state may then take any role, as in a model that asks for no order.
    """

    def __init__(self, model: Description, data: Recordings, *, priors: bool, ordered: bool) -> None:
        self.model, self.data = model, data
        self.states = state_names(model.states, data)
        self.labels = data.label_numbers(self.states)
        count, self.layout = len(self.states), Layout(priors=priors)
        families = [family._for_states_(self.states) for family in families_of(model.emission)]
        self.channels = Channels(with_families(model.emission, families), data, count, self.layout)
        listed = isinstance(model.dwell, list)
        stays = [family._for_states_(self.states) for family in (model.dwell if listed else [model.dwell])]
        absorbing = absorbing_states(model.switching, count)
        self.dwells = Dwells(stays if listed else stays[0], data, count, self.layout, absorbing)
        rate_slots = np.array([slots[0] for slots in self.dwells.slots]) if self.dwells.memoryless else None
        self.moves = Moves(model.switching, data, self.states, self.layout, rate_slots)
        self.start = Start(model.start, data, self.dwells, self.moves, self.layout)
        self.unlabelled = self.sortable = np.setdiff1d(np.arange(count), [] if self.labels is None else self.labels)
        self.order_slots = self._order_slots()
        self.has_emission_roles = any(channel.predictors.has_roles for channel in self.channels.channels)
        self.unorderable = self.has_emission_roles and (self.order_slots is None or len(set(self.order_slots)) < count)
        self.ordered = ordered and not self.unorderable
        if self.order_slots is not None:
            self.sortable = self.unlabelled[np.isin(self.order_slots[self.unlabelled], self.layout.free)]
            self.layout.ordered = self.order_slots[self.sortable].tolist() if self.ordered else []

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
            if len(set(slots)) >= min(len(slots), 2) and not fixed_alike and not first.circular:
                return slots
        return None

    def rebuilt(self, model: Description | None = None, **changes: bool) -> "Structure":
        """The same, but for another model, ``priors`` or ``ordered``."""
        return Structure(
            model or self.model, self.data, **{"priors": self.layout.priors, "ordered": self.ordered} | changes
        )

    def on_stretches(self, count: int, steps: int, rng: np.random.Generator) -> "Structure":
        """The same parameters and priors, for evenly spaced stretches of unlabelled data without covariates."""
        data, share, spacing = self.data, copy.copy(self), len(self.data) // count
        rows = ((np.arange(count) * spacing + rng.integers(spacing - steps + 1))[:, None] + np.arange(steps)).ravel()
        begins = np.flatnonzero((data.position[rows] == 0) | (np.arange(len(rows)) % steps == 0))
        indexes = tuple(map(pd.RangeIndex, np.diff(begins, append=len(rows))))
        names = tuple(range(len(indexes)))
        share.data = Recordings(data.values[rows], data.channels, indexes, names, data.step, data.given[rows])
        return share

    @property
    def has_course(self) -> bool:
        """Whether recordings begin or end in states that the model names, which tells those from the others."""
        return bool(self.dwells.absorbing) or np.ptp(self.start.shares) > 0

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

    @property
    def reads_covariates(self) -> bool:
        return any(map(len, self.designs)) or any(channel.family._row_data_() for channel in self.channels.channels)

    def scale_numbers(self) -> Array:
        """For each raw coordinate, the number of the one that is the log of its learned sd, or -1 if there is none."""
        numbers = {slot: number for number, slot in enumerate(self.layout.free)}
        scales = (self.layout.coordinates[slot].scale for slot in self.layout.free)
        return np.array([-1 if scale is None else numbers.get(scale, -1) for scale in scales], dtype=int)

    def used_data(self) -> Recordings:
        """The data without the covariates that no formula or family reads, which a fit need not keep."""
        table = self.data.covariates
        read = {name for channel in self.channels.channels for name in channel.family._row_data_().values()}
        names = sorted(read.intersection([] if table is None else table).union(*(d.covariates for d in self.designs)))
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

    def guess(self, path: Array, dwell_factor: Array | float = 1.0, *, in_order: bool = True) -> Array:
        """Rough values for a guess at the states, whose unlabelled ones are first put ``in_order`` if they have one."""
        values, count = self.layout.constrain(np.zeros(len(self.layout.free))), len(self.states)
        comparable = self.channels.comparable(self.data)
        rows = self._enough_rows(comparable, path)
        few = np.asfortranarray(comparable[rows])
        if self.ordered and in_order:
            renamed, key = np.arange(count), self.guessed_levels(few, path[rows])
            renamed[self.unlabelled[np.argsort(key[self.unlabelled])]] = self.unlabelled
            path = renamed[path]
        self.channels.guess(few, path[rows], values)
        if self.channels.correlated:
            values[self.channels.correlation_slots] = _guessed_correlations(few, path[rows], count)
        return self.guess_stays(path, values, dwell_factor)

    def guess_stays(self, path: Array, values: Array, dwell_factor: Array | float = 1.0) -> Array:
        """Fill in rough values of the dwell and the switching."""
        visited, count = path[recursion.stays(path, self.data.lengths)[0]], len(self.states)
        means = (np.bincount(path, minlength=count) + 2) / (np.bincount(visited, minlength=count) + 1)
        self.dwells.guess(means * dwell_factor, values)
        moves = np.bincount(visited[:-1] * count + visited[1:], minlength=count**2).reshape(count, count)
        self.moves.guess(moves, values)
        return np.where(np.isnan(fixed := self.layout.blank()), values, fixed)

    def _enough_rows(self, comparable: Array, path: Array) -> Array:
        """Evenly spaced steps of each state, or all steps if those would leave a channel short of values."""
        members = [np.flatnonzero(path == state) for state in range(len(self.states))]
        rows = np.concatenate([steps[:: 1 + len(steps) // GUESS_STEPS] for steps in members])
        columns = zip(self.channels.channels, comparable[rows].T, strict=True)
        return (
            rows if all(len(channel.own_values(y)) >= len(rows) / 4 for channel, y in columns) else np.arange(len(path))
        )

    def guessed_levels(self, comparable: Array, path: Array) -> Array:
        """Each state's rough value of what orders the states. Only the channel that holds it is guessed at."""
        slots, channels, count = self.order_slots, self.channels.channels, len(self.states)
        channel = channels[0] if slots is None else next(each for each in channels if slots[0] in each.slots)
        thetas = np.array([channel.guess(comparable[:, channel.column], path == state) for state in range(count)])
        if slots is not None:
            return thetas[:, channel.slots[0].tolist().index(slots[0])]
        values = self.layout.constrain(np.zeros(len(self.layout.free)))
        values[channel.slots] = thetas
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
