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
from hsmm_stan.predictors.design import numeric_covariate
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
        self._kept: tuple[Recordings, Params] | None = None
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
        """Return the parameters that follow a formula in any state."""
        return list(dict.fromkeys(predictor.name for predictor in self.predictors if predictor.variable))

    def row_data(self, data: Recordings) -> Params:
        """Return the numbers that the family reads at each step. They may be missing where its own value is."""
        if not (columns := self.family._row_data_()):
            return {}
        kept = self._kept
        if kept is None or kept[0] is not data:
            own, user = replace(data, values=data.values[:, [self.column]]), type(self.family).__name__
            self._kept = kept = data, {name: numeric_covariate(column, own, user) for name, column in columns.items()}
        return kept[1]

    def comparable(self, data: Recordings) -> Array:
        """Return the values as states are guessed from them: as shares of any trials, and at the average exposure."""
        y = self.family._comparable_(data.values[:, self.column], self.row_data(data))
        first = self.predictors.of[0][0]
        if first.log_link and first.design.offset is not None:
            return y * np.exp(-first.design.compact(data)[:, first.design.offset])
        return y

    def check(self, data: Recordings) -> None:
        y = data.values[:, self.column]
        for refused, reason in self.family._refused_(y) + self.family._refused_with_(y, self.row_data(data)):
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
        values = self.family._comparable_(data.values[:, self.column], self.row_data(data))
        parts = [self.own_values(y) for y in np.split(values, data.firsts[1:])]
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
        reported = values.copy()
        reported[..., self.slots] = self.family._as_coefficients_(values[..., self.slots])
        params = self.of_theta(values[..., self.slots]) | self.predictors.decode(reported)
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
        thetas = np.moveaxis(self.family._as_coefficients_(np.concatenate(parts, axis=-1)), -2, 0)
        self.predictors.encode(list(thetas), params, values, self.family._as_coordinates_)

    def checked(self, params: Mapping[str, Any]) -> Params:
        """Check a user's values.

        A parameter that follows a formula is set by its coefficients, and need not be given for those states.
        """
        extra = {name: self._coefficients(params, name) for name in self.predictors.shapes()}
        extra |= {name: given(params, name, (self.states,), "positive") for name in self._learned}
        params, stand_ins = dict(params), self.of_theta(np.full(self.slots.shape, 0.5))
        for name in self.regressed:
            plain = [not any(p.name == name and p.variable for p in own) for own in self.predictors.of]
            if any(plain) and name in params:
                stand_ins[name][plain] = given(params, name, stand_ins[name].shape, "anything")[plain]
            if name in params or not any(plain):
                params[name] = stand_ins[name]
        if self.inflated:
            extra["zero_probability"] = given(params, "zero_probability", (self.states,), "between 0 and 1")
        if self.lags:
            extra["ar"] = given(params, "ar", (self.states, self.lags))
            if not np.isfinite(codecs.from_lag_coefficients(extra["ar"])).all():
                raise ModelError(f"ar must be a stationary autoregression in each state, not {extra['ar'].tolist()}.")
        return self.family._checked_(params, self.states) | extra

    def _coefficients(self, params: Mapping[str, Any], name: str) -> Array:
        """A number for a term that a state lacks would be passed over, so it may only be 0, or an intercept."""
        lacking = np.isnan(self.predictors.decode(np.full(self._size, 0.5))[name])
        value = given(params, name, lacking.shape, "anything")
        *_, labels = self.predictors.dimensions()[name].values()
        if np.nan_to_num(value[lacking & (np.array(labels) != "Intercept")]).any():
            raise ModelError(
                f"{name} gives a state a term that its formula lacks. Put NaN there; the terms are {labels}."
            )
        return value

    def guess(self, y: Array, member: Array) -> Array:
        """Return a rough theta of a state that emitted ``y[member]``, where ``y`` is ``comparable``."""
        values = self.own_values(y[member])
        theta = self.family._encode_(self.family._guess_(values if len(values) else self.own_values(y), self.scales))
        zero = logit((np.sum(y[member] == 0) + 1) / (member.sum() + 2) / (1 + self.family._discrete_))
        return np.r_[theta, [zero] * self.inflated, np.zeros(self.lags)]

    def in_state(self, values: Array, state: int, data: Recordings, rows: Array | slice = slice(None)) -> Params:
        """Return one state's parameters at some steps, before any lags. Without a formula they are single numbers."""
        regressors = self.predictors.regressors(data)
        theta = self.predictors.theta(values, state, regressors[rows] if regressors.size else regressors)
        return self.of_theta(theta) | {name: column[rows] for name, column in self.row_data(data).items()}
