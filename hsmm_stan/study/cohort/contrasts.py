"""How each state of a fit differs from each other one, in terms that do not depend on the subject's units."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.emissions.angles import Angles
from hsmm_stan.results.fit import Fit
from hsmm_stan.study.cohort.shapes import Row

LARGEST_GAP = 3.0  # in sds; a channel that separates two states by more says no more about which is which
_LEVELS = ("mean", "meanlog", "sd", "sdlog")  # parameters that the data's own moments stand in for


def contrasts(fit: Fit, rows: Sequence[Row]) -> dict[str, Array]:
    """For each feature, the row's state less the column's. Each pair's contrasts have length 1, or 0 if none is sure.

    The levels of the channels count first. Their spreads count as far as the levels are tied, and the other parameters
    as far as both are. Sorting the features by name keeps that order.
    """
    weights, levels, spreads = fit._probabilities_(fit._data_, 10), {}, {}
    for name, values in _series(fit):
        levels[f"1 {name}"], spreads[f"2 {name}"] = _moments(values, weights)
    zero = np.zeros((len(fit.states),) * 2)

    def length(features: dict[str, Array]) -> Array:
        return np.sqrt(sum((feature**2 for feature in features.values()), zero))

    scaled = levels | {name: spread / (1 + length(levels) ** 2) for name, spread in spreads.items()}
    others = dict(_other_parameters(rows, len(fit.states)))
    share = 0.6 / (1 + 4 * length(scaled) ** 2) / np.maximum(length(others), 1)
    scaled |= {name: other * share for name, other in others.items()}
    total = length(scaled)
    return {name: feature / np.where(total > 0, total, 1) for name, feature in scaled.items()}


def _series(fit: Fit) -> Iterator[tuple[str, Array]]:
    data = fit._data_
    angles = {part.channel for part in fit._anatomy_().parts if isinstance(part.family, Angles)}
    for channel, values in enumerate(data.values.T):
        name = f"{channel:04} {data.channels[channel]}" if len(data.channels) > 1 else ""
        if channel in angles:
            yield from ((f"{name} cos", np.cos(values)), (f"{name} sin", np.sin(values)))
        else:
            yield name, values


def _beyond(gap: Array, doubt: Array) -> Array:
    """What is left of a difference once the doubt about it is taken off."""
    return np.sign(gap) * np.maximum(np.abs(gap) - doubt, 0)


def _moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """The differences between states in mean, in units of their sd, and in log sd."""
    seen = ~np.isnan(values)
    values, weights = values[seen], weights[seen]
    sizes = np.maximum(weights.sum(axis=0), 1e-12)
    means = values @ weights / sizes
    variances = ((values[:, None] - means) ** 2 * weights).sum(axis=0) / sizes + 1e-6 * values.var() + 1e-300
    doubt = 2 * np.sqrt(np.add.outer(1 / sizes, 1 / sizes))
    gaps = _beyond(np.subtract.outer(means, means) / np.sqrt(np.add.outer(variances, variances) / 2), doubt)
    ratios = _beyond(np.subtract.outer(np.log(variances), np.log(variances)) / 2, doubt)
    used = np.outer(sizes >= 1, sizes >= 1)
    return used * LARGEST_GAP * np.tanh(gaps / LARGEST_GAP), used * 1.5 * np.tanh(ratios / 1.5)


def _other_parameters(rows: Sequence[Row], count: int) -> Iterator[tuple[str, Array]]:
    by_name: dict[str, Array] = defaultdict(lambda: np.full((2, count), np.nan))
    for row in rows:
        level = row["variable"].rpartition("_")[2] in _LEVELS or "Intercept" in row["labels"]
        if len(row["states"]) == 1 and row["scale"] and not level:
            name = f"3 {row['variable']} {row['labels']} {row['rests_on']}"
            by_name[name][:, row["states"][0]] = row["centre"], row["error"]
    for name, (centres, errors) in by_name.items():
        scores = np.subtract.outer(centres, centres) / (np.hypot.outer(errors, errors) + 1e-300)
        yield name, np.tanh(_beyond(np.nan_to_num(scores), np.array(3.0)) / 3)
