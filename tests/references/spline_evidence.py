"""The spline model's evidence for tiny data, by brute force."""

import numpy as np

import hsmm_stan as hs
from tests.references.spline_calibration import draw_transitions, long_run

TINY = np.array([3.1, 3.4, 2.6, 0, 3.0, np.nan, 8.2, 7.5, 8.8, 8.1, 0, 0])
SETTINGS = {"bounds": (1, 10), "point_masses": [0], "max_knots": 3, "min_spacing": 0.5}
UNEVEN = {
    "dwell": hs.priors.LogNormal([2.0, -1.0, 1.0], 0.6),
    "switching": hs.priors.Dirichlet([[0, 4, 0.5], [1, 0, 1], [3, 1, 0]]),
}


def _basis(knots, y):
    """Normalised cubic B-splines (draws, values, basis) on knots (draws, all), by their recurrence."""
    t, y = knots[:, None, :], y[None, :, None]
    spline = ((t[..., :-1] <= y) & (y < t[..., 1:])) / np.maximum(np.diff(t), 1e-300)
    for order in (2, 3, 4):
        low, high = t[..., :-order], t[..., order:]
        spline = ((y - low) * spline[..., :-1] + (high - y) * spline[..., 1:]) / np.maximum(high - low, 1e-300)
        spline *= order / (order - 1)
    return spline


def brute_force(model, y, rng, draws=200_000):
    """The log of the mean likelihood over prior draws, and its standard error. The only point mass is at 0.

    The dwell prior must be the default or log-normal.
    """
    states, (low, high) = model.states, model.bounds
    heights, means = np.empty((draws, len(y), states)), np.empty((draws, states))
    for owners in [list(range(states))] if model.knots == "shared" else [[state] for state in range(states)]:
        counts = rng.integers(2, model.max_knots + 1, draws)
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            knots = np.sort(rng.uniform(low, high, (4 * len(rows), count)))
            knots = knots[np.diff(knots, prepend=low, append=high).min(axis=1) > model.min_spacing][: len(rows)]
            knots = np.pad(knots, [(0, 0), (4, 4)], constant_values=(low, high))
            basis = _basis(knots, np.nan_to_num(y))
            centres = np.lib.stride_tricks.sliding_window_view(knots, 5, axis=1).mean(axis=-1)
            concentration = model.min_concentration + rng.exponential(size=(len(rows), 1))
            for state in owners:
                weights = rng.gamma(concentration, size=(len(rows), count + 4))
                weights /= weights.sum(axis=1, keepdims=True)
                heights[rows, :, state] = np.einsum("dtb,db->dt", basis, weights)
                means[rows, state] = (centres * weights).sum(axis=1)
    zero = rng.random((draws, states))
    order = np.argsort((1 - zero) * means, axis=1)
    zero, heights = np.take_along_axis(zero, order, axis=1), np.take_along_axis(heights, order[:, None], axis=2)
    prior = model.dwell.prior or hs.priors.LogNormal(np.log(len(y)) / 2, max(np.log(len(y)) / 4, 1))
    rates = rng.lognormal(prior.meanlog, prior.sdlog, (draws, states))
    moves = draw_transitions(rates, np.multiply(model.switching.concentration, 1 - np.eye(states)), rng)
    forward = long_run(moves)
    for step, value in enumerate(y):
        forward *= 1 if np.isnan(value) else zero if value == 0 else (1 - zero) * heights[:, step]
        forward = np.einsum("di,dij->dj", forward, moves)
    likelihood = forward.sum(axis=1)
    return np.log(likelihood.mean()), likelihood.std() / likelihood.mean() / np.sqrt(draws)
