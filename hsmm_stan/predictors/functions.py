"""The functions that a formula may call, where they are not formulaic's own."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import whole_number
from hsmm_stan._types import Array, Length
from hsmm_stan.data import Recordings, in_steps

ARITHMETIC = {
    name: getattr(np, name)
    for name in ["abs", "cos", "exp", "log", "log10", "log1p", "maximum", "minimum", "sin", "sqrt"]
}
_CUBIC = ("x", "df", "knots", "lower_bound", "upper_bound", "constraints", "cyclic", "extrapolation")
# The arguments of every other function, in order.
ARGUMENTS = {
    "C": ("data", "contrasts", "levels", "spans_intercept"),
    "I": ("data",),
    "Q": ("variable",),
    "bs": ("x", "df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound", "extrapolation"),
    "cc": _CUBIC,
    "center": ("data",),
    "cr": _CUBIC,
    "cumulative": ("x",),
    "harmonic": ("x", "period", "order"),
    "lag": ("x", "by"),
    "poly": ("x", "degree", "raw"),
    "scale": ("data", "center", "scale", "ddof"),
    "trailing_mean": ("x", "window"),
}
CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"} | {
    f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")
}


def _harmonic(x: Array, period: float, order: int = 1) -> dict[str, Array]:
    angle = 2 * np.pi * np.asarray(x, dtype=float) / period
    waves = (("cos", np.cos), ("sin", np.sin))
    return {f"{name}{n}": wave(n * angle) for n in range(1, whole_number("order", order) + 1) for name, wave in waves}


def _identified(columns: Any, options: dict[str, Any]) -> Any:
    """A full cubic basis sums to one, as a factor's indicators do. Once told so, formulaic leaves out the first
    column in just those terms where the intercept or a lower term already spans it."""
    from formulaic import FactorValues

    if "constraints" in options or options.get("extrapolation") == "zero":
        return columns
    return FactorValues(columns, spans_intercept=True, drop_field=1)


@cache
def _remembering() -> dict[str, Callable[..., Any]]:
    """Return formulaic's functions that remember the fitted data, with this package's defaults."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    def adapted(name: str, defaults: dict[str, Any]) -> Callable[..., Any]:
        def transform(x: Any, *ordered: Any, _state: Any = None, **named: Any) -> Any:
            options = defaults | dict(zip(ARGUMENTS[name][1:], ordered, strict=False)) | named
            # Text must not pass through as an array of strings, which a multiplication would repeat.
            columns = TRANSFORMS[name](np.asarray(x, dtype=float), **options, _state=_state)
            return _identified(columns, options) if name in ("cc", "cr") else columns

        return stateful_transform(transform)

    changes: dict[str, dict[str, Any]] = {"bs": {"extrapolation": "clip"}, "cc": {}, "cr": {}, "scale": {}}
    return {name: adapted(name, defaults) for name, defaults in changes.items()}


def functions_for(data: Recordings) -> dict[str, Any]:
    """Return the functions that a formula may call.

    Those of time look only backwards, and never past the start of a recording.
    """
    rows = np.arange(len(data))

    def steps(name: str, value: Length) -> int:
        return whole_number(name, round(in_steps(name, value, data.step)))

    def cumulative(x: Array) -> Array:
        return pd.Series(np.asarray(x, dtype=float)).groupby(data.recording_of).cumsum().to_numpy()

    def trailing_mean(x: Array, window: Length) -> Array:
        size, total = np.minimum(steps("window", window), data.position + 1), cumulative(x)
        return (total - np.where(size <= data.position, total[rows - size], 0)) / size

    def lag(x: Array, by: Length = 1) -> Array:
        return np.asarray(x, dtype=float)[rows - np.minimum(steps("lag", by), data.position)]

    added = {"cumulative": cumulative, "trailing_mean": trailing_mean, "lag": lag, "harmonic": _harmonic}
    return ARITHMETIC | _remembering() | added | {"pi": np.pi}
