"""Design matrices from formulas over covariates. Internal; docs/covariates.md describes the language."""

from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.formula import variables_of

__all__ = ["Design", "variables_of"]
