"""Formulas, their design matrices, and the predictors made from them. Internal; docs/covariates.md has the language."""
