"""One column of the data under its family, with the regression, extra zeros and lags that families share."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from hsmm_stan._checks import warn
from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.family import Family, Law
from hsmm_stan.errors import DataError, ModelError, ModelWarning
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.coordinate import POSITIVE, Coordinate, prior_of
from hsmm_stan.parameters.given import given
from hsmm_stan.priors import Beta


class Channel:
    """A state's coordinates are the family's own, the logit of its zero probability, its slopes, then its lags."""

    def __init__(self, family: Family, column: int, data: Recordings, states: int) -> None:
        self.family, self.column, self.states = family, column, states
        self.inflated: bool = getattr(family, "zero_inflated", False)
        self.lags: int = getattr(family, "ar", 0)
        self.location = family._names()[0]
        self.log_link = family._supports.get(self.location) == POSITIVE
        self.check(data)
        self.design = family._design(data)
        self.scales = family._scales(self.own_values(data.values[:, column]))
        self.own = len(family._coordinates(0, states, self.scales))
        self.law: Callable[[Params], Law] = family._law

    @cached_property
    def parameter_names(self) -> list[str]:
        return list(self.decode(np.full((self.states, len(self.coordinates(0))), 0.5)))

    def check(self, data: Recordings) -> None:
        y = data.values[:, self.column]
        for refused, reason in self.family._refused(y):
            if refused.any():
                row = int(refused.argmax())
                raise DataError(f"The value {y[row]:g} at {data.where(row, self.column)} cannot be used: {reason}")

    def is_point_mass(self, y: Array) -> Array:
        return (y == 0) & (self.inflated and not self.family._discrete)

    def own_values(self, y: Array) -> Array:
        """Those that the family's own distribution must explain."""
        return y[~np.isnan(y) & ~self.is_point_mass(y)]

    @property
    def _effect(self) -> float:
        return 1.0 if self.log_link else self.scales.sd

    def resolved(self, data: Recordings) -> Family:
        """The family with every default filled in."""
        y = self.own_values(data.values[:, self.column])
        if len(y) < 2 or np.ptp(y) == 0:
            raise DataError(f"Column {data.channels[self.column]!r} has only one value besides zero: nothing to model.")
        family = self.family._resolved(y, data)
        if self.inflated and getattr(family, "zero_probability", None) is None:
            family = family._replace(zero_probability=Beta(1, 1))
        if len(self.design) and getattr(family, "coef", None) is None:
            family = family._replace(coef=self.design.default_prior(self._effect))
        elif not len(self.design) and getattr(family, "coef", None) is not None:
            warn("coef is the prior on the slopes of a formula. This emission has none, so it is unused.", ModelWarning)
        return family

    def coordinates(self, state: int) -> list[Coordinate]:
        coordinates = self.family._coordinates(state, self.states, self.scales)
        if self.inflated:
            prior = prior_of(
                "zero_probability", getattr(self.family, "zero_probability", None), (self.states,), (state,)
            )
            coordinates.append(Coordinate.logit_of("zero_probability", prior))
        coordinates += self.design.coordinates(
            "coef", getattr(self.family, "coef", None), state, self.states, self._effect
        )
        return coordinates + [Coordinate.logit_of("ar", Beta(1, 1))] * self.lags

    @property
    def coef_name(self) -> str:
        return f"{self.location}_coef"

    def dimensions(self) -> dict[str, dict[str, Any]]:
        lags = range(1, self.lags + 1)
        return self.family._dimensions() | {self.coef_name: {"mean_term": self.design.labels}, "ar": {"lag": lags}}

    def decode(self, theta: Array) -> Params:
        """From (..., states, coordinates)."""
        own, zero, slopes, lags = np.split(theta, np.cumsum([self.own, self.inflated, len(self.design)]), axis=-1)
        params = self.family._decode(own)
        if self.inflated:
            params["zero_probability"] = expit(zero[..., 0])
        if len(self.design):
            at_centre = np.log(own[..., 0]) if self.log_link else own[..., 0]
            params[self.coef_name] = self.design.with_intercept(at_centre, slopes)
        if self.lags:
            params["ar"] = codecs.to_lag_coefficients(lags)
        return params

    def encode(self, params: Params) -> Array:
        parts = [self.family._encode(params)]
        if self.inflated:
            parts.append(logit(np.clip(params["zero_probability"], 1e-300, 1 - 1e-16))[..., None])
        if len(self.design):
            parts.append(params[self.coef_name][..., 1:])
        if self.lags:
            parts.append(codecs.from_lag_coefficients(params["ar"]))
        return np.concatenate(parts, axis=-1)

    def checked(self, params: Mapping[str, Any]) -> Params:
        """A user's values. Under a formula the coefficients set the location."""
        extra = {}
        if len(self.design):
            extra[self.coef_name] = given(params, self.coef_name, (self.states, len(self.design) + 1))
            at_centre = self.design.at_centre(extra[self.coef_name])
            params = {**params, self.location: np.exp(at_centre) if self.log_link else at_centre}
        if self.inflated:
            extra["zero_probability"] = given(params, "zero_probability", (self.states,), "between 0 and 1")
        if self.lags:
            extra["ar"] = given(params, "ar", (self.states, self.lags))
            if not np.isfinite(codecs.from_lag_coefficients(extra["ar"])).all():
                raise ModelError(f"ar must be a stationary autoregression in each state, not {extra['ar'].tolist()}.")
        return self.family._checked(params, self.states) | extra

    def guess(self, y: Array, member: Array) -> Array:
        """Rough coordinates of a state that emitted ``y[member]``."""
        values = self.own_values(y[member])
        theta = self.family._encode(self.family._guess(values if len(values) else self.own_values(y), self.scales))
        zero = logit((np.sum(y[member] == 0) + 1) / (member.sum() + 2) / (1 + self.family._discrete))
        return np.r_[theta, [zero] * self.inflated, np.zeros(len(self.design) + self.lags)]

    def usable_lags(self, data: Recordings) -> Array:
        """How many of the steps just before each one were observed, in the same recording, up to the order."""
        rows = np.arange(len(data))
        missing = np.where(np.isnan(data.values[:, self.column]), rows, -1)
        since_missing = rows - np.r_[-1, np.maximum.accumulate(missing)[:-1]] - 1
        return np.minimum(np.minimum(since_missing, data.position), self.lags)

    def trend(self, params: Params, state: int, data: Recordings) -> Array:
        """The location at each step before any lags, or one number if it is constant."""
        if not len(self.design):
            return params[self.location][state]
        effect = self.design.matrix(data) @ params[self.coef_name][state, 1:]
        at_centre = params[self.location][state]
        return at_centre * np.exp(effect) if self.log_link else at_centre + effect

    def predictors(self, params: Params, state: int) -> tuple[Array, Array]:
        """For 0, 1, ... usable lags: the best linear predictor's coefficients (zero-padded), and its error sd."""
        logits = codecs.from_lag_coefficients(params["ar"][state]) if self.lags else np.empty(0)
        coefficients = np.zeros((self.lags + 1, self.lags))
        for order in range(1, self.lags + 1):
            coefficients[order, :order] = codecs.to_lag_coefficients(logits[:order])
        return coefficients, params["sd"][state] * np.r_[np.cumprod(np.cosh(logits / 2)[::-1])[::-1], 1]

    def in_state(self, params: Params, state: int, data: Recordings, rows: Any = slice(None)) -> Params:
        """One state's parameters at some steps, given the observations before each."""
        own = {name: value[state] for name, value in params.items()}
        if len(self.design):
            own[self.location] = self.trend(params, state, data)[rows]
        if self.lags:
            coefficients, sds = self.predictors(params, state)
            order = self.usable_lags(data)
            deviation = np.nan_to_num(data.values[:, self.column] - self.trend(params, state, data))
            carried = sum(coefficients[order, lag] * np.roll(deviation, lag + 1) for lag in range(self.lags))
            own["mean"], own["sd"] = own["mean"] + np.asarray(carried)[rows], sds[order][rows]
        return own
