"""Arithmetic on the numbers written in a formula, which stops before a result grows too large."""

import ast
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hsmm_stan.errors import ModelError
from hsmm_stan.predictors import limits

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
}


def checked(number: Any, expression: str) -> int | float:
    if isinstance(number, int):
        limits.WHOLE_NUMBER.check(abs(number), expression)
    elif not isinstance(number, float) or not math.isfinite(number):
        raise ModelError(f"The formula {limits.excerpt(expression)} holds a constant that is not a finite real number.")
    return number


def folded(function: Callable[..., Any], numbers: Sequence[Any], expression: str) -> int | float:
    """Only a power or a shift of whole numbers can take long, so those are judged before they are computed."""
    if all(isinstance(number, int) for number in numbers) and function in (operator.pow, operator.lshift):
        base, exponent = numbers
        if exponent > 63 and abs(base) > (function is operator.pow):
            raise limits.WHOLE_NUMBER.error(expression)
    try:
        with np.errstate(all="ignore"):
            result = function(*numbers)
    except (ArithmeticError, TypeError, ValueError):
        result = math.nan
    return checked(result.item() if isinstance(result, np.generic) else result, expression)
