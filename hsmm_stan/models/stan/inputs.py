"""The data of a user's Stan program: checked, sorted into observations and the rest, and made fit to store."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import listed
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.toolchain.interchange import to_json

Inputs = dict[str, Any]  # Each is an array, or plain lists and dicts if it is empty or holds tuples.


def gathered(data: object) -> Mapping[str, Any]:
    if isinstance(data, str | os.PathLike):
        try:
            data = json.loads(Path(data).expanduser().read_text("utf-8-sig"), object_hook=_with_infinities)
        except ValueError as error:
            raise DataError(f"{data} is not a file of Stan's JSON ({error}).") from None
    if isinstance(data, pd.DataFrame):
        return dict(data.items())
    if not isinstance(data, Mapping | None):
        raise DataError("data must be a dict with an entry for each variable of the data block, such as {'y': y}.")
    return data or {}


def _with_infinities(variables: dict[str, Any]) -> dict[str, Any]:
    """Stan's JSON may spell infinities and NaN as text."""
    for name, value in variables.items():
        with suppress(ValueError):
            if np.asarray(value).dtype.kind == "U":
                variables[name] = np.asarray(value).astype(float)
    return variables


def checked(data: Mapping[str, Any], types: Mapping[str, Any], also: Iterable[str]) -> Inputs:
    """Return copies of the variables that the program declares, with their ``types``, and of those named ``also``."""
    inputs = {}
    for name in (name for name in dict.fromkeys([*types, *also]) if name in data):
        if np.ma.is_masked(data[name]):
            raise DataError(f"{name!r} has masked values, and Stan has no missing value. Fill them in, or drop them.")
        try:
            plain = json.loads(to_json({name: data[name]}))[name]
        except ModelError as error:
            raise DataError(str(error)) from None
        if (array := np.asarray(plain)).dtype.kind not in "iuf" or array.size == 0:
            inputs[name] = plain
            continue
        # A column of whole numbers often comes as floats, which Stan would refuse.
        whole = types.get(name) == "int" and (np.abs(array) < 2**31).all() and (array == np.round(array)).all()
        inputs[name] = array.astype(int if whole else float if types.get(name) == "real" else array.dtype)
    return inputs


def named_observations(observed: object, data: Mapping[str, Any]) -> list[str]:
    names = [] if observed is None else [observed] if isinstance(observed, str) else listed(observed, "observed")
    if not isinstance(names, list) or not all(isinstance(name, str) and name in data for name in names):
        raise ModelError(f"observed must name entries of data, which has {', '.join(map(str, data)) or 'none'}.")
    return names


def likely_observations(inputs: Inputs, variates: set[str]) -> list[str]:
    """Return the variables that are given a distribution, or else `y`, or else the largest."""
    sizes = {name: value.size for name, value in inputs.items() if isinstance(value, np.ndarray)}
    largest = [name for name in sizes if sizes[name] == max(sizes.values())]
    return [name for name in sizes if name in variates] or (["y"] if "y" in sizes else largest)
