"""Reading a formula: what it names, and whether it is safe and small enough to evaluate."""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from hsmm_stan.errors import ModelError
from hsmm_stan.predictors import limits
from hsmm_stan.predictors.expression import Expression, syntax_of
from hsmm_stan.predictors.functions import ARGUMENTS

_MARKS = re.compile(
    r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|(?P<cubic>\bc[cr]\s*\()|(?P<open>[(\[{])|(?P<close>[)\]}])"""
)
_BY_GROUP = re.compile(r"\((?P<effect>[^|]+)\|\s*(?:(?P<name>\w+)|`(?P<quoted>[^`]+)`)\s*\)")

_SPECIAL = re.compile(r"(?<![\w.`])(s|offset)\s*$")  # These are the names of calls that formulaic does not know.
_NAME = r"[^\W\d]\w*|`[^`]+`"

_PAST = re.compile(r"\b(lag|trailing_mean|cumulative)\(")  # These make a new covariate of an old one.
_BENDING = {"abs", "bs", "cc", "cos", "cr", "harmonic", "maximum", "minimum", "poly", "sin"}


def _bends(node: ast.AST) -> bool:
    """Say whether a step of an expression is a basis, a power, a product of covariates or a function that turns."""
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).removeprefix("np.") in _BENDING
    if not isinstance(node, ast.BinOp):
        return False
    varying = [any(isinstance(part, ast.Name) for part in ast.walk(side)) for side in (node.left, node.right)]
    return isinstance(node.op, ast.Pow) or (isinstance(node.op, ast.Mult | ast.Div) and all(varying))


@dataclass(frozen=True)
class ByGroup:
    """A term such as (1 | group) or (0 + x | group): an effect for each level, with their sd learned."""

    text: str
    slope: str | None  # the formula of what the effect multiplies
    factor: str


@dataclass(frozen=True)
class Smooth:
    """A term such as s(x) or s(hour, period=24): a curve whose roughness is learned."""

    label: str
    of: str  # the formula of its one column
    period: float | None
    size: int
    by: str | None = None  # the factor for each of whose levels there is a curve

    @classmethod
    def read(cls, text: str) -> "Smooth":
        inner, settings, by = text[text.index("(") + 1 : -1].strip(), {"k": 10.0, "period": math.inf}, None
        try:
            while match := re.fullmatch(r"(.+),\s*(k|period|by)\s*=([^,=]+)", inner, re.DOTALL):
                inner = match[1].strip()
                if match[2] == "by":
                    by = re.sub(r"^C\((.*)\)$", r"\1", match[3].strip()).strip()
                else:
                    settings[match[2]] = float(match[3])
            plain = _is_one_value(inner) and (by is None or bool(re.fullmatch(_NAME, by)))
        except ValueError:
            plain = False
        if not plain or settings["k"] not in range(3, 51) or not settings["period"] > 0:
            raise ModelError(
                f"Write a smooth as s(x), s(x, period=24) or s(x, by=group), not as {limits.excerpt(text)}. It is of "
                "one number, and k=10 may set its size, from 3 to 50."
            )
        of, period = inner if re.fullmatch(_NAME, inner) else f"I({inner})", settings["period"]
        return cls(f"s({inner})", of, None if math.isinf(period) else period, int(settings["k"]), by and by.strip("`"))

    @property
    def line(self) -> str | None:
        """The ordinary term towards which it shrinks, unless that is a constant."""
        return None if self.period else f"`{self.by}`:{self.of}" if self.by else self.of


@dataclass(frozen=True)
class Offset:
    """A term such as offset(log(effort)), whose slope is 1."""

    label: str
    of: str  # the formula of its one column

    @classmethod
    def read(cls, text: str) -> "Offset":
        if not _is_one_value(inner := text[text.index("(") + 1 : -1].strip()):
            raise ModelError(f"An offset is of one number, as in offset(log(effort)), not {limits.excerpt(text)}.")
        return cls(f"offset({inner})", f"I({inner})")


def _is_one_value(text: str) -> bool:
    try:
        return not isinstance(syntax_of(text, {}), ast.Tuple)
    except (ValueError, SyntaxError):
        return False


@dataclass(frozen=True)
class Formula:
    text: str
    terms: Any  # formulaic's Formula
    names: frozenset[str]  # of the covariates
    expressions: Mapping[str, Expression]  # the factors that are computed, by their text
    idle_power: bool  # whether it crosses a lone term with itself, as "x^2" does
    by_group: tuple[ByGroup, ...] = ()  # not among the terms and names above
    smooths: tuple[Smooth, ...] = ()  # likewise, but for the straight line of one that is not cyclic
    offsets: tuple[Offset, ...] = ()  # likewise

    @property
    def has_intercept(self) -> bool:
        return "1" in map(str, self.terms)

    @property
    def smoothed_by(self) -> set[str]:
        """The columns that give each group a curve of its own, and so are factors even if they hold numbers."""
        return {smooth.by for smooth in self.smooths if smooth.by}

    @property
    def curved(self) -> bool:
        """Say whether it has a smooth, a basis, a power or a product, or uses a covariate in two terms."""
        uses = [factor.expr for term in self.terms for factor in term.factors if factor.eval_method.name == "LOOKUP"]
        uses += [
            name for text, expression in self.expressions.items() if not _PAST.search(text) for name in expression.names
        ]
        bends = any(_bends(node) for text in self.expressions for node in ast.walk(syntax_of(text, {})))
        crossed = any(len(term.factors) > 1 for term in self.terms)
        return bool(self.smooths) or bends or crossed or len(set(uses)) < len(uses)

    def most_columns(self, levels: Mapping[str, int]) -> int:
        """Count the columns, given the number of levels of each factor that has them.

        Every level counts, even one that is left out.
        """
        widths = {text: expression.value.width for text, expression in self.expressions.items()}
        return sum(
            math.prod(max(widths.get(factor.expr, 1), levels.get(factor.expr, 1)) for factor in term.factors)
            for term in self.terms
        )


def variables_of(formula: object) -> set[str]:
    """Return the covariates that a formula names.

    Only arithmetic and listed functions pass, so a saved formula is safe.
    """
    parsed = parse(formula)
    grouped = ({term.factor, *variables_of(term.slope or "1")} for term in parsed.by_group)
    return set(parsed.names).union(*grouped, *(variables_of(term.of) for term in parsed.smooths + parsed.offsets))


def parse(formula: object) -> Formula:
    if not isinstance(formula, str):
        raise _unreadable(formula)
    return _parse(formula)


def _unreadable(formula: object) -> ModelError:
    return ModelError(
        f"Cannot read the formula {limits.excerpt(formula)}: write only its right-hand side, as in 'a + b'."
    )


def _marks(text: str) -> Iterator[re.Match[str]]:
    """Yield the brackets outside quotes, for as long as the text is within the limits on length and nesting."""
    limits.LENGTH.check(len(text), text)
    depth = 0
    for mark in _MARKS.finditer(text):
        depth = max(depth + (mark.lastgroup in ("cubic", "open")) - (mark.lastgroup == "close"), 0)
        limits.BRACKETS.check(depth, text)
        yield mark


def _without_special_terms(text: str) -> tuple[str, list[ByGroup | Smooth | Offset]]:
    """Return the formula with only the ordinary part of each term that formulaic does not know; and those terms."""
    opened, special = [], dict[tuple[int, int], ByGroup | Smooth | Offset]()
    for mark in _marks(text):
        if mark.lastgroup in ("cubic", "open"):
            opened.append(mark.start())
        elif mark.lastgroup == "close" and opened:
            start, end = opened.pop(), mark.end()
            call = _SPECIAL.search(text[:start]) if text[start] == "(" else None
            start = call.start() if call else start
            alone = not opened and text[:start].rstrip()[-1:] in "+" and text[end:].lstrip()[:1] in "+-"
            if call and not alone:
                kind = "A smooth" if call[1] == "s" else "An offset"
                raise ModelError(
                    f"{kind} must be a term of its own, as in 'a + {call[1]}(x)', not {limits.excerpt(text)}."
                )
            if call:
                special[start, end] = (Smooth if call[1] == "s" else Offset).read(text[start:end])
            elif alone and (match := _BY_GROUP.fullmatch(text, start, end)):
                effect = re.fullmatch(r"\s*(?:1\s*|0\s*\+(.+))", match["effect"], re.DOTALL)
                if effect is None:
                    raise ModelError(
                        f"Write a term by group as (1 | group), or as (0 + x | group) for a slope, not as {match[0]}. "
                        "For both, add the two terms: they vary independently."
                    )
                special[start, end] = ByGroup(match[0], effect[1], match["name"] or match["quoted"])
    for (start, end), term in reversed(special.items()):
        # Only a first term can give way to a 1, since a later one would bring back an intercept that was taken out.
        line, before = term.line if isinstance(term, Smooth) else None, text[:start].rstrip()
        text = (f"{before} {line or 1}" if line or not before else before.removesuffix("+")) + text[end:]
    return text, list(dict.fromkeys(special.values()))


def _groups_without_levels(terms: Any, special: list[ByGroup | Smooth | Offset]) -> list[str]:
    """List the factors that give each group a curve, but no height. The curves are centred, so they need one."""
    alone = {
        name
        for term in terms
        for factor in term.factors
        if len(term.factors) == 1 and re.match(r"C\s*\(", factor.expr)
        for name in Expression(factor.expr).names
    }
    alone |= {term.factor for term in special if isinstance(term, ByGroup) and term.slope is None}
    return [term.by for term in special if isinstance(term, Smooth) and term.by and term.by not in alone]


@lru_cache(maxsize=64)
def _parse(text: str) -> Formula:
    import formulaic
    from formulaic.parser import DefaultFormulaParser

    right_side, special = _without_special_terms(text.strip().removeprefix("~"))
    by_group = tuple(term for term in special if isinstance(term, ByGroup))
    smooths = tuple(term for term in special if isinstance(term, Smooth))
    offsets = tuple(term for term in special if isinstance(term, Offset))
    if len({(smooth.label, smooth.by) for smooth in smooths}) < len(smooths):
        raise ModelError(f"The formula {limits.excerpt(text)} has two smooths of one covariate. Keep one.")
    try:
        idle_power = _check_expansion(DefaultFormulaParser().get_ast(right_side), text)
        terms = formulaic.Formula(right_side)
        if groups := _groups_without_levels(terms, special):
            terms = formulaic.Formula(" + ".join([right_side, *(f"`{name}`" for name in groups)]))
        factors = [factor for term in terms for factor in term.factors]
    except ModelError:
        raise
    except (RecursionError, MemoryError):  # Python's parser reports too deep an expression as either.
        raise limits.DEPTH.error(text) from None
    except Exception as error:  # The parser has errors of its own and Python's.
        raise _unreadable(text) from error
    limits.INTERACTION.check(max((len(term.factors) for term in terms), default=0), text)
    computed = dict.fromkeys(factor.expr for factor in factors if factor.eval_method.name == "PYTHON")
    expressions = {source: Expression(source) for source in computed}
    names = frozenset(factor.expr for factor in factors if factor.eval_method.name == "LOOKUP")
    names = names.union(*(expression.names for expression in expressions.values()), (s.by for s in smooths if s.by))
    formula = Formula(text, terms, names, expressions, idle_power, by_group, smooths, offsets)
    limits.COLUMNS.check(formula.most_columns({}) + sum(smooth.size for smooth in smooths), text)
    return formula


def _check_expansion(tree: Any, text: str) -> bool:
    """Bound the terms that each operator would give, and the products that formulaic would form on the way to them.
    Returns whether a power has a lone term as its base."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    terms: dict[int, int] = {}
    products, idle_power = 0, False
    for node in reversed(nodes):
        sizes = [terms[id(argument)] for argument in getattr(node, "args", ())]
        symbol = node.operator.symbol if len(sizes) == 2 else None
        size = max(sum(sizes), 1)
        if symbol in ("*", ":"):
            products += math.prod(sizes)
            size = math.prod(sizes) + size * (symbol == "*")
        elif symbol in ("**", "^"):
            power = int(node.args[1].token)
            limits.INTERACTION.check(power, text)
            products += sizes[0] ** power * (power - 1)
            size = sum(math.comb(sizes[0], order) for order in range(1, power + 1))
            idle_power |= sizes[0] == 1 and power > 1
        elif symbol == "-":
            size = sizes[0]
        terms[id(node)] = size
        limits.COLUMNS.check(size, text)
        limits.PRODUCTS.check(products, text)
    return idle_power


def with_full_cubic_bases(text: str) -> str:
    """Return the formula with "constraints=None" in each cr and cc that names no constraints, so that it keeps all
    columns.
    """
    parse(text)
    opened, calls = [], []
    for mark in _marks(text):
        if mark.lastgroup in ("cubic", "open"):
            opened.append(mark)
        elif mark.lastgroup == "close" and opened and (start := opened.pop()).lastgroup == "cubic":
            calls.append((text[start.start() : mark.end()], mark.start()))
    for call, end in reversed(calls):
        if not _names_constraints(call):
            text = f"{text[:end].rstrip().removesuffix(',')}, constraints=None{text[end:]}"
    return text


def _names_constraints(source: str) -> bool:
    call: Any = syntax_of(source, {})
    return "constraints" in (*ARGUMENTS["cr"][: len(call.args)], *(keyword.arg for keyword in call.keywords))
