"""What the text of a Stan program suggests about its priors and its observations.

Stan does not tell a prior from a likelihood, so these are guesses. They find the usual slips, and where the text could
mean either they keep silent.
"""

import re
from collections.abc import Collection
from functools import cached_property

from hsmm_stan.toolchain.library import COMMENT_OR_TEXT

_NAME = re.compile(r"[A-Za-z]\w*")
_CALL = re.compile(r"\b\w+_lu?p[dm]f\s*\(|\b(hs?mm_marginal)\s*\(")
_ASSIGNMENT = re.compile(r"(\w+)\s*(?:\.?[-+*/])?=(?!=)(?=(.*))", re.DOTALL)
_UNBOUNDED = "normal|std_normal|student_t|cauchy|logistic|double_exponential|skew_normal|gumbel"
_POSITIVE = "exponential|gamma|inv_gamma|lognormal|weibull|chi_square|inv_chi_square|rayleigh|frechet"
_POSITIVE_RANGE = re.compile(r"<\s*lower\s*=\s*0(\.0*)?\s*>")
_PROPER_WHEN_FLAT = re.compile(r"<\s*lower\s*=\s*0(\.0*)?\s*,\s*upper\s*=\s*1(\.0*)?\s*>|simplex\s*\[\s*2\s*\]")


class Reading:
    def __init__(self, code: str) -> None:
        self._code = re.sub(rf"{COMMENT_OR_TEXT}|#include \S+", " ", code, flags=re.DOTALL)

    def _block(self, name: str) -> str:
        """Return the text of a block of the program, or nothing if there is none."""
        opening = re.search(r"(?:^|\})\s*" + name.replace(" ", r"\s+") + r"\s*\{", self._code)
        return self._code[opening.end() : _closing(self._code, opening.end())] if opening else ""

    @cached_property
    def _density(self) -> str:
        """The code that makes the log density."""
        return f"{self._block('transformed parameters')};{self._block('model')}"

    @cached_property
    def _statements(self) -> list[str]:
        """Those of the log density, without the arguments that a distribution is conditioned on."""
        code, position = self._density, 0
        while call := _CALL.search(code, position):
            position, end = call.end(), _closing(code, call.end())
            variate = "" if call[1] else code[position:end].partition("|")[0]
            code = code[:position] + variate + code[end:]
        return code.split(";")

    def _declaration(self, parameter: str) -> str:
        statements = self._block("parameters").split(";")
        names = (_NAME.findall(re.sub(r"<.*>|\[.*?\]", " ", statement, flags=re.DOTALL)) for statement in statements)
        return next((text for text, declared in zip(statements, names, strict=True) if parameter in declared), "")

    def variates(self) -> set[str]:
        """Return the variables that are given a distribution."""
        plain = _without_indexes(self._density)
        return {*re.findall(r"(\w+)[\s')]*~", plain), *re.findall(r"_lu?p[dm]f\s*\((?:\w+\()*\s*(\w+)[\s')]*\|", plain)}

    def without_prior(self, parameters: Collection[str]) -> list[str]:
        """Return those that reach the log density only as what other things are conditioned on."""
        reached, assignments = {"target", "jacobian"}, []
        for statement in map(_without_indexes, self._statements):
            if "~" in statement or re.search(r"_(lp|jacobian)\s*\(", statement):
                reached.update(_NAME.findall(statement.partition("~")[0]))
            assignments += _ASSIGNMENT.findall(statement)
        while more := {name for to, value in assignments if to in reached for name in _NAME.findall(value)} - reached:
            reached |= more
        return [n for n in parameters if n not in reached and not _PROPER_WHEN_FLAT.search(self._declaration(n))]

    def truncated(self, parameters: Collection[str]) -> list[str]:
        """Return those whose range cuts off part of their prior, if the program adds nothing to make it good."""
        for statement in map(_without_indexes, self._statements):
            added = "".join(re.split(r"\btarget\s*\+=", statement)[1:])
            if "_lp(" in statement or re.search(r"\w", _without_likelihoods(added)):
                return []
        return [name for name in parameters if self._is_cut(name)]

    def _is_cut(self, parameter: str) -> bool:
        declaration = self._declaration(parameter)
        if re.search(r"\b(positive_)?ordered\s*\[", declaration):
            family = r"\w+"
        elif re.search(r"<.*\b(lower|upper)\s*=", declaration, re.DOTALL):
            family = _UNBOUNDED if _POSITIVE_RANGE.search(declaration) else f"{_UNBOUNDED}|{_POSITIVE}"
        else:
            return False
        whole = rf"\b{parameter}\s*(?:\[[^\]]*\])?\s*"
        stated = rf"{whole}~\s*(?:{family})\s*\((?![^;]*\bT\s*\[[^;]*\]\s*;)"  # with no T[...] at its end
        added = rf"\b(?:{family})_lu?pdf\s*\(\s*{whole}[|)]"
        return re.search(f"{stated}|{added}", self._density) is not None


def _closing(code: str, start: int) -> int:
    """Return the position of the bracket that closes the one just before ``start``."""
    depth = 1
    for bracket in re.compile(r"[({\[]|([)}\]])").finditer(code, start):
        if (depth := depth + (-1 if bracket[1] else 1)) == 0:
            return bracket.start()
    return len(code)


def _without_likelihoods(code: str) -> str:
    """Return what is left of an expression without its densities and its mixtures of them."""
    while call := re.search(rf"{_CALL.pattern}|\b(log_sum_exp|log_mix)\s*\(", code):
        code = code[: call.start()] + code[_closing(code, call.end()) + 1 :]
    return code


def _without_indexes(code: str) -> str:
    while (shorter := re.sub(r"(?<=\w)\s*\[[^\[\]]*\]", "", code)) != code:
        code = shorter
    return code
