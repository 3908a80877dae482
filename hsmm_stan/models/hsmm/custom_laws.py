"""A user's own Stan emission, evaluated for the methods of a fit."""

import numpy as np

from hsmm_stan._types import Array, Params
from hsmm_stan.emissions.custom import Custom, stan_overrides
from hsmm_stan.emissions.family import Law, Scales
from hsmm_stan.errors import ModelError
from hsmm_stan.models.hsmm.structure import Structure
from hsmm_stan.samplers.target import Target
from hsmm_stan.toolchain.interchange import plain_message
from hsmm_stan.toolchain.sources import USER

ROWS = 2048  # that one call evaluates. More would slow the calls that have few.

# All that changes between calls is passed as parameters, so that the program is loaded only once.
_PROGRAM = """
functions {
  #include functions/custom.stan
}
data {
  int family, thetas, width, most;
}
parameters {
  real used;
  matrix[width, most] table;  // a column for each value, which theta and then the data of its row follow
}
generated quantities {
  vector[most] logs;
  for (i in 1:to_int(used)) {
    row_vector[width - 1 - thetas] given;
    for (j in 1:cols(given)) given[j] = table[1 + thetas + j, i];
    logs[i] = custom_log_density(family, table[1, i], table[2:(1 + thetas), i], given);
  }
}
"""


class CustomLaws:
    """Evaluates a user's Stan function for Python, in a small program of its own."""

    def __init__(self, family: Custom, scales: Scales, customs: list[Custom]) -> None:
        self._family, self._scales = family, scales
        sizes = {"thetas": len(family.parameters), "width": 1 + len(family.parameters) + len(family.data), "most": ROWS}
        overrides = {f"{USER}.stan": _PROGRAM, **(stan_overrides(customs) or {})}
        self._program = Target(USER, {"family": customs.index(family), **sizes}, overrides)

    def _log_density(self, y: Array, settings: Array) -> Array:
        model, table, logs = self._program.compiled, np.column_stack([y, settings]), np.empty(len(y))
        rng, inputs = model.new_rng(0), np.zeros(1 + ROWS * table.shape[1])
        for first in range(0, len(y), ROWS):
            rows = table[first : first + ROWS]
            inputs[0], inputs[1 : 1 + rows.size] = len(rows), rows.ravel()
            try:
                logs[first : first + ROWS] = model.param_constrain(inputs, include_gq=True, rng=rng)[-ROWS:][
                    : len(rows)
                ]
            except RuntimeError as error:
                raise ModelError(
                    f"The custom emission failed: {plain_message(str(error))} If y is at fault, give its support, or "
                    "return negative_infinity() for such a value."
                ) from None
        return logs

    def __call__(self, params: Params) -> Law:
        return self._family._numerical_law_(self._log_density, params, self._scales)


def connect_custom_laws(structure: Structure) -> None:
    for channel in structure.channels.channels:
        if isinstance(channel.family, Custom) and not isinstance(channel.law, CustomLaws):
            channel.law = CustomLaws(channel.family, channel.scales, structure.channels.customs)
