"""Design matrices from formulas over covariates. Internal; docs/covariates.md describes the language."""

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings, in_steps
from hsmm_stan.errors import DataError, HSMMError, ModelError
from hsmm_stan.parameters.coordinate import Coordinate, prior_of
from hsmm_stan.priors import Normal

_ARITHMETIC = {
    name: getattr(np, name)
    for name in ["abs", "cos", "exp", "log", "log10", "log1p", "maximum", "minimum", "pi", "sin", "sqrt"]
}
_FORMULAIC = {"C", "I", "Q", "bs", "cc", "center", "cr", "poly", "scale"}
_OWN = {"cumulative", "harmonic", "lag", "trailing_mean"}
_SYNTAX = (ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple)
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop)


def variables_of(formula: Any) -> set[str]:
    """The covariates that a formula names. Only arithmetic and listed functions pass, so a saved formula is safe."""
    from formulaic import Formula

    try:
        terms = list(Formula(formula.strip().removeprefix("~")))
        factors = [factor for term in terms for factor in term.factors]
    except Exception as error:  # the parser has errors of its own and Python's
        raise ModelError(
            f"Cannot read the formula {formula!r}: write only its right-hand side, as in 'a + b'."
        ) from error
    if "1" not in map(str, terms):
        raise ModelError(f"The formula {formula!r} must keep its intercept.")
    names = set()
    for factor in factors:
        if factor.eval_method.name == "LOOKUP":
            names.add(factor.expr)
        elif factor.eval_method.name == "PYTHON":
            names |= _names_in(factor.expr)
    return names


def _names_in(expression: str) -> set[str]:
    quoted = set(re.findall(r"`([^`]*)`", expression)) | set(re.findall(r"""Q\(['"](.*?)['"]\)""", expression))
    functions = _FORMULAIC | _OWN | _ARITHMETIC.keys()
    plain = re.sub(rf"\bnp\.({'|'.join(_ARITHMETIC)})\b", r"\1", re.sub(r"`[^`'\"]*`", "pi", expression))
    try:
        nodes = list(ast.walk(ast.parse(plain.strip(), mode="eval")))
    except SyntaxError:
        nodes = [ast.Pass()]
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    if not all(isinstance(node, _SYNTAX + _OPERATIONS) for node in nodes) or any(
        getattr(function, "id", None) not in functions for function in called
    ):
        raise ModelError(
            f"A formula cannot hold {expression!r}. It may use arithmetic and {', '.join(sorted(functions))}; "
            "compute anything else as a column of the covariates."
        )
    return quoted | {node.id for node in nodes if isinstance(node, ast.Name) and node not in called} - {"pi"}


def _harmonic(x: Any, period: float, order: int = 1) -> dict[str, Array]:
    angle = 2 * np.pi * np.asarray(x, dtype=float) / period
    waves = (("cos", np.cos), ("sin", np.sin))
    return {f"{name}{n}": wave(n * angle) for n in range(1, whole_number("order", order) + 1) for name, wave in waves}


def _functions(data: Recordings) -> dict[str, Any]:
    """Those of time look only backwards, and never past the start of a recording."""
    rows = np.arange(len(data))

    def steps(name: str, value: Any) -> int:
        return whole_number(name, round(in_steps(name, value, data.step)))

    def cumulative(x: Any) -> Array:
        return pd.Series(np.asarray(x, dtype=float)).groupby(data.recording_of).cumsum().to_numpy()

    def trailing_mean(x: Any, window: Any) -> Array:
        size, total = np.minimum(steps("window", window), data.position + 1), cumulative(x)
        return (total - np.where(size <= data.position, total[rows - size], 0)) / size

    def lag(x: Any, by: Any = 1) -> Array:
        return np.asarray(x, dtype=float)[rows - np.minimum(steps("lag", by), data.position)]

    own = {"cumulative": cumulative, "trailing_mean": trailing_mean, "lag": lag, "harmonic": _harmonic}
    return _ARITHMETIC | own


