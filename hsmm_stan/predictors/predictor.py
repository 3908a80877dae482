"""Every parameter of every part is a predictor: a value at the average of the covariates, a link, and slopes.

stan/functions/predictors.stan computes the same.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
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
        shared, seen, constants = {family._full_name(name) for name in family.shared}, Counter[str](), []
        for coordinate in coordinates:
            seen[name := coordinate.name] += 1
            (slot,) = self._slots([coordinate], (name, seen[name]) if name in shared else None)
            log_link = coordinate.support == POSITIVE
            link_unit = 1.0 if log_link or coordinate.is_logit else unit
            constants.append(Predictor(name, slot, self.constant, log_link, unit=link_unit))
        for predictor in constants:
            if (formula := family._formulas_().get(predictor.name)) is not None:
                if formula not in self.designs:
                    self.designs[formula] = family._design_(formula, self._data)
                variable, dimension = family._coefficients_(predictor.name)
                if len(self.designs[formula]):
                    predictor = replace(predictor, variable=variable, dimension=dimension)
                    together = not shared.isdisjoint((predictor.name, variable))
                    pick = family._coef_(predictor.name), state, len(self.of)
                    predictor = self.with_slopes(predictor, formula, *pick, together=together)
            self.of[state].append(predictor)

    def with_slopes(
        self, predictor: Predictor, formula: str, prior: Any, state: int, states: int, *, together: bool = False
    ) -> Predictor:
        """Give a predictor the terms of one of ``designs``.

        The fixed ones take the state's ``prior``, and the others a scale.
        """
        design, name = self.designs[formula], predictor.variable
        penalties = design.penalties if self._layout.priors else []
        fixed = penalties[0].columns.start if penalties else len(design)
        slopes = [
            Coordinate("coef", prior_of("coef", prior, (states, len(design)), (state, term)), spread=spread)
            for term, spread in enumerate(predictor.unit / design.spread[:fixed])
        ]
        sds = [Coordinate(f"{name}_sd", penalty.prior(predictor.unit), POSITIVE) for penalty in penalties]
        scales = self._slots(sds, f"{name}_sd" if together else None)
        for penalty, scale in zip(penalties, scales, strict=True):
            slopes += [Coordinate("coef", None, scale=int(scale))] * (penalty.columns.stop - penalty.columns.start)
        first = sum(earlier.width for earlier in list(self.designs.values())[: list(self.designs).index(formula)])
        slots = self._slots(slopes, name if together else None)
        return replace(predictor, design=design, slopes=slots, scales=scales, first_column=first)

    def _slots(self, coordinates: Sequence[Coordinate], shared_as: Hashable) -> Array:
        if shared_as is None:
            return self._layout.add(coordinates)
        if shared_as not in self._shared:
            self._shared[shared_as] = coordinates, self._layout.add(coordinates)
        first, slots = self._shared[shared_as]
        if list(first) != list(coordinates):
            raise ModelError(
                f"{first[0].name} is shared by the states, so they need the same prior and formula for it."
            )
        return slots

    def resolved(self, state: int, family: Regressed) -> Any:
        """Return the family with the default prior on each formula's slopes filled in."""
        predictors = self.of[state]
        names = dict.fromkeys(name for p in predictors for name in (p.name, p.variable) if name)
        if strange := [name for name in family.shared if family._full_name(name) not in names]:
            raise ModelError(f"shared names {strange[0]!r}, but {type(family).__name__} has only {list(names)}.")
        priors = {
            p.name: family._coef_(p.name) or p.design.default_prior(family._slope_sd_ * p.unit)
            for p in predictors
            if p.variable
        }
        if not priors and family.coef is not None:
            raise ModelError("coef is the prior on the slopes of a formula, but this formula has none.")
        return family._replace(
            coef=priors or None if isinstance(family.formula, dict) else next(iter(priors.values()), None)
        )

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

    def dimensions(self) -> dict[str, dict[str, list[str]]]:
        """For each variable of coefficients or of their scales, return its dimension after the owner, with
        the labels.
        """
        result: dict[str, dict[str, list[str]]] = {}
        for predictor in self:
            for variable, dimension, labels, _ in _variables(predictor):
                known = result.setdefault(variable, {dimension: []})[dimension]
                known += [label for label in labels if label not in known]
        return result

    def _placed(self) -> Iterator[tuple[int, Predictor, str, tuple[Any, ...], int, bool]]:
        """Yield each predictor's variables, with its place in them, their length, and whether they hold scales."""
        labels = {variable: next(iter(dimension.values())) for variable, dimension in self.dimensions().items()}
        for owner, predictors in enumerate(self.of):
            for predictor in predictors:
                for variable, _, terms, are_scales in _variables(predictor):
                    place = (..., owner, pd.Index(labels[variable]).get_indexer(terms))
                    yield owner, predictor, variable, place, len(labels[variable]), are_scales

    def decode(self, values: Array) -> Params:
        params: Params = {}
        for _, predictor, variable, place, size, are_scales in self._placed():
            whole = params.setdefault(variable, np.full((*values.shape[:-1], len(self.of), size), self._absent))
            whole[place] = values[..., predictor.scales] if are_scales else predictor.coefficients(values)
        return params

    def encode(self, thetas: Sequence[Array] | None, params: Params, values: Array) -> None:
        """Write each owner's theta and slopes. Under a formula, the coefficients decide the value at the centre."""
        thetas = None if thetas is None else [np.array(theta, dtype=float) for theta in thetas]
        for owner, predictor, variable, place, _, are_scales in self._placed():
            given = params[variable][place]
            if not np.isfinite(given).all():
                raise ModelError(f"{variable} must be finite, not {params[variable].tolist()}.")
            if are_scales:
                self._layout.put(values, predictor.scales, given)
                continue
            self._layout.put(values, predictor.slopes, given[..., 1:])
            if thetas is not None:
                at_centre = predictor.design.at_centre(given)
                number = [other is predictor for other in self.of[owner]].index(True)
                thetas[owner][..., number] = np.exp(at_centre) if predictor.log_link else at_centre
        for owner, theta in enumerate(thetas or []):
            self._layout.put(values, self.slots(owner), theta)

    def shapes(self) -> dict[str, tuple[int, int]]:
        """Return the shapes of the variables that ``decode`` gives for one draw."""
        return {variable: (len(self.of), size) for _, _, variable, _, size, _ in self._placed()}


def _variables(predictor: Predictor) -> Iterator[tuple[str, str, list[str], bool]]:
    if predictor.variable:
        yield predictor.variable, predictor.dimension, predictor.design.labels, False
    if len(predictor.scales):
        labels = [penalty.label for penalty in predictor.design.penalties]
        yield f"{predictor.variable}_sd", f"{predictor.dimension}_group", labels, True


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the rows that differ, in order of first appearance, and the number of each row among them."""
    numbers = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        numbers = pd.factorize(numbers * len(table) + pd.factorize(column)[0])[0]
    return table[np.unique(numbers, return_index=True)[1]], numbers
