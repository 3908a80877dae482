"""Where each recording begins: the parameters of an estimated start, and the cycles of a periodic one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.dwell.dwells import Dwells
from hsmm_stan.errors import DataError
from hsmm_stan.parameters import codecs
from hsmm_stan.parameters.coordinate import Coordinate
from hsmm_stan.parameters.given import given_shares
from hsmm_stan.parameters.layout import Layout
from hsmm_stan.predictors.clock import Clock
from hsmm_stan.predictors.design import covariate_table
from hsmm_stan.predictors.formula import variables_of
from hsmm_stan.predictors.tables import Tables
from hsmm_stan.priors import Fixed
from hsmm_stan.switching.matrix import recurrent_states
from hsmm_stan.switching.moves import Moves
from hsmm_stan.toolchain import codes

Regressors = tuple[Array, Array]  # of the dwell and of the moves, each with the same rows


class Start:
    """An estimated start is a uniform Dirichlet on the state in which a recording's first stay begins.

    The probabilities of a given one are fixed coordinates, which is how they reach Stan.
    """

    def __init__(self, start: Any, data: Recordings, dwells: Dwells, moves: Moves, layout: Layout) -> None:
        self.kind = kind = start if isinstance(start, str) else "given"
        self._data, self._dwells, self._moves = data, dwells, moves
        self.shares = np.divide(start, sum(start)) if kind == "given" else np.full(moves.states, 1 / moves.states)
        self._first_slot = len(layout) + 1 if kind in ("given", "estimated") and moves.states > 1 else 0
        layout.add(Coordinate("start", Fixed(share)) for share in (self.shares if kind == "given" else ()))
        sticks = codecs.stick_priors(np.ones(moves.states)) if kind == "estimated" else []
        self.slots = layout.add(Coordinate.logit_of("start", prior) for prior in sticks)
        self.recurrent = recurrent_states(moves.allowed) if kind == "stationary" else np.empty(0, int)
        self.formulas = [*dwells.predictors.designs, *moves.predictors.designs]
        self.covariates = sorted({name for formula in self.formulas for name in variables_of(formula)})
        self._kept: tuple[Recordings, list[Regressors], Array] | None = None
        self.clock = None if data.continuous else self._clock()
        self.periodic = kind == "stationary" and self.clock is not None and not data.format_1

    def _clock(self) -> Clock | None:
        """The formulas must serve its whole cycle, which a factor of hours that the data lack does not."""
        if (clock := Clock.find(self.formulas, self._data)) is not None:
            try:
                self.regressors(clock.turns(covariate_table(self.covariates, self._data).iloc[:1]))
            except DataError:
                return None
        return clock

    def regressors(self, table: pd.DataFrame) -> Regressors:
        points = self._data.points(table)
        return self._dwells.predictors.at_points(points), self._moves.predictors.at_points(points)

    def cycles(self, data: Recordings) -> tuple[list[Regressors], Array]:
        """The distinct turns of the clock that begin at a recording's first step, and the number of each one's."""
        if self.clock is None or not self.periodic:
            return [], np.empty(0, int)
        if self._kept is None or self._kept[0] is not data:
            firsts = covariate_table(self.covariates, data).iloc[data.firsts]
            numbers = firsts.groupby(self.covariates, sort=False, observed=True).ngroup().to_numpy()
            parts = self.regressors(self.clock.turns(firsts.drop_duplicates()))
            dwell, moves = (np.split(part, numbers.max() + 1) for part in parts)
            self._kept = data, list(zip(dwell, moves, strict=True)), numbers
        return self._kept[1:]

    def decode(self, values: Array) -> Params:
        return {"start": codecs.from_sticks(values[..., self.slots])} if len(self.slots) else {}

    def encode(self, params: Params, values: Array) -> None:
        if len(self.slots):
            values[..., self.slots] = codecs.to_sticks(params["start"])

    def checked(self, params: Mapping[str, Any]) -> Params:
        return {"start": given_shares(params, "start", len(self.slots) + 1)} if len(self.slots) else {}

    def stan_data(self, tables: Tables, *, use_kernel: bool) -> dict[str, Any]:
        (cycles, numbers), moves, stays, first_moves = self.cycles(self._data), self._moves, [], []
        steps = len(cycles[0][0]) if cycles else 0
        dwell_sets = steps if any(self._dwells.varies) else 1
        for dwell_rows, move_rows in cycles:
            options = {"left_by_switching": moves.includes_staying, "use_kernel": use_kernel}
            stays += self._dwells.stan_rows(dwell_rows[:dwell_sets], tables, **options)
            first_moves.append(tables.add(moves.predictors, move_rows) if moves.varies else 0)
        return {
            "start_kind": codes.code(f"start_{self.kind}"),
            "recurrent_count": len(self.recurrent),
            "recurrent": self.recurrent + 1,
            "first_start": self._first_slot,
            "cycles": len(cycles),
            "cycle_steps": steps,
            "cycle_dwell_sets": dwell_sets,
            "cycle_stay": stays,
            "cycle_first_move": first_moves,
            "cycle_of": numbers + 1,
        }
