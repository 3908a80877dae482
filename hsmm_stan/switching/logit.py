"""A multinomial logit for the moves between states."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from hsmm_stan._spec import Spec
from hsmm_stan.errors import ModelError
from hsmm_stan.predictors.formula import variables_of
from hsmm_stan.priors import Dirichlet, Prior


@dataclass(frozen=True, repr=False, eq=False)
class Logit(Spec):
    """The log odds of each move follow a ``formula`` in the covariates of the step moved into.

    The coefficients are "switching_coef", from state by to state by term. Under ``dwell.Geometric()`` they are odds
    against staying, which is the usual inhomogeneous hidden Markov model. Under any other dwell they are odds against
    the first allowed move that has no formula of its own, given that a stay ends.

    Parameters
    ----------
    formula : str or dict
        One formula for every move, or formulas for single moves, as in ``{("rest", "active"): "light"}``.
    prior : priors.Dirichlet
        The prior on the switching matrix at the average of the covariates.
    coef : prior or dict, optional
        The prior on the slopes, or a dict of priors by move.
    """

    formula: Any
    _: KW_ONLY
    prior: Dirichlet = Dirichlet()
    coef: Any = None

    def __post_init__(self) -> None:
        by_move = isinstance(self.formula, Mapping)
        for formula in self.formula.values() if by_move and self.formula else [self.formula]:
            variables_of(formula)
        if by_move and not all(isinstance(move, tuple) and len(move) == 2 for move in self.formula):
            raise ModelError(f"Logit's formulas are named by moves such as (0, 1), not by {list(self.formula)}.")
        paired = by_move and isinstance(self.coef, Mapping) and set(self.coef) <= set(self.formula)
        coefs = self.coef.values() if paired else [self.coef]
        if not isinstance(self.prior, Dirichlet) or not all(isinstance(coef, Prior | None) for coef in coefs):
            raise ModelError(
                "Logit takes a priors.Dirichlet as prior. As coef it takes a prior such as priors.Normal(0, 1), or a "
                "dict of them for the moves that have formulas."
            )
