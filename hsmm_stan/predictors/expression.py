"""What one factor of a formula, such as "bs(log(x), df=5)", reads and gives, found without running it.

Formulaic hands a factor to Python's ``eval``, so only what is known here to be harmless and small may pass.
"""

import ast
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from hsmm_stan.errors import ModelError
from hsmm_stan.predictors import constants, limits
from hsmm_stan.predictors.functions import ARGUMENTS, ARITHMETIC, CONTRASTS


class Kind(Enum):
    NUMBER = auto()
    SETTING = auto()  # text, None or a list
    COLUMN = auto()
    CONDITION = auto()  # a column of true and false
    BASIS = auto()  # several columns


@dataclass(frozen=True)
class Value:
    kind: Kind
    constant: Any = None
    width: int = 1  # at most this many columns, not counting the levels of a factor

    @property
    def varies(self) -> bool:
        return self.kind not in (Kind.NUMBER, Kind.SETTING)


def _leaves(constant: object) -> int:
    return sum(map(_leaves, constant)) if isinstance(constant, list) else int(constant is not None)


def _levels_of(tree: ast.AST) -> Iterator[list[ast.AST]]:
    nodes = [tree]
    while nodes:
        yield nodes
        nodes = [child for node in nodes for child in ast.iter_child_nodes(node)]


def syntax_of(text: str, quoted: dict[str, str]) -> ast.expr:
    """Parse the text as formulaic will read it.

    Names in backticks get stand-ins, and ``quoted`` gains what each stands for.
    """
    from formulaic.utils.code import sanitize_variable_names

    return ast.parse(sanitize_variable_names(text, {}, quoted, template="_quoted_{}"), mode="eval").body


