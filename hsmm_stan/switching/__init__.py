"""Switching that follows covariates. Constant switching needs only a ``priors.Dirichlet``."""

from hsmm_stan.switching.logit import Logit

__all__ = ["Logit"]
