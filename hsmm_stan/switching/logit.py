"""A multinomial logit for the moves between states."""

from dataclasses import KW_ONLY, dataclass

from hsmm_stan._spec import Spec
from hsmm_stan.errors import ModelError
from hsmm_stan.predictors import variables_of
from hsmm_stan.priors import Dirichlet, Prior


@dataclass(frozen=True, repr=False, eq=False)
class Logit(Spec):
    """The log odds of each move follow a ``formula`` in the covariates of the step moved into.

    The coefficients are "switching_coef", from state by to state by term. Under ``dwell.Geometric()`` they are odds
    against staying, which is the usual inhomogeneous hidden Markov model. Under any other dwell they are odds against
    the first allowed move, given that a stay ends. ``prior`` applies at the average of the covariates, and ``coef`` is
    the prior on the slopes.
    """

    formula: str
    _: KW_ONLY
    prior: Dirichlet = Dirichlet()
    coef: Prior | None = None

    def __post_init__(self) -> None:
        variables_of(self.formula)
        if not isinstance(self.prior, Dirichlet) or not isinstance(self.coef, Prior | None):
            raise ModelError(
                "Logit takes a priors.Dirichlet as prior, and a prior such as priors.Normal(0, 1) as coef."
            )
