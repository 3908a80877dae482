"""What passes between Python and compiled Stan: JSON one way, error messages the other."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hsmm_stan.errors import ModelError


def to_json(variables: Mapping[str, Any]) -> str:
    """Return Stan's JSON for numbers and rectangular arrays, and for tuples as dicts with the keys 1, 2 and so on.

    Every double survives exactly, NaN and infinities included.
    """
    return json.dumps({name: _plain(name, value) for name, value in variables.items()}, separators=(",", ":"))


def plain_message(message: str) -> str:
    """Return a Stan error on one line, without its prefixes and source locations."""
    message = message.rpartition("failed with exception: ")[2]  # BridgeStan quotes all the data before this
    message = re.sub(r"\s*\((?:in '.*?(?:column \d+)\)|found before start of program\))", "", message, flags=re.DOTALL)
    return " ".join(re.sub(r"\b(?:Exception|Error): |\w+_model_namespace::\w+: ", "", message).split())


def _plain(name: str, value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _plain(name, part) for key, part in value.items()}
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"The Stan variable {name!r} must be rectangular, but its rows differ in length.") from None
    if array.size == 0:
        return []  # Stan takes this for any shape with a zero in it
    if isinstance(array.flat[0], Mapping):
        return [_plain(name, part) for part in array]
    if array.dtype.kind not in "biuf":
        raise ModelError(f"The Stan variable {name!r} must hold real numbers, not values of type {array.dtype}.")
    return (array.astype(int) if array.dtype.kind == "b" else array).tolist()
