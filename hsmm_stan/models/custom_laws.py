"""A user's own Stan emission, evaluated for the methods of a fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hsmm_stan import toolchain
from hsmm_stan._types import Array, Params
from hsmm_stan.data import Recordings
from hsmm_stan.emissions.channel import Channel
from hsmm_stan.emissions.custom import Custom, stan_overrides
from hsmm_stan.emissions.family import Law
from hsmm_stan.errors import ModelError
from hsmm_stan.models.program import stan_data
from hsmm_stan.models.structure import Structure
from hsmm_stan.toolchain.interchange import plain_message


class CustomLaws:
    """Evaluates a user's Stan function for Python, as the emission table of a model with one state."""

    def __init__(self, structure: Structure, channel: Channel, family: Custom) -> None:
        self._structure, self._scales, self._family = structure, channel.scales, family
        self._tables: dict[bytes, Callable[[Array], Array]] = {}

    @cached_property
    def _model(self) -> Any:
        bare = {
            name: prior[0] if isinstance(prior, list | tuple) else prior
            for name, prior in self._family.parameters.items()
        }
        bare = {
            name: prior._replace(**{k: np.ravel(v)[0] for k, v in prior._arguments().items()})
            for name, prior in bare.items()
        }
        return type(self._structure.model)(1, emission=self._family._replace(parameters=bare, support=None))

    def _table(self, y: Array) -> Callable[[Array], Array]:
        if y.tobytes() not in self._tables:
            data = replace(Recordings.blank(pd.RangeIndex(len(y)), ("y",)), values=y[:, None])
            inputs = stan_data(Structure(self._model, data, priors=False, ordered=False))
            size = inputs["P"]
            inputs |= {"report_table": True, "centre": [0.0] * size, "spread": [1.0] * size}
            inputs |= {"lowest": [-np.inf] * size, "highest": [np.inf] * size}
            inputs["form"][0][0] = Custom._code + self._structure.customs.index(self._family)
            model = toolchain.load_density("hsmm", inputs, overrides=stan_overrides(self._structure.customs))
            rng, rows = model.new_rng(0), size + inputs["row"] - 1
            if len(self._tables) > 3:
                self._tables.clear()
            self._tables[y.tobytes()] = lambda theta: model.param_constrain(theta, include_gq=True, rng=rng)[rows]
        return self._tables[y.tobytes()]

    def __call__(self, params: Params) -> Law:
        def log_density(y: Array) -> Array:
            try:
                return self._table(y)(self._family._encode(params).astype(float)) if len(y) else y
            except RuntimeError as error:
                raise ModelError(
                    f"The custom emission failed: {plain_message(str(error))} If y is at fault, give its support."
                ) from None

        return self._family._numerical_law(log_density, self._scales)


def connect_custom_laws(structure: Structure) -> Structure:
    for channel in structure.channels.channels:
        if isinstance(channel.family, Custom):
            channel.law = CustomLaws(structure, channel, channel.family)
    return structure
