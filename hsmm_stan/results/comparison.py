"""A table of Bayes factors, or of predictive scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from hsmm_stan._checks import one_of
from hsmm_stan._types import Array
from hsmm_stan.data.imputations import NO_DENSITY, Versions
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.results import display, prediction
from hsmm_stan.results.draws import Posterior, Sampled
from hsmm_stan.results.interface import Observed


def compare(
    fits: Mapping[Any, Sampled] | Sequence[Sampled], *, method: str | None = None, by: str = "evidence"
) -> pd.DataFrame:
    """Rank fits of the same data, best first.

    Parameters
    ----------
    fits : dict or list
        The fits, or the studies, by name. Those in a list are numbered from 0. The fit of a `StanModel` may be among
        them, if its `observed` values are those of the others.
    method : str, optional
        How to estimate the evidence. It is passed to each fit's `evidence`.
    by : {"evidence", "prediction"}, default "evidence"
        `"evidence"` ranks by Bayes factors, which depend on the priors. `"prediction"` ranks by how well each model
        predicts data that it was not fitted to, and takes longer because the models are refitted as needed. Of a lone
        recording, each part of the second half is predicted from all before it. Of several, each is predicted from the
        others.

    Returns
    -------
    pandas.DataFrame
        A row for each model. Where `reliable` is false, `problems` says why. Logarithms are natural ones.

        By evidence, it has the `log_evidence` with its Monte Carlo error `se`, the `log_bayes_factor` against the best
        model, and the `probability` of each model if all were equally likely beforehand. Its `notes` say what else went
        into an estimate, or what its error leaves out.

        By prediction, it has the `log_predictive` density, its `difference` from that of the best model, and the
        number of `refits`. The errors `se` and `difference_se` come from the variation between the predicted parts.

    Raises
    ------
    DataError
        If the fits differ in their data, its transform or its labels, or if one takes as counts or point masses what
        another takes as continuous. By prediction, also if a lone recording has fewer than 80 observed steps.
    ModelError
        If `fits` holds no fits, one that has no evidence, or one of imputed tracks. By prediction, if one is not a
        Bayesian fit of an `HSMM` without `subsample`.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> y = hs.HSMM(2).simulate(300, {"mean": [0, 5], "sd": 1, "dwell_mean": [10, 10], "dwell_shape": 5}, seed=1)["y"]
    >>> table = hs.compare({"one state": hs.HSMM(1).fit(y, seed=1), "two states": hs.HSMM(2).fit(y, seed=1)})
    >>> table.index[0]
    'two states'
    """
    one_of("by", by, ("evidence", "prediction"))
    named = dict(enumerate(fits)) if isinstance(fits, Sequence) else fits
    if not isinstance(named, Mapping) or not named or not all(isinstance(fit, Sampled) for fit in named.values()):
        raise ModelError('compare takes a dict of fits by name, such as {"a": model.fit(y), "b": other.fit(y)}.')
    for name, fit in named.items():
        if isinstance(fit, Posterior) and isinstance(fit._data_, Versions):
            raise ModelError(f"{name!r} is a fit to imputed tracks, so it cannot be compared. {NO_DENSITY}")
    require_comparable(named)
    index = pd.Index(list(named), name="model", tupleize_cols=False)
    if by == "prediction":
        return _by_prediction([prediction.of(fit) for fit in named.values()], index)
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
            "notes": [" ".join(estimate.notes) for estimate in estimates],
        },
        index=index,
    )
    return display.Ranking(table.sort_values("log_evidence", ascending=False, kind="stable"))


def _by_prediction(predictions: Sequence[prediction.Prediction], index: pd.Index) -> pd.DataFrame:
    folds = np.array([scored.folds for scored in predictions])
    differences = folds - folds[folds.sum(axis=1).argmax()]
    columns = {
        "log_predictive": folds.sum(axis=1),
        "se": folds.std(axis=1, ddof=1) * np.sqrt(folds.shape[1]),
        "difference": differences.sum(axis=1),
        "difference_se": differences.std(axis=1, ddof=1) * np.sqrt(folds.shape[1]),
        "refits": [scored.refits for scored in predictions],
        "reliable": [not scored.problems for scored in predictions],
        "problems": ["; ".join(scored.problems) for scored in predictions],
    }
    return display.Ranking(pd.DataFrame(columns, index).sort_values("log_predictive", ascending=False, kind="stable"))


def require_comparable(fits: Mapping[Any, Sampled]) -> None:
    # Built-in models show most of their data, so if there is one, all the others are held to it.
    (first_name, first), *others = sorted(fits.items(), key=lambda item: not isinstance(item[1], Posterior))
    for name, fit in others:
        if isinstance(first, Posterior) and isinstance(fit, Posterior):
            reason = _difference(first, fit)
        else:
            reason = _difference_in_values(first._observed_(), fit._observed_())
        if reason:
            raise DataError(f"{first_name!r} and {name!r} cannot be compared: {reason}")


def _difference_in_values(first: Observed, program: Observed) -> str | None:
    """Say why a user's Stan program seems not to give a density of the values of another fit."""
    remedy = (
        "Name the variables that hold a program's observations with `observed` when you fit it. If you know that both "
        "are densities of the same data, subtract one fit's `evidence()` from the other's yourself."
    )
    values, spare = np.sort(program.values), len(program.values) - len(first.values)
    candidates = [values]
    if spare and spare == first.missing:  # Each value that is repeated so often may be the placeholder.
        places = np.flatnonzero(values[spare - 1 :] == values[: len(values) - spare + 1])
        if spare == 1:  # The first value that differs is then the only one worth trying.
            places = np.r_[np.flatnonzero(~_close(values[:-1], np.sort(first.values))), len(values) - 1][:1]
        starts = places[np.unique(values[places], return_index=True)[1]]
        candidates = [np.delete(values, np.s_[start : start + spare]) for start in starts]
    if not any(len(kept) == len(first.values) and _close(kept, np.sort(first.values)).all() for kept in candidates):
        return (
            f"they were fitted to different data, or different transforms of it ({len(first.values)} values against "
            f"{len(program.values)}). {remedy}"
        )
    if program.counts not in (first.counts, first.counts + spare * (first.counts > 0)):
        return f"one takes as counts what the other takes as continuous, and a probability is not a density. {remedy}"
    if first.unseen:
        return f"one has labels or point masses, and there is no telling whether the program has the same. {remedy}"
    return None


def _close(one: Array, other: Array) -> Array:
    return np.isclose(one, other, rtol=1e-12, atol=0, equal_nan=True)


def _difference(one: Posterior, other: Posterior) -> str | None:
    """Say why two fits' likelihoods are not densities of the same thing."""
    a, b = one._data_, other._data_
    order = [b.channels.index(name) for name in a.channels] if set(a.channels) == set(b.channels) else None
    order = order or list(range(len(b.channels)))
    if a.values.shape != b.values.shape or not np.array_equal(a.lengths, b.lengths):
        return (
            f"they were fitted to different data ({len(a)} steps of {len(a.channels)} channel(s) in "
            f"{len(a.indexes)} recording(s), against {len(b)} of {len(b.channels)} in {len(b.indexes)})."
        )
    if not (same := _close(a.values, b.values[:, order])).all():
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
