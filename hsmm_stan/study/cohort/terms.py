"""What the terms of a formula take from one subject's data, and so whether their coefficients can be pooled."""

import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hsmm_stan.data import Recordings
from hsmm_stan.pipeline.measures import has_clock
from hsmm_stan.predictors.design import Design

OWN_VALUES = "the centre, scale or knots that a formula takes from each subject's own covariates"
OWN_LEVELS = "the reference level of a factor"
OWN_START = "a cycle that is counted from each subject's first step has no common phase"

_FITTED = re.compile(r"\b(bs|cc|center|cr|poly|scale)\(")
_CYCLIC = re.compile(r"\b(cos|sin|harmonic|cc)\(|%")
_FACTOR = re.compile(r"(.*?)(?:\[([^\[\]]*)\])?", re.DOTALL)


@dataclass
class Meaning:
    """A quantity is pooled among the subjects who agree on all that it ``rests_on``, and never if ``why_not``."""

    rests_on: dict[str, str] = field(default_factory=dict)
    why_not: str | None = None


def factors_of(label: str) -> dict[str, str]:
    """The expressions that a column's label multiplies, each with its level or the name of its column."""
    pieces, depth = [""], 0
    for letter in label:
        depth += (letter in "([") - (letter in ")]")
        if letter == ":" and not depth:
            pieces.append("")
        else:
            pieces[-1] += letter
    return {match[1]: match[2] or "" for piece in pieces if (match := _FACTOR.fullmatch(piece))}


def counts_from_start(expression: str, design: Design, data: Recordings) -> bool:
    """Whether it cycles with a time that begins at the subject's first step."""
    names = {"step"} if has_clock(data) else {"step", "hour"}
    return bool(_CYCLIC.search(expression)) and any(_names(expression, name) for name in names - set(design.covariates))


def meanings(design: Design, data: Recordings) -> list[Meaning]:
    """One for each of the design's labels.

    A term is the effect where the factors that it interacts with are zero, so it depends on their origin too. The
    intercept interacts with every main effect.
    """
    columns = [
        {} if holds else factors_of(label) for label, holds in zip(design.labels, design.holds_intercept, strict=True)
    ]
    levels = defaultdict(set)
    for factors in columns:
        for expression, level in factors.items():
            levels[expression].add(level)
    result = [Meaning() for _ in columns]
    for expression in sorted(levels):
        wider = [factors.keys() - {expression} for factors in columns if expression in factors]
        containing = [meaning for meaning, factors in zip(result, columns, strict=True) if expression in factors]
        lower = [meaning for meaning, factors in zip(result, columns, strict=True) if factors.keys() in wider]
        if counts_from_start(expression, design, data):
            # A whole wave has the same level wherever it starts, which a step or a remainder has not.
            for meaning in containing + ([] if re.match(r"(np\.)?(cos|sin|harmonic)\(", expression) else lower):
                meaning.why_not = OWN_START
            continue
        if _is_fitted(expression):
            only_shifted = expression.startswith("center(") and len(_FITTED.findall(expression)) == 1
            reason, value = OWN_VALUES, _digest(_columns(expression, design, data))
            affected = lower if only_shifted else containing + lower
        elif any(re.match(r"[TSDH]?\.", level) for level in levels[expression]):
            reason, value, affected = (
                OWN_LEVELS,
                _coding(expression, levels[expression], design, data),
                containing + lower,
            )
        else:
            continue
        for meaning in affected:
            meaning.rests_on[reason] = f"{meaning.rests_on.get(reason, '')}{expression}={value};"
    return result


def _names(expression: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", expression))


def _is_fitted(expression: str) -> bool:
    functions, compact = _FITTED.findall(expression), expression.replace(" ", "")
    given = all(f"{name}=" in compact for name in ("knots", "lower_bound", "upper_bound"))
    return bool(functions) and not (
        (functions == ["bs"] and given) or (functions == ["poly"] and "raw=True" in compact)
    )


def _columns(expression: str, design: Design, data: Recordings) -> pd.DataFrame:
    """The variables that an expression reads."""
    known = {"step": data.position}
    if isinstance(data.times, pd.DatetimeIndex):
        known["hour"] = (data.times.hour + data.times.minute / 60 + data.times.second / 3600).to_numpy()
    if data.covariates is not None:
        known |= {name: data.covariates[name].to_numpy() for name in design.covariates}
    return pd.DataFrame({name: values for name, values in known.items() if _names(expression, name)})


def _digest(columns: pd.DataFrame) -> str:
    """The same for the same rows in any order."""
    rows = np.sort(pd.util.hash_pandas_object(columns, index=False).to_numpy()) if columns.size else np.empty(0)
    return hashlib.sha256(rows.tobytes()).hexdigest()[:16]


def _coding(expression: str, listed: set[str], design: Design, data: Recordings) -> str:
    """The reference level of a factor that is a plain column, or else whatever decides its levels."""
    if listed <= {"T.True", "True", "False"}:
        return "False"
    columns = _columns(expression, design, data).dropna().drop_duplicates()
    if columns.shape[1] == 1:
        column = columns.iloc[:, 0]
        levels = {f"T.{level}" for level in (column.astype(float) if column.dtype.kind in "biuf" else column)}
        if len(reference := levels - listed) == 1:
            return reference.pop()
    return repr(sorted(listed)) + _digest(columns)
