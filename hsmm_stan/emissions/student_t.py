"""Student t emissions, for states with outliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from hsmm_stan import priors
from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.family import Inflatable, Law, Scales
from hsmm_stan.parameters.coordinate import POSITIVE, REAL
from hsmm_stan.priors import ByState


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StudentT(Inflatable):
    """Values that are roughly normal but have outliers, modelled by Student's t distribution.

    Parameters
    ----------
    mean : prior or list of priors, optional
        The prior on each state's mean, in the units of the data. By default it is normal and covers the data.
    scale : prior or list of priors, optional
        The prior on each state's width, in the units of the data. By default it is inverse gamma and scaled to the
        data.
    df : prior or list of priors, optional
        The prior on the degrees of freedom, of which fewer give more outliers. The default is `Gamma(2, 0.1)`.
    zero_inflated : bool
        Whether each state also gives exact zeros, with a probability that is estimated.
    zero_probability : priors.Beta or list of them, optional
        The prior on that probability, uniform by default. Giving it turns on `zero_inflated`.
    formula : str, list or dict, optional
        Makes the first parameter depend on covariates, as in `"light + age"`. A dict gives formulas by parameter. A
        formula acts on the log of a positive parameter and on the logit of a probability.
        A list has a formula or None for each state.
    coef : prior, list or dict, optional
        The prior on the slopes of the formula: one for all states, a list by state, or a dict by parameter.
    shared : str, list of str or dict, optional
        The names of parameters that have the same value in all states. `{name: [0, 1, 0]}` ties only some states.

    Raises
    ------
    ModelError
        If a prior or a setting does not suit the family.
    """

    mean: ByState = None
    scale: ByState = None
    df: ByState = None
    _code_, _supports_ = "emission_student_t", {"mean": REAL, "scale": POSITIVE, "df": POSITIVE}

    def _law_(self, params: Params) -> Law:
        return Law(stats.t, df=params["df"], loc=params["mean"], scale=params["scale"])

    def _defaults_(self, y: Array) -> dict[str, Any]:
        scales = Scales.of(y)
        scale = priors.InverseGamma(2, scales.noise)
        return {"mean": scales.location_prior(), "scale": scale, "df": priors.Gamma(2, 0.1)}

    def _guess_(self, y: Array, scales: Scales) -> dict[str, Any]:
        return {"mean": np.median(y), "scale": np.hypot(stats.iqr(y) / 1.4, 0.1 * scales.noise), "df": 6.0}
