"""Models from TOML files. A table names one of the package's classes and gives its arguments; nothing is evaluated."""

import dataclasses
import difflib
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hsmm_stan import dwell, emissions, priors, switching
from hsmm_stan.errors import ModelError
from hsmm_stan.io.names import plain
from hsmm_stan.models.harmonic.hdp import HDPHMM
from hsmm_stan.models.harmonic.model import HarmonicHMM
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.spline.conditional import ConditionalHMM
from hsmm_stan.models.spline.model import SplineHMM
from hsmm_stan.results.interface import Model

Description = dict[str, Any]  # one model, as TOML gives it

LARGEST_FILE = 1_000_000  # bytes
DEEPEST = 12
MODELS = {"hsmm": HSMM, "spline": SplineHMM, "conditional": ConditionalHMM, "harmonic": HarmonicHMM, "hdp": HDPHMM}
FAMILIES: dict[str, dict[str, type]] = {
    "emission": {name: getattr(emissions, name) for name in emissions.__all__ if name != "Custom"},
    "dwell": {name: getattr(dwell, name) for name in dwell.__all__ if name != "Prior"},
    "switching": {"Dirichlet": priors.Dirichlet, "Logit": switching.Logit},
    "prior": {name: getattr(priors, name) for name in priors.__all__ if name != "Prior"},
}


def read(path: Path) -> dict[str, Description]:
    """The models that a file describes, by name: one for each [models.NAME], or else one called ""."""
    with path.expanduser().open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    try:
        if len(content) > LARGEST_FILE:
            raise ValueError(f"it is longer than {LARGEST_FILE:,} bytes")
        shared = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        if not shared:
            raise ValueError("it is empty")
        if _depth(shared) > DEEPEST:
            raise ValueError("its tables are nested too deeply")
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path} is not a TOML specification in UTF-8: {error}.") from None
    named = shared.pop("models", {"": {}})
    if not isinstance(named, dict) or not named or not all(isinstance(table, dict) for table in named.values()):
        raise ModelError(f"{path}: give each of several models a table of its own, such as [models.first].")
    return {name: merged(shared, table) for name, table in named.items()}


def _depth(value: object) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def merged(shared: Description, changes: Description) -> Description:
    """The ``changes`` prevail. Within emission and dwell they do so key by key, so that families can share a prior."""
    result = {**shared, **changes}
    for part in ("emission", "dwell"):
        base, change = _as_table(shared.get(part)), _as_table(changes.get(part))
        if isinstance(base, dict) and isinstance(change, dict):
            if "family" in change:  # a key that belongs to another family is dropped; a misspelt one is still an error
                foreign = {key for kind in FAMILIES[part].values() for key in arguments_of(kind)}
                foreign -= set(arguments_of(family_class(part, change["family"])))
                base = {key: value for key, value in base.items() if key not in foreign}
            result[part] = base | change
    return result


def _as_table(value: object) -> object:
    return {"family": value} if isinstance(value, str) else value


