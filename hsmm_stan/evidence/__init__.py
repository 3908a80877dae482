"""Marginal likelihoods: use them through ``Fit.evidence``."""
