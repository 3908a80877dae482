"""A multinomial logit for the moves between states."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from hsmm_stan._spec import Spec
from hsmm_stan._types import State
from hsmm_stan.errors import ModelError
from hsmm_stan.predictors.formula import variables_of
from hsmm_stan.priors import Dirichlet, Prior


@dataclass(frozen=True, repr=False, eq=False)
class Logit(Spec):
    """A multinomial logistic regression for the moves between states.

    The log odds of each move depend on the covariates of the step moved into. The coefficients are "switching_coef",
    indexed by the state left, the state entered and the term. Under `dwell.Geometric()` they are odds against staying,
    which is the usual hidden Markov model with covariates. Under any other dwell they apply once a stay ends, and are
    odds against the first allowed move that has no formula of its own. In continuous time they are the logs of the
    moves' rates, unless the dwell has a formula too.

    Parameters
    ----------
    formula : str or dict
        One formula for every move, or formulas for single moves, as in `{("rest", "active"): "light"}`.
    prior : priors.Dirichlet
        The prior on the switching matrix at the average of the covariates.
    coef : prior or dict, optional
        The prior on the slopes, or a dict of priors by move.

    Raises
    ------
    ModelError
        If a formula cannot be read, a key is not a pair of states, or a prior is of the wrong kind.
    """

    formula: str | Mapping[tuple[State, State], str]
    _: KW_ONLY
    prior: Dirichlet = Dirichlet()
    coef: Prior | Mapping[tuple[State, State], Prior] | None = None

    def __post_init__(self) -> None:
        moves = self.formula if isinstance(self.formula, Mapping) else {}
        for formula in moves.values() or [self.formula]:
            variables_of(formula)
        if not all(isinstance(move, tuple) and len(move) == 2 for move in moves):
            raise ModelError(f"Logit's formulas are named by moves such as (0, 1), not by {list(self.formula)}.")
        coef = self.coef
        coefs = coef.values() if isinstance(coef, Mapping) and moves and set(coef) <= set(moves) else [coef]
        if not isinstance(self.prior, Dirichlet) or not all(isinstance(coef, Prior | None) for coef in coefs):
            raise ModelError(
                "Logit takes a priors.Dirichlet as prior. As coef it takes a prior such as priors.Normal(0, 1), or a "
                "dict of them for the moves that have formulas."
            )
