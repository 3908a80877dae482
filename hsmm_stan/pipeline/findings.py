"""Everything that a report states, as numbers and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import wearables
from hsmm_stan._checks import interval_tails
from hsmm_stan._types import State
from hsmm_stan.errors import DataError
from hsmm_stan.pipeline import defaults, fitting, measures
from hsmm_stan.pipeline.sleep import SleepResults
from hsmm_stan.results.fit import Fit
from hsmm_stan.results.interface import Origin
from hsmm_stan.wearables import clock

_INVERSES: dict[str, Any] = {"sqrt": np.square, "log": np.exp, "log1p": np.expm1, "none": np.asarray}


@dataclass(frozen=True, eq=False)
class Daily:
    rest: list[State]
    measures: pd.DataFrame
    nights: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Findings:
    """``fit`` is the one called ``name``, which the tables describe. ``daily`` is None for the reason ``no_daily``,
    or because the daily measures are those of the ``sleep`` model."""

    fits: Mapping[str, Fit]
    failures: Mapping[str, str]
    comparison: pd.DataFrame | None
    name: str
    decoded: pd.DataFrame
    bouts: pd.DataFrame
    states: pd.DataFrame
    residuals: pd.DataFrame
    daily: Daily | None
    no_daily: str | None
    sleep: SleepResults | None
    level: float

    @property
    def fit(self) -> Fit:
        return self.fits[self.name]

    @property
    def main(self) -> Fit:
        return self.fit._main_

    @property
    def origin(self) -> Origin:
        return measures.origin_of(self.fit)

    @cached_property
    def trusted(self) -> bool:
        return self.fit._chains_agree_()


def find(
    fits: Mapping[str, Fit],
    failures: Mapping[str, str],
    rest: Sequence[str] = (),
    sleep: SleepResults | None = None,
    level: float = defaults.LEVEL,
) -> Findings:
    """Describe the best of the fits."""
    comparison = fitting.by_evidence(fits) if len(fits) > 1 else None
    name = next(iter(fits)) if comparison is None else fitting.best_of(fits, comparison)
    fit, main = fits[name], fits[name]._main_
    named, source, daily = measures.states_named(rest, main.states) or None, measures.origin_of(fit).source, None
    table, reason = (None, None) if sleep else measures.rest_by_states(main, source, named, level)
    if table is not None:
        resting = [main.states[number] for number in clock.rest_states(main, named)]
        try:
            daily = Daily(resting, table, wearables.nights(main, rest=resting, level=level))
        except DataError as error:
            reason = str(error)
    decoded, bouts = fit.decode(), main.bouts(draws=12)  # The dwell plots take as many draws, so the two agree.
    states, residuals = _states(fit, decoded if fit is main else main.decode(), bouts, level), _residuals(main)
    return Findings(fits, failures, comparison, name, decoded, bouts, states, residuals, daily, reason, sleep, level)


def _states(fit: Fit, decoded: pd.DataFrame, bouts: pd.DataFrame, level: float) -> pd.DataFrame:
    """Each state's share of the observed steps, the quartiles of its untransformed values, and its stays."""
    main = fit._main_
    values = main._data_.values[main._data_.given, 0]
    for transform in measures.transforms_of(fit):
        values = _INVERSES[transform](values)
    seen, stays, rows = ~np.isnan(values), measures.mean_stays(main), {}
    for number, state in enumerate(main.states):
        emitted = values[seen & (decoded["state"] == state).to_numpy()]
        ends = stays is not None and np.isfinite(stays[0][:, number]).all()  # An absorbing state's stays do not.
        rows[state] = {
            "share": decoded[state].to_numpy()[seen].mean(),
            "quartiles": tuple(np.quantile(emitted, [0.5, 0.25, 0.75])) if len(emitted) else None,
            "bouts": int((bouts["state"] == state).sum()),
            "stay": tuple(np.quantile(stays[0][:, number], [0.5, *interval_tails(level)])) if stays and ends else None,
            "stay_unit": None if stays is None else stays[1],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _residuals(fit: Fit) -> pd.DataFrame:
    """For each channel, figures of the one-step forecast residuals, which are independent if the model is right."""
    rows = {}
    for channel, column in fit.residuals(kind="forecast", draws=20).items():
        centred = (column - column.mean()).fillna(0).to_numpy()
        rows[channel] = {
            "count": column.count(),
            "mean": column.mean(),
            "sd": column.std(),
            "outlying": (column.abs() > 3).sum() / column.count(),
            "autocorrelation": centred[1:] @ centred[:-1] / (centred @ centred),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
