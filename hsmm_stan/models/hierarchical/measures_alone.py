"""A study of the measures of sleep, rhythm and activity, with a regression for each and no model of states."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hsmm_stan._checks import interval_tails
from hsmm_stan._types import Array, State
from hsmm_stan.errors import DataError, ModelError
from hsmm_stan.models.hierarchical import pooling, tables
from hsmm_stan.models.hierarchical.description import columns_of
from hsmm_stan.models.hierarchical.fit import About, Study, kept_of
from hsmm_stan.models.hierarchical.regression import Regression
from hsmm_stan.results.interface import Measure
from hsmm_stan.results.intervals import with_level

# With fewer subjects than this in a group, its spread is unknown and one of them can make the whole difference.
FEWEST_IN_A_GROUP = 3


def posterior_of(
    about: Mapping[str, About], regression: Regression, subjects: Sequence[str], shape: tuple[int, int]
) -> xr.Dataset:
    """Regress each measure that enough subjects have. The draws are independent, and only laid out as chains."""
    units = {name: value["unit"] for one in about.values() for name, value in one["measures"].items()}
    numbers, drawn = pd.factorize(np.array(subjects, object))[0], {}
    for name, unit in units.items():
        each = [one["measures"].get(name) for one in about.values()]
        means, sds = np.transpose([(value["mean"], value["sd"]) if value else (np.nan, np.nan) for value in each])
        means = pooling.about_direction(means) if unit == "hour of day" else means
        if draws := pooling.regression_draws(means, sds, False, regression.x, numbers, shape[0] * shape[1]):
            drawn[name] = np.hstack(draws)
    if not drawn:
        raise DataError("Too few subjects have any measure for this formula. Add subjects, or remove a term.")
    values, dims = np.stack(list(drawn.values()), axis=1).reshape(*shape, len(drawn), -1), ("chain", "draw", "measure")
    variables = {
        "typical": (dims, values[..., 0]),
        "effect": ((*dims, "term"), values[..., 1:-2]),
        "between_sd": (dims, values[..., -2]),
        "within_sd": (dims, values[..., -1]),
    }
    labels = {"chain": range(shape[0]), "draw": range(shape[1]), "measure": list(drawn)}
    return xr.Dataset(variables, labels | {"term": np.array(regression.terms, str)})


class StudyOfMeasures(Study):
    """What `Hierarchical.fit` returns for a `SleepHSMM`. Its rows are the measures, and it has no parameters."""

    @cached_property
    def states(self) -> tuple[State, ...]:
        return "sleep", "wake"

    @property
    def _estimate(self) -> Any:  # type: ignore[override]
        raise ModelError(
            "A study of measures alone has no model of its subjects' states, so it has no evidence and cannot take a "
            "new subject. Use contrast to compare groups, and SleepHSMM().fit for another recording."
        )

    def _measures_(self) -> tuple[Measure, ...]:
        return (Measure(),)

    @cached_property
    def _regression(self) -> Regression:
        return Regression(self.model, self.subjects[columns_of(self.model)])

    @property
    def subjects(self) -> pd.DataFrame:
        about, names = self._details["about"], list(self._details["about"])
        hours = self._account.days.groupby("name")[["worn_hours", "off_wrist_hours", "missing_hours"]].sum().loc[names]
        seconds = np.array([[one["origin"]["source"]["step_seconds"]] for one in about.values()])
        steps = (3600 * hours / seconds).round().astype(int).set_axis(["observed", "masked", "missing"], axis=1)
        table = self._data_.covariates if columns_of(self.model) else pd.DataFrame(index=names)
        assert table is not None
        return table.set_axis(names).assign(subject=pd.Series(self._details["subjects"]), **steps).rename_axis("name")

    @cached_property
    def _derived(self) -> dict[str, tables.Derived]:
        units = {
            name: value["unit"] for one in self._details["about"].values() for name, value in one["measures"].items()
        }
        flat = self._flat
        return {
            name: tables.Derived(
                np.column_stack([flat["typical"][:, number], flat["effect"][:, number]]),
                np.column_stack([flat["between_sd"][:, number], flat["within_sd"][:, number]]),
                units[name],
            )
            for number, name in enumerate(self.posterior["measure"].to_numpy().tolist())
        }

    def _parameters_of(self, name: str) -> dict[str, Array]:
        return {}

    def population(self, *, level: float = 0.9) -> pd.DataFrame:
        tails, derived = interval_tails(level), self._derived
        table = tables.summarised({name: one.coefficients[:, 0] for name, one in derived.items()}, derived, tails)
        for column, among in enumerate(("between", "within")[: 2 - self.subjects["subject"].is_unique]):
            names = [f"{among}_{suffix}" for suffix in ("sd", "lower", "upper")]
            table[names] = [np.quantile(one.sds[:, column], [0.5, *tails]) for one in derived.values()]
        return with_level(table[[*table.columns.drop("unit"), "unit"]], level)

    def _quantities_at(self, x: Array) -> dict[str, Array]:
        return {name: measure.coefficients @ np.r_[1, x] for name, measure in self._derived.items()}

    def _probabilities_of_differing(self, rows: Mapping[Hashable, Array]) -> tuple[pd.Series, float]:
        return pd.Series(dtype=float), np.nan

    def _problems(self, quantities: Sequence[str], column: str, pair: Mapping[Hashable, Array]) -> list[str]:
        """Say for each measure whether too few of the subjects who are compared have it."""
        subjects, about = self.subjects, self._details["about"]
        groups = [subjects[subjects[column] == value] for value in pair]
        groups = groups if self._regression.groups(column) else [subjects]
        members = [list(group["subject"].items()) for group in groups]
        fewest = [
            min(len({subject for name, subject in group if measure in about[name]["measures"]}) for group in members)
            for measure in quantities
        ]
        return [
            f"Only {count} subject(s) of a group have this measure." * (count < FEWEST_IN_A_GROUP) for count in fewest
        ]

    def subject(self, name: Hashable, occasion: Hashable = None) -> Any:
        from hsmm_stan.pipeline.sources import unpacked_fit

        if (packed := kept_of(self, key := self._key(name, occasion)).sleep_fit) is None:
            raise ModelError(f"{key} has several recordings, whose fits are not kept. Use night_table.")
        return unpacked_fit(packed)

    def _heading(self) -> str:
        table = self.subjects
        repeats = "" if table["subject"].is_unique else f" on {len(table)} occasions"
        count = table["subject"].nunique()
        return f"{len(self._derived)} measures of sleep, rhythm and activity in {count} subjects{repeats}"
