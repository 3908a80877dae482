"""The dwell families of all the states of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hsmm_stan._checks import HIGHEST_THRESHOLD
from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.belief import for_state
from hsmm_stan.dwell.family import Family
from hsmm_stan.dwell.free import Free
from hsmm_stan.dwell.geometric import Geometric
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.given import given, require
from hsmm_stan.parameters.layout import Layout, stan_slots
from hsmm_stan.predictors import Design

NEVER_LEFT, LEFT_BY_SWITCHING = 7, 8  # codes of stan/functions/hazards.stan that no family has


def check_dwell(dwell: Any, states: int) -> None:
    families = dwell if isinstance(dwell, list) else [dwell]
    if not all(isinstance(family, Family) for family in families):
        raise ModelError(f"dwell must be a family such as dwell.Poisson(), or a list with one a state, not {dwell!r}.")
    for state in range(states):
        family = for_state("dwell", dwell, state, states)
        for_state("threshold", family.threshold, state, states)
        for name in ("mean", "sd"):
            for_state(f"The dwell prior's {name}", getattr(family.prior, name, None), state, states)
    if len({getattr(family, "formula", None) for family in families} - {None}) > 1:
        raise ModelError("The states whose dwell has a formula must all have the same one.")


def with_thresholds(dwell: Any, thresholds: list[Any]) -> Any:
    if isinstance(dwell, list):
        return [family._replace(threshold=threshold) for family, threshold in zip(dwell, thresholds, strict=True)]
    return dwell._replace(threshold=thresholds)


class Dwells:
    """A parameter that only some states' families have is NaN in the others. A lone state has no dwell at all."""

    def __init__(self, dwell: Any, data: Recordings, states: int, layout: Layout) -> None:
        self.dwell, self.states, self.longest = dwell, states, int(data.lengths.max())
        self.families: list[Family] = [for_state("dwell", dwell, k, states) for k in range(states) if states > 1]
        formulas = [getattr(family, "formula", None) for family in self.families]
        self.design = Design.of(next(filter(None, formulas), None), data)
        self.varies = [formula is not None and len(self.design) > 0 for formula in formulas]
        self.slots, self.slope_slots, self.thresholds = [], [], []
        for state, (family, varies) in enumerate(zip(self.families, self.varies, strict=True)):
            plain = family if layout.priors or isinstance(family, Free) else family._replace(prior=None)
            self.slots.append(layout.add(plain._coordinates(state, states, data.step)))
            slopes = self.design.coordinates("coef", getattr(family, "coef", None), state, states) if varies else []
            self.slope_slots.append(layout.add(slopes))
            threshold = for_state("threshold", family.threshold, state, states)
            memoryless = isinstance(family, Geometric) and not varies and isinstance(threshold, str)
            self.thresholds.append(1 if memoryless else threshold)

    @property
    def memoryless(self) -> bool:
        return (
            all(isinstance(f, Geometric) for f in self.families)
            and set(self.thresholds) == {1}
            and not any(self.varies)
        )

    def resolved(self) -> Any:
        def resolve(family: Any) -> Family:
            if getattr(family, "formula", None) is not None and family.coef is None:
                family = family._replace(coef=self.design.default_prior(0.5))
            return family._resolved(self.longest)

        return [resolve(family) for family in self.dwell] if isinstance(self.dwell, list) else resolve(self.dwell)

    def _ages(self) -> int:
        return max((len(s) for f, s in zip(self.families, self.slots, strict=True) if isinstance(f, Free)), default=0)

    def dimensions(self) -> dict[str, dict[str, Any]]:
        return {"dwell_coef": {"term": self.design.labels}, "dwell_hazard": {"age": range(1, self._ages() + 1)}}

    def decode(self, values: Array) -> Params:
        params: Params = {}
        lead = values.shape[:-1]
        for state, family in enumerate(self.families):
            theta = values[..., self.slots[state]]
            own = family._decode(theta)
            if self.varies[state]:
                own["dwell_coef"] = self.design.with_intercept(
                    np.log(theta[..., 0]), values[..., self.slope_slots[state]]
                )
            for name, value in own.items():
                extra = tuple(len(labels) for labels in self.dimensions().get(name, {}).values())
                target = params.setdefault(name, np.full((*lead, self.states, *extra), np.nan))
                if extra:
                    target[..., state, : value.shape[-1]] = value
                else:
                    target[..., state] = value
        return params

    def _of_state(self, params: Params, state: int, axis: int) -> Params:
        own = {name: np.take(params[name], state, axis=axis) for name in self.families[state]._rules}
        if "dwell_hazard" in own:
            own["dwell_hazard"] = own["dwell_hazard"][..., : len(self.slots[state])]
        return own

    def encode(self, params: Params, values: Array) -> None:
        for state, family in enumerate(self.families):
            values[..., self.slots[state]] = family._encode(self._of_state(params, state, values.ndim - 1))
            if self.varies[state]:
                coefficients = params["dwell_coef"][..., state, :]
                values[..., self.slots[state][0]] = np.exp(self.design.at_centre(coefficients))
                values[..., self.slope_slots[state]] = coefficients[..., 1:]

    def checked(self, params: Mapping[str, Any]) -> Params:
        checked = {}
        if any(self.varies):
            checked["dwell_coef"] = given(params, "dwell_coef", (self.states, len(self.design) + 1), "anything")
            require("dwell_coef", checked["dwell_coef"][self.varies], "finite")
            means = given(params, "dwell_mean", (self.states,), "anything") if not all(self.varies) else 2.0
            params = {**params, "dwell_mean": np.where(self.varies, 2.0, means)}  # the coefficients override it
        for state, family in enumerate(self.families):
            for name in family._rules:
                shape = (self.states, self._ages()) if name == "dwell_hazard" else (self.states,)
                checked[name] = given(params, name, shape, "anything")
            family._checked(self._of_state(checked, state, 0))
        return checked

    def guess(self, means: Array, values: Array) -> None:
        for family, slots, mean in zip(self.families, self.slots, means, strict=False):
            values[slots] = family._guess(mean, len(slots))

    def log_rates(self, values: Array, data: Recordings) -> Array:
        """Of a stay that begins at each step, (states, steps); 0 for states without a formula."""
        result = np.zeros((self.states, len(data)))
        for state in np.flatnonzero(self.varies):
            effect = self.design.matrix(data) @ values[self.slope_slots[state]]
            result[state] = np.log(values[self.slots[state][0]]) + effect
        return result

    def theta(self, values: Array, state: int, log_rate: float) -> Array:
        """A state's coordinates, at a rate that applies if it has a formula."""
        theta = values[self.slots[state]]
        return np.r_[np.exp(log_rate), theta[1:]] if self.varies[state] else theta

    def rate_families(self) -> list[int]:
        return [family._rate_family * varies for family, varies in zip(self.families, self.varies, strict=True)] or [0]

    def stan_data(self, data: Recordings, left_by_switching: bool) -> dict[str, Any]:
        """Any threshold that is not a number is taken as exact."""
        slots, slopes = stan_slots(self.slots or [np.zeros(1, int)]), stan_slots(self.slope_slots or [np.empty(0)])
        codes = [LEFT_BY_SWITCHING if left_by_switching else family._code for family in self.families]
        return {
            "dwell_family": codes or [NEVER_LEFT],
            "given_threshold": [0 if isinstance(a, str) else a for a in self.thresholds] or [1],
            "highest_threshold": HIGHEST_THRESHOLD,
            "dwell_slots": slots.shape[1],
            "dwell_slot": slots,
            "rate_family": self.rate_families(),
            "dwell_slopes": slopes.shape[1],
            "dwell_slope_slot": slopes,
            "dwell_x": self.design.matrix(data),
        }
