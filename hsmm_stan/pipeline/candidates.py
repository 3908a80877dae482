"""The models to fit: every combination of the options given, laid over a specification."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from hsmm_stan._spec import parts_of
from hsmm_stan.emissions import Binomial
from hsmm_stan.errors import ModelError
from hsmm_stan.pipeline import specification
from hsmm_stan.pipeline.keywords import split_at_commas
from hsmm_stan.pipeline.preparation import Preparation
from hsmm_stan.pipeline.specification import Description, arguments_of, family_class, merged, model_class, spelled
from hsmm_stan.predictors.formula import parse
from hsmm_stan.predictors.regressed import formulas_of, variables_in
from hsmm_stan.results.interface import Model

MOST_CANDIDATES = 100  # More than this is a slip of the keyboard, and would run for days.
_LEFT_OPEN: Sequence[Any] = [None]


@dataclass(frozen=True)
class Choices:
    """Options with any number of values each. An empty one leaves the matter to the specification or the default."""

    models: Sequence[str] = ()
    states: Sequence[int] = ()
    dwells: Sequence[str] = ()
    emissions: Sequence[str] = ()
    zero_inflated: bool | None = None
    spec: Path | None = None

    @classmethod
    def of(
        cls,
        model: Any = None,
        states: Any = None,
        dwell: Any = None,
        emission: Any = None,
        zero_inflated: bool | None = None,
        spec: Any = None,
    ) -> "Choices":
        """Take the keywords that are named as the flags are."""
        models, counts, dwells, emissions = map(split_at_commas, (model, states, dwell, emission))
        if wrong := [count for count in counts if not (count.isascii() and count.isdigit())]:
            raise ModelError(f"states must be whole numbers such as 2 or [2, 3], not {wrong[0]!r}.")
        return cls(models, list(map(int, counts)), dwells, emissions, zero_inflated, spec and Path(spec))

    def build(self, *, states: Sequence[int] = (3,), dwells: Sequence[str] = ()) -> dict[str, Model]:
        """Each model by name. ``states`` and ``dwells`` are tried where nothing else gives them."""
        bases = {"": {}} if self.spec is None else specification.read(self.spec)
        built: dict[str, Model] = {}
        taken: set[str] = set()
        for (title, base), kind in product(bases.items(), self.models or _LEFT_OPEN):
            base = base if kind is None else {**base, "model": kind}
            try:
                taken.update(_open_to_options(model_class(base.get("model", "hsmm"))))
                for words, description in self._variations(base, states, dwells):
                    model = specification.build(description)
                    if model not in built.values():
                        built[", ".join([title, *words] if title else words or [type(model).__name__])] = model
                    if len(built) > MOST_CANDIDATES:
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
                raise ModelError(f"{', '.join(built)} has no choice of {part}. Leave that option out, or use hsmm.")
        return built

    def _variations(
        self, base: Description, states: Sequence[int], dwells: Sequence[str]
    ) -> Iterator[tuple[list[str], Description]]:
        """Each description, with the words that tell it from the others."""
        kind = model_class(base.get("model", "hsmm"))
        takes = _open_to_options(kind)
        count = next(name for name in ("states", "max_states", "main") if name in takes)
        open_dwell = isinstance(base.get("dwell", {}), dict) and set(base.get("dwell", {})) <= {"prior", "threshold"}
        for number, emission, dwell in product(
            self.states or (states if count == "states" and count not in base else _LEFT_OPEN),
            (self.emissions if "emission" in takes else ()) or _LEFT_OPEN,
            ((self.dwells or (dwells if open_dwell else ())) if "dwell" in takes else ()) or _LEFT_OPEN,
        ):
            words = [] if kind.__name__ == "HSMM" else [kind.__name__]
            changes: Description = {}
            if number is not None:
                changes[count] = _with_count(base.get(count), number)
                words.append(f"{'up to ' if count == 'max_states' else ''}{number} state{'' if number == 1 else 's'}")
            if emission is not None:
                changes["emission"] = {"family": emission}
            if emission is not None and len(self.emissions) > 1:
                words.append(f"{spelled(family_class('emission', emission).__name__)} emissions")
            if self.zero_inflated and "emission" in takes:
                changes["emission"] = {**changes.get("emission", {}), "zero_inflated": True}
            if self.zero_inflated and "point_masses" in takes:
                changes["point_masses"] = base.get("point_masses", [0])
            if dwell is not None:
                changes["dwell"] = {"family": dwell}
                words.append(spelled(family_class("dwell", dwell).__name__))
            yield words, merged(base, changes)


def _open_to_options(kind: type) -> list[str]:
    """The arguments that options can vary. Only a specification gives a dwell family to a model that is Markov."""
    markov = specification.usual_dwell(kind) == "Geometric"
    return [name for name in arguments_of(kind) if name != "dwell" or not markov]


def _with_count(given: object, number: int) -> object:
    """States as a specification gave them, but this many. Names are kept if they fit."""
    if isinstance(given, dict):
        return {**given, "states": _with_count(given.get("states"), number)}
    return given if isinstance(given, list) and len(given) == number else number


def with_needs(settings: Preparation, models: Mapping[str, Model]) -> Preparation:
    """The settings, with the columns and covariates that the models name, and sums if they model counts.

    Models that cannot share one series are refused here, before any is fitted.
    """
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
        settings = settings.without_auto("transform", "epoch")
    # An epoch sums the counts but averages the covariates, so it would part successes from their trials and effort.
    of_trials = any(isinstance(part, Binomial) for part in parts_of(models))
    if of_trials or any(parse(formula).offsets for formula in formulas_of(models)):
        settings = settings.without_auto("epoch")
        if settings.epoch != "none":
            raise ModelError("A model with trials or an offset takes no epoch. Sum those with the counts beforehand.")
    keyed = [part for model in models.values() if isinstance(part := getattr(model, "emission", None), Mapping)]
    return replace(
        settings,
        columns=settings.columns or (tuple(keyed[0]) if keyed else ()),
        covariates=tuple(sorted(variables_in(models))),
        summed=any(counts),
    )
