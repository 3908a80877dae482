"""Which state of one subject is which of another."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.study.cohort.shapes import States

LEAST_AGREEMENT = 0.5  # the cosine between two subjects' contrasts of a pair of states that correspond
MOST_SEEDS, MOST_ROUNDS = 8, 50
USUAL_SHARE = 0.75  # of the subjects, whose order an ordered model's states then keep


@dataclass(frozen=True)
class Match:
    """The cohort's state k is the fit's state ``order[k]``. The ``unclear`` ones, by k, are not to be pooled."""

    order: tuple[int, ...]
    unclear: frozenset[int] = frozenset()


def match(subjects: Sequence[States], trusted: Sequence[bool]) -> list[Match]:
    """For subjects whose states have the same names, each described by the "states" of its record.

    Each is relabelled, as far as its model allows, to agree with the sum of the ``trusted`` subjects' contrasts.
    """
    count = len(subjects[0]["names"])
    features = sorted({name for subject in subjects for name in subject["contrasts"]})
    zero = np.zeros((count, count))
    contrasts = [np.stack([subject["contrasts"].get(name, zero) for name in features], -1) for subject in subjects]
    moves = [np.array(subject["symmetries"]) for subject in subjects]
    voters = np.flatnonzero(trusted) if any(trusted) else np.arange(len(subjects))
    starts = [_in_rising_order(contrast, allowed) for contrast, allowed in zip(contrasts, moves, strict=True)]

    def agreeing(reference: Array, numbers: Sequence[int]) -> list[Array]:
        return [_climb(starts[n], moves[n], partial(_agreement, contrasts[n], reference)) for n in numbers]

    def consensus(seed: int) -> Array:
        reference = _arranged(contrasts[seed], starts[seed])
        for _ in range(MOST_ROUNDS):
            orders, before = agreeing(reference, list(voters)), reference
            reference = np.mean([_arranged(contrasts[n], order) for n, order in zip(voters, orders, strict=True)], 0)
            if np.allclose(reference, before):
                break
        return reference

    # Seeds are chosen by their data and never by their names. Those with most labels know most about the names.
    ranked = sorted(voters, key=lambda n: (len(moves[n]), _arranged(contrasts[n], starts[n]).round(9).tolist()))
    seeds = ranked[:: -(-len(ranked) // MOST_SEEDS)]
    reference = max((consensus(int(seed)) for seed in seeds), key=lambda mean: round(float((mean**2).sum()), 9))
    orders = agreeing(reference, range(len(subjects)))

    common = np.array(sorted(set.intersection(*({tuple(order) for order in moves[n]} for n in range(len(moves))))))
    naming = _in_rising_order(reference, common)
    usual, times = Counter(tuple(np.argsort(orders[n])) for n in voters).most_common(1)[0]
    if subjects[0]["ordered"] and times >= USUAL_SHARE * len(voters):
        naming = _climb(naming, common, lambda options: (options == usual).sum(axis=1))
    orders = [order[naming] for order in orders]
    arranged = np.array([_arranged(contrast, order) for contrast, order in zip(contrasts, orders, strict=True)])
    return [
        Match(tuple(order.tolist()), _unclear(subjects[n], arranged[n], arranged[voters[voters != n]]))
        for n, order in enumerate(orders)
    ]


def _arranged(contrasts: Array, order: Array) -> Array:
    return contrasts[np.ix_(order, order)]


def _agreement(contrasts: Array, reference: Array, orders: Array) -> Array:
    return np.einsum("oijf,ijf->o", contrasts[orders[:, :, None], orders[:, None, :]], reference)


def _climb(order: Array, moves: Array, score: Callable[[Array], Array]) -> Array:
    """Take the best of the ``moves``, whose first is the identity, until none gains."""
    while (scores := score(options := order[moves])).max() > scores[0] + 1e-9:
        order = options[scores.argmax()]
    return order


def _in_rising_order(contrasts: Array, moves: Array) -> Array:
    """Each pair of states is compared by the first feature that has a fair share of its contrast."""
    telling = np.abs(contrasts) >= 0.6 * np.abs(contrasts).max(axis=-1, keepdims=True)
    gaps = np.take_along_axis(contrasts, telling.argmax(axis=-1)[..., None], -1)[..., 0]
    heights, positions = (np.sign(gaps) + 1e-3 * gaps).sum(axis=1), np.arange(len(contrasts))
    return _climb(positions, moves, lambda orders: heights[orders] @ positions)


def _unclear(subject: States, contrasts: Array, others: Array) -> frozenset[int]:
    """Two states that could have changed places must differ as they do in at least half of the other subjects.

    Two that the model tells apart keep their names, unless most of the others have them the other way round.
    """
    cosines, voting = np.einsum("ijf,sijf->sij", contrasts, others), others.any(axis=-1).sum(axis=0)
    supported = contrasts.any(axis=-1) & (2 * (cosines >= LEAST_AGREEMENT).sum(axis=0) >= voting)
    opposed = 2 * (cosines < 0).sum(axis=0) > voting
    movable = np.zeros(contrasts.shape[:2], bool)
    movable[np.arange(len(contrasts)), subject["symmetries"]] = True
    doubtful = np.where(movable, ~supported, opposed) & ~np.eye(len(contrasts), dtype=bool)
    return frozenset(np.flatnonzero(doubtful.any(axis=1)).tolist()) - set(subject["labelled"])
