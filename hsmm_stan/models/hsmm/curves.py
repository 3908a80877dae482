"""What a model implies at stated values of its covariates, as functions of its parameters."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hsmm.dynamics import Dynamics
from hsmm_stan.models.hsmm.start import Regressors
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.predictors.clock import is_factor, period_of
from hsmm_stan.predictors.design import FEW_VALUES, covariate_table
from hsmm_stan.predictors.formula import parse, variables_of
from hsmm_stan.predictors.predictor import Predictors
from hsmm_stan.predictors.regressed import formulas_of, variables_in
from hsmm_stan.switching.matrix import entry_rates, recurrent_states

MOST_ROWS = 10_000
POINTS_A_TURN = 96  # So many points on a cycle are joined by lines that look smooth.
MOST_POINTS = 2000  # of a curve that is drawn over many cycles


@dataclass(frozen=True)
class Curve:
    """``of`` gives an array (rows, *labels) from the values of the parameters."""

    rows: pd.DataFrame  # of the covariates that were given
    held: dict[str, Any]  # the others, with their values or a word for what stands in for one
    labels: dict[str, Sequence[Hashable]]
    of: Callable[[Array], Array]
    link: str  # on which it is about normal: "identity", "log" or "logit"
    kept: Array | None = None  # If it gives only some combinations of the labels, this says which.

    def table(self, mean: Array, lower: Array, upper: Array) -> pd.DataFrame:
        cells = pd.DataFrame(list(product(*self.labels.values())), columns=list(self.labels))
        cells = cells if self.kept is None else cells[self.kept]
        rows = self.rows.rename(columns=lambda name: f"{name}_" if name in (*cells, "mean", "lower", "upper") else name)
        result = rows.merge(cells, how="cross").assign(mean=mean.ravel(), lower=lower.ravel(), upper=upper.ravel())
        result.attrs["held"] = self.held
        return result


class _Grid:
    """Every combination of the given values, with the other covariates of some formulas held at typical ones."""

    def __init__(self, structure: Structure, formulas: Sequence[str], given: object, what: str) -> None:
        self._data, names = structure.data, sorted({name for formula in formulas for name in variables_of(formula)})
        if not isinstance(given, Mapping | None):
            raise ModelError(f"Give the covariates as a dict, such as {{'x': [0, 1, 2]}}, not {given!r}.")
        stated = {str(name): _listed(name, values) for name, values in (given or {}).items()}
        if strange := [name for name in stated if name not in names]:
            raise ModelError(f"{strange[0]!r} does not act on {what}. The covariates that do are {names}.")
        if np.prod([float(len(values)) for values in stated.values()]) > MOST_ROWS:
            raise ModelError(f"These covariates have more than {MOST_ROWS:,} combinations. Give fewer values.")
        self.rows = pd.DataFrame(list(product(*stated.values())), columns=list(stated))
        fitted = covariate_table(names, self._data)[self._data.averaged]
        for name in stated:
            if fitted[name].dtype.kind == "f" and self.rows[name].dtype.kind not in "biuf":
                raise DataError(f"{name!r} is a number in the fitted data, so it cannot be {stated[name][0]!r}.")
        self.held = {name: _typical(fitted[name]) for name in names if name not in stated}
        self.table = self.rows.assign(**self.held)
        self._groups = {term.factor for formula in formulas for term in parse(formula).by_group} - set(stated)
        fixed = {name for formula in formulas for name in parse(formula).names}
        self.held |= dict.fromkeys(self._groups - fixed, "typical")

    def regressors(self, predictors: Predictors, table: pd.DataFrame | None = None) -> Array:
        return predictors.at_points(self._data.points(self.table if table is None else table), without=self._groups)


def _listed(name: object, values: Any) -> list[Any]:
    listed = list(values) if pd.api.types.is_list_like(values) else [values]
    if not listed or not all(pd.api.types.is_scalar(value) and pd.notna(value) for value in listed):
        raise DataError(f"{name!r} needs one value or a list of them, with none missing.")
    return listed


def _typical(column: pd.Series) -> Any:
    if column.dtype.kind == "f" and column.nunique() > FEW_VALUES:
        return float(column.mean())
    return column.mode().tolist()[0]


def points_a_step(structure: Structure, name: str) -> int:
    """Count the values of ``span`` in each step of a clock. It is 1 for any other covariate."""
    clock = structure.start.clock
    if clock is None or clock.name != name or _confined(name, formulas_of(structure.model)):
        return 1
    return -(-POINTS_A_TURN // clock.steps)


def _confined(name: str, formulas: Sequence[str]) -> bool:
    """A factor knows only its levels, and a spline may have been told to refuse what lies beyond the data."""
    return is_factor(name, formulas) or any("raise" in formula for formula in formulas)


def span(structure: Structure, name: str) -> Array:
    """Return values of a covariate to draw a curve over: its whole cycle, its range, or the few values that it has."""
    if name not in (names := sorted(variables_in(structure.model))):
        raise ModelError(f"{name!r} is not a covariate of this fit. Those are {names}.")
    column, clock = covariate_table([name], structure.data)[name][structure.data.averaged], structure.start.clock
    formulas, is_clock = formulas_of(structure.model), clock is not None and clock.name == name
    confined = _confined(name, formulas)
    if clock is not None and is_clock and confined:
        return clock.seen[:: 1 + len(clock.seen) // (2 * POINTS_A_TURN)]
    if column.dtype.kind == "f" and not is_factor(name, formulas):
        low, high = column.min(), column.max()
        period = clock.period if clock is not None and is_clock else period_of(name, formulas)
        if period is not None and not confined and (is_clock or period / 2 <= high - low <= period):
            low = 0.0 if name == "hour" and low >= 0 and high < 24 else low
            shifts = points_a_step(structure, name)
            return np.linspace(low, low + period, 1 + (shifts * clock.steps if clock and shifts > 1 else POINTS_A_TURN))
        if column.nunique() > FEW_VALUES:
            turns = 1 if period is None else max((high - low) / period, 1)
            return np.linspace(low, high, min(round(POINTS_A_TURN * turns), MOST_POINTS))
    return np.array(column.drop_duplicates().sort_values().tolist(), dtype=object)


class Moving:
    """Curves of how the states move."""

    def __init__(self, structure: Structure, given: object) -> None:
        if len(structure.states) == 1:
            raise ModelError("A model with one state never leaves it.")
        self._structure, self._clock = structure, structure.start.clock
        self._grid = _Grid(structure, structure.start.formulas, given, "dwell or switching")
        self._by_state: dict[str, Sequence[Hashable]] = {"state": structure.states}

    def _regressors(self, table: pd.DataFrame) -> Regressors:
        dwells, moves = self._structure.dwells, self._structure.moves
        return self._grid.regressors(dwells.predictors, table), self._grid.regressors(moves.predictors, table)

    def _held(self, function: Callable[[Dynamics], Array]) -> Callable[[Array], Array]:
        """Evaluate a function with the covariates staying as they are in each row."""
        regressors = self._regressors(self._grid.table)
        return lambda values: function(Dynamics.at(self._structure, values, regressors))

    def _turning(self, function: Callable[[Dynamics], Array], *, averaged: bool = False) -> Callable[[Array], Array]:
        """Evaluate a function with the clock going round.

        ``function`` gives a row for each step of a turn, which is interpolated.
        """
        clock, table = self._clock, self._grid.table
        assert clock is not None
        anchored = table.assign(**{clock.name: clock.seen[0] if averaged else table[clock.name].iloc[0]})
        turn = anchored.groupby(list(anchored), sort=False).ngroup().to_numpy()
        parts = self._regressors(clock.turns(anchored.drop_duplicates()))
        turns = list(zip(*(np.split(rows, turn.max() + 1) for rows in parts), strict=True))
        place = (table[clock.name] - anchored[clock.name]).to_numpy(float) * clock.steps / clock.period
        before, share = np.floor(place).astype(int), place[:, None] % 1

        def of(values: Array) -> Array:
            cycles = np.array([function(Dynamics.at(self._structure, values, regressors)) for regressors in turns])  # type: ignore[arg-type]
            if averaged:
                return cycles.mean(axis=1)[turn]
            return (1 - share) * cycles[turn, before % clock.steps] + share * cycles[turn, (before + 1) % clock.steps]

        return of

    def occupancy(self) -> Curve:
        grid, recurrent = self._grid, recurrent_states(self._structure.moves.allowed)

        def stationary(dynamics: Dynamics) -> Array:
            weights = entry_rates(dynamics.rates(), recurrent)
            return weights / weights.sum(axis=1, keepdims=True)

        def periodic(dynamics: Dynamics) -> Array:
            return np.add.reduceat(dynamics.periodic(), np.cumsum(dynamics.thresholds) - dynamics.thresholds, axis=1)

        if self._clock is None or len(recurrent) == 1:
            return Curve(grid.rows, grid.held, self._by_state, self._held(stationary), "logit")
        averaged = self._clock.name in grid.held
        held = grid.held | ({self._clock.name: "all"} if averaged else {})
        return Curve(grid.rows, held, self._by_state, self._turning(periodic, averaged=averaged), "logit")

    def transitions(self) -> Curve:
        labels = self._by_state | {"to_state": self._structure.states}
        return Curve(self._grid.rows, self._grid.held, labels, self._held(Dynamics.transitions), "logit")

    def rates(self) -> Curve:
        allowed, labels = self._structure.moves.allowed, self._by_state | {"to_state": self._structure.states}
        of = self._held(lambda dynamics: dynamics.rates()[:, allowed])
        return Curve(self._grid.rows, self._grid.held, labels, of, "log", allowed.ravel())

    def mean_stays(self) -> Curve:
        if self._clock is None or not (self._structure.moves.includes_staying or any(self._structure.dwells.stepwise)):
            of = self._held(lambda dynamics: dynamics.mean_stays().T)
        else:
            of = self._turning(lambda dynamics: dynamics.mean_stays([slice(None)], cyclic=True).T)
        return Curve(self._grid.rows, self._grid.held, self._by_state, of, "log")


def _formulas(structure: Structure) -> dict[str, tuple[Predictors, str, Callable[[int, Array], Any]]]:
    """Return by name each parameter that has a formula: its part, its name there, and what a state's theta makes
    of it.
    """
    parameters: dict[str, tuple[Predictors, str, Callable[[int, Array], Any]]] = {}
    for channel, prefix, column in zip(
        structure.channels.channels, structure.channels.prefixes, structure.data.channels, strict=True
    ):
        for name in channel.regressed if channel.family.formula is not None else ():
            key = f"{name}[{column}]" if structure.channels.stacked else prefix + name
            parameters[key] = channel.predictors, name, lambda state, theta, bound=channel: bound.of_theta(theta)  # type: ignore[misc]
    dwells = structure.dwells
    if any(predictor.name == "dwell_shape" and predictor.variable for predictor in dwells.predictors):
        parameters["dwell_shape"] = (
            dwells.predictors,
            "dwell_shape",
            lambda k, theta: dwells.families[k]._decode_(theta),
        )
    return parameters


def of_parameter(structure: Structure, name: str, given: object) -> Curve:
    if name not in (parameters := _formulas(structure)):
        raise ModelError(
            f"{name!r} is not a parameter with a formula; those of this fit are {list(parameters)}. For "
            "switching, use transitions or occupancy."
        )
    predictors, name_in_part, decode = parameters[name]
    grid = _Grid(structure, list(predictors.designs), given, name)
    regressors, first = (
        grid.regressors(predictors),
        next(predictor for predictor in predictors if predictor.name == name_in_part),
    )

    # The probabilities of categories have a dimension of their own.
    of_family = [c.family._dimensions_() for c in structure.channels.channels if c.predictors is predictors]
    labels = {"state": structure.states, **(of_family[0].get(name_in_part, {}) if of_family else {})}
    shape = len(regressors), *map(len, list(labels.values())[1:])

    def of(values: Array) -> Array:
        each = (decode(k, predictors.theta(values, k, regressors)) for k in range(len(structure.states)))
        return np.stack([np.broadcast_to(params.get(name_in_part, np.nan), shape) for params in each], axis=1)

    link = "log" if first.log_link else "logit" if structure.layout.coordinates[first.slot].is_logit else "identity"
    return Curve(grid.rows, grid.held, labels, of, link)
