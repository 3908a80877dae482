"""Formulas, their design matrices, and the predictors made from them.

Internal; docs/reference/covariates.md has the language.
"""
