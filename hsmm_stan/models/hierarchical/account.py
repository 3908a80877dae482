"""Who was given to a study, which of their nights and days it used, and why it left out the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import pandas as pd

from hsmm_stan.errors import ModelError

UNUSABLE = "the recording could not be read or fitted"
EVERYONE = "all"


class Settings(TypedDict):
    """What a paper's methods must state and the model does not hold. Saved studies hold these keys."""

    versions: dict[str, str]
    valid_day: str
    free_nights: list[str]
    cut_points: list[float] | None
    fewest_nights: int
    diaries: int  # This many recordings had one.
    markers: bool
    cut: bool


@dataclass(frozen=True, eq=False)
class Account:
    """Each row of ``nights`` and ``days`` has its recording's "name", and why it was "left_out" if it was."""

    table: pd.DataFrame  # It has every recording that was given, with its "subject" and the columns of the table.
    left_out: dict[str, str]  # These are short reasons, by which recordings can be counted.
    nights: pd.DataFrame
    days: pd.DataFrame
    profiles: dict[str, dict[str, list[float]]]  # Each recording's average day is kept by quantity and then by name.
    settings: Settings | None  # Studies that 0.2.0 saved have none, and no nights or days.

    @classmethod
    def of_subjects_alone(cls, fitted: pd.DataFrame, failures: Mapping[str, str]) -> "Account":
        table = fitted.reindex([*fitted.index, *failures])
        return cls(table, dict.fromkeys(failures, UNUSABLE), pd.DataFrame(), pd.DataFrame(), {}, None)

    def stored(self) -> dict[str, Any]:
        tables = {"table": self.table.reset_index(drop=True), "nights": self.nights, "days": self.days}
        return vars(self) | {name: as_plain(table) for name, table in tables.items()} | {"names": [*self.table.index]}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Account":
        table, nights, days = (from_plain(stored[name]) for name in ("table", "nights", "days"))
        table.index = pd.Index(stored["names"], name="name")
        return cls(table, stored["left_out"], nights, days, stored["profiles"], stored["settings"])

    def with_table(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Put each recording's row of the table after its name. Where two columns clash, the table's gives way."""
        beside = self.table.loc[rows["name"]].reset_index(drop=True)
        beside = beside.rename(columns={name: f"{name}_in_table" for name in rows})
        return pd.concat(
            [rows[["name"]].reset_index(drop=True), beside, rows.drop(columns="name").reset_index(drop=True)], axis=1
        )

    def everything(self) -> pd.DataFrame:
        """Return the "name", "kind" and "date" of all that was given, with the "reason" if it was left out."""
        names = self.table.index
        reasons = [self.left_out.get(name, "") for name in names]
        parts = [pd.DataFrame({"name": names, "kind": "subject", "date": pd.NaT, "reason": reasons})]
        for kind, rows in (("night", self.nights), ("day", self.days)):
            if len(rows):
                dated = {"name": rows["name"], "kind": kind, "date": rows[kind], "reason": rows["left_out"]}
                parts.append(pd.DataFrame(dated).astype({"date": parts[0]["date"].dtype}))
        return pd.concat(parts, ignore_index=True)

    def flow(self, by: str | None) -> pd.DataFrame:
        """Count what was given, what was left out for each reason, and what was used, with a column for each group."""
        if by is not None and by not in self.table:
            raise ModelError(f"The table of subjects has no {by!r}. Its columns are {list(self.table)}.")
        groups = pd.Categorical([None] * len(self.table) if by is None else self.table[by]).remove_unused_categories()
        group_of, counts = pd.Series(groups, self.table.index), {}
        for kind, rows in self.everything().groupby("kind", sort=False):
            reasons = rows["reason"][rows["reason"] != ""].value_counts(sort=False).index
            stages = {"given": rows, **{reason: rows[rows["reason"] == reason] for reason in reasons}}
            for stage, some in (stages | {"used": rows[rows["reason"] == ""]}).items():
                counts[kind, stage] = [*group_of[some["name"]].value_counts(sort=False)[groups.categories], len(some)]
        index = pd.MultiIndex.from_tuples(counts, names=["kind", "stage"])
        return pd.DataFrame(list(counts.values()), index, [*groups.categories, EVERYONE]).rename_axis(columns=by)


def as_plain(table: pd.DataFrame) -> dict[str, Any]:
    """Return the columns of a table as JSON holds them. Times keep the clock that they were on, and lose its zone."""
    columns = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = as_plain(column.cat.categories.to_frame(name="levels"))
            columns[name] = {"kind": "factor", "values": column.cat.codes.tolist(), "levels": levels}
        elif column.dtype.kind == "M":
            ticks = column.dt.tz_localize(None).to_numpy("M8[us]").view("i8")
            columns[name] = {"kind": "time", "values": ticks.tolist()}
        else:
            columns[name] = {"kind": "plain", "values": [_cell(cell) for cell in column.tolist()]}
    return columns  # type: ignore[return-value]


def _cell(cell: object) -> object:
    if isinstance(cell, bool | int | float | str):
        return cell
    return None if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def from_plain(columns: Mapping[str, Any]) -> pd.DataFrame:
    def restored(column: Mapping[str, Any]) -> Any:
        if column["kind"] == "factor":
            return pd.Categorical.from_codes(column["values"], from_plain(column["levels"])["levels"].tolist())
        if column["kind"] == "time":
            return pd.Series(column["values"], dtype="i8").to_numpy().view("M8[us]")
        return column["values"]

    return pd.DataFrame({name: restored(column) for name, column in columns.items()})
