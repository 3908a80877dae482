"""A dwell family that every state of an HDP has, and the chain that it makes with their switching."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hsmm_stan._types import Array, GivenParams, Params
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.dwells import ONLY_HSMM, check_dwell, is_continuous
from hsmm_stan.dwell.family import Family
from hsmm_stan.errors import ModelError
from hsmm_stan.parameters.given import given
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.recursion import Chain

MOST_AGES = 1000  # A threshold that is left to us is the longest recording, up to this. The cost grows with it.


def check_family(family: object) -> None:
    if not isinstance(family, Family):
        raise ModelError(
            "The states are not known beforehand, so dwell must be one family for them all, such as "
            f"dwell.NegativeBinomial(), not {family!r}."
        )
    if is_continuous(family):
        raise ModelError(ONLY_HSMM)
    if (
        family.formula is not None
        or family.shared
        or not (isinstance(family.threshold, int) or family.threshold == "auto")
    ):
        raise ModelError(
            "With this model a dwell family takes no formula and no shared, and one number as its threshold."
        )
    check_dwell(family, 1)


@dataclass(frozen=True)
class Stays:
    """The family has its priors and a number for its threshold. "theta" has a row of its coordinates for each state."""

    family: Family
    layout: Layout  # of one state

    @classmethod
    def of(cls, family: Family, data: Recordings) -> Self:
        family, layout = family._resolved_(data.longest), Layout(priors=True)
        if family.threshold == "auto":
            family = family._replace(threshold=int(np.clip(data.longest, 2, MOST_AGES)))
        layout.add(family._coordinates_(0, 1, data.step))
        return cls(family, layout)

    @cached_property
    def ages(self) -> int:
        assert isinstance(self.family.threshold, int)
        return self.family.threshold

    def chain(self, theta: Array, switching: Array, start: Array) -> Chain:
        """``start`` has the chance of each first state. A recording begins at a random point of that stay."""
        if len(theta) == 1:
            return Chain.markov(np.ones((1, 1)), np.ones(1))
        leave, stay = np.stack([self.family._log_hazards_(row, self.ages) for row in theta], axis=1)
        reached = np.cumsum(stay, axis=1) - stay
        reached[:, -1] -= leave[:, -1]
        shares = np.exp(reached - reached.max(axis=1, keepdims=True))
        with np.errstate(divide="ignore"):
            log_start = np.log(shares * (start / shares.sum(axis=1))[:, None])
            return Chain(
                np.full(len(theta), self.ages), leave.ravel(), stay.ravel(), log_start.ravel(), np.log(switching)
            )

    def chain_at(self, params: Params) -> Chain:
        return self.chain(self.family._encode_(params), params["switching"], params["start"])

    def checked(self, params: GivenParams, states: int) -> Params:
        """Return a user's parameters of the dwell."""
        shapes = {name: (states, self.ages) if name == "dwell_hazard" else (states,) for name in self.family._rules_}
        values = {name: given(params, name, shape, "anything") for name, shape in shapes.items()}
        for state in range(states):
            self.family._checked_({name: value[state] for name, value in values.items()})
        return values
