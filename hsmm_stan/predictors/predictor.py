"""Every parameter of every part is a predictor: a value at the average of the covariates, a link, and slopes.

stan/functions/predictors.stan computes the same.
"""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate, prior_of
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.regressed import Regressed
from hsmm_stan.priors import Fixed


def _no_slots() -> Array:
    return np.empty(0, int)


@dataclass(frozen=True)
class Predictor:
    """One parameter of one state or move. A slot is a position in the model's vector of values."""

    name: str
    slot: int  # of its value at the average of the covariates
    design: Design
    log_link: bool = False
    variable: str = ""  # under which its coefficients are reported, if they are
    dimension: str = ""  # of that variable's terms
    slopes: Array = field(default_factory=_no_slots)
    scales: Array = field(default_factory=_no_slots)  # the learned sd of each penalised term
    first_column: int = 0  # among its part's regressors
    unit: float = 1.0  # a large effect, on the scale of the link
    outcome: Mapping[str, Any] = field(default_factory=dict)  # its label, where a variable has a dimension of several

    def effect(self, values: Array, regressors: Array) -> Array:
        """Return the slopes' effect on the scale of the link, at some rows of its part's regressors."""
        columns = slice(self.first_column, self.first_column + self.design.width)
        return self.design.effect(regressors[..., columns], values[self.slopes])

    def at(self, values: Array, regressors: Array) -> Array:
        effect = self.effect(values, regressors)
        return values[self.slot] * np.exp(effect) if self.log_link else values[self.slot] + effect

    def coefficients(self, values: Array) -> Array:
        """Return the coefficients as the formula has them, with the intercept first."""
        at_centre = np.log(values[..., self.slot]) if self.log_link else values[..., self.slot]
        return self.design.with_intercept(at_centre, values[..., self.slopes])


