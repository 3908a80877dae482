"""Emission families, which describe the distribution of the observed values in each state.

Choose a family as you would for a generalised linear model, and pass it to `HSMM` as `emission`. Each state gets its
own values of the family's parameters. `Classifier` takes the place of a family where the data are the probabilities
that a classifier of your own has given.

A keyword that is named after a parameter takes its prior: one for all states, or a list with one for each. Priors that
are left out are scaled to the data where the parameter has units, and `priors.Fixed` holds a parameter at a value.

`formula` makes parameters depend on covariates. The parameter itself, and its prior, then refer to the average of the
covariates. `shared` names parameters that are the same in all states, slopes included. To share only the slopes, name
the coefficients, as in `shared="mean_coef"`.

Both can treat the states differently. `formula=[None, "x"]` gives only the second state a formula, and
`shared={"mean": [0, 1, 0, 1]}` ties the states that have the same number.

Examples
--------
>>> import hsmm_stan as hs
>>> counts = hs.HSMM(2, emission=hs.emissions.NegativeBinomial(zero_inflated=True))
>>> one_spread = hs.HSMM(3, emission=hs.emissions.Gaussian(formula="temperature", shared="sd"))
>>> by_column = hs.HSMM(2, emission={"step": hs.emissions.Gamma(), "angle": hs.emissions.VonMises()})
"""

from hsmm_stan.emissions import channels as _channels  # noqa: F401  (saved fits name its class)
from hsmm_stan.emissions.angles import VonMises, WrappedCauchy
from hsmm_stan.emissions.categorical import Categorical
from hsmm_stan.emissions.classifier import Classifier
from hsmm_stan.emissions.counts import NegativeBinomial, Poisson
from hsmm_stan.emissions.custom import Custom
from hsmm_stan.emissions.gaussian import Gaussian, MultivariateGaussian
from hsmm_stan.emissions.harmonic import Harmonic
from hsmm_stan.emissions.mixture import GaussianMixture
from hsmm_stan.emissions.positive import Gamma, LogNormal
from hsmm_stan.emissions.shares import Bernoulli, Beta, Binomial
from hsmm_stan.emissions.spline import PSpline
from hsmm_stan.emissions.student_t import StudentT
from hsmm_stan.emissions.weibull import Weibull

__all__ = [
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "Classifier",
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
