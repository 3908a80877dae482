"""kRA and kAR: the chance that sustained rest ends in a step, and that sustained activity does (Lim et al., 2011)."""

import numpy as np

from hsmm_stan import recursion
from hsmm_stan._types import Array

SPAN = 0.3  # the share of the points in each local line
FEWEST_LENGTHS = 8


def _local_lines(x: Array, y: Array) -> Array:
    """Smooth by LOWESS, without its robust iterations."""
    distances = np.abs(x[:, None] - x)
    reach = np.sort(distances, axis=1)[:, max(int(SPAN * len(x) + 1e-10), 3) - 1]
    weights = np.clip(1 - (distances / reach[:, None]) ** 3, 0, None) ** 3
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = x - (weights @ x)[:, None]
    variance = np.maximum((weights * offsets**2).sum(axis=1), 1e-12)
    return weights @ y + np.diagonal(offsets) * ((weights * offsets) @ y) / variance


def ending_rate(lengths: Array) -> float:
    """Return the mean chance that a run ends, over the longest range of lengths at which that keeps near its trend.

    It is NaN if the runs have too few different lengths to show one.
    """
    sizes, counts = np.unique(lengths, return_counts=True)
    if len(sizes) < FEWEST_LENGTHS:
        return np.nan
    reached = np.cumsum(counts[::-1])[::-1]
    chances, weights = counts[:-1] / reached[:-1] / np.diff(sizes), np.sqrt(reached[:-1] + reached[1:])
    near = np.abs(chances - _local_lines(sizes[:-1].astype(float), chances)) < chances.std(ddof=1)
    first, steps = recursion.stays(near)
    best = (steps * near[first]).argmax()
    kept = slice(first[best], first[best] + steps[best])
    return float(np.average(chances[kept], weights=weights[kept]))


def rates(activity: Array, threshold: float) -> tuple[float, float]:
    """Compute kRA and kAR, where a step is active above the threshold. A missing step ends a run."""
    kind = np.where(np.isnan(activity), -1, activity > threshold)
    first, steps = recursion.stays(kind)
    return ending_rate(steps[kind[first] == 0]), ending_rate(steps[kind[first] == 1])
