"""Sizes past which a formula is refused before time or memory is spent on it. A saved fit may hold any formula."""

from dataclasses import dataclass

from hsmm_stan.errors import ModelError


def excerpt(text: object) -> str:
    """Quote the text, cut short enough for a message."""
    return repr(text[:100] + "..." if isinstance(text, str) and len(text) > 100 else text)


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    remedy: str

    def error(self, formula: str) -> ModelError:
        return ModelError(
            f"The formula {excerpt(formula)} is past the limit of {self.most:,} {self.what}. {self.remedy}"
        )

    def check(self, size: float, formula: str) -> None:
        if not size <= self.most:
            raise self.error(formula)


_BEFOREHAND = "Compute a part of it beforehand, as a column of the covariates."
_FEWER = "Use fewer interactions, smaller bases (df, knots, degree, order) or factors with fewer levels."

LENGTH = Limit(10_000, "characters", _BEFOREHAND)
BRACKETS = Limit(30, "brackets within one another", _BEFOREHAND)
DEPTH = Limit(150, "operations within one another", _BEFOREHAND)
WHOLE_NUMBER = Limit(9 * 10**18, "for a whole number", "Write a larger number as 1e20 is written.")
DEGREE = Limit(30, "for a degree", "For a flexible curve, use a spline such as cr(x, df=10).")
INTERACTION = Limit(8, "factors in one interaction", _BEFOREHAND)
PRODUCTS = Limit(20_000, "products to multiply out", "Write the interactions that you need, as in 'a:b + a:c'.")
COLUMNS = Limit(1_000, "columns", _FEWER)
CELLS = Limit(500_000_000, "columns times steps", _FEWER)
