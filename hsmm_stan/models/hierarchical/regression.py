"""The table of subjects as regressors, and the rows at which two of its values are contrasted."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from hsmm_stan._types import Array
from hsmm_stan.cautions import Caution, Kind
from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.predictors.design import Design
from hsmm_stan.predictors.regressed import formulas_in

MOST_CODES = 9  # Whole numbers that repeat and go no higher than this look like codes for groups.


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

    def _if_all_had(self, name: str, value: Hashable) -> Array:
        """Return the average row (terms,) if every subject had this value of a column."""
        kind = self.table[name].dtype if isinstance(self.table[name].dtype, pd.CategoricalDtype) else None
        return self.at(self.table.assign(**{name: pd.Series(value, self.table.index, kind)})).mean(axis=0)

    def is_factor(self, name: str) -> bool:
        """Ask the design, which has no row for a value between two levels of a factor."""
        if self.table[name].dtype.kind not in "iuf":
            return True
        try:
            self._if_all_had(name, float(np.mean(self._values(name)[:2])))  # type: ignore[arg-type]
        except DataError:
            return True
        return False

    def groups(self, name: str) -> list[Hashable]:
        """Return a factor's levels, or a number's values if it has only two, with the reference first.

        The reference is the level that the design leaves out of its columns, if it leaves out one.
        """
        values = self._values(name)
        if not self.is_factor(name):
            return values if len(values) == 2 else []
        rows = np.array([self._if_all_had(name, value) for value in values])
        centres = {term: at for d in self.designs.values() for term, at in zip(d.terms, d.centre, strict=True)}
        uncentred = (rows + [centres[term] for term in self.terms])[:, np.ptp(rows, axis=0) > 0]
        left_out = np.flatnonzero(np.isclose(uncentred, 0).all(axis=1))
        first = values[left_out[0] if len(left_out) == 1 else 0]
        return [first, *(value for value in values if value != first)]

    def contrasted(self, name: str, levels: Sequence[Hashable] | None) -> dict[Hashable, Array]:
        """Return the average row at each of some values of a column. The first is the reference."""
        if name not in self.table:
            raise ModelError(f"The formula has no {name!r} to contrast. Its columns are {list(self.table)}.")
        column, values = self.table[name], self._values(name)
        if levels is None and not (levels := self.groups(name)):
            with suppress(DataError):
                rows = {level: self._if_all_had(name, level) for level in (column.mean() - 0.5, column.mean() + 0.5)}
                if np.ptp(list(rows.values()), axis=0).any():
                    return rows
            levels = [values[0], values[-1]]  # One unit about the average shows nothing, or lies outside the formula.
        elif isinstance(levels, str) or len(set(levels)) < max(len(levels), 2):
            raise ModelError(f"levels must list two or more different values of {name!r}, the reference first.")
        elif self.is_factor(name) and (unknown := [level for level in levels if level not in values]):
            raise ModelError(f"{name!r} has no level {unknown[0]!r}. Its levels are {values}.")
        return {level: self._if_all_had(name, level) for level in levels}

    def cautions(self, planned: "Regression", subjects: Mapping[str, str]) -> list[Caution]:
        """Say where the groups are not what they seem. ``planned`` has the rows of those who were left out as well."""
        texts = []
        for name, column in self.table.items():
            groups, intended, values = self.groups(name), planned.groups(name), self._values(name)
            if lost := [level for level in intended if level not in values]:
                moved = f" So the reference is {groups[0]!r}, and not {intended[0]!r}." if intended[0] in lost else ""
                texts.append(f"No recording whose {name!r} is {', '.join(map(repr, lost))} could be used.{moved}")
            sizes = pd.Series(subjects)[column.index].groupby(column, observed=True).nunique()
            if alone := [level for level in groups if sizes[level] == 1]:
                texts.append(
                    f"Only one subject has the {name!r} {' or '.join(map(repr, alone))}, so a contrast with that group "
                    "shows how one subject differs, and not how a group does."
                )
            repeats = len(values) < sizes.sum() and (sizes > 1).mean() > 0.5
            if not (groups or intended) and repeats and set(values) <= set(range(MOST_CODES + 1)):
                texts.append(
                    f"{name!r} holds only the numbers {', '.join(f'{value:g}' for value in values)}, and is fitted as "
                    f"an amount. If they stand for groups, write C({name if name.isidentifier() else f'`{name}`'}) in "
                    "the formula, or name one of them with reference=."
                )
        return [Kind.STUDY_DESIGN.caution("{text}", text=text) for text in texts]
