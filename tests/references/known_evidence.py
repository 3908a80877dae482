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


def tiny_hmm_evidence(states, y=COUNTS, rate=0.5, staying=3):
    """The sum over all paths of their marginal probabilities, with the states in no order."""
    paths = np.array(list(itertools.product(range(states), repeat=len(y))))
    member = paths[..., None] == np.arange(states)
    sizes, totals = member.sum(axis=1), np.einsum("ptk,t->pk", member, y)
    logs = (2 * np.log(rate) + gammaln(2 + totals) - (2 + totals) * np.log(rate + sizes)).sum(axis=1)
    logs -= gammaln(y + 1).sum()
    if states > 1:
        moves = np.einsum("pti,ptj->pij", member[:, :-1] * 1, member[:, 1:] * 1)
        stayed = moves.diagonal(0, 1, 2)
        left = moves.sum(axis=2) - stayed
        logs += (betaln(staying + stayed, 2 + left) - betaln(staying, 2)).sum(axis=1) - np.log(states)
        logs += (
            gammaln(1 + moves).sum(axis=2) - gammaln(1 + stayed) + gammaln(states - 1) - gammaln(states - 1 + left)
        ).sum(axis=1)
    return logsumexp(logs)


def gaussian_evidence(y, mean, sd, shape, scale):
    """One state, a normal prior on its mean and an inverse gamma on its variance: a normal density, integrated once."""
    variances = np.geomspace(1e-3, 1e3, 4001)
    size, spread, offset = len(y), ((y - y.mean()) ** 2).sum(), y.mean() - mean
    logs = -0.5 * (size - 1) * np.log(2 * np.pi * variances) - 0.5 * np.log(size) - spread / (2 * variances)
    logs += stats.norm.logpdf(offset, 0, np.sqrt(sd**2 + variances / size)) + stats.invgamma.logpdf(
        variances, shape, scale=scale
    )
    return logsumexp(logs + np.log(variances)) + np.log(np.log(variances[1] / variances[0]))
