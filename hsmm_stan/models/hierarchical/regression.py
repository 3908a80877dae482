"""The table of subjects as regressors, and the rows at which two of its values are contrasted."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.regressed import formulas_in


def as_rows(table: pd.DataFrame) -> Recordings:
    """A table in the form that formulas read and that fits store."""
    rows = Recordings.blank(table.index, ("y",))
    return replace(rows, values=np.zeros((len(table), 1)), covariates=table.reset_index(drop=True))


class Regression:
    """The columns of all the formulas, each once and centred on its average over the table."""

    def __init__(self, description: Description, table: pd.DataFrame) -> None:
        self.table, rows = table, as_rows(table)
        self.designs = {formula: Design.of(formula, rows) for formula in formulas_in(description.formula)}
        self.terms = list(dict.fromkeys(term for design in self.designs.values() for term in design.terms))
        self.x = self.at(table)
        if len(self.terms) and np.linalg.matrix_rank(self.x / np.maximum(self.x.std(axis=0), 1e-300)) < len(self.terms):
            raise DataError(
                f"The subjects cannot tell the terms {self.terms} apart: one is constant, or follows from the others. "
                "Remove a term, or check the table."
            )
        for name in table:
            if len(self._values(name)) < 2:
                raise DataError(f"Every subject has the same {name!r}, so it can explain nothing. Remove that term.")

    def at(self, table: pd.DataFrame) -> Array:
        """(rows, terms)"""
        x, rows = np.zeros((len(table), len(self.terms))), as_rows(table)
        for design in self.designs.values():
            x[:, [self.terms.index(term) for term in design.terms]] = design.matrix(rows)
        return x

    def _values(self, name: str) -> list[Hashable]:
        return self.table[name].astype("category").cat.remove_unused_categories().cat.categories.tolist()

    def contrasted(self, name: str, levels: Sequence[Hashable] | None) -> dict[Hashable, Array]:
        """The average row (terms,) if every subject had each of some values of a column. The first is the reference."""
        if name not in self.table:
            raise ModelError(f"The formula has no {name!r} to contrast. Its columns are {list(self.table)}.")
        column, values = self.table[name], self._values(name)
        numbers = column.dtype.kind in "iuf" and not any(term.startswith(f"C({name}") for term in self.terms)
        if levels is None:
            levels = [column.mean() - 0.5, column.mean() + 0.5] if numbers and len(values) > 2 else values
        elif isinstance(levels, str) or len(set(levels)) < max(len(levels), 2):
            raise ModelError(f"levels must list two or more different values of {name!r}, the reference first.")
        elif not numbers and (unknown := [level for level in levels if level not in values]):
            raise ModelError(f"{name!r} has no level {unknown[0]!r}. Its levels are {values}.")
        return {level: self.at(self.table.assign(**{name: level})).mean(axis=0) for level in levels}
