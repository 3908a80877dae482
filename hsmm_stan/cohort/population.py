"""The normal random-effects model, which pools subjects by how well each is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr, softmax

from hsmm_stan._types import Array
from hsmm_stan.analysis.measures import TAILS

GRID = 1000
_BACK: dict[str, Any] = {"log": np.exp, "logit": expit}


@dataclass(frozen=True)
class Pooled:
    """The median and interval of the population's centre, and the median of the sd between subjects."""

    estimate: float
    lower: float
    upper: float
    between_sd: float


def pool(centres: Array, errors: Array, scale: str = "linear") -> Pooled:
    """Of two subjects or more. All but ``between_sd`` come back from a "log" or "logit" scale.

    A "circular" scale is a clock of 24 hours, on which an interval that crosses midnight runs below 0 or above 24.
    """
    if scale == "circular":
        direction = np.angle(np.exp(2j * np.pi * centres / 24).sum()) * 12 / np.pi
        centres = direction + (centres - direction + 12) % 24 - 12
    quantiles, between = _random_effects(centres, errors)
    if scale == "circular":
        quantiles -= 24 * np.floor(quantiles[0] / 24)
    estimate, lower, upper = _BACK.get(scale, np.asarray)(quantiles).tolist()
    return Pooled(estimate, lower, upper, between)


def _random_effects(centres: Array, errors: Array) -> tuple[Array, float]:
    """centre ~ Normal(μ, τ² + error²), with a flat prior on μ and a half-Cauchy on τ scaled to the spread of the data.

    μ is integrated exactly, and τ on a grid of equal prior mass (Gelman et al., Bayesian Data Analysis, section 5.4).
    """
    origin, unit = centres.mean(), np.sqrt(centres.var(ddof=1) + np.median(errors**2))
    if not unit > 0:
        return np.full(3, origin), 0.0
    y, taus = (centres - origin) / unit, np.tan(np.pi / 2 * (np.arange(GRID) + 0.5) / GRID)
    precisions = 1 / (taus[:, None] ** 2 + (errors / unit) ** 2)
    totals = precisions.sum(axis=1)
    means, sds = precisions @ y / totals, totals**-0.5
    weights = softmax(np.log(sds) + 0.5 * (np.log(precisions) - precisions * (y - means[:, None]) ** 2).sum(axis=1))

    def quantile(level: float) -> float:
        return brentq(lambda mu: weights @ ndtr((mu - means) / sds) - level, -1e6, 1e6, maxiter=500)

    between = np.interp(0.5, np.cumsum(weights) - weights / 2, taus)
    return origin + unit * np.array([quantile(level) for level in (0.5, *TAILS)]), float(unit * between)
