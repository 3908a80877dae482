"""Tables that hold several subjects, one below another or in turn."""

from collections.abc import Collection, Hashable
from typing import Any

import pandas as pd

from hsmm_stan._checks import warn
from hsmm_stan._types import Covariates, Data
from hsmm_stan.data.identifiers import find_identifier, find_possible_identifier
from hsmm_stan.data.time_axis import is_float_timed, is_timed
from hsmm_stan.errors import DataError, DataWarning


def _on_its_times(table: pd.DataFrame) -> pd.DataFrame:
    """A long table often has its times in a column, since they repeat."""
    clocks = [name for name, column in table.items() if column.dtype.kind == "M"]
    return table.set_index(clocks[0]) if len(clocks) == 1 and not is_timed(table.index) else table


def by_subject(
    table: Any, subject: str, covariates: pd.DataFrame | None, labels: pd.DataFrame | None, *, continuous: bool = False
) -> list[Any]:
    """Return the values, covariates and labels as dicts by subject, from tables with the same rows.

    The subject's own column joins the covariates, for formulas to use.
    """
    covariates = pd.DataFrame(index=range(len(table))) if covariates is None else covariates.reset_index(drop=True)
    if subject in table.columns:
        covariates, table = covariates.assign(**{subject: table[subject].to_numpy()}), table.drop(columns=subject)
    elif subject not in covariates.columns:
        raise DataError(f"There is no column {subject!r} to tell the subjects apart. The data have {list(table)}.")
    if (unknown := covariates[subject].isna()).any():
        raise DataError(f"Row {int(unknown.argmax())} has no {subject!r}. Fill it in, or drop the row.")
    table = _on_its_times(table)
    # Numbers that run through the whole table count its rows, and are no subject's clock.
    numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    timed = is_timed(table.index) or is_float_timed(table.index) or (continuous and not numbered)
    counted = not timed and table.index.is_unique
    rows = covariates.groupby(subject, sort=False, observed=True).indices
    rows = {name: rows[name] for name in covariates[subject].unique()}
    if timed:
        rows = {name: positions[table.index[positions].argsort(kind="stable")] for name, positions in rows.items()}

    def parts(whole: pd.DataFrame | None, renumber: bool) -> dict[Any, pd.DataFrame] | None:
        return (
            None
            if whole is None
            else {
                name: whole.iloc[positions].reset_index(drop=True) if renumber else whole.iloc[positions]
                for name, positions in rows.items()
            }
        )

    return [parts(table, counted), parts(covariates, True), parts(labels, True)]


def require_one_subject(y: Data, covariates: Covariates, channels: Collection[Hashable]) -> None:
    """Refuse a table that plainly holds several subjects, and warn of one that may. ``channels`` are measurements."""
    for table, is_data in ((y, True), (covariates, False)):
        if not isinstance(table, pd.DataFrame) or table.index.nlevels > 1 or not table.columns.is_unique:
            continue
        table = _on_its_times(table)
        repeats = pd.api.types.is_numeric_dtype(table.index) and not table.index.is_unique
        times = table.index if repeats or (is_timed(table.index) and not table.index.hasnans) else None
        sure = find_identifier(table, times)
        name = find_possible_identifier(table, times) if sure is None and is_data else sure
        if name is None or name in channels:
            continue
        remedy = (
            f"Pass subject={name!r} to make each a recording of its own. If it is one recording, pass it as [data]."
        )
        if sure is not None and is_data:
            raise DataError(f"The column {name!r} tells {table[name].nunique()} subjects apart. {remedy}")
        warn(
            f"The column {name!r} may tell subjects apart, but all rows are taken as one recording. {remedy}",
            DataWarning,
        )
