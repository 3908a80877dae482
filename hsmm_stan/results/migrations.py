"""Rewriting the description in a saved fit of an earlier format, so that it means today what it meant then."""

from collections.abc import Callable, Iterator
from typing import Any

from hsmm_stan.predictors.formula import with_full_cubic_bases

Description = dict[str, Any]


def _parts(plain: object) -> Iterator[Description]:
    """Every model, family and prior within, each with its "class" and "fields"."""
    if isinstance(plain, dict) and isinstance(plain.get("fields"), dict):
        yield plain
    for item in plain.values() if isinstance(plain, dict) else plain if isinstance(plain, list) else ():
        yield from _parts(item)


def _from_format_1(description: Description) -> None:
    """In format 1, cr and cc keep every column of their basis."""
    for part in _parts(description):
        if isinstance(formula := part["fields"].get("formula"), str):
            part["fields"]["formula"] = with_full_cubic_bases(formula)


# Each step changes a description in place, from one format to the next.
STEPS: list[Callable[[Description], None]] = [_from_format_1]


def upgraded(description: Description, version: int) -> Description:
    for step in STEPS[version - 1 :]:
        step(description)
    return description
