"""The evidence of a study: that under the sites, corrected to the true likelihoods."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from hsmm_stan._checks import one_of
from hsmm_stan._types import Array
from hsmm_stan.evidence.bridge import METHODS
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hierarchical.estimate import Estimate
from hsmm_stan.models.hierarchical.gibbs import Marginal
from hsmm_stan.models.hierarchical.integral import under_sites
from hsmm_stan.models.hierarchical.released import Released
from hsmm_stan.models.hierarchical.sites import Sites
from hsmm_stan.models.hsmm import program, relabelling

LARGEST_ERROR = 1.0  # With a larger error, a Bayes factor could be wrong by a factor of ten.


@threadpool_limits.wrap(limits=1, user_api="blas")  # The matrices are tiny, and idle BLAS threads spin.
def of(estimate: Estimate, method: str, rng: np.random.Generator) -> Evidence:
    """In a sparse model each term acts on at least one parameter, so that the evidence can tell against it."""
    one_of("method", method, METHODS)
    population, findings, typical = estimate.population, estimate.findings, estimate.population.typical
    if isinstance(findings, Released):
        each = list(zip(estimate.occasions.data.values(), estimate.thresholds.values(), strict=True))

        def density_of(row: int, pull: Array) -> Callable[[Array], Array]:
            return program.target(estimate.links(*each[row], pull)).log_densities

        diverging = estimate.stats["diverging"]
        total = findings.evidence(population, estimate.values, diverging, density_of, method, rng)
    else:
        marginal = Marginal(population.hierarchy, Sites(findings.forms, findings.counts), findings.stand_in)
        total = under_sites(marginal, "some" if estimate.description.sparse else "all", method, rng)
        total = total._shifted_(*findings.correction.tolist())._doubted_(*estimate.doubts)
        total = total._doubted_(Doubt.LARGE_ERROR) if total.se > LARGEST_ERROR else total
    if not typical.layout.ordered and len(typical.unlabelled) > 1:
        values = estimate.values[:, ::10, : len(typical.layout)].reshape(-1, len(typical.layout))
        copies = relabelling.log_copies(typical, values)
        # A setting that names a single state makes each labelling another model.
        formula = estimate.description.formula
        names = [*estimate.description.shared, *(formula if isinstance(formula, dict) else ())]
        if copies is None or any("[" in name for name in names):
            return total._doubted_(Doubt.MANY_RELABELLINGS)
        return total._shifted_(float(logsumexp(copies)) - math.log(len(copies)))
    return total
