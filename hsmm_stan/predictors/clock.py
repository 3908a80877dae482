"""The covariate, if any, that goes round and round in some formulas, as the time of day does."""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.predictors.design import covariate_table
from hsmm_stan.predictors.expression import Expression, Kind, syntax_of
from hsmm_stan.predictors.formula import parse, variables_of
from hsmm_stan.predictors.functions import ARGUMENTS

MOST_STEPS = 6000  # of a cycle: a day of 15 s steps
WOBBLE, STEADY_SHARE = 0.45, 0.9  # A clock advances within this share of its usual step, on this share of the steps.


def _number(node: ast.expr | None) -> float:
    value = None if node is None else Expression(ast.unparse(node)).value
    return float(value.constant) if value and value.kind is Kind.NUMBER else np.nan


def _periods(formula: str) -> Iterator[tuple[str, float]]:
    """Yield each covariate that is the whole argument of a periodic term, with that term's period."""
    parsed = parse(formula)
    yield from ((smooth.of.strip("`"), smooth.period) for smooth in parsed.smooths if smooth.period)
    for text in parsed.expressions:
        quoted: dict[str, str] = {}
        for call in ast.walk(syntax_of(text, quoted)):
            if isinstance(call, ast.Call) and (name := ast.unparse(call.func)) in ("harmonic", "cc"):
                given = dict(zip(ARGUMENTS[name], call.args, strict=False)) | {k.arg: k.value for k in call.keywords}
                low, high, period = (_number(given.get(key)) for key in ("lower_bound", "upper_bound", "period"))
                if isinstance(x := given.get("x"), ast.Name):
                    yield quoted.get(x.id, x.id), abs(period if name == "harmonic" else high - low)


def period_of(name: str, formulas: Iterable[str]) -> float | None:
    """Return the longest period of the periodic terms in a covariate, or None if there are none."""
    periods = [period for formula in formulas for covariate, period in _periods(formula) if covariate == name]
    return max((period for period in periods if period > 0), default=None)


def is_factor(name: str, formulas: Iterable[str]) -> bool:
    """Say whether any formula makes a factor of a covariate, and so knows nothing between its values."""
    calls = (text for formula in formulas for text in parse(formula).expressions if re.match(r"C\s*\(", text))
    grouped = any(term.factor == name for formula in formulas for term in parse(formula).by_group)
    grouped |= any(name in parse(formula).smoothed_by for formula in formulas)
    return grouped or any(name in variables_of(text) for text in calls)


@dataclass(frozen=True, eq=False)
class Clock:
    name: str
    period: float
    steps: int  # in one turn
    seen: Array  # its distinct values in the data, in order

    @classmethod
    def find(cls, formulas: Iterable[str], data: Recordings) -> "Clock | None":
        """It is "hour", or the argument of a periodic term, and it moves on equally at nearly every step. Of several,
        it is the one that goes round fastest."""
        periods: dict[str, float] = {}
        for formula in formulas:
            names = variables_of(formula)
            for name, period in [*_periods(formula), ("hour", 24.0)]:
                if name in names and period > periods.get(name, 0) and not _outruns(name, period, formula, data):
                    periods[name] = period
        clocks = (cls._of(name, period, data) for name, period in periods.items())
        return min(filter(None, clocks), key=lambda clock: clock.steps, default=None)

    @classmethod
    def _of(cls, name: str, period: float, data: Recordings) -> "Clock | None":
        column = covariate_table([name], data)[name]
        if column.dtype.kind != "f":
            return None
        values = column.to_numpy()
        advances = (np.diff(values) % period)[data.averaged[1:] & data.averaged[:-1] & (data.position[1:] > 0)]
        advance = float(np.median(advances)) if len(advances) else 0.0
        if not period / MOST_STEPS <= advance <= period / 1.99:  # A turn needs two steps, give or take rounding.
            return None
        if np.mean(np.abs(advances / advance - 1) < WOBBLE) < STEADY_SHARE:
            return None
        return cls(name, period, round(period / advance), np.unique(values))

    def turns(self, firsts: pd.DataFrame) -> pd.DataFrame:
        """Return one turn from each row of covariates, in which only the clock moves."""
        values = (firsts[self.name].to_numpy(float)[:, None] + np.arange(self.steps) * self.period / self.steps).ravel()
        low = 0.0 if self.name == "hour" and self.seen[-1] < 24 else self.seen[0]
        if self.seen[-1] - low < self.period:  # The data wrap round, so a term that is not periodic must see that too.
            values = low + (values - low + 1e-9) % self.period - 1e-9
        nearest = self.seen[np.minimum(np.searchsorted(self.seen, values - 1e-7), len(self.seen) - 1)]
        values = np.where(np.abs(nearest - values) < 1e-7, nearest, values)  # A factor knows only its exact levels.
        rows = np.repeat(np.arange(len(firsts)), self.steps)
        return firsts.iloc[rows].assign(**{self.name: values}).reset_index(drop=True)


def _outruns(name: str, period: float, formula: str, data: Recordings) -> bool:
    """Say whether a column called "hour" counts on past a day, with no periodic term to say that it repeats."""
    if name != "hour" or (name, period) in _periods(formula):
        return False
    column = covariate_table([name], data)[name]
    return column.dtype.kind != "f" or np.ptp(column.to_numpy()) >= 24
