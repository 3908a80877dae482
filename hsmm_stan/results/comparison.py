"""A table of Bayes factors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.results.fit import Fit


def compare(fits: Mapping[Any, Fit] | Sequence[Fit], *, method: str | None = None) -> pd.DataFrame:
    """Rank fits of the same data by their evidence, best first.

    ``log_bayes_factor`` is against the best model, and ``probability`` takes the models as equally likely beforehand.
    Where ``reliable`` is false, ``problems`` says why. ``method`` is passed to each fit's ``evidence``.
    """
    named = dict(enumerate(fits)) if isinstance(fits, Sequence) else fits
    if not isinstance(named, Mapping) or not named or not all(isinstance(fit, Fit) for fit in named.values()):
        raise ModelError('compare takes a dict of fits by name, such as {"a": model.fit(y), "b": other.fit(y)}.')
    require_comparable(named)
    estimates = [fit.evidence(method=method) for fit in named.values()]
    logs = np.array([estimate.log_evidence for estimate in estimates])
    table = pd.DataFrame(
        {
            "log_evidence": logs,
            "se": [estimate.se for estimate in estimates],
            "log_bayes_factor": logs - logs.max(),
            "probability": softmax(logs),
            "reliable": [estimate.reliable for estimate in estimates],
            "problems": ["; ".join(estimate.problems) for estimate in estimates],
        },
        index=pd.Index(list(named), name="model", tupleize_cols=False),
    )
    return table.sort_values("log_evidence", ascending=False, kind="stable")


def require_comparable(fits: Mapping[Any, Fit]) -> None:
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if reason := _difference(first, fit):
            raise DataError(f"{first_name!r} and {name!r} cannot be compared: {reason}")


def _difference(one: Fit, other: Fit) -> str | None:
    """Why two fits' likelihoods are not densities of the same thing."""
    a, b = one._data_, other._data_
    order = [b.channels.index(name) for name in a.channels] if set(a.channels) == set(b.channels) else None
    order = order or list(range(len(b.channels)))
    if a.values.shape != b.values.shape or not np.array_equal(a.lengths, b.lengths):
        return (
            f"they were fitted to different data ({len(a)} steps of {len(a.channels)} channel(s) in "
            f"{len(a.indexes)} recording(s), against {len(b)} of {len(b.channels)} in {len(b.indexes)})."
        )
    if not (same := np.isclose(a.values, b.values[:, order], rtol=1e-12, atol=0, equal_nan=True)).all():
        return (
            "they were fitted to different data, or different transforms of it, from "
            f"{a.where(*np.argwhere(~same)[0])} on. Fit both to the same values; to weigh a transform, use an "
            "emission family such as LogNormal."
        )
    mine, theirs = ([None] * len(a) if data.labels is None else data.labels.tolist() for data in (a, b))
    if mine != theirs:
        return "they were fitted with different labels, and labels count as data."
    for name, first, column in zip(a.channels, one._measures_(), order, strict=True):
        if first != (second := other._measures_()[column]):
            return f"one takes {name!r} as {first} and the other as {second}, and a probability is not a density."
    return None
