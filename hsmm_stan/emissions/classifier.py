"""The probabilities that a user's own classifier gives, in the place of an emission family."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._checks import positive
from hsmm_stan._spec import Spec
from hsmm_stan._types import Array, Covariates, Data, Labels, State
from hsmm_stan.data import Recordings, as_recordings
from hsmm_stan.data.gather import split_recordings
from hsmm_stan.errors import DataError, ModelError

# A forest gives exact zeros, and a network 1e-30, to classes that then occur. So this share of the rows is taken to say
# nothing of the state, and no row can rule one out. On real recordings 0.0001 and 0.1 did about as well.
UNRELATED = 0.01
ROUNDING = 0.0051  # Each probability may have been rounded to two decimal places.


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Classifier(Spec):
    """The probabilities of any classifier, to which an `HSMM` adds how long states last and which follows which.

    The data have a column named for each state, in any order, and each row sums to 1 or is all missing. Fit with
    `labels`, on probabilities from a classifier that was not trained on those same recordings. Exact zeros are allowed.

    A row's weight for a state is its probability over the state's "share", raised to the power "trust". That is 1 for
    calibrated probabilities whose errors are independent, and far less where successive rows repeat one another. Both
    are learned as the values under which the decoding best predicts the labels. The dwell and the switching are
    learned from the labels alone, so the fit's `evidence` is that of the labels: it compares dwell families, and says
    nothing of the classifier. There is no model of the probabilities themselves, so they cannot be simulated or
    forecast, and have no residuals.

    Parameters
    ----------
    shares : dict or "equal", optional
        Each state's share of the rows on which the classifier was trained, or its number of them. Give "equal" if the
        classes were balanced or weighted to be so. By default they are estimated.
    trust : float, optional
        Hold the power at this value, in place of learning it.

    Raises
    ------
    ModelError
        If a share or the trust is not a positive number.

    Examples
    --------
    >>> import hsmm_stan as hs
    >>> import pandas as pd
    >>> steps = hs.HSMM(["graze", "walk"]).simulate(
    ...     500, {"mean": [0.4, 0.6], "sd": 0.1, "dwell_mean": [20, 20], "dwell_shape": 5}, seed=1
    ... )
    >>> walking = steps["y"].clip(0, 1)
    >>> probabilities = pd.DataFrame({"graze": 1 - walking, "walk": walking})
    >>> fit = hs.HSMM(2, emission=hs.emissions.Classifier()).fit(probabilities, labels=steps["state"], seed=1)
    >>> fit.score().accuracy > 0.9
    True
    """

    shares: Mapping[State, float] | str | None = None
    trust: float | None = None

    def __post_init__(self) -> None:
        if self.trust is not None:
            self._set("trust", positive("trust", self.trust))
        if isinstance(self.shares, Mapping | pd.Series) and len(self.shares):
            shares = {name: positive(f"The share of {name!r}", share) for name, share in self.shares.items()}
            self._set("shares", shares)
        elif not (self.shares is None or (isinstance(self.shares, str) and self.shares == "equal")):
            raise ModelError(f"shares is 'equal' or a dict such as {{'graze': 0.7, 'walk': 0.3}}, not {self.shares!r}.")


def shares_of(emission: Classifier, states: Sequence[State]) -> Array:
    """Return the shares that a classifier holds, in the order of the states and with a sum of 1."""
    given = emission.shares if isinstance(emission.shares, Mapping) else dict.fromkeys(states, 1.0)
    named = {str(name): share for name, share in given.items()}
    if set(named) != set(map(str, states)):
        raise ModelError(f"shares needs one number for each of the states {list(states)}, not for {list(given)}.")
    shares = np.array([named[str(state)] for state in states])
    return shares / shares.sum()


def in_order(data: Recordings, states: Sequence[State]) -> Array:
    """Return the probabilities (steps, states), with any error of rounding taken out of their sums."""
    values = data.values[:, [data.channels.index(str(state)) for state in states]]
    return values / values.sum(axis=1, keepdims=True)


def log_ratios(probabilities: Array, shares: Array) -> Array:
    """Return how much likelier each row is in each state than on average, in logs. A missing row gives zeros."""
    return np.nan_to_num(np.log((1 - UNRELATED) * probabilities / shares + UNRELATED))


def _columns(part: Any) -> list[str]:
    """Return a recording's columns as text. Those of an array are its column numbers."""
    if isinstance(part, pd.DataFrame):
        return list(map(str, part.columns))
    return list(map(str, range(part.shape[1]))) if isinstance(part, np.ndarray) and part.ndim == 2 else []


def require_columns(y: Data, states: Sequence[State]) -> None:
    """Refuse data that lack a state's column. Taking columns by position would swap states in silence."""
    if isinstance(y, Recordings):
        columns_by_name: dict[State | None, list[str]] = {None: list(y.channels)}
    else:
        names, parts = split_recordings(y)
        columns_by_name = dict(zip(names or [None], map(_columns, parts), strict=True))
    for name, columns in columns_by_name.items():
        if absent := [state for state in states if str(state) not in columns]:
            where = "The data have" if name is None else f"Recording {name!r} has"
            raise DataError(
                f"{where} no column for {', '.join(map(repr, absent))}, among {columns}. A Classifier takes a "
                "DataFrame with a column of probabilities named for each state, such as "
                "pandas.DataFrame(forest.predict_proba(x), x.index, forest.classes_)."
            )


def require_probabilities(data: Recordings) -> None:
    values, missing = data.values, np.isnan(data.values)
    if (wrong := (values < 0) | (values > 1 + ROUNDING)).any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"The value {values[row, column]:g} at {data.where(row, column)} is not a probability. Divide percentages "
            "by 100, and pass logits or log probabilities through scipy.special.softmax."
        )
    if (partly := missing.any(axis=1) & ~missing.all(axis=1)).any():
        row = int(partly.argmax())
        raise DataError(
            f"The probability at {data.where(row, int(missing[row].argmax()))} is missing, but not the rest of its "
            "row. Give 0 for a state that the classifier does not know, or make the whole row missing."
        )
    sums = values.sum(axis=1)
    if (wrong := np.abs(sums - 1) > ROUNDING * values.shape[1]).any():
        row = int(wrong.argmax())
        remedy = (
            "If the classifier gave no answer there, make the row NaN."
            if sums[row] == 0
            else "Make each of the classifier's classes a state, or divide each row by its sum."
        )
        raise DataError(
            f"The probabilities of {list(data.channels)} at {data.where(row)} sum to {sums[row]:.4g}, not 1. {remedy}"
        )


def gathered(
    states: int | Sequence[State],
    y: Data,
    covariates: Covariates,
    labels: Labels,
    subject: str | None,
    variables: Collection[str],
    continuous: bool = False,
) -> Recordings:
    """Return a user's probabilities, checked. Columns that are no state's may hold the formulas' ``variables``."""
    if isinstance(states, int):
        first = y.channels if isinstance(y, Recordings) else _columns(split_recordings(y)[1][0])
        columns = sorted(name for name in first if name not in (subject, *variables))
        if len(columns) != states:
            raise DataError(
                f"A Classifier takes a column of probabilities for each of the {states} states, but the data have "
                f"{columns}. Leave out any other columns, or give HSMM the names of the states."
            )
    else:
        columns = list(map(str, states))
    require_columns(y, columns)
    like = Recordings.blank(pd.RangeIndex(1), tuple(columns))
    data = as_recordings(
        y, covariates=covariates, labels=labels, like=like, subject=subject, beside=variables, continuous=continuous
    )
    require_probabilities(data)
    return data