class Expression:
    """``names`` are the covariates that the text reads, and ``value`` is what it gives."""

    def __init__(self, text: str) -> None:
        self.text, self.names = text, set[str]()
        self._quoted: dict[str, str] = {}
        try:
            tree = syntax_of(text, self._quoted)
        except SyntaxError:
            raise self._refusal() from None
        limits.DEPTH.check(len(list(_levels_of(tree))), text)
        self.value = self._read(tree)

    def _refusal(self, reason: str | None = None) -> ModelError:
        usual = (
            f"It may use arithmetic and {', '.join(sorted([*ARGUMENTS, *ARITHMETIC, 'pi']))}; "
            "compute anything else as a column of the covariates."
        )
        return ModelError(f"A formula cannot hold {limits.excerpt(self.text)}. {reason or usual}")

    def _read(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str() | None as setting):
                return Value(Kind.SETTING, setting)
            case ast.Constant(value=number):
                return Value(Kind.NUMBER, constants.checked(number, self.text))
            case ast.Name(id="pi") | ast.Attribute(value=ast.Name(id="np"), attr="pi") if "pi" not in self._quoted:
                return Value(Kind.NUMBER, math.pi)
            case ast.Name(id=name):
                self.names.add(self._quoted.get(name, name))
                return Value(Kind.COLUMN)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return Value(Kind.SETTING, [self._fixed(self._read(item)) for item in items])
            case ast.UnaryOp(op=operation, operand=operand):
                return self._operation(operation, [self._read(operand)])
            case ast.BinOp(left=left, op=operation, right=right):
                return self._operation(operation, [self._read(left), self._read(right)])
            case ast.Compare(left=left, comparators=others):
                return self._comparison([self._read(side) for side in (left, *others)])
            case ast.Call():
                return self._call(node)
        raise self._refusal()

    def _fixed(self, value: Value) -> Any:
        if value.varies:
            raise self._refusal("Settings and lists must be written out, and cannot depend on a covariate.")
        return value.constant

    def _operation(self, operation: ast.AST, operands: list[Value]) -> Value:
        logical = all(operand.kind is Kind.CONDITION for operand in operands)
        if isinstance(operation, ast.BitXor) and not logical:
            raise self._refusal(f"A power is written with **, as in {limits.excerpt(self.text.replace('^', '**'))}.")
        if type(operation) not in constants.OPERATORS:
            raise self._refusal()
        if logical and isinstance(operation, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert):
            return Value(Kind.CONDITION)
        return self._elementwise(constants.OPERATORS[type(operation)], operands)

    def _elementwise(self, function: Callable[..., Any], operands: list[Value]) -> Value:
        if any(operand.kind is Kind.SETTING for operand in operands):
            raise self._refusal("Arithmetic applies to numbers and covariates, not to text or lists.")
        if any(operand.varies for operand in operands):
            return self._combined(operands, Kind.COLUMN)
        return Value(Kind.NUMBER, constants.folded(function, [operand.constant for operand in operands], self.text))

    def _comparison(self, sides: list[Value]) -> Value:
        if not any(side.varies for side in sides) or any(isinstance(side.constant, list) for side in sides):
            raise self._refusal("Compare a covariate with one value or with another covariate.")
        return self._combined(sides, Kind.CONDITION)

    def _combined(self, operands: list[Value], kind: Kind) -> Value:
        """A basis and a column would broadcast to a matrix of steps by steps."""
        bases = [operand.kind is Kind.BASIS for operand in operands if operand.varies]
        if any(bases) and not all(bases):
            raise self._refusal("To multiply a basis by a covariate, write an interaction, as in 'poly(x, 2):z'.")
        return Value(Kind.BASIS if any(bases) else kind, width=max(operand.width for operand in operands))

    def _call(self, call: ast.Call) -> Value:
        name = ast.unparse(call.func)
        if function := ARITHMETIC.get(name.removeprefix("np.")):
            if call.keywords or len(call.args) != function.nin:
                raise self._refusal(f"{name} takes {function.nin} unnamed argument(s).")
            return self._elementwise(function, [self._read(argument) for argument in call.args])
        if name not in ARGUMENTS:
            raise self._refusal()
        nodes = dict(zip(ARGUMENTS[name], call.args, strict=False)) | {str(k.arg): k.value for k in call.keywords}
        first = ARGUMENTS[name][0]
        if len(nodes) < len(call.args) + len(call.keywords) or not {first} <= nodes.keys() <= set(ARGUMENTS[name]):
            raise self._refusal(f"The arguments of {name} are {', '.join(ARGUMENTS[name])}.")
        values = {key: self._contrast(node) if key == "contrasts" else self._read(node) for key, node in nodes.items()}
        return self._applied(name, values.pop(first), values)

    def _contrast(self, node: ast.expr) -> Value:
        if ast.unparse(node.func if isinstance(node, ast.Call) else node) not in CONTRASTS:
            return self._read(node)
        if isinstance(node, ast.Call):
            for argument in (*node.args, *(keyword.value for keyword in node.keywords)):
                self._fixed(self._read(argument))
        return Value(Kind.SETTING)

    def _applied(self, name: str, subject: Value, others: dict[str, Value]) -> Value:
        if name == "I":
            return subject
        if name == "Q" and isinstance(subject.constant, str):
            self.names.add(subject.constant)
            return Value(Kind.COLUMN)
        keeps_shape = name in ("center", "scale")
        if name == "Q" or not subject.varies or (subject.kind is Kind.BASIS and not keeps_shape):
            raise self._refusal(f"{name} takes {'a name in quotes' if name == 'Q' else 'one covariate'} first.")
        if "period" in others and others["period"].kind is Kind.COLUMN:
            del others["period"]
        settings = {key: self._fixed(value) for key, value in others.items()}
        for key in settings.keys() - {"constraints", "contrasts", "knots", "levels"}:
            if isinstance(settings[key], list):
                raise self._refusal(f"The {key} of {name} must be a single value.")
        if keeps_shape:
            return self._combined([subject], Kind.COLUMN)
        if name == "C":
            return Value(Kind.COLUMN, width=max(1, *(_leaves(settings.get(key)) for key in ("contrasts", "levels"))))
        if name in ("cumulative", "lag", "trailing_mean"):
            return Value(Kind.COLUMN)
        return Value(Kind.BASIS, width=self._basis_width(name, settings))

    def _basis_width(self, name: str, settings: dict[str, Any]) -> int:
        def count(key: str, default: int) -> int:
            if (value := settings.get(key)) is not None and (not isinstance(value, int) or value < 0):
                raise self._refusal(f"The {key} of {name} must be a whole number, not {value!r}.")
            return default if value is None else value

        if name == "harmonic":
            return 2 * count("order", 1)
        degree = count("degree", {"poly": 1, "bs": 3}.get(name, 2))
        limits.DEGREE.check(degree, self.text)
        return max(count("df", 1), _leaves(settings.get("knots")) + degree + bool(settings.get("include_intercept")))
