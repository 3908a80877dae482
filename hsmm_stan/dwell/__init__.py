"""Dwell families: how long a stay in each state lasts.

Each takes a ``Prior`` about the mean length of a stay, and a ``threshold``: the age beyond which the distribution is
continued by a geometric tail. That is a number, one for each state, "auto" (high enough for the posterior), "prior"
(high enough for 90% of stays under the prior), or "exact" (no tail). ``formula``, ``coef`` and ``shared`` are as for
the emissions.
"""

from hsmm_stan.dwell.belief import Prior
from hsmm_stan.dwell.free import Free
from hsmm_stan.dwell.geometric import Geometric
from hsmm_stan.dwell.negative_binomial import NegativeBinomial
from hsmm_stan.dwell.poisson import Poisson, PoissonMixture, ZeroTruncatedPoisson

__all__ = ["Free", "Geometric", "NegativeBinomial", "Poisson", "PoissonMixture", "Prior", "ZeroTruncatedPoisson"]
