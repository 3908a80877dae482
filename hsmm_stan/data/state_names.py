"""The names of a model's states, given its data."""

from collections.abc import Sequence

from hsmm_stan._types import State
from hsmm_stan.data.recordings import Recordings
from hsmm_stan.errors import DataError


def state_names(states: int | Sequence[State], data: Recordings) -> tuple[State, ...]:
    """Unnamed states are numbered, unless there are labels to name them."""
    if not isinstance(states, int):
        return tuple(states)
    labels = set() if data.labels is None else set(data.labels) - {None}
    if labels <= set(range(states)):
        return tuple(range(states))
    if -1 in labels:
        raise DataError("The label -1 often means unknown. Use None or NaN for that, or name the states to keep it.")
    if len({type(label) for label in labels}) > 1:
        raise DataError(f"The labels mix text and numbers: {sorted(labels, key=str)}. Use None or NaN where unknown.")
    if len(labels) > states:
        raise DataError(f"The labels name {len(labels)} states ({sorted(labels)}), but the model has {states}.")
    spare = range(1, states - len(labels) + 1)
    if all(isinstance(label, str) for label in labels):
        return (*sorted(labels), *(f"unlabelled {number}" for number in spare))
    return (*sorted(labels), *(max(labels) + number for number in spare))
