"""One column of the data under its family, with the extra zeros and lags that families share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.family import Family, Law
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.coordinate import Coordinate, as_logit, prior_of
from hsmm_stan.parameters.given import given
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.predictor import Predictors
from hsmm_stan.priors import Beta


class Channel:
    """A state's theta is the family's own coordinates, the logit of its zero probability, and then its lags.

    Lags that are ``crossed`` with other channels are not among them, but belong to the group.
    """

    def __init__(
        self, family: Family, column: int, data: Recordings, states: int, layout: Layout, *, crossed: bool = False
    ) -> None:
        self.family, self.column, self.states = family, column, states
        self.inflated: bool = getattr(family, "zero_inflated", False)
        self.lags: int = 0 if crossed else getattr(family, "ar", 0)
        self.law: Callable[[Params], Law] = family._law_
        self.check(data)
        self.scales = family._scales_(self._ordered_values(data))
        self.predictors = Predictors(layout, data, states)
        self._learned: dict[str, list[int]] = {}  # the slots of the family's learned scale, under its name
        for state in range(states):
            coordinates = family._coordinates_(state, states, self.scales)
            if layout.priors and (scale := family._learned_scale_(state, states)):
                slot = int(layout.add([scale])[0])
                self._learned.setdefault(scale.name, []).append(slot)
                coordinates = [
                    replace(coordinate, scale=slot) if coordinate.prior is None else coordinate
                    for coordinate in coordinates
                ]
            self.family_size = len(coordinates)
            if self.inflated:
                prior = prior_of("zero_probability", getattr(family, "zero_probability", None), (states,), (state,))
                coordinates.append(Coordinate.logit_of("zero_probability", prior))
            self.predictors.add(state, family, coordinates, self.scales.sd)
            self.predictors.add(state, family, [Coordinate.logit_of("ar", Beta(1, 1))] * self.lags)
        self.slots = np.array([self.predictors.slots(state) for state in range(states)])
        self._size = len(layout)

    @cached_property
    def parameter_names(self) -> list[str]:
        return list(self.decode(np.full(self._size, 0.5)))

    @property
    def regressed(self) -> list[str]:
        """Return the parameters that follow a formula."""
        return [predictor.name for predictor in self.predictors.of[0] if predictor.variable]

    def check(self, data: Recordings) -> None:
        y = data.values[:, self.column]
        for refused, reason in self.family._refused_(y):
            if refused.any():
                row = int(refused.argmax())
                raise DataError(f"The value {y[row]:g} at {data.where(row, self.column)} cannot be used: {reason}")

    def is_extra_zero(self, y: Array) -> Array:
        """Return whether each value is a zero that the family's own law cannot give."""
        return (y == 0) & (self.inflated and not self.family._discrete_)

    def is_point_mass(self, y: Array) -> Array:
        return self.is_extra_zero(y) | np.isin(y, self.family._masses_())

    def own_values(self, y: Array) -> Array:
        """Return the values that the family's own distribution must explain."""
        return y[~np.isnan(y) & ~self.is_point_mass(y)]

    def _ordered_values(self, data: Recordings) -> Array:
        """Default priors look at successive values, so the order of the recordings must not be the user's."""
        parts = [self.own_values(y) for y in np.split(data.values[:, self.column], data.firsts[1:])]
        return np.concatenate(sorted(parts, key=lambda y: (len(y), y.sum())))

    def resolved(self, data: Recordings) -> Family:
        """Return the family with every default filled in."""
        y = self._ordered_values(data)
        if len(y) < 2 or np.ptp(y) == 0:
            raise DataError(f"Column {data.channels[self.column]!r} has only one value besides zero: nothing to model.")
        family = self.family._resolved_(y, data)
        if self.inflated and getattr(family, "zero_probability", None) is None:
            family = family._replace(zero_probability=Beta(1, 1))
        return self.predictors.resolved(0, family)

    def dimensions(self) -> dict[str, Mapping[str, Any]]:
        return {**self.family._dimensions_(), **self.predictors.dimensions(), "ar": {"lag": range(1, self.lags + 1)}}

    def of_theta(self, theta: Array) -> Params:
        params = self.family._decode_(theta[..., : self.family_size])
        if self.inflated:
            params["zero_probability"] = expit(theta[..., self.family_size])
        return params

    def decode(self, values: Array) -> Params:
        params = self.of_theta(values[..., self.slots]) | self.predictors.decode(values)
        params |= {name: values[..., slots] for name, slots in self._learned.items()}
        if self.lags:
            params["ar"] = codecs.to_lag_coefficients(values[..., self.slots[:, -self.lags :]])
        return params

    def encode(self, params: Params, values: Array) -> None:
        for name, slots in self._learned.items():
            values[..., slots] = params[name]
        parts = [self.family._encode_(params)]
        if self.inflated:
            parts.append(as_logit(params["zero_probability"])[..., None])
        if self.lags:
            parts.append(codecs.from_lag_coefficients(params["ar"]))
        self.predictors.encode(list(np.moveaxis(np.concatenate(parts, axis=-1), -2, 0)), params, values)

    def checked(self, params: Mapping[str, Any]) -> Params:
        """Check a user's values.

        A parameter that follows a formula is set by its coefficients, and need not be given.
        """
        extra = {name: given(params, name, shape) for name, shape in self.predictors.shapes().items()}
        extra |= {name: given(params, name, (self.states,), "positive") for name in self._learned}
        params = {**params, **dict.fromkeys(self.regressed, 0.5)}
        if self.inflated:
            extra["zero_probability"] = given(params, "zero_probability", (self.states,), "between 0 and 1")
        if self.lags:
            extra["ar"] = given(params, "ar", (self.states, self.lags))
            if not np.isfinite(codecs.from_lag_coefficients(extra["ar"])).all():
                raise ModelError(f"ar must be a stationary autoregression in each state, not {extra['ar'].tolist()}.")
        return self.family._checked_(params, self.states) | extra

    def guess(self, y: Array, member: Array) -> Array:
        """Return a rough theta of a state that emitted ``y[member]``."""
        values = self.own_values(y[member])
        theta = self.family._encode_(self.family._guess_(values if len(values) else self.own_values(y), self.scales))
        zero = logit((np.sum(y[member] == 0) + 1) / (member.sum() + 2) / (1 + self.family._discrete_))
        return np.r_[theta, [zero] * self.inflated, np.zeros(self.lags)]

    def in_state(self, values: Array, state: int, data: Recordings, rows: Array | slice = slice(None)) -> Params:
        """Return one state's parameters at some steps, before any lags. Without a formula they are single numbers."""
        regressors = self.predictors.regressors(data)
        return self.of_theta(self.predictors.theta(values, state, regressors[rows] if regressors.size else regressors))