def _covariate(name: str, data: Recordings) -> pd.Series:
    if data.covariates is None or name not in data.covariates:
        if name == "step":
            return pd.Series(data.position.astype(float))
        if name == "hour" and all(isinstance(index, pd.DatetimeIndex) for index in data.indexes):
            return pd.Series(np.concatenate([i.hour + i.minute / 60 + i.second / 3600 for i in data.indexes]))
        have = "none were given" if data.covariates is None else f"they are {list(data.covariates)}"
        raise DataError(f"The formula needs {name!r} among the covariates, but {have}. Pass them as covariates=.")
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


class Design:
    """Regressors, without the intercept, whose scaling and factor levels are those of the data it was made from."""

    def __init__(
        self, terms: list[str], evaluate: Callable[[Recordings], Array], data: Recordings, centred: bool
    ) -> None:
        self.terms = terms
        self._evaluate = evaluate
        self._kept: tuple[Recordings, Array] | None = None
        values = evaluate(data)
        self.centre = values.mean(axis=0) if centred else np.zeros(len(terms))
        self.spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        self.covariates: list[str] = []  # the columns that it reads

    @classmethod
    def of(cls, formula: str | None, data: Recordings) -> "Design":
        """None gives a design with no terms."""
        if formula is None:
            return cls([], lambda new: np.empty((len(new), 0)), data, centred=False)
        from formulaic import Formula

        names = sorted(variables_of(formula))
        source: Any = Formula(formula.strip().removeprefix("~"))

        def evaluate(new: Recordings) -> Array:
            nonlocal source
            frame = pd.DataFrame({name: _covariate(name, new) for name in names}, index=range(len(new)))
            matrix = _model_matrix(source, frame, new, formula)
            source = matrix.model_spec
            values = matrix.to_numpy(dtype=float)[:, 1:]
            if not np.isfinite(values).all():
                row, column = np.argwhere(~np.isfinite(values))[0]
                raise DataError(f"The term {matrix.columns[column + 1]!r} is not finite at {new.where(row)}.")
            return values

        evaluate(data)
        design = cls([str(name) for name in source.column_names[1:]], evaluate, data, centred=True)
        design.covariates = [name for name in names if data.covariates is not None and name in data.covariates]
        return design

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def labels(self) -> list[str]:
        return ["Intercept", *self.terms]

    def matrix(self, data: Recordings) -> Array:
        """(steps, terms), less the centre."""
        kept = self._kept
        if kept is None or kept[0] is not data:
            self._kept = kept = data, self._evaluate(data) - self.centre
        return kept[1]

    def default_prior(self, effect: float) -> Normal:
        """One sd of any term moves the predictor by about ``effect``."""
        return Normal(0.0, [(effect / self.spread).tolist()] if len(self) else 1.0)

    def coordinates(self, name: str, prior: Any, state: int, states: int, effect: float = 1.0) -> list[Coordinate]:
        return [
            Coordinate(name, prior_of(name, prior, (states, len(self)), (state, term)), spread=effect / spread)
            for term, spread in enumerate(self.spread)
        ]

    def with_intercept(self, at_centre: Array, slopes: Array) -> Array:
        """Coefficients as the formula has them, from the predictor at the centre and the slopes."""
        return np.concatenate([(at_centre - slopes @ self.centre)[..., None], slopes], axis=-1)

    def at_centre(self, coefficients: Array) -> Array:
        return coefficients @ np.r_[1.0, self.centre]


def _model_matrix(source: Any, frame: pd.DataFrame, data: Recordings, formula: str) -> Any:
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            return source.get_model_matrix(frame, context=_functions(data), na_action="ignore")
    except Exception as error:  # formulaic wraps whatever the expression raised
        if isinstance(error.__cause__, HSMMError):
            raise error.__cause__ from None
        raise DataError(f"The formula {formula!r} cannot be applied to these covariates: {error}") from None
