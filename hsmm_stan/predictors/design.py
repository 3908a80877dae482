"""The regressors that a formula gives for some recordings."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hsmm_stan import cautions
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, HSMMError, ModelError
from hsmm_stan.predictors import limits, smooths
from hsmm_stan.predictors.expression import Kind
from hsmm_stan.predictors.formula import ByGroup, Formula, Offset, Smooth, parse
from hsmm_stan.predictors.functions import functions_for
from hsmm_stan.priors import HalfNormal, Normal, Prior, StudentT

FEW_LEVELS = 50  # A factor may have this many levels however short the data are.
ROUNDING = 1e-13  # A column that varies by less than this share of its size is constant.
UNEXPLAINED = 1e-10  # A column with less of its variance left by the others is collinear with them.
FEW_VALUES = 12  # A number with no more distinct values may be a factor, and a factor with more may be a curve.


def _covariate(name: str, data: Recordings, user: str = "The formula") -> pd.Series:
    if data.covariates is None or name not in data.covariates:
        if name == "step":
            return pd.Series(data.position.astype(float))
        if name == "hour" and all(isinstance(index, pd.DatetimeIndex) for index in data.indexes):
            return pd.Series(np.concatenate([i.hour + i.minute / 60 + i.second / 3600 for i in data.indexes]))
        if name == "hour":
            raise DataError(
                f"{user} needs 'hour', but the data have no clock times. Give them an index of times, or pass a "
                "column 'hour' among the covariates=."
            )
        have = "none were given" if data.covariates is None else f"they are {list(data.covariates)}"
        remedy = " Here it is one of the channels: to model only the others, name them in a dict of emissions."
        raise DataError(
            f"{user} needs {name!r} among the covariates, but {have}. Pass them as covariates=."
            + remedy * (name in data.channels)
        )
    column = data.covariates[name]
    if (needed := column.isna().to_numpy() & data.observed).any() or column.isna().all():
        raise DataError(
            f"The covariate {name!r} is missing at {data.where(int(needed.argmax()))}. Fill it in, for example "
            "with .ffill(). It may be missing only where the observation is too."
        )
    column = column.groupby(data.recording_of).ffill().bfill().ffill().infer_objects()
    return (
        column.astype(float)
        if column.dtype.kind in "biuf"
        else column.astype("category").cat.remove_unused_categories()
    )


def covariate_table(names: Iterable[str], data: Recordings) -> pd.DataFrame:
    """Return covariates as formulas see them: numbers or factors with none missing, and "hour" and "step" unless they
    are columns.
    """
    return pd.DataFrame({name: _covariate(name, data) for name in names}, index=range(len(data)))


def numeric_covariate(name: str, data: Recordings, user: str) -> Array:
    if (column := _covariate(name, data, user)).dtype.kind != "f" or not np.isfinite(column).all():
        raise DataError(f"{user} needs finite numbers in the column {name!r}.")
    return column.to_numpy()


def _groups(name: str, data: Recordings) -> tuple[list[str], Callable[[Recordings], Array]]:
    """Return a label for each level of a column, and what gives the number of the level at each step of some data."""
    levels = pd.Index(_covariate(name, data).unique().tolist()).sort_values()

    def numbers(new: Recordings) -> Array:
        column = _covariate(name, new)
        if (unknown := (found := levels.get_indexer(column.tolist())) < 0).any():
            raise DataError(f"The fit has no effect for the level {column[unknown].iloc[0]!r} of {name!r}.")
        return found

    shown = [f"{level:g}" if isinstance(level, float) and abs(level) < 1e6 else level for level in levels]
    return [f"{name}[{level}]" for level in shown], numbers


@dataclass(frozen=True)
class Penalty:
    """A term whose slopes are normal about 0, with an sd that is learned."""

    label: str
    columns: slice
    size: float  # the typical size of its regressors where they are not 0
    factor: str | None = None  # of a term by group

    def prior(self, effect: float) -> Prior:
        """Return the prior on its sd, if ``effect`` is large.

        A curve may be straight, or need a large sd for its bends.
        """
        return HalfNormal(effect / self.size) if self.factor else StudentT(3, 0.0, effect / self.size)


class Design:
    """Regressors, without the intercept, whose scaling and factor levels are those of the data it was made from.

    There is a column for each of ``terms``. Any offset has one more, after the ordinary ones, whose slope is 1.
    Where a factor takes the place of the intercept, its first level has no column, and the slopes of the others are
    their differences from it. So only the coefficients that are reported differ.

    Terms by group come last. In the "compact" regressors each has two columns, however many its levels: the number of
    the slope that applies at a step, and what multiplies it.
    """

    def __init__(
        self, terms: list[str], evaluate: Callable[[Recordings], Array], data: Recordings, centred: bool
    ) -> None:
        self.terms = terms
        self._evaluate = evaluate
        self._by_group: list[Callable[[Recordings], Array]] = []
        self.levels = 0  # the slopes of all its terms by group
        self._formula: Formula | None = None
        self._kept: tuple[Recordings, Array] | None = None
        self.penalties: list[Penalty] = []
        self.offset: int | None = None  # its column
        self._intercepts = {0: "Intercept"}  # the coefficients that hold the intercept, by their place among all
        values = evaluate(data)[data.averaged]
        self.centre = values.mean(axis=0) if centred else np.zeros(len(terms))
        self.spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        self.covariates: list[str] = []  # the columns that it reads
        self.curved = False  # whether the mean of its columns may be unlike any value of the covariates

    @classmethod
    def of(cls, formula: str | None, data: Recordings) -> "Design":
        """Build the design of a formula. None gives a design with no terms."""
        if formula is None:
            return cls([], lambda new: np.empty((len(new), 0)), data, centred=False)
        parsed = parse(formula)
        names, source = sorted(parsed.names), parsed.terms

        levels = _levels(parsed, _table_for(parsed, data), data)
        columns = parsed.most_columns(levels)
        limits.COLUMNS.check(columns, formula)

        def whole(new: Recordings) -> Array:
            nonlocal source
            limits.CELLS.check(columns * len(new), formula)
            frame = _table_for(parsed, new)
            with _explained(formula):
                matrix = source.get_model_matrix(frame, context=functions_for(new), na_action="ignore")
            source = matrix.model_spec
            values = matrix.to_numpy(dtype=float)
            if not np.isfinite(values).all():
                row, column = np.argwhere(~np.isfinite(values))[0]
                raise DataError(f"The term {matrix.columns[column]!r} is not finite at {new.where(row)}.")
            return values

        values = whole(data)
        blocks = (list(block) for block in source.term_indices.values() if block)
        intercepts = next((block for block in blocks if np.allclose(values[:, block].sum(axis=1), 1)), None)
        if intercepts is None:
            if parsed.by_group or any(smooth.period for smooth in parsed.smooths):
                return cls.of(f"{formula} + 1", data)  # Such a term varies about an intercept, and so needs one.
            raise ModelError(
                f"The formula {limits.excerpt(formula)} must keep its intercept, unless a factor takes its place, as "
                "in '0 + group'. If its numbers stand for groups, write C(group)."
            )
        labels, first = [str(name) for name in source.column_names], intercepts[0]
        design = cls(labels[:first] + labels[first + 1 :], lambda new: np.delete(whole(new), first, 1), data, True)
        design._intercepts = {place: labels[place] for place in intercepts}
        design.covariates = [name for name in names if data.covariates is not None and name in data.covariates]
        design._formula = parsed
        design.curved = parsed.curved or max(levels.values(), default=0) > FEW_VALUES
        if parsed.offsets:
            design._add_offsets(parsed.offsets, data)
        for smooth in parsed.smooths:
            design._add_smooth(smooth, data)
        for term in parsed.by_group:
            design._add_by_group(term, data)
        return design

    def _number(self, term: Offset | Smooth, data: Recordings) -> Callable[[Recordings], Array]:
        """Return what evaluates the one column of a term."""
        inner = Design.of(term.of, data)
        if inner.terms != [str(written).strip("`") for written in parse(term.of).terms][1:]:
            raise DataError(f"{term.label} needs a covariate that is a number.")
        self.covariates += inner.covariates
        return lambda new: inner._evaluate(new)[:, 0]

    def _append(self, label: str, evaluate: Callable[[Recordings], Array]) -> None:
        """Evaluate more columns after the present ones, when all have been counted."""
        earlier, columns = self._evaluate, len(self)

        def together(new: Recordings) -> Array:
            limits.CELLS.check(columns * len(new), label)
            return np.column_stack([earlier(new), evaluate(new)])

        self._evaluate = together

    def _add_offsets(self, terms: tuple[Offset, ...], data: Recordings) -> None:
        parts = [self._number(term, data) for term in terms]

        def total(new: Recordings) -> Array:
            return np.sum([part(new) for part in parts], axis=0)

        self.offset = len(self)
        self.centre, self.spread = np.r_[self.centre, total(data)[data.averaged].mean()], np.r_[self.spread, 1.0]
        self._append(terms[0].label, total)

    def _add_by_group(self, term: ByGroup, data: Recordings) -> None:
        """Its columns are not centred, so that the other coefficients are those of an average level."""
        slope = Design.of(term.slope, data)
        if term.slope is not None and (not len(slope) == len(slope.terms) == 1 or slope.penalties):
            raise ModelError(f"The slope in {term.text} must be of one number, such as x or log(x).")
        (levels, numbers), first = _groups(term.factor, data), len(self)

        def factor(new: Recordings) -> Array:
            return (slope.matrix(new) + slope.centre) if len(slope) else np.ones((len(new), 1))

        size = float(np.sqrt(np.mean(factor(data)[data.averaged] ** 2))) or 1.0
        terms = [":".join([*slope.terms, level]) for level in levels]
        self._add_penalised(f"{''.join(slope.terms) or 1} | {term.factor}", terms, size, term.factor)
        self._by_group.append(lambda new: np.column_stack([first + numbers(new), factor(new)]))
        self.levels += len(levels)
        self.covariates += slope.covariates + [term.factor] * (
            data.covariates is not None and term.factor in data.covariates
        )

    def _add_smooth(self, term: Smooth, data: Recordings) -> None:
        """Under ``by``, the groups have one basis. Each has its own sd, and its curve is centred on its own steps."""
        x = self._number(term, data)
        if len(np.unique(fitted := x(data)[data.averaged])) < 3:
            raise DataError(f"{term.label} needs a covariate that is a number, with at least three distinct values.")
        basis = smooths.cyclic(term.period, term.size) if term.period else smooths.natural(fitted, term.size)
        levels, numbers = _groups(term.by, data) if term.by else ([""], lambda new: np.zeros(len(new), int))
        columns, group = basis(fitted), numbers(data)[data.averaged]
        centres = np.zeros((len(levels), columns.shape[1]))
        for number, level in enumerate(levels):
            label = f"{term.label}:{level}" if term.by else term.label
            self._add_penalised(label, [f"{label}[{column + 1}]" for column in range(columns.shape[1])], 1.0)
            centres[number] = columns[group == number].mean(axis=0) if number in group else 0

        def evaluate(new: Recordings) -> Array:
            by_level, own = np.zeros((len(new), *centres.shape)), numbers(new)
            by_level[np.arange(len(new)), own] = basis(x(new)) - centres[own]
            return by_level.reshape(len(new), -1)

        self._append(term.label, evaluate)

    def _add_penalised(self, label: str, terms: list[str], size: float, factor: str | None = None) -> None:
        first = len(self)
        limits.COLUMNS.check(first + len(terms), label)
        self.terms += terms
        self.centre, self.spread = np.r_[self.centre, np.zeros(len(terms))], np.r_[self.spread, [size] * len(terms)]
        self.penalties.append(Penalty(label, slice(first, len(self)), size, factor))

    def __len__(self) -> int:
        return len(self.centre)

    @property
    def labels(self) -> list[str]:
        """The names of the coefficients."""
        first = min(self._intercepts)
        return [*self.terms[:first], self._intercepts[first], *self.terms[first:]]

    @property
    def holds_intercept(self) -> Array:
        """Whether each coefficient is the intercept, or that of a level which takes its place."""
        return np.isin(np.arange(len(self.terms) + 1), list(self._intercepts))

    @property
    def estimated(self) -> Array:
        """The column of each of ``terms``, which are all but that of an offset."""
        return np.delete(np.arange(len(self)), [] if self.offset is None else self.offset)

    @property
    def ordinary(self) -> int:
        """The number of its first columns, whose slopes are neither penalised nor known."""
        if self.offset is not None:
            return self.offset
        return self.penalties[0].columns.start if self.penalties else len(self)

    @property
    def factors(self) -> int:
        """The number of its terms by group."""
        return len(self._by_group)

    @property
    def width(self) -> int:
        """The number of its compact regressors."""
        return len(self) - self.levels + 2 * self.factors

    def compact(self, data: Recordings) -> Array:
        """The compact regressors (steps, width), less the centre."""
        kept = self._kept
        if kept is None or kept[0] is not data:
            self._kept = kept = data, self.at_points(data)
        return kept[1]

    def at_points(self, data: Recordings, without: Collection[str] = ()) -> Array:
        """Return the regressors without keeping them, and with no effects of the groups in the columns ``without``."""
        parts = [self._evaluate(data) - self.centre[: len(self) - self.levels]]
        factors = [penalty.factor for penalty in self.penalties if penalty.factor is not None]
        for factor, evaluate in zip(factors, self._by_group, strict=True):
            parts.append(evaluate(data) * [1, factor not in without])
        return np.hstack(parts)

    def effect(self, compact: Array, slopes: Array) -> Array:
        """Of slopes (terms,) or (terms, draws), at one row of compact regressors or at several."""
        plain = len(self) - self.levels
        total = compact[..., :plain] @ slopes[:plain]
        for column in range(plain, self.width, 2):
            multiplier = compact[..., column + 1]
            chosen = slopes[compact[..., column].astype(int)]
            total = total + chosen * (multiplier[..., None] if slopes.ndim > 1 else multiplier)
        return total

    def expanded(self, compact: Array) -> sparse.csr_array:
        """Compact regressors with a column for each term."""
        plain = len(self) - self.levels
        columns = np.hstack([np.tile(np.arange(plain), (len(compact), 1)), compact[:, plain::2].astype(int)])
        entries = np.hstack([compact[:, :plain], compact[:, plain + 1 :: 2]])
        starts = np.arange(len(compact) + 1) * columns.shape[1]
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(compact), len(self)))

    def matrix(self, data: Recordings) -> Array:
        """Return the regressors (steps, terms), less the centre."""
        if not self.factors:
            return self.compact(data)
        limits.CELLS.check(len(self) * len(data), self.penalties[-1].label)
        return self.expanded(self.compact(data)).toarray()

    def problems(self, data: Recordings) -> list[cautions.Caution]:
        """Return what a fit to these data should warn of."""
        if self._formula is None:
            return []
        problems, formula = [], limits.excerpt(self._formula.text)
        if self._formula.idle_power:
            wording = (
                "In the formula {formula}, a power crosses terms with one another, so x^2 and x**2 are just x. "
                "For the square, write I(x**2)."
            )
            problems.append(cautions.Kind.IDLE_POWER.caution(wording, formula=formula))
        if redundant := _redundant(self.compact(data)[data.observed, : self.ordinary], self.centre[: self.ordinary]):
            listed = ", ".join(repr(self.terms[column]) for column in redundant[:5]) + ", ..." * (len(redundant) > 5)
            wording = (
                "The formula {formula} has collinear columns: the intercept and earlier columns already determine "
                "{terms}. The data cannot tell their coefficients apart, and AIC and BIC count too many parameters. "
                "Remove a term, or use a smaller basis."
            )
            problems.append(cautions.Kind.COLLINEAR_TERMS.caution(wording, formula=formula, terms=listed))
        return problems

    def default_prior(self, effect: float) -> Normal:
        """One sd of any term moves the predictor by about ``effect``."""
        return Normal(0.0, [(effect / self.spread[self.estimated]).tolist()] if self.terms else 1.0)

    def with_intercept(self, at_centre: Array, slopes: Array) -> Array:
        """Return coefficients as the formula has them, from the predictor at the centre and the slopes."""
        intercept = np.where(self.holds_intercept, (at_centre - slopes @ self.centre)[..., None], 0)
        return np.insert(slopes[..., self.estimated], min(self._intercepts), 0, axis=-1) + intercept

    def slopes(self, coefficients: Array) -> Array:
        """Return the slope of each column, from coefficients as the formula has them."""
        first, slopes = min(self._intercepts), np.ones((*coefficients.shape[:-1], len(self)))
        differences = coefficients - np.where(self.holds_intercept, coefficients[..., [first]], 0)
        slopes[..., self.estimated] = np.delete(differences, first, axis=-1)
        return slopes

    def at_centre(self, coefficients: Array) -> Array:
        return coefficients[..., min(self._intercepts)] + self.slopes(coefficients) @ self.centre


def _table_for(formula: Formula, data: Recordings) -> pd.DataFrame:
    table = covariate_table(sorted(formula.names), data)
    for name in (name for name in sorted(formula.smoothed_by) if table[name].dtype.kind == "f"):
        if (table[name] % 1).any() or table[name].nunique() > FEW_VALUES:
            raise DataError(
                f"by={name} gives a curve to each group, but {name!r} looks like a measurement. Groups are text, or up "
                f"to {FEW_VALUES} whole numbers."
            )
        table[name] = table[name].astype("category")
    return table


def _redundant(centred: Array, centre: Array) -> list[int]:
    """Return the columns of which the intercept and those before leave next to nothing unexplained, in
    whatever units.
    """
    if not centred.size:
        return []
    values = centred - centred.mean(axis=0)
    norms = np.linalg.norm(values, axis=0)
    constant = np.ptp(values, axis=0) <= ROUNDING * np.abs(centred + centre).max(axis=0)
    values /= np.where(constant, np.inf, norms)
    left, redundant = values.T @ values, []
    for column in range(len(left)):
        if (share := left[column, column]) < UNEXPLAINED:
            redundant.append(column)
        else:
            rest = left[column:, column:]
            rest -= np.outer(rest[0], rest[0]) / share
    return redundant


def _levels(formula: Formula, frame: pd.DataFrame, data: Recordings) -> dict[str, int]:
    """Return the number of levels of each factor that has them, counted before any is expanded into columns."""
    from formulaic.materializers import PandasMaterializer
    from formulaic.utils.stateful_transforms import stateful_eval

    def count(values: Any) -> int:
        kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
        column = pd.Series(getattr(values, "__wrapped__", values))
        if getattr(kind, "name", "") != "CATEGORICAL" and column.dtype.kind != "O":
            return 0
        return max(column.nunique(), 2)  # Even one level doubles the work that formulaic does for an interaction.

    alone = {factor.expr for term in formula.terms for factor in term.factors if factor.eval_method.name == "LOOKUP"}
    levels = {name: count(frame[name]) for name in sorted(alone)}
    with _explained(formula.text):
        context = PandasMaterializer(frame, context=functions_for(data)).layered_context
        for text, expression in formula.expressions.items():
            if expression.value.kind is Kind.COLUMN:
                levels[text] = count(stateful_eval(text, context, None, None, None))
    for text, number in levels.items():
        if number > max(FEW_LEVELS, len(frame) / 2):
            raise DataError(
                f"In the formula, {limits.excerpt(text)} is a factor with {number:,} levels in {len(frame):,} steps, "
                "and the limit is a level for every two steps. If it is a measurement, pass it as numbers and "
                "without C(); otherwise merge some levels."
            )
    return levels


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except HSMMError:
        raise
    except Exception as error:  # Formulaic wraps whatever the expression raised.
        if isinstance(error.__cause__, HSMMError):
            raise error.__cause__ from None
        raise DataError(
            f"The formula {limits.excerpt(formula)} cannot be applied to these covariates: {error}"
        ) from None
