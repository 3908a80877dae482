"""Emission families: the distribution of an observation in each state.

Each keyword named after a parameter takes its prior. Priors that are left out are scaled to the data, and
``priors.Fixed`` holds a parameter at a value. ``formula`` lets parameters follow covariates, with the prior ``coef`` on
their slopes, and ``shared`` names parameters that are the same in all states.
"""

from hsmm_stan.emissions import channels as _channels  # noqa: F401  (saved fits name its class)
from hsmm_stan.emissions.angles import VonMises, WrappedCauchy
from hsmm_stan.emissions.categorical import Categorical
from hsmm_stan.emissions.counts import NegativeBinomial, Poisson
from hsmm_stan.emissions.custom import Custom
from hsmm_stan.emissions.gaussian import Gaussian, MultivariateGaussian
from hsmm_stan.emissions.harmonic import Harmonic
from hsmm_stan.emissions.mixture import GaussianMixture
from hsmm_stan.emissions.positive import Gamma, LogNormal
from hsmm_stan.emissions.shares import Bernoulli, Beta
from hsmm_stan.emissions.spline import PSpline
from hsmm_stan.emissions.student_t import StudentT
from hsmm_stan.emissions.weibull import Weibull

__all__ = [
    "Bernoulli",
    "Beta",
    "Categorical",
    "Custom",
    "Gamma",
    "Gaussian",
    "GaussianMixture",
    "Harmonic",
    "LogNormal",
    "MultivariateGaussian",
    "NegativeBinomial",
    "PSpline",
    "Poisson",
    "StudentT",
    "VonMises",
    "Weibull",
    "WrappedCauchy",
]
