"""The dwell families of all the states of a model."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.absorbing import NeverLeft
from hsmm_stan.dwell.belief import Prior, for_state
from hsmm_stan.dwell.continuous import Continuous
from hsmm_stan.dwell.family import Family
from hsmm_stan.dwell.free import Free
from hsmm_stan.dwell.geometric import Geometric
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.parameters.given import given
from hsmm_stan.parameters.interface import BoundPart
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.predictor import Predictors
from hsmm_stan.predictors.tables import Tables
from hsmm_stan.toolchain import codes

Dwell = Family | list[Family]  # one family for all states, or one for each
ONLY_HSMM = "Exponential and Erlang dwell are in continuous time, which only HSMM offers."
MOST_CELLS = 100_000_000  # of the transition matrices of all steps in continuous time, which then take some 3 GB


def check_dwell(dwell: object, states: int) -> None:
    families = dwell if isinstance(dwell, list) else [dwell]
    if not all(isinstance(family, Family) for family in families):
        raise ModelError(f"dwell must be a family such as dwell.Poisson(), or a list with one a state, not {dwell!r}.")
    if len({isinstance(family, Continuous) for family in families}) > 1:
        raise ModelError("Exponential and Erlang dwell are in continuous time, so every state needs one of those two.")
    for state in range(states):
        family = for_state("dwell", dwell, state, states)._of_one_state_(state, states)
        for_state("threshold", family.threshold, state, states)
        for name in ("mean", "sd"):
            for_state(f"The dwell prior's {name}", getattr(family.prior, name, None), state, states)


def is_continuous(dwell: object) -> bool:
    return any(isinstance(family, Continuous) for family in (dwell if isinstance(dwell, list) else [dwell]))


def with_thresholds(dwell: Dwell, thresholds: list[Any]) -> Dwell:
    if is_continuous(dwell):
        return dwell
    if isinstance(dwell, list):
        return [family._replace(threshold=threshold) for family, threshold in zip(dwell, thresholds, strict=True)]
    return dwell._replace(threshold=thresholds)


class Dwells(BoundPart):
    """A parameter that only some states' families have is NaN in the others. A lone state has no dwell at all.

    The states that are ``absorbing`` are never left. In continuous time a state's threshold is its number of phases.
    """

    def __init__(
        self, dwell: Dwell, data: Recordings, states: int, layout: Layout, absorbing: Collection[int] = ()
    ) -> None:
        if is_continuous(dwell) != data.continuous:
            raise ModelError(ONLY_HSMM)
        self.dwell, self.states, self.longest, self._data = dwell, states, data.longest, data
        self.continuous, self.absorbing = data.continuous and states > 1, list(absorbing)
        self._given: list[Family] = [for_state("dwell", dwell, k, states) for k in range(states) if states > 1]
        self.families = [
            NeverLeft(threshold=1) if state in absorbing else family._of_one_state_(state, states)
            for state, family in enumerate(self._given)
        ]
        self.predictors = Predictors(layout, data, states)
        self.slots, self.varies, self.stepwise, self.thresholds = [], [], [], []
        for state, family in enumerate(self.families):
            unread = isinstance(family.prior, Prior) and not layout.priors  # Its durations may need a time index.
            plain = family._replace(prior=None) if unread else family
            self.predictors.add(state, family, plain._coordinates_(state, states, data.unit))
            self.slots.append(self.predictors.slots(state))
            self.varies.append(self.predictors.varies(state))
            self.stepwise.append(self.varies[state] and family.during_stay)
            threshold = for_state("threshold", family.threshold, state, states)
            memoryless = isinstance(family, Geometric) and not self.set_as_begun(state) and isinstance(threshold, str)
            self.thresholds.append(family._phases_ if self.continuous else 1 if memoryless else threshold)
        if self.continuous and (phases := sum(self.thresholds)) ** 2 * len(data) > MOST_CELLS:
            raise DataError(f"{len(data):,} rows are too many for {phases} phases. Use smaller shapes or fewer rows.")

    def set_as_begun(self, state: int) -> bool:
        """Return whether the covariates of a stay's first step decide its distribution."""
        return self.varies[state] and not self.stepwise[state] and not self.continuous

    @property
    def memoryless(self) -> bool:
        """Return whether the switching's covariates may decide when a stay ends, as well as where it leads."""
        geometric = all(isinstance(family, Geometric | NeverLeft) for family in self.families)
        return (self.continuous or (geometric and set(self.thresholds) == {1})) and not any(self.varies)

    def resolved(self) -> Dwell:
        reach = (self._data.longest_span, self._data.usual_gap) if self.continuous else (self.longest, 1)
        each = {
            state: self.predictors.resolved(state, family._resolved_(*reach))
            for state, family in enumerate(self._given)
            if state not in self.absorbing
        }
        if isinstance(self.dwell, list):
            return [each.get(state, family) for state, family in enumerate(self.dwell)]
        return next(iter(each.values()), self.dwell)

    def _ages(self) -> int:
        return max((len(s) for f, s in zip(self.families, self.slots, strict=True) if isinstance(f, Free)), default=0)

    def dimensions(self) -> dict[str, Mapping[str, Any]]:
        return {**self.predictors.dimensions(), "dwell_hazard": {"age": range(1, self._ages() + 1)}}

    def decode(self, values: Array) -> Params:
        params: Params = {}
        for state, family in enumerate(self.families):
            for name, value in family._decode_(values[..., self.slots[state]]).items():
                ages = (self._ages(),) if name == "dwell_hazard" else ()
                whole = params.setdefault(name, np.full((*values.shape[:-1], self.states, *ages), np.nan))
                whole[(..., state, slice(value.shape[-1])) if ages else (..., state)] = value
        return params | self.predictors.decode(values)

    def _of_state(self, params: Params, state: int, axis: int) -> Params:
        state_params = {name: np.take(params[name], state, axis=axis) for name in self.families[state]._rules_}
        if "dwell_hazard" in state_params:
            state_params["dwell_hazard"] = state_params["dwell_hazard"][..., : len(self.slots[state])]
        return state_params

    def encode(self, params: Params, values: Array) -> None:
        thetas = [family._encode_(self._of_state(params, k, values.ndim - 1)) for k, family in enumerate(self.families)]
        self.predictors.encode(thetas, params, values)

    def checked(self, params: Mapping[str, Any]) -> Params:
        """Check a user's values.

        A parameter that follows a formula is set by its coefficients, and need not be given.
        """
        checked = {name: given(params, name, shape, "anything") for name, shape in self.predictors.shapes().items()}
        for name in dict.fromkeys(name for family in self.families for name in family._rules_):
            shape = (self.states, self._ages()) if name == "dwell_hazard" else (self.states,)
            regressed = [any(p.name == name and p.variable for p in predictors) for predictors in self.predictors.of]
            needed = any(
                name in family._rules_ and not has_formula and not isinstance(family, NeverLeft)
                for family, has_formula in zip(self.families, regressed, strict=True)
            )
            checked[name] = given(params, name, shape, "anything").copy() if needed else np.empty(shape)
            checked[name][regressed] = 2.0
        for state, family in enumerate(self.families):
            family._checked_(self._of_state(checked, state, 0))
        return checked

    def guess(self, means: Array, values: Array) -> None:
        """The means are in steps."""
        for family, slots, mean in zip(self.families, self.slots, means * self._data.usual_gap, strict=False):
            values[slots] = family._guess_(mean, len(slots))

    def laws(self, *, families: bool = True, left_by_switching: bool = False) -> list[int]:
        """Say how the kernel is to find each state's hazards.

        Those set as a stay begins come from their ``families``, if it has code for them all. It is quickest if all
        states are stepwise or none, so constant ones go along.
        """
        begun = [self.set_as_begun(state) for state in range(len(self.families))]
        known = families and all(
            family._in_kernel_ for family, as_begun in zip(self.families, begun, strict=True) if as_begun
        )
        rest = "dwell_stepwise" if any(self.stepwise) else "dwell_tabulated"
        names = [
            (f._code_ if known else "dwell_tabulated") if as_begun else rest
            for f, as_begun in zip(self.families, begun, strict=True)
        ]
        if self.continuous:
            names = ["dwell_tabulated" if left_by_switching else "dwell_erlang"] * self.states
        for state in self.absorbing:
            names[state] = "dwell_tabulated"
        return [codes.code(name) for name in names or ["dwell_tabulated"]]

    def stan_rows(self, regressors: Array, tables: Tables, *, left_by_switching: bool, use_kernel: bool) -> list[Any]:
        """Any threshold that is not a number is taken as exact."""
        first, rows = tables.add(self.predictors, regressors), []
        names = ["dwell_left_by_switching" if left_by_switching else family._code_ for family in self.families]
        laws = self.laws(families=use_kernel and len(regressors) > 1, left_by_switching=left_by_switching)
        for name, threshold, law, predictors in zip(
            names or ["dwell_never_left"], self.thresholds or [1], laws, self.predictors.of, strict=True
        ):
            limit = 0 if isinstance(threshold, str) else threshold
            sizes = {"threshold": limit, "first_predictor": first, "parameters": len(predictors)}
            rows.append(codes.row("stay", family=codes.code(name), law=law, **sizes))
            first += len(predictors)
        return rows

    def stan_data(self, data: Recordings, tables: Tables, **options: bool) -> dict[str, Any]:
        distinct, sets = self.predictors.sets(data)
        rows = self.stan_rows(distinct, tables, **options)
        times: dict[str, Any] = {"continuous": self.continuous, "gap": data.gaps if self.continuous else []}
        return {"stay": rows, "dwell_sets": len(distinct), "dwell_set": sets + 1 if len(distinct) > 1 else [], **times}
