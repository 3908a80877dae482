"""What tells an HSMM's labels apart before any data do: their families, formulas, ties, fixed values, moves and starts.

An "order" deals the labels to the states: label k goes to the state that had label order[k].
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.models.hsmm.structure import Structure


class Roles:
    """With ``emissions_only``, the dwell and the moves stay with their labels."""

    def __init__(self, structure: Structure, *, emissions_only: bool = False) -> None:
        self.structure, self.emissions_only = structure, emissions_only
        self.unchanged = np.arange(len(structure.states))

    @cached_property
    def _of_labels(self) -> list[tuple[Hashable, list[int]]]:
        """What the likelihood asks of each label apart from its moves, and the slots that it reads."""
        structure, coordinates = self.structure, self.structure.layout.coordinates
        each: list[tuple[Hashable, list[int]]] = []
        parts = [channel.predictors for channel in structure.channels.channels]
        parts += [] if self.emissions_only else [structure.dwells.predictors]
        for label, family in enumerate(structure.dwells.families):
            predictors = [predictor for part in parts for predictor in part.of[label]]
            slots = [slot for predictor in predictors for slot in (predictor.slot, *predictor.slopes)]
            stay = (
                None
                if self.emissions_only
                else (type(family), family._phases_, structure.dwells.stepwise[label], structure.start.shares[label])
            )
            designs = [id(predictor.design) for predictor in predictors]
            each.append(((stay, *designs, *(coordinates[slot].fixed for slot in slots)), slots))
        return each

    @cached_property
    def _links(self) -> Array:
        """What tells the moves apart, (from, to): whether each is forbidden, and its formula where that matters.

        One formula for all moves treats them alike, unless it has an offset, which the reference move lacks.
        """
        moves = self.structure.moves
        offset = any(design.offset is not None for design in moves.predictors.designs.values())
        by_move = offset or isinstance(getattr(moves.switching, "formula", ""), dict)
        return np.where(moves.allowed, moves.formulas if by_move else "", "forbidden")

    def form(self, order: Array) -> Hashable:
        """Two orders with the same form have the same likelihood."""
        labels, numbers = np.argsort(order), dict[int, int]()
        roles = [self._of_labels[label] for label in labels]
        # Slots are numbered as they appear, so that it matters only which states have one in common.
        ties = tuple(numbers.setdefault(slot, len(numbers)) for _, slots in roles for slot in slots)
        links = () if self.emissions_only else tuple(self._links[np.ix_(labels, labels)].flat)
        return tuple(asked for asked, _ in roles), ties, links

    def keeps_form(self, order: Array) -> bool:
        return self.form(order) == self.form(self.unchanged)

    def swap(self, one: int, other: int) -> Array:
        order = self.unchanged.copy()
        order[[one, other]] = other, one
        return order

    def permuted(self, values: Array, order: Array) -> Array:
        """Draws of the values under an order that keeps the form."""
        structure = self.structure
        params, emitted = structure.decode(values), structure.channels.decode(values[:1])
        for name in emitted if self.emissions_only else params:
            params[name] = params[name][:, order]
            if name.startswith("switching"):
                params[name] = params[name][:, :, order]
        return structure.encode(params)

    def log_prior(self, values: Array, order: Array) -> Array:
        layout = self.structure.layout
        slots = self.structure.channels.slots if self.emissions_only else range(len(layout))
        return layout.log_prior(self.permuted(values, order), slots)

    def changes_nothing(self, values: Array, order: Array) -> bool:
        """Whether an order leaves the likelihood as it is, and the prior too at some draws."""
        return self.keeps_form(order) and np.allclose(
            self.log_prior(values, order), self.log_prior(values, self.unchanged), rtol=0, atol=1e-7
        )
