"""How well a model predicts data that it was not fitted to: a recording's future, or each recording from the others."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from hsmm_stan import recursion
from hsmm_stan._checks import seed_from
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, HSMMWarning, ModelError
from hsmm_stan.evidence.bridge import from_log_ratios
from hsmm_stan.evidence.estimate import Doubt
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.scores import LogScore

BLOCKS = 20  # into which the second half of a lone recording is cut
DRAWS = 600
GOOD_SHARE = 0.3  # of the draws, that must be left after weighting for the weights to serve


@dataclass(frozen=True)
class Prediction:
    folds: Array  # the log predictive density of each block or recording
    refits: int
    problems: tuple[Doubt, ...]


def _log_densities(fit: Fit, data: Recordings, firsts: Array) -> Array:
    """At each draw, of the steps from each of some ``firsts`` to the next, given those before (draws, folds)."""
    steps = (recursion.filter_forward(own.chain, table, data.lengths)[1] for own, table in fit._draws(data, DRAWS))
    return np.array([np.add.reduceat(own, firsts) for own in steps])


def _serve(logs: Array) -> bool:
    return bool(np.isfinite(logs).any() and 1 / (softmax(logs) ** 2).sum() > GOOD_SHARE * len(logs))


def _refitted(fit: Fit, kept: Array, doubts: list[Doubt]) -> Fit:
    """To some of the steps, under the same priors. The others stay as gaps, so that every term keeps its columns."""
    data = fit._data_
    labels = None if data.labels is None else np.where(kept, data.labels, np.array(None))
    part = replace(data, values=np.where(kept[:, None], data.values, np.nan), labels=labels)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HSMMWarning)
        seed = seed_from(f"{fit.seed}/{kept.argmin()}")  # With one seed, the refits' errors would add up.
        again = fit.model.fit(part, chains=2, draws=DRAWS // 2, seed=seed, progress=False)
    doubts += [] if again._chains_agree_() else [Doubt.CHAINS_DISAGREE]
    return again


def _leave_future_out(fit: Fit) -> Prediction:
    """Each block is predicted from all before it. Draws are weighted by the blocks since they were made, and are made
    again when too few are left."""
    data, doubts, refits = fit._data_, list[Doubt](), 0
    seen = np.flatnonzero(data.informed)
    if len(seen) < 4 * BLOCKS:
        raise DataError(f"Comparing by prediction needs at least {4 * BLOCKS} observed steps.")
    firsts = np.array([own[0] for own in np.array_split(seen[len(seen) // 2 :], BLOCKS)])
    folds, logs, weights = [], np.empty((0, BLOCKS)), np.empty(0)
    for block, first in enumerate(firsts):
        if not len(weights) or not _serve(weights):
            logs = _log_densities(_refitted(fit, np.arange(len(data)) < first, doubts), data, firsts)
            weights, refits = np.zeros(len(logs)), refits + 1
        folds.append(logsumexp(weights + logs[:, block]) - logsumexp(weights))
        weights = weights + logs[:, block]
        doubts += [] if LogScore.of(weights[:, None]).reliable else [Doubt.THIN_SCORE]
    return Prediction(np.array(folds), refits, tuple(dict.fromkeys(doubts)))


def _leave_recording_out(fit: Fit) -> Prediction:
    """By weighting the fit's own draws if that serves, and else by a bridge to those of a fit without the recording."""
    data, doubts, folds, refits = fit._data_, list[Doubt](), [], 0
    for number, logs in enumerate(_log_densities(fit, data, data.firsts).T):
        if _serve(-logs):
            folds.append(np.log(len(logs)) - logsumexp(-logs))
            continue
        again, refits = _refitted(fit, data.recording_of != number, doubts), refits + 1
        apart = _log_densities(again, data.take([number]), np.zeros(1, int))[:, 0]
        bridged = from_log_ratios(logs[None], apart, method="normal")
        folds.append(bridged.log_evidence)
        doubts += [] if bridged.reliable else [Doubt.THIN_SCORE]
    return Prediction(np.array(folds), refits, tuple(dict.fromkeys(doubts)))


def of(fit: object) -> Prediction:
    if not isinstance(fit, Fit) or getattr(fit, "subsample", True) is not None or fit._count == 1:
        raise ModelError("by='prediction' compares Bayesian fits of an HSMM, without subsampling.")
    return _leave_future_out(fit) if len(fit._data_.indexes) == 1 else _leave_recording_out(fit)
