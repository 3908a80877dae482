"""A user's own Stan emission, evaluated for the methods of a fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.custom import Custom, stan_overrides
from hsmm_stan.emissions.family import Law, Scales
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.description import Description
from hsmm_stan.models.hsmm.program import stan_data
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.priors import Normal
from hsmm_stan.samplers.target import Target
from hsmm_stan.toolchain.interchange import plain_message


class CustomLaws:
    """Evaluates a user's Stan function for Python, as the emission table of a model with one state."""

    def __init__(self, family: Custom, scales: Scales, model: Description, customs: list[Custom]) -> None:
        self._kind = type(model)
        self._family, self._scales, self._customs = family, scales, customs
        self._tables: dict[bytes, Callable[[Array], Array]] = {}

    def _table(self, y: Array) -> Callable[[Array], Array]:
        if y.tobytes() not in self._tables:
            unbounded = dict.fromkeys(self._family.parameters, Normal(0, 1))
            bare = self._family._replace(parameters=unbounded, support=None, shared=())
            data = replace(Recordings.blank(pd.RangeIndex(len(y)), ("y",)), values=y[:, None])
            structure = Structure(self._kind(1, emission=bare), data, priors=False, ordered=False)
            # It keeps its number among the model's custom families, and so the model's compiled program.
            structure.channels.customs = [*self._customs[: self._customs.index(self._family)], bare]
            inputs = stan_data(structure) | {"report_table": True}
            model = Target("hsmm", inputs, stan_overrides(self._customs)).compiled
            rng, rows, raw = model.new_rng(0), len(unbounded) + inputs["channel_row"] - 1, structure.layout.unconstrain
            if len(self._tables) > 3:
                self._tables.clear()
            self._tables[y.tobytes()] = lambda theta: np.asarray(
                model.param_constrain(raw(theta), include_gq=True, rng=rng)
            )[rows]
        return self._tables[y.tobytes()]

    def __call__(self, params: Params) -> Law:
        def log_density(y: Array) -> Array:
            try:
                return self._table(y)(self._family._encode_(params).astype(float)) if len(y) else y
            except RuntimeError as error:
                raise ModelError(
                    f"The custom emission failed: {plain_message(str(error))} If y is at fault, give its support."
                ) from None

        return self._family._numerical_law_(log_density, self._scales)


def connect_custom_laws(structure: Structure) -> None:
    for channel in structure.channels.channels:
        if isinstance(channel.family, Custom) and not isinstance(channel.law, CustomLaws):
            channel.law = CustomLaws(channel.family, channel.scales, structure.model, structure.channels.customs)
