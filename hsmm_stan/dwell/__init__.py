"""Dwell families, which describe how long a stay in each state lasts.

A stay is an unbroken run of time steps in one state, and its length is the dwell. Pass a family to `HSMM` as `dwell`.
`Geometric` gives a plain hidden Markov model, in which the shortest stays are the commonest. The others let a state
have a typical length, as a night's sleep has. `Exponential` and `Erlang` are in continuous time, for observations that
are not evenly spaced.

Fits report the mean length of a stay as "dwell_mean", in steps or in the units of uneven times. `Prior` states what you
know about it beforehand.

Examples
--------
>>> import hsmm_stan as hs
>>> belief = hs.dwell.Prior(mean=["7.5h", "1h"], sd=["1h", "30min"])
>>> model = hs.HSMM(["rest", "active"], dwell=hs.dwell.NegativeBinomial(belief))
"""

from hsmm_stan.dwell.belief import Prior
from hsmm_stan.dwell.continuous import Erlang, Exponential
from hsmm_stan.dwell.free import Free
from hsmm_stan.dwell.geometric import Geometric
from hsmm_stan.dwell.negative_binomial import NegativeBinomial
from hsmm_stan.dwell.poisson import Poisson, PoissonMixture, ZeroTruncatedPoisson

__all__ = [
    "Erlang",
    "Exponential",
    "Free",
    "Geometric",
    "NegativeBinomial",
    "Poisson",
    "PoissonMixture",
    "Prior",
    "ZeroTruncatedPoisson",
]
