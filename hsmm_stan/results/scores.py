"""The predictive density of data that were not fitted, with its Monte Carlo error."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from hsmm_stan import recursion
from hsmm_stan._checks import warn
from hsmm_stan._types import Array
from hsmm_stan.convergence import effective_size
from hsmm_stan.errors import ConvergenceWarning, ModelError
from hsmm_stan.results.decoding import Draws

FEW_DRAWS = 10.0


class LogScore(float):
    """What `Fit.log_score` returns: a float, which is minus a log predictive density, with its precision.

    Attributes
    ----------
    se : float
        The Monte Carlo standard error, which comes from using a finite number of draws.
    effective_draws : float
        About how many of the draws carry the score.
    """

    se: float
    effective_draws: float

    @classmethod
    def of(cls, logs: Array) -> "LogScore":
        """Make a score from log densities (draws, parts), each part of which is averaged over the draws on its own.

        Parameters
        ----------
        logs : numpy.ndarray
            The log densities, with a row for each draw and a column for each part of the data.

        Returns
        -------
        LogScore
            Minus the sum over the parts of the log of the mean density.
        """
        count, means = len(logs), logsumexp(logs, axis=0) - np.log(len(logs))
        score = cls(-means.sum())
        score.se, score.effective_draws = 0.0, float(count)
        if count > 1 and np.isfinite(score):
            weights = softmax(logs, axis=0)
            effective, influence = 1 / (weights**2).sum(axis=0), count * weights.sum(axis=1)
            sampling = influence.std(ddof=1) / np.sqrt(min(effective_size(influence[None]), count))
            thin = np.flatnonzero(effective < count / 2)
            unseen = sum(_unseen(logs[:, part], means[part], effective[part]) for part in thin)
            score.se, score.effective_draws = float(np.hypot(sampling, unseen)), float(effective.min())
        return score

    @property
    def reliable(self) -> bool:
        """Say whether enough draws carry it. A lone estimate has no Monte Carlo error."""
        return self.effective_draws >= FEW_DRAWS or self.se < 0.25


def _unseen(logs: Array, estimate: float, effective: float) -> float:
    """Return how far the mean may lie above its estimate, because the draws that would carry it were never made.

    A log likelihood falls from its maximum by roughly a gamma variable, whose moments give a second estimate. The
    skewness that they need is itself uncertain, so it is taken one standard error nearer to the normal's.
    """
    logs = logs[np.isfinite(logs)]
    if len(logs) < 3 or not logs.std() > 0:
        return np.inf
    scale = max(-stats.skew(logs) - np.sqrt(6 / len(logs)), 1e-3) * logs.std() / 2
    second = logs.mean() + (logs.std() / scale) ** 2 * (scale - np.log1p(scale))
    return float(max(second - estimate, 0) / 2 + logs.std() / 4) / (1 + (effective / FEW_DRAWS) ** 2)


def log_score(draws: Draws, past: int, *, pointwise: bool) -> LogScore:
    """Return minus the log predictive density of the steps after ``past``: each given the past alone, or
    all jointly.
    """
    logs = []
    for process, table in draws:
        if not pointwise:
            logs.append([recursion.filter_forward(process.chain, table, process.data.lengths)[1][past:].sum()])
            continue
        if process.autoregressive:
            raise ModelError(
                "An autoregressive model has no closed forecast density beyond one step: use kind='joint'."
            )
        unseen = np.where(np.arange(len(table))[:, None] < past, table, 0.0)
        logs.append(logsumexp(table[past:], b=recursion.filtered(process.chain, unseen)[past:], axis=1))
    score = LogScore.of(np.array(logs))
    if not score.reliable:
        warn(
            f"Only {score.effective_draws:.1f} of {len(logs)} draws carry this log score, so it is probably too high, "
            f"and its Monte Carlo error is {score.se:.2g}. Use more draws=, or hold out less data than were fitted.",
            ConvergenceWarning,
        )
    return score
