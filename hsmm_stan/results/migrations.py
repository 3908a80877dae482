"""Rewriting the description in a saved fit of an earlier format, so that it means today what it meant then."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.predictors.formula import parse, with_full_cubic_bases

Description = dict[str, Any]


def _having(key: str, plain: object) -> Iterator[Description]:
    """Yield every dict within that has a key. Models, families and priors have "fields", and recordings "indexes"."""
    if isinstance(plain, dict) and key in plain:
        yield plain
    for item in plain.values() if isinstance(plain, dict) else plain if isinstance(plain, list) else ():
        yield from _having(key, item)


def _from_format_1(description: Description) -> None:
    """In format 1, cr and cc keep every column of their basis, a prior on slopes without a formula is ignored, the
    average of a covariate takes in the steps at which nothing was observed, and no stationary start is periodic."""
    for recordings in _having("indexes", description):
        recordings.update(format_1=True, subject=None, levels={}, place=None)
    for part in _having("fields", description):
        if isinstance(formula := part["fields"].get("formula"), str):
            part["fields"]["formula"] = with_full_cubic_bases(formula)
        elif "coef" in part["fields"] and part["class"] != "emissions.Harmonic":
            part["fields"]["coef"] = None


def _with_typed_warnings(description: Description) -> None:
    """Formats 1 and 2 may hold a warning as text alone. Of its kinds, only disagreement bears on results."""
    for details in _having("warnings", description.get("details")):
        for number, text in enumerate(details["warnings"]):
            if isinstance(text, str):
                kind = Kind.CHAINS_DISAGREE if "The chains disagree" in text else Kind.UNKNOWN
                details["warnings"][number] = asdict(Caution(kind, text))


def _with_priors_of_studies(description: Description) -> None:
    """A study that does not say otherwise has independent deviations, and a slope on every parameter."""
    for part in _having("fields", description):
        if part["class"] == "models.Hierarchical":
            part["fields"] = {"correlated": False, "sparse": False} | part["fields"]


def _with_intercepts(description: Description) -> None:
    """Before 0.3.0, a term by group or a periodic smooth brought back an intercept that "0 +" had taken out."""

    def kept(formula: object) -> object:
        return f"{formula} + 1" if isinstance(formula, str) and not parse(formula).has_intercept else formula

    for part in _having("fields", description):
        if isinstance(formula := part["fields"].get("formula"), dict):
            formula["items"] = [[name, kept(each)] for name, each in formula["items"]]
        elif formula is not None:
            part["fields"]["formula"] = kept(formula)


# Each step changes a description in place, from one format to the next.
STEPS: list[Callable[[Description], None]] = [_from_format_1]


def upgraded(description: Description, version: int, release: str = "") -> Description:
    for step in STEPS[version - 1 :]:
        step(description)
    if release.startswith(("0.1.", "0.2.")):
        _with_intercepts(description)
    _with_typed_warnings(description)
    _with_priors_of_studies(description)
    return description