def arguments_of(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


def spelled(name: str) -> str:
    """A class as the command line writes it: NegativeBinomial is negative-binomial."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower()


def model_class(name: object) -> type:
    for short, kind in MODELS.items():
        if plain(name) in (short, plain(kind.__name__)):
            return kind
    raise ModelError(f"There is no model {name!r}. {_choices(name, MODELS)}")


def usual_dwell(kind: type) -> str:
    """The name of the dwell family that a model has by default."""
    return type(getattr(kind, "dwell", None) or dwell.Geometric()).__name__


def family_class(part: str, name: object) -> type:
    for known, kind in FAMILIES[part].items():
        if plain(name) == plain(known):
            return kind
    if part == "emission" and plain(name) == "custom":
        raise ModelError("A custom emission is code, which a specification may not hold. Fit it from Python.")
    raise ModelError(f"There is no {part} family {name!r}. {_choices(name, map(spelled, FAMILIES[part]))}")


def _choices(given: object, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(str(given).lower(), known, 1)
    return (f"Did you mean {close[0]}? " if close else "") + f"Choose from {', '.join(known)}."


def build(description: Description, usual: str = "hsmm") -> Model:
    """The model, or a ModelError that names the key at fault."""
    arguments = dict(description)
    kind = model_class(arguments.pop("model", usual))
    parts: Description = {}
    for key, value in arguments.items():
        if key in ("main", "sub") and isinstance(value, dict):  # the levels of a conditional model
            parts[key] = build(value, "spline")
        elif key == "dwell" and isinstance(value, dict) and usual_dwell(kind) == "Geometric":
            parts[key] = _part(key, {"family": "Geometric", **value})
        elif key == "switching" and isinstance(value, dict):
            parts[key] = _part(
                key, {name: _by_move(setting, arguments.get("states")) for name, setting in value.items()}
            )
        else:
            parts[key] = _part(key, value) if key in FAMILIES else _value(value, key)
    return _construct(kind, parts, "")


def _by_move(value: object, states: object) -> object:
    """A table whose keys are moves, as in "rest -> active", gets pairs of states for keys."""
    if not isinstance(value, dict) or not any("->" in key for key in value):
        return value
    named = isinstance(states, list) and all(isinstance(state, str) for state in states)
    moves = {}
    for key, item in value.items():
        if len(ends := [end.strip() for end in key.split("->")]) != 2:
            raise ModelError(f'In switching: write a move as "from -> to", not as {key!r}.')
        moves[tuple(int(end) if re.fullmatch(r"-?[0-9]{1,9}", end) and not named else end for end in ends)] = item
    return moves


def _part(part: str, value: object, where: str | None = None) -> object:
    """An emission, dwell or switching: a family, a list of them by state, or a table of them by column or state."""
    where, value = where or part, _as_table(value)
    if part == "switching" and not isinstance(value, dict):
        value = {"concentration": value}
    if isinstance(value, list):
        return [_part(part, item, f"{where}[{number}]") for number, item in enumerate(value)]
    if not isinstance(value, dict):
        raise ModelError(f"{where} must be the name of a family or a table, not {value!r}.")
    if value and "family" not in value and where == part and is_table_of_families(part, value):
        return {key: _part(part, item, f"{where}.{key}") for key, item in value.items()}
    usual = {
        "emission": "Gaussian",
        "dwell": "NegativeBinomial",
        "switching": "Logit" if "formula" in value else "Dirichlet",
    }
    arguments = dict(value)
    kind = family_class(part, arguments.pop("family", usual.get(part)))
    return _construct(kind, {key: _value(item, f"{where}.{key}") for key, item in arguments.items()}, where)


def is_table_of_families(part: str, table: Description) -> bool:
    """Whether every entry is a family, and not the prior of one of a single family's parameters."""
    names = {plain(name) for name in FAMILIES[part]}
    parameters = {key for kind in FAMILIES[part].values() for key in arguments_of(kind)}
    families = [item.get("family") if isinstance(item, dict) else item for item in table.values()]
    return not parameters.issuperset(table) and all(isinstance(name, str) and plain(name) in names for name in families)


def _value(value: object, where: str) -> object:
    """A table is a prior, or else settings by parameter, state or move. Anything else stands for itself."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return [_value(item, f"{where}[{number}]") for number, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if "family" in value:
        return _part("prior", value, where)
    by_name = re.search(r"\.(formula(\.[^.]+)?|coef|shared)$", where)
    if by_name and all(isinstance(item, str | dict | list) for item in value.values()):
        return {key: _value(item, f"{where}.{key}") for key, item in value.items()}
    if where.startswith("dwell") and where.endswith(".prior"):
        return _construct(dwell.Prior, value, where)
    raise ModelError(
        f'{where} is a table, so it must be a prior with a family, as in {{ family = "normal", mean = 0, sd = 1 }}.'
    )


def _construct(kind: type, arguments: Description, where: str) -> Any:
    place, known = f"In {where}: " if where else "", arguments_of(kind)
    for key in arguments:
        if key not in known:
            raise ModelError(f"{place}{kind.__name__} has no {key!r}. {_choices(key, known)}")
    for field in dataclasses.fields(kind):
        if field.init and field.default is field.default_factory is dataclasses.MISSING and field.name not in arguments:
            raise ModelError(f"{place}{kind.__name__} needs {field.name!r}.")
    try:
        return kind(**arguments)
    except ModelError as error:
        raise ModelError(f"{place}{error}") from None
    except (TypeError, ValueError, AttributeError):
        raise ModelError(f"{place}a value in {arguments} is of a type that {kind.__name__} does not take.") from None
