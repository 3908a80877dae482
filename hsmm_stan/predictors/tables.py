"""The predictors of all parts as stan/hsmm.stan takes them."""

from typing import Any

import numpy as np

from hsmm_stan._types import Array
from hsmm_stan.predictors.predictor import Predictors
from hsmm_stan.toolchain import codes


class Tables:
    """Positions are counted from 1. A negative slot counts back from the end of the ``slots`` values."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._x: list[Array] = []
        self._rows: list[list[float]] = []

    def store(self, columns: Array) -> int:
        """Put an array into x, a column at a time, and return where it begins."""
        self._x.append(np.ravel(columns, order="F"))
        return 1 + sum(map(len, self._x[:-1]))

    def add(self, predictors: Predictors, regressors: Array) -> int:
        """List a part's predictors over its distinct rows of regressors, and return the number of the first."""
        first, first_x = len(self._rows) + 1, self.store(regressors)
        self._rows += [
            codes.row(
                "predictor",
                slot=predictor.slot % self._slots + 1,
                link=codes.code("link_log" if predictor.log_link else "link_identity"),
                slopes=len(predictor.slopes),
                first_slope=predictor.slopes[0] + 1 if len(predictor.slopes) else 0,
                first_x=first_x + predictor.first_column * len(regressors),
                factors=predictor.design.factors,
                levels=predictor.design.levels,
            )
            for predictor in predictors
        ]
        return first

    def stan_data(self) -> dict[str, Any]:
        x = np.concatenate([*self._x, [0.0]])  # Stan refuses even an empty segment that begins past the end.
        return {"predictors": len(self._rows), "predictor": self._rows, "x_size": len(x), "x": x}
