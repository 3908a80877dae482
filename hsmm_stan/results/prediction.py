"""How well a model predicts data that it was not fitted to: a recording's future, or each recording from the others."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import logsumexp, softmax

from hsmm_stan import recursion
from hsmm_stan._checks import seed_from
from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, HSMMWarning, ModelError, SamplingError
from hsmm_stan.evidence.bridge import from_log_ratios
from hsmm_stan.evidence.estimate import Doubt, Evidence
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.scores import LogScore

BLOCKS = 20  # into which the second half of a lone recording is cut
DRAWS = 600
GOOD_SHARE = 0.3  # of the draws, that must be left after weighting for the weights to serve
LARGE_RECORDING = 0.1  # Without over this share of the data another mode may be best, which no weights could show.
LEEWAY = 2.0  # nats by which a score may differ from a ratio of evidences, since each refit centres its own covariates


@dataclass(frozen=True)
class Prediction:
    folds: Array  # the log predictive density of each block or recording
    refits: int
    problems: tuple[Doubt, ...]


def _log_densities(fit: Fit, data: Recordings, firsts: Array) -> Array:
    """Return each draw's log density of the steps from each of some ``firsts`` to the next, given those before (draws,
    folds).
    """
    steps = (
        recursion.filter_forward(process.chain, table, data.lengths)[1] for process, table in fit._draws(data, DRAWS)
    )
    return np.array([np.add.reduceat(by_step, firsts) for by_step in steps])


def _serve(logs: Array) -> bool:
    return bool(np.isfinite(logs).any() and 1 / (softmax(logs) ** 2).sum() > GOOD_SHARE * len(logs))


def _refitted(fit: Fit, kept: Array, doubts: list[Doubt]) -> Fit:
    """Fit again to some of the steps, under the same priors.

    The others stay as gaps, so that every term keeps its columns.
    """
    data = fit._data_
    labels = None if data.labels is None else np.where(kept, data.labels, np.array(None))
    part = replace(data, values=np.where(kept[:, None], data.values, np.nan), labels=labels)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HSMMWarning)
        seed = seed_from(f"{fit.seed}/{kept.argmin()}")  # With one seed, the refits' errors would add up.
        again = fit.model.fit(part, chains=2, draws=DRAWS // 2, seed=seed, progress=False)
    doubts += [] if again._chains_agree_() else [Doubt.CHAINS_DISAGREE]
    return again


def _evidence(fit: Fit) -> Evidence | None:
    with suppress(SamplingError):
        return fit.evidence()
    return None


def _whole_evidence(fit: Fit, doubts: list[Doubt]) -> Evidence | None:
    """Return the evidence as a refit would have it.

    The fit's own may have too few draws, or a penalty that refits do not pay.
    """
    evidence = _evidence(fit)
    return (
        evidence
        if evidence and not evidence.notes
        else _evidence(_refitted(fit, np.ones(len(fit._data_), bool), doubts))
    )


def _contradicted(score: float, fewer: Evidence | None, more: Evidence | None, doubts: list[Doubt]) -> Evidence | None:
    """Return the ratio of the evidences with and without some data, if it shows that the draws' ``score`` of them is
    wrong.

    The two are the same quantity, but draws know only their own mode, and the data may make another the best.
    """
    if fewer is None or more is None:
        doubts.append(Doubt.UNCHECKED_SCORE)
        return None
    ratio = more._shifted_(-fewer.log_evidence, fewer.se)._doubted_(*fewer.problems)
    return ratio if abs(ratio.log_evidence - score) > LEEWAY + 3 * ratio.se else None


def _weighted(logs: Array) -> tuple[list[float], list[bool]]:
    """Return the score of each of some blocks (draws, blocks), and whether it is sound, for as long as the weights
    serve.
    """
    scores, sound, weights = [], [], np.zeros(len(logs))
    for block in logs.T:
        scores.append(logsumexp(weights + block) - logsumexp(weights))
        weights = weights + block
        sound.append(LogScore.of(weights[:, None]).reliable)
        if not _serve(weights):
            break
    return scores, sound


def _leave_future_out(fit: Fit) -> Prediction:
    """Each block is predicted from all before it. Draws are weighted by the blocks since they were made, and are made
    again when too few are left. A run of blocks that the evidences contradict is halved until the cause is found."""
    data, doubts = fit._data_, list[Doubt]()
    seen = np.flatnonzero(data.informed)
    if len(seen) < 4 * BLOCKS:
        raise DataError(f"Comparing by prediction needs at least {4 * BLOCKS} observed steps.")
    firsts = np.array([block_rows[0] for block_rows in np.array_split(seen[len(seen) // 2 :], BLOCKS)])
    logs, evidences = dict[int, Array](), {BLOCKS: _whole_evidence(fit, doubts)}

    def evidence_before(block: int) -> Evidence | None:
        if block not in evidences:
            again = _refitted(fit, np.arange(len(data)) < firsts[block], doubts)
            logs[block], evidences[block] = _log_densities(again, data, firsts[block:]), _evidence(again)
        return evidences[block]

    folds = list[float]()
    while (start := len(folds)) < BLOCKS:
        past = evidence_before(start)
        scores, sound = _weighted(logs[start])
        count = len(scores)
        while (ratio := _contradicted(sum(scores[:count]), past, evidence_before(start + count), doubts)) and count > 1:
            count //= 2
        if ratio:
            folds.append(ratio.log_evidence)
            doubts += ratio.problems
        else:
            folds += scores[:count]
            doubts += [] if all(sound[:count]) else [Doubt.THIN_SCORE]
    return Prediction(np.array(folds), len(logs), tuple(dict.fromkeys(doubts)))


def _leave_recording_out(fit: Fit) -> Prediction:
    """Predict each recording from the others.

    The fit's own draws are weighted if the recording is small and that serves. Otherwise they are bridged to those of a
    fit without it.
    """
    data, doubts, folds, refits = fit._data_, list[Doubt](), [], 0
    whole = cache(lambda: _whole_evidence(fit, doubts))
    for number, logs in enumerate(_log_densities(fit, data, data.firsts).T):
        if _serve(-logs) and data.informed[data.rows_of(number)].sum() <= LARGE_RECORDING * data.informed.sum():
            folds.append(np.log(len(logs)) - logsumexp(-logs))
            continue
        again, refits = _refitted(fit, data.recording_of != number, doubts), refits + 1
        apart = _log_densities(again, data.take([number]), np.zeros(1, int))[:, 0]
        bridged = from_log_ratios(logs[None], apart, method="normal")
        if ratio := _contradicted(bridged.log_evidence, _evidence(again), whole(), doubts):
            folds.append(ratio.log_evidence)
            doubts += ratio.problems
        else:
            folds.append(bridged.log_evidence)
            doubts += [] if bridged.reliable else [Doubt.THIN_SCORE]
    return Prediction(np.array(folds), refits, tuple(dict.fromkeys(doubts)))


def of(fit: object) -> Prediction:
    if not isinstance(fit, Fit) or getattr(fit, "subsample", True) is not None or fit._count == 1:
        raise ModelError("by='prediction' compares Bayesian fits of an HSMM, without subsampling.")
    if not all(measure.modelled for measure in fit._measures_()):
        raise ModelError("A Classifier does not predict the probabilities that it is given. Use cross_validate.")
    return _leave_future_out(fit) if len(fit._data_.indexes) == 1 else _leave_recording_out(fit)
