"""Marginal likelihoods and their comparison: use them through ``Fit.evidence`` and ``hsmm_stan.compare``."""
