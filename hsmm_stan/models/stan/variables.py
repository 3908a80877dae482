"""Between Stan's flat lists of scalars, with names such as "mu.2", and variables that have a shape."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hsmm_stan._types import Array
from hsmm_stan.results.arviz_groups import SAMPLE

_INDEX = re.compile(r"\.(\d+)")
_PART = re.compile(r"([.:])(\w+)")  # A dot leads to an index or to half of a complex number, and a colon into a tuple.


def by_variable(names: Sequence[str], table: Array) -> dict[str, Array]:
    """Return the last axis of a table as arrays. Each part of a tuple or a complex number is one, such as "z.real"."""
    places = defaultdict(list)
    for column, name in enumerate(names):
        places[_INDEX.sub("", name)].append([column, *(int(index) - 1 for index in _INDEX.findall(name))])
    arrays = {}
    for name, rows in places.items():
        columns, *indexes = np.transpose(rows)
        layout = np.empty([index.max() + 1 for index in indexes], int)
        layout[tuple(indexes)] = columns if indexes else columns[0]
        arrays[name] = table[..., layout]
    return arrays


def as_table(names: Sequence[str], posterior: xr.Dataset) -> Array:
    """Return the draws (chains, draws, scalars) of the scalars with these names."""
    table = np.empty((*(posterior.sizes[dim] for dim in SAMPLE), len(names)))
    for name, columns in by_variable(names, np.arange(len(names))).items():
        table[..., columns] = posterior[label_of(name)].to_numpy()
    return table


def declared_name(variable: str) -> str:
    """Return the name in the program of a variable of a fit."""
    return _PART.sub("", variable).removesuffix("__")


def label_of(variable: str) -> str:
    """Return a variable's name in a fit, where two names are taken. No name in Stan ends in two underscores."""
    return f"{variable}__" if variable in SAMPLE else variable


def as_dataset(arrays: Mapping[str, Array], leading: Sequence[str] = (), whole: Collection[str] = ()) -> xr.Dataset:
    """Return arrays with ArviZ's names of dimensions, counted from 1 as in Stan. Those in ``whole`` are integers."""
    variables, coords = {}, {}
    for name, values in arrays.items():
        label = label_of(name)
        dims = [f"{label}_dim_{axis}" for axis in range(values.ndim - len(leading))]
        integers = name in whole and np.isfinite(values).all()
        variables[label] = (*leading, *dims), values.astype(int) if integers else values
        for dim, size in zip((*leading, *dims), values.shape, strict=True):
            coords[dim] = np.arange(size) + (dim not in leading)
    return xr.Dataset(variables, coords)


def nested(names: Sequence[str], values: Array) -> dict[str, Any]:
    """Return one value of each scalar in the form of Stan's JSON, with lists for arrays and dicts for tuples."""
    root: dict[Any, Any] = {}
    for name, value in zip(names, values.tolist(), strict=True):
        parts = _PART.findall(name.replace(".real", ".1").replace(".imag", ".2"))
        *path, last = [_PART.sub("", name), *(int(part) if mark == "." else part for mark, part in parts)]
        branch = root
        for key in path:
            branch = branch.setdefault(key, {})
        branch[last] = value
    return _with_lists(root)


def _with_lists(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    branches = {key: _with_lists(branch) for key, branch in tree.items()}
    return [branches[key] for key in sorted(branches)] if 1 in branches else branches
