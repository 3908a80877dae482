"""Switching, which is the choice of the next state, as a function of covariates.

Switching that does not depend on covariates needs only a `priors.Dirichlet`.
"""

from hsmm_stan.switching.logit import Logit

__all__ = ["Logit"]
