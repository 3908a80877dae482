"""Guesses at the sequence of states, from which to look for modes."""

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.cluster.vq import kmeans2, vq
from scipy.ndimage import uniform_filter1d
from scipy.stats import rankdata

from hsmm_stan._types import Array

LEAST_TIES, TIED_SHARE = 10, 0.02  # of a value that a state may be tried on


def _filled(values: Array) -> Array:
    """Missing values are interpolated, and each channel is standardised."""
    steps = np.arange(len(values))
    filled = np.column_stack([np.interp(steps, steps[~np.isnan(y)], y[~np.isnan(y)]) for y in values.T])
    return _standard(filled)


def _standard(features: Array) -> Array:
    return (features - features.mean(axis=0)) / np.maximum(features.std(axis=0), 1e-300)


def _clusters(features: Array, count: int, rng: np.random.Generator) -> Array:
    sample = features[rng.choice(len(features), min(len(features), 2000), replace=False)]
    sample = sample + 1e-6 * rng.standard_normal(sample.shape)  # ties would leave k-means++ nothing to choose
    if len(sample) <= count:
        return np.arange(len(features)) % count
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an empty cluster is just a poor guess
        return vq(features, kmeans2(sample, count, minit="++", seed=rng)[0])[0].astype(int)


def guesses(values: Array, states: int, rng: np.random.Generator) -> Iterator[Array]:
    """Endless paths: clusters of the level, its rank or the local spread, at several degrees of smoothing."""
    level = _filled(values)
    rank = _standard(rankdata(level, axis=0))
    jumps = np.abs(np.diff(level, axis=0, prepend=level[:1]))
    while True:
        for width, kind in ((3, "level"), (1, "level"), (7, "rank"), (15, "spread"), (15, "level"), (3, "cuts")):
            smooth = uniform_filter1d(level if kind == "level" else rank, width, axis=0, mode="nearest")
            if kind == "cuts":
                cuts = np.quantile(smooth[:, 0], np.cumsum(rng.dirichlet(np.full(states, 3.0)))[:-1])
                yield np.searchsorted(cuts, smooth[:, 0])
                continue
            if kind == "spread":
                spread = rankdata(uniform_filter1d(jumps, width, axis=0, mode="nearest"), axis=0)
                smooth = np.hstack([smooth, _standard(spread)])
            yield _clusters(smooth, states, rng)


def around_ties(values: Array, states: int, rng: np.random.Generator) -> Iterator[Array]:
    """Paths that give one state to a value on which the data heap, such as zero or a sensor's ceiling.

    The mode there is often the highest, and too narrow for a climb from any cluster to find.
    """
    for column, y in enumerate(values.T):
        distinct, times = np.unique(y[~np.isnan(y)], return_counts=True)
        heaped = times >= max(LEAST_TIES, TIED_SHARE * times.sum(), 3 * np.median(times))
        for value in distinct[heaped][np.argsort(-times[heaped])[:2]]:
            rest = values.copy()
            rest[y == value, column] = np.nan
            for others in islice(guesses(rest, states - 1, rng), 2):
                yield np.where(y == value, 0, others + 1)


def with_labels(path: Array, labels: Array, values: Array, unlabelled: Array, rng: np.random.Generator) -> Array:
    """The labels where known. Elsewhere the nearest labelled state, or for some clusters a state that has no label."""
    level, known = _filled(values), np.unique(labels[labels >= 0])
    if not len(known):
        return path
    nearest = known[vq(level, np.array([level[labels == state].mean(axis=0) for state in known]))[0]]
    novelty = np.bincount(path[labels < 0], minlength=path.max() + 1) / (np.bincount(path) + 1)
    for state, cluster in zip(unlabelled, np.argsort(-novelty + 0.1 * rng.random(len(novelty))), strict=False):
        nearest[path == cluster] = state
    return np.where(labels >= 0, labels, nearest)


def regrouped(path: Array, values: Array, free: Array, rng: np.random.Generator) -> Array:
    """Joins one of the ``free`` states to its nearest neighbour, and gives its name to half of another."""
    level, path = _filled(values), path.copy()
    sizes = np.bincount(path, minlength=free.max() + 1)[free]
    centres = np.array(
        [level[path == state].mean(axis=0) if size else level[0] for state, size in zip(free, sizes, strict=True)]
    )
    distances = np.linalg.norm(centres[:, None] - centres, axis=-1) + np.diag(np.full(len(free), np.inf))
    redundancy = 1 / (distances.min(axis=1) + 0.05) / np.sqrt(sizes + 1)
    gone = rng.choice(len(free), p=redundancy / redundancy.sum())
    path[path == free[gone]] = free[distances[gone].argmin()]
    mass = np.array(
        [np.ptp(level[path == state], axis=0).sum() + 1e-9 if (path == state).any() else 0 for state in free]
    )
    if mass.any():
        rows = np.flatnonzero(path == rng.choice(free, p=mass / mass.sum()))
        halves = _clusters(uniform_filter1d(level[rows], rng.choice([1, 5]), axis=0, mode="nearest"), 2, rng)
        path[rows[halves == 1]] = free[gone]
    return path