class Predictors:
    """Those of one part, as a list for each "owner": a state, or a move. "theta" is the values of an owner's list.

    Coefficients are reported over the terms of all owners together, as ``absent`` where an owner lacks one.
    """

    def __init__(self, layout: Layout, data: Recordings, owners: int, absent: float = np.nan) -> None:
        self.of: list[list[Predictor]] = [[] for _ in range(owners)]
        self.designs: dict[str, Design] = {}
        self.constant = Design.of(None, data)
        self._layout, self._data, self._absent = layout, data, absent
        self._shared: dict[Hashable, tuple[Sequence[Coordinate], Array]] = {}
        self._kept: tuple[Recordings, Array] | None = None
        self._kept_sets: tuple[Array, tuple[Array, Array]] | None = None

    def __iter__(self) -> Iterator[Predictor]:
        return (predictor for predictors in self.of for predictor in predictors)

    def add(self, state: int, family: Regressed, coordinates: Sequence[Coordinate], unit: float = 1.0) -> None:
        """Give slots to more of a state's parameters, and then to their slopes. ``unit`` is that of the data."""
        seen, added = Counter[str](), []
        for coordinate in coordinates:
            seen[name := coordinate.name] += 1
            (slot,) = self._slots([coordinate], (name, seen[name]), family._tie_(name, state))
            log_link = coordinate.support == POSITIVE
            link_unit = 1.0 if log_link or coordinate.is_logit else unit
            added.append(Predictor(name, slot, self.constant, log_link, unit=link_unit))
        outcomes = [{dimension: label} for dimension, labels in family._outcomes_().items() for label in labels] or [{}]
        for name in seen:
            if (formula := family._formula_(name, state)) is None:
                continue
            if formula not in self.designs:
                self.designs[formula] = family._design_(formula, self._data)
            variable, dimension = family._coefficients_(name)
            tie = family._tie_(variable if variable in map(family._full_name, family.shared) else name, state)
            places = [place for place, predictor in enumerate(added) if predictor.name == name][-len(outcomes) :]
            for place, outcome in zip(places, outcomes, strict=True) if len(self.designs[formula]) else ():
                predictor = replace(added[place], variable=variable, dimension=dimension, outcome=outcome)
                added[place] = self.with_slopes(predictor, formula, family._coef_(name), state, len(self.of), tie=tie)
        self.of[state] += added

    def with_slopes(
        self, predictor: Predictor, formula: str, prior: Any, state: int, states: int, *, tie: Hashable = None
    ) -> Predictor:
        """Give a predictor the terms of one of ``designs``. Those with the same ``tie`` share their slopes.

        The ordinary ones take the state's ``prior``, an offset is held at 1, and the others take a scale.
        """
        design, name, outcome = self.designs[formula], predictor.variable, tuple(predictor.outcome.values())
        penalties, shape = design.penalties if self._layout.priors else [], (states, len(design.terms))
        slopes = [
            Coordinate("coef", prior_of("coef", prior, shape, (state, term)), spread=spread)
            for term, spread in enumerate(predictor.unit / design.spread[design.estimated])
            if term < design.ordinary or not penalties
        ]
        if design.offset is not None:
            slopes.insert(design.offset, Coordinate("offset", Fixed(1.0)))
        sds = [Coordinate(f"{name}_sd", penalty.prior(predictor.unit), POSITIVE) for penalty in penalties]
        scales = self._slots(sds, (f"{name}_sd", outcome), tie)
        for penalty, scale in zip(penalties, scales, strict=True):
            slopes += [Coordinate("coef", None, scale=int(scale))] * (penalty.columns.stop - penalty.columns.start)
        first = sum(earlier.width for earlier in list(self.designs.values())[: list(self.designs).index(formula)])
        slots = self._slots(slopes, (name, outcome), tie)
        return replace(predictor, design=design, slopes=slots, scales=scales, first_column=first)

    def _slots(self, coordinates: Sequence[Coordinate], name: Hashable, tie: Hashable) -> Array:
        if tie is None:
            return self._layout.add(coordinates)
        if (name, tie) not in self._shared:
            self._shared[name, tie] = coordinates, self._layout.add(coordinates)
        first, slots = self._shared[name, tie]
        if list(first) != list(coordinates):
            raise ModelError(
                f"{[*first, *coordinates][0].name} is shared by the states, so they need the same prior and formula "
                "for it."
            )
        return slots

    def resolved(self, state: int, family: Regressed) -> Any:
        """Return the family with the default prior on each formula's slopes filled in."""
        by_state = [name for name, formula in family._formulas_().items() if not isinstance(formula, str)]
        predictors = list(self) if by_state else self.of[state]
        names = dict.fromkeys(name for p in predictors for name in (p.name, p.variable) if name)
        if strange := [name for name in family.shared if family._full_name(name) not in names]:
            raise ModelError(f"shared names {strange[0]!r}, but {type(family).__name__} has only {list(names)}.")
        priors: dict[str, Any] = {}
        for name in dict.fromkeys(p.name for p in predictors if p.variable and p.name in family._formulas_()):
            regressed = [next((p for p in own if p.name == name and p.variable), None) for own in self.of]
            defaults = [p and p.design.default_prior(family._slope_sd_ * p.unit) for p in regressed]
            if isinstance(given := family._coef_(name), list | tuple) and len(given) == len(defaults):
                priors[name] = [own or default for own, default in zip(given, defaults, strict=True)]
            else:
                priors[name] = given or (defaults if name in by_state else defaults[state])
        if not priors and family.coef is not None:
            raise ModelError("coef is the prior on the slopes of a formula, but this formula has none.")
        return family._replace(
            coef=priors or None if isinstance(family.formula, dict) else next(iter(priors.values()), None)
        )

    @property
    def formulas_differ(self) -> bool:
        return len({tuple((p.name, id(p.design)) for p in own if p.variable) for own in self.of}) > 1

    @property
    def has_roles(self) -> bool:
        """Whether the owners differ in their formulas, or some but not all share a parameter."""
        uses = Counter(slot for predictor in self for slot in (predictor.slot, *predictor.slopes))
        return self.formulas_differ or any(1 < count < len(self.of) for count in uses.values())

    def slots(self, owner: int) -> Array:
        return np.array([predictor.slot for predictor in self.of[owner]], dtype=int)

    def varies(self, owner: int) -> bool:
        return any(len(predictor.slopes) for predictor in self.of[owner])

    def regressors(self, data: Recordings) -> Array:
        """The centred, compact columns of all the designs, (steps, columns)."""
        kept = self._kept
        if kept is None or kept[0] is not data:
            columns = [design.compact(data) for design in (self.constant, *self.designs.values())]
            self._kept = kept = data, np.hstack(columns)
        return kept[1]

    def at_points(self, data: Recordings, without: Collection[str] = ()) -> Array:
        """Return regressors that are wanted once, with no effects of the groups in the columns ``without``."""
        return np.hstack([design.at_points(data, without) for design in (self.constant, *self.designs.values())])

    def sets(self, data: Recordings) -> tuple[Array, Array]:
        """Return the distinct rows of the regressors, and the number of each step's among them."""
        regressors, kept = self.regressors(data), self._kept_sets
        if kept is None or kept[0] is not regressors:
            self._kept_sets = kept = regressors, distinct_rows(regressors)
        return kept[1]

    def theta(self, values: Array, owner: int, regressors: Array) -> Array:
        """Return an owner's parameters at one row of regressors, or (rows, parameters) at several.

        It has no rows if nothing varies.
        """
        if not self.varies(owner):
            return values[self.slots(owner)]
        return np.stack([predictor.at(values, regressors) for predictor in self.of[owner]], axis=-1)

    def dimensions(self) -> dict[str, dict[str, list[Any]]]:
        """For each variable of coefficients or of their scales, return its dimensions after the owner, with
        the labels.
        """
        result: dict[str, dict[str, list[Any]]] = {}
        for predictor in self:
            for variable, own, _ in _variables(predictor):
                for dimension, labels in own.items():
                    known = result.setdefault(variable, {}).setdefault(dimension, [])
                    known += [label for label in labels if label not in known]
        return result

    def _placed(self) -> Iterator[tuple[int, Predictor, str, tuple[Any, ...], bool]]:
        """Yield each predictor's variables, with its place in them, and whether they hold scales."""
        dimensions = self.dimensions()
        for owner, predictors in enumerate(self.of):
            for predictor in predictors:
                for variable, own, are_scales in _variables(predictor):
                    place = (pd.Index(dimensions[variable][name]).get_indexer(labels) for name, labels in own.items())
                    yield owner, predictor, variable, (..., owner, *place), are_scales

    def decode(self, values: Array) -> Params:
        params = {name: np.full((*values.shape[:-1], *shape), self._absent) for name, shape in self.shapes().items()}
        for _, predictor, variable, place, are_scales in self._placed():
            params[variable][place] = values[..., predictor.scales] if are_scales else predictor.coefficients(values)
        return params

    def encode(
        self,
        thetas: Sequence[Array] | None,
        params: Params,
        values: Array,
        as_coordinates: Callable[[Array], Array] = np.asarray,
    ) -> None:
        """Write each owner's theta and slopes. Under a formula, the coefficients decide the value at the centre."""
        thetas = None if thetas is None else [np.array(theta, dtype=float) for theta in thetas]
        for owner, predictor, variable, place, are_scales in self._placed():
            given = params[variable][place]
            if not np.isfinite(given).all():
                raise ModelError(f"{variable} must be finite, not {params[variable].tolist()}.")
            if are_scales:
                self._layout.put(values, predictor.scales, given)
                continue
            self._layout.put(values, predictor.slopes, predictor.design.slopes(given))
            if thetas is not None:
                at_centre = predictor.design.at_centre(given)
                number = [other is predictor for other in self.of[owner]].index(True)
                thetas[owner][..., number] = np.exp(at_centre) if predictor.log_link else at_centre
        for owner, theta in enumerate(thetas or []):
            self._layout.put(values, self.slots(owner), as_coordinates(theta))

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the variables that ``decode`` gives for one draw."""
        return {variable: (len(self.of), *map(len, own.values())) for variable, own in self.dimensions().items()}


def _variables(predictor: Predictor) -> Iterator[tuple[str, dict[str, list[Any]], bool]]:
    """Yield the variables that it is part of, with its labels in each dimension, and whether they hold scales."""
    outcome = {dimension: [label] for dimension, label in predictor.outcome.items()}
    if predictor.variable:
        yield predictor.variable, outcome | {predictor.dimension: predictor.design.labels}, False
    if len(predictor.scales):
        labels = [penalty.label for penalty in predictor.design.penalties]
        yield f"{predictor.variable}_sd", outcome | {f"{predictor.dimension}_group": labels}, True


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the rows that differ, in order of first appearance, and the number of each row among them."""
    numbers = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        numbers = pd.factorize(numbers * len(table) + pd.factorize(column)[0])[0]
    return table[np.unique(numbers, return_index=True)[1]], numbers
