"""How to weigh a classifier: the power and the shares under which the decoding best predicts the labels.

Ratios raised to a power are no density, so a likelihood of labels and ratios together would only favour the largest
power. The decoding is a proper distribution of the states at any power. It is scored step by step, by Brier's
squared error, which is a proper score and is bounded. On real recordings the probability of the whole labelled path
chose powers whose intervals were too narrow, and the log score let one badly classified subject silence the classifier.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from hsmm_stan import recursion
from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.classifier import log_ratios
from hsmm_stan.results.classification import LEAST_PROBABILITY

# At the least, a thousand rows count as one. A power above 1 sharpens a classifier that is too timid.
LEAST, MOST = 0.001, 10.0
TRIED = np.geomspace(LEAST, MOST, 25)  # The loss is smooth in the log of the power, so these are joined by a spline.
FINE = np.geomspace(LEAST, MOST, 1000)
FEWEST_BLOCKS = 12  # With fewer recordings than this, they are cut so that the bootstrap has enough to resample.
TOO_ACCURATE = 0.99  # A forest gets nearly all of its training rows right, and few classifiers do so on new ones.
FLATTEST = 0.1  # Shares found from a calibration with a smaller slope than this would be mostly noise.


def _calibrated(probabilities: Array, labels: Array, counted: Array) -> Array:
    """Return the shares that a logistic regression of the labels on the log ratios implies."""
    ratios, truth = log_ratios(probabilities, counted), np.eye(len(counted))[labels]
    unchanged = np.r_[1, np.zeros(len(counted))]  # A standard normal prior about this keeps a perfect fit finite.

    def loss(coefficients: Array) -> tuple[float, Array]:
        logs = special.log_softmax(coefficients[0] * ratios + coefficients[1:] + np.log(counted), axis=1)
        residuals, change = np.exp(logs) - truth, coefficients - unchanged
        gradient = np.r_[(residuals * ratios).sum(), residuals.sum(axis=0)] + change
        return change @ change / 2 - (logs * truth).sum(), gradient

    slope, *offsets = optimize.minimize(loss, unchanged, jac=True, method="L-BFGS-B").x
    return np.maximum(special.softmax(np.log(counted) - np.array(offsets) / max(slope, FLATTEST)), LEAST_PROBABILITY)


def likely_shares(probabilities: Array, labels: Array) -> list[Array]:
    """Return three estimates of the classes' shares in training, from rows that have a label.

    An error in a share is repeated at every step, so over a long stay it can outweigh the classifier. The labels' own
    shares suit a classifier that was trained on these recordings, and calibrated ones suit any other, such as one with
    balanced classes. The mean probabilities lie between. Shares left wholly free overfitted a few real subjects.
    """
    counts, expected = np.bincount(labels, minlength=probabilities.shape[1]), np.maximum(probabilities.sum(axis=0), 1)
    counts = np.where(counts > 0, counts, expected)
    counted = counts / counts.sum()
    return [counted, expected / expected.sum(), _calibrated(probabilities, labels, counted)]


def _blocks(recording: Array) -> Array:
    """Number some steps, given the recording of each, by runs whose errors are about independent of one another's."""
    _, firsts, numbers, sizes = np.unique(recording, return_index=True, return_inverse=True, return_counts=True)
    pieces = np.maximum(np.round(FEWEST_BLOCKS * sizes / sizes.sum()), 1).astype(int)
    within = (np.arange(len(recording)) - firsts[numbers]) * pieces[numbers] // sizes[numbers]
    return (np.cumsum(pieces) - pieces)[numbers] + within


def _squared_errors(probabilities: Array, labels: Array) -> Array:
    return ((probabilities - np.eye(probabilities.shape[1])[labels]) ** 2).sum(axis=1)


def draws(
    chain: recursion.Chain,
    data: Recordings,
    probabilities: Array,
    labels: Array,
    shares: Sequence[Array],
    power: float | None,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw one of the ``shares`` (draws, states) and, unless it is given, the power (draws,).

    Each draw is the best under a Bayesian bootstrap of blocks, since the steps' scores are far from independent.
    ``labels`` holds each step's state by number, or -1.
    """
    known = np.flatnonzero(labels >= 0)
    block = _blocks(data.recording_of[known])

    def losses(table: Array) -> Array:
        return np.bincount(block, _squared_errors(recursion.smooth(chain, table, data.lengths)[known], labels[known]))

    def curve(ratios: Array) -> Array:
        if power is not None:
            return losses(power * ratios)[None]
        return CubicSpline(np.log(TRIED), [losses(tried * ratios) for tried in TRIED])(np.log(FINE))

    curves = np.array([curve(log_ratios(probabilities, each)) for each in shares])  # (shares, powers, blocks)
    best = [(curves @ rng.exponential(size=curves.shape[2])).argmin() for _ in range(count)]
    which, powers = np.unravel_index(best, curves.shape[:2])
    return np.array(shares)[which], FINE[powers] if power is None else np.full(count, power)


def doubts(probabilities: Array, decoded: Array, labels: Array, powers: Array) -> list[Caution]:
    """Look for the usual mistakes, given the labelled rows, their decoding, and the powers that were learned."""
    cautions = []
    accuracy = float(np.mean(probabilities.argmax(axis=1) == labels))
    if accuracy >= TOO_ACCURATE:
        wording = (
            "The classifier is right at {accuracy:.1%} of the labelled steps. If it was trained on them, it will be "
            "trusted too far on new recordings. Give each recording's probabilities from a classifier that was trained "
            "without it."
        )
        cautions.append(Kind.SEEN_LABELS.caution(wording, accuracy=accuracy))
    if np.median(powers) < TRIED[1]:
        wording = (
            "The labels are best predicted by ignoring the classifier, so the decoding will say next to nothing. Check "
            "that each column has the name of its own class, and that the labels line up with the rows."
        )
        cautions.append(Kind.AT_LIMIT.caution(wording))
    before, after = (_squared_errors(each, labels).mean() for each in (probabilities, decoded))
    if after > before and not cautions:
        wording = (
            "The decoding predicts the labels less well than the classifier does alone: its squared error is "
            "{after:.3f} against {before:.3f}. Its stays may still serve, but to label single steps use the classifier."
        )
        cautions.append(Kind.NO_GAIN.caution(wording, before=float(before), after=float(after)))
    return cautions
