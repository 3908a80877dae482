"""The evidence of a study: that of the population given the sites, times each site's own constant."""

import math

import numpy as np
from scipy.special import logsumexp

from hsmm_stan.evidence.bridge import bridge_sample
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.models.hierarchical.estimate import Estimate
from hsmm_stan.models.hsmm import program, relabelling

NOTE = "Each subject's likelihood enters through a normal approximation, whose error is not in se."


def of(estimate: Estimate, method: str, rng: np.random.Generator) -> Evidence:
    """A site's constant makes its integral under the subject's pull equal to that of the true likelihood."""
    population, typical = estimate.population, estimate.population.typical
    target = population.target([local.site for local in estimate.locals.values()])
    total = bridge_sample(target.log_densities, population.layout.unconstrain(estimate.values), method=method, rng=rng)
    if estimate.stats["diverging"].mean() > 0.02:
        total = total._doubted_(Doubt.DIVERGENCES)
    for name, local in estimate.locals.items():
        density = program.target(estimate.links(estimate.occasions.data[name], local)).log_densities
        own = bridge_sample(density, local.draws, method=method, rng=rng)
        total = total._shifted_(own.log_evidence - local.site.log_integral(local.pull), own.se)
        # A subject's short chains often pass the usual R-hat by chance, so its own wider limit decides.
        total = total._doubted_(*(doubt for doubt in own.problems if doubt is not Doubt.CHAINS_DISAGREE))
        total = total if local.chains_agree() else total._doubted_(Doubt.CHAINS_DISAGREE)
    if not typical.layout.ordered and len(typical.unlabelled) > 1:
        values = estimate.values[:, ::10, : len(typical.layout)].reshape(-1, len(typical.layout))
        copies = relabelling.log_copies(typical, values)
        # A setting that names a single state makes each labelling another model.
        formula = estimate.description.formula
        names = [*estimate.description.shared, *(formula if isinstance(formula, dict) else ())]
        if copies is None or any("[" in name for name in names):
            total = total._doubted_(Doubt.MANY_RELABELLINGS)
        else:
            total = total._shifted_(float(logsumexp(copies)) - math.log(len(copies)))
    return total._shifted_(0, 0, NOTE)
