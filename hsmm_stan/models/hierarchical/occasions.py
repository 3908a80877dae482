"""What a study is fitted to: each subject's data, or those of each occasion of a subject who has several."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsmm_stan.data import Recordings
from hsmm_stan.errors import DataError
from hsmm_stan.models.hierarchical.anchors import Anchored, Anchors
from hsmm_stan.models.hierarchical.description import Description
from hsmm_stan.models.hierarchical.population import Population
from hsmm_stan.models.hierarchical.regression import Regression

FEWEST_SUBJECTS = 2


@dataclass(frozen=True, eq=False)
class Occasions:
    """The data, the subject and the row of the table for each, by its name and in the same order."""

    data: dict[str, Recordings]
    subjects: dict[str, str]
    table: pd.DataFrame

    def without(self, failures: Mapping[str, str]) -> "Occasions":
        names = [name for name in self.data if name not in failures]
        subjects = {name: self.subjects[name] for name in names}
        causes = "".join(f" {name}: {error}" for name, error in list(failures.items())[:3])
        if len(set(subjects.values())) < FEWEST_SUBJECTS:
            raise DataError(f"A study needs at least {FEWEST_SUBJECTS} subjects that can be fitted.{causes}")
        for column, values in self.table.loc[names].items():
            if failures and values.nunique() < 2:
                raise DataError(f"All who could be fitted have the same {column!r}, so it has no contrast.{causes}")
        return Occasions({name: self.data[name] for name in names}, subjects, self.table.loc[names])

    def population(self, description: Description, anchors: Anchors) -> Population:
        numbers, subjects = pd.factorize(np.array(list(self.subjects.values()), object))
        # Any subject's data give the same parameters, but only labels say which states need no order.
        data = max(self.data.values(), key=lambda one: 0 if one.labels is None else len(set(one.labels) - {None}))
        typical = Anchored(description.model, data, anchors, priors=True)
        rows = [np.flatnonzero(numbers == number) for number in range(len(subjects))]
        return Population(description, typical, Regression(description, self.table), rows)
