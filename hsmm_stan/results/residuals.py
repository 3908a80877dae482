"""Normal pseudo-residuals (Zucchini, MacDonald and Langrock, 2016, section 6.2)."""

import numpy as np
from scipy.special import ndtri

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.errors import ModelError
from hsmm_stan.results.decoding import Draws
from hsmm_stan.results.leave_one_out import FLOOR, floored
from hsmm_stan.results.process import Process

BACKWARDS = np.radians(5)  # how near an angle must be to the opposite of its expected direction to be tied with it


def pseudo_residuals(draws: Draws, kind: str | None, rng: np.random.Generator) -> Array:
    """Return normal scores (steps, channels) of each value given all other steps ("ordinary") or earlier ones
    ("forecast").

    Where a value has probability of its own, the score is drawn from within its share of the distribution. Angles are
    counted from the direction opposite to the expected one, and those next to that cut have their share together.
    """
    bounds, count, cuts = np.zeros(()), 0, {}
    for process, table in draws:
        data = process.data
        weights, draw_bounds = _mixed_bounds(process, table, kind)
        for channel in range(len(data.channels)):
            if not count and (resultants := process.resultants(channel)) is not None:
                cuts[channel] = np.angle(-(weights * resultants).sum(axis=1))
            if channel in cuts:
                draw_bounds[..., channel] = _from_cut(
                    process, channel, weights, cuts[channel], draw_bounds[1, :, channel]
                )
        bounds, count = bounds + draw_bounds, count + 1
    lower, upper = bounds / count
    uniform = lower + rng.random(lower.shape) * (upper - lower)
    scores = ndtri(np.clip(np.where(uniform < 0, -uniform, uniform), 1e-16, 1 - 1e-16)) * np.where(uniform < 0, -1, 1)
    return np.where(np.isnan(data.values), np.nan, scores)


def _mixed_bounds(process: Process, table: Array, kind: str | None) -> tuple[Array, Array]:
    """Return each state's probability without the step's own value, and the bounds (2, steps, channels) under that
    mixture.
    """
    chain, lengths = process.chain, process.data.lengths
    relative = floored(table)
    if chain.log_entry is not None:
        if kind == "ordinary":
            raise ModelError("An autoregression that restarts has no ordinary residuals: use kind='forecast'.")
        weights = recursion.predicted(chain, relative, lengths)
        laws = np.array([process.cdf_bounds(), process.entry_cdf_bounds()])
        return weights.sum(axis=1), np.einsum("tek,ebtkc->btc", weights, laws)
    if kind == "forecast" or (kind is None and process.autoregressive):
        shares = recursion.filtered(chain, relative, lengths)
    else:
        shares = recursion.smooth(chain, relative, lengths, depth=FLOOR + 40)
    weights = shares * np.exp(-relative)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, np.einsum("tk,btkc->btc", weights, np.array(process.cdf_bounds()))


def _from_cut(process: Process, channel: int, weights: Array, cut: Array, at_value: Array) -> Array:
    """Return bounds on the share of the circle from the cut to each angle.

    A negative share is counted the other way.
    """
    before, at_cut, after = (
        (weights * process.cdf(channel, cut + turn)).sum(axis=1) for turn in (-BACKWARDS, 0, BACKWARDS)
    )
    tied = np.cos(process.data.values[:, channel] - cut) > np.cos(BACKWARDS)

    def onwards(share: Array, near: Array) -> Array:
        """Rounding may put a tiny share just below zero, which must not come round as nearly one."""
        return np.where(near & (share % 1 > 1 - 1e-9), 0, np.where(~near & (share % 1 < 1e-9), 1, share % 1))

    always, first_half = np.ones(len(cut), bool), np.sin(process.data.values[:, channel] - cut) > 0
    return np.where(
        tied,
        [-onwards(at_cut - before, always), onwards(after - at_cut, always)],
        onwards(at_value - at_cut, first_half),
    )
