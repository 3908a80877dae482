"""The models to fit: every combination of the options given, laid over a specification."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from hsmm_stan._spec import Spec
from hsmm_stan.analysis import specification
from hsmm_stan.analysis.preparation import Preparation, Prepared
from hsmm_stan.analysis.specification import (
    Description,
    arguments_of,
    family_class,
    merged,
    model_class,
    spelled,
    usual_dwell,
)
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.model import HSMM
from hsmm_stan.models.spline.model import SplineHMM
from hsmm_stan.predictors.formula import variables_of
from hsmm_stan.predictors.regressed import formulas_in
from hsmm_stan.results.interface import Model

MOST_CANDIDATES = 100
HEAPED = 0.01  # the share of exact zeros from which they get a probability of their own
_LEVELS = {2: ["low", "high"], 3: ["low", "moderate", "high"]}


@dataclass(frozen=True)
class Choices:
    """Options with any number of values each. An empty one leaves the matter to the specification or the default."""

    models: Sequence[str] = ()
    states: Sequence[int] = ()
    dwells: Sequence[str] = ()
    emissions: Sequence[str] = ()
    zero_inflated: bool | None = None
    spec: Path | None = None

    def build(self, *, states: Sequence[int] = (3,), dwells: Sequence[str] = ()) -> dict[str, Model]:
        """Each model by name. ``states`` and ``dwells`` are tried where nothing else gives them."""
        bases = {"": {}} if self.spec is None else specification.read(self.spec)
        found: dict[str, Model] = {}
        taken: set[str] = set()
        for (title, base), kind in product(bases.items(), _or_none(self.models)):
            base = base if kind is None else {**base, "model": kind}
            try:
                taken.update(_open_to_options(model_class(base.get("model", "hsmm"))))
                for words, description in self._variations(base, states, dwells):
                    model = specification.build(description)
                    if model not in found.values():
                        found[", ".join([title, *words] if title else words or [type(model).__name__])] = model
                    if len(found) > MOST_CANDIDATES:
                        raise ModelError(f"The options make more than {MOST_CANDIDATES} models. Give fewer values.")
            except ModelError as error:
                if self.spec is None:
                    raise
                raise ModelError(f"{self.spec}{f', model {title!r}' if title else ''}: {error}") from None
        for part, given, arguments in (
            ("dwell", self.dwells, {"dwell"}),
            ("emission", self.emissions, {"emission"}),
            ("zero inflation", self.zero_inflated, {"emission", "point_masses"}),
        ):
            if given and not arguments & taken:
                raise ModelError(f"{', '.join(found)} has no choice of {part}. Leave that option out, or use hsmm.")
        return found

    def _variations(
        self, base: Description, states: Sequence[int], dwells: Sequence[str]
    ) -> Iterator[tuple[list[str], Description]]:
        """Each description, with the words that tell it from the others."""
        kind = model_class(base.get("model", "hsmm"))
        takes = _open_to_options(kind)
        count = next(name for name in ("states", "max_states", "main") if name in takes)
        open_dwell = isinstance(base.get("dwell", {}), dict) and set(base.get("dwell", {})) <= {"prior", "threshold"}
        for number, emission, dwell in product(
            _or_none(self.states or (states if count == "states" and count not in base else ())),
            _or_none(self.emissions if "emission" in takes else ()),
            _or_none((self.dwells or (dwells if open_dwell else ())) if "dwell" in takes else ()),
        ):
            words = [] if kind.__name__ == "HSMM" else [kind.__name__]
            own: Description = {}
            if number is not None:
                own[count] = _with_count(base.get(count), number)
                words.append(f"{'up to ' if count == 'max_states' else ''}{number} state{'' if number == 1 else 's'}")
            if emission is not None:
                own["emission"] = {"family": emission}
                words += [f"{spelled(family_class('emission', emission).__name__)} emissions"] * (
                    len(self.emissions) > 1
                )
            if self.zero_inflated and "emission" in takes:
                own["emission"] = {**own.get("emission", {}), "zero_inflated": True}
            if self.zero_inflated and "point_masses" in takes:
                own["point_masses"] = base.get("point_masses", [0])
            if dwell is not None:
                own["dwell"] = {"family": dwell}
                words.append(spelled(family_class("dwell", dwell).__name__))
            yield words, merged(base, own)


def _open_to_options(kind: type) -> list[str]:
    """The arguments that options can vary. A spline model has a prior on its dwell, but no choice of family."""
    return [name for name in arguments_of(kind) if name != "dwell" or usual_dwell(kind) != "Geometric"]


def _or_none(values: Sequence[Any]) -> Sequence[Any]:
    return values or [None]


def _with_count(given: object, number: int) -> object:
    """States as a specification gave them, but this many. Names are kept if they fit."""
    if isinstance(given, dict):
        return {**given, "states": _with_count(given.get("states"), number)}
    return given if isinstance(given, list) and len(given) == number else number


def parts_of(value: object) -> Iterator[Spec]:
    """A model and every family and prior within it."""
    if isinstance(value, Spec):
        yield value
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]  # type: ignore[arg-type]
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from parts_of(item)


def with_needs(settings: Preparation, models: Mapping[str, Model]) -> Preparation:
    """The settings, with the columns and covariates that the models name, and sums if they model counts.

    Models that cannot share one series are refused here, before any is fitted.
    """
    parts = list(parts_of(models))
    counts = {model._of_counts_ for model in models.values()}
    if len(counts) > 1:
        raise ModelError(
            "Models of counts give probabilities and the others give densities, so they cannot be compared. "
            "Fit the two kinds in separate runs."
        )
    if any(two_levels := [model._main_ is not model for model in models.values()]):
        if not all(two_levels):
            raise ModelError(
                "A conditional model makes epochs of its own, so it compares only with others of its kind."
            )
        own = {name: "none" for name in ("transform", "epoch") if getattr(settings, name) == "auto"}
        settings = replace(settings, **own)  # type: ignore[arg-type]
    names = {
        name
        for part in parts
        for formula in formulas_in(getattr(part, "formula", None))
        for name in variables_of(formula)
    }
    keyed = [
        model.emission for model in models.values() if isinstance(model, HSMM) and isinstance(model.emission, Mapping)
    ]
    return replace(
        settings,
        columns=settings.columns or (tuple(keyed[0]) if keyed else ()),
        covariates=tuple(sorted(names)),
        summed=any(counts),
    )


def has_heaped_zeros(data: Prepared) -> bool:
    counts = data.y.iloc[:, 0]
    return data.source["activity"] and (counts == 0).sum() >= max(2, HEAPED * counts.count())


def with_zero_inflation(models: Mapping[str, Model]) -> dict[str, Model]:
    """All or none, since evidence compares only fits that agree on whether zero has a probability of its own."""
    inflated = {name: own for name, model in models.items() if (own := model._with_zero_inflation_()) is not None}
    return inflated if len(inflated) == len(models) else dict(models)


def can_inflate(models: Mapping[str, Model]) -> bool:
    return with_zero_inflation(models) != dict(models)


def with_level_names(model: Model) -> Model:
    """Two or three numbered states of activity, which are in order, get the names of levels."""
    if not isinstance(model, HSMM | SplineHMM) or not isinstance(model.states, int) or model.states not in _LEVELS:
        return model
    return replace(model, states=_LEVELS[model.states]) if getattr(model, "ordered", True) else model
