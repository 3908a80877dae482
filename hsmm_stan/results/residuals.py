"""Normal pseudo-residuals (Zucchini, MacDonald and Langrock, 2016, section 6.2)."""

import numpy as np
from scipy.special import ndtri

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.results.decoding import Draws

# A step's own observation is taken out of its state probabilities by division, so no density may underflow.
# Raising densities to this many nats below the step's best changes nothing that a double can show.
FLOOR = 200.0


def pseudo_residuals(draws: Draws, kind: str | None, rng: np.random.Generator) -> Array:
    """Normal scores (steps, channels) of each value given all other steps ("ordinary") or earlier ones ("forecast").

    Where a value has probability of its own, the score is drawn from within its share of the distribution.
    """
    bounds, count = np.zeros(()), 0
    for process, table in draws:
        data = process.data
        relative = np.maximum(table - table.max(axis=1, keepdims=True), -FLOOR)
        if kind == "forecast" or (kind is None and process.autoregressive):
            shares = recursion.filtered(process.chain, relative, data.lengths)
        else:
            shares = recursion.smooth(process.chain, relative, data.lengths, depth=FLOOR + 40)
        weights = shares * np.exp(-relative)
        weights /= weights.sum(axis=1, keepdims=True)
        bounds, count = bounds + np.einsum("tk,btkc->btc", weights, np.array(process.cdf_bounds())), count + 1
    lower, upper = bounds / count
    uniform = lower + rng.random(lower.shape) * (upper - lower)
    return np.where(np.isnan(data.values), np.nan, ndtri(np.clip(uniform, 1e-16, 1 - 1e-16)))
