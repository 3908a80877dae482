"""A Bayes factor between numbers of spline states that needs no annealing."""

import numpy as np
from scipy.special import comb, gammaln, logsumexp

from hsmm_stan.convergence import effective_size
from tests.references.spline_calibration import draw_transitions, long_run

LEAST_VISITS = 20  # draws with every spare state empty, for their share to be of use


def _paths(fit, seed):
    """One for each draw, (draws, steps)."""
    return fit.sample_paths(count=fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"], seed=seed).to_numpy().T


def by_empty_states(small, large, seed=0):
    """The log Bayes factor of ``large`` over ``small`` and its error, from how often its spare states are empty.

    A path that leaves them empty has the same likelihood in both models, and prior probabilities whose ratio is known
    (Nobile, 2004). Both fits must have the default priors, two states or more, and one recording. The result is NaN
    if too few draws leave the spare states empty.
    """
    rng, few, many = np.random.default_rng(seed), len(small.states), len(large.states)
    empty = np.array([len(np.unique(path)) == few for path in _paths(large, seed)], dtype=float)
    if empty.sum() < LEAST_VISITS:
        return np.nan, np.nan
    paths = _paths(small, seed)
    exits = np.array([np.bincount(path[:-1][np.diff(path) != 0], minlength=few) for path in paths])
    logs = (gammaln(many - 1) - gammaln(few - 1) + gammaln(few - 1 + exits) - gammaln(many - 1 + exits)).sum(axis=1)

    # The first state is stationary, so its probability needs each matrix extended to the spare states.
    transitions, prior = small.posterior["transition"].to_numpy().reshape(-1, few, few), large.model.dwell.prior
    rates = rng.lognormal(prior.meanlog, prior.sdlog, (len(transitions), many))
    extended, moving = draw_transitions(rates, 1 - np.eye(many), rng), transitions * (1 - np.eye(few))
    lost = rng.beta(many - few, few - 1 + exits)[..., None]
    extended[:, :few, :few] = transitions - lost * moving
    extended[:, :few, few:] = lost * moving.sum(axis=2, keepdims=True) * rng.dirichlet(np.ones(many - few), exits.shape)
    first = np.arange(len(transitions)), paths[:, 0]
    logs += np.log(long_run(extended)[first] / long_run(transitions)[first])

    logs[[len(np.unique(path)) < few for path in paths]] = -np.inf
    variance = 0
    for terms, fit in ((empty, large), (np.exp(logs - logs.max()), small)):
        variance += terms.var() / terms.mean() ** 2 / effective_size(terms.reshape(fit.posterior.sizes["chain"], -1))
    return logsumexp(logs) - np.log(len(logs)) + np.log(comb(many, few) / empty.mean()), np.sqrt(variance)
