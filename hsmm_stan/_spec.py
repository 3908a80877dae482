"""Models, parts and priors as plain data: they print as they were typed and are stored as JSON."""

import dataclasses
from collections.abc import Iterator, Mapping
from datetime import timedelta
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from hsmm_stan._stored_keys import HOMES, KEYS
from hsmm_stan.errors import DataError, ModelError


class Spec:
    """This is the base of frozen dataclasses (declared with ``repr=False, eq=False``) whose fields are numbers, text or
    Specs.

    Saved files name a class by its key in ``_stored_keys.py``, and its fields by their names, so none may be renamed.
    """

    _key: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("hsmm_stan."):  # A user's subclass is saved as the class that it extends.
            cls._key = KEYS.get((cls.__module__, cls.__name__), cls.__name__)

    def _set(self, name: str, value: object) -> None:
        """Replace a field by its checked form, from ``__post_init__``."""
        object.__setattr__(self, name, value)

    def _replace(self, **changes: object) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_show(value)}"
            for field in _fields(self)
            if field.repr and to_plain(value := getattr(self, field.name)) != _plain_default(field)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and to_plain(self) == to_plain(other)

    def __hash__(self) -> int:
        return hash(self._key)


def _fields(spec: Any) -> list[dataclasses.Field[Any]]:
    return sorted((field for field in dataclasses.fields(spec) if field.init), key=lambda field: field.kw_only is True)


def _plain_default(field: dataclasses.Field[Any]) -> object:
    return field.default if field.default is dataclasses.MISSING else to_plain(field.default)


def _show(value: object) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_show, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def to_plain(value: object) -> Any:
    """Turn a value into what ``json.dumps`` accepts. Sequences come back from ``from_plain`` as lists."""
    if isinstance(value, Spec):
        return {"class": value._key, "fields": {f.name: to_plain(getattr(value, f.name)) for f in _fields(value)}}
    if isinstance(value, Mapping):
        return {"items": [[to_plain(key), to_plain(item)] for key, item in value.items()]}
    if isinstance(value, timedelta | np.timedelta64):
        return {"duration": pd.Timedelta(value).isoformat()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [to_plain(item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise ModelError(f"{value!r} cannot be part of a model: use numbers, text, or the package's priors and families.")


def from_plain(plain: Any) -> Any:
    """This is the reverse of ``to_plain``. It builds the package's own classes and nothing else."""
    if isinstance(plain, list):
        return [from_plain(item) for item in plain]
    if not isinstance(plain, dict):
        return plain
    if "items" in plain:
        return {tuple(key) if isinstance(key, list) else key: from_plain(item) for key, item in plain["items"]}
    if "duration" in plain:
        return pd.Timedelta(plain["duration"])
    if plain["class"] not in HOMES:
        raise DataError(f"This version of hsmm_stan has no {plain['class']}; upgrade it.")
    module, kind = HOMES[plain["class"]]
    spec = getattr(import_module(module), kind)
    return spec(**{name: _as_fitted(spec, name, from_plain(item)) for name, item in plain["fields"].items()})


def _as_fitted(spec: type, name: str, stored: object) -> object:
    """Earlier releases took anything for a flag and a flag for a number, and their files must still open."""
    if isinstance(getattr(spec, name, None), bool):
        return bool(stored)
    return int(stored) if isinstance(stored, bool) else stored


def parts_of(value: object) -> Iterator[Spec]:
    """Yield a model and every family and prior within it."""
    if isinstance(value, Spec):
        yield value
        value = [getattr(value, field.name) for field in _fields(value)]
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from parts_of(item)
