"""All that a model may ask of its emission, its dwell and its switching once they are bound to data.

``emissions.Channels``, ``dwell.Dwells`` and ``switching.Moves`` each give this interface. The first two are made of
families, whose interfaces are stated in the family.py beside them. A ``Dirichlet`` or a ``Logit`` is only a
description, so ``Moves`` is the whole of the switching's interface.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from hsmm_stan._types import Array, Params


class BoundPart(ABC):
    """A part takes its slots from a ``Layout`` when it is made. ``values`` holds every slot along its last axis."""

    @abstractmethod
    def dimensions(self) -> Mapping[str, Mapping[str, Any]]:
        """Return the name and labels of each dimension that a parameter has after the state."""

    @abstractmethod
    def decode(self, values: Array) -> Params:
        """Read the part's slots as the named parameters that a user sees."""

    @abstractmethod
    def encode(self, params: Params, values: Array) -> None:
        """Write named parameters into the part's slots."""

    @abstractmethod
    def checked(self, params: Mapping[str, Any]) -> Params:
        """Return a user's parameters as arrays with a row for each state, or raise a ModelError."""
