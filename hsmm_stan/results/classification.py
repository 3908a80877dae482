"""How well a fit recovers known states (Ruiz-Suarez et al., sections 3.3 and 5)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hsmm_stan import recursion
from hsmm_stan._types import Array, State
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError
from hsmm_stan.results import decoding

LEAST_PROBABILITY = 1e-12  # smaller ones are not resolved, so one step costs at most 27.6 nats


@dataclass(frozen=True, kw_only=True, eq=False)
class Scores:
    """What `Fit.score` returns: how well the decoded states agree with the labels.

    Attributes
    ----------
    steps : int
        The number of labelled steps, over which the agreement is measured.
    accuracy : float
        The share of those steps whose likeliest state is their label.
    accuracy_viterbi : float
        The same share for the likeliest whole sequence of states.
    cross_entropy : float
        The mean of minus the natural log of the probability given to the label. Lower is better.
    confusion : pandas.DataFrame
        The number of steps with each label (rows) and each likeliest state (columns).
    recall : pandas.Series
        For each label, the share of its steps that were decoded correctly.
    rmse : pandas.Series
        For each column of the data, the root mean square difference from values simulated along the decoded states.
    by_draw : pandas.DataFrame
        The two accuracies and the cross-entropy of each posterior draw on its own. It is empty for the sleep model.
    """

    steps: int
    accuracy: float
    accuracy_viterbi: float
    cross_entropy: float
    confusion: pd.DataFrame
    recall: pd.Series
    rmse: pd.Series
    by_draw: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        return (
            f"{self.steps} labelled steps: accuracy {self.accuracy:.3f} (best path {self.accuracy_viterbi:.3f}), "
            f"cross-entropy {self.cross_entropy:.3f}\n{self.confusion.assign(recall=self.recall.round(3))}"
        )


def score(
    draws: Callable[[int], decoding.Draws],
    count: int,
    data: Recordings,
    states: tuple[State, ...],
    rng: np.random.Generator,
) -> Scores:
    """Score the decoding.

    ``draws`` gives so many draws over the data without their labels, and ``count`` of them are used.
    """
    known, _, truth = _truth(data, states)
    total, rows = np.zeros(()), []
    for process, table in draws(count):
        shares, path = (way(process.chain, table, data.lengths) for way in (recursion.smooth, recursion.best_path))
        total = total + shares
        rows.append(_measures(truth, shares[known], path[known]))
    path, rmse = decoding.most_likely_path(draws, count), _rmse(draws(min(count, 30)), rng)
    scores = compared(data, states, total / len(rows), path, rmse)
    return replace(scores, by_draw=pd.DataFrame(rows).rename_axis("draw"))


def _truth(data: Recordings, states: tuple[State, ...]) -> tuple[Array, tuple[State, ...], Array]:
    """Return which steps have a label, the states followed by any other labels, and each label's number among those."""
    if data.labels is None or not (known := pd.notna(data.labels)).any():
        raise DataError("There is no label to score against: pass labels, with None or NaN only where unknown.")
    classes = (*states, *sorted(set(data.labels[known]) - set(states), key=str))
    numbers = data.label_numbers(classes)
    assert numbers is not None
    return known, classes, numbers[known]


def _measures(truth: Array, shares: Array, path: Array) -> dict[str, float]:
    of_truth = (shares * (truth[:, None] == np.arange(shares.shape[1]))).sum(axis=1)
    return {
        "accuracy": float(np.mean(shares.argmax(axis=1) == truth)),
        "accuracy_viterbi": float(np.mean(path == truth)),
        "cross_entropy": float(-np.log(np.maximum(of_truth, LEAST_PROBABILITY)).mean()),
    }


def compared(data: Recordings, states: tuple[State, ...], shares: Array, path: Array, rmse: pd.Series) -> Scores:
    """A label that is none of the states is a row of the confusion matrix that is always wrong."""
    known, classes, truth = _truth(data, states)
    local, measures = shares[known].argmax(axis=1), _measures(truth, shares[known], path[known])
    counts = np.bincount(truth * len(states) + local, minlength=len(classes) * len(states))
    confusion = pd.DataFrame(
        counts.reshape(len(classes), -1), pd.Index(classes, name="label"), pd.Index(states, name="decoded")
    )
    hits = np.bincount(truth[truth == local], minlength=len(classes))
    return Scores(
        steps=len(truth),
        accuracy=measures["accuracy"],
        accuracy_viterbi=measures["accuracy_viterbi"],
        cross_entropy=measures["cross_entropy"],
        confusion=confusion,
        recall=(hits / confusion.sum(axis=1).where(lambda total: total > 0)).rename("recall"),
        rmse=rmse,
    )


def _rmse(draws: decoding.Draws, rng: np.random.Generator) -> pd.Series:
    """Return the root mean square error between the data and observations drawn along each draw's local decoding,
    averaged over draws.
    """
    errors = []
    for process, table in draws:
        data = process.data
        predicted = process.emit(recursion.smooth(process.chain, table, data.lengths).argmax(axis=1), rng)
        errors.append(np.sqrt(pd.DataFrame((predicted - data.values) ** 2, columns=list(data.channels)).mean()))
    return pd.DataFrame(errors).mean().rename("rmse")
