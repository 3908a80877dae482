"""Bridge sampling (Meng and Wong, 1996) with a normal or a Warp-III proposal (Meng and Schilling, 2002)."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, logsumexp

from hsmm_stan._checks import one_of
from hsmm_stan._types import Array
from hsmm_stan.convergence import effective_size, r_hat
from hsmm_stan.errors import SamplingError
from hsmm_stan.evidence.estimate import Doubt, Evidence

METHODS = ("warp3", "normal")
LEAST_OVERLAP = 0.03
LARGEST_ERROR = 0.25
LARGEST_R_HAT = 1.05


def bridge_sample(
    log_density: Callable[[Array], Array], draws: Array, *, method: str, rng: np.random.Generator
) -> Evidence:
    """The log of the integral of a density, from draws of it (chains, draws, dimensions).

    ``log_density`` maps points (count, dimensions) to values that include every constant, and are not finite where
    the model rejects the point. The first half of each chain shapes the proposal and the second half is bridged to it.
    """
    one_of("method", method, METHODS)
    chains, length, size = draws.shape
    shaping, kept = draws[:, : length // 2].reshape(-1, size), draws[:, length // 2 :].reshape(-1, size)
    try:
        if len(shaping) <= size or length < 8:
            raise np.linalg.LinAlgError
        centre, factor = shaping.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(shaping.T)))
    except np.linalg.LinAlgError:
        raise SamplingError(
            f"{chains * length} draws are too few or too alike to give the evidence of {size} parameters. "
            "Fit again with more draws."
        ) from None

    def log_ratios(standard: Array) -> tuple[Array, int]:
        """Log of target over proposal, and how many points were rejected."""
        values = np.array([log_density(centre + sign * standard @ factor.T) for sign in signs])
        usable = np.isfinite(values)
        target = logsumexp(np.where(usable, values, -np.inf), axis=0) - np.log(len(signs))
        proposal = -0.5 * (standard**2).sum(axis=1) - np.log(np.diag(factor)).sum() - 0.5 * size * np.log(2 * np.pi)
        return target - proposal, int((~usable).sum())

    signs = (1, -1) if method == "warp3" else (1,)
    posterior, _ = log_ratios(solve_triangular(factor, (kept - centre).T, lower=True).T)
    proposed, rejected = log_ratios(rng.standard_normal(kept.shape))
    estimate = from_log_ratios(posterior.reshape(chains, -1), proposed, method=method, rejected=rejected)
    if max(r_hat(draws[..., i]) for i in range(size)) > LARGEST_R_HAT:
        estimate = estimate._doubted_(Doubt.CHAINS_DISAGREE)
    return estimate


def from_log_ratios(
    posterior: Array, proposed: Array, *, method: str, rejected: int = 0, iterations: int = 1000
) -> Evidence:
    """The optimal bridge, from log(target / proposal) at posterior draws (chains, draws) and independent proposals.

    The error is that of Frühwirth-Schnatter (2004), with the effective size of the posterior term.
    """
    if not np.isfinite(posterior).all() or not np.isfinite(proposed).any():
        raise SamplingError(
            "The evidence cannot be estimated: the model has no density at the draws. "
            "Check the fit's warnings, and fit again with more draws or firmer priors."
        )
    log_odds = np.log(min(effective_size(posterior), posterior.size) / proposed.size)
    log_evidence, converged = float(np.median(posterior)), False
    for _ in range(iterations):
        log_up = -np.logaddexp(0, log_evidence - proposed - log_odds)
        log_down = -np.logaddexp(0, posterior + log_odds - log_evidence)
        change = logsumexp(log_up) - np.log(proposed.size) - logsumexp(log_down) + np.log(posterior.size) - log_odds
        log_evidence += float(change)
        if converged := abs(change) < 1e-9:
            break

    up, down = np.exp(log_up - log_up.max()), np.exp(log_down - log_down.max())
    variance = up.var() / up.mean() ** 2 / up.size + down.var() / down.mean() ** 2 / effective_size(down)
    overlap = 2 * expit(proposed - log_evidence).mean()
    checks = {
        Doubt.BRIDGE_UNSETTLED: not converged,
        Doubt.POOR_OVERLAP: overlap < LEAST_OVERLAP or variance > LARGEST_ERROR**2,
        Doubt.CHAINS_DISAGREE: r_hat(posterior) > LARGEST_R_HAT,
    }
    problems = tuple(problem for problem, failed in checks.items() if failed)
    return Evidence(
        log_evidence=log_evidence, se=float(np.sqrt(variance)), method=method, problems=problems, rejected=rejected
    )
