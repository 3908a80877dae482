"""Models whose evidence is known without bridge sampling."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln, logsumexp

import hsmm_stan as hs
from hsmm_stan import dwell, emissions, priors

COUNTS = np.array([0, 1, 0, 9, 12, 4, 3, 0])


def tiny_hmm(states, rate=0.5, staying=3, **options):
    """Poisson emissions and a uniform start make every prior conjugate. Its arguments may differ by state."""
    emission, stays = emissions.Poisson(mean=priors.Gamma(2, rate)), dwell.Geometric(priors.BetaPrime(staying, 2))
    return hs.HSMM(states, emission=emission, dwell=stays, start="uniform", **options)


def all_paths(states, steps):
    """Whether each path is in each state at each step, (paths, steps, states)."""
    return np.array(list(itertools.product(range(states), repeat=steps)))[..., None] == np.arange(states)


def log_path_priors(member, staying=3, ties=None):
    """Under ``tiny_hmm``'s dwell, switching and start. ``ties`` says which states share their mean stay."""
    if (states := member.shape[-1]) == 1:
        return 0.0
    moves = np.einsum("pti,ptj->pij", member[:, :-1] * 1, member[:, 1:] * 1)
    stayed, pooled = moves.diagonal(0, 1, 2), np.eye(states)[range(states) if ties is None else ties]
    left = moves.sum(axis=2) - stayed
    logs = betaln(staying + stayed @ pooled, 2 + left @ pooled) - betaln(staying, 2)
    logs += gammaln(1 + moves).sum(axis=2) - gammaln(1 + stayed) + gammaln(states - 1) - gammaln(states - 1 + left)
    return logs.sum(axis=1) - np.log(states)


def log_poisson_marginals(member, y, rate=0.5, exposure=1.0):
    """Of the counts given each path, if each state's mean has a Gamma(2, rate) prior."""
    exposure = np.broadcast_to(exposure, len(y))
    sizes, totals = np.einsum("ptk,t->pk", member, exposure), np.einsum("ptk,t->pk", member, y)
    logs = (2 * np.log(rate) + gammaln(2 + totals) - (2 + totals) * np.log(rate + sizes)).sum(axis=1)
    return logs + np.sum(y * np.log(exposure) - gammaln(y + 1))


def tiny_hmm_evidence(states, y=COUNTS, rate=0.5, staying=3):
    """The sum over all paths of their marginal probabilities, with the states in no order."""
    member = all_paths(states, len(y))
    return logsumexp(log_poisson_marginals(member, y, rate) + log_path_priors(member, staying))


def log_integral(log_likelihood, laws, points=60):
    """Of a likelihood times independent priors, on a grid that closes in on its mass. Parameters come as columns."""
    ranges = limits = np.array([law.ppf([1e-6, 1 - 1e-6]) for law in laws])
    for _ in range(5):
        widths = np.ptp(ranges, axis=1) / points
        axes = [low + width * (np.arange(points) + 0.5) for (low, _), width in zip(ranges, widths, strict=True)]
        grid = np.reshape(np.meshgrid(*axes), (len(laws), -1, 1))
        logs = log_likelihood(*grid) + sum(law.logpdf(at[:, 0]) for law, at in zip(laws, grid, strict=True))
        kept = grid[:, logs > logs.max() - 14, 0]
        wanted = np.transpose([kept.min(axis=1) - 3 * widths, kept.max(axis=1) + 3 * widths])
        ranges = np.clip(wanted, limits[:, :1], limits[:, 1:])
    return logsumexp(logs) + np.log(widths).sum()


def gaussian_evidence(y, mean, sd, shape, scale):
    """One state, a normal prior on its mean and an inverse gamma on its variance: a normal density, integrated once."""
    variances = np.geomspace(1e-3, 1e3, 4001)
    size, spread, offset = len(y), ((y - y.mean()) ** 2).sum(), y.mean() - mean
    logs = -0.5 * (size - 1) * np.log(2 * np.pi * variances) - 0.5 * np.log(size) - spread / (2 * variances)
    logs += stats.norm.logpdf(offset, 0, np.sqrt(sd**2 + variances / size)) + stats.invgamma.logpdf(
        variances, shape, scale=scale
    )
    return logsumexp(logs + np.log(variances)) + np.log(np.log(variances[1] / variances[0]))
